"""The polish for one utility over a polyhedron: exact solves on a guessed active set.

At the best parabola (τ, t) the utility's gradient is (τ μ − Q x) / t, with Q the second moment.
On a fixed active set that makes x affine in (τ, t), so one factorisation and one walk of the
envelope give the exact minimiser. Its multipliers then correct the guess.
"""

import math

import numpy as np
from scipy.linalg import LinAlgError

from cvxdrport._checks import Floats
from cvxdrport.solver import damped
from cvxdrport.solver.face import Face
from cvxdrport.solver.problem import Point, Problem
from cvxdrport.solver.progress import Progress
from cvxdrport.solver.residuals import largest
from cvxdrport.solver.scaling import Metric
from cvxdrport.utility.envelope import Edge

ROUNDS = 25
# Give up after this many rounds in which no fewer entries changed sides than before.
PATIENCE = 2
# Exact steps resume from a damped round in which no more entries than this changed sides.
FEW = 20
# More active rows than this make the dense Schur complement slower than Newton's method.
MOST_ROWS = 400


class ActiveSet:
    """The polish. It keeps its last factorisation for as long as the active set stays."""

    def __init__(self, problem: Problem, face: Face | None = None) -> None:
        self.problem, self.face = problem, face

    def resume(self, start: Point | None, metric: Metric, progress: Progress) -> None:
        """Start from the solution of a neighbouring problem, or else from equal weights."""
        problem, intervals = self.problem, self.problem.intervals
        n, term, span = problem.n, problem.utilities[0], problem.utility_rows[0]
        x = np.clip(
            1 / n if start is None else start.z[:n], intervals.lower[:n], intervals.upper[:n]
        )
        image = problem.image(x)
        t = term.envelope.parabola(*term.moments(image[span])).t
        if not t > 0:
            return
        metric = metric.times(1 / (t * metric.rows.item(-1)))
        y = np.zeros(image.size)
        y[n : span.start] = 0.0 if start is None else start.y[n : span.start]
        y[span] = term.gradient(image[span])
        y[:n] = -problem.gradient(x, y)
        rho = metric.rows[: intervals.size]
        v = image[: intervals.size] + y[: intervals.size] / rho
        image[: intervals.size] = z = intervals.prox(v, rho)
        y[: intervals.size] = rho * (v - z)
        self.run(Point(image, y), metric, progress)

    def run(self, start: Point, metric: Metric, progress: Progress) -> None:
        """Take exact steps, and damped ones if those wander."""
        self._exact_steps(start, metric, progress, PATIENCE)
        if progress.settled or self.problem.b.size > MOST_ROWS:
            return
        for guess, changes in damped.guesses(self.problem, start, metric.rows, progress.budget):
            if changes <= FEW:
                self._exact_steps(guess, metric, progress, 1)
                if progress.settled:
                    return

    def _exact_steps(self, start: Point, metric: Metric, progress: Progress, patience: int) -> None:
        """Offer `progress` the points that look optimal, and stop when the guesses wander."""
        intervals = self.problem.intervals
        term, span = self.problem.utilities[0], self.problem.utility_rows[0]
        rho = metric.rows[: intervals.size]
        z, y = start.z[: intervals.size], start.y[: intervals.size]
        fewest, stalls = math.inf, 0
        for _ in range(ROUNDS):
            if not progress.budget.left:
                return
            progress.budget.tick()
            try:
                solved = self._solve(z, y, metric.rows, progress)
            except LinAlgError:
                return
            if solved is None:
                return
            image, y = solved
            v = image[: intervals.size] + y[: intervals.size] / rho
            z = intervals.prox(v, rho)
            moved = np.abs(z - image[: intervals.size])
            changes = int(np.count_nonzero(moved > 1e-9 * largest(z)))
            full, y = y, rho * (v - z)
            if not changes:
                # The prox makes the utility's multiplier a true subgradient, so errors show.
                w = image[span] + full[span] / metric.rows[span]
                image[span] = term.prox(w, metric.rows[span])
                full[span] = metric.rows[span] * (w - image[span])
                image[: intervals.size], full[: intervals.size] = z, y
                progress.offer_snapped(Point(image, full), 1e-12, "polish")
                if progress.residual <= 1e-2 * progress.eps:
                    return
            stalls += changes >= fewest
            fewest = min(fewest, changes)
            if stalls >= patience:
                return

    def _solve(
        self, z: Floats, y: Floats, rows: Floats, progress: Progress
    ) -> tuple[Floats, Floats] | None:
        """Mx + offset and the multipliers, at the minimum with z's held entries fixed."""
        problem, n = self.problem, self.problem.n
        term, span = problem.utilities[0], problem.utility_rows[0]
        held = problem.intervals.held(z)
        free, active = (~held[:n]).nonzero()[0], held[n:].nonzero()[0]
        if active.size > MOST_ROWS:
            return None
        if self.face is None or not self.face.matches(free, active):
            self.face = Face(problem, free, active, rows, self.face)

        x = z[:n].copy()
        image = problem.image(x)
        moments = image[span]
        shortfall = (z[n:] - image[n : span.start]).take(active)
        multipliers = np.zeros(image.size)
        multipliers[: z.size] = y
        tau0, t0, _, _ = term.envelope.parabola(*term.moments(moments))
        forces = np.empty((3, free.size))
        forces[1] = term.mean.take(free)
        forces[2] = -(problem.q + y[:n] + problem.A.adjoint(y[n:])).take(free)
        forces[0] = tau0 * forces[1] + t0 * forces[2] - term.rows.adjoint_on(moments, free)
        moves, reactions = self.face.solve(forces.T, shortfall)

        # The first move is the best for the current parabola, and the others are per unit of
        # change in τ and t. Solving for changes lets a repeated round refine the last.
        (g11, g12), (_, g22) = forces[1:].dot(moves[:, 1:]).tolist()
        a, s = term.moments(moments + term.rows.apply_on(moves[:, 0], free))

        def best_t(edge: Edge) -> float:
            room = edge.half**2 - (g11 * edge.mid + 2 * g12) * edge.mid - g22
            lead = tau0 - edge.cross
            spread = (
                (a - edge.cross) ** 2 + s * s - (g11 * lead + 2 * g12 * t0) * lead - g22 * t0**2
            )
            return math.sqrt(max(spread, 0.0) / room) if room > 0 else math.inf

        tau, t, edge, _ = term.envelope.descend(best_t)
        if t == math.inf:
            # No minimum on this active set. The way out may be a ray of the whole problem.
            ray = np.zeros(image.size)
            ray[free] = moves[:, 1:].dot((edge.mid, 1.0))
            progress.certify(Point(image - ray, multipliers), Point(image, multipliers), rows)
        if not 0 < t < math.inf:
            return None
        move = moves.dot((1.0, tau - tau0, t - t0))
        x[free] += move
        multipliers[n + active] += reactions.dot((1 / t, (tau - tau0) / t, 1 - t0 / t))
        image += problem.rows.apply_on(move, free)
        multipliers[span] = image[span] / t
        multipliers[span.start] -= tau / t
        multipliers[:n] -= problem.gradient(x, multipliers) * held[:n]
        return image, multipliers
