"""ADMM on a `Problem`, in Douglas–Rachford form: the whole state is v = z + y / ρ."""

import math
from collections.abc import Callable

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.admm.anderson import Anderson
from cvxdrport.solver.admm.curvature import Curvatures
from cvxdrport.solver.admm.metric import Metric
from cvxdrport.solver.composite import Point, Problem
from cvxdrport.solver.kernel.fused import reflected, relaxed, shifted, tension
from cvxdrport.solver.kernel.vectors import (
    along,
    count,
    entry,
    filled,
    joined,
    put,
    ratio,
    scaled,
    times,
    zeros,
)
from cvxdrport.solver.linalg.factors import Factor
from cvxdrport.solver.termination.backward_error import TINY
from cvxdrport.solver.terms.semidefinite import SemidefiniteCones

RELAXATION = 1.6
# PSD cones up to this order keep their scale: with so few entries, rescaling feeds on itself.
SMALL_MATRIX = 3
# The penalties stay within this factor of where they began.
PENALTY_RANGE = 1e12
# A penalty that is off by less than these factors is left: without and with a new factorisation.
FREE_CHANGE, DEAR_CHANGE = 1.4, 3.0
# The most that one update moves a term's penalty.
LARGEST_CHANGE = 20.0


class System:
    """The factor of P + M' diag(rho) M. Where rounding defeats it, x's own rho is raised."""

    def __init__(self, problem: Problem, metric: Metric) -> None:
        self.metric = metric
        rho = metric.rho
        while True:
            try:
                self.factor: Factor = problem.factorise(rho, zeros(problem.n), np.arange(problem.n))
                return
            except np.linalg.LinAlgError:
                if not 0 < rho[: problem.n].max() < 1e300:
                    raise
                rho[: problem.n] *= 100


class Admm:
    """The iteration. Its penalties are `scale` times those of `system`."""

    def __init__(self, problem: Problem, system: System, start: Point | None) -> None:
        self.problem, self.system = problem, system
        self.scale, self.drift = 1.0, 1.0
        self.metric = system.metric
        self.anderson: Anderson | None = None
        if start is not None:
            self.v = shifted(start.z, start.y, self.metric.rho)
            self.z = problem.prox(self.v, self.metric.rho)
            self.x = self.z[: problem.n]
            return
        # Begin at the point of least norm that is near the constraints and the centre.
        v = zeros(problem.rows.height)
        put(v, 0, problem.separable.pieces.centre, 1.0)
        pull = problem.rows.adjoint(tension(v, problem.offset, self.metric.rho))
        self.x = system.factor.solve(pull)
        self.v = problem.image(self.x)
        self.z = problem.prox(self.v, self.metric.rho)

    def point(self) -> Point:
        """The current estimate."""
        return Point(self.z, tension(self.v, self.z, self.metric.rho))

    def run(self, iterations: int, tick: Callable[[], bool], accelerate: bool) -> None:
        """Iterate until `iterations` are done or `tick` says to stop."""
        problem, rho, solve = self.problem, self.metric.rho, self.system.factor.solve
        base, constant = self.system.metric.rho, scaled(problem.q, -1 / self.scale)
        if count(problem.offset):
            constant = problem.rows.adjoint(scaled(times(base, problem.offset), -1.0), constant)
        if accelerate and self.anderson is None:
            self.anderson = Anderson(np.sqrt(base))
        v, z, anderson = self.v, self.z, self.anderson
        for _ in range(iterations):
            self.x = solve(problem.rows.adjoint(reflected(v, z, base), constant))
            plain = relaxed(v, RELAXATION, problem.image(self.x), z)
            v = plain if anderson is None else anderson.advance(v, plain)
            z = problem.prox(v, rho)
            if not tick():
                break
        self.v, self.z = v, z

    def follow_start(self) -> None:
        """Before the first iteration, move all penalties to the curvature at the starting point."""
        problem = self.problem
        if not (problem.moments and problem.P is None and count(self.x)):
            return
        span, term = problem.moments[0]
        if term.weight is not None:
            wanted = term.weight * entry(term.probe(self.v[span], times(self.x, self.x))[1], 0)
            self.z = self.v
            self.rescale(wanted / entry(self.metric.rho, span.start))
            self.z = problem.prox(self.v, self.metric.rho)

    def follow(self, curvatures: Curvatures, thoroughly: bool) -> None:
        """Move a portfolio's penalties towards the curvature at the iterate.

        A change that is common to all needs no new factorisation. Others wait for `thoroughly`.
        """
        problem = self.problem
        wanted = [
            min(max(factor, 1 / LARGEST_CHANGE), LARGEST_CHANGE)
            for factor in curvatures.terms_factors(self.v, self.metric.rho)
        ]
        logs = [math.log(factor) for factor in wanted if not math.isnan(factor)]
        common = math.exp(logs[0]) if logs and problem.P is None else 1.0
        if 1 / FREE_CHANGE < common < FREE_CHANGE:
            common = 1.0
        else:
            self.rescale(common)
        if not thoroughly:
            return
        assets = curvatures.assets_factor(self.point(), self.metric.rows)
        factors = [assets] + [1.0 if math.isnan(factor) else factor / common for factor in wanted]
        if min(factors) <= 1 / DEAR_CHANGE or max(factors) >= DEAR_CHANGE:
            sizes = [term.size for _, term in problem.terms]
            self._reweigh(joined(list(map(filled, sizes, factors))))

    def follow_matrices(self) -> None:
        """Rescale the rows and columns of PSD cones, whose sizes only the iterates reveal."""
        problem, (z, y), rows = self.problem, self.point(), self.metric.rows
        factors = np.ones(z.size)
        for span, cone in problem.cones:
            if isinstance(cone, SemidefiniteCones) and cone.layout.order > SMALL_MATRIX:
                factors[span] = cone.imbalance(z[span], y[span], rows[span])
        if factors.max() < 3 * factors.min():
            return
        # Each variable follows the rows that hold it.
        span, squares = problem.constraint_rows, problem.A.squared()
        before, after = squares.adjoint(rows[span]), squares.adjoint((rows * factors)[span])
        np.divide(after, before, out=factors[: problem.n], where=before > 0)
        self._reweigh(factors)

    def _reweigh(self, factors: Floats) -> None:
        self.v = along(self.z, 1.0, ratio(along(self.v, -1.0, self.z), factors))
        self._refactorise(self.system.metric.times(factors))

    def _refactorise(self, metric: Metric) -> None:
        self.system = System(self.problem, metric)
        self.metric, self.anderson = self.system.metric.scaled(self.scale), None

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
        if not 1 / PENALTY_RANGE < self.drift * factor < PENALTY_RANGE:
            return
        self.drift *= factor
        self.v = along(self.z, 1 / factor, along(self.v, -1.0, self.z))
        if self.problem.P is None:
            self.scale *= factor
            self.metric, self.anderson = self.metric.scaled(factor), None
        else:
            self._refactorise(self.metric.scaled(factor))
