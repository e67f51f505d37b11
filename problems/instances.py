"""The markets and models that every solver gets."""

import warnings
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

import cvxdrport as dr

WINDOW = 60
GROUPS = 20
# For warm starts: a century of months, so that 500 assets have a regular sample covariance, and
# the next window is a year on.
HISTORY, STEP = 1200, 12
# Peers get returns in percent, in which SCS needs a fraction of the iterations.
PERCENT = 100.0


@dataclass(frozen=True)
class Instance:
    """A recipe, small enough to send to another process.

    `kind` is "real" for a `window` of real returns, "dense" or "factor" for a factor market as a
    matrix or a `FactorCovariance`, and "rolling" for a sample covariance of its returns. A `model`
    names one of `problems.extended` or `problems.desk`, in place of the paper's.
    """

    kind: str
    assets: int
    cost: float
    constrained: bool
    seed: int = 0
    window: Any = field(default=None, compare=False)
    model: str = ""
    periods: int = 1

    @classmethod
    def of(cls, market: str, assets: int, cost: float, constrained: bool, seed: int) -> "Instance":
        """`market` is a synthetic kind, or "example" or a path for real returns."""
        if market in ("dense", "factor", "rolling"):
            return cls(market, assets, cost, constrained, seed)
        window = _real_returns(market)[-WINDOW - 30 * seed :][:WINDOW]
        return cls("real", window.shape[1], cost, constrained, seed, window)

    @property
    def name(self) -> str:
        limits = self.model or ("constrained" if self.constrained else "free")
        limits += f"{self.periods}" if self.periods > 1 else ""
        return f"{self.kind}-{self.assets}-{limits}-cost{self.cost:g}-seed{self.seed}"

    def arguments(self, step: int = 0) -> dict[str, Any]:
        """The arguments of `RobustPortfolio`. `step` moves a rolling window on."""
        m, rng = self.assets, np.random.default_rng(self.seed)
        if self.kind == "real":
            mean, cov = self.window.mean(axis=0), np.cov(self.window.T)
        else:
            mean, loadings, specific = factor_market(m, rng)
            if self.kind == "factor":
                cov = dr.FactorCovariance(loadings, specific)
            elif self.kind == "dense":
                cov = loadings @ loadings.T + np.diag(specific)
            else:
                shocks = rng.standard_normal((HISTORY + STEP, m + loadings.shape[1]))
                returns = mean + shocks[:, m:] @ loadings.T + shocks[:, :m] * np.sqrt(specific)
                window = returns[step * STEP :][:HISTORY]
                mean, cov = window.mean(axis=0), np.cov(window.T)
        model = {"mean": mean, "cov": cov, "cost": self.cost, "previous_weights": np.full(m, 1 / m)}
        if self.constrained:
            # Long only, at most five times the equal weight, and each group at most 20% overweight.
            count = min(GROUPS, m // 5)
            members = (rng.permutation(m) % count == np.arange(count)[:, None]).astype(float)
            model |= {"lower": 0.0, "upper": 5 / m, "D": -members, "d": -1.2 * members.mean(axis=1)}
        return model


@cache
def _real_returns(market: str) -> np.ndarray:
    """Monthly returns up to the end of 2009, where the paper's data ends."""
    if market == "example":
        return dr.example_returns().loc[:"2009"].to_numpy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dr.DataWarning)
        return dr.read_returns(market).loc["1970":"2009"].to_numpy()


def factor_market(
    m: int, rng: np.random.Generator, factors: int | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Monthly moments: a market factor, weaker factors, and 3% to 10% of specific risk."""
    factors = factors or (50 if m >= 5000 else max(2, min(20, m // 10)))
    loadings = rng.normal(0, 0.03 / np.sqrt(factors), (m, factors))
    beta = rng.normal(1, 0.3, m)
    loadings[:, 0] = 0.04 * beta
    # Alphas shrink in large markets, or their sum would be an arbitrage and the model unbounded.
    alpha = rng.normal(0, 0.003 * min(1.0, np.sqrt(1000 / m)), m)
    return 0.005 * beta + alpha, loadings, rng.uniform(0.03, 0.1, m) ** 2
