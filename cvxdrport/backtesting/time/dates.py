"""The dates of a backtest: their labels, their holes, and the calendar periods to trade in."""

from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._inputs.checks import count
from cvxdrport._inputs.frequency import day_steps

HOLDS = ("W", "M", "Q", "Y")
UNITS = {"YE": "Y", "QE": "Q", "ME": "M", "D": "D", **{unit: unit for unit in HOLDS}}


def label(date: Any) -> str:
    """A row's label, without a time of midnight."""
    is_day = isinstance(date, pd.Timestamp) and date == date.normalize()
    return str(date.date() if is_day else date)


def hole(dates: pd.Index, periods_per_year: float) -> str:
    """A warning if rows are missing, or else nothing."""
    if not isinstance(dates, pd.DatetimeIndex):
        return ""
    days, steps, holes = day_steps(dates)
    if not holes.any():
        return ""
    longest, others = int((steps * holes).argmax()), int(holes.sum()) - 1
    more = f", and {others} shorter one{'s' * (others > 1)}" if others else ""
    return (
        f"The dates have a hole between {label(days[longest])} and "
        f"{label(days[longest + 1])}{more}. The backtest takes the rows on either side as "
        "consecutive, and counts no return in between. Annual figures count "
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
            f"With hold={hold!r}, there is no rebalance: no period begins after the first window "
            f"ends on {label(dates[window - 1])}, and the returns end on {label(dates[-1])}. "
            "Shorten window or hold."
        )
    return tuple(rows.tolist())
