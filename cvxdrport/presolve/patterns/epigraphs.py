"""Variables that only stand for a term's value, in the objective or in one inequality."""

import numpy as np

from cvxdrport._checks import Indices
from cvxdrport.presolve.draft import NONNEG, Draft, Solution
from cvxdrport.solver.kernel.vectors import along, ratio, scaled, taken
from cvxdrport.solver.linalg.entries import Entries, marks, sums


def fold(draft: Draft) -> bool:
    """Remove one such variable from each term that has one. Say whether any had."""
    limits = {term.e: i for i, term in enumerate(draft.moments) if term.weight is None}
    if not limits:
        return False
    G, n, size = draft.G, draft.n, draft.b.size
    free = ~draft.pinned
    free[draft.P.row] = free[draft.hinges.column[draft.live]] = False
    own = G.in_columns(free)
    counts = np.bincount(own.column, minlength=n)
    in_e = marks(np.array(list(limits)), size).take(own.row)
    row, column, value = own.where(in_e & (counts.take(own.column) <= 2))
    # A variable's other entry, if it has just one.
    plain = (draft.kind == NONNEG) & ~draft.hinged()
    others = own.in_rows(plain)
    other_row, other_value = np.zeros(n, np.intp), np.zeros(n)
    other_row[others.column], other_value[others.column] = others.row, others.value

    chosen: dict[int, tuple[int, float, int, float]] = {}
    for e, variable, unit in zip(row.tolist(), column.tolist(), value.tolist(), strict=True):
        cost, source = draft.q.item(variable), other_row.item(variable)
        if e in chosen:
            continue
        if counts[variable] == 1 and cost * unit > 0:
            chosen[e] = variable, unit, -1, 0.0
        elif not cost and other_value[variable] * unit < 0 and plain[source]:
            chosen[e] = variable, unit, source, -unit / other_value[variable]
            plain[source] = False
    if not chosen:
        return False
    rows = np.array(list(chosen))
    variables, units, sources, factors = map(np.array, zip(*chosen.values(), strict=True))
    _absorb(draft, [limits[e] for e in chosen], rows, variables, units, sources, factors)
    return True


def _absorb(
    draft: Draft,
    terms: list[int],
    rows: Indices,
    variables: Indices,
    units: np.ndarray,
    sources: Indices,
    factors: np.ndarray,
) -> None:
    """A `source` of −1 is the objective. Any other is a row, which is added with its factor."""
    G, size, priced = draft.G, draft.b.size, sources < 0
    rest = G.in_rows(marks(rows, size)).in_columns(~marks(variables, draft.n))
    costed, weighted = rows[priced], [term for term, yes in zip(terms, priced, strict=True) if yes]
    targets, sources, ratios = rows[~priced], sources[~priced], factors[~priced]
    constants = weights = factors
    draft.held.append(rest)
    draft.rely(lambda draft: np.sign(draft.q.take(variables)))

    @draft.perform
    def move(draft: Draft) -> None:
        nonlocal constants, weights
        constants, weights = taken(draft.b, rows), ratio(taken(draft.q, variables), units)[priced]
        for term, weight in zip(weighted, weights.tolist(), strict=True):
            draft.moments[term].weight, draft.moments[term].e = weight, None
        if rest.row.size:
            draft.add_costs(-rest.adjoint(sums(costed, weights, size), draft.n))
        if targets.size:
            draft.b[targets] += ratios * draft.b.take(sources)

    draft.remove(np.concatenate([costed, sources]), variables)
    if targets.size:
        moved = G.in_rows(marks(sources, size)).in_columns(draft.alive)
        target, scale = np.zeros(size, np.intp), sums(sources, ratios, size)
        target[sources] = targets
        draft.add_entries(Entries(target[moved.row], moved.column, moved.value * scale[moved.row]))

    def lift(solution: Solution) -> None:
        x, y = solution.x, solution.y
        values = np.array([solution.readings[term].value for term in terms])
        others = along(taken(rest.apply(x, size), rows), solution.unit, constants)
        x[variables] = ratio(along(values, -1.0, others), units)
        y[costed] = scaled(weights, solution.weight)
        if targets.size:
            y[sources] = ratios * y.take(targets)

    draft.lifts.append(lift)
