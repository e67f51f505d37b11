"""The stages of a solve, in their order. docs/algorithm.md describes each.

A stage only offers points to `Progress`, which measures them. The solve ends after the first stage
that leaves the problem solved, or proven to have no solution.
"""

import math
from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver import working_set
from cvxdrport.solver.admm.curvature import CurvaturePenalties, VariableScales
from cvxdrport.solver.admm.iteration import Admm, AdmmSystem
from cvxdrport.solver.admm.penalties import equilibrate, refit, separate_units
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.interior import method as interior
from cvxdrport.solver.linalg.scaling import Units
from cvxdrport.solver.outcome import Outcome, Stage, Status
from cvxdrport.solver.polish import active_set
from cvxdrport.solver.polish.chains import chained_rows
from cvxdrport.solver.polish.newton_system import NewtonSystem
from cvxdrport.solver.progress import Budget, Progress
from cvxdrport.solver.settings import Settings
from cvxdrport.solver.termination.sizes import has_drifted
from cvxdrport.solver.terms.semidefinite import SemidefiniteCones

# For a portfolio, each pair is the ADMM iterations before and after an update of the penalties,
# and an active-set polish follows. Later rounds are longer, for models that are harder.
ROUNDS = ((4, 6), (5, 7), (9, 11), (19, 21))
# For any problem, the ADMM iterations between two measurements, which cost about two each.
BATCH = 25
# The penalties are balanced each time the number of iterations has grown by this factor. Changing
# them more often would keep ADMM from converging.
BALANCE_GROWTH = 1.3
# The rounds end once they have taken as long as the interior-point method would. That is so many
# iterations, and one more for each so many variables, since its steps grow the faster with size.
# Without the second number, an index fund of 500 assets whose limits give way takes twice as long.
HANDOVER, VARIABLES_PER_ITERATION = 40, 8
# ADMM's iterations before the interior-point method, which show the sizes of x and y. With PSD
# cones it first gets the time of so many Newton steps, in which it may finish by itself.
FIRST_ITERATIONS, WAIT = 10, 5
# The interior-point method is tried in so many sets of units.
ATTEMPTS = 4
# ADMM starts again at most so often with units for huge variables. The first may be off, since the
# errors of the other variables are then huge too.
MOST_SEPARATIONS = 3

OUT_OF_RANGE = (
    "The solver's arithmetic broke down. That happens if some of the data is so small or so large, "
    "such as 1e-300, that its square is beyond the range of floating point. Rescale that data, or "
    "set it to 0."
)


@dataclass
class WarmStart:
    """What a solve leaves for the next. The two systems hold only while M and P stay the same.

    `rho` has the last penalties. They serve again if the caller `keeps_penalties`, as it may when
    only a few bounds change. Unless it `refines`, a polish stops as soon as it meets the tolerance.
    """

    point: Point | None = None
    admm_system: AdmmSystem | None = None
    newton_system: NewtonSystem | None = None
    scales: VariableScales | None = None
    rho: Floats | None = None
    keeps_penalties: bool = False
    refines: bool = True


def solve(
    problem: Problem, settings: Settings, budget: Budget, warm: WarmStart | None = None
) -> Outcome:
    """Solve `problem`, starting from `warm` and updating it.

    Raises
    ------
    ValueError
        If the data's size is beyond what floating point can work with.
    """
    try:
        return _run_stages(problem, settings, budget, warm or WarmStart())
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise ValueError(OUT_OF_RANGE) from error


def _run_stages(problem: Problem, settings: Settings, budget: Budget, warm: WarmStart) -> Outcome:
    progress = Progress(problem, settings.eps, budget, warm.refines)
    if problem.is_portfolio:
        portfolio = _PortfolioStages(progress, settings, warm)
        portfolio.warm_start()
        if not progress.settled:
            portfolio.first_guess()
        if not progress.settled:
            portfolio.admm_and_polish()
        admm = portfolio.admm
    else:
        warm.admm_system = warm.admm_system or AdmmSystem(problem, equilibrate(problem))
        admm = Admm(problem, warm.admm_system, warm.point)
    if not progress.settled:
        assert admm is not None
        if budget.log is not None:
            budget.log.slow_path(_why_general(problem, settings))
        _GeneralStages(progress, settings, admm).run()
    outcome = progress.result()
    warm.point = outcome.point
    if outcome.has_no_solution or has_drifted(progress.kkt, outcome.point.z[: problem.n]):
        warm.point = warm.newton_system = None
    return confirm_feasible(problem, outcome, settings, budget)


