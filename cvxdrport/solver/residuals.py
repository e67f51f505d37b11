"""Relative KKT residuals.

Each row and column is judged against its own size, so that a badly scaled one cannot hide behind
the others. Where the data is smaller than 1, the tolerance shrinks with it.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.cones import Cone
from cvxdrport.solver.problem import Point, Problem
from cvxdrport.solver.rows import DenseRows, SparseRows

TINY = 1e-150
# Sums that cancel keep a rounding error; this share of their terms' size is allowed for.
CANCELLATION = 1e-6


class Residuals(NamedTuple):
    """Relative errors in feasibility, stationarity and complementarity."""

    primal: float
    dual: float
    gap: float

    @property
    def worst(self) -> float:
        """The KKT residual."""
        return math.inf if math.isnan(sum(self)) else max(self)


def largest(values: Floats) -> float:
    """The largest absolute value, or 0 if there is none."""
    return float(np.maximum.reduce(np.abs(values), initial=0.0))


class Operator(Protocol):
    """A matrix that can multiply from both sides."""

    def apply(self, x: Floats) -> Floats: ...

    def adjoint(self, y: Floats) -> Floats: ...

    def absolute(self) -> "Operator": ...


class Yardstick:
    """The sizes against which errors are measured, for rows Ax with right-hand sides ±`levels`.

    `lengths` holds further lengths in x's space that the data sets, such as bounds.
    """

    def __init__(
        self,
        A: Operator,
        levels: Floats,
        cones: list[tuple[slice, Cone]],
        q: Floats,
        P: DenseRows | SparseRows | None,
        lengths: Floats,
    ) -> None:
        self.absolute, self.cones, self.q, self.P = A.absolute(), cones, q, P
        self.norms = self._pooled(self.absolute.apply(np.ones(q.size)))
        self.levels = self._pooled(levels)
        lengths = np.concatenate([lengths, self.levels / (self.norms + TINY)])
        lengths = lengths[(lengths > 0) & (lengths < 1e100)]
        self.shortest = float(lengths.min()) if lengths.size else 1.0
        self.longest = float(lengths.max()) if lengths.size else 1.0
        self.curvature = 0.0 if P is None else float(P.matrix.diagonal().max())
        self.costs = np.abs(q)
        self.largest_cost = largest(q)

    def _pooled(self, values: Floats) -> Floats:
        for span, cone in self.cones:
            values[span] = cone.pool(values[span])
        return values

    def length(self, x: Floats) -> float:
        """x's size, kept within the range of lengths that the data sets."""
        return min(max(largest(x), self.shortest), self.longest)

    def measure(
        self,
        x: Floats,
        y: Floats,
        violation: Floats,
        stationarity: Floats,
        slackness: float,
        *,
        force: float = 0.0,
        work: float = 0.0,
        reactions: Floats | float = 0.0,
    ) -> tuple[float, float, float]:
        """Relative primal, dual and gap errors, given A's multipliers y.

        For terms beside the quadratic, `force` is the size of their gradient, `work` the size of
        their value, and `reactions` the size of the multipliers on x itself.
        """
        size, length = np.abs(x), self.length(x)
        activity = self._pooled(self.absolute.apply(size))
        floor = self.norms * length
        rows = np.maximum(np.minimum(floor, 1.0), 1e-4 * floor) + self.levels
        rows += np.minimum(activity, self.norms * self.longest) + CANCELLATION * activity + TINY
        primal = largest(violation / rows)

        costs = self.costs
        work += abs(self.q.dot(x)) + 1e-3 * costs.dot(size)
        force = max(force, self.largest_cost, 1e-3 * self.curvature * length)
        if self.P is not None:
            slope = self.P.apply(x)
            costs, work = costs + np.abs(slope), work + abs(slope.dot(x))
            force = max(force, largest(slope))
        activity = self.absolute.adjoint(np.abs(y)) + reactions
        columns = np.minimum(activity, force) + CANCELLATION * activity
        columns += costs + min(force or 1.0, 1.0)
        dual = largest(stationarity / columns)

        work += 1e-2 * min(force * length, 1.0) if force else 1.0
        return primal, dual, float((slackness + abs(x.dot(stationarity))) / work)


class Judge:
    """Measures points of one engine problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        n, intervals = problem.n, problem.intervals
        ends = np.abs(intervals.targets)
        levels = np.abs(problem.b)
        levels[: intervals.size - n] += np.where(np.isinf(near := ends[1:, n:].min(0)), 0.0, near)
        cones = [
            (slice(span.start - n, span.stop - n), cone)
            for (span, _), cone in zip(problem.terms[1:], problem.cones, strict=False)
        ]
        self.yardstick = Yardstick(
            problem.A, levels, cones, problem.q, problem.P, ends[:, :n].ravel()
        )
        self.gains = [math.sqrt(term.column_squares.max()) for term in problem.utilities]

    def __call__(self, point: Point) -> Residuals:
        problem, (z, y) = self.problem, point
        n, rows = problem.n, problem.constraint_rows
        x = z[:n]
        error = problem.image(x) - z
        mismatch = 0.0
        # The cost of trading is left out of the force: a large one must not loosen the test.
        force, work = 0.0, 1e-3 * problem.intervals.value(z[: problem.intervals.size])
        for span, term, gain in zip(
            problem.utility_rows, problem.utilities, self.gains, strict=True
        ):
            size = largest(z[span]) + (gain or 1.0) * self.yardstick.length(x)
            mismatch = max(mismatch, largest(error[span]) / size)
            force = max(force, gain * max(largest(y[span]), 1e-3 * term.envelope.typical_slope))
            work += abs(term.value(z[span])) + 1e-2 * abs(y[span].dot(z[span]))
        if not force and not self.yardstick.largest_cost:
            force = largest(problem.intervals.cost)
        primal, dual, gap = self.yardstick.measure(
            x,
            y[rows],
            error[rows],
            problem.gradient(x, y),
            abs(y.dot(error)),
            force=force,
            work=work,
            reactions=np.abs(y[:n]),
        )
        return Residuals(max(primal, mismatch), dual, gap)
