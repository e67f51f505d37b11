"""Figures of merit, and the evaluation periods that they cover."""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._checks import Floats, Indices, count, finite
from cvxdrport.backtesting.simulator import label

# Periods in a year: from annual data to business days and calendar days.
CALENDARS = (1, 2, 4, 12, 26, 52, 252, 365)


def paper_risk(mean: float, std: float) -> float:
    """The worst-case OCE risk by the paper's (4.1), which is in percent, for decimal returns."""
    mean, std = 100 * mean, 100 * std
    return (-mean + (4.9868 * std - 0.8695 if std >= 0.3706 else 0.0361 + 6.7303 * std**2)) / 100


def yearly_periods(dates: pd.Index) -> float:
    """The number of rows in a year. Rows without dates count as years: nothing is annualised."""
    if not isinstance(dates, pd.DatetimeIndex):
        return 1.0
    rate = (len(dates) - 1) / ((dates[-1] - dates[0]) / pd.Timedelta(days=365.25))
    return float(next((usual for usual in CALENDARS if abs(rate / usual - 1) < 0.06), rate))


def wealth(returns: Floats) -> Floats:
    """What 1 grows to by the end of each period. It stays at 0 after ruin."""
    return np.cumprod(np.fmax(1 + returns, 0.0), axis=0, dtype=float)


def moments(values: Floats) -> tuple[float, float]:
    """The mean, and the standard deviation with divisor T − 1; NaN for too few values."""
    mean = values.mean() if values.size else math.nan
    if values.size < 2:
        return mean, math.nan
    return mean, values.std(ddof=1) if np.ptp(values) else 0.0


def sharpe_ratio(excess: Floats, periods_per_year: float) -> float:
    mean, std = moments(excess)
    return mean / std * math.sqrt(periods_per_year) if std > 0 else math.nan


def growth(returns: Floats) -> dict[str, float]:
    """The total return, and the largest fall from a peak, which may be the starting wealth."""
    if not returns.size:
        return {"total_return": math.nan, "max_drawdown": math.nan}
    path = np.append(1.0, wealth(returns))
    drawdown = 1 - path / np.maximum.accumulate(path)
    return {"total_return": path[-1] - 1, "max_drawdown": drawdown.max()}


def riskless_returns(risk_free: Any, dates: pd.Index) -> Floats:
    """The riskless return in each period."""
    if not isinstance(risk_free, pd.Series):
        return np.full(len(dates), finite(risk_free, "risk_free", 0))
    if isinstance(risk_free.index, pd.PeriodIndex):
        risk_free = risk_free.to_timestamp()
    if (absent := ~dates.isin(risk_free.index)).any():
        raise ValueError(
            f"risk_free has no value for {label(dates[absent][0])}. Give it the index of returns."
        )
    return finite(risk_free.reindex(dates), "risk_free", 1)


def evaluation_periods(periods: Any, dates: pd.Index) -> dict[str, Indices]:
    """The rows of each evaluation period, by its name."""
    rows = np.arange(len(dates))
    if isinstance(periods, str):
        names = _calendar(periods, dates)
        return {str(name): rows[names == name] for name in names.unique()}
    if isinstance(periods, Mapping):
        named = {str(name): _between(pair, dates) for name, pair in periods.items()}
    else:
        if isinstance(periods, Integral) or not isinstance(periods, Iterable):
            length = count(periods, "periods")
            parts = np.split(rows, rows[length::length])
        else:
            parts = [_between(pair, dates) for pair in periods]
        named = {f"{label(dates[part[0]])} to {label(dates[part[-1]])}": part for part in parts}
    if not named:
        raise ValueError("periods is empty. Give at least one (first, last) pair.")
    return named


def _calendar(frequency: str, dates: pd.Index) -> pd.Index:
    if not isinstance(dates, pd.DatetimeIndex):
        raise ValueError(f"periods={frequency!r} needs returns with dates. Give a number of rows.")
    units = {"Y": "Y", "YE": "Y", "Q": "Q", "QE": "Q", "M": "M", "ME": "M", "W": "W", "D": "D"}
    if frequency not in units:
        raise ValueError(
            f"periods must be 'Y', 'Q', 'M', 'W' or 'D', a number of rows, or (first, last) "
            f"pairs, got {frequency!r}."
        )
    return dates.tz_localize(None).to_period(units[frequency])


def _between(pair: Any, dates: pd.Index) -> Indices:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise ValueError(f"periods must hold pairs, as in [('2007', '2009-06')], got {pair!r}.")
    span = f"The backtest runs from {label(dates[0])} to {label(dates[-1])}."
    try:
        rows = pd.Series(np.arange(len(dates)), dates).loc[pair[0] : pair[1]].to_numpy()
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"The period {pair!r} is not a pair of dates. {span}") from None
    if not rows.size:
        raise ValueError(f"The period {pair!r} has no returns. {span}")
    return rows
