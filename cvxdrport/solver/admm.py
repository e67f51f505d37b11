"""ADMM on a `Problem`, in Douglas–Rachford form: the whole state is v = z + y / ρ."""

import math
from collections.abc import Callable

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.anderson import Anderson
from cvxdrport.solver.cones import SemidefiniteCones
from cvxdrport.solver.linear import Factor, factorise
from cvxdrport.solver.problem import Point, Problem
from cvxdrport.solver.residuals import TINY
from cvxdrport.solver.scaling import Metric, asset_boost

RELAXATION = 1.6
# PSD cones up to this order keep their scale: with so few entries, rescaling feeds on itself.
SMALL_MATRIX = 3
# The penalties stay within this factor of where they began.
PENALTY_RANGE = 1e6


class System:
    """The factor of P + M' diag(rho) M. Where rounding defeats it, x's own rho is raised."""

    def __init__(self, problem: Problem, metric: Metric) -> None:
        self.metric = metric
        rho = metric.rho
        diagonal = rho[: problem.n]
        while True:
            try:
                self.factor: Factor = factorise(diagonal, problem.weighted(rho), problem.P)
                return
            except np.linalg.LinAlgError:
                if (diagonal > 1e6 * metric.rows[: problem.n]).all():
                    raise
                diagonal = rho[: problem.n] = diagonal * 100


