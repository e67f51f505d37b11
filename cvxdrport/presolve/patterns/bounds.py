"""Linear rows with one entry, as bounds."""

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.presolve.draft import GONE, NONNEG, ZERO, Draft, Outdated
from cvxdrport.solver.kernel.vectors import along, filled, maximum, ratio, scaled, taken, zeros
from cvxdrport.solver.linalg.entries import Entries, firsts, marks, some


class Bounds:
    """Takes those rows out of the draft. Bounds that contradict each other stay as rows."""

    def __init__(self, draft: Draft) -> None:
        kind = draft.kind
        single = ((kind == ZERO) | (kind == NONNEG)) & (draft.lengths() == 1) & ~draft.hinged()
        entries = draft.G.in_rows(single)
        if some(crossed := self._sort(draft, entries)):
            self._sort(draft, entries := entries.in_columns(~crossed))
        draft.moves.append(self._move)
        kind[entries.row] = GONE
        draft.G = draft.G.in_rows(kind != GONE)

    def _sort(self, draft: Draft, entries: Entries) -> np.ndarray:
        """Put the entries on their sides, and say of each if a variable has several there."""
        equal, self.candidates = draft.kind.take(entries.row) == ZERO, []
        for sign, bounding in ((1, entries.value < 0), (-1, entries.value > 0)):
            if (side := entries.where(bounding | equal)).row.size:
                repeated = np.count_nonzero(marks(side.column, draft.n)) < side.row.size
                self.candidates.append((side, sign, repeated))
        return self._read(draft)

    def _read(self, draft: Draft) -> np.ndarray:
        """Take the tightest bounds, and return where they cross."""
        self.lower, self.upper = filled(draft.n, -np.inf), filled(draft.n, np.inf)
        self.sides: list[tuple[Entries, int]] = []
        for side, sign, repeated in self.candidates:
            level = along(zeros(side.row.size), -1.0, ratio(taken(draft.b, side.row), side.value))
            if repeated:
                order = np.lexsort((sign * level, side.column))
                tightest = order[firsts(side.column.take(order))]
                side, level = side.at(tightest), level.take(tightest)
            (self.upper if sign > 0 else self.lower)[side.column] = level
            self.sides.append((side, sign))
        return self.lower > self.upper

    def _move(self, draft: Draft) -> None:
        if some(self._read(draft)):
            raise Outdated

    def lift(self, pressure: Floats, y: Floats) -> None:
        """Give each bound's multiplier to the tightest of its rows."""
        for (row, column, value), sign in self.sides:
            borne = maximum(scaled(taken(pressure, column), sign), zeros(row.size))
            y[row] = along(taken(y, row), -sign, ratio(borne, value))