def _why_general(problem: Problem, settings: Settings) -> str:
    """What has kept the active-set method from solving the problem."""
    if not settings.polish:
        return "polish=False leaves the whole solve to ADMM."
    if problem.cones:
        count = sum(cone.lengths.size for _, cone in problem.cones)
        is_sdp = any(isinstance(cone, SemidefiniteCones) for _, cone in problem.cones)
        kind = "an SDP with" if is_sdp else "second-order cones that are not norms or powers:"
        return f"presolve left {kind} {count} cone{'s' * (count > 1)}."
    if not problem.has_objective:
        return "the problem has no objective."
    if not problem.is_portfolio:
        return f"no risk or square curves most of its {problem.n} variables, as in an LP."
    return "the active-set method did not converge, or there is no solution."


class _PortfolioStages:
    """Three starting points for the active-set polish, from the cheapest to the most reliable."""

    def __init__(self, progress: Progress, settings: Settings, warm: WarmStart) -> None:
        self.progress, self.settings, self.warm = progress, settings, warm
        self.problem = problem = progress.problem
        self.system = warm.newton_system = warm.newton_system or NewtonSystem(problem)
        self.system.problem = problem
        self.admm: Admm | None = None
        self._rule: CurvaturePenalties | None = None

    @property
    def rule(self) -> CurvaturePenalties:
        """The rule for the penalties. Most nodes of a search need none, so it is made late."""
        if self._rule is None:
            self.warm.scales = self.warm.scales or VariableScales(self.problem)
            self._rule = CurvaturePenalties(self.problem, self.warm.scales)
        return self._rule

    def warm_start(self) -> None:
        """Start from the last solution."""
        problem, last = self.problem, self.warm.point
        if last is None:
            return
        if self.warm.keeps_penalties and self.warm.rho is not None:
            self._polish(last, self.warm.rho, Stage.WARM_START)
        if self.progress.settled:
            return
        n, separable = problem.n, problem.separable
        x = np.minimum(np.maximum(last.z[:n], separable.lower[:n]), separable.upper[:n])
        penalties, point = self.rule.start(x, last)
        self._on_working_set(point, penalties.rho)
        self._polish(point, penalties.rho, Stage.WARM_START)

    def first_guess(self) -> None:
        """Start from the holdings, if there is no active set to find or if nothing will trade."""
        self.penalties, self.guess = self.rule.start(self.rule.guess())
        if self.problem.separable.pieces.smooth or self.rule.costs_outweigh(self.guess):
            self._polish(self.guess, self.penalties.rho, Stage.FIRST_GUESS)

    def admm_and_polish(self) -> None:
        """Start from a few ADMM iterations, and from more of them each time that fails."""
        progress, budget = self.progress, self.progress.budget
        self.warm.admm_system = AdmmSystem(self.problem, self.penalties)
        self.admm = admm = Admm(self.problem, self.warm.admm_system, None)
        admm.match_first_curvature()
        due = budget.iterations + HANDOVER + self.problem.n // VARIABLES_PER_ITERATION
        for first, second in self._rounds():
            self._iterate(admm, first, refactorise=True)
            before = admm.point()
            self._iterate(admm, second, refactorise=False)
            point, rho = admm.point(), admm.penalties.rho
            self._polish(point, rho, Stage.ACTIVE_SET)
            if progress.settled or progress.certify(before, point, rho) or not budget.left:
                return
            if self.settings.polish and budget.iterations > due:
                return

    def _rounds(self) -> tuple[tuple[int, int], ...]:
        """In a plan with factors a Newton step costs about 15 ADMM iterations, so rounds are long.

        A dense covariance or a constraint on a sum makes ADMM's iterations costly too.
        """
        problem = self.problem
        if problem.separable.totals.size or any(b.gram is not None for b in problem.rows.blocks):
            return ROUNDS
        return ROUNDS if chained_rows(problem) is None else ROUNDS[-1:] * len(ROUNDS)

    def _iterate(self, admm: Admm, iterations: int, refactorise: bool) -> None:
        budget = self.progress.budget
        if budget.left and not self.progress.settled:
            admm.run(iterations, budget, accelerate=False)
            if self.problem.n >= working_set.LEAST_VARIABLES:
                self._on_working_set(admm.point(), admm.penalties.rho)
            admm.match_curvature(self.rule, refactorise)

    def _polish(self, start: Point, rho: Floats, stage: Stage) -> None:
        if not self.progress.settled:
            self.warm.rho, self.progress.stage = rho, stage
            if self.settings.polish:
                active_set.polish(self.system, start, rho, self.progress)

    def _on_working_set(self, start: Point, rho: Floats) -> None:
        """For a large problem, solve on the few variables that may move."""
        progress, budget = self.progress, self.progress.budget
        if not (self.settings.polish and working_set.applies(self.problem)):
            return
        with budget.capped(budget.iterations + working_set.MOST_ITERATIONS):
            found = working_set.solve(
                self.rule, start, rho, lambda part: solve(part, self.settings, budget)
            )
        if found is not None:
            (point, rho), progress.stage = found, Stage.WORKING_SET
            progress.offer(point, rho, active_set.SNAP)
            self._polish(point, rho, Stage.WORKING_SET)


