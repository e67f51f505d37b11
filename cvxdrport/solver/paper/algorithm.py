"""Algorithm 1 of Chen, Sun and Zhang (2022): two-block ADMM on the full SDP (3.6).

The names are the paper's, and docs/paper.md lists the corrections. Three things are more general:

- The budget e'y = 1 is one row of D y = s, with s in an interval and multiplier γ.
- The cost ρ is a vector, and z also keeps y within its bounds.
- Each constraint's penalty is σ times a weight. In the plain iteration all weights are 1.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.linalg import cho_factor, cho_solve, lapack

from cvxdrport._inputs.checks import Floats
from cvxdrport._memory import require_memory
from cvxdrport.solver.admm.penalties import equilibrate
from cvxdrport.solver.engine import BALANCE_GROWTH, confirm_feasible
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.outcome import NEARLY_OPTIMAL, Outcome, Stage, Status
from cvxdrport.solver.paper.whitening import Sdp
from cvxdrport.solver.precision import MATCH, ROUNDING, TINY
from cvxdrport.solver.progress import Budget, Progress
from cvxdrport.solver.settings import Settings
from cvxdrport.solver.terms.separable import Separable
from cvxdrport.utility.covariance import Root
from cvxdrport.utility.parabolas import Envelope

HISTORY = ("iteration", "eta", "primal", "dual", "complementarity", "sigma")
# The iterations between two checks of η, and between two rows of the log.
CHECK_EVERY, LOG_EVERY = 20, 200
# In the adaptive variant, the assets' penalties are this share of the blocks' curvature in y, and
# the rows' are that of their assets over it. No update changes a block's penalty by a factor of
# more than its inverse.
ASSET_SHARE = 0.1
# A block's penalty follows OVERSHOOT · ‖Γ‖ / ‖Z‖, with this share of the largest ‖Z‖ added to ‖Z‖.
OVERSHOOT, SLACK_SHARE = 1.3, 0.3
# The penalties stay in this range, so that a block that is never active cannot drift without end.
PENALTY_RANGE = 1e-10, 1e8
# η passes any point if the data is tiny. So `_error_without_units` must also be within this factor
# of the tolerance.
SLACK = 1e3


@dataclass
class Iterate:
    """The primal variables of (3.6), with s, and their multipliers."""

    X: Floats
    y: Floats
    z: Floats
    s: Floats
    Z: Floats
    gamma: Floats
    Gamma: Floats
    x: Floats


class Weights(NamedTuple):
    """What multiplies σ for each PSD block, each asset and each row of D."""

    blocks: Floats
    assets: Floats
    rows: Floats


class Algorithm1:
    """The iteration, for fixed weights."""

    def __init__(self, sdp: Sdp, weights: Weights, tau: float) -> None:
        self.sdp, self.weights, self.tau = sdp, weights, tau
        self.mean_slope = np.average(sdp.alpha, weights=weights.blocks)
        # (3.9) with r eliminated: the Schur complement of H's first block, divided by σ.
        spread = weights.blocks @ (sdp.alpha - self.mean_slope) ** 2
        self.H = cho_factor(
            spread * sdp.border_gram + (sdp.D.T * weights.rows) @ sdp.D + np.diag(weights.assets)
        )

    def run(self, it: Iterate, sigma: float, budget: Budget) -> None:
        """Iterate in place until the next check."""
        for _ in range(CHECK_EVERY):
            self.step(it, sigma)
            if not budget.tick():
                return

    def step(self, it: Iterate, sigma: float) -> None:
        """Steps 1 to 3, in place."""
        sdp, (blocks, assets, rows) = self.sdp, self.weights
        sigma_k = sigma * blocks[:, None, None]
        shifted = it.Gamma / sigma_k
        shifted[:, -1, -1] += sdp.beta

        # Step 1: y from (3.9), then X in closed form.
        N = shifted - it.Z
        edge = (blocks * (self.mean_slope - sdp.alpha)) @ N[:, -1]
        rhs = (edge + self.mean_slope * sdp.A[-1] / sigma) @ sdp.J
        rhs += (rows * it.s + it.gamma / sigma) @ sdp.D
        rhs += assets * (sdp.previous + it.z) + (it.x - sdp.linear) / sigma
        it.y = cho_solve(self.H, rhs, check_finite=False)
        border = sdp.border(it.y)
        it.X = (np.tensordot(blocks, N, 1) + sdp.A / sigma) / blocks.sum()
        it.X += self.mean_slope * border

        # Step 2: soft thresholding for z, clipping for s, and K projections for Z.
        Dy = sdp.D @ it.y
        it.z = sdp.trades.prox(it.y - sdp.previous - it.x / (sigma * assets), sigma * assets)
        it.s = sdp.row_bounds.prox(Dy - it.gamma / (sigma * rows), sigma * rows)
        target = shifted + (sdp.alpha[:, None, None] * border - it.X)
        it.Z = positive_parts(target)

        # Step 3. target − Z − Γ/σ is C_k − X + P_k y − Z_k.
        it.gamma = it.gamma + self.tau * sigma * rows * (it.s - Dy)
        it.Gamma = (1 - self.tau) * it.Gamma + self.tau * sigma_k * (target - it.Z)
        it.x = it.x + self.tau * sigma * assets * (it.z - it.y + sdp.previous)


def positive_parts(matrices: Floats) -> Floats:
    """Π onto the PSD cone. Each Z_k has rank 1 in the end, so few eigenvectors are needed."""
    parts = np.empty_like(matrices)
    for part, matrix in zip(parts, matrices, strict=True):
        values, vectors, rank, _, _ = lapack.dsyevr(
            matrix.T, range="V", vl=0.0, vu=TINY**-2, lower=1
        )
        root = vectors[:, :rank] * np.sqrt(values[:rank])
        np.matmul(root, root.T, out=part)
    return parts


def eta(sdp: Sdp, it: Iterate) -> tuple[float, ...]:
    """The largest of the residuals η_P, of η_D and of η_C."""
    gaps = it.X - sdp.alpha[:, None, None] * sdp.border(it.y) + it.Z
    gaps[:, -1, -1] -= sdp.beta
    sizes = norm(it.y) + norm(sdp.previous) + norm(it.z)
    primal = max(
        norm(sdp.D @ it.y - it.s),
        # The weights reported are ỹ + z, for their exact zero trades, so they are checked too.
        norm(sdp.D @ (sdp.previous + it.z) - it.s),
        np.max(norm(gaps, axis=(1, 2)) / (1 + np.abs(sdp.beta))),
        norm(it.y - sdp.previous - it.z) / (1 + sizes),
    )
    stationarity = sdp.alpha @ it.Gamma[:, -1] @ sdp.J - it.gamma @ sdp.D - it.x + sdp.linear
    dual = max(
        norm(sdp.A + it.Gamma.sum(axis=0)) / (1 + norm(sdp.A)),
        norm(stationarity) / (1 + norm(it.gamma @ sdp.D)),
    )
    sizes = 1 + norm(it.Z, axis=(1, 2)) + norm(it.Gamma, axis=(1, 2))
    complementarity = max(
        _natural_residual(sdp.trades, it.z, it.x),
        _natural_residual(sdp.row_bounds, it.s, it.gamma),
        np.max(norm(it.Z - positive_parts(it.Gamma + it.Z), axis=(1, 2)) / sizes),
    )
    return float(primal), float(dual), float(complementarity)


def _error_without_units(sdp: Sdp, it: Iterate, envelope: Envelope, a: float, s: float) -> float:
    """How far ⟨A, X⟩ is from the worst case at these moments, and y from stationary."""
    exact = envelope.value(a, s)
    size = abs(exact) + envelope.typical_slope * (abs(a) + s) + np.abs(sdp.beta).max() / SLACK
    gap = abs(np.vdot(sdp.A, it.X) - exact) / size if size else 0.0
    gradients = sdp.alpha[:, None] * it.Gamma[:, -1] @ sdp.J
    terms = np.vstack([gradients, -it.gamma @ sdp.D, -it.x, sdp.linear])
    return max(float(gap), float(norm(terms.sum(axis=0)) / (norm(terms) + TINY**2)))


def _natural_residual(term: Separable, z: Floats, multiplier: Floats) -> float:
    return float(norm(z - term.prox(z - multiplier, np.ones(z.size))) / (1 + norm(z)))


def solve(
    constraints: Problem,
    mean: Floats,
    root: Root,
    envelope: Envelope,
    settings: Settings,
    budget: Budget,
) -> tuple[Outcome, Iterate]:
    """Maximise the worst-case utility less the polyhedral objective of `constraints`."""
    m, K = mean.size, len(envelope.slopes)
    require_memory(
        80.0 * K * (m + 1) ** 2,
        f"Algorithm 1 on {m:,} assets",
        "The default method solves the same model without the SDP's matrices.",
    )
    problem = constraints.with_utility(envelope, mean, root)
    original = Sdp.original(constraints, mean, root, envelope)
    sdp = original.whitened() if settings.adaptive else original
    (weights, it), sigma = _start(sdp, settings.adaptive), settings.sigma
    algorithm, rho = Algorithm1(sdp, weights, settings.tau), equilibrate(problem).rho
    history: dict[str, list[float]] = {name: [] for name in HISTORY}
    progress = Progress(problem, settings.eps, budget)
    progress.stage, before, next_update = Stage.PAPER, None, 0
    best: tuple[Outcome, Iterate] | None = None
    while True:
        algorithm.run(it, sigma, budget)
        answer = _in_original_terms(sdp, it)
        residuals, point = eta(sdp, it), _point(problem, original, answer)
        if settings.adaptive:
            residuals = tuple(map(max, residuals, eta(original, answer)))
        worst = max(residuals)
        for name, value in zip(HISTORY, (budget.iterations, worst, *residuals, sigma), strict=True):
            history[name].append(value)
        if worst <= max(settings.eps, NEARLY_OPTIMAL):
            moments = float(mean @ point.z[:m]), root.std(point.z[:m])
            worst = max(worst, _error_without_units(original, answer, envelope, *moments) / SLACK)
        if budget.log is not None and (budget.iterations % LOG_EVERY == 0 or worst < settings.eps):
            budget.log.row(budget.iterations, Stage.PAPER, residuals, problem.objective(point.z))
        if best is None or worst < best[0].residual:
            best = (
                Outcome(Status.of(worst, settings.eps), point, Stage.PAPER, worst, None, history),
                answer,
            )
        if worst <= settings.eps or not budget.left:
            return best
        if before is not None and progress.certify(before, point, rho):
            strict = Settings(time_limit=settings.time_limit)
            return confirm_feasible(problem, progress.result(), strict, budget), answer
        before = point
        if settings.adaptive and budget.iterations >= next_update:
            sigma, weights = _adapt(sdp, it, sigma, weights)
            algorithm = Algorithm1(sdp, weights, settings.tau)
            next_update = int(BALANCE_GROWTH * budget.iterations)


def _start(sdp: Sdp, adaptive: bool) -> tuple[Weights, Iterate]:
    """The first weights, and an iterate that is 0 but for s."""
    (count, m), K = sdp.D.shape, sdp.alpha.size
    weights = Weights(np.ones(K), np.ones(m), np.ones(count))
    if adaptive:
        weights = _balanced(sdp, weights.blocks / (1 + sdp.alpha**2))
    matrix, blocks, rows = np.zeros((m + 1, m + 1)), np.zeros((K, m + 1, m + 1)), np.zeros(count)
    s = sdp.row_bounds.prox(rows, weights.rows)
    return weights, Iterate(matrix, np.zeros(m), np.zeros(m), s, blocks, rows, blocks, np.zeros(m))


def _balanced(sdp: Sdp, blocks: Floats) -> Weights:
    """Weights for the assets and rows that match the blocks' curvature in y."""
    spread = blocks @ (sdp.alpha - np.average(sdp.alpha, weights=blocks)) ** 2
    squares = sdp.border_gram.diagonal()
    squares = np.maximum(squares, squares.mean() / SLACK) if squares.any() else squares + 1
    assets = ASSET_SHARE * (spread or blocks.sum()) * squares
    reach = sdp.D**2 @ (1 / assets)
    return Weights(blocks, assets, 1 / np.where(reach > 0, ASSET_SHARE * reach, ASSET_SHARE))


