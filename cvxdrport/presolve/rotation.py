"""Turning second-order cones that stand for ‖w‖² ≤ u · v back into that form.

CVXPY writes such a cone as ‖(u − v, 2w)‖ ≤ u + v. Where u dwarfs v, as 1 does a daily variance,
a point can be within rounding of that cone and yet far from meeting the product.
"""

from dataclasses import replace

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.presolve.program import Program
from cvxdrport.solver.linalg.entries import Entries, marks


class Rotation:
    """`program` has the rows (h + f, (h − f) / 2) for each such cone's first two, (h, f)."""

    def __init__(self, source: Program) -> None:
        self.program, self.heads = source, source.heads[:0]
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
        self.heads = heads = turned.nonzero()[0]
        in_sum = value.take(first) == value.take(first + 1)
        kept = ~marks(index.take(first + in_sum), G.row.size)
        new = Entries(G.row, G.column, G.value.copy())
        new.value[index.take(first)] *= 2
        new.value[index.take(first + 1)] *= -1
        b = source.b.copy()
        b[heads], b[heads + 1] = b[heads] + b[heads + 1], (b[heads] - b[heads + 1]) / 2
        self.program = replace(source, G=new.where(kept), b=b, rotated=turned.take(source.heads))

    def lift(self, y: Floats) -> Floats:
        """The source's multipliers."""
        first, half = y.take(self.heads), y.take(self.heads + 1) / 2
        y[self.heads], y[self.heads + 1] = first + half, first - half
        return y
