"""Backtest the radius and the risk aversion, beside equal weights and minimum variance."""

import argparse
import os
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from sklearn.covariance import ledoit_wolf

import cvxdrport as dr
from benchmarks.report import markdown

# Above this annual volatility, a mean over it says nothing that an investor could use.
WILD = 0.5


def shrunk_minimum_variance(past: pd.DataFrame) -> np.ndarray:
    """With short sales, under Ledoit and Wolf's covariance."""
    weights = np.linalg.solve(ledoit_wolf(past.to_numpy())[0], np.ones(past.shape[1]))
    return weights / weights.sum()


def long_minimum_variance(past: pd.DataFrame) -> np.ndarray:
    """Under the sample covariance. The least ‖R y‖² + (Σ y − 1)² over y ≥ 0 is a multiple of it."""
    deviations = (past - past.mean()).to_numpy()
    matrix = np.vstack([deviations, np.ones(past.shape[1])])
    weights = nnls(matrix, np.append(np.zeros(len(past)), 1.0))[0]
    return weights / weights.sum()


BOLD = dr.Utility.paper(risk_aversion=5)
STRATEGIES = {
    "Equal weights": dr.EqualWeight(),
    "Minimum variance, shrunk": shrunk_minimum_variance,
    "Minimum variance, long only": long_minimum_variance,
    "Defaults": dr.Robust(),
    '`radius="auto"`': dr.Robust(radius="auto"),
    '`radius="auto"`, `risk_aversion=5`': dr.Robust(radius="auto", utility=BOLD),
    "`risk_aversion=5` alone": dr.Robust(utility=BOLD),
}


def markets(industries: str | None) -> Iterator[tuple[str, pd.DataFrame, int, int]]:
    """A name, the returns, the window and the holding period, for the data that is at hand."""
    if industries:
        yield "48 industries, monthly from 1969-07", dr.read_returns(industries)["1969-07":], 60, 3
    yield "Example returns, monthly from 1970", dr.example_returns()["1970":], 60, 3
    if find_spec("skfolio"):
        from skfolio.datasets import load_sp500_dataset

        prices = load_sp500_dataset()
        weekly = prices.resample("W").last().pct_change()
        yield "20 stocks, weekly from 1991", weekly["1991":], 104, 13
        yield "20 stocks, daily from 2007", prices.pct_change()["2007":], 252, 21


def cells(returns: pd.DataFrame, window: int, hold: int) -> dict[str, str]:
    """For each strategy, the annual mean over volatility and the largest leverage it chose."""
    run = dr.backtest(returns, STRATEGIES, window, hold, on_failure="raise")
    figures, found = run.metrics(), {}
    for name in STRATEGIES:
        volatility = figures.loc[name, "std"] * run.periods_per_year**0.5
        gross = run.weights[name].iloc[::hold].abs().sum(axis=1).max()
        if run.wealth[name].iloc[-1] == 0:
            found[name] = "ruined"
        elif volatility > WILD:
            found[name] = f"volatility {volatility:.0%}"
        else:
            found[name] = f"{figures.loc[name, 'sharpe']:.2f} ({gross:.{int(gross < 10)}f})"
    return found


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks out-of-sample", description=__doc__)
    parser.add_argument(
        "--industries",
        metavar="FILE",
        default=os.environ.get("CVXDRPORT_FF48"),
        help="French's 48 industries (default: $CVXDRPORT_FF48, or else they are left out)",
    )
    industries = parser.parse_args(arguments).industries
    if industries and not Path(industries).is_file():
        parser.error(f"--industries: there is no file {industries}")
    with warnings.catch_warnings():
        # The table shows what the warnings are about.
        warnings.simplefilter("ignore", UserWarning)
        table = {
            f"{name}; {window}, {hold}": cells(returns, window, hold)
            for name, returns, window, hold in markets(industries)
        }
    print(markdown(pd.DataFrame(table).rename_axis("Data; window, hold").reset_index()))
    if not industries:
        print("\nFor the 48 industries, pass --industries FILE.")
    if not find_spec("skfolio"):
        print("\nFor the 20 stocks, install skfolio.")


if __name__ == "__main__":
    main()
