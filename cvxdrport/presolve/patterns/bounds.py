"""Linear rows with one entry, as bounds."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Mask
from cvxdrport.presolve.draft import NONNEG, ZERO, ProgramDraft
from cvxdrport.presolve.reduction import Numbers, Outdated, Reduction
from cvxdrport.solver.linalg.entries import Entries, firsts, marks, some


class Side(NamedTuple):
    """The rows that give upper bounds, if `sign` is 1, or lower bounds, if it is −1."""

    entries: Entries
    sign: int
    several_a_variable: bool


@dataclass
class SingletonRows(Reduction):
    """The `lower` and `upper` bounds that these rows set on n variables."""

    name = "bounds"
    n: int
    sides: list[Side]
    lower: Floats = field(init=False)
    upper: Floats = field(init=False)
    tightest: list[Entries] = field(init=False)

    def read(self, b: Floats) -> Mask:
        """Take the tightest bounds under the constants b, and return where they cross."""
        self.lower, self.upper, self.tightest = (
            np.full(self.n, -np.inf),
            np.full(self.n, np.inf),
            [],
        )
        for entries, sign, several in self.sides:
            level = 0.0 - b.take(entries.row) / entries.value
            if several:
                order = np.lexsort((sign * level, entries.column))
                chosen = order[firsts(entries.column.take(order))]
                entries, level = entries.at(chosen), level.take(chosen)
            (self.upper if sign > 0 else self.lower)[entries.column] = level
            self.tightest.append(entries)
        return self.lower > self.upper

    def apply(self, numbers: Numbers) -> None:
        if some(self.read(numbers.b)):
            raise Outdated

    def set_multipliers(self, of_bounds: Floats, y: Floats) -> None:
        """Give each bound's multiplier, which is positive for an upper one, to its tightest row."""
        for (row, column, value), side in zip(self.tightest, self.sides, strict=True):
            y[row] -= side.sign * np.maximum(side.sign * of_bounds.take(column), 0.0) / value


def match(draft: ProgramDraft) -> SingletonRows:
    """Take those rows out of the draft. Bounds that contradict each other stay as rows."""
    single = ((draft.kind == ZERO) | (draft.kind == NONNEG)) & (draft.lengths() == 1)
    entries = draft.G.in_rows(single & ~draft.hinged())
    found = _by_side(draft, entries)
    try:
        draft.record(found)
    except Outdated:
        entries = entries.in_columns(found.lower <= found.upper)
        draft.record(found := _by_side(draft, entries))
    draft.remove(entries.row)
    return found


def _by_side(draft: ProgramDraft, entries: Entries) -> SingletonRows:
    equal, sides = draft.kind.take(entries.row) == ZERO, []
    for sign, bounding in ((1, entries.value < 0), (-1, entries.value > 0)):
        if (own := entries.where(bounding | equal)).row.size:
            several = np.count_nonzero(marks(own.column, draft.n)) < own.row.size
            sides.append(Side(own, sign, bool(several)))
    return SingletonRows(draft.n, sides)
