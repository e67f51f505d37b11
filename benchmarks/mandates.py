"""A plan over several periods, and a daily backtest with dated inputs."""

import argparse
import statistics
import time
import warnings
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import cvxdrport as dr
from cvxdrport.model.solve import direct
from problems.funds import FACTORS, IMPACT, PERIODS, RISK_AVERSION, SPREAD, market, plan

WINDOW = 60


def plans(assets: int, neutral: bool) -> str:
    ours, ratios, errors = [], [], []
    for seed in range(3):
        (given, problem), seconds, theirs = plan(assets, seed, neutral), [], []
        for _ in range(3):
            started = time.perf_counter()
            result = dr.RobustPortfolio(**given).solve()
            seconds.append(time.perf_counter() - started)
        for method in ("qdldl", "faer"):
            problem.solve("CLARABEL", warm_start=False, direct_solve_method=method, max_threads=1)
            theirs.append(problem.solver_stats.solve_time)
        if result.status != "optimal":
            raise RuntimeError(f"The plan with seed {seed} ended with status {result.status}.")
        ours.append(min(seconds))
        ratios.append(min(theirs) / min(seconds))
        errors.append(np.abs(result.plan - problem.var_dict["weights"].value).max() * assets)
    return (
        f"A {'neutral' if neutral else 'long-only'} plan of {PERIODS} periods and {assets} assets: "
        f"{1e3 * statistics.median(ours):.0f} ms for the whole call. Clarabel's solver time is "
        f"{statistics.geometric_mean(ratios):.1f} times that, and its weights differ by at most "
        f"{max(errors):.1%} of an equal weight."
    )


def backtest(assets: int, days: int) -> str:
    """An index fund whose forecasts, benchmark, caps, costs, universe and risk model are dated."""
    rng = np.random.default_rng(0)
    loadings, variances, specific = market(assets, rng)
    dates = pd.bdate_range("2020-01-01", periods=WINDOW + days)
    names, factors = [f"A{i}" for i in range(assets)], [f"F{k}" for k in range(FACTORS)]

    def table(values: Any) -> pd.DataFrame:
        return pd.DataFrame(np.broadcast_to(values, (len(dates), assets)), dates, names)

    shocks = rng.normal(size=(len(dates), FACTORS)) * np.sqrt(variances)
    returns = table(shocks @ loadings.T + rng.normal(size=(len(dates), assets)) * np.sqrt(specific))
    members = table(rng.uniform(-20, 1, assets) < np.linspace(0, 1, len(dates))[:, None])
    sizes = (1 + returns).cumprod() * rng.lognormal(0, 1, assets) * members
    index = sizes.div(sizes.sum(axis=1), axis=0)
    costs = dr.Costs(table(SPREAD * rng.uniform(0.5, 1.5, returns.shape)), impact=table(IMPACT))
    exposures = pd.DataFrame(loadings, names, factors)
    sectors = pd.Series(np.arange(assets) % 10, names).map("S{}".format)
    strategy = dr.Robust(
        costs,
        mean=table(rng.normal(0, 1e-3, returns.shape)).ewm(halflife=10).mean(),
        covariance={
            date: dr.FactorCovariance(exposures, specific, np.diag(variances)) for date in dates
        },
        utility=dr.Utility.paper(risk_aversion=RISK_AVERSION),
        benchmark=index,
        relative=True,
        lower=0,
        upper=2 * index + 0.002,
        groups=sectors,
        constraints=[f"-2% <= active(S{k}) <= 2%" for k in range(10)],
    )
    options = {"trading_cost": costs, "universe": members, "on_failure": "raise"}
    solve, inside = direct.Workspace.solve, []

    def timed(*arguments: Any) -> direct.Answer:
        inside.append((answer := solve(*arguments)).stats["solve_time"])
        return answer

    with mock.patch.object(direct.Workspace, "solve", timed):
        started = time.perf_counter()
        run = dr.backtest(returns, strategy, WINDOW, 1, **options)
        seconds = time.perf_counter() - started
    started = time.perf_counter()
    for by in (None, sectors, dict.fromkeys(dates, exposures)):
        run.attribution(by, active=True)
    size = len(run.to_html().encode())
    explaining = time.perf_counter() - started
    return (
        f"A daily backtest of {assets} assets over {days} days: {seconds:.2f} s, of which "
        f"{sum(inside) / seconds:.0%} are in the solver. Attribution by asset, by sector and by "
        f"daily loadings, and the report, take {explaining / seconds:.0%} of that time. The report "
        f"has {size / 1e6:.2f} MB."
    )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks mandates", description=__doc__)
    parser.add_argument("--assets", type=int, default=500, help="default: 500")
    parser.add_argument("--days", type=int, default=500, help="default: 500")
    assets, days = (options := parser.parse_args(arguments)).assets, options.days
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for line in (plans(assets, False), plans(assets, True), backtest(assets, days)):
            print(line)


if __name__ == "__main__":
    main()
