"""Limits, the best point so far, and the outcome of a solve."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from cvxdrport._checks import Floats
from cvxdrport.solver import certificates
from cvxdrport.solver.log import Log
from cvxdrport.solver.problem import Point, Problem
from cvxdrport.solver.residuals import Judge
from cvxdrport.solver.settings import Settings


class Status(StrEnum):
    """How a solve ended. The values are CVXPY's."""

    OPTIMAL = "optimal"
    INACCURATE = "optimal_inaccurate"
    LIMIT = "user_limit"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    UNDECIDED = "infeasible_or_unbounded"

    @classmethod
    def of(cls, residual: float, eps: float) -> "Status":
        """The status of a point with this KKT residual."""
        if residual <= eps:
            return cls.OPTIMAL
        return cls.INACCURATE if residual <= max(1e-5, 10 * eps) else cls.LIMIT


@dataclass
class Outcome:
    """The best point, or a certificate: multipliers if infeasible, a ray if unbounded."""

    status: Status
    point: Point
    residual: float = math.inf
    polished: bool = False
    certificate: Floats | None = None
    history: dict[str, list[float]] | None = None


class Budget:
    """The iterations and time that one call by the user may still spend."""

    def __init__(self, settings: Settings, verbose: bool = False) -> None:
        self.started = time.perf_counter()
        self.iterations = 0
        self.log = Log(self.started) if verbose else None
        self.times: dict[str, float] = {}
        self._most, self._deadline = settings.max_iters, self.started + settings.time_limit

    @property
    def left(self) -> bool:
        return self.iterations < self._most and time.perf_counter() < self._deadline

    @contextmanager
    def capped(self, iterations: int | None) -> Iterator[None]:
        """Allow no more than `iterations` in all, for a while."""
        most = self._most
        self._most = most if iterations is None else min(most, iterations)
        yield
        self._most = most

    def lap(self, phase: str) -> None:
        """Charge the time since the last lap to `phase`."""
        elapsed = time.perf_counter() - self.started - sum(self.times.values())
        self.times[phase] = self.times.get(phase, 0.0) + elapsed

    def report(self, outcome: Outcome, method: str) -> dict[str, Any]:
        """End the log, and return what users see as `extra_stats`."""
        if self.log is not None:
            self.log.footer(outcome.status, self.iterations, outcome.residual, self.times)
        stats = {
            "method": method,
            "polished": outcome.polished,
            "kkt_residual": outcome.residual,
            "times": self.times,
        }
        return stats if outcome.history is None else {**stats, "history": outcome.history}

    def tick(self) -> bool:
        """Count an iteration, and say whether another may follow."""
        self.iterations += 1
        return self.iterations < self._most and time.perf_counter() < self._deadline


class Progress:
    """Measures each point that a stage offers, and keeps the best."""

    def __init__(self, problem: Problem, eps: float, budget: Budget) -> None:
        self.problem, self.eps, self.budget = problem, eps, budget
        self.judge = Judge(problem)
        self.outcome: Outcome | None = None

    @property
    def residual(self) -> float:
        return math.inf if self.outcome is None else self.outcome.residual

    @property
    def settled(self) -> bool:
        """Whether the problem is solved, or proven to have no solution."""
        outcome = self.outcome
        return outcome is not None and (
            outcome.residual <= self.eps or outcome.certificate is not None
        )

    def offer(self, point: Point, stage: str) -> tuple[float, float, float]:
        """Measure `point`, and return its primal, dual and gap residuals."""
        residuals = self.judge(point)
        if (log := self.budget.log) is not None:
            log.row(self.budget.iterations, stage, residuals, self.problem.objective(point.z))
        if self.outcome is None or residuals.worst < self.outcome.residual:
            status = Status.of(residuals.worst, self.eps)
            self.outcome = Outcome(status, point, residuals.worst, polished=stage != "admm")
        return residuals

    def offer_snapped(self, point: Point, reach: float, stage: str) -> tuple[float, float, float]:
        """Offer `point`, with entries within a relative `reach` of a bound or centre put on it."""
        n, intervals = self.problem.n, self.problem.intervals
        z = point.z.copy()
        intervals.snap(z[:n], reach * self.judge.yardstick.length(z[:n]))
        return self.offer(Point(z, point.y), stage)

    def certify(self, before: Point, after: Point, rows: Floats) -> bool:
        """Whether the move from `before` to `after` proves that there is no solution."""
        problem, n = self.problem, self.problem.n
        proof = certificates.infeasibility(problem, after.y - before.y, after, rows)
        status = Status.INFEASIBLE
        if proof is None:
            proof = certificates.unboundedness(problem, after.z[:n] - before.z[:n], after, rows)
            status = Status.UNBOUNDED
        if proof is not None:
            self.outcome = Outcome(status, after, certificate=proof)
        return proof is not None
