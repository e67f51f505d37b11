"""A desk's models with factors: a plan of several periods, and an index fund."""

from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxdrport as dr
from problems.forms import utility_cone
from problems.instances import PERCENT

FACTORS, PERIODS = 20, 5
RISK_AVERSION, SPREAD, IMPACT = 5.0, 0.0005, 0.01
SECTORS, MAX_SECTOR = 10, 0.005
TURNOVER, ACTIVE, TRACKING = "max_turnover", ["constraints", "max_active"], "max_tracking_error"


def market(assets: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Daily loadings, factor variances and specific variances."""
    loadings = np.column_stack([rng.normal(1, 0.3, assets), rng.normal(size=(assets, FACTORS - 1))])
    variances = np.append(0.01, np.full(FACTORS - 1, 0.002)) ** 2
    return loadings, variances, rng.uniform(0.01, 0.025, assets) ** 2


def plan(assets: int, seed: int, neutral: bool) -> tuple[dict[str, Any], cp.Problem]:
    """The model's arguments, and the same as an SOCP in percent, with exposures as variables."""
    rng, budget = np.random.default_rng(seed), 0.0 if neutral else 1.0
    loadings, variances, specific = market(assets, rng)
    fast, slow = rng.normal(0, 3e-4, (2, assets))
    means = [0.5**t * fast + 0.97**t * slow for t in range(PERIODS)]
    held = budget / assets + rng.uniform(-1, 1, assets) / assets
    lower, upper = (budget - 1) * 5 / assets, 5 / assets
    given = {
        "mean": means[0],
        "cov": dr.FactorCovariance(loadings, specific, np.diag(variances)),
        "ahead": means[1:],
        "utility": dr.Utility.paper(risk_aversion=RISK_AVERSION),
        "cost": dr.Costs(SPREAD, impact=IMPACT),
        **{"previous_weights": held, "budget": budget, "lower": lower, "upper": upper},
    }
    utility = dr.Utility.paper("percent", risk_aversion=RISK_AVERSION)
    weights, total, constraints = cp.Variable((PERIODS, assets), name="weights"), 0.0, []
    for t, mean in enumerate(means):
        y, exposures, size = weights[t], cp.Variable(FACTORS), cp.Variable(assets)
        shocks = [exposures, cp.multiply(PERCENT * np.sqrt(specific), y)]
        value, cone = utility_cone(utility, PERCENT * mean @ y, shocks)
        constraints += [
            exposures == PERCENT * (loadings * np.sqrt(variances)).T @ y,
            *cone,
            *(size >= sign * (y - (weights[t - 1] if t else held)) for sign in (1, -1)),
            *(cp.sum(y) == budget, y >= lower, y <= upper),
        ]
        total += value - PERCENT * cp.sum(SPREAD * size + IMPACT * size**1.5)
    return given, cp.Problem(cp.Maximize(total), constraints)


def fund(assets: int, seed: int, conflict: bool) -> dict[str, Any]:
    """An index fund on the day after an index change, in which a tenth of the members are new."""
    rng, names = np.random.default_rng(seed), pd.Index([f"S{i}" for i in range(assets)])
    loadings, variances, specific = market(assets, rng)
    index = rng.dirichlet(np.full(assets, 2.0))
    held = index * rng.lognormal(0, 0.2, assets) * (rng.random(assets) > 0.1)
    sectors = [f"-{MAX_SECTOR} <= active(G{k}) <= {MAX_SECTOR}" for k in range(SECTORS)]
    return {
        "mean": pd.Series(rng.normal(0, 1e-4, assets), names),
        "cov": dr.FactorCovariance(loadings, specific, np.diag(variances)),
        "utility": dr.Utility.paper(risk_aversion=RISK_AVERSION),
        "groups": pd.Series([f"G{i % SECTORS}" for i in range(assets)], names),
        "constraints": sectors,
        **{"cost": SPREAD, "previous_weights": held / held.sum(), "lower": 0},
        **{"benchmark": index, "relative": True, "max_active": 0.5 / assets},
        "max_tracking_error": 1e-4 if conflict else 1e-3,
        "max_turnover": 0.05 if conflict else 0.5,
        "relax": [TURNOVER, ACTIVE, TRACKING],
    }
