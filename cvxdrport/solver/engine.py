"""The order of play: ADMM, a polish when the iterates are near, and more ADMM if that fails."""

from dataclasses import dataclass

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver import newton
from cvxdrport.solver.active_set import ActiveSet
from cvxdrport.solver.admm import Admm, System
from cvxdrport.solver.cones import SemidefiniteCones
from cvxdrport.solver.face import Face
from cvxdrport.solver.problem import Point, Problem
from cvxdrport.solver.progress import Budget, Outcome, Progress, Status
from cvxdrport.solver.scaling import equilibrate
from cvxdrport.solver.settings import Settings

# ADMM iterations between updates of the penalty, grouped by attempts at the active-set polish.
PORTFOLIO_SCHEDULE = ((3, 5), (5, 7), (9, 11), (19, 21))
BATCH = 25


@dataclass
class Workspace:
    """What a solve leaves for the next. The factors hold only while M and P stay the same."""

    point: Point | None = None
    system: System | None = None
    face: Face | None = None


def solve(
    problem: Problem, settings: Settings, budget: Budget, workspace: Workspace | None = None
) -> Outcome:
    """Solve `problem`, starting from `workspace` and updating it."""
    workspace = workspace or Workspace()
    progress = Progress(problem, settings.eps, budget)
    _iterate(problem, settings, progress, workspace)
    outcome = progress.outcome
    assert outcome is not None
    workspace.point = outcome.point if outcome.certificate is None else None
    return confirm_feasible(problem, outcome, settings, budget)


def confirm_feasible(
    problem: Problem, outcome: Outcome, settings: Settings, budget: Budget
) -> Outcome:
    """A ray proves unboundedness only if there is a feasible point to start from. Find one."""
    if outcome.status != Status.UNBOUNDED:
        return outcome
    found = solve(problem.constraints_only(), settings, budget)
    if found.status == Status.OPTIMAL:
        return outcome
    if found.certificate is None:
        return Outcome(Status.LIMIT, outcome.point)
    return _infeasible(outcome.point, found.certificate)


def _infeasible(point: Point, certificate: Floats) -> Outcome:
    """The outcome for a certificate of the constraints alone, which has no utility's rows."""
    padded = np.pad(certificate, (0, point.y.size - certificate.size))
    return Outcome(Status.INFEASIBLE, point, certificate=padded)


def _iterate(
    problem: Problem, settings: Settings, progress: Progress, workspace: Workspace
) -> None:
    budget, start = progress.budget, workspace.point
    metric = equilibrate(problem) if workspace.system is None else workspace.system.metric
    active_set = None
    if settings.polish and problem.is_portfolio:
        active_set = ActiveSet(problem, workspace.face)
        if start is not None or problem.intervals.is_affine():
            active_set.resume(start, metric, progress)
            workspace.face = active_set.face
            if progress.settled:
                return

    # Where the old active set was of no use, a cold start is the faster.
    if start is not None and (active_set is not None or start.z.size != problem.offset.size):
        start = None
    admm = Admm(problem, workspace.system or System(problem, metric), start)
    workspace.system = admm.system
    if problem.is_portfolio:
        for batches in PORTFOLIO_SCHEDULE:
            for batch in batches:
                before = admm.point()
                if budget.left:
                    admm.run(batch, budget.tick, accelerate=False)
                    admm.follow_utility()
                    if batch != batches[-1]:
                        admm.follow_assets()
            if active_set is not None:
                active_set.run(admm.point(), admm.metric, progress)
                workspace.face = active_set.face
            if progress.settled or progress.certify(before, admm.point(), admm.metric.rows):
                return

    _converge(admm, settings, progress)


def _converge(admm: Admm, settings: Settings, progress: Progress) -> None:
    """Accelerated ADMM, with ever rarer attempts at the Newton polish."""
    problem, budget = admm.problem, progress.budget
    cost = newton.step_cost(problem)
    cheap = cost < newton.CHEAP_STEP
    doubtful = cheap and problem.has_objective
    rescaling = any(isinstance(cone, SemidefiniteCones) for cone in problem.cones)
    next_polish, next_balance = budget.iterations + 50 * cost, 0
    while True:
        before = admm.point()
        if budget.left:
            admm.run(BATCH, budget.tick, accelerate=True)
        point = admm.point()
        progress.offer_snapped(point, 1e-11, "admm")
        if not progress.settled and progress.certify(before, point, admm.metric.rows):
            return
        due = budget.iterations >= next_polish or (progress.settled and cheap)
        if settings.polish and due and budget.left:
            newton.polish(problem, point, admm.metric, progress)
            next_polish = 3 * budget.iterations + 200 * cost
            if doubtful and progress.residual > 1e-3 and budget.left:
                # An objective can drag the iterates about and hide that nothing is feasible.
                doubtful = False
                with budget.capped(3 * budget.iterations):
                    proof = solve(problem.constraints_only(), settings, budget).certificate
                if proof is not None:
                    progress.outcome = _infeasible(point, proof)
            if rescaling and cheap and not progress.settled:
                # The adapted scales may be at fault, and a small problem can afford a fresh start.
                admm, rescaling = Admm(problem, System(problem, equilibrate(problem)), None), False
        if progress.settled or not budget.left:
            return
        if budget.iterations >= next_balance:
            admm.balance()
            if rescaling:
                admm.follow_matrices()
            next_balance = int(1.3 * budget.iterations)
