"""Compare solver time with Clarabel's on seeded LPs, QPs and SOCPs that are not portfolios."""

import argparse
import math
import warnings
from collections.abc import Callable
from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.report import markdown, setting
from benchmarks.versus import compare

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


def _builder(make: Builder, size: int, seed: int) -> Callable[[], cp.Problem]:
    return lambda: make(np.random.default_rng(seed), size)


def summary(runs: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    groups = runs.assign(ratio=runs.ours / runs.theirs).groupby(by, sort=False)
    table = {
        "solved": groups.agrees.agg(lambda agrees: f"{agrees.sum()}/{len(agrees)}"),
        "DRADMM ms": (1e3 * groups.ours.median()).round(2),
        "Clarabel ms": (1e3 * groups.theirs.median()).round(2),
        "median ratio": groups.ratio.median().round(2),
        "worst ratio": groups.ratio.max().round(2),
    }
    return pd.DataFrame(table).reset_index()


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.general", description=__doc__)
    parser.add_argument(
        "--sizes", type=int, nargs="+", default=[50, 200, 800], help="default: 50 200 800"
    )
    parser.add_argument("--seeds", type=int, default=3, help="of each problem (default: 3)")
    parser.add_argument(
        "--time-limit", type=float, default=10, help="seconds a solve (default: 10)"
    )
    options = parser.parse_args(arguments)
    if min(options.sizes) < 10 or min(options.seeds, options.time_limit) <= 0:
        parser.error("--sizes must be at least 10, and --seeds and --time-limit positive.")
    makers = [(family, make) for family, makers in FAMILIES.items() for make in makers]
    cases = list(product(makers, options.sizes, range(options.seeds)))
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        runs = pd.DataFrame(
            {"family": family, "problem": make.__name__, "size": size}
            | compare(_builder(make, size, seed), options.time_limit)
            for (family, make), size, seed in tqdm(cases, unit="problem", disable=None)
        )
    print(setting(1, options.time_limit))
    print("\nMedians of solver time. Ratios are DRADMM's over Clarabel's, solved or not.")
    for by in (["family", "problem", "size"], ["family"]):
        print(f"\n{markdown(summary(runs, by))}")


if __name__ == "__main__":
    main()
