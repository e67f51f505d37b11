"""A solve and a gradient in the mean, against diffcp's. It needs the extra `peers`."""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.linalg
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import cvxdrport as dr
from benchmarks.report import markdown
from problems.forms import utility_cone
from problems.instances import PERCENT, Instance

# diffcp's defaults, and the settings with which it was most accurate.
PEERS = {"diffcp": {}, "diffcp, Clarabel and dense": {"solve_method": "CLARABEL", "mode": "dense"}}
STEP, LINES = 1e-7, 5


def _fastest(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    seconds = []
    for _ in range(repeats):
        started, found = time.perf_counter(), work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), found


def _socp(given: dict[str, Any]) -> tuple[cp.Problem, cp.Parameter, cp.Variable]:
    """The model in percent, with the mean as a Parameter."""
    m, utility = given["mean"].size, dr.Utility.paper("percent")
    mean, y = cp.Parameter(m, value=PERCENT * given["mean"]), cp.Variable(m)
    shocks = sp.csr_array(PERCENT * scipy.linalg.cholesky(given["cov"])) @ y
    value, cone = utility_cone(utility, mean @ y, [shocks])
    constraints = [*cone, cp.sum(y) == 1, y >= 0]
    cost = PERCENT * given["cost"] * cp.norm1(y - given["previous_weights"])
    return cp.Problem(cp.Maximize(value - cost), constraints), mean, y


def compare(assets: int, seed: int) -> list[dict[str, Any]]:
    """Times, and each gradient's error along a few lines, against central differences."""
    given = Instance("dense", assets, 0.001, False, seed).arguments() | {"lower": 0.0}
    direction, *lines = np.random.default_rng(seed).normal(size=(1 + LINES, assets))

    def at(move: np.ndarray) -> float:
        model = dr.RobustPortfolio(**given | {"mean": given["mean"] + move})
        return direction @ model.solve(eps=1e-12).weights

    rates = np.array([(at(STEP * line) - at(-STEP * line)) / (2 * STEP) for line in lines])

    def row(name: str, solving: float, differentiating: float, gradient: np.ndarray) -> dict:
        error = np.linalg.norm(lines @ gradient - rates) / np.linalg.norm(rates)
        times = {"solve ms": 1e3 * solving, "gradient ms": 1e3 * differentiating}
        return {"assets": assets, "method": name, **times, "error": error}

    solving, result = _fastest(lambda: dr.RobustPortfolio(**given).solve(), 20)
    rows = [row("DRADMM", solving, *_fastest(lambda: result.gradient(direction).mean, 20))]
    problem, mean, y = _socp(given)
    for name, options in PEERS.items():
        # The first of the solves compiles the problem, and does not count.
        solving, _ = _fastest(lambda own=options: problem.solve(requires_grad=True, **own), 3)
        # CVXPY would take a gradient that is not set for one of all ones.
        for variable in problem.variables():
            variable.gradient = direction if variable is y else np.zeros(variable.shape)
        rows.append(row(name, solving, _fastest(problem.backward, 2)[0], PERCENT * mean.gradient))
    totals = [each["solve ms"] + each["gradient ms"] for each in rows]
    return [
        each | {"over ours": total / totals[0]} for each, total in zip(rows, totals, strict=True)
    ]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks derivatives", description=__doc__)
    parser.add_argument("--assets", type=int, nargs="+", default=[48, 200], help="default: 48 200")
    sizes = parser.parse_args(arguments).assets
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        runs = pd.DataFrame(row for m in sizes for seed in range(3) for row in compare(m, seed))
    medians = runs.groupby(["assets", "method"], sort=False).median()
    print("Medians of three seeds.\n")
    print(markdown(medians.map("{:.3g}".format).reset_index()))


if __name__ == "__main__":
    main()
