"""The polish for any problem: the proximal method of multipliers, by semismooth Newton steps.

It minimises the same augmented Lagrangian as ADMM, but over x and z together, so its penalty can
grow and its convergence speeds up as it goes.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError

from cvxdrport._checks import Floats
from cvxdrport.solver.admm.metric import Metric
from cvxdrport.solver.composite import Point, Problem
from cvxdrport.solver.kernel.vectors import norm
from cvxdrport.solver.linalg.assembly import Weighted, factorise
from cvxdrport.solver.linalg.line_search import line_search
from cvxdrport.solver.linalg.rows import DenseRows, from_matrix, to_dense
from cvxdrport.solver.progress import AIM, Progress
from cvxdrport.solver.terms.cone import Cone
from cvxdrport.solver.terms.semidefinite import SemidefiniteCones

ROUNDS = 80
STEPS_PER_ROUND = 30
LARGEST_PENALTY = 1e10
SMALLEST_DAMPING = 1e-12
# A step that costs fewer ADMM iterations than this is cheap enough to try more often.
CHEAP_STEP = 10
# Newton steps on PSD cones are dense. Past this many entries they are left out.
MOST_PSD_ENTRIES = 3e7
# Entries this near a bound, a knot or 0, relatively, may be there but for the iteration's error.
SNAP = 1e-10


def step_cost(problem: Problem) -> float:
    """Roughly how many ADMM iterations one Newton step costs."""
    layouts = [
        cone.layout
        for _, cone in problem.cones
        if isinstance(cone, SemidefiniteCones)
        for _ in cone.lengths
    ]
    n = problem.n
    if sum(layout.size * (layout.size + n) for layout in layouts) > MOST_PSD_ENTRIES:
        return math.inf
    newton = sum(layout.size * n * (layout.size + n) for layout in layouts)
    # With PSD cones ADMM also needs longer to find their scales.
    return (5 if layouts else 1) + newton / (3e6 + sum(300 * layout.order**3 for layout in layouts))


def polish(problem: Problem, start: Point, metric: Metric, progress: Progress) -> None:
    """Offer `progress` a point after each update of the multipliers."""
    n, rows, aim = problem.n, metric.rows, AIM * progress.eps
    point, x = start, start.z[:n]
    penalty, damping = 10.0, 1e-2
    best, stalls, patience = math.inf, 0, 25 if step_cost(problem) < CHEAP_STEP else 5
    for _ in range(ROUNDS):
        before = point
        subproblem = _Subproblem(problem, x, point.y, rows, penalty, damping)
        steps = subproblem.minimise(progress)
        x, point = subproblem.x, problem.project(*subproblem.point, rows)
        primal, dual, gap = progress.offer(point, "newton", rows, SNAP)
        if progress.polished or not progress.budget.left:
            return
        if not progress.settled and progress.certify(before, point, rows):
            return
        worst = max(primal, dual, gap)
        stalls = 0 if worst < 0.7 * best else stalls + 1
        best = min(best, worst)
        if stalls >= (2 if progress.settled else patience) or not math.isfinite(worst):
            return
        growth = 10.0 if steps <= 5 else 3.0 if steps < STEPS_PER_ROUND else 0.5
        error, pull = subproblem.errors
        if subproblem.stuck and pull > error:
            # Rounding, amplified by the penalty, now limits the multipliers.
            penalty = max(penalty / 5, 1.0)
        elif max(primal, min(gap, error)) > 0.1 * aim:
            penalty = min(penalty * growth, LARGEST_PENALTY)
        damping = max(damping / growth, SMALLEST_DAMPING)


class _Subproblem:
    """The augmented Lagrangian at fixed multipliers, plus a pull towards the last x."""

    def __init__(
        self, problem: Problem, x: Floats, y: Floats, rows: Floats, penalty: float, damping: float
    ) -> None:
        self.problem, self.rows, self.anchor = problem, rows, x
        self.rho, self.damping = penalty * rows, damping * rows[: problem.n]
        self.tolerance = math.sqrt(penalty * damping)
        self.shift = y / self.rho
        self.stuck = False
        self._move_to(x, problem.image(x) + self.shift)

    def _move_to(self, x: Floats, v: Floats) -> None:
        self.x, self.v = x, v
        z = self.problem.prox(v, self.rho)
        self.point = Point(z, self.rho * (v - z))
        self.stationarity = self.problem.gradient(x, self.point.y)
        self.gradient = self.stationarity + self.damping * (x - self.anchor)

    @property
    def errors(self) -> tuple[float, float]:
        """The primal and dual errors in the equilibrated norm."""
        primal = norm(self.v - self.shift - self.point.z, self.rows)
        return primal, norm(self.stationarity, 1 / self.rows[: self.problem.n])

    def minimise(self, progress: Progress) -> int:
        """Take Newton steps until the gradient is small beside the move made. Return how many."""
        columns = 1 / self.rows[: self.problem.n]
        size = norm(self.gradient, columns)
        for step in range(1, STEPS_PER_ROUND + 1):
            direction = self._direction()
            image = self.problem.rows.apply(direction)
            length = self._line_search(direction, image)
            self._move_to(self.x + length * direction, self.v + length * image)
            before, size = size, norm(self.gradient, columns)
            pull = norm(self.gradient - self.stationarity, columns)
            wanted = 0.2 * math.hypot(pull, self.tolerance * self.errors[0])
            if not progress.budget.tick() or size <= wanted:
                return step
            noise = 1e-15 * norm(self.rho * self.v, 1 / self.rows)
            if size <= noise or (size <= 100 * noise and size > 0.5 * before) or length == 0:
                self.stuck = True
                return step
        return STEPS_PER_ROUND

    def _direction(self) -> Floats:
        problem, n, every = self.problem, self.problem.n, np.arange(self.problem.n)
        parts = [term.curvature(self.v[span], self.rho[span]) for span, term in problem.terms]
        diagonal = np.concatenate([part.diagonal for part in parts])
        blocks: list[Weighted] = problem.weighted(diagonal)
        for (span, term), (_, vectors, weights) in zip(problem.terms, parts, strict=True):
            if weights is None:
                continue
            if not isinstance(term, Cone):
                directions = [(span.start, vectors, weights.tolist())]
                rows = problem.rows.border(every[:0], directions, 0 * self.v, problem.q, every)
                blocks.append((DenseRows(rows[1:]), weights))
                continue
            matrix = problem.A.matrix[span.start - n : span.stop - n]
            rows = vectors @ matrix
            dense = isinstance(term, SemidefiniteCones) or not sp.issparse(rows)
            blocks.append((DenseRows(to_dense(rows)) if dense else from_matrix(rows), weights))
        ridge = self.damping
        for _ in range(8):
            try:
                return -factorise(diagonal[:n] + ridge, blocks, problem.P).solve(self.gradient)
            except LinAlgError:
                ridge = np.maximum(30 * ridge, 1e-14 * self.rho[:n])
        return -self.gradient / self.rho[:n]

    def _line_search(self, direction: Floats, image: Floats) -> float:
        problem, weighted = self.problem, self.rho * image
        start = self.gradient.dot(direction)
        bend = self.damping.dot(direction * direction)
        if problem.P is not None:
            bend += direction.dot(problem.bend(direction))
        excess = self.v - self.point.z

        def slope_at(length: float) -> float:
            v = self.v + length * image
            return start + length * bend + weighted.dot(v - problem.prox(v, self.rho) - excess)

        return line_search(slope_at, start)
