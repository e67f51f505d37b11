"""Equilibration, expressed as a penalty for each row.

ADMM with an exact x step does not notice the scale of the columns, and scaling a row is the same
as changing its penalty. So the data stays in the user's units and only the penalties are scaled.
Every formula here follows a change of units exactly, so the iterates do too.
"""

from typing import NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.kernel.vectors import boost, copied, largest, norm
from cvxdrport.solver.linalg.entries import Entries
from cvxdrport.solver.linalg.scaling import Units
from cvxdrport.solver.precision import CANCELLED
from cvxdrport.solver.termination.form import DELTA
from cvxdrport.solver.termination.residuals import ReducedKkt
from cvxdrport.solver.termination.sizes import REACH, data_sizes, explained_sizes
from cvxdrport.solver.units import constants, units

# Ruiz's iteration halves the logarithm of the imbalance in each round.
RUIZ_ROUNDS = 8
# As in OSQP, ADMM multiplies the penalty of an equality by this. It divides that of a variable
# without bounds or costs by its square, since such a variable needs no z to follow.
BOOST = 1e3
# The share of the objective's curvature that makes a good penalty.
CURVATURE_SHARE = 0.1


class Penalties(NamedTuple):
    """`rho` equilibrates M, starting with x's own rows. ADMM iterates with `boosted`."""

    rho: Floats
    boosted: Floats

    @classmethod
    def of(cls, problem: Problem, rho: Floats) -> "Penalties":
        pieces, boosted = problem.separable.pieces, copied(rho)
        boost(boosted, pieces.fixed, problem.separable.size, BOOST)
        boost(boosted, pieces.plain, problem.n, BOOST**-2)
        return cls(rho, boosted)

    def times(self, factors: Floats | float) -> "Penalties":
        return Penalties(self.rho * factors, self.boosted * factors)


def equilibrate(problem: Problem, known: Units | None = None) -> Penalties:
    """Penalties for any problem: its natural units, evened out by Ruiz's iteration."""
    n, (columns, sizes) = problem.n, known or units(problem)
    row_scale, column_scale = _ruiz(problem, _scaled_entries(problem, columns, sizes))
    lengths = [1] * problem.b.size + [term.size for _, term in problem.moments]
    roots = [1 / (column_scale * columns), row_scale[:-1].repeat(lengths) / sizes[n:]]
    rho = np.concatenate(roots) ** 2
    return Penalties.of(problem, rho * _common_factor(problem, rho))


def separate_units(kkt: ReducedKkt, x: Floats) -> Units | None:
    """Units in which each variable that a huge constant holds up has its own, if x has any such.

    The coefficients alone suggest one unit for both w and z in z ≥ 1e12 + w. No penalty would then
    suit both.
    """
    problem = kkt.problem
    if not min(largest(x), largest(kkt.constants())) > REACH:
        return None
    columns, explained = data_sizes(kkt), explained_sizes(kkt, np.abs(x), DELTA)
    if not (huge := explained > REACH * columns).any():
        return None
    columns[huge] = explained[huge]
    rows = kkt.row_terms(columns)
    for span, cone in problem.cones:
        rows[span] = cone.spread(rows[span] + kkt.offsets[span])
    return Units(columns, np.where(rows > 0, rows, units(problem).rows))


def _scaled_entries(problem: Problem, columns: Floats, sizes: Floats) -> Entries:
    """|A| in natural units. Each term, and last P, adds one row that has its columns' norms."""
    n, count, (row, column, value) = problem.n, problem.b.size, problem.A.entries()
    parts = [Entries(row, column, np.abs(value) / sizes.take(row + n))]
    for index, (span, term) in enumerate(problem.moments):
        own = sizes[span].take([0, term.mean_row, term.mean_row, -1])
        _, column, value = Entries.of((term.norms / own[:, None]).max(axis=0)[None])
        parts.append(Entries(np.full(column.size, count + index), column + term.reach.start, value))
    column, last = problem.curvatures.nonzero()[0], count + len(problem.moments)
    parts.append(Entries(np.full(column.size, last), column, np.sqrt(problem.curvatures[column])))
    entries = Entries.join(parts)
    return entries.valued(entries.value * columns.take(entries.column))


