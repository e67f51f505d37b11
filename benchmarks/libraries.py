"""Compare solver time with Clarabel's on the leading models of other portfolio libraries."""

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
from problems.libraries import MODELS, Market


def _builder(name: str, assets: int, seed: int, noise: float) -> Callable[[], cp.Problem]:
    return lambda: MODELS[name](Market(assets, seed, noise))


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    groups = runs.assign(ratio=runs.theirs / runs.ours).groupby(["model", "assets"], sort=False)
    table = {
        "solved": groups.agrees.agg(lambda agrees: f"{agrees.sum()}/{len(agrees)}"),
        "iterations": groups.iterations.max(),
        "DRADMM ms": (1e3 * groups.ours.median()).round(2),
        "Clarabel ms": (1e3 * groups.theirs.median()).round(2),
        "mean ratio": groups.ratio.agg(lambda ratios: np.exp(np.log(ratios).mean())).round(2),
        "worst ratio": groups.ratio.min().round(2),
    }
    return pd.DataFrame(table).reset_index()


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks libraries", description=__doc__)
    parser.add_argument(
        "--assets", type=int, nargs="+", default=[100, 500], help="default: 100 500"
    )
    parser.add_argument("--seeds", type=int, default=3, help="of each model (default: 3)")
    parser.add_argument("--only", default="", help="the models whose names contain this text")
    parser.add_argument(
        "--noise", type=float, default=1e-16, help="in holdings that were sold (default: 1e-16)"
    )
    parser.add_argument("--time-limit", type=float, default=10, help="seconds (default: 10)")
    options = parser.parse_args(arguments)
    if min(options.assets) < 5 or min(options.seeds, options.time_limit) <= 0:
        parser.error("--assets must be at least 5, and --seeds and --time-limit positive.")
    if not (names := [name for name in MODELS if options.only in name]):
        parser.error(f"--only matches none of {', '.join(MODELS)}.")
    cases = list(product(names, options.assets, range(options.seeds)))
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        runs = pd.DataFrame(
            {"model": name, "assets": assets}
            | compare(_builder(name, assets, seed, options.noise), options.time_limit)
            for name, assets, seed in tqdm(cases, unit="model", disable=None)
        )
    print(setting(1, options.time_limit))
    print("\nSolver times are medians. Ratios are Clarabel's time over DRADMM's, solved or not.")
    print(f"\n{markdown(summary(runs))}")


if __name__ == "__main__":
    main()
