"""The order of play: ADMM, a polish when the iterates are near, and more ADMM if that fails."""

from dataclasses import dataclass

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver import shortlist
from cvxdrport.solver.admm.curvature import Curvatures, Scales
from cvxdrport.solver.admm.iteration import Admm, System
from cvxdrport.solver.admm.metric import equilibrate, refit
from cvxdrport.solver.composite import Point, Problem
from cvxdrport.solver.kernel.vectors import clipped
from cvxdrport.solver.polish import conic, portfolio
from cvxdrport.solver.polish.face import Face
from cvxdrport.solver.progress import Budget, Outcome, Progress, Status
from cvxdrport.solver.settings import Settings
from cvxdrport.solver.termination.certificates import exceeds_noise
from cvxdrport.solver.terms.semidefinite import SemidefiniteCones

# For a portfolio: ADMM iterations before and after an update of the penalties, for each polish.
SCHEDULE = ((4, 6), (5, 7), (9, 11), (19, 21), (19, 21), (19, 21))
# A large problem's shortlists get so many iterations, before the whole is taken up again.
SHORTLIST_ITERATIONS = 400
# For any problem: ADMM iterations between measurements.
BATCH = 25
# A residual above this after a polish raises the doubt that anything is feasible.
DOUBTFUL = 1e-3


@dataclass
class Workspace:
    """What a solve leaves for the next. The factors hold only while M and P stay the same.

    `rows` are the last penalties. They serve again if the caller `keeps_penalties`, as it may when
    only a few bounds change.
    """

    point: Point | None = None
    system: System | None = None
    face: Face | None = None
    scales: Scales | None = None
    rows: Floats | None = None
    keeps_penalties: bool = False


def solve(
    problem: Problem, settings: Settings, budget: Budget, workspace: Workspace | None = None
) -> Outcome:
    """Solve `problem`, starting from `workspace` and updating it."""
    workspace = workspace or Workspace()
    progress = Progress(problem, settings.eps, budget)
    if problem.is_portfolio:
        admm = _solve_portfolio(problem, settings, progress, workspace)
    else:
        workspace.system = workspace.system or System(problem, equilibrate(problem))
        admm = Admm(problem, workspace.system, workspace.point)
    if admm is not None:
        _converge(admm, settings, progress)
    outcome = progress.result()
    workspace.point = None if outcome.has_no_solution else outcome.point
    return confirm_feasible(problem, outcome, settings, budget)


def _solve_portfolio(
    problem: Problem, settings: Settings, progress: Progress, workspace: Workspace
) -> Admm | None:
    """A few iterations and a polish, a few times over. Returns the iteration if that fails."""
    budget, last, separable = progress.budget, workspace.point, problem.separable
    face = workspace.face = workspace.face or Face(problem)
    face.problem, large = problem, settings.polish and shortlist.applies(problem)

    def polished_from(start: Point, rows: Floats) -> bool:
        workspace.rows = rows
        if settings.polish:
            portfolio.polish(face, start, rows, progress)
        return progress.settled

    def listed_from(start: Point, rows: Floats) -> bool:
        with budget.capped(budget.iterations + SHORTLIST_ITERATIONS):
            found = shortlist.solve(
                curvatures, start, rows, lambda part: solve(part, settings, budget)
            )
        if found is None:
            return False
        progress.offer(found[0], "polish", found[1], portfolio.SNAP)
        return progress.settled or polished_from(*found)

    kept = workspace.rows if workspace.keeps_penalties else None
    if last is not None and kept is not None and polished_from(last, kept):
        return None
    scales = workspace.scales = workspace.scales or Scales(problem)
    curvatures = Curvatures(problem, scales)
    if last is not None:
        x = clipped(last.z[: problem.n], separable.lower, separable.upper)
        metric, point = curvatures.start(x, last)
        if (large and listed_from(point, metric.rows)) or polished_from(point, metric.rows):
            return None
    metric, point = curvatures.start(curvatures.guess())
    if (separable.pieces.smooth or curvatures.stays(point)) and polished_from(point, metric.rows):
        return None

    workspace.system = System(problem, metric)
    admm = Admm(problem, workspace.system, None)
    admm.follow_start()
    for batches in SCHEDULE:
        for batch, first in zip(batches, (True, False), strict=True):
            before = point if first else admm.point()
            if budget.left:
                admm.run(batch, budget.tick, accelerate=False)
                if large and listed_from(admm.point(), admm.metric.rows):
                    return None
                admm.follow(curvatures, first)
        point, rows = admm.point(), admm.metric.rows
        if polished_from(point, rows) or progress.certify(before, point, rows):
            return None
    return admm


