"""Seeded LPs, QPs and SOCPs that are not portfolios."""

import math
from collections.abc import Callable

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

Builder = Callable[[np.random.Generator, int], cp.Problem]


def _sparse(rng: np.random.Generator, rows: int, columns: int) -> sp.csr_array:
    """About five entries in each row."""
    places = np.arange(rows).repeat(5), rng.integers(columns, size=5 * rows)
    return sp.csr_array((rng.normal(size=5 * rows), places), (rows, columns))


def standard_form(rng: np.random.Generator, n: int) -> cp.Problem:
    A, x = _sparse(rng, n // 2, n), cp.Variable(n)
    c = A.T @ rng.normal(size=n // 2) + rng.uniform(0.1, 1, n)
    return cp.Problem(cp.Minimize(c @ x), [A @ x == A @ rng.uniform(0, 1, n), x >= 0])


def transport(rng: np.random.Generator, n: int) -> cp.Problem:
    side = max(2, math.isqrt(n))
    flow, demand = cp.Variable((side, side)), rng.uniform(1, 2, side)
    supply = 1.2 * rng.permutation(demand)
    limits = [cp.sum(flow, axis=0) >= demand, cp.sum(flow, axis=1) <= supply, flow >= 0]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(rng.uniform(1, 9, flow.shape), flow))), limits)


def least_deviations(rng: np.random.Generator, n: int) -> cp.Problem:
    A, x = rng.normal(size=(n, n // 5)), cp.Variable(n // 5)
    observed = A @ rng.normal(size=x.size) + rng.standard_t(2, n)
    return cp.Problem(cp.Minimize(cp.norm1(A @ x - observed)))


def lasso(rng: np.random.Generator, n: int) -> cp.Problem:
    A, x = rng.normal(size=(n // 2, n)), cp.Variable(n)
    b = A @ (rng.normal(size=n) * (rng.random(n) < 0.1)) + rng.normal(size=n // 2)
    return cp.Problem(
        cp.Minimize(cp.sum_squares(A @ x - b) + np.abs(b @ A).max() / 5 * cp.norm1(x))
    )


def support_vectors(rng: np.random.Generator, n: int) -> cp.Problem:
    A, x = _sparse(rng, 2 * n, n // 2), cp.Variable(n // 2)
    labels = np.sign(A @ rng.normal(size=x.size) + rng.normal(size=2 * n))
    return cp.Problem(
        cp.Minimize(cp.sum_squares(x) + cp.sum(cp.pos(1 - cp.multiply(labels, A @ x))))
    )


def control(rng: np.random.Generator, n: int) -> cp.Problem:
    steps = max(2, n // 10)
    A, B = np.linalg.qr(rng.normal(size=(7, 7)))[0], rng.normal(size=(3, 7))
    x, u = cp.Variable((steps + 1, 7)), cp.Variable((steps, 3))
    limits = [x[0] == 5 * rng.normal(size=7), x[1:] == x[:-1] @ A + u @ B, u <= 0.2, u >= -0.2]
    return cp.Problem(cp.Minimize(cp.sum_squares(x) + 0.1 * cp.sum_squares(u)), limits)


def robust_rows(rng: np.random.Generator, n: int) -> cp.Problem:
    x = cp.Variable(n)
    rows = [rng.normal(size=n) @ x + cp.norm(_sparse(rng, 5, n) @ x) <= 1 for _ in range(n // 10)]
    return cp.Problem(cp.Minimize(rng.normal(size=n) @ x), [*rows, x <= 1, x >= -1])


def total_variation(rng: np.random.Generator, n: int) -> cp.Problem:
    path = cp.Variable((n // 2, 2))
    observed = rng.normal(size=path.shape).cumsum(axis=0)
    length = cp.sum(cp.norm(path[1:] - path[:-1], axis=1))
    return cp.Problem(cp.Minimize(length), [cp.norm(path - observed, "fro") <= np.sqrt(n)])


FAMILIES: dict[str, tuple[Builder, ...]] = {
    "LP": (standard_form, transport, least_deviations),
    "QP": (lasso, support_vectors, control),
    "SOCP": (robust_rows, total_variation),
}
