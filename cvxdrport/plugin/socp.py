"""The worst-case utility as a small second-order cone program."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxdrport._inputs.checks import Floats
from cvxdrport.utility.covariance import Root
from cvxdrport.utility.parabolas import Envelope


def shocks(root: Root, y: Any) -> Any:
    """An expression whose norm is the standard deviation of the portfolio y."""
    # Sparse, so that the zeros of a triangular factor do not reach the solver.
    matrix = sp.csr_array(root.dense) if root.dense.size else sp.csr_array((1, y.size))
    if root.diagonal is not None:
        matrix = sp.vstack([matrix, sp.diags_array(root.diagonal)], format="csr")
    return matrix @ y


def hypograph(envelope: Envelope, a: Any, w: Any, u: Any = None) -> tuple[Any, list[Any]]:
    """An expression, and constraints under which its largest value is g(a, ‖w‖) or G(a, ‖w‖, ‖u‖).

    These are the formulas of `cvxdrport.utility.parabolas` and `ball`, with e for the quotient.
    `cvxdrport.presolve.patterns.utilities` recognises the result and turns it back into one term.
    """
    alpha, beta = np.array(envelope.slopes), np.array(envelope.intercepts)
    if envelope.linear:
        if u is None:
            return alpha[0] * a + beta.min(), []
        r = cp.Variable()
        return alpha[0] * a + beta.min() - abs(alpha[0]) * r, [cp.SOC(r, u)]
    # T = slope · t / 2 and E = e / slope are of one size, which the cone needs to be accurate.
    slope = envelope.typical_slope
    value, tau, T, E = (cp.Variable() for _ in range(4))
    pieces = value + slope * E <= beta + alpha * tau - (alpha**2 / slope) * T
    if u is None:
        return value, [pieces, cp.SOC(T + E, cp.hstack([_entry(T - E), _entry(a - tau), w]))]
    n, r = cp.Variable(), cp.Variable()
    return value, [
        pieces,
        cp.SOC(T + E, cp.hstack([_entry(T - E), _entry(n + r)])),
        cp.SOC(n, cp.hstack([_entry(a - tau), w])),
        cp.SOC(r, u),
    ]


def oce_epigraph(envelope: Envelope, a: Any, w: Any, u: Any = None) -> tuple[Any, list[Any]]:
    """An expression, and constraints under which its least value is the worst-case OCE risk."""
    if envelope.oce_is_linear():
        value, constraints = hypograph(Envelope([1.0], [-envelope.oce_risk(0, 0)[0]]), a, w, u)
        return -value, constraints
    consumed = cp.Variable()
    value, constraints = hypograph(envelope, a - consumed, w, u)
    return -consumed - value, constraints


def deviations(radius: Floats, y: Any) -> Any:
    """The expression u = radius ∘ y, or None if no radius is positive."""
    return sp.diags_array(radius, format="csr") @ y if radius.any() else None


def _entry(scalar: Any) -> Any:
    return cp.reshape(scalar, (1,), order="F")
