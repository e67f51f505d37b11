"""Section 4 of the paper. Each table has our figures beside the printed ones, in percent."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport.backtesting.metrics import paper_risk
from cvxdrport.backtesting.result import BacktestResult
from cvxdrport.backtesting.robust import Robust
from cvxdrport.backtesting.run import backtest
from cvxdrport.backtesting.strategies import EqualWeight
from cvxdrport.data import DataError, DataWarning, fetch_industries, read_returns
from cvxdrport.reports.printed import POSITIONS, TABLE_2, TABLE_3
from cvxdrport.utility.utility import TABLE_1_INTERCEPTS, TABLE_1_SLOPES, Utility

MONTHS = pd.period_range("1990-01", "2009-12", freq="M")
FIGURES = ("mean", "std", "oce_risk")


def industries(file: Path | None) -> pd.DataFrame:
    """The months that the paper uses, from `file` or else from French's library."""
    path = fetch_industries() if file is None else file
    with warnings.catch_warnings():
        # The file has gaps before 1970. Those in the paper's months are refused below.
        warnings.filterwarnings("ignore", r".*missing", DataWarning)
        returns = read_returns(path)
    months = returns.index.tz_localize(None).to_period("M")
    used = months.isin(MONTHS)
    if returns.shape[1] != POSITIONS[0]:
        fault = f"it has {returns.shape[1]} columns"
    elif not months[used].equals(MONTHS):
        fault = f"it has {used.sum()} rows in those {len(MONTHS)} months"
    elif returns[used].isna().any(axis=None):
        fault = "some of those are missing"
    else:
        return returns[used]
    raise DataError(
        f"{path}: the paper uses monthly returns of 48 industries from 1990 to 2009, but {fault}. "
        "Give French's 48_Industry_Portfolios file, or no file to download it."
    )


def table_1() -> pd.DataFrame:
    """The chords of 1 − exp(−x) over five equal parts of [−5, 1]."""
    chords = Utility.exponential(1, -5, 1, 5)
    columns = {
        "slope": chords.slopes,
        "slope_printed": TABLE_1_SLOPES,
        "intercept": chords.intercepts,
        "intercept_printed": TABLE_1_INTERCEPTS,
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, 6, name="piece"))


def table_2(returns: pd.DataFrame) -> pd.DataFrame:
    """Example 1. `reached` counts the quarters, of 12, with the wanted number of positions."""
    strategies = {n: Robust(0.0) if n == POSITIONS[0] else Robust(positions=n) for n in POSITIONS}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".*missed its number of positions")
        result = _backtest(returns, strategies)
    quarterly = result.metrics("Q")
    means, held = quarterly["mean"].unstack(), quarterly["positions"].unstack()
    rows, reached = [], []
    for period in TABLE_2:
        first, last = period.split("-")
        for positions in POSITIONS:
            # The printed deviations fit the twelve quarterly means, and not the 36 months.
            quarters = means.loc[f"{first}Q1" : f"{last}Q4", str(positions)]
            mean, std = quarters.mean(), quarters.std(ddof=1)
            rows.append((mean, std, paper_risk(mean, std)))
            reached.append((held.loc[quarters.index, str(positions)] == positions).sum())
    return _beside(np.array(rows), TABLE_2, "positions", POSITIONS).assign(reached=reached)


def table_3(returns: pd.DataFrame) -> pd.DataFrame:
    """Example 2: ρ = 1 in percent, from equal weights in January 2007."""
    strategies = {"equal weight": EqualWeight(), "robust": Robust(0.01)}
    result = _backtest(returns.loc["2002":], strategies, initial_weights="equal")
    ours = result.metrics("Q", risk="paper")[list(FIGURES)].to_numpy()
    return _beside(ours, TABLE_3, "strategy", tuple(strategies))


def _backtest(returns: pd.DataFrame, strategies: Any, **options: Any) -> BacktestResult:
    with warnings.catch_warnings():
        # The paper fixes the window and the model, so the advice cannot be taken.
        warnings.filterwarnings("ignore", r".*nothing holds leverage down")
        return backtest(
            returns, strategies, 60, 3, drift=False, trading_cost=0, on_failure="raise", **options
        )


def _beside(
    ours: np.ndarray, printed: Mapping[str, Any], level: str, labels: tuple[Any, ...]
) -> pd.DataFrame:
    theirs = np.reshape(list(printed.values()), ours.shape)
    columns = {}
    for column, name in enumerate(FIGURES):
        columns[name], columns[f"{name}_printed"] = 100 * ours[:, column], theirs[:, column]
    index = pd.MultiIndex.from_product([list(printed), labels], names=["period", level])
    return pd.DataFrame(columns, index)
