"""Linear rows with one entry, as bounds."""

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.presolve.draft import GONE, NONNEG, ZERO, Draft
from cvxdrport.solver.linalg.entries import Entries


class Bounds:
    """Takes those rows out of the draft. Bounds that contradict each other stay as rows."""

    def __init__(self, draft: Draft) -> None:
        G, kind = draft.G, draft.kind
        single = ((kind == ZERO) | (kind == NONNEG)) & (draft.lengths() == 1) & ~draft.hinged()
        row, column, value = entries = G.where(single.take(G.row))
        level, equal = 0.0 - draft.b.take(row) / value, kind.take(row) == ZERO
        self.lower, self.upper = np.full(draft.n, -np.inf), np.full(draft.n, np.inf)
        self.sides: list[tuple[Entries, int]] = []
        if not row.size:
            return
        for limits, sign, extreme in ((self.upper, 1, np.minimum), (self.lower, -1, np.maximum)):
            if (side := ((sign * value < 0) | equal).nonzero()[0]).size:
                columns = column.take(side)
                extreme.at(limits, columns, level.take(side))
                tightest = np.full(draft.n, -1)
                tight = side[level.take(side) == limits.take(columns)]
                tightest[column.take(tight)] = tight
                self.sides.append((entries.at(tightest[tightest >= 0]), sign))
        crossed = self.lower > self.upper
        self.lower[crossed], self.upper[crossed] = -np.inf, np.inf
        kind[row[~crossed.take(column)]] = GONE
        draft.G = G.where(kind.take(G.row) != GONE)

    def lift(self, pressure: Floats, y: Floats) -> None:
        """Give each bound's multiplier to the tightest of its rows."""
        for (row, column, value), sign in self.sides:
            y[row] -= sign * np.maximum(sign * pressure.take(column), 0.0) / value
