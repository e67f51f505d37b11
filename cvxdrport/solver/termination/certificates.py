"""Proofs of infeasibility and unboundedness, from the difference of two successive iterates.

If there is no solution, the differences of y tend to a certificate of infeasibility, or those of x
to a ray. Each is cleaned of noise, and its error is then measured by `backward_error`.
"""

import math

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.linalg.norms import largest, norm
from cvxdrport.solver.precision import MATCH, TINY
from cvxdrport.solver.termination.backward_error import certificate_error, ray_row_sizes
from cvxdrport.solver.termination.form import DELTA
from cvxdrport.solver.termination.residuals import ReducedKkt
from cvxdrport.solver.termination.sizes import solution_scale

# A proof is exact for data that differs from the problem's by this much, relatively. Along a ray,
# P may be off only by `MATCH`, since covariances are often ill-conditioned.
TOLERANCE = 1e-9
# A proof's margin, relative to the terms that it is summed from, must exceed this, and also this
# many times its error. So it rules out solutions up to that many times the size of the data.
LEAST_MARGIN, SAFETY = 1e-10, 1e4
# Entries below one of these shares of a difference's largest are tried as noise.
NOISE_LEVELS = (1e-7, 1e-11)
# Beside multipliers that are this much larger than the point, a prox sees only their direction.
DOMINANT = 1e13
# A ray is projected on no more rows than this, since the projection is dense.
MOST_PROJECTED = 100


def is_proof(error: float, margin: float, terms: float) -> bool:
    """Whether a relative `error` is small enough, and a `margin` is large beside its `terms`."""
    return error <= TOLERANCE and margin > max(LEAST_MARGIN, SAFETY * error) * terms


def infeasibility(kkt: ReducedKkt, dy: Floats, point: Point, rho: Floats) -> Point | None:
    """Multipliers y with M'y = 0 and y'(offset − z) = 1, if `dy` is near some.

    They come with the z in the terms' domain at which y'z is largest, so no x is feasible.
    """
    problem, roots, dy = kkt.problem, np.sqrt(rho), dy.copy()
    for span, term in problem.moments:
        dy[span] *= term.weight is None
    top = largest(dy / roots)
    # A difference that is far from M'y = 0 is not worth a closer look.
    if not (
        0 < top < math.inf and largest(problem.rows.adjoint(dy) / roots[: problem.n]) <= DELTA * top
    ):
        return None
    size = DOMINANT * (largest(point.z * roots) + largest(problem.offset * roots))
    for noise in NOISE_LEVELS:
        y = dy * (size / top) * (np.abs(dy) > noise * top * roots)
        z, y = _onto_normal_cones(problem, Point(point.z, y), rho, NOISE_LEVELS[-1] * size * roots)
        error = certificate_error(kkt, problem.rows.adjoint(y), kkt.column_terms(y))
        margin, terms = y.dot(problem.offset - z), np.abs(y).dot(np.abs(problem.offset) + np.abs(z))
        if is_proof(error, margin, terms) and exceeds_noise(kkt, y / margin, point):
            return Point(z, y / margin)
    return None


def _onto_normal_cones(problem: Problem, start: Point, rho: Floats, noise: Floats) -> Point:
    """A point z of the terms' domain, and a y near the dominant `start.y` that is normal there."""
    n, size, z, y = problem.n, problem.separable.size, start.z.copy(), start.y
    # With next to no penalty on its own row, a constraint keeps the multiplier that it is given.
    rho = rho.copy()
    rho[problem.separable.totals] = 0.0
    for span, cone in problem.cones:
        z[span], y[span] = 0.0, cone.project(0 * z[span], y[span], rho[span])[1]
    for span, term in problem.moments:
        if term.weight is None:
            rho[span.start] /= DOMINANT**3
            # The first projection brings y into its range, and the second finds its z.
            for _ in range(2):
                z[span], y[span] = term.project(start.z[span], y[span], rho[span])
                y[span] *= np.abs(y[span]) > noise[span]
    domain = problem.separable.without_cost()
    for cancel in (False, True, False):
        # The multipliers on x's own bounds are chosen to cancel all of M'y that they can.
        y[:n] -= cancel * problem.rows.adjoint(y)
        z[:size], y[:size] = domain.project(start.z[:size], y[:size], rho[:size])
    return Point(z, y)


