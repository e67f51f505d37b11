"""Proofs of infeasibility and unboundedness, made from the drift of the iterates."""

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.admm import norm
from cvxdrport.solver.problem import Point, Problem

# A certificate's defect, relative to its size, in the equilibrated norm.
TOLERANCE = 1e-8
# It must rule out solutions up to this many times the size of the current point.
REACH, LEAST_REACH = 1e5, 1e2
# Its margin must exceed this share of the terms that it is summed from.
MARGIN = 1e-10


def infeasibility(problem: Problem, drift: Floats, point: Point, rows: Floats) -> Floats | None:
    """Multipliers y with M'y = 0 that no feasible point can satisfy, if `drift` is near some."""
    n, intervals = problem.n, problem.intervals
    y = np.concatenate([term.support(drift[span])[0] for span, term in problem.terms])
    # The multipliers on x's own bounds are chosen to cancel all that they can.
    pull = problem.A.adjoint(y[problem.constraint_rows])
    y[:n] = -pull
    y[: intervals.size], bound = intervals.support(y[: intervals.size])
    margin = y @ problem.offset - bound
    if not margin > 0:
        return None
    head = y[: intervals.size]
    ends = np.where(head > 0, intervals.upper, intervals.lower)[head != 0]
    terms = np.abs(y) @ np.abs(problem.offset) + np.abs(head[head != 0]) @ np.abs(ends)
    defect = norm(pull + y[:n], 1 / rows[:n])
    # On an infeasible problem x may run off, so the reach is tied to the data's size as well.
    size, length = norm(y, 1 / rows), norm(point.z[:n], rows[:n])
    reach = max(REACH * min(length, terms / size), LEAST_REACH * length)
    proven = margin > MARGIN * terms and defect <= TOLERANCE * size and defect * reach <= margin
    return y / margin if proven else None


def unboundedness(problem: Problem, drift: Floats, point: Point, rows: Floats) -> Floats | None:
    """A feasible direction in which the objective falls for ever, if `drift` is near one."""
    n, intervals = problem.n, problem.intervals
    padded = np.zeros(intervals.size)
    padded[:n] = drift
    ray = intervals.recession(padded)[0][:n]
    image = problem.rows.apply(ray)
    directions, slopes = zip(*(t.recession(image[s]) for s, t in problem.terms), strict=True)
    descent = -(problem.q @ ray + sum(slopes))
    if not descent > MARGIN * (np.abs(problem.q) @ np.abs(ray) + sum(map(abs, slopes))):
        return None
    if problem.P is not None:
        diagonal = np.abs(problem.P.matrix.diagonal())
        bend = problem.P.apply(ray)
        curved = np.divide(1, diagonal, out=np.zeros(n), where=diagonal > 0)
        reach = np.max(diagonal / rows[:n]) ** 0.5 * norm(ray, rows[:n])
        if norm(bend, curved) > 1e-4 * TOLERANCE * reach:
            return None
        if REACH * abs(bend @ point.z[:n]) > descent and bend @ ray > 1e-15 * diagonal @ ray**2:
            return None
    defect = norm(image - np.concatenate(directions), rows)
    proven = (
        defect <= TOLERANCE * norm(ray, rows[:n])
        and defect * REACH * norm(point.y, 1 / rows) <= descent
    )
    return ray / descent if proven else None