def _ruiz(problem: Problem, entries: Entries) -> tuple[Floats, Floats]:
    """Scales that bring each row's and column's largest entry near 1. A cone's rows share one."""
    n, (row, column, size) = problem.n, entries
    row_scale, column_scale = np.ones(problem.b.size + len(problem.moments) + 1), np.ones(n)
    for step in range(RUIZ_ROUNDS):
        scaled = size * row_scale[row] * column_scale[column]
        row_max, column_max = np.zeros(row_scale.size), np.zeros(n)
        np.maximum.at(row_max, row, scaled)
        for span, cone in problem.cones:
            own = row_max[span.start - n : span.stop - n]
            own[:] = cone.pool(own)
        row_max[row_max == 0] = 1.0
        if not step:
            # The rows go first, so that the columns keep their natural units as far as they can.
            row_scale /= row_max
            continue
        np.maximum.at(column_max, column, scaled)
        column_max[column_max == 0] = 1.0
        row_scale /= np.sqrt(row_max)
        column_scale /= np.sqrt(column_max)
    return row_scale, column_scale


def typical_length(problem: Problem, rho: Floats) -> float:
    """How far 0 is from the constraints, in the norm of `rho`; or else the shortest constant."""
    separable, size = problem.separable, problem.separable.size
    distance = problem.offset.copy()
    distance[:size] -= np.clip(distance[:size], separable.lower, separable.upper)
    distance[separable.totals] = np.minimum(separable.levels, 0.0)
    for span, cone in problem.cones:
        distance[span] -= cone.prox(distance[span], rho[span])
    for span, term in problem.moments:
        distance[span.start] += min(term.level, 0.0)
    # A constant such as 1 − sum(weights) is often rounding noise.
    row, _, value = (found := constants(problem)).where(np.abs(found.value) > CANCELLED)
    length = norm(distance * (np.abs(distance) > CANCELLED), rho)
    return length or (float((np.abs(value) * np.sqrt(rho.take(row))).min()) if row.size else 0.0)


def _common_factor(problem: Problem, rho: Floats) -> float:
    """A guess at the size of the multipliers over the size of the solution."""
    length = typical_length(problem, rho)
    slopes, curvature = _slopes_and_curvature(problem, rho, length or 1.0)
    if not slopes.size or (curvature and not length):
        return curvature or 1.0
    # A cost far above the others may be a penalty that is never paid, so it is capped.
    cap = BOOST**2 * curvature * length if curvature else BOOST * float(np.median(slopes))
    return float(np.linalg.norm(np.minimum(slopes, cap))) / (length or 1.0) + curvature


def _slopes_and_curvature(problem: Problem, rho: Floats, length: float) -> tuple[Floats, float]:
    """The objective's slopes that are not 0, and a share of its curvature, in the norm of `rho`."""
    n, separable, roots = problem.n, problem.separable, np.sqrt(rho)
    slopes = [np.abs(problem.q) / roots[:n], separable.steepest[0] / roots[: separable.size]]
    curvature = float(np.mean(problem.curvatures / rho[:n]))
    for span, term in problem.moments:
        if term.weight is not None and term.profile.degree == 1:
            slopes.append(term.weight * term.profile.gain / roots[span][:1])
        elif term.weight is not None:
            curvature += term.weight / rho[span.start]
    if (power := separable.power) is not None:
        trades = length / roots[: separable.size]
        slopes.append((power.rise[0] + power.fall[0]) * trades**power.exponent / length)
    joined = np.concatenate(slopes)
    return joined[joined > 0], CURVATURE_SHARE * curvature


def refit(kkt: ReducedKkt, point: Point, old: Floats) -> Floats:
    """Penalties for the sizes that the rows have at the last point of a failed attempt."""
    problem, n = kkt.problem, kkt.problem.n
    extent = largest(point.z[:n] * np.sqrt(old[:n])) or 1.0
    sizes = kkt.row_terms(np.abs(point.z[:n])) + kkt.offsets + DELTA**2 * extent / np.sqrt(old)
    sizes[:n] = np.maximum(sizes[:n], DELTA * extent / np.sqrt(old[:n]))
    for span, cone in problem.cones:
        sizes[span] = cone.spread(sizes[span])
    return (largest(point.y * sizes) or 1.0) / sizes**2