class Admm:
    """The iteration. Its penalties are `scale` times those of `system`."""

    def __init__(self, problem: Problem, system: System, start: Point | None) -> None:
        self.problem, self.system = problem, system
        self.scale, self.drift = 1.0, 1.0
        self.metric = system.metric
        self.anderson: Anderson | None = None
        if start is not None:
            self.v = start.z + start.y / self.metric.rho
            self.z = problem.prox(self.v, self.metric.rho)
            self.x = self.z[: problem.n]
            return
        # Begin at the point of least norm that is near the constraints and the centre.
        v = np.zeros(problem.offset.size)
        v[: problem.intervals.size] = problem.intervals.centre
        self.z = problem.prox(v, self.metric.rho)
        for span in problem.utility_rows:
            self.z[span] = 0.0
        self.x = system.factor.solve(
            problem.rows.adjoint(self.metric.rho * (self.z - problem.offset))
        )
        self.v = self.z = problem.image(self.x)
        if problem.is_portfolio:
            self.rescale(self._utility_curvature() or 1.0)
            self.drift = 1.0
        self.z = problem.prox(self.v, self.metric.rho)

    def point(self) -> Point:
        """The current estimate."""
        return Point(self.z, self.metric.rho * (self.v - self.z))

    def run(self, iterations: int, tick: Callable[[], bool], accelerate: bool) -> None:
        """Iterate until `iterations` are done or `tick` says to stop."""
        problem, rho, solve = self.problem, self.metric.rho, self.system.factor.solve
        base, adjoint = self.system.metric.rho, problem.rows.adjoint
        constant = problem.q / self.scale
        if problem.offset.any():
            constant += adjoint(base * problem.offset)
        if accelerate and self.anderson is None:
            self.anderson = Anderson(np.sqrt(base))
        v, z, anderson = self.v, self.z, self.anderson
        for _ in range(iterations):
            target = z + z
            target -= v
            target *= base
            self.x = solve(adjoint(target) - constant)
            step = problem.image(self.x)
            step -= z
            step *= RELAXATION
            v = v + step if anderson is None else anderson.advance(v, step)
            z = problem.prox(v, rho)
            if not tick():
                break
        self.v, self.z = v, z

    def follow_utility(self) -> None:
        """Move the penalty towards the utility's curvature at the current portfolio."""
        factor = self._utility_curvature()
        if factor is not None and not 0.7 < factor < 1.4:
            self.rescale(min(max(factor, 0.05), 20.0))

    def follow_assets(self) -> None:
        """Move the assets' and rows' penalties towards the size of multipliers over trades.

        Where most weights sit on bounds, that is far above the curvature. It takes a new factor.
        """
        n, span = self.problem.n, self.problem.utility_rows[0]
        rows, z = self.metric.rows[:n], self.z[:n]
        intervals, y = self.problem.intervals, self.point().y
        force = norm(y[:n], 1 / rows)
        # The multipliers of bounds take many iterations to build up. The gradient shows them now.
        bounded = (z == intervals.lower[:n]) | (z == intervals.upper[:n])
        if bounded.any():
            term = self.problem.utilities[0]
            slope = term.rows.adjoint(term.gradient(term.image(z)))
            slope += self.problem.q
            force = max(force, 0.35 * norm((slope - slope.mean()) * bounded, 1 / rows))
        size = max(norm(z - intervals.centre[:n], rows), 0.3 * norm(z, rows))
        factor = force / (size + TINY)
        boost = asset_boost(self.problem, self.metric)
        factor = min(max(factor, 0.3 / boost), 1e4 / boost)
        if 1 / 3 < factor < 3:
            return
        factors = np.ones(self.v.size)
        factors[: span.start] = factor
        self._reweigh(factors)

    def follow_matrices(self) -> None:
        """Rescale the rows and columns of PSD cones, whose sizes only the iterates reveal."""
        problem, (z, y), rows = self.problem, self.point(), self.metric.rows
        factors = np.ones(z.size)
        for span, term in problem.terms:
            if isinstance(term, SemidefiniteCones) and term.layout.order > SMALL_MATRIX:
                factors[span] = term.imbalance(z[span], y[span], rows[span])
        if factors.max() < 3 * factors.min():
            return
        # Each variable follows the rows that hold it.
        span, squares = problem.constraint_rows, problem.A.matrix * problem.A.matrix
        before, after = rows[span] @ squares, (rows * factors)[span] @ squares
        np.divide(after, before, out=factors[: problem.n], where=before > 0)
        self._reweigh(factors)

    def _reweigh(self, factors: Floats) -> None:
        self.v = self.z + (self.v - self.z) / factors
        self._refactorise(self.system.metric.times(factors))

    def _refactorise(self, metric: Metric) -> None:
        self.system = System(self.problem, metric)
        self.metric, self.anderson = self.system.metric.times(self.scale), None

    def _utility_curvature(self) -> float | None:
        span, term = self.problem.utility_rows[0], self.problem.utilities[0]
        t = term.envelope.parabola(*term.moments(self.z[span])).t
        return 1 / (t * self.metric.rho.item(span.start)) if t > TINY else None

    def balance(self) -> None:
        """Move the penalty so that the relative primal and dual residuals become equal."""
        problem, (z, y), rows = self.problem, self.point(), self.metric.rows
        columns = 1 / rows[: problem.n]
        image = problem.image(self.x)
        primal = rows @ (image - z) ** 2 / (max(rows @ z**2, rows @ problem.offset**2) + TINY)
        force = max(y**2 @ (1 / rows), columns @ problem.q**2)
        dual = columns @ problem.gradient(self.x, y) ** 2 / (force + TINY)
        factor = float((primal + 1e-30) / (dual + 1e-30)) ** 0.25
        if math.isfinite(factor) and not 1 / 3 < factor < 3:
            self.rescale(min(max(factor, 1e-2), 1e2))

    def rescale(self, factor: float) -> None:
        """Multiply every penalty by `factor`. Without P, the old factorisation still serves."""
        if not 1 / PENALTY_RANGE < self.drift * factor < PENALTY_RANGE and self.v is not self.z:
            return
        self.drift *= factor
        self.v = self.z + (self.v - self.z) / factor
        if self.problem.P is None:
            self.scale *= factor
            self.metric, self.anderson = self.metric.times(factor), None
        else:
            self._refactorise(self.metric.times(factor))


def norm(values: Floats, weights: Floats) -> float:
    """The Euclidean norm that `weights` scales."""
    return math.sqrt(weights.dot(values * values))
