"""Mehrotra's predictor-corrector method, with proximal terms as in the method of multipliers.

The proximal terms keep Newton's equations regular. They also make the steps tend to a certificate
if there is no solution, as ADMM's do. docs/algorithm.md has the formulas.
"""

import math
from contextlib import suppress

import numpy as np
from scipy.linalg import LinAlgError

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.interior.conic import ConicForm
from cvxdrport.solver.interior.newton import PrimalDual
from cvxdrport.solver.kernel.vectors import dual_norm, largest
from cvxdrport.solver.outcome import Stage
from cvxdrport.solver.precision import CANCELLED, MATCH
from cvxdrport.solver.progress import Progress
from cvxdrport.solver.termination.form import DELTA
from cvxdrport.solver.terms.semidefinite import SemidefiniteCones

# Most problems take 10 to 40 steps. One that takes more than this needs other units.
MOST_STEPS = 80
# The first proximal weight on the multipliers, and ten times that on x. A larger one slows the last
# steps on ill-conditioned problems. It grows by the factor where rounding errors show.
PROXIMAL, GROWTH = 1e-10, 30.0
# The share of the way to the cones' surface that a step goes. With more, later steps stall.
TO_SURFACE = 0.99
# Steps are short if the start is smaller than the solution, as in a drawdown LP. So the method
# starts again, once, when z has grown by this factor, with a margin of as many times z.
OUTGROWN = 10.0
# Points are measured from this relative μ on. A tenth of it leaves the cones too few digits.
SMALL_MU = 1e-10
# It gives up after so many measurements in a row that do not cut the residual to this share.
PATIENCE, PROGRESS = 6, 0.7
# Entries this near a bound, a kink or 0, relatively, may be there but for the iteration's error.
SNAP = 1e-10
# Newton steps on PSD cones are dense. Past this many entries they would not fit in memory.
MOST_ENTRIES = 3e7
# The operations that take as long as the calls of one ADMM iteration, and as long as each cubed
# order of its eigendecompositions.
CALL_COST, EIGEN_COST = 3e6, 300


def step_cost(problem: Problem) -> float:
    """Roughly how many ADMM iterations the PSD cones add to one Newton step."""
    n, layouts = problem.n, []
    for _, cone in problem.cones:
        if isinstance(cone, SemidefiniteCones):
            layouts += [cone.layout] * cone.lengths.size
    entries = sum(layout.size * (layout.size + n) for layout in layouts)
    if entries > MOST_ENTRIES:
        return math.inf
    return n * entries / (CALL_COST + EIGEN_COST * sum(layout.order**3 for layout in layouts))


def solve(start: Point, rho: Floats, progress: Progress) -> Point:
    """Offer `progress` the points that look optimal, and return the last.

    `start` gives the first x, and shows how large the multipliers are.
    """
    progress.stage, path = Stage.INTERIOR, None
    with suppress(LinAlgError, ArithmeticError), np.errstate(all="ignore"):
        path = _Path(start, rho, progress)
        path.follow()
    return start if path is None else path.point


