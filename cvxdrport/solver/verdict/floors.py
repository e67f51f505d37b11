"""The least sizes that the residuals allow for, where a solution's own terms vanish."""

import math
from typing import NamedTuple

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.composite import Problem
from cvxdrport.solver.kernel.vectors import largest
from cvxdrport.solver.linalg.scaling import Units
from cvxdrport.solver.units import constants, units

# A variable counts as at least this share of the data's shortest length, and a column's terms as
# at least this share of the objective's smallest.
FLOOR = 0.1
# The share at which the solution's size counts in a floor, and the gross terms in the objective.
SLIGHT = 1e-3
# A constant is rounding noise, as 1 − sum(weights) is, below this share both of the median
# constant and of the solution. So is one that moves no variable by more than SPECK.
NOISE, SPECK = 1e-12, 4e-15


class Floors(NamedTuple):
    """The least that the variables, the rows, the columns' terms and the objective count as."""

    sizes: Floats | float
    rows: Floats | float
    forces: Floats | float
    work: float


class Smallest(NamedTuple):
    """The data's sizes, with each variable in its `units`.

    `rows` and `columns` are what a length of 1 and a force of 1 amount to in each. Then come the
    rising constants, the largest of those that are not limits, and the smallest
    linear and quadratic costs.
    """

    units: Floats
    rows: Floats
    columns: Floats
    lengths: Floats
    offset: float
    slope: float
    curvature: float

    @classmethod
    def of(
        cls,
        units: Units,
        terms: tuple[Floats, Floats],
        lengths: Floats,
        slopes: Floats,
        curvatures: Floats,
    ) -> "Smallest":
        """`terms` are the rows' at `units.columns`, and the columns' at 1 / `units.rows`.

        A row or a column counts as the smaller of those and its own unit, in case one is misjudged.
        """
        pairs = zip(terms, (units.rows, 1 / units.columns), strict=True)
        rows, columns = (np.where(each, np.minimum(each, own), own) for each, own in pairs)
        costs = (np.abs(each[each != 0]).min(initial=np.inf) for each in (slopes, curvatures))
        lengths = np.sort(np.abs(lengths[lengths != 0]))
        return cls(units.columns, rows, columns, lengths, 0.0, *map(float, costs))

    def floors(self, x: Floats) -> Floors:
        lengths, extent = self.lengths, max(largest(x / self.units), self.offset)
        # Where all is nearly 0, only the user's own units can tell noise from a length.
        plain = 1 / self.units.max()
        noise = SPECK * plain
        extent = extent if extent > noise else plain
        if lengths.size:
            noise = max(noise, NOISE * min(lengths[lengths.size // 2], extent))
        first = lengths.searchsorted(noise)
        shortest = lengths.item(first) if first < lengths.size else math.inf
        length = min(FLOOR * shortest, SLIGHT * extent)
        force = FLOOR * min(self.slope, self.curvature * (min(shortest, extent) or 1.0))
        force = force if force < math.inf else 0.0
        return Floors(length * self.units, length * self.rows, force * self.columns, force * length)


def smallest_in(problem: Problem, terms: tuple[Floats, Floats]) -> Smallest:
    """The sizes in an engine problem. `terms` are as for `Smallest.of`."""
    (columns, rows), (row, _, value) = units(problem), constants(problem)
    lengths = value / rows.take(row)
    separable, own = problem.separable, rows[: problem.separable.size]
    slopes, curvatures = [problem.q * columns], [problem.curvatures * columns**2]
    slopes.append((separable.slopes[0] * own).ravel())
    if (power := separable.power) is not None:
        length = float(np.median(np.abs(lengths))) if lengths.size else 1.0
        slopes.append((power.rise[0] + power.fall[0]) * (own * length) ** power.exponent / length)
    for span, term in problem.moments:
        if term.weight is not None:
            size = term.weight * term.profile.gain * rows[span][:1] ** term.profile.degree
            (slopes if term.profile.degree == 1 else curvatures).append(size)
    offsets = problem.offset / rows
    for knot, _, _ in separable.kinks:
        offsets[: separable.size] += knot / own
    found = Smallest.of(units(problem), terms, lengths, *map(np.concatenate, (slopes, curvatures)))
    return found._replace(offset=largest(offsets))
