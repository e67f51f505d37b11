"""The adjoint of the optimality conditions, from which derivatives of a solution follow.

At a solution, let H be the terms' generalised Hessian. For a direction e in x, the adjoint solves

    (P + M' H M) v = e,    Δz = M v,    Δy = H Δz,

with v = 0 on the active variables. That is Newton's step without damping. If the data then moves,

    d(e'x) = −v'(dP x + dq + dM' y + M' dy) − Δy'(dM x + d offset),

where dy is the change in the terms' gradient at a fixed z.

A norm that is 0, at the apex of its cone, stays 0 when the data moves a little. So its rows are
*pinned*: they are equalities Δz = 0 with multipliers Δy, and H is the Hessian on what they leave.
"""

from functools import cached_property

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.admm.curvature import CurvaturePenalties, VariableScales
from cvxdrport.solver.admm.penalties import equilibrate
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.linalg.norms import norm
from cvxdrport.solver.polish.newton_system import FLAT_RIDGE, Linearisation, NewtonSystem
from cvxdrport.solver.terms.moments import Moments

# The matrix is taken for singular if a solve leaves this share of the direction unmatched.
UNMATCHED = 1e-4
# The ridge, relative to rho, that then serves. Its bias and its rounding error are about equal.
SINGULAR_RIDGE = 1e-5
# A norm whose curvature is more than rho over this is 0, but for the error of the solve and for the
# rounding in a singular covariance.
APEX = 1e-6
# The weight of a pinned row, relative to rho. With more, rounding would swamp the ridge of a
# variable without curvature. With less, an asset of little risk would take more rounds to pin.
PINNED_WEIGHT = 1e4
# Iterative refinement ends when a round changes less than this share, or after so many rounds.
REFINED, MOST_ROUNDS = 1e-7, 200


