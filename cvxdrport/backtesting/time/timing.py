"""The one place where a dated input meets the dates of the returns.

A row that is labelled by a period, or by a day without a time, is known only once that period or
day has ended. `Timeline.known_rows` applies this to inputs that a strategy uses, and
`Timeline.compounded` to returns that are earned alongside the strategy's.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._inputs.checks import Floats, Indices, Mask, finite
from cvxdrport._inputs.frequency import LONGEST_HOLIDAY, after_holes
from cvxdrport.backtesting.time.dates import label
from cvxdrport.data.cells.frames import native_dates

# Two series have different frequencies if their usual steps differ by more than this factor.
# The lengths of months differ by less, and a step of two rows differs by more.
OTHER_FREQUENCY = 1.5
# Numbers that are all positive, and mostly above this, are levels or percent and not returns.
LARGEST_USUAL_RETURN = 0.5
# A holiday moves the last close of a week or a month by no more than this.
LONG_WEEKEND = pd.Timedelta(days=3)
DAY, TICK = pd.Timedelta(days=1), pd.Timedelta(1, "ns")
# Text that names a year, a quarter, a month or a day, and no time.
_PERIOD_TEXT = re.compile(r"\d{4}(-?Q[1-4]|-?\d\d(-?\d\d)?)?")


@dataclass(frozen=True)
class Timeline:
    """The rising labels of the returns.

    Returns that came on a `PeriodIndex` are labelled by each period's start. `frequency` is then
    that of the periods.
    """

    dates: pd.Index
    frequency: str | None = None

    def known_rows(self, table: Any, name: str) -> tuple[Any, Indices]:
        """`table` in rising order, and for each return the last row known when that has ended.

        The row is −1 where none is known yet.
        """
        table = self._sorted(table, name)
        if not isinstance(self.dates, pd.DatetimeIndex):
            return table, table.index.searchsorted(self.dates, side="right") - 1
        ends = self._ends(self.frequency)
        return table, self._known_at(table.index, ends).searchsorted(ends, side="right") - 1

    def rows_after(self, dates: Any, name: str) -> Indices:
        """For each of `dates`, how many returns have ended by the end of it."""
        index = self._sorted(pd.Series(0, _whole_days(pd.Index(dates).unique())), name).index
        return self.rows_ended(index)

    def rows_ended(self, index: pd.Index) -> Indices:
        """For each label of a sorted table, how many returns have ended when its row is known."""
        if not isinstance(self.dates, pd.DatetimeIndex):
            return self.dates.searchsorted(index, side="right")
        ends = self._ends(self.frequency)
        return ends.searchsorted(self._known_at(index, ends), side="right")

    def compounded(self, series: pd.Series, name: str, first: int) -> Floats:
        """What `series` returns over each of the rows from `first`, which is at least 1."""
        series = self._sorted(series, name)
        wanted = self.dates[first:]
        if not isinstance(self.dates, pd.DatetimeIndex) or len(series) < 2:
            own = series.index if len(series) > 1 else self._labels(series.index)
            _require_dates(own.get_indexer(wanted) >= 0, wanted, name)
            return _as_returns(series.set_axis(own).reindex(wanted), name)

        own, ends = self._comparable(series.index)
        step, own_step = _usual_step(ends), _usual_step(own)
        if own_step > OTHER_FREQUENCY * step:
            raise ValueError(
                f"{name} has a return about every {_span(own_step)}, but the backtest has one "
                f"every {_span(step)}, and a longer return cannot be split. Give {name} on the "
                "dates of the returns, or on finer ones."
            )
        # Nothing is earned in a hole in the dates, so the row after one covers a usual step.
        holes = after_holes(self.dates)[first:]
        opens, ends = ends[first - 1 : -1], ends[first:]
        opens = opens.where(~holes, ends - step + own_step / 2)
        alike = OTHER_FREQUENCY * own_step >= step
        if alike and step > LONG_WEEKEND:
            own = _moved_by_holidays(own, ends)
        starts, stops = (own.searchsorted(each, side="right") for each in (opens, ends))
        closed = _holidays(own, ends) & (step <= LONG_WEEKEND)
        _require_dates(closed | (ends.isin(own) if alike else stops > starts), wanted, name)
        if not alike:
            _require_cover(own, opens, ends, name)
        found, lengths = np.zeros(len(ends)), stops - starts
        some, offsets = lengths > 0, lengths.cumsum() - lengths
        rows = np.arange(lengths.sum()) + np.repeat(starts - offsets, lengths)
        if rows.size:
            values, offsets = _as_returns(series.iloc[rows], name), offsets[some]
            whole = np.multiply.reduceat(1 + values, offsets) - 1
            found[some] = np.where(lengths[some] == 1, values[offsets], whole)
        return found

    def _sorted(self, table: Any, name: str) -> Any:
        """The table on a rising index of periods or timestamps, if the returns have dates."""
        dated = isinstance(self.dates, pd.DatetimeIndex)
        index = _as_time(table.index, name) if dated else native_dates(table.index)
        if dated != isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or (
            isinstance(index, pd.DatetimeIndex) and (index.tz is None) != (self.dates.tz is None)
        ):
            raise ValueError(
                f"{name} needs the same kind of index as returns: dates if those have dates, and a "
                "time zone if those have one."
            )
        if index.hasnans:
            raise ValueError(f"{name} has a row without a date. Add the date, or remove the row.")
        if not index.is_unique:
            twice = label(index[index.duplicated()][0])
            raise ValueError(f"{name} has two rows for {twice}. Keep one.")
        return table.set_axis(index).sort_index()

    def _ends(self, frequency: str | None) -> pd.DatetimeIndex:
        """When each return ends, if its label opens a period of `frequency`."""
        if frequency is None:
            return self.dates.as_unit("ns")
        return self._period_ends(self.dates.tz_localize(None).to_period(frequency))

    def _period_ends(self, periods: pd.PeriodIndex) -> pd.DatetimeIndex:
        """Each period's last instant, or its last day if the returns are labelled by days."""
        ends = (periods + 1).to_timestamp().as_unit("ns") - TICK
        if _are_days(self.dates) and _are_days(ends + TICK):
            ends = ends.normalize()
        return _localized(ends, self.dates.tz)

    def _known_at(self, index: pd.Index, ends: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """When each row of an input is known, on the clock of the returns that have `ends`."""
        if isinstance(index, pd.DatetimeIndex):
            index = index.as_unit("ns")
            intraday = _usual_step(ends) < DAY
            if (foreign := _are_foreign_days(index, ends)) and not intraday:
                return _localized(index.tz_localize(None), ends.tz)
            if not (intraday and _are_days(index) and (foreign or not ends.isin(index).any())):
                return index if ends.tz is None else index.tz_convert(ends.tz)
            index = index.tz_localize(None).to_period("D")
        known = self._period_ends(index)
        periods = ends.tz_localize(None).to_period(index.freq)
        if periods.is_unique and len(periods) > 1 and np.median(np.diff(periods.asi8)) == 1:
            # With one return in each period, that return is the period's, whichever day labels it.
            rows = periods.get_indexer(index)
            known = known.where(rows < 0, ends[rows])
        return known

    def _labels(self, index: pd.Index) -> pd.Index:
        """The labels of an input that is dated as the returns are."""
        if not isinstance(self.dates, pd.DatetimeIndex):
            return index
        return self._known_at(index, self.dates.as_unit("ns"))

    def _comparable(self, index: pd.Index) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
        """When the rows of a series of returns end, and when the backtest's do, on one clock."""
        ends = self._ends(self.frequency)
        stamped = isinstance(index, pd.DatetimeIndex)
        finer = stamped and OTHER_FREQUENCY * _usual_step(index) < _usual_step(ends)
        same_clock = stamped and not _are_foreign_days(index, ends)
        if same_clock and not finer and self.dates.isin(index).any():
            # At the same frequency, a series on the labels of the returns needs no rule.
            return self._labels(index), self._ends(None)
        if self.frequency is None and (finer or not stamped):
            ends = self._ends(_opened_periods(self.dates))
        own = self._known_at(index, ends)
        by_day = stamped and _are_days(index)
        if _usual_step(ends) < DAY or not (by_day or _are_days(ends) or _are_days(own)):
            return own, ends
        # Days are compared as the calendar shows them, whatever the time zone or hour of a close.
        own = index.as_unit("ns") if by_day else own
        own, ends = own.tz_localize(None), ends.tz_localize(None).normalize()
        if _usual_step(own) < DAY:
            return own.sort_values(), ends + DAY - TICK
        return own.normalize(), ends


def frequency_of(returns: Any) -> str | None:
    """The frequency of a table of returns that is on a `PeriodIndex`."""
    index = getattr(returns, "index", None)
    return index.freqstr if isinstance(index, pd.PeriodIndex) else None


def is_dated(index: Any) -> bool:
    """Whether `index` holds dates, in any of the forms that a dated input may have."""
    try:
        return index is not None and isinstance(
            _as_time(index, ""), pd.DatetimeIndex | pd.PeriodIndex
        )
    except ValueError:
        return False


def _whole_days(index: pd.Index) -> pd.Index:
    """Dates without a time or a time zone, as periods of one day."""
    plain = isinstance(index, pd.DatetimeIndex) and index.tz is None and not index.hasnans
    return index.to_period("D") if plain and _are_days(index) else index


def _as_time(index: pd.Index, name: str) -> pd.Index:
    """Periods or timestamps, for any index that spells them. Another index is left as it is."""
    kind = index.inferred_type if index.dtype.kind != "M" or _holds_days(index) else "datetime64"
    try:
        if kind == "string" and all(map(_PERIOD_TEXT.fullmatch, index)):
            return pd.PeriodIndex([pd.Period(text) for text in index])
        if kind == "string":
            return pd.to_datetime(index, format="ISO8601")
    except ValueError:
        raise ValueError(
            f"{name} needs dates as its index, such as 2020-01-31, all in the same form."
        ) from None
    if _holds_days(index) and not index.hasnans:
        return pd.DatetimeIndex(list(index)).to_period("D")
    return native_dates(index)


def _holds_days(index: pd.Index) -> bool:
    """Whether the labels are Python's or Arrow's dates, which have no time."""
    return index.inferred_type == "date" or str(index.dtype).startswith("date32")


def _are_days(dates: pd.DatetimeIndex) -> bool:
    local = dates.tz_localize(None)
    return bool((local == local.normalize()).all())


def _are_foreign_days(index: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> bool:
    """Whether `index` holds days, as midnights in another zone than the returns' `ends` have."""
    if index.tz is None or not _are_days(index) or _are_days(index.tz_convert(ends.tz)):
        return False
    # The returns may have the same labels, converted to UTC.
    return not (str(ends.tz) == "UTC" and _are_days(ends.tz_convert(index.tz)))


def _localized(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """Where clocks go back, the later of the two readings is the safe one."""
    later = np.zeros(len(times), dtype=bool)
    return times.tz_localize(zone, ambiguous=later, nonexistent="shift_forward")


def _usual_step(dates: pd.DatetimeIndex) -> pd.Timedelta:
    local = dates.tz_localize(None)
    return (local[1:] - local[:-1]).median() if len(dates) > 1 else DAY


def _opened_periods(dates: pd.DatetimeIndex) -> str | None:
    """The frequency of months, quarters or years that are labelled by their first day."""
    if not (_are_days(dates) and (dates.day == 1).all()):
        return None
    months = int(np.median(np.diff(12 * dates.year + dates.month)))
    last_month = (dates[0] - DAY).month_name()[:3].upper()
    return {1: "M", 3: f"Q-{last_month}", 12: f"Y-{last_month}"}.get(months)


def _span(step: pd.Timedelta) -> str:
    if step >= DAY:
        return f"{step / DAY:.0f} days" if step > DAY else "day"
    return f"{step / pd.Timedelta(minutes=1):.4g} minutes"


def _holidays(own: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> Mask:
    """Which of `ends` are on days when a series with the dates `own` has a short break."""
    days = own.tz_localize(None).normalize().unique()
    asked = ends.tz_localize(None).normalize()
    after = days.searchsorted(asked)
    inside = (after > 0) & (after < len(days)) & ~asked.isin(days)
    after = np.clip(after, 1, len(days) - 1)
    return inside & ((days[after] - days[after - 1]).days <= LONGEST_HOLIDAY)


def _moved_by_holidays(own: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """If most weeks or months end on the same day in both, the others get the returns' day."""
    nearest = ends.get_indexer(own, method="nearest", tolerance=LONG_WEEKEND)
    moved = own.where(nearest < 0, ends[nearest])
    return moved if ends.isin(own).mean() > 0.5 and moved.is_unique else own


def _require_dates(present: Any, dates: pd.Index, name: str) -> None:
    if not present.all():
        raise ValueError(
            f"{name} has no value for {label(dates[~present][0])}. Give it for the whole "
            "backtest, at the frequency of the returns or a finer one. If its market was closed, "
            "add a return of 0."
        )


def _require_cover(
    own: pd.DatetimeIndex, opens: pd.DatetimeIndex, ends: pd.DatetimeIndex, name: str
) -> None:
    """Refuse a finer series that covers only part of a row of the returns."""
    holes = after_holes(own)[1:]
    longest = (own[1:] - own[:-1])[~holes].max()
    gaps = [
        (start, stop)
        for start, stop in zip(own[:-1][holes], own[1:][holes], strict=True)
        if ((opens < stop - longest) & (ends > start + longest)).any()
    ]
    if own[0] - opens[0] > longest:
        gaps.append((opens[0], own[0]))
    if ends[-1] - own[-1] >= longest:
        gaps.append((own[-1], ends[-1]))
    if gaps:
        start, stop = map(label, gaps[0])
        raise ValueError(
            f"{name} has no values between {start} and {stop}, so it would be compounded over "
            "only part of a period. Give it for the whole backtest."
        )


def _as_returns(series: pd.Series, name: str) -> Floats:
    values = finite(series, name, 1)
    if values.min() > 0 and np.median(values) > LARGEST_USUAL_RETURN:
        raise ValueError(
            f"{name} looks like the levels of an index, and not returns: its values are all "
            f"positive, and typically {np.median(values):.4g}. Convert levels with pct_change(), "
            "and give rates as decimals per period, not in percent."
        )
    return values