def _converge(admm: Admm, settings: Settings, progress: Progress) -> None:
    """Accelerated ADMM, with ever rarer attempts at the conic polish."""
    problem, budget = admm.problem, progress.budget
    cost = conic.step_cost(problem)
    cheap = cost < conic.CHEAP_STEP
    rescaling = any(isinstance(cone, SemidefiniteCones) for _, cone in problem.cones)
    restart = cheap and (rescaling or problem.is_portfolio)
    next_polish, next_balance = budget.iterations + 50 * cost, 0
    while True:
        before = admm.point()
        if budget.left:
            admm.run(BATCH, budget.tick, accelerate=True)
        point, rows = problem.project(*admm.point(), admm.metric.rho), admm.metric.rows
        progress.offer(point, "admm", rows, conic.SNAP)
        if not progress.settled and progress.certify(before, point, rows):
            return
        finishing = progress.settled and cheap and problem.has_objective
        if settings.polish and budget.left and (finishing or budget.iterations >= next_polish):
            conic.polish(problem, point, admm.metric, progress)
            next_polish = 3 * budget.iterations + 200 * cost
            if cheap and not progress.settled:
                _second_opinion(settings, progress, rows)
            if restart and not progress.settled:
                # The adapted scales may be at fault, and a small problem can afford a fresh start.
                admm = Admm(problem, System(problem, equilibrate(problem)), None)
                restart = rescaling = False
        if progress.settled or not budget.left:
            return
        if budget.iterations >= next_balance:
            admm.balance()
            if rescaling:
                admm.follow_matrices()
            next_balance = int(1.3 * budget.iterations)


def _second_opinion(settings: Settings, progress: Progress, rows: Floats) -> None:
    """After a failed polish: polish in refitted scales, or ask once if anything is feasible."""
    problem, budget = progress.problem, progress.budget
    if progress.outcome and progress.residual < DOUBTFUL:
        best = progress.outcome.point
        conic.polish(problem, best, refit(progress.kkt, best, rows), progress)
    elif problem.has_objective and budget.left and not progress.doubted:
        # An objective can drag the iterates about and hide that nothing is feasible.
        progress.doubted = True
        with budget.capped(3 * budget.iterations):
            found = _feasibility(problem, settings, budget)
        proven = found.status == Status.INFEASIBLE
        if proven and exceeds_noise(progress.kkt, found.point.y, progress.result().point):
            progress.outcome = found


def confirm_feasible(
    problem: Problem, outcome: Outcome, settings: Settings, budget: Budget
) -> Outcome:
    """A ray proves unboundedness only if there is a feasible point to start from. Find one."""
    if outcome.status != Status.UNBOUNDED:
        return outcome
    found = _feasibility(problem, settings, budget)
    if found.status == Status.OPTIMAL:
        return outcome
    return found if found.status == Status.INFEASIBLE else Outcome(Status.LIMIT, outcome.point)


def _feasibility(problem: Problem, settings: Settings, budget: Budget) -> Outcome:
    """The outcome for the constraints alone, with a point in the rows of the whole problem."""
    constraints, kept = problem.constraints_only()
    found, whole = solve(constraints, settings, budget), np.zeros((2, kept.size))
    whole[:, kept] = found.point
    return Outcome(found.status, Point(*whole))
