"""The active-set polish: a damped semismooth Newton method on the KKT conditions of a portfolio.

Each step linearises the terms at the current point, solves the linear equations, and applies the
prox to the result. The prox tells which weights and rows have entered or left the active set.
Where nearly all weights are on bounds, one wrong guess would throw an exact step far off. So the
steps are damped in proportion to the error, as in Levenberg and Marquardt's method, and they are
shortened if the error grows. They become exact as the error vanishes.
"""

import math

import numpy as np
from scipy.linalg import LinAlgError

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.kernel import SQUARED
from cvxdrport.solver.kernel.fused import absorb_residual, active_counts
from cvxdrport.solver.kernel.vectors import (
    along,
    copied,
    distance,
    dual_norm,
    filled,
    head,
    norm,
    reciprocal,
    roots,
)
from cvxdrport.solver.polish.chains import Chains
from cvxdrport.solver.polish.newton_system import Linearisation, NewtonSystem
from cvxdrport.solver.polish.step_control import BACKTRACK, MOST_BACKTRACKS, StepControl
from cvxdrport.solver.precision import TINY
from cvxdrport.solver.progress import AIM, Progress

# The polish hands back to ADMM after so many steps. More would rarely succeed.
MOST_STEPS = 60
# A measurement costs about as much as a step. So a point is offered only once its error is well
# below the aim, or once the error is below this and has stopped falling fast.
SMALL_ENOUGH = 1e-9
# Entries this near a bound, a kink or 0, relatively, are there but for rounding.
SNAP = 1e-13
# Kinks and bounds this near each other, relatively, differ only by noise in the data.
SAME_KINK = 1e-8
# An entry that leaves a kink or a bound goes at most this share of the way to the next. If it could
# reach that one, it might jump between the two for ever.
LEAVING_SHARE = 0.5
# The penalty on a constraint on a sum, as a share of ADMM's. It is low so that the prox keeps the
# multiplier that the step has found. The first share is for a constant level, as in a cap on
# turnover, whose multiplier would swing at the second. Other sums converge slowly at the first.
CONSTANT_SUM_SHARE, OTHER_SUM_SHARE = 2e-3, 0.1


def polish(system: NewtonSystem, start: Point, rho: Floats, progress: Progress) -> None:
    """Offer `progress` the points that look optimal, until one is or the steps stall."""
    problem, rho = system.problem, copied(rho)
    if totals := problem.separable.totals.tolist():
        row_squares = problem.rows.linear(filled(problem.n, 1.0), SQUARED)
        for total in totals:
            rho[total] *= OTHER_SUM_SHARE if row_squares[total - problem.n] else CONSTANT_SUM_SHARE
    try:
        with np.errstate(all="ignore"):
            _iterate(system, start, rho, progress)
    except (LinAlgError, ArithmeticError):
        return


def _iterate(system: NewtonSystem, start: Point, rho: Floats, progress: Progress) -> None:
    problem, n, budget = system.problem, system.problem.n, progress.budget
    here = Linearisation(problem, start.z, start.y, rho)
    # Errors and steps are relative to the size of the first point.
    size = norm(here.z, rho) or dual_norm(here.y, rho) or 1.0
    control = StepControl(n, _kkt_error(problem, here, rho) / size)
    gaps = reciprocal(roots(head(rho, problem.separable.size)), SAME_KINK * size)
    active, changes = active_counts(here.hessian, here.hessian, n)[0], 1
    chains = None
    for _ in range(MOST_STEPS):
        if not budget.left:
            _offer(here, rho, progress)
            return
        budget.tick()
        dz, dy = _direction(system, here, rho, control, active, changes)
        step = norm(dz, rho) / size
        # Give up if the step or the error is NaN, or about to overflow.
        if not step + dual_norm(dy, rho) / size + control.error < 1 / TINY:
            return
        new, length, error = _line_search(problem, here, dz, dy, rho, gaps, size, control, chains)
        well_below_aim = error <= AIM * progress.aim
        small_and_slowing = AIM * control.error < error <= SMALL_ENOUGH
        if well_below_aim or small_and_slowing:
            _offer(new, rho, progress)
        # A step that is several times the point's size may be along a ray.
        if step > 3 and not progress.settled:
            progress.certify(here.point, new.point, rho)
        if chains is None and (length < 1 or error > control.error):
            # While steps go well, chains need no care.
            chains = Chains.of(problem, rho)
        control.record(error, length)
        if progress.polished or progress.has_no_solution or control.stalled(progress.settled):
            return
        active, changes = active_counts(new.hessian, here.hessian, n)
        here = new


def _kkt_error(problem: Problem, here: Linearisation, rho: Floats) -> float:
    """The norm of the primal and dual residuals together."""
    x = head(here.z, problem.n)
    primal = distance(problem.affine(x), here.z, rho)
    return math.hypot(primal, dual_norm(problem.dual_residual(x, here.y), head(rho, problem.n)))


def _direction(
    system: NewtonSystem,
    here: Linearisation,
    rho: Floats,
    control: StepControl,
    active: int,
    changes: int,
) -> tuple[Floats, Floats]:
    """The Newton step (Δz, Δy)."""
    problem, n = system.problem, system.problem.n
    dz, dy = system.step(here, rho, control.damping(changes), control.damps_variables(active))
    problem.separable.complete_steps(here.z, dz, dy)
    if active:
        # The multiplier of an active variable is whatever makes its column of d vanish.
        x, y = along(head(here.z, n), 1.0, head(dz, n)), along(here.y, 1.0, dy)
        absorb_residual(dy, problem.dual_residual(x, y), here.hessian)
    return dz, dy


def _line_search(
    problem: Problem,
    here: Linearisation,
    dz: Floats,
    dy: Floats,
    rho: Floats,
    gaps: Floats,
    size: float,
    control: StepControl,
    chains: Chains | None,
) -> tuple[Linearisation, float, float]:
    """The next point, the share of the step that leads there, and the error there.

    The linear equations hold after a full step, so the error is how far the prox then moves z.
    """
    # An entry stops at the next kink, since Newton's method could otherwise cycle.
    box = problem.separable.pieces.around(here.z, here.hessian, gaps, LEAVING_SHARE)
    for trial in range(MOST_BACKTRACKS):
        length = BACKTRACK**trial
        z, y = along(here.z, length, dz), along(here.y, length, dy)
        if chains is None:
            new = Linearisation(problem, z, y, rho, box)
            error = math.hypot(distance(new.z, z, rho) / size, (1 - length) * control.error)
        else:
            chains.settle(z, y, box)
            new = Linearisation(problem, z, y, rho, box)
            error = _kkt_error(problem, new, rho) / size
        if control.accepts(error):
            break
    return new, length, error


def _offer(at: Linearisation, rho: Floats, progress: Progress) -> None:
    problem = progress.problem
    Mx = problem.affine(head(at.z, problem.n))
    z = problem.separable.pieces.with_slack_rows_exact(at.z, at.y, Mx)
    progress.offer(Point(z, at.y), rho, SNAP)
