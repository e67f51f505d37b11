"""Seeded, deliberately awkward models, and a referee for DRADMM's answers to them."""

import warnings
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

import cvxdrport as dr

ROUTES = ("direct", "sdp", "atom")
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Model:
    """A model in units where risk is about 1 and rows have unit size.

    DRADMM gets it with returns times `scale` and rows times `row_scales`. The referee does not,
    so that it stays reliable.
    """

    mean: np.ndarray
    root: np.ndarray
    slopes: np.ndarray
    intercepts: np.ndarray
    buy: np.ndarray
    sell: np.ndarray
    previous: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    D: np.ndarray
    d: np.ndarray
    turnover: float | None
    leverage: float | None
    scale: float
    row_scales: np.ndarray

    def objective(self, y: np.ndarray) -> float:
        utility = dr.Utility(self.slopes, self.intercepts)
        trades = y - self.previous
        cost = np.maximum(self.buy * trades, -self.sell * trades).sum()
        return utility.worst_case_value(self.mean @ y, np.linalg.norm(self.root @ y)) - cost

    def violation(self, y: np.ndarray) -> float:
        excesses = [[abs(y.sum() - 1)], self.lower - y, y - self.upper, self.d - self.D @ y]
        for limit, centre in ((self.turnover, self.previous), (self.leverage, 0)):
            if limit is not None:
                excesses.append([np.abs(y - centre).sum() - limit])
        return float(np.concatenate(excesses).max())

    def constraints(self, y: cp.Variable, row_scales: np.ndarray | float = 1.0) -> list:
        low, high = np.isfinite(self.lower), np.isfinite(self.upper)
        constraints = [cp.sum(y) == 1]
        constraints += [y[low] >= self.lower[low]] if low.any() else []
        constraints += [y[high] <= self.upper[high]] if high.any() else []
        if self.d.size:
            constraints.append((self.D.T * row_scales).T @ y >= self.d * row_scales)
        for limit, centre in ((self.turnover, self.previous), (self.leverage, 0)):
            if limit is not None:
                constraints.append(cp.norm1(y - centre) <= limit)
        return constraints

    def cost(self, y: cp.Variable) -> cp.Expression:
        return self.buy @ cp.pos(y - self.previous) + self.sell @ cp.neg(y - self.previous)


def draw(seed: int) -> Model:
    """The model with this seed."""
    rng = np.random.default_rng(seed)
    m = int(rng.choice([1, 2, 3, 5, 8, 13, 21, 34], p=[0.02, 0.06, 0.12, 0.2, 0.2, 0.2, 0.1, 0.1]))
    root = _root(rng, m)
    # A mean within the covariance's range has a bounded Sharpe ratio; a free one may not.
    sharpe = rng.normal(size=len(root)) * rng.uniform(0, 1) / np.sqrt(len(root))
    mean = 0.1 + root.T @ sharpe if rng.random() < 0.6 else rng.normal(0.1, 0.1, m)
    slopes, intercepts = _pieces(rng)

    level = rng.choice([0, 10 ** rng.uniform(-4, 2)], p=[0.25, 0.75])
    buy = level * (
        rng.uniform(0, 1, m) * (rng.random(m) < 0.8) if rng.random() < 0.5 else np.ones(m)
    )
    sell = buy if rng.random() < 0.7 else level * rng.uniform(0, 1, m)
    inside = rng.dirichlet(np.ones(m))
    previous = [np.zeros(m), np.full(m, 1 / m), inside, rng.normal(1 / m, 0.2, m)][rng.integers(4)]
    lower = np.full(m, rng.choice([-np.inf, 0, -0.2]))
    upper = np.maximum(np.full(m, rng.choice([np.inf, 2 / m, 1.0])), inside)
    if rng.random() < 0.15:
        pinned = rng.random(m) < 0.3
        lower[pinned] = upper[pinned] = inside[pinned]
    D, d = _rows(rng, inside)
    turnover = (
        np.abs(inside - previous).sum() * rng.uniform(0.7, 2) if rng.random() < 0.12 else None
    )
    leverage = rng.choice([1.0, 1.3, 3.0]) if rng.random() < 0.12 else None
    row_scales = 10 ** rng.uniform(-6, 6, d.size) if rng.random() < 0.4 else np.ones(d.size)
    return Model(
        mean, root, slopes, intercepts, buy, sell, previous, lower, upper, D, d,
        turnover, leverage, 10 ** rng.uniform(-4, 2), row_scales,
    )  # fmt: skip


def _root(rng: np.random.Generator, m: int) -> np.ndarray:
    """A root of a covariance with condition number up to 1e10, or of a singular one."""
    basis = np.linalg.qr(rng.normal(size=(m, m)))[0]
    spectrum = np.logspace(0, -rng.uniform(0, 10) / 2, m)
    root = spectrum[:, None] * basis
    kind = rng.random()
    if kind < 0.1:
        root = basis * spectrum
    elif kind < 0.16 and m > 2:
        root = root[: rng.integers(1, m)]
    elif kind < 0.2 and m > 2:
        root[:, 0] = root[:, 1]
    elif kind < 0.24 and m > 1:
        root[:, 0] = 0.0
    return root / np.sqrt((root**2).sum() / m)


