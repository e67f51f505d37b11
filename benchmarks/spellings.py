"""Compare solver time with Clarabel's on portfolio models, each written in several ways."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import cvxdrport  # noqa: F401  (registers DRADMM)
from benchmarks.report import markdown, setting
from problems.spellings import MODELS

SEED = 0
FORMATS = {
    "DRADMM ms": "{:.2f}",
    "Clarabel ms": "{:.2f}",
    "ratio": "{:.3g}",
    "difference": "{:.0e}",
}


class Solve(NamedTuple):
    status: str
    seconds: float
    value: float = np.nan
    stage: str = "–"
    iterations: int | str = "–"


def _solve(problem: cp.Problem, solver: str, time_limit: float, **options: Any) -> Solve:
    """A solve that raises an error is charged the time limit."""
    try:
        problem.solve(solver=solver, time_limit=time_limit, **options)
    except cp.SolverError:
        return Solve("solver_error", time_limit)
    stats = problem.solver_stats
    value = np.nan if problem.value is None else problem.value
    stage = (stats.extra_stats or {}).get("stage", "–") if solver == "DRADMM" else "–"
    return Solve(problem.status, stats.solve_time, value, stage, stats.num_iters)


def _fastest(solves: list[Solve]) -> Solve:
    """The fastest of the optimal solves, or of all of them if none is optimal."""
    return min(solves, key=lambda solve: (solve.status != cp.OPTIMAL, solve.seconds))


def compare(build: Callable[[], cp.Problem], time_limit: float, repeats: int) -> dict[str, Any]:
    """One row of the table. Clarabel gets the faster of its two linear solvers."""
    ours = _fastest([_solve(build(), "DRADMM", time_limit) for _ in range(repeats)])
    theirs = _fastest(
        [
            _solve(build(), "CLARABEL", time_limit, direct_solve_method=method, max_threads=1)
            for method in ("qdldl", "faer") * repeats
        ]
    )
    return {
        "status": ours.status,
        "stage": ours.stage,
        "iterations": ours.iterations,
        "DRADMM ms": 1e3 * ours.seconds,
        "Clarabel ms": 1e3 * theirs.seconds,
        "ratio": theirs.seconds / ours.seconds,
        "difference": abs(ours.value - theirs.value) / max(abs(theirs.value), 1e-12),
        "Clarabel status": theirs.status,
    }


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """For each size, with the SDPs counted under the size that they stand for."""
    groups = runs.groupby("size", sort=False)
    table = {
        "solves": groups.size(),
        "geometric mean": groups.ratio.agg(lambda ratios: np.exp(np.log(ratios).mean())).round(2),
        "least ratio": groups.ratio.min().round(3),
        "not optimal": groups.status.agg(lambda statuses: (statuses != cp.OPTIMAL).sum()),
    }
    return pd.DataFrame(table).reset_index()


def _row(name: str, spelling: int, size: int, time_limit: float, repeats: int) -> dict[str, Any]:
    model = MODELS[name]
    assets = (10 if size < 100 else 25) if model.is_sdp else size
    found = compare(partial(model.build, assets, SEED, spelling), time_limit, repeats)
    return {"size": size, "model": name, "spelling": spelling, "assets": assets} | found


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks spellings", description=__doc__)
    parser.add_argument(
        "--assets",
        type=int,
        nargs="+",
        default=[50, 300],
        help="SDPs get 10 for sizes under 100, and otherwise 25 (default: 50 300)",
    )
    parser.add_argument("--only", default="", help="the models whose names contain this text")
    parser.add_argument("--time-limit", type=float, default=10, help="seconds (default: 10)")
    parser.add_argument("--repeats", type=int, default=3, help="the fastest counts (default: 3)")
    options = parser.parse_args(arguments)
    if min(options.assets) < 10 or min(options.repeats, options.time_limit) <= 0:
        parser.error("--assets must be at least 10, and --repeats and --time-limit positive.")
    if not (names := [name for name in MODELS if options.only in name]):
        parser.error(f"--only matches none of {', '.join(MODELS)}.")
    cases = [
        (name, spelling, size)
        for size in options.assets
        for name in names
        for spelling in range(MODELS[name].spellings)
    ]
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        runs = pd.DataFrame(
            _row(*case, options.time_limit, options.repeats)
            for case in tqdm(cases, unit="model", disable=None)
        )
    figures = {column: runs[column].map(form.format) for column, form in FORMATS.items()}
    print(setting(1, options.time_limit))
    print("\nRatios are Clarabel's solver time over DRADMM's, solved or not.")
    print("The difference is between the optimal values, relative to Clarabel's.")
    print(f"\n{markdown(runs.assign(**figures).drop(columns='size'))}")
    print(f"\n{markdown(summary(runs))}")


if __name__ == "__main__":
    main()
