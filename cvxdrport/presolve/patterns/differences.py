"""Variables that a short equality defines and that sums use too: the trades of a later period.

With z = y − ỹ put into `sum(z) == 0`, z is left in one row, and `slacks` makes it that row's value.
"""

import numpy as np

from cvxdrport.presolve.draft import NONNEG, ZERO, Draft, Solution
from cvxdrport.solver.linalg.entries import CANCELLED, Entries, marks, runs, sums

# The equality has this many entries, so that a substitution adds at most one to another row.
SHORT = 3


def fold(draft: Draft) -> None:
    """Subtract from each other row the multiple of the equality that removes the variable."""
    G, n, size = draft.G, draft.n, draft.b.size
    short = (draft.kind == ZERO) & (draft.lengths() == SHORT)
    if not (defining := G.in_rows(short)).row.size:
        return
    linear = ((draft.kind == ZERO) | (draft.kind == NONNEG)) & ~short
    fits = (np.bincount(defining.column, minlength=n) == 1) & ~draft.pinned
    fits[draft.P.row] = fits[G.in_rows(~(linear | short)).column] = False
    # Of several in one equality, the variable with the most hinges is the trade.
    hinges = np.bincount(draft.hinges.column[draft.live], minlength=n)
    own = defining.in_columns(fits & (hinges > 0))
    own = own.at(np.lexsort((-hinges.take(own.column), own.row)))
    rows, variables, pivots = own.at(np.unique(own.row, return_index=True)[1])
    uses = G.in_columns(marks(variables, n)).in_rows(linear & ~draft.hinged())
    if not uses.row.size:
        return

    # Row `uses.row` loses `factors` times the row `sources`.
    source, pivot = np.zeros(n, np.intp), np.ones(n)
    source[variables], pivot[variables] = rows, pivots
    sources, factors = source.take(uses.column), uses.value / pivot.take(uses.column)
    defining = defining.in_rows(marks(rows, size))
    defining = defining.at(defining.row.argsort(kind="stable"))
    use, index = runs(defining.row.searchsorted(sources), np.full(sources.size, SHORT))
    values = -factors.take(use) * defining.value.take(index)
    draft.held += [defining, uses]
    draft.add_entries(Entries(uses.row.take(use), defining.column.take(index), values))

    @draft.perform
    def move(draft: Draft) -> None:
        change = factors * draft.b.take(sources)
        b = draft.b - sums(uses.row, change, size)
        draft.b = b * (np.abs(b) > CANCELLED * sums(uses.row, np.abs(change), size))

    def lift(solution: Solution) -> None:
        solution.y[:size] -= sums(sources, factors * solution.y.take(uses.row), size)

    draft.lifts.append(lift)
