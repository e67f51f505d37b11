"""Proofs of infeasibility and unboundedness, made from the drift of the iterates.

A proof's error is measured as a solution's is, by `backward_error`.
"""

import math

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.composite import Point, Problem
from cvxdrport.solver.kernel.vectors import largest, norm
from cvxdrport.solver.termination.backward_error import (
    DELTA,
    TINY,
    certificate_error,
    ray_row_sizes,
    solution_scale,
)
from cvxdrport.solver.termination.residuals import ReducedKkt

# A proof is exact for data that differs from the problem's by this much, relatively.
TOLERANCE = 1e-9
# P must be flatter than this along a ray, since covariances are often ill-conditioned.
FLATNESS = 1e-12
# Its margin must exceed this share of the terms that it is summed from, and REACH times its defect.
MARGIN, REACH = 1e-10, 1e4
# A drift that is this far off in the equilibrated norm is not worth a closer look.
HOPELESS = 1e-3
# Entries below one of these shares of a drift's largest are taken for noise.
NOISE = (1e-7, 1e-11)
# Multipliers this much larger than the point they act on show their direction alone.
OVERWHELMING = 1e13
# A ray is mended on no more rows than this.
MOST_MENDED = 100


def is_proof(defect: float, margin: float, terms: float) -> bool:
    return defect <= TOLERANCE and margin > max(MARGIN, REACH * defect) * terms


def infeasibility(kkt: ReducedKkt, drift: Floats, point: Point, rows: Floats) -> Point | None:
    """Multipliers y with M'y = 0 that no feasible point can satisfy, if `drift` is near some.

    They come with the point z of the terms' domain at which y'z is largest.
    """
    problem = kkt.problem
    n, size, roots = problem.n, problem.separable.size, np.sqrt(rows)
    drift = drift.copy()
    for span, term in problem.moments:
        drift[span] *= term.weight is None
    top = largest(drift / roots)
    if not 0 < top < math.inf or largest(problem.rows.adjoint(drift) / roots[:n]) > HOPELESS * top:
        return None
    domain = problem.separable.without_cost()
    strength = OVERWHELMING * (largest(point.z * roots) + largest(problem.offset * roots)) / top
    # With next to no penalty on its own row, a limit keeps the price that it is given.
    rows = rows.copy()
    rows[problem.separable.totals] = 0.0
    limits = [(span, term) for span, term in problem.moments if term.weight is None]
    for span, _ in limits:
        rows[span.start] /= OVERWHELMING**3
    for noise in NOISE:
        y, z = strength * drift * (np.abs(drift) > noise * top * roots), point.z.copy()
        for span, cone in problem.cones:
            z[span], y[span] = 0.0, cone.project(0 * z[span], y[span], rows[span])[1]
        # Each is projected twice: first into its range, and then to find the z that goes with it.
        for span, term in limits * 2:
            z[span], y[span] = term.project(point.z[span], y[span], rows[span])
            y[span] *= np.abs(y[span]) > NOISE[-1] * strength * top * roots[span]
        for cancel in (False, True, False):
            # The multipliers on x's own bounds are chosen to cancel all that they can.
            y[:n] -= cancel * problem.rows.adjoint(y)
            z[:size], y[:size] = domain.project(point.z[:size], y[:size], rows[:size])
        defect = certificate_error(kkt, problem.rows.adjoint(y), kkt.column_terms(y))
        margin = y.dot(problem.offset - z)
        terms = np.abs(y).dot(np.abs(problem.offset) + np.abs(z))
        if is_proof(defect, margin, terms) and exceeds_noise(kkt, y / margin, point):
            return Point(z, y / margin)
    return None


def exceeds_noise(kkt: ReducedKkt, y: Floats, point: Point) -> bool:
    """Whether the conflict that y proves with a margin of 1 is more than rounding in the data."""
    s = solution_scale(kkt, point.z[: kkt.problem.n], point.y, kkt.offsets)
    return bool(TOLERANCE * DELTA * np.abs(y).dot(kkt.row_terms(s)) < 1)


def unboundedness(kkt: ReducedKkt, drift: Floats, point: Point, rows: Floats) -> Floats | None:
    """A feasible direction in which the objective falls for ever, if `drift` is near one."""
    problem = kkt.problem
    n, roots = problem.n, np.sqrt(rows[: problem.n])
    padded = np.zeros(problem.separable.size)
    padded[:n] = drift
    drift = drift * (problem.separable.recession(padded, rows).defect[:n] == 0)
    if not 0 < (top := largest(drift * roots)) < math.inf:
        return None
    for noise, mended in ((NOISE[0], False), (NOISE[0], True), (NOISE[1], False)):
        ray = drift * (np.abs(drift) * roots > noise * top)
        ray = _onto_rows(problem, ray, rows) if mended else ray
        image = problem.rows.apply(ray)
        far = [term.recession(image[span], rows[span]) for span, term in problem.terms]
        defect = np.concatenate([each.defect for each in far])
        descent = -problem.q.dot(ray) - sum(each.slope for each in far)
        if not descent > 0 or norm(defect, rows) > HOPELESS * norm(image, rows):
            return None
        terms = ray_row_sizes(kkt, ray)
        errors = defect / terms
        for span, cone in problem.cones:
            errors[span] = cone.shortfall(
                image[span], terms[span], cone.spread(terms[span]), TOLERANCE
            )
        worst = largest(errors)
        if problem.P is not None:
            gross = np.sqrt(problem.curvatures)
            bend = problem.bend(ray) / (gross * gross.dot(np.abs(ray)) + TINY)
            worst = max(worst, largest(bend) * TOLERANCE / FLATNESS)
        # A row's defect may also buy descent, at the price of its multiplier.
        margin = descent - REACH * np.abs(point.y).dot(defect)
        if is_proof(worst, margin, kkt.costs.dot(np.abs(ray)) + sum(each.gross for each in far)):
            return ray / descent
    return None


def _onto_rows(problem: Problem, ray: Floats, rows: Floats) -> Floats:
    """The nearest direction on the same variables that is 0 in each linear row that it strains."""
    n, separable = problem.n, problem.separable
    image, moving = problem.rows.apply(ray)[: separable.size], ray.nonzero()[0]
    strained = (separable.recession(image, rows).defect[n:] > 0) | (
        separable.lower == separable.upper
    )[n:]
    if not 0 < (chosen := strained.nonzero()[0]).size <= MOST_MENDED:
        return ray
    across, down = rows.take(moving) ** -0.5, np.sqrt(rows.take(n + chosen))
    matrix, mended = problem.A.pick(chosen, moving) * across * down[:, None], ray.copy()
    mended[moving] -= (
        across * np.linalg.lstsq(matrix, image.take(n + chosen) * down, rcond=1e-10)[0]
    )
    return mended
