"""Variables that one equality defines, and that matter only through their own bounds and costs.

Each becomes that row's value, so that the engine puts its function on the row.
"""

from typing import NamedTuple

import numpy as np

from cvxdrport._checks import Floats, Indices
from cvxdrport.presolve.draft import OBJECTIVE, ZERO, Draft, Hinges
from cvxdrport.solver.linalg.entries import marks


class Slacks(NamedTuple):
    """Each of `variables` is its factor times what is left of its row."""

    rows: Indices
    variables: Indices
    factors: Floats


def fold(draft: Draft) -> Slacks:
    """Take the variables out of G. Their linear parts become hinges that do not bend."""
    G, n = draft.G, draft.n
    in_limit = draft.hinged().take(G.row)
    alone = (np.bincount(G.column[~in_limit], minlength=n) == 1) & ~draft.pinned
    alone[draft.P.row] = False
    own = G.in_columns(alone)
    if own.row.size:
        own = own.where(((draft.kind == ZERO) & (draft.lengths() > 1)).take(own.row))
        # Of several in a row, the last: those that presolve has added come last.
        last = np.full(draft.b.size, -1)
        np.maximum.at(last, own.row, own.column)
        own = own.where(last.take(own.row) == own.column)
    if own.row.size:
        row, column, value = G.where(in_limit & marks(own.column, n).take(G.column))
        priced = own.column[draft.q.take(own.column) != 0]
        rows, columns = np.append(row, 0 * priced + OBJECTIVE), np.append(column, priced)
        draft.rely(lambda draft: draft.q.take(own.column) != 0)

        def linear(draft: Draft) -> Hinges:
            slopes = np.append(-value, draft.q.take(priced))
            return Hinges(rows, columns, 0 * slopes, slopes, -slopes, 0 * slopes + 1)

        added = draft.add_hinges(linear)
        draft.live[added] = True
        draft.remove(rows[:0], own.column)
    return Slacks(own.row, own.column, -1 / own.value)
