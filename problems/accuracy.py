"""Judging an answer from its weights alone, against a bound on the optimum."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import cvxdrport as dr

MOST_VIOLATION, MOST_ERROR = 1e-5, 1e-4
UTILITY = dr.Utility.paper()


def _moments(arguments: dict[str, Any], y: np.ndarray) -> tuple[float, float, np.ndarray]:
    cov = arguments["cov"]
    if isinstance(cov, dr.FactorCovariance):
        pull = cov.loadings @ (y @ cov.loadings) + cov.specific_variance * y
    else:
        pull = cov @ y
    return arguments["mean"] @ y, np.sqrt(y @ pull), pull


def objective(arguments: dict[str, Any], y: np.ndarray) -> float:
    mean, std, _ = _moments(arguments, y)
    cost = arguments["cost"] * np.abs(y - arguments["previous_weights"]).sum()
    return UTILITY.worst_case_value(mean, std) - cost


def violation(arguments: dict[str, Any], y: np.ndarray) -> float:
    excess = [abs(y.sum() - 1)]
    if "D" in arguments:
        excess += [(arguments["lower"] - y).max(), (y - arguments["upper"]).max()]
        excess.append((arguments["d"] - arguments["D"] @ y).max())
    return float(max(excess))


def upper_bound(arguments: dict[str, Any], y: np.ndarray) -> float:
    """A bound on the objective of all feasible weights, within twice y's size if they are free.

    The utility is concave, so it lies under its tangent at any y. That leaves a linear program,
    whose Lagrangian is a bound for any multipliers. If y is not optimal, the bound is loose and
    every solver fails, y's own included.
    """
    mean, std, pull = _moments(arguments, y)
    in_mean, in_std = UTILITY.worst_case_gradient(mean, std)
    slope = in_mean * arguments["mean"] + in_std * pull / std
    m, cost, previous = y.size, arguments["cost"], arguments["previous_weights"]
    radius = 2 * max(np.abs(y).max(), np.abs(previous).max())
    lower, upper = arguments.get("lower", -radius), arguments.get("upper", radius)
    D, d = arguments.get("D", np.zeros((0, m))), arguments.get("d", np.zeros(0))
    corners = [np.clip(corner, lower, upper) for corner in (-np.inf, previous, np.inf)]

    def lagrangian(budget: float, prices: np.ndarray) -> float:
        tilt = slope + budget + prices @ D
        best = np.max([tilt * at - cost * np.abs(at - previous) for at in corners], axis=0)
        return UTILITY.worst_case_value(mean, std) - slope @ y + best.sum() - budget - prices @ d

    # The assets that are free to move usually settle the multipliers.
    free, tight = (y > lower) & (y < upper) & (y != previous), D @ y - d < 1e-9
    normals = np.vstack([np.ones(m), D * tight[:, None]])[:, free].T
    fitted = np.linalg.lstsq(normals, (cost * np.sign(y - previous) - slope)[free], rcond=None)[0]
    bound = lagrangian(fitted[0], np.maximum(fitted[1:], 0))
    if bound - objective(arguments, y) <= 1e-9 * abs(bound):
        return bound

    # If not, HiGHS does. Its variables are purchases and sales, in units of the equal weight.
    room = m * np.maximum(np.concatenate([upper - previous, previous - lower]), 0)
    rows = sp.csr_array(D)
    solved = linprog(
        1e3 * np.concatenate([cost - slope, cost + slope]),
        sp.hstack([-rows, rows]) if d.size else None,
        m * (D @ previous - d) if d.size else None,
        np.repeat([[1.0, -1.0]], m, axis=1),
        [m * (1 - previous.sum())],
        np.column_stack([0 * room, room]),
        method="highs-ipm",
        options={"presolve": False, "time_limit": 60.0, "maxiter": 100_000},
    )
    if not solved.success:
        return bound
    prices = np.maximum(-solved.ineqlin.marginals / 1e3, 0)
    return min(bound, lagrangian(solved.eqlin.marginals[0] / 1e3, prices))
