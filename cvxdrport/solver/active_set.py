"""The polish for one utility over a polyhedron: exact solves on a guessed active set.

At the best parabola (τ, t) the utility's gradient is (τ μ − Q x) / t, with Q the second moment.
On a fixed active set that makes x affine in (τ, t), so one factorisation and one walk of the
envelope give the exact minimiser. Its multipliers then correct the guess.
"""

import math

import numpy as np
from scipy.linalg import LinAlgError, lapack

from cvxdrport._checks import Floats, Indices
from cvxdrport.solver.linear import Factor, Weighted, factorise
from cvxdrport.solver.problem import Point, Problem
from cvxdrport.solver.progress import Progress
from cvxdrport.solver.residuals import largest
from cvxdrport.solver.rows import to_dense
from cvxdrport.solver.scaling import Metric
from cvxdrport.utility.envelope import Edge

ROUNDS = 25
# Give up after this many rounds in which no fewer entries changed sides than before.
PATIENCE = 3
# More active rows than this make the dense Schur complement slower than Newton's method.
MOST_ROWS = 400
RIDGE = 1e-12


class Face:
    """The factorised equations on one active set: `free` variables and `active` rows."""

    def __init__(self, problem: Problem, free: Indices, active: Indices, rows: Floats) -> None:
        n, term = problem.n, problem.utilities[0]
        self.key = (free.tobytes(), active.tobytes())
        self.normals = to_dense(problem.A.matrix[active]).take(free, axis=1)
        # The penalties, relative to the utility's. Adding the active rows keeps the matrix
        # definite where the covariance is singular.
        relative = rows[: n + problem.b.size] / rows.item(-1)
        self.weights = relative[n:].take(active)
        if not free.size:
            return
        blocks: list[Weighted] = [(block, 1.0) for block in term.rows.blocks]
        self.factor: Factor = factorise(
            RIDGE * relative.take(free), blocks, columns=free, extra=(self.normals, self.weights)
        )
        self.reactions = self.factor.solve(self.normals.T)
        schur = self.normals.dot(self.reactions)
        schur.ravel()[:: active.size + 1] += RIDGE / self.weights
        self.schur, failed = lapack.dpotrf(schur)
        if failed:
            raise LinAlgError("not positive definite")

    def solve(self, forces: Floats, shortfall: Floats) -> tuple[Floats, Floats]:
        """Moves and multipliers for each column of `forces`. The first also makes up `shortfall`."""
        if not forces.size:
            return forces, np.zeros((shortfall.size, 3))
        forces[:, 0] += (self.weights * shortfall).dot(self.normals)
        moves = self.factor.solve(forces)
        if not shortfall.size:
            return moves, np.zeros((0, 3))
        excess = self.normals.dot(moves)
        excess[:, 0] -= shortfall
        multipliers = lapack.dpotrs(self.schur, excess)[0]
        return moves - self.reactions.dot(multipliers), multipliers


class ActiveSet:
    """The polish. It keeps its last factorisation for as long as the active set stays."""

    def __init__(self, problem: Problem, face: Face | None = None) -> None:
        self.problem, self.face = problem, face

    def resume(self, start: Point, metric: Metric, progress: Progress) -> None:
        """Start from the solution of a neighbouring problem."""
        problem, intervals = self.problem, self.problem.intervals
        n, term, span = problem.n, problem.utilities[0], problem.utility_rows[0]
        x = np.clip(start.z[:n], intervals.lower[:n], intervals.upper[:n])
        image = problem.image(x)
        tau, t, _, _ = term.envelope.parabola(*term.moments(image[span]))
        if not t > 0:
            return
        metric = metric.times(1 / (t * metric.rows.item(-1)))
        y = np.zeros(image.size)
        y[n : span.start] = start.y[n : span.start]
        y[span] = image[span] / t
        y[span.start] -= tau / t
        y[:n] = -problem.gradient(x, y)
        rho = metric.rows[: intervals.size]
        v = image[: intervals.size] + y[: intervals.size] / rho
        z = intervals.prox(v, rho)
        self.run(Point(z, rho * (v - z)), metric, progress)

    def run(self, start: Point, metric: Metric, progress: Progress) -> None:
        """Offer `progress` the points that look optimal, and stop when the guesses wander."""
        intervals = self.problem.intervals
        rho = metric.rows[: intervals.size]
        z, y = start.z[: intervals.size], start.y[: intervals.size]
        fewest, stalls = math.inf, 0
        for _ in range(ROUNDS):
            if not progress.budget.left:
                return
            progress.budget.tick()
            try:
                solved = self._solve(z, y, metric.rows)
            except LinAlgError:
                return
            if solved is None:
                return
            image, y = solved
            v = image[: intervals.size] + y[: intervals.size] / rho
            z = intervals.prox(v, rho)
            moved = np.abs(z - image[: intervals.size])
            changes = np.count_nonzero(moved > 1e-9 * largest(z))
            full, y = y, rho * (v - z)
            if not changes:
                image[: intervals.size], full[: intervals.size] = z, y
                progress.offer_snapped(Point(image, full), 1e-12, "polish")
                if progress.residual <= 1e-2 * progress.eps:
                    return
            stalls += changes >= fewest
            fewest = min(fewest, changes)
            if stalls >= PATIENCE:
                return

    def _solve(self, z: Floats, y: Floats, rows: Floats) -> tuple[Floats, Floats] | None:
        """Mx + offset and the multipliers, at the minimum with z's held entries kept as they are."""
        problem, n = self.problem, self.problem.n
        term, span = problem.utilities[0], problem.utility_rows[0]
        held = problem.intervals.held(z)
        free, active = (~held[:n]).nonzero()[0], held[n:].nonzero()[0]
        if active.size > MOST_ROWS:
            return None
        if self.face is None or self.face.key != (free.tobytes(), active.tobytes()):
            self.face = None
            self.face = Face(problem, free, active, rows)

        x = z[:n].copy()
        image = problem.image(x)
        moments = image[span]
        shortfall = (z[n:] - image[n : span.start]).take(active)
        multipliers = np.zeros(image.size)
        multipliers[: z.size] = y
        forces = np.empty((3, free.size))
        forces[0] = -term.rows.adjoint(moments).take(free)
        forces[1] = term.mean.take(free)
        forces[2] = -(problem.q + y[:n] + problem.A.adjoint(y[n:])).take(free)
        moves, reactions = self.face.solve(forces.T, shortfall)

        # With x moved by moves · (1, τ, t): a = a0 + g11 τ + g12 t, and the second moment is
        # e0 + g11 τ² + 2 g12 τ t + g22 t².
        (a0, g11, g12), (_, _, g22) = forces[1:].dot(moves).tolist()
        x[free] += moves[:, 0]
        moments = term.rows.apply(x) + term.offset
        a0, s0 = term.moments(moments)

        def best_t(edge: Edge) -> float:
            room = edge.half**2 - (g11 * edge.mid + 2 * g12) * edge.mid - g22
            spread = (a0 - edge.cross) ** 2 + s0 * s0 - g11 * edge.cross**2
            return math.sqrt(max(spread, 0.0) / room) if room > 0 else math.inf

        tau, t, _, _ = term.envelope.descend(best_t)
        if not 0 < t < math.inf:
            return None
        x[free] += moves[:, 1:].dot((tau, t))
        multipliers[n + active] += reactions.dot((1 / t, tau / t, 1.0))
        image = problem.image(x)
        multipliers[span] = image[span] / t
        multipliers[span.start] -= tau / t
        multipliers[:n] -= problem.gradient(x, multipliers) * held[:n]
        return image, multipliers
