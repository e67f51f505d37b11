"""Variables that a short equality defines and that sums use too: the trades of a later period.

With z = y − ỹ put into `sum(z) == 0`, z is left in one row, and `slacks` makes it that row's value.
"""

from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.presolve.draft import NONNEG, ZERO, ProgramDraft
from cvxdrport.presolve.reduction import Numbers, Reduction, Solution
from cvxdrport.solver.linalg.entries import Entries, marks, runs, sums
from cvxdrport.solver.precision import CANCELLED

# The equality has this many entries, so that a substitution adds at most one to another row.
SHORT = 3


@dataclass
class RowOperations(Reduction):
    """Each of `targets` loses its factor times the equality in `sources`."""

    name = "differences"
    targets: Indices
    sources: Indices
    factors: Floats

    def apply(self, numbers: Numbers) -> None:
        change, m = self.factors * numbers.b.take(self.sources), numbers.b.size
        b = numbers.b - sums(self.targets, change, m)
        numbers.b = b * (np.abs(b) > CANCELLED * sums(self.targets, np.abs(change), m))

    def undo(self, solution: Solution) -> None:
        y = solution.y
        y -= sums(self.sources, self.factors * y.take(self.targets), y.size)


def match(draft: ProgramDraft) -> None:
    """Subtract from each other row the multiple of the equality that removes the variable."""
    G, n, size = draft.G, draft.n, draft.m
    short = (draft.kind == ZERO) & (draft.lengths() == SHORT)
    if not (defining := G.in_rows(short)).row.size:
        return
    linear = ((draft.kind == ZERO) | (draft.kind == NONNEG)) & ~short
    fits = (np.bincount(defining.column, minlength=n) == 1) & ~draft.in_tails
    fits[draft.P.row] = fits[G.in_rows(~(linear | short)).column] = False
    # Of several in one equality, the variable with the most hinges is the trade.
    hinges = np.bincount(draft.hinges.column[draft.live], minlength=n)
    own = defining.in_columns(fits & (hinges > 0))
    own = own.at(np.lexsort((-hinges.take(own.column), own.row)))
    rows, variables, pivots = own.at(np.unique(own.row, return_index=True)[1])
    uses = G.in_columns(marks(variables, n)).in_rows(linear & ~draft.hinged())
    if not uses.row.size:
        return

    source, pivot = np.zeros(n, np.intp), np.ones(n)
    source[variables], pivot[variables] = rows, pivots
    sources, factors = source.take(uses.column), uses.value / pivot.take(uses.column)
    defining = defining.in_rows(marks(rows, size))
    defining = defining.at(defining.row.argsort(kind="stable"))
    use, index = runs(defining.row.searchsorted(sources), np.full(sources.size, SHORT))
    values = -factors.take(use) * defining.value.take(index)
    draft.used += [defining, uses]
    draft.add_entries(Entries(uses.row.take(use), defining.column.take(index), values))
    draft.record(RowOperations(uses.row, sources, factors))
