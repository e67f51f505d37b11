"""Limits, the best point so far, and the outcome of a solve."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.composite import Point, Problem
from cvxdrport.solver.kernel import KERNEL
from cvxdrport.solver.kernel.vectors import (
    clipped,
    copied,
    count,
    gross,
    head,
    interruptible,
    largest,
    reciprocal,
    roots,
    taken,
    times,
    worst_ratio,
)
from cvxdrport.solver.linalg.entries import patched
from cvxdrport.solver.log import Log
from cvxdrport.solver.settings import Settings
from cvxdrport.solver.termination import certificates
from cvxdrport.solver.termination.backward_error import Residuals
from cvxdrport.solver.termination.residuals import ReducedKkt

# The residual up to which a point is feasible, and within about 1e-4 of the optimum.
NEARLY_OPTIMAL = 1e-6
# A polish aims this far below the tolerance, which costs it a step at most.
AIM = 1e-2
# At a limit, points whose primal residual is below this are compared by their objective. Their
# violations are charged at this many times the multipliers, which may still be too small.
NEARLY_FEASIBLE, VIOLATION_PRICE = 1e-4, 10.0


class Status(StrEnum):
    """How a solve ended. The values are CVXPY's."""

    OPTIMAL = "optimal"
    INACCURATE = "optimal_inaccurate"
    LIMIT = "user_limit"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    UNDECIDED = "infeasible_or_unbounded"
    FAILED = "solver_error"

    @classmethod
    def of(cls, residual: float, eps: float) -> "Status":
        """The status of a point with this KKT residual."""
        if residual <= eps:
            return cls.OPTIMAL
        return cls.INACCURATE if residual <= NEARLY_OPTIMAL else cls.LIMIT


WITHOUT_SOLUTION = (Status.INFEASIBLE, Status.UNBOUNDED, Status.UNDECIDED)


@dataclass
class Outcome:
    """The best point. If infeasible, its multipliers are the proof; if unbounded, `ray` is."""

    status: Status
    point: Point
    residual: float = math.inf
    polished: bool = False
    ray: Floats | None = None
    history: dict[str, list[float]] | None = None

    @property
    def has_no_solution(self) -> bool:
        return self.status in WITHOUT_SOLUTION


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
            self.log.footer(outcome.status, self.iterations, outcome.residual, self.times)
        stats = {
            "method": method,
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
    """Measures each point that a stage offers. `outcome` has the one with the least residual."""

    def __init__(self, problem: Problem, eps: float, budget: Budget) -> None:
        self.problem, self.eps, self.budget = problem, eps, budget
        self.kkt = ReducedKkt(problem)
        self.outcome: Outcome | None = None
        self.doubted = False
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
    def settled(self) -> bool:
        """Whether the problem is solved, or proven to have no solution."""
        outcome = self.outcome
        return outcome is not None and (outcome.residual <= self.eps or outcome.has_no_solution)

    @property
    def polished(self) -> bool:
        """Whether a polish has nothing left to do."""
        return self.residual <= AIM * self.eps

    def offer(self, point: Point, stage: str, rows: Floats, reach: float) -> Residuals:
        """Measure `point`, and again with what is almost on a bound, a knot or 0 put there.

        `reach` is relative to the point's largest entry in the metric `rows`.
        """
        problem, n = self.problem, self.problem.n
        if not problem.has_objective:
            point = Point(point.z, 0 * point.y)
        z, scale = copied(point.z), roots(rows)
        # Multipliers count too, since x may be tending to 0 as a whole.
        extent = max(largest(times(head(z, n), head(scale, n))), worst_ratio(point.y, scale))
        moved = problem.separable.pieces.snap(z[:n], reciprocal(head(scale, n), reach * extent))
        # Any multiplier suits an equality, and one that should be 0 would otherwise stay noise.
        y, equalities = point.y, n + problem.separable.pieces.fixed[n:].nonzero()[0]
        noise = equalities[np.abs(y.take(equalities)) < reach * extent * scale.take(equalities)]
        if count(taken(y, noise)):
            y, moved = patched(y, noise, 0.0), True
        if not moved:
            return self._measure(point, stage)
        snapped = self._measure(Point(z, y), stage)
        return snapped if self.polished else min(snapped, self._measure(point, stage), key=max)

    def certify(self, before: Point, after: Point, rows: Floats) -> bool:
        """Whether the move from `before` to `after` proves that there is no solution."""
        kkt, n = self.kkt, self.problem.n
        if (proof := certificates.infeasibility(kkt, after.y - before.y, after, rows)) is not None:
            self.outcome = Outcome(Status.INFEASIBLE, proof)
            return True
        ray = certificates.unboundedness(kkt, after.z[:n] - before.z[:n], after, rows)
        if ray is not None:
            self.outcome = Outcome(Status.UNBOUNDED, after, ray=ray)
        return ray is not None

    def _measure(self, point: Point, stage: str) -> Residuals:
        residuals = self.kkt.residuals(point, self.eps)
        if (log := self.budget.log) is not None:
            log.row(self.budget.iterations, stage, residuals, self.problem.objective(point.z))
        worst = residuals.worst
        outcome = Outcome(Status.of(worst, self.eps), point, worst, stage != "admm")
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
        image = problem.image(point.z[: problem.n])
        own = image[: separable.size]
        violation = image - point.z
        violation[: separable.size] = own - clipped(own, separable.lower, separable.upper)
        violation[separable.totals] = (image - point.z)[separable.totals]
        return problem.objective(image) + VIOLATION_PRICE * gross(point.y, violation)