def _pieces(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    kind = rng.random()
    if kind < 0.25:
        utility = dr.Utility.paper("percent")
        return utility.slopes, utility.intercepts / rng.uniform(1, 8)
    if kind < 0.45:
        utility = dr.Utility.exponential(rng.uniform(0.2, 2), -3, 2, int(rng.integers(2, 30)))
    elif kind < 0.55:
        utility = dr.Utility.cvar(rng.uniform(0.5, 0.99))
    else:
        count = int(rng.integers(1, 8))
        slopes = np.exp(rng.normal(size=count))
        slopes[-1] = slopes[0] if rng.random() < 0.1 else slopes[-1]
        return slopes, rng.normal(size=count)
    return utility.slopes, utility.intercepts


def _rows(rng: np.random.Generator, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows that `inside` meets, some of them tightly, repeated or implied; rarely in conflict."""
    m, count = inside.size, int(rng.choice([0, 1, 3, 8]))
    D = (
        rng.normal(size=(count, m))
        if rng.random() < 0.5
        else rng.choice([-1.0, 0, 0, 1], (count, m))
    )
    d = D @ inside - rng.uniform(0, 0.3, count) * (rng.random(count) < 0.7)
    rows = list(zip(D, d, strict=True))
    if count:
        rows += [(D[0], d[0])] * (rng.random() < 0.2)
        rows += [(D.sum(axis=0), d.sum())] * (rng.random() < 0.2)
        rows += [(np.ones(m), 1.0)] * (rng.random() < 0.1)
        rows += [(D[0], D[0] @ inside), (-D[0], -D[0] @ inside)] * (rng.random() < 0.15)
        rows += [(-D[0], -d[0] + 10 ** rng.uniform(-4, 0))] * (rng.random() < 0.08)
    return np.array([row for row, _ in rows]).reshape(-1, m), np.array([level for _, level in rows])


def solve(model: Model, route: str) -> tuple[str, np.ndarray | None]:
    """DRADMM's status and weights, at default settings."""
    scale = model.scale
    mean, cov = scale * model.mean, scale**2 * model.root.T @ model.root
    utility = dr.Utility(model.slopes, scale * model.intercepts)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        if route == "atom":
            y = cp.Variable(mean.size)
            gain = dr.worst_case_utility(y, mean, cov, utility) - scale * model.cost(y)
            problem = cp.Problem(cp.Maximize(gain), model.constraints(y, model.row_scales))
            problem.solve(solver="DRADMM")
            return problem.status, y.value
        portfolio = dr.RobustPortfolio(
            mean, cov, utility=utility, cost=scale * model.buy, sell_cost=scale * model.sell,
            previous_weights=model.previous, lower=model.lower, upper=model.upper,
            D=model.D * model.row_scales[:, None], d=model.d * model.row_scales,
            max_turnover=model.turnover, max_leverage=model.leverage,
        )  # fmt: skip
        if route == "sdp":
            problem = portfolio.to_cvxpy("sdp")
            problem.solve(solver="DRADMM")
            return problem.status, problem.var_dict["weights"].value
        try:
            result = portfolio.solve()
        except dr.InfeasibleError:
            return "infeasible", None
        except dr.UnboundedError:
            return "unbounded", None
        return result.status, result.weights


def _clarabel(model: Model, box: float = np.inf) -> tuple[str, np.ndarray | None]:
    """The SOCP of Natarajan, Sim and Uichanco, written without any of cvxdrport's code."""
    model = replace(model, lower=np.maximum(model.lower, -box), upper=np.minimum(model.upper, box))
    y, t, z = cp.Variable(model.mean.size), cp.Variable(), cp.Variable()
    alpha, beta = model.slopes, model.intercepts
    if np.ptp(alpha) == 0:
        gain = alpha[0] * model.mean @ y + beta.min()
    else:
        gain = cp.min(alpha * (model.mean @ y + t) + beta - alpha**2 * z)
        gain -= cp.quad_over_lin(cp.hstack([model.root @ y, cp.reshape(t, 1, order="F")]), 4 * z)
    problem = cp.Problem(cp.Maximize(gain - model.cost(y)), model.constraints(y))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver="CLARABEL", tol_feas=1e-10, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        except cp.SolverError:
            return "failed", None
    return problem.status, y.value


def verdict(model: Model, status: str, weights: np.ndarray | None) -> str:
    """ "right", "unsolved", or what is wrong with DRADMM's answer."""
    if status not in ("optimal", "infeasible", "unbounded"):
        return "unsolved"
    theirs, rival = _clarabel(model)
    if status == "optimal":
        assert weights is not None
        size = max(1.0, np.abs(weights).max())
        if model.violation(weights) > 1e-7 * size:
            return f"wrong: optimal, but violates a constraint by {model.violation(weights):.1e}"
        if rival is None:
            _, rival = _clarabel(model, box=100 * size)
        if rival is None:
            return "unchecked"
        ours, best = model.objective(weights), model.objective(rival)
        # The referee's own small violations may buy it a little objective.
        allowance = TOLERANCE * (1 + abs(best)) + 1e3 * max(model.violation(rival), 0)
        return "right" if ours >= best - allowance else f"wrong: optimal at {ours}, not {best}"
    if theirs.startswith(status):
        return "right"
    # Clarabel's verdict is unsure or means "either". Bounded problems settle it.
    boxed = [_clarabel(model, box)[1] for box in (1e2, 1e4)]
    if status == "infeasible":
        return "right" if boxed[0] is None and rival is None else "wrong: called infeasible"
    if boxed[0] is None or boxed[1] is None:
        return "wrong: called unbounded" if theirs.startswith("infeasible") else "unchecked"
    rise = model.objective(boxed[1]) - model.objective(boxed[0])
    return (
        "right" if rise > TOLERANCE and np.abs(boxed[1]).max() > 5e3 else "wrong: called unbounded"
    )
