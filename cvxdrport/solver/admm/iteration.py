"""ADMM on a `Problem`, in Douglas–Rachford form, so that its whole state is v = z + y / rho.

x ← (P + M' diag(rho) M)⁻¹ (M' rho (2z − v − offset) − q)
v ← v + RELAXATION · (Mx + offset − z)
z ← prox(v)
"""

import math

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.admm.anderson import Anderson
from cvxdrport.solver.admm.curvature import CurvaturePenalties
from cvxdrport.solver.admm.penalties import Penalties
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.kernel.fused import reflected, relaxed, shifted, weighted_difference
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
from cvxdrport.solver.precision import ROUNDING, TINY
from cvxdrport.solver.progress import Budget

# Over-relaxation, as in OSQP. ADMM converges for any value between 0 and 2.
RELAXATION = 1.6
# The penalties stay within this factor of where they began, even if the iterates diverge.
PENALTY_RANGE = 1e12
# A penalty that is off by less than these factors is left as it is: where a change is free, and
# where it needs a new factorisation.
FREE_CHANGE, COSTLY_CHANGE = 1.4, 3.0
# The most that one update moves a penalty to match a curvature, and to balance the residuals.
# Early iterates can misjudge either by far.
LARGEST_MATCH, LARGEST_BALANCE = 20.0, 100.0
# After a factorisation has failed, the variables' penalties are raised by this factor.
RETRY_FACTOR = 100.0


class AdmmSystem:
    """The factor of P + M' diag(rho) M. Where rounding defeats it, x's own rho is raised."""

    def __init__(self, problem: Problem, penalties: Penalties) -> None:
        self.penalties, rho = penalties, penalties.boosted
        while True:
            try:
                self.factor: Factor = problem.factorise(rho, zeros(problem.n), np.arange(problem.n))
                return
            except np.linalg.LinAlgError:
                # A penalty that is 0, NaN or about to overflow cannot be raised.
                if not 0 < rho[: problem.n].max() < TINY**-2:
                    raise
                rho[: problem.n] *= RETRY_FACTOR