class _Path:
    """The iterates along the central path. `primal` and `dual` are the first sizes of z and y."""

    def __init__(self, start: Point, rho: Floats, progress: Progress) -> None:
        self.progress, self.problem, self.point = progress, progress.problem, start
        n, self.form = self.problem.n, ConicForm(self.problem, start, rho)
        self.here = here = PrimalDual(self.form, np.append(start.z[:n], np.zeros(self.form.n - n)))
        roots = np.sqrt(here.rho)
        primal = max(self._sizes()[0], here.violation())
        dual = max(largest(start.y / np.sqrt(rho)), largest(self.form.q / roots))
        self.primal, self.dual = primal or dual or 1.0, dual or primal or 1.0
        self._start()
        if (error := largest(here.d / roots)) > OUTGROWN**2 * self.dual:
            # A steep cost has not shown in ADMM's multipliers yet.
            self.dual = error
            self._start()
        self.proximal, self.least, self.stalls, self.may_restart = PROXIMAL, math.inf, 0, True

    def _start(self) -> None:
        self.mu, self.ratio, self.relative = self.primal * self.dual, self.dual / self.primal, 1.0
        self.here.start(self.primal, self.mu)

    def _sizes(self) -> tuple[float, float]:
        roots = np.sqrt(self.form.rho)
        return largest(self.here.z * roots), largest(self.here.y / roots)

    def follow(self) -> None:
        progress = self.progress
        for _ in range(MOST_STEPS):
            if not progress.budget.left:
                break
            progress.budget.tick()
            length = self._step(self.relative < SMALL_MU / 10)
            if length is not None and (not length > 0 or self._is_done(length)):
                return
        if not progress.settled:
            self._offer()

    def _is_done(self, length: float) -> bool:
        """Take stock after a step of this length."""
        progress, before = self.progress, self.point
        self.point = self.form.point(self.here.z, self.here.y)
        if progress.has_no_solution:
            # The first certificate only just passes, and postsolve needs a sharper one.
            progress.certify(before, self.point, self._penalties())
            return True
        primal, dual = self._sizes()
        self.relative = self.mu / (primal * dual + DELTA**2 * self.primal * self.dual)
        if self.relative < SMALL_MU:
            self._offer()
        # Iterates that grow, or steps that stall, may be tending to a certificate.
        is_odd = max(primal / self.primal, dual / self.dual, 1 / length) > 3 or self.stalls
        if is_odd and not progress.settled:
            progress.certify(before, self.point, self._penalties())
        if progress.has_no_solution:
            return False
        self._rescale(primal, dual)
        return progress.polished or self.stalls >= (2 if progress.settled else PATIENCE)

    def _step(self, is_late: bool) -> float | None:
        """Take a step and return its length, or else make the next try more accurate."""
        here, delta = self.here, self.proximal / self.ratio
        if here.cones and (is_late or here.centred_at):
            here.recentre(self.mu, self.ratio, delta)
        here.linearise(self.proximal * self.ratio / 10, delta)
        predicted = here.step(0.0, 1.0, None)
        sigma = (1 - 1 / max(here.reach(predicted), 1.0)) ** 3
        if here.centred_at:
            sigma = max(sigma, 1 - TO_SURFACE)
        # Residuals that fell faster than μ would let x drift along directions that cost nothing.
        step = here.step(sigma * self.mu, 1.0 if here.centred_at else 1 - sigma, predicted)
        if not self._is_accurate(step.error) and self._regularise():
            return None
        length = TO_SURFACE / max(here.reach(step), TO_SURFACE)
        if not math.isfinite(length + step.x.sum()):
            return 0.0
        here.advance(step, length)
        is_tracked = here.centred_at or not here.degree
        self.mu = self.mu * (1 - length * (1 - sigma)) if is_tracked else here.mu
        return length

    def _is_accurate(self, error: float) -> bool:
        """Whether a step's error is below the residual, or too small to matter."""
        here, noise = self.here, 10 * CANCELLED * dual_norm(self.here.y, self.form.rho)
        return error < max(dual_norm(here.d, here.rho) / 2, noise, DELTA * self.mu / self.primal)

    def _regularise(self) -> bool:
        """A dense factor loses the fewest digits, and a larger proximal weight fewer still."""
        if not self.here.is_dense and self.form.n**2 < MOST_ENTRIES / 3:
            self.here.is_dense = True
        elif self.proximal**2 < 10 * MATCH:
            self.proximal *= GROWTH
        else:
            return False
        return True

    def _rescale(self, primal: float, dual: float) -> None:
        """Adapt to the sizes of z and y that the iterates now show."""
        if (
            self.may_restart
            and primal > OUTGROWN * self.primal
            and self.mu > DELTA * self.primal * self.dual
        ):
            self.may_restart, self.primal = False, OUTGROWN * primal
            self._start()
        elif primal and dual and self.relative**2 < SMALL_MU and not self.here.centred_at:
            first = self.dual / self.primal
            self.ratio = min(max(dual / primal, DELTA**2 * first), first / DELTA**2)

    def _penalties(self) -> Floats:
        return self.form.rho.take(self.form.places) * self.ratio

    def _offer(self) -> None:
        """The prox makes complementarity exact, and so puts entries on their bounds and kinks."""
        problem, rho = self.problem, self._penalties()
        z, y = problem.project(*self.point, rho)
        z = problem.separable.pieces.with_slack_rows_exact(z, y, problem.affine(z[: problem.n]))
        residual = self.progress.offer(Point(z, y), rho, SNAP).worst
        self.stalls = 0 if residual < PROGRESS * self.least else self.stalls + 1
        self.least = min(self.least, residual)
        is_noise = largest(self.here.r) < 10 * SMALL_MU * self._sizes()[0]
        if self.stalls and self.here.centred_at and is_noise:
            # Rounding errors move x along a face of the cones, which turns their eigenvectors.
            self.proximal *= GROWTH
