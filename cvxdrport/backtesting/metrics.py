"""Figures of merit, and the evaluation periods that they cover."""

import math
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._inputs.checks import Floats, Indices, count, finite
from cvxdrport._inputs.labels import labelled
from cvxdrport.backtesting.time.dates import UNITS, label, periods_of
from cvxdrport.backtesting.time.timing import Timeline

# A riskless rate above this in a year is likelier an annual one, or in percent, than meant.
HIGHEST_RATE = 0.15
# Returns that vary by less than this differ by rounding alone.
ROUNDING = 1e-14
# The bootstrap holds no more than this many returns at a time.
BATCH = 1_000_000


def paper_risk(mean: float, std: float) -> float:
    """The worst-case OCE risk by the paper's (4.1), which is in percent, for decimal returns."""
    mean, std = 100 * mean, 100 * std
    return (-mean + (4.9868 * std - 0.8695 if std >= 0.3706 else 0.0361 + 6.7303 * std**2)) / 100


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
    return mean / std * math.sqrt(periods_per_year) if std > ROUNDING else math.nan


def beta_and_alpha(own: Floats, reference: Floats) -> tuple[float, float]:
    """The slope and the intercept of a regression of one excess return on another."""
    mean, std = moments(reference)
    if not std > ROUNDING:
        return math.nan, math.nan
    beta = float((reference - mean) @ own) / (std**2 * (own.size - 1))
    return beta, float(own.mean()) - beta * mean


def growth(returns: Floats) -> dict[str, float]:
    """The total return, and the largest fall from a peak, which may be the starting wealth."""
    if not returns.size:
        return {"total_return": math.nan, "max_drawdown": math.nan}
    path = np.append(1.0, wealth(returns))
    drawdown = 1 - path / np.maximum.accumulate(path)
    return {"total_return": path[-1] - 1, "max_drawdown": drawdown.max()}


def annual_return(returns: Floats, periods_per_year: float) -> float:
    """The rate that compounds to the same wealth."""
    if not returns.size or returns.min() <= -1:
        return -1.0 if returns.size else math.nan
    with np.errstate(over="ignore"):
        return float(np.expm1(np.log1p(returns).mean() * periods_per_year))


def sharpe_differences(excess: Floats, block: int, samples: int, seed: int) -> Floats:
    """Column 0's Sharpe ratio per period less column 1's, in circular block resamples."""
    rng, rows, found = np.random.default_rng(seed), len(excess), []
    for first in range(0, samples, batch := max(BATCH // rows, 1)):
        starts = rng.integers(rows, size=(min(batch, samples - first), -(-rows // block), 1))
        drawn = excess[(starts + np.arange(block)).reshape(len(starts), -1)[:, :rows] % rows]
        with np.errstate(divide="ignore", invalid="ignore"):
            found.append((drawn.mean(axis=1) / drawn.std(axis=1, ddof=1)) @ [1, -1])
    return np.concatenate(found)


def each_period(values: Any, timeline: Timeline, first: int, name: str) -> Floats:
    """A number or a Series, as a return for each row of the timeline from `first`."""
    if isinstance(values := labelled(values), pd.Series):
        return timeline.compounded(values, name, first)
    return np.full(len(timeline.dates) - first, finite(values, name, 0))


def opening_rate(risk_free: Any, timeline: Timeline, first: int, rates: Floats) -> float:
    """The riskless return of the row before `first`, or else the first of `rates` after it."""
    if first > 1:
        with suppress(ValueError):
            return float(each_period(risk_free, timeline, first - 1, "risk_free")[0])
    return float(rates[0])


def riskless_returns(
    risk_free: Any, timeline: Timeline, first: int, periods_per_year: float
) -> Floats:
    """The riskless return in each period. It warns the caller's caller of an annual rate."""
    rates = each_period(risk_free, timeline, first, "risk_free")
    yearly = rates.mean() * periods_per_year
    if abs(yearly) > HIGHEST_RATE:
        warnings.warn(
            f"risk_free is {rates.mean():.4g} a period, which makes {yearly:.0%} a year. Give it "
            f"as a decimal per period: divide an annual rate by {periods_per_year:.4g}.",
            stacklevel=3,
        )
    return rates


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
    if frequency not in UNITS:
        raise ValueError(
            f"periods must be 'Y', 'Q', 'M', 'W' or 'D', a number of rows, or (first, last) "
            f"pairs, got {frequency!r}."
        )
    return periods_of(dates, frequency, "periods")


def _between(pair: Any, dates: pd.Index) -> Indices:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise ValueError(f"periods must hold pairs, as in [('2007', '2009-06')], got {pair!r}.")
    span = f"The backtest runs from {label(dates[0])} to {label(dates[-1])}."
    try:
        first, last = (_on_clock_of(dates, end) for end in pair)
        rows = pd.Series(np.arange(len(dates)), dates).loc[first:last].to_numpy()
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"The period {pair!r} is not a pair of dates. {span}") from None
    if not rows.size:
        raise ValueError(f"The period {pair!r} has no returns. {span}")
    return rows


def _on_clock_of(dates: pd.Index, end: Any) -> Any:
    """A date without a time zone is in that of the run. Without a time, it is the whole day."""
    if getattr(dates, "tz", None) is None or not isinstance(end, date | np.datetime64):
        return end
    return label(stamp) if (stamp := pd.Timestamp(end)).tz is None else stamp