def _adapt(sdp: Sdp, it: Iterate, sigma: float, weights: Weights) -> tuple[float, Weights]:
    """Move each block's penalty half way to ‖Γ_k‖ / ‖Z_k‖, in logarithms. σ is the largest."""
    duals, primals = norm(it.Gamma, axis=(1, 2)), norm(it.Z, axis=(1, 2))
    # The floors keep blocks that are inactive, or nearly tight, from extreme penalties.
    slack = primals[duals >= duals.max() / SLACK].max()
    wanted = (
        OVERSHOOT * (duals + duals.max() / SLACK + MATCH) / (primals + SLACK_SHARE * slack + MATCH)
    )
    current = sigma * weights.blocks
    penalties = np.clip(
        current * np.clip(np.sqrt(wanted / current), ASSET_SHARE, 1 / ASSET_SHARE), *PENALTY_RANGE
    )
    sigma = float(penalties.max())
    return sigma, _balanced(sdp, penalties / sigma)


def _in_original_terms(sdp: Sdp, it: Iterate) -> Iterate:
    """A copy of the iterate in the user's units."""
    unit, T, inverse = sdp.unit, sdp.T, sdp.inverse
    return Iterate(
        unit * inverse.T @ it.X @ inverse,
        it.y,
        it.z,
        it.s / sdp.row_scale,
        unit * inverse.T @ it.Z @ inverse,
        unit * it.gamma * sdp.row_scale,
        T @ it.Gamma @ T.T,
        unit * it.x,
    )


def _point(problem: Problem, sdp: Sdp, it: Iterate) -> Point:
    """The iterate as a point of the engine's problem, with exact zero trades."""
    n, separable = problem.n, problem.separable
    weights = np.clip(sdp.previous + it.z, separable.lower[:n], separable.upper[:n])
    separable.pieces.snap(weights, ROUNDING * np.abs(sdp.previous))
    z = problem.affine(weights)
    z[n : separable.size] = it.s + problem.b
    y = np.zeros(z.size)
    y[: separable.size] = -np.concatenate([it.x, it.gamma])
    return Point(z, y)
