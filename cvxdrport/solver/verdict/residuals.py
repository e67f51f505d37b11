"""Relative KKT residuals, which no change of units can alter.

Each row and each column is judged against the terms that it is itself summed from.
docs/solver.md has the definition.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.composite import Point, Problem
from cvxdrport.solver.kernel.vectors import (
    along,
    dot,
    excess,
    gross,
    joined,
    largest,
    levelled,
    sum_sizes,
    worst_ratio,
)
from cvxdrport.solver.linalg.scaling import Units
from cvxdrport.solver.units import constants, units

TINY = 1e-150
# A sum of terms may be off by this share of their sizes through rounding alone.
ROUNDING = 2e-15
# Terms that cancel down to a constant count as no more than DEPTH times it, plus CANCELLED of
# themselves. Otherwise iterates that run off would pass any test.
DEPTH, CANCELLED = 1e3, 1e-4
# A variable counts as at least this share of the data's shortest length, and a column's terms as
# at least this share of the objective's smallest.
FLOOR = 0.1
# The share at which the solution's size counts in a floor, and the gross terms in the objective.
SLIGHT = 1e-3
# A constant is rounding noise, as 1 − sum(weights) is, below this share both of the median
# constant and of the solution. So is one that moves no variable by more than SPECK.
NOISE, SPECK = 1e-12, 4e-15


class Residuals(NamedTuple):
    """Relative errors in feasibility, stationarity and complementarity."""

    primal: float
    dual: float
    gap: float

    @property
    def worst(self) -> float:
        """The KKT residual."""
        return math.inf if math.isnan(sum(self)) else max(self)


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


def yardstick(terms: Floats, constant: Floats) -> Floats:
    """The size of sums, from the sizes of their varying terms and from their constants."""
    return sum_sizes(terms, constant, DEPTH, CANCELLED, TINY)


class Judge:
    """Measures points of one engine problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.costs, self.offsets = np.abs(problem.q), np.abs(problem.offset)
        for span, term in problem.moments:
            own = self.offsets[span]
            own[term.a :], own[: term.a] = largest(own[term.a :]), abs(term.level)

    def __call__(self, point: Point, tolerance: float) -> Residuals:
        """The residuals. The floors only lower them, and are left out if `tolerance` is met."""
        x = point.z[: self.problem.n]
        errors = along(self.problem.image(x), -1.0, point.z), self.problem.gradient(x, point.y)
        if "smallest" not in self.__dict__:
            residuals = self._measure(point, *errors, None)
            if residuals.worst <= tolerance:
                return residuals
        return self._measure(point, *errors, self.smallest.floors(x))

    @cached_property
    def smallest(self) -> Smallest:
        problem = self.problem
        (columns, rows), (row, _, value) = units(problem), constants(problem)
        lengths = value / rows.take(row)
        separable, own = problem.separable, rows[: problem.separable.size]
        slopes, curvatures = [problem.q * columns], [problem.curvatures * columns**2]
        slopes.append((separable.slopes[0] * own).ravel())
        if (power := separable.power) is not None:
            length = float(np.median(np.abs(lengths))) if lengths.size else 1.0
            slopes.append(
                (power.rise[0] + power.fall[0]) * (own * length) ** power.exponent / length
            )
        for span, term in problem.moments:
            if term.weight is not None:
                size = term.weight * term.profile.gain * rows[span][:1] ** term.profile.degree
                (slopes if term.profile.degree == 1 else curvatures).append(size)
        offsets = problem.offset / rows
        for knot, _, _ in separable.kinks:
            offsets[: separable.size] += knot / own
        terms = self.row_terms(columns), self.column_terms(1 / rows, own=False)
        found = Smallest.of(
            units(problem), terms, lengths, *map(np.concatenate, (slopes, curvatures))
        )
        return found._replace(offset=largest(offsets))

    def row_terms(self, sizes: Floats) -> Floats:
        """For each row of M, the size of its terms. Rows that share a norm share a size."""
        problem, separable = self.problem, self.problem.separable
        parts = [sizes, problem.rows.linear(sizes, 1)]
        for _, term in problem.moments:
            e, a, w, u = term.norms.dot(sizes[term.reach]).tolist()
            e += term.profile.gain * (a + w + u) ** term.profile.degree
            parts.append(levelled(term.size, term.a, term.split, e, a + w, u))
        terms = joined(parts)
        if separable.totals.size:
            terms[separable.totals] += separable.steepest[1:].dot(terms[: separable.size])
        return terms

    def column_terms(self, y: Floats, own: bool = True) -> Floats:
        """For each column of M'y, the size of its terms. A cone's multipliers share their sizes."""
        problem, sizes = self.problem, np.abs(y)
        for span, cone in problem.cones:
            sizes[span] = cone.spread(sizes[span])
        terms = problem.rows.linear_adjoint(sizes[problem.constraint_rows], 1)
        if own:
            terms += sizes[: problem.n]
        for span, term in problem.moments:
            terms[term.reach] += term.sizes(y[span]).dot(term.norms)
        return terms

    def _measure(
        self, point: Point, error: Floats, pull: Floats, floors: Floors | None
    ) -> Residuals:
        problem, separable, (z, y) = self.problem, self.problem.separable, point
        x, size = z[: problem.n], separable.size
        sizes = np.abs(x)
        terms, levels = self.row_terms(sizes), along(z, -1.0, problem.offset)
        levels[size:] = 0.0
        if separable.totals.size:
            levels[separable.totals] = separable.levels
        rows = along(yardstick(terms, levels), 1.0, self.offsets)
        if floors is not None:
            rows += floors.rows
        for span, cone in problem.cones:
            np.maximum(rows[span], cone.spread(rows[span]), out=rows[span])

        # A cost of trading is in y. It is left out of `costs`, lest a large one loosen the test.
        costs, forces = self.costs, self.column_terms(y)
        work = abs(dot(problem.q, x)) + SLIGHT * dot(costs, sizes) + abs(separable.value(z[:size]))
        if problem.P is not None:
            roots = np.sqrt(problem.curvatures)
            most = roots * roots.dot(sizes) if problem.P.matrix.ndim == 2 else roots**2 * sizes
            bend = problem.bend(x)
            costs, forces = costs + np.abs(bend), along(forces, SLIGHT, most)
            work += abs(dot(bend, x)) + SLIGHT**2 * dot(most, sizes)
        for span, term in problem.moments:
            if term.weight is not None:
                a, s, r = term.moments(y[span])
                work += abs(term.value(z[span])) + 10 * SLIGHT * abs(dot(y[span], z[span]))
                work += SLIGHT**2 * (abs(a) + s + r) * terms.item(span.start)
        columns = yardstick(forces, costs)
        if floors is not None:
            columns += floors.forces + problem.curvatures * floors.sizes
            work += floors.work

        # What the errors could do to the objective. Rounding excuses only part of that.
        terms += np.abs(z)
        gap = gross(y, excess(error, terms, ROUNDING, SLIGHT))
        gap += dot(sizes, excess(pull, forces, ROUNDING, SLIGHT))
        if separable.kinks:
            gap += dot(separable.steepest[0], excess(error[:size], terms[:size], ROUNDING, 0.0))
        return Residuals(worst_ratio(error, rows), worst_ratio(pull, columns), gap / (work + TINY))
