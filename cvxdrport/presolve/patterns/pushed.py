"""Variables that one inequality bounds below, and that everything else only pushes down.

If t ≥ a'x + c, and a higher t raises the cost and tightens all its other inequalities, then
t = a'x + c at a solution. That is a name for part of a model, as in `paid >= impact`. Putting the
expression in its place shows the other patterns what they would have seen without the name.
"""

from dataclasses import dataclass, field

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.presolve.draft import NONNEG, ProgramDraft
from cvxdrport.presolve.reduction import Numbers, Reduction, Solution, Usage
from cvxdrport.solver.linalg.entries import Entries, marks, runs, some, sums
from cvxdrport.solver.precision import CANCELLED


@dataclass
class PushedDown(Reduction):
    """Each of `rows` is pivot · (variable − its part of `expressions` − constant) ≥ 0."""

    name = "pushed down"
    rows: Indices
    variables: Indices
    pivots: Floats
    expressions: Entries
    usage: Usage
    constants: Floats = field(init=False)

    def apply(self, numbers: Numbers) -> None:
        self.usage.read(numbers)
        self.constants = -numbers.b.take(self.rows) / self.pivots
        owner, column, value = self.expressions
        numbers.add_costs(column, value * self.usage.costs.take(owner))
        shifts = sums(self.variables, self.constants, numbers.q.size)
        b = numbers.b + self.usage.entries.apply(shifts, numbers.b.size)
        numbers.b = b * (np.abs(b) > CANCELLED * np.abs(numbers.b))

    def undo(self, solution: Solution) -> None:
        values = self.expressions.apply(solution.x, self.rows.size)
        solution.x[self.variables] = values + solution.constant_weight * self.constants
        solution.y[self.rows] = self.usage.reduced_costs(solution) / self.pivots


def match(draft: ProgramDraft) -> bool:
    """Replace each such variable by its bound. Say whether there were any."""
    G, n, m = draft.G, draft.n, draft.m
    chosen = draft.alive & ~draft.in_tails & (draft.q >= 0)
    chosen[G.column[draft.kind.take(G.row) != NONNEG]] = chosen[draft.P.row] = False
    holding = G.where(chosen.take(G.column) & (G.value > 0))
    if not some(chosen := np.bincount(holding.column, minlength=n) == 1):
        return False
    chosen[draft.hinges.column[draft.live]] = False
    holding = holding.in_columns(chosen).in_rows(~draft.hinged())
    # A long expression is not copied into many rows.
    lengths, uses = draft.lengths().take(holding.row), np.bincount(G.column).take(holding.column)
    holding = holding.where(((lengths <= 2) | (uses <= 2)) & (lengths > 1))
    # An expression that has another such variable waits for the next round.
    inside = np.bincount(G.in_columns(marks(holding.column, n)).row, minlength=m)
    rows, variables, pivots = holding.in_rows(inside == 1)
    if not rows.size:
        return False
    owner, is_own, place = np.zeros(m, np.intp), marks(rows, m), np.zeros(n, np.intp)
    owner[rows] = place[variables] = np.arange(rows.size)
    row, column, value = G.in_rows(is_own).in_columns(~marks(variables, n))
    expressions = Entries(owner[row], column, -value / pivots[owner[row]])
    expressions = expressions.at(expressions.row.argsort(kind="stable"))
    used = G.in_columns(marks(variables, n)).in_rows(~is_own)
    draft.assume(columns=variables)
    draft.record(PushedDown(rows, variables, pivots, expressions, Usage(variables, used)))
    draft.remove(rows, variables)
    counts, users = np.bincount(expressions.row), place.take(used.column)
    use, entry = runs((counts.cumsum() - counts).take(users), counts.take(users))
    _, column, value = expressions.at(entry)
    draft.used.append(new := Entries(used.row.take(use), column, used.value.take(use) * value))
    draft.add_entries(new)
    return True
