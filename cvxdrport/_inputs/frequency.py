"""The usual spacing of dates, their holes, and how many rows make a year."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd

from cvxdrport._inputs.checks import Floats, Mask

# Periods in a year: from annual data to business days and calendar days.
CALENDARS = (1, 2, 4, 12, 26, 52, 252, 365)
# Two counts of the periods in a year agree within this share, which allows for holidays.
NEAR = 0.06
# A step is a hole beyond this many usual steps. Between days, it must also outlast any holiday.
LONG_STEP, LONGEST_HOLIDAY = 1.75, 11
# Dates with more long steps than this share have no usual spacing.
IRREGULAR = 0.25


def day_steps(dates: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, Floats, Mask]:
    """The days that have rows, the days from each to the next, and which of those are holes."""
    days = dates.tz_localize(None).normalize().unique()
    return days, *_steps(days.to_numpy().astype("M8[D]"))


def _steps(days: np.ndarray) -> tuple[Floats, Mask]:
    steps = np.diff(days).astype(float)
    usual = float(np.median(steps)) if steps.size else 1.0
    long = steps > (LONG_STEP * usual if usual >= 5 else LONGEST_HOLIDAY)
    return steps, long & (long.sum() <= max(IRREGULAR * steps.size, 1))


def after_holes(dates: pd.DatetimeIndex) -> Mask:
    """Which rows are the first after a hole."""
    days, _, holes = day_steps(dates)
    own_days = dates.tz_localize(None).normalize()
    return own_days.isin(days[1:][holes]) & ~own_days.duplicated()


def yearly_periods(dates: pd.Index) -> float:
    """The rows in a year without holes. Rows without dates count as years."""
    if not isinstance(dates, pd.DatetimeIndex):
        return 1.0
    # NumPy does this ten times faster than pandas, and every check of returns comes here.
    days, rows = np.unique(dates.tz_localize(None).to_numpy().astype("M8[D]"), return_counts=True)
    steps, holes = _steps(days)
    rate = 365.25 / steps[~holes].mean() if steps.size else 365.0
    if rate > 252 and np.is_busday(days).all():
        rate = 252
    rate = next((usual for usual in CALENDARS if abs(rate / usual - 1) < NEAR), rate)
    if len(days) == len(dates):
        return float(rate)
    by_days = float(rate * np.median(rows))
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
