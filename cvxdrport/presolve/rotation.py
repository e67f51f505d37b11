"""Turning second-order cones that stand for ‖w‖² ≤ u · v back into that form.

CVXPY writes such a cone as ‖(u − v, 2w)‖ ≤ u + v. Where u dwarfs v, as 1 does a daily variance,
a point can be within rounding of that cone and yet far from meeting the product.
"""

from functools import cached_property
from typing import Any

import numpy as np

from cvxdrport.presolve.program import Program
from cvxdrport.presolve.reduction import Reduction, Solution
from cvxdrport.solver.linalg.entries import marks, same
from cvxdrport.solver.terms.cone import Cone


class Rotation(Reduction):
    """`program` has the rows (h + f, (h − f) / 2) for each such cone's first two, (h, f)."""

    name = "rotation"

    def __init__(self, source: Program) -> None:
        self.source, self.program, self.heads = source, source, source.heads[:0]
        self.read = source.heads[:0]
        G, heads, size = source.G, source.heads[source.soc > 2], source.b.size
        if not heads.size:
            return
        place = np.zeros(size, np.int8)
        place[heads], place[heads + 1] = 1, 2
        index = place.take(G.row).nonzero()[0]
        row, column, value = G.at(index)
        head = row + 1 - place.take(row)
        # Entries come column by column, so the two that a variable has in a cone are neighbours.
        twins = (column[1:] == column[:-1]) & (head[1:] == head[:-1])
        first = (twins & (np.abs(value[1:]) == np.abs(value[:-1]))).nonzero()[0]
        count = np.bincount(head, minlength=size)
        turned = (count > 0) & (count == 2 * np.bincount(head.take(first), minlength=size))
        first = first[turned.take(head.take(first))]
        if not first.size:
            return
        self.heads = turned.nonzero()[0]
        in_sum = value.take(first) == value.take(first + 1)
        self.read = index.take(np.concatenate([first, first + 1]))
        self.kept = (~marks(index.take(first + in_sum), G.row.size)).nonzero()[0]
        gains = np.ones(G.row.size)
        gains[self.read[: first.size]], gains[self.read[first.size :]] = 2.0, -1.0
        self.gains, self.rotated = G.valued(gains).at(self.kept), turned.take(source.heads)
        self._turn(source)

    @cached_property
    def cones(self) -> list[tuple[Any, Cone]]:
        """All of the program's cones, as `Program.cones` gives them."""
        return self.program.cones()

    def update(self, source: Program) -> bool:
        """Make `program` that of `source`, if that has the same cones to turn."""
        values = (each.G.value.take(self.read) for each in (source, self.source))
        if not (source.has_pattern_of(self.source) and same(*values)):
            return False
        self.source = self.program = source
        if self.heads.size:
            self._turn(source)
        return True

    def _turn(self, source: Program) -> None:
        G = self.gains.valued(source.G.value.take(self.kept) * self.gains.value)
        b, seconds = source.b.copy(), self.heads + 1
        h, f = b.take(self.heads), b.take(seconds)
        b[self.heads], b[seconds] = h + f, 0.5 * (h - f)
        sizes = source.zero, source.nonneg, source.soc, self.rotated, source.psd
        self.program = Program(source.P, source.q, G, b, *sizes)

    def undo(self, solution: Solution) -> None:
        y, seconds = solution.y, self.heads + 1
        first, second = y.take(self.heads), y.take(seconds)
        y[self.heads], y[seconds] = first + 0.5 * second, first + -0.5 * second
