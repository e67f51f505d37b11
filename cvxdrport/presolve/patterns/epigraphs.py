"""Variables that only stand for a term's value, in the objective or in one inequality."""

from dataclasses import dataclass, field

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.presolve.draft import NONNEG, Moment, ProgramDraft
from cvxdrport.presolve.reduction import OBJECTIVE, Numbers, Reduction, Solution
from cvxdrport.solver.linalg.entries import Entries, marks, sums


@dataclass
class Epigraphs(Reduction):
    """Each of `rows` says that a term is at most pivot · variable + others + constant.

    The variable's one other use is in its `source`. If that is the objective, the term goes there.
    Otherwise it is a row, which is added to the term's own with its `factor`.
    """

    name = "epigraphs"
    terms: list[int]
    moments: list[Moment]
    rows: Indices
    variables: Indices
    pivots: Floats
    sources: Indices
    factors: Floats
    others: Entries
    constants: Floats = field(init=False)
    weights: Floats = field(init=False)

    def apply(self, numbers: Numbers) -> None:
        costed = self.sources == OBJECTIVE
        self.constants = numbers.b.take(self.rows)
        self.weights = numbers.q.take(self.variables) / self.pivots
        for term, weight in zip(self.moments, self.weights.tolist(), strict=True):
            if weight:
                term.weight, term.e = weight, None
        if self.others.row.size:
            row, column, value = self.others
            numbers.add_costs(column, -value * sums(self.rows, self.weights).take(row))
        numbers.b[self.rows[~costed]] += self.factors[~costed] * numbers.b[self.sources[~costed]]

    def undo(self, solution: Solution) -> None:
        x, y, costed = solution.x, solution.y, self.sources == OBJECTIVE
        values = np.array([solution.term_values[term].value for term in self.terms])
        rest = self.others.apply(x, y.size).take(self.rows)
        x[self.variables] = (
            values - (rest + solution.constant_weight * self.constants)
        ) / self.pivots
        y[self.rows[costed]] = solution.objective_weight * self.weights[costed]
        y[self.sources[~costed]] = self.factors[~costed] * y[self.rows[~costed]]


def match(draft: ProgramDraft) -> bool:
    """Remove one such variable from each term that has one. Say whether any had."""
    term_of = {term.e: i for i, term in enumerate(draft.moments) if term.weight is None}
    if not term_of or not (chosen := _choose(draft, np.array(list(term_of)))):
        return False
    G, m, rows, terms = draft.G, draft.m, np.array(list(chosen)), [term_of[e] for e in chosen]
    variables, pivots, sources, factors = map(np.array, zip(*chosen.values(), strict=True))
    others = G.in_rows(marks(rows, m)).in_columns(~marks(variables, draft.n))
    moments = [draft.moments[term] for term in terms]
    draft.used.append(others)
    draft.assume(columns=variables)
    draft.record(Epigraphs(terms, moments, rows, variables, pivots, sources, factors, others))
    costed = sources == OBJECTIVE
    sources, factors = sources[~costed], factors[~costed]
    draft.remove(np.concatenate([rows[costed], sources]), variables)
    if sources.size:
        row, column, value = G.in_rows(marks(sources, m)).in_columns(draft.alive)
        target, scale = np.zeros(m, np.intp), sums(sources, factors, m)
        target[sources] = rows[~costed]
        draft.add_entries(Entries(target[row], column, value * scale[row]))
    return True


def _choose(draft: ProgramDraft, levels: Indices) -> dict[int, tuple[int, float, int, float]]:
    """For each of the rows `levels` that has one, a variable, its pivot, source and factor."""
    n, linear = draft.n, ~draft.in_tails
    linear[draft.P.row] = linear[draft.hinges.column[draft.live]] = False
    own = draft.G.in_columns(linear)
    counts = np.bincount(own.column, minlength=n)
    candidates = own.in_rows(marks(levels, draft.m)).in_columns(counts <= 2)
    # A variable's other entry, if it has just one.
    unused = (draft.kind == NONNEG) & ~draft.hinged()
    others = own.in_rows(unused)
    other_row, other_value = np.zeros(n, np.intp), np.zeros(n)
    other_row[others.column], other_value[others.column] = others.row, others.value

    chosen: dict[int, tuple[int, float, int, float]] = {}
    for e, variable, pivot in zip(*(part.tolist() for part in candidates), strict=True):
        cost, source = draft.q.item(variable), other_row.item(variable)
        if e in chosen:
            continue
        if counts[variable] == 1 and cost * pivot > 0:
            chosen[e] = variable, pivot, OBJECTIVE, 0.0
        elif not cost and other_value[variable] * pivot < 0 and unused[source]:
            chosen[e] = variable, pivot, source, -pivot / other_value[variable]
            unused[source] = False
    return chosen
