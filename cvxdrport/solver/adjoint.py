"""The adjoint of the optimality conditions, from which derivatives of a solution follow.

At a solution, let H be the terms' generalised Hessian. For a direction e in x, the adjoint solves

    (P + M' H M) v = e,    Δz = M v,    Δy = H Δz,

with v = 0 on the active variables. That is Newton's step without damping. If the data then moves,

    d(e'x) = −v'(dP x + dq + dM' y + M' dy) − Δy'(dM x + d offset),

where dy is the change in the terms' gradient at a fixed z.
"""

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.admm.curvature import CurvaturePenalties, VariableScales
from cvxdrport.solver.admm.penalties import equilibrate
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.linalg.norms import norm
from cvxdrport.solver.polish.newton_system import Linearisation, NewtonSystem

# The matrix is taken for singular if a solve leaves this share of the direction unmatched.
UNMATCHED = 1e-4
# The ridge, relative to rho, that then serves. Its bias and its rounding error are about equal.
SINGULAR_RIDGE = 1e-5


class Adjoint:
    """For one solution. `at` has the point again, with the generalised Hessian there."""

    def __init__(self, problem: Problem, point: Point) -> None:
        if problem.is_portfolio:
            rule = CurvaturePenalties(problem, VariableScales(problem))
            penalties = rule.start(point.z[: problem.n], point)[0]
        else:
            penalties = equilibrate(problem)
        self.problem, self.rho = problem, penalties.rho
        self.at = Linearisation(problem, point.z, point.y, self.rho)
        self.active = np.isinf(self.at.hessian)
        self._weights = ~self.active[: problem.n] / self.rho[: problem.n]
        self._system = NewtonSystem(problem)
        self._singular: NewtonSystem | None = None

    def solve(self, e: Floats) -> tuple[Floats, Floats]:
        """Δz and Δy. Where the solution is not unique, v has no part along its free moves."""
        zero = np.zeros(self.rho.size)
        dz, dy = self._system.solve(self.at, self.rho, 0.0, False, zero, zero, -e)
        if norm(self.unmatched(e, dz, dy), self._weights) > UNMATCHED * norm(e, self._weights):
            return self._least_norm(e)
        # One round of iterative refinement removes the effect of the ridge and the caps.
        gradient, r = self.problem.times_P(dz[: e.size]) - e, dz * self.active
        more_z, more_y = self._system.solve(self.at, self.rho, 0.0, False, r, dy, gradient)
        return dz + more_z - r, dy + more_y

    def unmatched(self, e: Floats, dz: Floats, dy: Floats) -> Floats:
        """e − P v − M'Δy. For an active variable, it is the effect of its own move on e'x."""
        return e - self.problem.rows.adjoint(dy, self.problem.times_P(dz[: e.size]))

    def _least_norm(self, e: Floats) -> tuple[Floats, Floats]:
        """With K the matrix and ε the ridge, (K + ε)⁻¹ K (K + ε)⁻¹ tends to K's pseudo-inverse."""
        system = self._singular = self._singular or NewtonSystem(self.problem, SINGULAR_RIDGE)
        zero = np.zeros(self.rho.size)
        dz, dy = system.solve(self.at, self.rho, 0.0, False, zero, zero, -e)
        return system.solve(
            self.at, self.rho, 0.0, False, zero, zero, self.unmatched(e, dz, dy) - e
        )