class Adjoint:
    """For one solution. `at` has the point again, with the generalised Hessian there.

    Attributes
    ----------
    pinned : marks the rows of z that an apex holds.
    active : marks those, and the entries on a bound or a kink.
    dependent : marks the active rows that depend linearly on others, of which one is pinned. Their
        multipliers are not unique, and data that moves one of them alone changes the active set.
    """

    def __init__(self, problem: Problem, point: Point) -> None:
        if problem.is_portfolio:
            rule = CurvaturePenalties(problem, VariableScales(problem))
            penalties = rule.start(point.z[: problem.n], point)[0]
        else:
            penalties = equilibrate(problem)
        self.problem, self.rho = problem, penalties.rho
        self.at = at = _linearised(problem, point, self.rho)
        size = problem.separable.size
        self.pinned = np.isinf(at.hessian) & (np.arange(self.rho.size) >= size)
        if self.pinned.any():
            # Where an apex holds a weight on a bound or a kink, it may bear the whole multiplier.
            left, right = problem.separable.sides(point.z[:size], point.y[:size])
            at.hessian[:size][left < right] = np.inf
        self.active = np.isinf(at.hessian)
        at.hessian[self.pinned] = PINNED_WEIGHT * self.rho[self.pinned]
        self._weights = ~self.active[: problem.n] / self.rho[: problem.n]
        self._system = NewtonSystem(problem, _least_ridge(problem, self.rho))
        self._zero = np.zeros(self.rho.size)
        self.dependent = self._dependent() if self.pinned.any() else self.pinned

    def solve(self, e: Floats) -> tuple[Floats, Floats]:
        """Δz and Δy. Where the solution is not unique, v has no part along its free moves."""
        dz, dy = self._step(self._system, self._zero, self._zero, -e)
        if norm(self.unmatched(e, dz, dy), self._weights) > UNMATCHED * norm(e, self._weights):
            return self._least_norm(e)
        return self._refined(e, dz, dy)

    def unmatched(self, e: Floats, dz: Floats, dy: Floats) -> Floats:
        """e − P v − M'Δy. For an active variable, it is the effect of its own move on e'x."""
        return e - self.problem.rows.adjoint(dy, self.problem.times_P(dz[: e.size]))

    def variance_rates(
        self, span: slice, term: Moments, dz: Floats, dy: Floats
    ) -> tuple[float, float]:
        """c and Δc, where the multipliers of the rows w are c w. Those must not be pinned."""
        z, dz, weight = self.at.z[span], dz[span], term.weight
        weight, change = (-self.at.y[span][0], -dy[span][0]) if weight is None else (weight, 0.0)
        if not weight:
            return 0.0, 0.0
        a, s, r = term.moments(z)
        found = term.profile.prox(a, s, 0.0 if self.pinned[span][-1] else r, 0.0, 0.0)
        da, ds, dr = dz[term.mean_row], z[term.w] @ dz[term.w], z[term.u] @ dz[term.u]
        rate = sum(d * (c * da + d * ds + e * dr) / k for k, c, d, e in found.rank_ones)
        return weight * found.dual_factor, weight * rate + change * found.dual_factor

    def _step(
        self, system: NewtonSystem, r: Floats, y: Floats, gradient: Floats
    ) -> tuple[Floats, Floats]:
        return system.solve(self.at, self.rho, 0.0, False, r, y, gradient)

    def _refined(
        self, e: Floats, dz: Floats, dy: Floats, keep_ridge: bool = False
    ) -> tuple[Floats, Floats]:
        """Iterative refinement removes the effect of the active rows' weights and of the ridge.

        One round is enough unless rows are pinned, since their weight is lower.
        """
        n, least = e.size, norm(e, self._weights)
        for _ in range(MOST_ROUNDS):
            r = dz * self.active
            if keep_ridge:
                more_z, more_y = self._step(self._ridged, r, self._zero, 0 * e)
            else:
                more_z, more_y = self._step(self._system, r, dy, self.problem.times_P(dz[:n]) - e)
            dz, dy = dz + more_z - r, dy + more_y
            change, size = norm(more_z[:n], self.rho[:n]), norm(dz[:n], self.rho[:n])
            if not self.pinned.any() or change <= REFINED * max(size, least):
                return dz, dy
        raise ValueError(
            "The derivatives cannot be found accurately, because the best portfolio has no "
            "variance and some other portfolio has nearly none. Shrink the covariance."
        )

    @cached_property
    def _ridged(self) -> NewtonSystem:
        return NewtonSystem(self.problem, SINGULAR_RIDGE)

    def _least_norm(self, e: Floats) -> tuple[Floats, Floats]:
        """With K the matrix and ε the ridge, (K + ε)⁻¹ K (K + ε)⁻¹ tends to K's pseudo-inverse."""

        def solve(e: Floats) -> tuple[Floats, Floats]:
            first = self._step(self._ridged, self._zero, self._zero, -e)
            return self._refined(e, *first, keep_ridge=True) if self.pinned.any() else first

        return solve(e - self.unmatched(e, *solve(e)))

    def _dependent(self) -> np.ndarray:
        """Try to move the pinned rows at random. What no step can meet leaves Δy with M'Δy = 0."""
        scale, no_gradient = np.sqrt(self.rho), np.zeros(self.problem.n)
        r = self.pinned * np.random.default_rng(0).normal(size=scale.size) / scale
        for _ in range(MOST_ROUNDS):
            dz, dy = self._step(self._ridged, r, self._zero, no_gradient)
            before, r = r, dz * self.pinned
            if norm(r - before, self.rho) <= REFINED:
                break
        dy[: self.problem.n] += self.unmatched(no_gradient, dz, dy)
        return self.active & (np.abs(dy) > UNMATCHED * PINNED_WEIGHT * scale)


def _least_ridge(problem: Problem, rho: Floats) -> float:
    """A variance that is only rounding, as that of a constant return is, curves nothing."""
    curvatures = problem.curvatures.copy()
    for span, term in problem.moments:
        curvatures[term.reach] += rho[span][term.mean_row] * term.squares[2]
    negligible = (curvatures > 0) & (curvatures < FLAT_RIDGE * rho[: problem.n])
    return FLAT_RIDGE if negligible.any() else 0.0


def _linearised(problem: Problem, point: Point, rho: Floats) -> Linearisation:
    """At `point`, with each norm that is next to its apex put exactly there."""
    at = Linearisation(problem, point.z, point.y, rho)
    near = np.zeros(rho.size, bool)
    for span, term in problem.moments:
        near[span][term.w.start :] = (at.hessian[span] * APEX > rho[span])[term.w.start :]
    if not (near & np.isfinite(at.hessian)).any():
        return at
    # Smaller multipliers are well inside the subdifferential, so the prox returns the apex.
    return Linearisation(problem, point.z * ~near, np.where(near, point.y / 2, point.y), rho)
