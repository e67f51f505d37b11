"""The worst-case utility as a small second-order cone program."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxdrport.utility.covariance import Root
from cvxdrport.utility.envelope import Envelope


def shocks(root: Root, y: Any) -> Any:
    """An expression whose norm is the standard deviation of the portfolio y."""
    # Sparse, so that the zeros of a triangular factor do not reach the solver.
    matrix = sp.csr_array(root.dense) if root.dense.size else sp.csr_array((1, y.size))
    if root.diagonal is not None:
        matrix = sp.vstack([matrix, sp.diags_array(root.diagonal)], format="csr")
    return matrix @ y


def hypograph(envelope: Envelope, a: Any, w: Any) -> tuple[Any, list[Any]]:
    """An expression, and constraints under which its largest value is g(a, ‖w‖).

    This is the formula of `cvxdrport.utility.envelope`, with e ≥ ((a − τ)² + ‖w‖²) / (2t).
    `cvxdrport.presolve.fusion` recognises the result and turns it back into one term.
    """
    alpha, beta = np.array(envelope.slopes), np.array(envelope.intercepts)
    if envelope.linear:
        return alpha[0] * a + beta.min(), []
    # T = slope · t / 2 and E = e / slope are of one size, which the cone needs to be accurate.
    slope = envelope.typical_slope
    value, tau, T, E = (cp.Variable() for _ in range(4))
    ends = [cp.reshape(end, (1,), order="F") for end in (T - E, a - tau)]
    return value, [
        value + slope * E <= beta + alpha * tau - (alpha**2 / slope) * T,
        cp.SOC(T + E, cp.hstack([*ends, w])),
    ]
