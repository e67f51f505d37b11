"""Equilibration, expressed as a penalty for each row.

ADMM with an exact x step does not notice the scale of the columns, and scaling a row is the same
as changing its penalty. So the data stays in the user's units and only the penalties are scaled.
Every formula here follows a change of units exactly, so the iterates do too.
"""

import math
from typing import NamedTuple

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.composite import Point, Problem
from cvxdrport.solver.kernel.vectors import boost, copied, largest, norm, scaled, times
from cvxdrport.solver.linalg.entries import Entries
from cvxdrport.solver.termination.backward_error import DELTA
from cvxdrport.solver.termination.residuals import ReducedKkt
from cvxdrport.solver.units import constants, units

RUIZ_ROUNDS = 8
# ADMM's penalty on an equality, and on a variable that nothing holds, beside the balanced one.
EQUALITY_BOOST, FREE_SHARE = 1e3, 1e-6
# A cost this many times the smallest may be a penalty that is never paid, and counts as no more.
COST_RANGE = 1e6


class Metric(NamedTuple):
    """`rows` equilibrates M, starting with x's own rows. `rho` adds boosts for ADMM."""

    rows: Floats
    rho: Floats

    @classmethod
    def boosted(cls, problem: Problem, rows: Floats) -> "Metric":
        separable, rho = problem.separable, copied(rows)
        boost(rho, separable.pieces.fixed, separable.size, EQUALITY_BOOST)
        boost(rho, separable.pieces.plain, problem.n, FREE_SHARE)
        return cls(rows, rho)

    def scaled(self, factor: float) -> "Metric":
        return Metric(scaled(self.rows, factor), scaled(self.rho, factor))

    def times(self, factors: Floats) -> "Metric":
        return Metric(times(self.rows, factors), times(self.rho, factors))


def equilibrate(problem: Problem) -> Metric:
    """Penalties for any problem: its natural units, evened out by Ruiz's iteration."""
    n, count, (columns, sizes) = problem.n, problem.b.size, units(problem)
    row, column, value = problem.A.entries()
    parts = [Entries(row, column, np.abs(value) / sizes.take(row + n))]
    # Each term, and P, counts as one row that holds its columns' norms.
    for index, (span, term) in enumerate(problem.moments):
        own = sizes[span].take([0, term.a, term.a, -1])
        _, column, value = Entries.of((term.norms / own[:, None]).max(axis=0)[None])
        parts.append(Entries(np.full(column.size, count + index), column + term.reach.start, value))
    column, last = problem.curvatures.nonzero()[0], count + len(problem.moments)
    parts.append(Entries(np.full(column.size, last), column, np.sqrt(problem.curvatures[column])))
    row, column, size = Entries.join(parts)
    size *= columns.take(column)

    row_scale, column_scale = np.ones(last + 1), np.ones(n)
    for step in range(RUIZ_ROUNDS):
        sized = size * row_scale[row] * column_scale[column]
        row_max, column_max = np.zeros(row_scale.size), np.zeros(n)
        np.maximum.at(row_max, row, sized)
        for span, cone in problem.cones:
            own = row_max[span.start - n : span.stop - n]
            own[:] = cone.pool(own)
        row_max[row_max == 0] = 1.0
        if not step:
            row_scale /= row_max
            continue
        np.maximum.at(column_max, column, sized)
        column_max[column_max == 0] = 1.0
        row_scale /= np.sqrt(row_max)
        column_scale /= np.sqrt(column_max)

    lengths = [1] * count + [term.size for _, term in problem.moments]
    rows = np.concatenate(
        [1 / (column_scale * columns), row_scale[:-1].repeat(lengths) / sizes[n:]]
    )
    rows *= rows
    return Metric.boosted(problem, rows * _common_factor(problem, rows))


def typical_length(problem: Problem, rows: Floats) -> float:
    """How far 0 is from the constraints, in the metric `rows`; or else the shortest constant."""
    separable, size = problem.separable, problem.separable.size
    distance = problem.offset.copy()
    distance[:size] -= np.clip(distance[:size], separable.lower, separable.upper)
    distance[separable.totals] = np.minimum(separable.levels, 0.0)
    for span, cone in problem.cones:
        distance[span] -= cone.prox(distance[span], rows[span])
    for span, term in problem.moments:
        distance[span.start] += min(term.level, 0.0)
    row, _, value = constants(problem)
    lengths = np.abs(value) * np.sqrt(rows.take(row))
    # A constant such as 1 − sum(weights) is often rounding noise.
    real = np.abs(value) > 1e-14
    length = norm(distance * (np.abs(distance) > 1e-14), rows)
    return length or (float(lengths[real].min()) if real.any() else 0.0)


def _common_factor(problem: Problem, rows: Floats) -> float:
    """A guess at the size of the multipliers over the size of the solution."""
    n, separable, roots = problem.n, problem.separable, np.sqrt(rows)
    slopes = np.abs(separable.slopes[0]).max(axis=0) / roots[: separable.size]
    forces, curvatures = (
        [np.abs(problem.q) / roots[:n], slopes],
        [np.mean(problem.curvatures / rows[:n])],
    )
    for span, term in problem.moments:
        if term.weight is not None and term.profile.degree == 1:
            forces.append(term.weight * term.profile.gain / roots[span][:1])
        elif term.weight is not None:
            curvatures.append(term.weight / rows[span.start])
    length, curvature = typical_length(problem, rows), 0.1 * float(sum(curvatures))
    if (power := separable.power) is not None:
        own = (length or 1.0) / roots[: separable.size]
        forces.append((power.rise[0] + power.fall[0]) * own**power.exponent / (length or 1.0))
    force = np.concatenate(forces)
    force = force[force > 0]
    if not force.size or (curvature and not length):
        return curvature or 1.0
    cap = COST_RANGE * max(curvature * length, 0.0 if curvature else float(np.median(force)) / 1e3)
    force = np.minimum(force, cap)
    return math.sqrt(force.dot(force)) / (length or 1.0) + curvature


def refit(kkt: ReducedKkt, point: Point, old: Floats) -> Metric:
    """Penalties for the sizes that the rows have at a point that is nearly optimal."""
    problem, n = kkt.problem, kkt.problem.n
    extent = largest(point.z[:n] * np.sqrt(old[:n])) or 1.0
    sizes = kkt.row_terms(np.abs(point.z[:n])) + kkt.offsets + DELTA**2 * extent / np.sqrt(old)
    sizes[:n] = np.maximum(sizes[:n], DELTA * extent / np.sqrt(old[:n]))
    for span, cone in problem.cones:
        sizes[span] = cone.spread(sizes[span])
    return Metric.boosted(problem, (largest(point.y * sizes) or 1.0) / sizes**2)