class _GeneralStages:
    """Accelerated ADMM, which the interior-point method interrupts if its steps are affordable."""

    def __init__(self, progress: Progress, settings: Settings, admm: Admm) -> None:
        self.progress, self.admm, self.problem = progress, admm, progress.problem
        self.step_cost = interior.step_cost(self.problem) if settings.polish else math.inf
        self.separations = 0

    def run(self) -> None:
        progress, budget = self.progress, self.progress.budget
        due, next_balance = budget.iterations + WAIT * self.step_cost, 0
        # A portfolio's penalties follow the curvature, which some variables may lack.
        if self.problem.is_portfolio or has_drifted(progress.kkt, self.admm.x):
            self._restart()
        while True:
            if budget.iterations + BATCH > due:
                self._interior_point()
                due = math.inf
                if progress.settled:
                    return
            point = self._iterate()
            if progress.settled or not budget.left:
                return
            if not self.separations and has_drifted(progress.kkt, point.z[: self.problem.n]):
                self._separate(point)
            elif budget.iterations >= next_balance:
                self.admm.balance()
                next_balance = int(BALANCE_GROWTH * budget.iterations)

    def _iterate(self) -> Point:
        """Run a batch, measure its point and look for a certificate."""
        admm, progress = self.admm, self.progress
        before, progress.stage = admm.point(), Stage.ADMM
        if progress.budget.left:
            admm.run(BATCH, progress.budget, accelerate=True)
        point, rho = self.problem.project(*admm.point(), admm.penalties.boosted), admm.penalties.rho
        progress.offer(point, rho, interior.SNAP)
        if not progress.settled:
            progress.certify(before, point, rho)
        return point

    def _interior_point(self) -> None:
        """Each failure shows more about the sizes of the solution, and so gives better units."""
        progress, (start, rho) = self.progress, self._start()
        for _ in range(ATTEMPTS):
            last = interior.solve(start, rho, progress)
            if progress.settled or not progress.budget.left:
                return
            if self._separate(last):
                start, rho = self._start()
            else:
                start, rho = last, refit(progress.kkt, last, rho)

    def _start(self) -> tuple[Point, Floats]:
        if self.progress.budget.left:
            self.admm.run(FIRST_ITERATIONS, self.progress.budget, accelerate=False)
        return self.admm.point(), self.admm.penalties.rho

    def _separate(self, point: Point) -> bool:
        """If some variables have proved to be huge, start again with units of their own."""
        if self.separations == MOST_SEPARATIONS:
            return False
        found = separate_units(self.progress.kkt, point.z[: self.problem.n])
        if found is not None:
            self.separations += 1
            self._restart(found)
        return found is not None

    def _restart(self, units: Units | None = None) -> None:
        problem = self.problem
        self.admm = Admm(problem, AdmmSystem(problem, equilibrate(problem, units)), None)


def confirm_feasible(
    problem: Problem, outcome: Outcome, settings: Settings, budget: Budget
) -> Outcome:
    """A ray proves unboundedness only if there is a feasible point to start from. Find one."""
    if outcome.status != Status.UNBOUNDED:
        return outcome
    found = _solve_constraints(problem, settings, budget)
    if found.status == Status.OPTIMAL:
        return outcome
    if found.status == Status.INFEASIBLE:
        return found
    return Outcome(Status.LIMIT, outcome.point, Stage.FEASIBILITY)


def _solve_constraints(problem: Problem, settings: Settings, budget: Budget) -> Outcome:
    """The outcome for the constraints alone, with a point in the rows of the whole problem."""
    constraints, kept = problem.constraints_only()
    found, whole = solve(constraints, settings, budget), np.zeros((2, kept.size))
    whole[:, kept] = found.point
    return Outcome(found.status, Point(*whole), Stage.FEASIBILITY)
