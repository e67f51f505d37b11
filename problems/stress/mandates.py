"""Index funds and long-short books: `RobustPortfolio`'s keywords against a model written here."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxdrport as dr
from problems import worst_case
from problems.stress.writer import Answer, Posed, Units, Writer

FEATURES = (
    *("relative", "no forecasts", "ahead", "neutral", "dense", "singular factors", "radius", "oce"),
    *("spread", "impact", "borrow", "bounds", "max_active", "max_trade", "sectors", "exposure"),
    *("max_turnover", "max_leverage", "max_tracking_error"),
)
# The share of models with each feature.
SHARE = 0.4
# The referee gets returns in percent, and the model gets them as decimals.
PERCENT = 100.0


@dataclass(frozen=True)
class Mandate:
    """A point has a row of weights for each period."""

    features: frozenset[str]
    assets: int
    seed: int

    def __str__(self) -> str:
        listed = ", ".join(name for name in FEATURES if name in self.features)
        return f"mandate, {self.assets} assets, {listed}"

    def has(self, name: str) -> bool:
        return name in self.features

    @property
    def confined(self) -> bool:
        return any(map(self.has, ("bounds", "max_active", "max_trade", "max_leverage")))

    @cached_property
    def data(self) -> SimpleNamespace:
        """Monthly figures in percent."""
        rng, m = np.random.default_rng(self.seed), self.assets
        periods = int(rng.integers(2, 5))
        index, noise = rng.dirichlet(np.full(m, 4.0)), rng.normal(0, 0.2 / m, m)
        index -= self.has("neutral") / m
        factor_root = rng.normal(0, 1.5, (3, 3))[: 2 if self.has("singular factors") else 3]
        means = rng.normal(0.3, 0.5, (periods, m))[: periods if self.has("ahead") else 1]
        d = SimpleNamespace(
            budget=0.0 if self.has("neutral") else 1.0,
            index=index,
            held=index + noise - noise.mean(),
            means=means * (not self.has("no forecasts")),
            loadings=rng.normal(0.3, 1, (m, 3)),
            factor_root=factor_root,
            specific=rng.uniform(4, 25, m),
            radius=rng.uniform(0.1, 1.5) * rng.uniform(0.5, 1.5, m) * self.has("radius"),
            sectors=np.arange(m) % 3,
            rates=10 ** rng.uniform(-2, 0) * rng.uniform(0.5, 1.5, (4, m)),
            active=rng.uniform(0.5, 1.5, m) / m,
            trade=rng.uniform(0.3, 1, m) / m * (rng.random(m) > 0.15),
        )
        d.root = np.vstack([factor_root @ d.loadings.T, np.diag(np.sqrt(d.specific))])
        d.tracking = 1.5 * np.linalg.norm(d.root @ (d.held - index))
        return d

    @property
    def anchor(self) -> np.ndarray:
        return np.tile(self.data.held, (len(self.data.means), 1))

    def utility(self, units: str) -> dr.Utility:
        aversion = None if self.has("oce") or self.seed % 2 else 8.0
        return dr.Utility.paper(units, risk_aversion=aversion)

    def arguments(self) -> dict[str, Any]:
        """Those of `RobustPortfolio`."""
        d, m = self.data, self.assets
        names, factors = [f"A{i}" for i in range(m)], ["value", "size", "beta"]
        buy, sell, impact, borrow = d.rates / PERCENT
        loadings, F = pd.DataFrame(d.loadings, names, factors), d.factor_root.T @ d.factor_root
        cov: Any = dr.FactorCovariance(loadings, d.specific / PERCENT**2, F / PERCENT**2)
        groups: Any = pd.Series(np.array(["Tech", "Oil", "Food"])[d.sectors], names)
        if self.has("dense"):
            cov = d.root.T @ d.root / PERCENT**2
            groups = {name: list(own) for name, own in groups.groupby(groups).groups.items()}
            groups["beta"] = loadings["beta"]
        texts = ["active(Tech) <= 2%", "active(Oil - Food) >= -1%"] * self.has("sectors")
        costs = {"buy": buy, "sell": sell} if self.has("spread") else {}
        costs |= {
            name: rate for name, rate in (("impact", impact), ("borrow", borrow)) if self.has(name)
        }
        optional = {
            "relative": {"relative": True},
            "ahead": {"ahead": list(d.means[1:] / PERCENT)},
            "radius": {"radius": d.radius / PERCENT},
            "oce": {"objective": "oce_risk"},
            "bounds": {"lower": (d.budget - 1) * 2 / m, "upper": 3 / m},
            "max_active": {"max_active": d.active},
            "max_trade": {"max_trade": d.trade},
            "max_turnover": {"max_turnover": 0.3},
            "max_leverage": {"max_leverage": 1.2},
            "max_tracking_error": {"max_tracking_error": d.tracking / PERCENT},
        }
        return {
            "mean": pd.Series(d.means[0] / PERCENT, names),
            "cov": cov,
            "utility": self.utility("decimal"),
            "budget": d.budget,
            "benchmark": d.index,
            "previous_weights": d.held,
            "cost": dr.Costs(**costs),
            "groups": groups,
            "constraints": texts + ["active(beta) == 0"] * self.has("exposure"),
        } | {key: value for name in self.features for key, value in optional.get(name, {}).items()}

    def _limits(self, y: Any, trade: Any) -> Iterator[tuple[Any, Any, bool]]:
        """One period's figures, their levels, and whether they must equal those."""
        d, m, active = self.data, self.assets, y - self.data.index
        tech, oil, food = (cp.sum(active[d.sectors == k]) for k in range(3))
        yield cp.sum(y), d.budget, True
        limits = {
            "bounds": [(-y, (1 - d.budget) * 2 / m), (y, 3 / m)],
            "max_active": [(active, d.active), (-active, d.active)],
            "max_trade": [(trade, d.trade), (-trade, d.trade)],
            "sectors": [(tech, 0.02), (food - oil, 0.01)],
            "exposure": [(d.loadings[:, 2] @ active, 0.0)],
            "max_turnover": [(cp.norm1(trade), 0.3)],
            "max_leverage": [(cp.norm1(y), 1.2)],
            "max_tracking_error": [(cp.norm(d.root @ active), d.tracking)],
        }
        for name in filter(self.has, limits):
            yield from ((figure, level, name == "exposure") for figure, level in limits[name])

    def _cost(self, y: Any, trade: Any) -> Any:
        buy, sell, impact, borrow = self.data.rates
        costs = {
            "spread": buy @ cp.pos(trade) + sell @ cp.neg(trade),
            "impact": impact @ cp.abs(trade) ** 1.5,
            "borrow": borrow @ cp.neg(y),
        }
        return sum((costs[name] for name in filter(self.has, costs)), cp.Constant(0.0))

    def _periods(self, plan: Any) -> Iterator[tuple[np.ndarray, Any, Any, Any]]:
        """Each period's mean, weights, trades, and the weights whose return counts."""
        before = self.data.held
        for period, mean in enumerate(self.data.means):
            y = plan[period]
            yield mean, y, y - before, y - self.data.index * self.has("relative")
            before = y

    def objective(self, point: np.ndarray) -> float:
        d, utility, total = self.data, self.utility("percent"), 0.0

        def loss(mean: float, std: float) -> float:
            if self.has("oce"):
                return worst_case.oce_risk(utility, mean, std).value
            return -worst_case.expected_utility(utility, mean, std).value

        for mean, y, trade, own in self._periods(point):
            norms = (float(np.linalg.norm(each)) for each in (d.root @ own, d.radius * own))
            total -= loss(*worst_case.worst_moments(loss, float(mean @ own), *norms))
            total -= self._cost(cp.Constant(y), cp.Constant(trade)).value
        return float(total)

    def rounding(self, point: np.ndarray) -> float:
        return 0.0

    def violation(self, point: np.ndarray) -> float:
        excesses = [
            np.max(abs(figure.value - level) if equal else figure.value - level)
            for _, y, trade, _ in self._periods(cp.Constant(point))
            for figure, level, equal in self._limits(y, trade)
        ]
        return max(float(max(excesses)), 0.0)

    def solve(self, **options: Any) -> Answer:
        try:
            result = dr.RobustPortfolio(**self.arguments()).solve(**options)
        except dr.InfeasibleError:
            return Answer("infeasible")
        except dr.UnboundedError:
            return Answer("unbounded")
        # A result reports the objective of its first period only.
        plan, first = result.plan.to_numpy(), self.objective_of_first(result.weights.to_numpy())
        return Answer(
            result.status, plan, self.objective(plan) + PERCENT * result.objective - first
        )

    def objective_of_first(self, weights: np.ndarray) -> float:
        return Mandate(self.features - {"ahead"}, self.assets, self.seed).objective(weights[None])

    def reference(self) -> Posed:
        d, utility, writer = self.data, self.utility("percent"), Writer(Units())
        alpha, beta, total = utility.slopes, utility.intercepts, 0.0
        plan = cp.Variable(d.means.shape)
        for mean, y, trade, own in self._periods(plan):
            tau, t, length = cp.Variable(1), cp.Variable(), cp.Variable()
            consumed = cp.Variable() if self.has("oce") else 0.0
            deviation = cp.norm(cp.hstack([mean @ own - consumed - tau, d.root @ own]))
            reach = cp.norm(cp.multiply(d.radius, own)) if self.has("radius") else 0.0
            writer.limit(deviation + reach, length)
            total += consumed + cp.min(beta + alpha * tau[0] - alpha**2 * t / 2)
            total -= cp.quad_over_lin(length, 2 * t) + self._cost(y, trade)
            for figure, level, equal in self._limits(y, trade):
                writer.limit(figure, level, equal)
        return writer.maximise(total, plan, 1.0)


def draw(rng: np.random.Generator) -> Mandate:
    features = frozenset(name for name in FEATURES if rng.random() < SHARE)
    return Mandate(features, int(rng.choice([6, 10, 17, 30])), int(rng.integers(2**32)))
