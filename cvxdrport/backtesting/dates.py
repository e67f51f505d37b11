"""What the dates say: how many rows make a year, where rows are missing, and calendar periods."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._checks import Floats, Mask, count

# Periods in a year: from annual data to business days and calendar days.
CALENDARS = (1, 2, 4, 12, 26, 52, 252, 365)
# Two counts of the periods in a year agree within this share, which allows for holidays.
NEAR = 0.06
# A step is a hole beyond this many usual steps. Between days, it must also outlast any holiday.
LONG_STEP, LONGEST_HOLIDAY = 1.75, 11
# Dates with more long steps than this share have no usual spacing.
IRREGULAR = 0.25
HOLDS = ("W", "M", "Q", "Y")
UNITS = {"YE": "Y", "QE": "Q", "ME": "M", "D": "D", **{unit: unit for unit in HOLDS}}


def label(date: Any) -> str:
    """A row's label, without a time of midnight."""
    is_day = isinstance(date, pd.Timestamp) and date == date.normalize()
    return str(date.date() if is_day else date)


def _steps(dates: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, Floats, Mask]:
    """The days that have rows, the days from each to the next, and which of those are holes."""
    days = dates.tz_localize(None).normalize().unique()
    steps = np.asarray((days[1:] - days[:-1]).days, float)
    usual = float(np.median(steps)) if steps.size else 1.0
    long = steps > (LONG_STEP * usual if usual >= 5 else LONGEST_HOLIDAY)
    return days, steps, long & (long.sum() <= max(IRREGULAR * steps.size, 1))


def after_holes(dates: pd.DatetimeIndex) -> Mask:
    """Which rows are the first after a hole."""
    days, _, holes = _steps(dates)
    own_days = dates.tz_localize(None).normalize()
    return own_days.isin(days[1:][holes]) & ~own_days.duplicated()


def yearly_periods(dates: pd.Index) -> float:
    """The rows in a year without holes. Rows without dates count as years."""
    if not isinstance(dates, pd.DatetimeIndex):
        return 1.0
    days, steps, holes = _steps(dates)
    rate = 365.25 / steps[~holes].mean() if steps.size else 365.0
    if rate > 252 and (days.day_of_week < 5).all():
        rate = 252
    rate = next((usual for usual in CALENDARS if abs(rate / usual - 1) < NEAR), rate)
    by_days = float(rate * dates.tz_localize(None).normalize().value_counts().median())
    if len(days) == len(dates):
        return by_days
    # A session that crosses midnight touches two dates, so to count days overstates the rows.
    by_weeks = _rows_per_week(dates) * 365.25 / 7
    return by_weeks if abs(by_days / by_weeks - 1) >= NEAR else by_days


def _rows_per_week(dates: pd.DatetimeIndex) -> float:
    """The mean over the whole weeks between holes, or NaN if there is no such week."""
    rows = weeks = 0
    local = dates.tz_localize(None)
    edges = [0, *np.flatnonzero(after_holes(dates)), len(dates)]
    for start, stop in pairwise(edges):
        elapsed = (local[start:stop] - local[start]).days // 7
        rows += int(np.count_nonzero(elapsed < elapsed[-1]))
        weeks += int(elapsed[-1])
    return rows / weeks if weeks else math.nan


def hole(dates: pd.Index, periods_per_year: float) -> str:
    """A warning if rows are missing, or else nothing."""
    if not isinstance(dates, pd.DatetimeIndex):
        return ""
    days, steps, holes = _steps(dates)
    if not holes.any():
        return ""
    longest, others = int((steps * holes).argmax()), int(holes.sum()) - 1
    more = f", and {others} shorter one{'s' * (others > 1)}" if others else ""
    return (
        f"The dates have a hole between {label(days[longest])} and {label(days[longest + 1])}"
        f"{more}. Windows run across it, and nothing is earned in it. Annual figures count "
        f"{periods_per_year:.4g} periods a year."
    )


def periods_of(dates: pd.Index, unit: str, name: str) -> pd.Index:
    """The calendar period of each row, for the argument `name`."""
    if not isinstance(dates, pd.DatetimeIndex):
        raise ValueError(f"{name}={unit!r} needs returns with dates. Give a number of rows.")
    return dates.tz_localize(None).to_period(UNITS[unit])


def rebalance_rows(dates: pd.Index, window: int, hold: Any) -> tuple[int, ...]:
    """The rows before which to trade: every `hold` rows, or those that open a calendar period."""
    if not isinstance(hold, str):
        return tuple(range(window, len(dates), count(hold, "hold")))
    if hold not in HOLDS:
        raise ValueError(f"hold must be a number of rows, or 'W', 'M', 'Q' or 'Y', got {hold!r}.")
    periods = periods_of(dates, hold, "hold")
    rows = window + np.flatnonzero(periods[window:] != periods[window - 1 : -1])
    if not rows.size:
        raise ValueError(
            f"With hold={hold!r}, no period begins between the first window's end, "
            f"{label(dates[window - 1])}, and {label(dates[-1])}. Shorten window or hold."
        )
    return tuple(rows.tolist())
