"""`RobustPortfolio` with a radius, `Costs` and a tracking limit together.

The model "desk" has them all, and "plain" is the same with a spread alone. Both are long only and
start from equal weights, which are also the benchmark.
"""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.sparse as sp

import cvxdrport as dr
from problems import extended as models
from problems import worst_case
from problems.extended import UTILITY, Market, Model, Part
from problems.instances import HISTORY, PERCENT, Instance

MODELS = DESK, PLAIN = "desk", "plain"
BORROW = 0.0005


def _market(instance: Instance) -> Market:
    return models.market(instance.kind, instance.assets, instance.cost, instance.seed)


def _terms(m: Market) -> tuple[np.ndarray, np.ndarray, float]:
    """The radius, the impact, and a tracking limit that binds at every size."""
    volatilities = np.sqrt((m.loadings**2).sum(axis=1) + m.specific)
    return volatilities * np.sqrt(m.assets / HISTORY), 0.2 * volatilities, 0.003


def arguments(instance: Instance) -> dict[str, Any]:
    """The arguments of `RobustPortfolio`."""
    m = _market(instance)
    plain = {"mean": m.mean, "cov": m.cov, "cost": m.cost, "previous_weights": m.held, "lower": 0.0}
    if instance.model == PLAIN:
        return plain
    radius, impact, level = _terms(m)
    cost = dr.Costs(m.cost, impact=impact, borrow=BORROW)
    return plain | {
        "radius": radius,
        "cost": cost,
        "benchmark": m.held,
        "max_tracking_error": level,
    }


def socp(given: dict[str, Any]) -> cp.Problem:
    """The desk's model for a peer, in percent, with one triangular root for both of its risks.

    Borrow fees are left out, as nothing is short.
    """
    mean, held, cost = PERCENT * given["mean"], given["previous_weights"], given["cost"]
    root = sp.csr_array(PERCENT * scipy.linalg.cholesky(given["cov"]))
    y, shocks = cp.Variable(mean.size, name="weights"), cp.Variable(mean.size)
    utility = dr.Utility.paper("percent")
    alpha, slope = utility.slopes, np.median(utility.slopes)
    value, tau, T, E, n, r = (cp.Variable(1) for _ in range(6))
    constraints = [
        shocks == root @ y,
        value + slope * E
        <= utility.intercepts + cp.multiply(alpha, tau) - cp.multiply(alpha**2 / slope, T),
        cp.SOC(T[0] + E[0], cp.hstack([T - E, n + r])),
        cp.SOC(n[0], cp.hstack([mean @ y - tau, shocks])),
        cp.SOC(r[0], cp.multiply(PERCENT * given["radius"], y)),
        cp.norm2(shocks - root @ held) <= PERCENT * given["max_tracking_error"],
        cp.sum(y) == 1,
        y >= 0,
    ]
    trades = cp.abs(y - held)
    paid = cost.buy * cp.sum(trades) + cost.impact @ trades**cost.power
    return cp.Problem(cp.Maximize(value[0] - PERCENT * paid), constraints)


def model(instance: Instance) -> Model:
    """The same in NumPy, for judging answers."""
    m = _market(instance)
    if instance.model == PLAIN:
        return models.paper(m)
    radius, impact, level = _terms(m)

    def tangent(y: np.ndarray) -> tuple[float, np.ndarray]:
        (std, in_y), reach = m.risk(y), np.linalg.norm(radius * y)
        worst = worst_case.worst_moments(
            lambda *moments: -worst_case.expected_utility(UTILITY, *moments).value,
            *(m.mean @ y, std, reach),
        )
        value, in_mean, in_std = worst_case.expected_utility(UTILITY, *worst)
        in_reach = np.hypot(in_mean, in_std)
        return -value, in_reach * radius**2 * y / reach - in_mean * m.mean - in_std * in_y

    lost = Part(
        lambda y: -dr.worst_case_utility(y, m.mean, m.cov, radius=radius),
        lambda y: tangent(y)[0],
        lambda y: tangent(y)[1],
    )
    exact = models.paper(m, models.impact_part(m, impact), models.tracking_part(m, level))
    return replace(exact, costs=[lost, *exact.costs[1:]])
