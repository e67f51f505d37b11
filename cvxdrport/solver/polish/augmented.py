"""The polish for any problem: the proximal method of multipliers, by semismooth Newton steps.

Each round minimises the augmented Lagrangian over x and z together, where ADMM alternates:

    x'Px/2 + q'x + f(z) + Σ σ rho (Mx + offset − z + y / (σ rho))² / 2 + Σ ε rho (x − x₀)² / 2.

The best z is a prox, which leaves a smooth function of x. Its penalty σ can grow and its proximal
weight ε can shrink from round to round, so that convergence speeds up as it goes.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.linalg.assembly import Weighted, factorise
from cvxdrport.solver.linalg.line_search import line_search
from cvxdrport.solver.linalg.norms import norm
from cvxdrport.solver.linalg.rows import DenseRows, from_matrix, to_dense
from cvxdrport.solver.outcome import Stage
from cvxdrport.solver.precision import CANCELLED, ROUNDING
from cvxdrport.solver.progress import AIM, Progress
from cvxdrport.solver.terms.cone import Cone
from cvxdrport.solver.terms.semidefinite import SemidefiniteCones
from cvxdrport.solver.terms.term import Curvature, ProxTerm

# The most rounds, and the most Newton steps in one.
MOST_ROUNDS, MOST_STEPS = 80, 30
# σ starts at GROWTH and ε at 1 / GROWTH². After a round of few steps, σ grows and ε shrinks by
# that factor. Faster growth would make the next round's Newton steps many.
GROWTH, FEW_STEPS = 10.0, 5
# Beyond this σ, rounding errors in the multipliers outweigh what the round gains.
LARGEST_PENALTY = 1e10
# A round ends when its gradient is this share of the move that it has made.
INEXACTNESS = 0.2
# The polish gives up after so many rounds in a row that do not cut the least residual to this
# share, or after FEW_STEPS of them if its steps are not cheap.
PATIENCE, PROGRESS = 25, 0.7
# A step that costs fewer ADMM iterations than this is cheap enough to try often.
CHEAP_STEP = 10
# Newton steps on PSD cones are dense. Past this many entries they would not fit in memory.
MOST_PSD_ENTRIES = 3e7
# The operations that take as long as the calls of one ADMM iteration, and as long as each cubed
# order of its eigendecompositions.
CALL_COST, EIGEN_COST = 3e6, 300
# Entries this near a bound, a kink or 0, relatively, may be there but for the iteration's error.
SNAP = 1e-10


def step_cost(problem: Problem) -> float:
    """Roughly how many ADMM iterations one Newton step costs."""
    n, layouts = problem.n, []
    for _, cone in problem.cones:
        if isinstance(cone, SemidefiniteCones):
            layouts += [cone.layout] * cone.lengths.size
    entries = sum(layout.size * (layout.size + n) for layout in layouts)
    if entries > MOST_PSD_ENTRIES:
        return math.inf
    iteration = CALL_COST + EIGEN_COST * sum(layout.order**3 for layout in layouts)
    # With PSD cones, ADMM also needs more iterations before a polish can succeed.
    return (FEW_STEPS if layouts else 1) + n * entries / iteration


def polish(problem: Problem, start: Point, rho: Floats, progress: Progress) -> None:
    """Offer `progress` a point after each round."""
    point, x, progress.stage = start, start.z[: problem.n], Stage.AUGMENTED
    sigma, epsilon, least, stalls = GROWTH, GROWTH**-2, math.inf, 0
    patience = PATIENCE if step_cost(problem) < CHEAP_STEP else FEW_STEPS
    for _ in range(MOST_ROUNDS):
        before, inner = point, _Subproblem(problem, x, point.y, rho, sigma, epsilon)
        steps = inner.minimise(progress)
        x, point = inner.x, problem.project(*inner.point, rho)
        residuals = progress.offer(point, rho, SNAP)
        if progress.polished or not progress.budget.left:
            return
        if not progress.settled and progress.certify(before, point, rho):
            return
        worst = residuals.worst
        stalls, least = 0 if worst < PROGRESS * least else stalls + 1, min(least, worst)
        if stalls >= (2 if progress.settled else patience) or worst == math.inf:
            return
        growth = GROWTH if steps <= FEW_STEPS else 3.0 if steps < MOST_STEPS else 0.5
        primal, dual = inner.errors()
        if inner.at_rounding_level and dual > primal:
            # Rounding, amplified by the penalty, now limits the multipliers.
            sigma = max(2 * sigma / GROWTH, 1.0)
        elif GROWTH * max(residuals.primal, min(residuals.gap, primal)) > AIM * progress.eps:
            sigma = min(sigma * growth, LARGEST_PENALTY)
        epsilon = max(epsilon / growth, GROWTH**-2 / LARGEST_PENALTY)


class _Subproblem:
    """The function of x that one round minimises. `v` is Mx + offset + y / (σ rho)."""

    def __init__(
        self, problem: Problem, x: Floats, y: Floats, rho: Floats, sigma: float, epsilon: float
    ) -> None:
        self.problem, self.rho, self.x0 = problem, rho, x
        self.penalty, self.proximal = sigma * rho, epsilon * rho[: problem.n]
        self.primal_weight, self.shift = math.sqrt(sigma * epsilon), y / self.penalty
        self.at_rounding_level = False
        self._move_to(x, problem.affine(x) + self.shift)

    def _move_to(self, x: Floats, v: Floats) -> None:
        self.x, self.v = x, v
        z = self.problem.prox(v, self.penalty)
        self.point = Point(z, self.penalty * (v - z))
        self.d = self.problem.dual_residual(x, self.point.y)
        self.gradient = self.d + self.proximal * (x - self.x0)

    def errors(self) -> tuple[float, float]:
        """The norms of the primal and the dual residual."""
        primal = norm(self.v - self.shift - self.point.z, self.rho)
        return primal, norm(self.d, 1 / self.rho[: self.problem.n])

    def minimise(self, progress: Progress) -> int:
        """Take Newton steps until the gradient is small beside the move made. Return how many."""
        weights = 1 / self.rho[: self.problem.n]
        size = norm(self.gradient, weights)
        for step in range(1, MOST_STEPS + 1):
            dx = self._direction()
            dv = self.problem.rows.apply(dx)
            length = self._line_search(dx, dv)
            self._move_to(self.x + length * dx, self.v + length * dv)
            before, size = size, norm(self.gradient, weights)
            moved_x = norm(self.gradient - self.d, weights)
            move = math.hypot(moved_x, self.primal_weight * self.errors()[0])
            if not progress.budget.tick() or size <= INEXACTNESS * move:
                return step
            noise = ROUNDING / 2 * norm(self.penalty * self.v, 1 / self.rho)
            stagnant = size <= GROWTH**2 * noise and size > before / 2
            if size <= noise or stagnant or length == 0:
                self.at_rounding_level = True
                return step
        return MOST_STEPS

    def _direction(self) -> Floats:
        """Newton's step. If rounding makes the Hessian indefinite, the ridge on it is raised."""
        problem, n = self.problem, self.problem.n
        parts = [term.curvature(self.v[span], self.penalty[span]) for span, term in problem.terms]
        diagonal = np.concatenate([part.diagonal for part in parts])
        blocks = problem.weighted(diagonal)
        for (span, term), part in zip(problem.terms, parts, strict=True):
            if part.weights is not None:
                blocks.append(self._rank_ones(span, term, part))
        ridge = np.maximum(self.proximal, ROUNDING * self.penalty[:n])
        for _ in range(2 * FEW_STEPS):
            try:
                return -factorise(diagonal[:n] + ridge, blocks, problem.P).solve(self.gradient)
            except LinAlgError:
                ridge = np.maximum(3 * GROWTH * ridge, CANCELLED * self.penalty[:n])
        return -self.gradient / self.penalty[:n]

    def _rank_ones(self, span: slice, term: ProxTerm, part: Curvature) -> Weighted:
        """A term's rank-one terms, as weighted rows on x."""
        problem, n, (_, vectors, weights) = self.problem, self.problem.n, part
        assert weights is not None
        if not isinstance(term, Cone):
            every, own = np.arange(n), [(span.start, vectors, weights.tolist())]
            return DenseRows(
                problem.rows.border(every[:0], own, 0 * self.v, problem.q, every)[1:]
            ), weights
        rows = vectors @ problem.A.matrix[span.start - n : span.stop - n]
        dense = isinstance(term, SemidefiniteCones) or not sp.issparse(rows)
        return DenseRows(to_dense(rows)) if dense else from_matrix(rows), weights

    def _line_search(self, dx: Floats, dv: Floats) -> float:
        """The length at which the slope along dx is near 0. It needs one prox a trial."""
        problem, weighted = self.problem, self.penalty * dv
        start, curvature = self.gradient.dot(dx), self.proximal.dot(dx * dx)
        if problem.P is not None:
            curvature += dx.dot(problem.times_P(dx))
        outside = self.v - self.point.z

        def slope_at(length: float) -> float:
            v = self.v + length * dv
            change = v - problem.prox(v, self.penalty) - outside
            return start + length * curvature + weighted.dot(change)

        return line_search(slope_at, start)
