"""Work that is done many times over: `python -m benchmarks repeated`.

The extended models are solved for one month after another, with the mean and the holdings as
Parameters. The backtest and the large model use only what every release has, so that the same
command can time an older one.
"""

import argparse
import resource
import statistics
import time
import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

import cvxdrport as dr
from problems.instances import factor_market

MONTHS, TRIALS = 13, ((1e-3, 0), (1e-4, 1), (1e-2, 2))
OPTIONS = {"DRADMM": {}, "CLARABEL": {"direct_solve_method": "qdldl"}}


def months(name: str, assets: int, cost: float, seed: int) -> dict[str, list[float]]:
    """Each solver's time in each month. The mean wanders, and the holdings drift."""
    from problems import extended as models

    market = models.market("dense", assets, cost, seed, models.PERIODS)
    mean, held = cp.Parameter(assets, value=market.mean), cp.Parameter(assets, value=market.held)
    model = models.MODELS[name](replace(market, typed_mean=mean, typed_held=held))
    ours, theirs, rng = model.problem(), model.problem(), np.random.default_rng(seed)
    seconds: dict[str, list[float]] = {solver: [] for solver in OPTIONS}
    history = []
    for _ in range(MONTHS):
        history.append((mean.value, held.value, ours.solve(solver="DRADMM"), ours.status))
        seconds["DRADMM"].append(ours.solver_stats.solve_time)
        weights = np.atleast_2d(ours.var_dict["weights"].value)[0]
        grown = weights * (1 + rng.multivariate_normal(market.mean, market.cov))
        held.value = grown / grown.sum()
        mean.value = mean.value + rng.normal(0, market.mean.std() / 5, assets)
    for mean.value, held.value, value, status in history:
        theirs.solve(solver="CLARABEL", **OPTIONS["CLARABEL"])
        seconds["CLARABEL"].append(theirs.solver_stats.solve_time)
        if status != "optimal" or abs(value - theirs.value) > 1e-5 * abs(theirs.value):
            raise RuntimeError(f"{name}: {status} at {value}, against {theirs.value}.")
    return seconds


def re_solves(assets: int) -> None:
    from problems.extended import MODELS

    print("| model | DRADMM, ms | Clarabel's time over ours |\n|---|---|---|")
    ratios = []
    for name in MODELS:
        runs = [months(name, assets, *trial) for trial in TRIALS]
        ours, theirs = (
            statistics.geometric_mean(statistics.median(run[solver][1:]) for run in runs)
            for solver in OPTIONS
        )
        ratios.append(theirs / ours)
        print(f"| {name} | {1e3 * ours:.2f} | {ratios[-1]:.2g}× |", flush=True)
    print(f"| geometric mean | | {statistics.geometric_mean(ratios):.2g}× |")


def backtest() -> None:
    returns, seconds = dr.example_returns(), []
    for _ in range(5):
        started = time.perf_counter()
        run = dr.backtest(returns, dr.Robust(lower=0), window=60, hold=1)
        seconds.append(time.perf_counter() - started)
    size = f"{returns.shape[1]} assets and {len(run.rebalances)} windows"
    print(f"A long-only backtest of {size}: {statistics.median(seconds):.2f} s")


def large(assets: int) -> None:
    mean, loadings, specific = factor_market(assets, np.random.default_rng(0), 30)
    given = {"cost": 0.001, "previous_weights": np.full(assets, 1 / assets)}
    started = time.perf_counter()
    cov = dr.FactorCovariance(loadings, specific)
    result = dr.RobustPortfolio(mean, cov, lower=0, upper=5 / assets, **given).solve()
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{assets:,} assets and 30 factors: {result.status} in {seconds:.1f} s and {peak:.2f} GiB"
    )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks repeated", description=__doc__)
    parser.add_argument("work", choices=["re-solves", "backtest", "large"])
    parser.add_argument("--assets", type=int, help="by default 48, or 1,000,000 for large")
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore")
    with threadpool_limits(2 if options.work == "large" else 1):
        if options.work == "re-solves":
            re_solves(options.assets or 48)
        elif options.work == "backtest":
            backtest()
        else:
            large(options.assets or 1_000_000)


if __name__ == "__main__":
    main()
