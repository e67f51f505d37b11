"""Seeded, deliberately awkward models of the kind that `RobustPortfolio` takes."""

from dataclasses import dataclass

import numpy as np

import cvxdrport as dr


@dataclass(frozen=True)
class Model:
    """A model in units where risk is about 1 and rows have unit size.

    DRADMM gets it with returns times `scale` and rows times `row_scales`. The referee does not,
    so that it stays reliable. The weights `inside` are feasible in most models.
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
    inside: np.ndarray

    @property
    def confined(self) -> bool:
        """Whether the budget and the limits leave only a bounded set of weights."""
        limited = self.turnover is not None or self.leverage is not None
        return bool(limited or np.isfinite(self.lower).all() or np.isfinite(self.upper).all())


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
        turnover, leverage, 10 ** rng.uniform(-4, 2), row_scales, inside,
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
