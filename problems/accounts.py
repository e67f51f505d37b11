"""Accounts that pay commissions, and the best trades by enumeration."""

import itertools
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxdrport as dr

FACTORS = 10


def market(assets: int, seed: int, dense: bool = False) -> dict[str, Any]:
    """Monthly forecasts and a risk model."""
    rng, names = np.random.default_rng(seed), pd.Index([f"S{i}" for i in range(assets)])
    loadings = rng.normal(0, 0.012, (assets, min(FACTORS, assets // 3)))
    loadings[:, 0] = rng.normal(0.04, 0.01, assets)
    specific = rng.uniform(0.03, 0.09, assets) ** 2
    cov: Any = dr.FactorCovariance(pd.DataFrame(loadings, names), specific)
    if dense:
        cov = pd.DataFrame(loadings @ loadings.T + np.diag(specific), names, names)
    return {"mean": pd.Series(rng.normal(0.007, 0.002, assets), names), "cov": cov}


def account(assets: int, seed: int) -> dict[str, Any]:
    """The arguments of one model. The seed chooses the kind of mandate, and the account's size."""
    rng = np.random.default_rng([seed, 1])
    value = rng.choice([2e4, 1e5, 5e5])
    held = rng.dirichlet(np.full(assets, 2.0)) * (rng.random(assets) < rng.choice([0.5, 1.0]))
    given = market(assets, seed, dense=bool(seed % 2)) | {
        "utility": dr.Utility.paper(risk_aversion=rng.choice([3, 10, 30])),
        "cost": dr.Costs(rng.choice([0, 5e-4]), fixed=rng.choice([4.95, 9.95]) / value),
        "min_trade": rng.choice([0, 250, 1000]) / value,
        "previous_weights": held / (held.sum() or 1.0) * rng.choice([1.0, 0.97]),
        "lower": rng.choice([0.0, 0.0, -0.2]),
        "upper": max(0.1, 3 / assets),
    }
    kinds: list[dict[str, Any]] = [
        {},
        {"benchmark": rng.dirichlet(np.full(assets, 3.0)), "relative": True},
        {"radius": 0.01},
    ]
    return given | kinds[seed % 3]


def in_percent(given: dict[str, Any]) -> dict[str, Any]:
    """The same `account`, with its returns and costs in percent."""
    cov, cost, utility = given["cov"], given["cost"], given["utility"]
    if isinstance(cov, dr.FactorCovariance):
        cov = dr.FactorCovariance(100 * cov.loadings, 1e4 * cov.specific_variance)
    return given | {
        "mean": 100 * given["mean"],
        "cov": cov if isinstance(cov, dr.FactorCovariance) else 1e4 * cov,
        "radius": 100 * given.get("radius", 0.0),
        "cost": dr.Costs(100 * cost.buy, fixed=100 * cost.fixed),
        "utility": dr.Utility(utility.slopes, 100 * utility.intercepts),
    }


def book(assets: int, accounts: int, seed: int) -> tuple[dict[str, dr.Account], pd.Series]:
    """Accounts of 20,000 to 2 million in the assets of `market`, and the prices."""
    rng, names = np.random.default_rng([seed, 2]), market(assets, seed)["mean"].index
    prices, found = pd.Series(rng.lognormal(4, 0.8, assets).round(2), names), {}
    for number in range(accounts):
        value, weights = 2e4 * 100 ** rng.random(), rng.dirichlet(np.full(assets, 0.7))
        found[f"A{number}"] = dr.Account((value * weights / prices).round(), round(0.02 * value))
    return found, prices


def enumerated(given: dict[str, Any], solver: str = "CLARABEL") -> float:
    """The best objective, from a convex solve for each way to trade each asset."""
    size, costs = len(given["mean"]), given.get("cost", dr.Costs())
    previous, zero = np.asarray(given["previous_weights"]), np.zeros(size)
    charges, least = zero + costs.fixed, zero + given.get("min_trade", 0.0)
    convex = {key: value for key, value in given.items() if key not in DISCRETE}
    convex["cost"] = dr.Costs(costs.buy, costs.sell, costs.impact, costs.power, costs.borrow)
    problem = dr.RobustPortfolio(**convex).to_cvxpy("socp")
    y, low, high = problem.var_dict["weights"], cp.Parameter(size), cp.Parameter(size)
    problem = cp.Problem(problem.objective, [*problem.constraints, y >= low, y <= high])
    ways = [
        _ways(*each, given.get("min_position", 0.0)) for each in zip(previous, least, strict=True)
    ]
    best = -np.inf
    for choice in itertools.product(*ways):
        low.value, high.value = lows, highs = np.array(choice).T
        held = np.count_nonzero(np.abs(choice).sum(axis=1))
        if (
            held > given.get("max_positions", size)
            or not lows.sum() - 1e-9 <= 1 <= highs.sum() + 1e-9
        ):
            continue
        problem.solve(solver)
        if problem.status.startswith("optimal"):
            best = max(best, problem.value - charges @ ((lows != previous) | (highs != previous)))
    return best


DISCRETE = ("min_trade", "max_positions", "min_position")
# No weight of these models is as large as this.
FAR = 3.0


def _ways(previous: float, least: float, position: float) -> set[tuple[float, float]]:
    """The intervals in which one weight may lie."""
    trades = [(previous + least, FAR), (-FAR, previous - least)] if least else [(-FAR, FAR)]
    sizes = [(position, FAR), (-FAR, -position)] if position else [(-FAR, FAR)]
    pairs = itertools.product([(previous, previous), *trades], sizes)
    found = {(max(one[0], other[0]), min(one[1], other[1])) for one, other in pairs}
    return {(low, high) for low, high in found if low <= high} | {(0.0, 0.0)}
