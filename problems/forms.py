"""The paper's model as CVXPY problems for other solvers, with returns in percent."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.sparse as sp

import cvxdrport as dr
from problems.instances import PERCENT


def sdp(arguments: dict[str, Any]) -> cp.Problem:
    """(2.3) as a user types it."""
    mean, utility = PERCENT * arguments["mean"], dr.Utility.paper("percent")
    m, Sigma = mean.size, PERCENT**2 * arguments["cov"] + np.outer(mean, mean)
    y, R = cp.Variable(m, name="weights"), cp.Variable((m, m), symmetric=True)
    r, r0 = cp.Variable((m, 1)), cp.Variable((1, 1))
    blocks = []
    for alpha, beta in zip(utility.slopes, utility.intercepts, strict=True):
        border = (alpha * y[:, None] - r) / 2
        blocks.append(cp.bmat([[-R, border], [border.T, beta - r0]]) >> 0)
    value = cp.sum(cp.multiply(Sigma, R)) + cp.sum(mean @ r + r0)
    return _problem(arguments, y, value, blocks)


def socp(arguments: dict[str, Any]) -> cp.Problem:
    """The fastest SOCP that we found for Clarabel.

    It has one balanced cone, and a sparse triangular root or else the factor exposures as variables
    of their own. The root is computed outside the timed call.
    """
    mean, cov, utility = PERCENT * arguments["mean"], arguments["cov"], dr.Utility.paper("percent")
    utility = arguments.get("utility", utility)
    y, constraints = cp.Variable(mean.size, name="weights"), []
    if isinstance(cov, dr.FactorCovariance):
        exposures = cp.Variable(cov.loadings.shape[1])
        constraints.append(exposures == PERCENT * cov.loadings.T @ y)
        shocks = [exposures, cp.multiply(PERCENT * np.sqrt(cov.specific_variance), y)]
    else:
        shocks = [sp.csr_array(PERCENT * scipy.linalg.cholesky(cov)) @ y]
    value, cone = utility_cone(utility, mean @ y, shocks)
    return _problem(arguments, y, value, constraints + cone)


def utility_cone(utility: dr.Utility, mean: Any, shocks: list[Any]) -> tuple[Any, list[Any]]:
    """A variable, and constraints under which its greatest value is the worst-case utility."""
    alpha, slope = utility.slopes, np.median(utility.slopes)
    value, tau, T, E = cp.Variable(), cp.Variable(1), cp.Variable(1), cp.Variable(1)
    return value, [
        value + slope * E
        <= utility.intercepts + cp.multiply(alpha, tau) - cp.multiply(alpha**2 / slope, T),
        cp.SOC(T[0] + E[0], cp.hstack([T - E, mean - tau, *shocks])),
    ]


def _problem(
    arguments: dict[str, Any], y: cp.Variable, value: Any, constraints: list
) -> cp.Problem:
    constraints.append(cp.sum(y) == 1)
    if "D" in arguments:
        constraints += [y >= arguments["lower"], y <= arguments["upper"]]
        constraints.append(sp.csr_array(arguments["D"]) @ y >= arguments["d"])
    if arguments["cost"]:
        value -= PERCENT * arguments["cost"] * cp.norm1(y - arguments["previous_weights"])
    return cp.Problem(cp.Maximize(value), constraints)