def exceeds_noise(kkt: ReducedKkt, y: Floats, point: Point) -> bool:
    """Whether the conflict that y proves with a margin of 1 is more than rounding in the data."""
    s = solution_scale(kkt, point.z[: kkt.problem.n], point.y, kkt.offsets)
    return bool(TOLERANCE * DELTA * np.abs(y).dot(kkt.row_terms(s)) < 1)


def unboundedness(kkt: ReducedKkt, dx: Floats, point: Point, rho: Floats) -> Floats | None:
    """A feasible direction in which the objective falls at a rate of 1, if `dx` is near one."""
    problem, n, roots = kkt.problem, kkt.problem.n, np.sqrt(rho[: kkt.problem.n])
    padded = np.zeros(problem.separable.size)
    padded[:n] = dx
    dx = dx * (problem.separable.recession(padded, rho).violation[:n] == 0)
    if not 0 < (top := largest(dx * roots)) < math.inf:
        return None
    coarse, fine = NOISE_LEVELS
    for noise, projected in ((coarse, False), (coarse, True), (fine, False)):
        ray = dx * (np.abs(dx) * roots > noise * top)
        ray = _onto_rows(problem, ray, rho) if projected else ray
        Md = problem.rows.apply(ray)
        parts = [term.recession(Md[span], rho[span]) for span, term in problem.terms]
        violation = np.concatenate([part.violation for part in parts])
        descent = -problem.q.dot(ray) - sum(part.slope for part in parts)
        if not descent > 0 or norm(violation, rho) > DELTA * norm(Md, rho):
            return None
        # A row's violation may also buy descent, at the rate of its multiplier.
        margin = descent - SAFETY * np.abs(point.y).dot(violation)
        terms = kkt.costs.dot(np.abs(ray)) + sum(part.terms for part in parts)
        if is_proof(_ray_error(kkt, ray, Md, violation), margin, terms):
            return ray / descent
    return None


def _ray_error(kkt: ReducedKkt, ray: Floats, Md: Floats, violation: Floats) -> float:
    """The backward error of the rows along the ray, and of P times the ray being 0."""
    problem, sizes = kkt.problem, ray_row_sizes(kkt, ray)
    errors = violation / sizes
    for span, cone in problem.cones:
        errors[span] = cone.shortfall(Md[span], sizes[span], cone.spread(sizes[span]), TOLERANCE)
    roots = np.sqrt(problem.curvatures)
    curvature = problem.times_P(ray) / (roots * roots.dot(np.abs(ray)) + TINY)
    return max(largest(errors), largest(curvature) * TOLERANCE / MATCH)


def _onto_rows(problem: Problem, ray: Floats, rho: Floats) -> Floats:
    """The nearest direction on the same variables that is 0 in equalities and violated rows."""
    n, separable = problem.n, problem.separable
    Md, moving = problem.rows.apply(ray)[: separable.size], ray.nonzero()[0]
    tight = (separable.recession(Md, rho).violation > 0) | (separable.lower == separable.upper)
    if not 0 < (rows := tight[n:].nonzero()[0]).size <= MOST_PROJECTED:
        return ray
    across, down = rho.take(moving) ** -0.5, np.sqrt(rho.take(n + rows))
    matrix, projected = problem.A.pick(rows, moving) * across * down[:, None], ray.copy()
    change = np.linalg.lstsq(matrix, Md.take(n + rows) * down, rcond=LEAST_MARGIN)[0]
    projected[moving] -= across * change
    return projected
