"""Compare solver time with Clarabel's on seeded LPs, QPs and SOCPs that are not portfolios."""

import argparse
import warnings
from collections.abc import Callable
from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.report import markdown, setting
from benchmarks.versus import compare
from problems.general import FAMILIES, Builder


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
    parser = argparse.ArgumentParser(prog="python -m benchmarks general", description=__doc__)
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
