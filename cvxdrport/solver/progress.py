"""The iterations and time that a solve may spend, and the best point that it has found."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.kernel import KERNEL
from cvxdrport.solver.kernel.fused import clear_small
from cvxdrport.solver.kernel.vectors import (
    abs_dot,
    clipped,
    copied,
    head,
    interruptible,
    largest,
    reciprocal,
    roots,
    times,
    worst_ratio,
)
from cvxdrport.solver.log import Log
from cvxdrport.solver.outcome import Outcome, Stage, Status
from cvxdrport.solver.settings import Settings
from cvxdrport.solver.termination import certificates
from cvxdrport.solver.termination.backward_error import Residuals
from cvxdrport.solver.termination.residuals import ReducedKkt

# A polish aims this far below the tolerance, which costs it a step at most.
AIM = 1e-2
# At a limit, points whose primal residual is below this are compared by their objective. Their
# violations are charged at this many times the multipliers, which may still be too small.
NEARLY_FEASIBLE, VIOLATION_CHARGE = 1e-4, 10.0


class Budget:
    """The iterations and time that one call by the user may still spend."""

    def __init__(self, settings: Settings, verbose: bool = False) -> None:
        self.started = self._lapped = time.perf_counter()
        self.iterations = 0
        self.log = Log(self.started) if verbose else None
        self.times: dict[str, float] = {}
        self._most, self._deadline = settings.max_iters, self.started + settings.time_limit

    @property
    def left(self) -> bool:
        in_time = self._deadline == math.inf or time.perf_counter() < self._deadline
        return in_time and self.iterations < self._most

    @contextmanager
    def capped(self, iterations: int | None) -> Iterator[None]:
        """Allow no more than `iterations` in all, for a while."""
        most = self._most
        self._most = most if iterations is None else min(most, iterations)
        try:
            yield
        finally:
            self._most = most

    def lap(self, phase: str) -> None:
        """Charge the time since the last lap to `phase`."""
        before, self._lapped = self._lapped, time.perf_counter()
        self.times[phase] = self.times.get(phase, 0.0) + (self._lapped - before)

    def report(self, outcome: Outcome, method: str) -> dict[str, Any]:
        """End the log, and return what users see as `extra_stats`."""
        if self.log is not None:
            self.log.footer(outcome, self.iterations, self.times)
        stats = {
            "method": method,
            "stage": str(outcome.stage),
            "kernel": KERNEL,
            "polished": outcome.polished,
            "kkt_residual": outcome.residual,
            "times": self.times,
        }
        return stats if outcome.history is None else {**stats, "history": outcome.history}

    def tick(self) -> bool:
        """Count an iteration, and say whether another may follow."""
        interruptible()
        self.iterations += 1
        return self.left


class Progress:
    """Measures each point that the current `stage` offers.

    `outcome` has the point with the least KKT residual so far, or a certificate. A polish
    stops at a residual of `aim`, which is below the tolerance if it `refines`.
    """

    def __init__(self, problem: Problem, eps: float, budget: Budget, refines: bool = True) -> None:
        self.problem, self.eps, self.budget = problem, eps, budget
        self.aim = AIM * eps if refines else eps
        self.kkt, self.stage = ReducedKkt(problem), Stage.ADMM
        self.outcome: Outcome | None = None
        self._incumbent: tuple[tuple[float, float], Outcome] | None = None

    def result(self) -> Outcome:
        """The outcome. Far from optimal, the residual says little, and the objective decides."""
        assert self.outcome is not None
        if self.outcome.status == Status.LIMIT and self._incumbent is not None:
            return self._incumbent[1]
        return self.outcome

    @property
    def residual(self) -> float:
        return math.inf if self.outcome is None else self.outcome.residual

    @property
    def has_no_solution(self) -> bool:
        return self.outcome is not None and self.outcome.has_no_solution

    @property
    def settled(self) -> bool:
        """Whether the problem is solved, or proven to have no solution."""
        return self.residual <= self.eps or self.has_no_solution

    @property
    def polished(self) -> bool:
        """Whether a polish has nothing left to do."""
        return self.residual <= self.aim

    def offer(self, point: Point, rho: Floats, snap: float) -> Residuals:
        """Measure `point`, first with what is almost on a bound, a kink or 0 put exactly there.

        `snap` is that distance, relative to the point's largest entry in the norm of `rho`.
        """
        if not self.problem.has_objective:
            point = Point(point.z, 0 * point.y)
        snapped = self._snapped(point, roots(rho), snap)
        if snapped is None:
            return self._measure(point)
        residuals = self._measure(snapped)
        return residuals if self.polished else min(residuals, self._measure(point), key=max)

    def _snapped(self, point: Point, scale: Floats, snap: float) -> Point | None:
        """The point that `offer` measures first, or None if nothing moves."""
        n, pieces = self.problem.n, self.problem.separable.pieces
        z, y = copied(point.z), copied(point.y)
        # The multipliers count too, since x may be tending to 0 as a whole.
        snap *= max(largest(times(head(z, n), head(scale, n))), worst_ratio(y, scale))
        moved = pieces.snap(z[:n], reciprocal(head(scale, n), snap))
        # Any multiplier suits an equality, and one that should be 0 would otherwise stay noise.
        cleared = clear_small(y, pieces.fixed, n, scale, snap)
        return Point(z, y) if moved or cleared else None

    def certify(self, before: Point, after: Point, rho: Floats) -> bool:
        """Whether the move from `before` to `after` proves that there is no solution."""
        n = self.problem.n
        proof = certificates.infeasibility(self.kkt, after.y - before.y, after, rho)
        if proof is not None:
            self.outcome = Outcome(Status.INFEASIBLE, proof, self.stage)
            return True
        ray = certificates.unboundedness(self.kkt, after.z[:n] - before.z[:n], after, rho)
        if ray is not None:
            self.outcome = Outcome(Status.UNBOUNDED, after, self.stage, ray=ray)
        return ray is not None

    def _measure(self, point: Point) -> Residuals:
        residuals = self.kkt.residuals(point, self.eps)
        if (log := self.budget.log) is not None:
            log.row(self.budget.iterations, self.stage, residuals, self.problem.objective(point.z))
        worst = residuals.worst
        outcome = Outcome(Status.of(worst, self.eps), point, self.stage, worst)
        if self.outcome is None or worst < self.outcome.residual:
            self.outcome = outcome
        if self.outcome.status == Status.LIMIT and worst < math.inf:
            rank = max(residuals.primal, NEARLY_FEASIBLE), self._merit(point)
            if self._incumbent is None or rank < self._incumbent[0]:
                self._incumbent = rank, outcome
        return residuals

    def _merit(self, point: Point) -> float:
        """The objective at x, plus what x may have gained by violating constraints."""
        problem, separable = self.problem, self.problem.separable
        Mx = problem.affine(point.z[: problem.n])
        own, violation = Mx[: separable.size], Mx - point.z
        on_sums = violation[separable.totals]
        violation[: separable.size] = own - clipped(own, separable.lower, separable.upper)
        violation[separable.totals] = on_sums
        return problem.objective(Mx) + VIOLATION_CHARGE * abs_dot(point.y, violation)