class Admm:
    """The iteration. Its `penalties` are `scale` times those that `system` was factorised with."""

    def __init__(self, problem: Problem, system: AdmmSystem, start: Point | None) -> None:
        self.problem, self.system, self.penalties = problem, system, system.penalties
        self.scale, self.total_change, rho = 1.0, 1.0, system.penalties.boosted
        self.anderson: Anderson | None = None
        if start is not None:
            self.v = shifted(start.z, start.y, rho)
            self.z = problem.prox(self.v, rho)
            self.x = self.z[: problem.n]
            return
        # Begin at the x whose rows are nearest to the holdings, and to 0 where there are none.
        v = zeros(problem.rows.height)
        put(v, 0, problem.separable.pieces.centre, 1.0)
        self.x = system.factor.solve(
            problem.rows.adjoint(weighted_difference(v, problem.offset, rho))
        )
        self.v = problem.affine(self.x)
        self.z = problem.prox(self.v, rho)

    def point(self) -> Point:
        """The current estimate, in which y = rho (v − z)."""
        return Point(self.z, weighted_difference(self.v, self.z, self.penalties.boosted))

    def run(self, iterations: int, budget: Budget, accelerate: bool) -> None:
        """Iterate until `iterations` are done or the budget is spent."""
        problem, rho, solve = self.problem, self.penalties.boosted, self.system.factor.solve
        # rho is `scale` times `factored_rho`. The x step is divided by that, so the factor serves.
        factored_rho, constant = self.system.penalties.boosted, scaled(problem.q, -1 / self.scale)
        if count(problem.offset):
            constant = problem.rows.adjoint(
                scaled(times(factored_rho, problem.offset), -1.0), constant
            )
        if accelerate and self.anderson is None:
            self.anderson = Anderson(np.sqrt(factored_rho))
        v, z, anderson = self.v, self.z, self.anderson
        for _ in range(iterations):
            self.x = solve(problem.rows.adjoint(reflected(v, z, factored_rho), constant))
            plain = relaxed(v, RELAXATION, problem.affine(self.x), z)
            v = plain if anderson is None else anderson.advance(v, plain)
            z = problem.prox(v, rho)
            if not budget.tick():
                break
        self.v, self.z = v, z

    def match_first_curvature(self) -> None:
        """Before the first iteration, scale all penalties to the first term's curvature at x."""
        problem = self.problem
        if not (problem.moments and problem.P is None and count(self.x)):
            return
        span, term = problem.moments[0]
        if term.weight is not None:
            wanted = term.weight * entry(term.probe(self.v[span], times(self.x, self.x))[1], 0)
            # With y = 0, rescaling leaves v where it is.
            self.z = self.v
            self.rescale(wanted / entry(self.penalties.boosted, span.start))
            self.z = problem.prox(self.v, self.penalties.boosted)

    def match_curvature(self, rule: CurvaturePenalties, refactorise: bool) -> None:
        """Move a portfolio's penalties towards the curvature at the iterate.

        A factor that is common to all is free if there is no P. Others need `refactorise`.
        """
        problem = self.problem
        wanted = [
            min(max(factor, 1 / LARGEST_MATCH), LARGEST_MATCH)
            for factor in rule.term_factors(self.v, self.penalties.boosted)
        ]
        known = [factor for factor in wanted if not math.isnan(factor)]
        common = known[0] if known and problem.P is None else 1.0
        if 1 / FREE_CHANGE < common < FREE_CHANGE:
            common = 1.0
        else:
            self.rescale(common)
        if not refactorise:
            return
        factors = [rule.variable_factor(self.point(), self.penalties.rho)]
        factors += [1.0 if math.isnan(factor) else factor / common for factor in wanted]
        if min(factors) <= 1 / COSTLY_CHANGE or max(factors) >= COSTLY_CHANGE:
            sizes = [term.size for _, term in problem.terms]
            self._multiply(joined(list(map(filled, sizes, factors))))

    def balance(self) -> None:
        """Scale all penalties so that the relative primal and dual residuals become equal."""
        problem, (z, y), rho = self.problem, self.point(), self.penalties.rho
        weights = 1 / rho[: problem.n]
        r, d = problem.affine(self.x) - z, problem.dual_residual(self.x, y)
        primal = rho @ r**2 / (max(rho @ z**2, rho @ problem.offset**2) + TINY)
        dual = weights @ d**2 / (max(y**2 @ (1 / rho), weights @ problem.q**2) + TINY)
        factor = math.sqrt(math.sqrt((primal + ROUNDING**2) / (dual + ROUNDING**2)))
        if math.isfinite(factor) and not 1 / COSTLY_CHANGE < factor < COSTLY_CHANGE:
            self.rescale(min(max(factor, 1 / LARGEST_BALANCE), LARGEST_BALANCE))

    def rescale(self, factor: float) -> None:
        """Multiply every penalty by `factor`, and keep z and y. Only with P is that costly."""
        if not 1 / PENALTY_RANGE < self.total_change * factor < PENALTY_RANGE:
            return
        self.total_change *= factor
        self.v = along(self.z, 1 / factor, along(self.v, -1.0, self.z))
        if self.problem.P is None:
            self.scale *= factor
            self.penalties, self.anderson = self.penalties.times(factor), None
        else:
            self._refactorise(self.penalties.times(factor))

    def _multiply(self, factors: Floats) -> None:
        """Multiply each penalty by its own factor, and keep z and y."""
        self.v = along(self.z, 1.0, ratio(along(self.v, -1.0, self.z), factors))
        self._refactorise(self.system.penalties.times(factors))

    def _refactorise(self, penalties: Penalties) -> None:
        self.system = AdmmSystem(self.problem, penalties)
        self.penalties, self.anderson = self.system.penalties.times(self.scale), None
