"""One column for each asset and one row for each date, out of a long table or several tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport.data.cells.scale import median, periods_per_year
from cvxdrport.data.files.sheet import check_cells, clean_name
from cvxdrport.data.messages import DataError, Notes, count, listing, quote, row_label
from cvxdrport.data.tables.fields import is_field

# So long a lack of prices at either end of the data is a holiday, and not a listing or delisting.
_HOLIDAY = np.timedelta64(10, "D")


@dataclass
class Table:
    """Numbers by date and asset, the cells that had percent signs, and a hint of the units."""

    frame: pd.DataFrame
    signed: np.ndarray
    units: str | None = None

    def at(self, rows: Any, columns: Any) -> "Table":
        return Table(self.frame.iloc[rows, columns], self.signed[rows][:, columns], self.units)


def pivot(column: Table, assets: pd.Series, notes: Notes) -> Table:
    """Spread one column of values, with a date and an asset in each row, into a wide table."""
    rows, dates = pd.factorize(column.frame.index, sort=True)
    codes, spelled = pd.factorize(assets)
    # Spellings that differ by padding are one asset. The last entry serves the code of NaN, -1.
    merged, names = pd.factorize(np.array([*map(clean_name, spelled), ""], dtype=object))
    columns, names = merged.astype(np.int32)[codes], names[:-1]
    unnamed = columns == merged[-1]
    if unnamed.any():
        date = row_label(dates[rows[unnamed.argmax()]])
        raise DataError(f"a row at {date} has no asset name. Add it, or remove the row.")
    check_cells(len(dates), len(names))
    shape = (len(dates), len(names))
    seen = np.zeros(shape, dtype=bool)
    seen[rows, columns] = True
    if seen.sum() < len(rows):
        first = int(pd.Index(rows * len(names) + columns).duplicated().argmax())
        name, date = quote(names[columns[first]]), row_label(dates[rows[first]])
        raise DataError(
            f"{name} has more than one row at {date}. Keep one row for each date and asset."
        )
    values, signed = np.full(shape, np.nan), np.zeros(shape, dtype=bool)
    values[rows, columns] = column.frame.to_numpy()[:, 0]
    signed[rows, columns] = column.signed[:, 0]
    notes.add("Read the table in long format, with one row per date and asset.")
    frame = pd.DataFrame(values, index=dates, columns=list(names), copy=False)
    return Table(frame, signed, column.units)


def join(tables: list[tuple[str, Table]], report: bool, notes: Notes) -> Table:
    """Sorted tables side by side, on all their dates, with a `report` of different holidays.

    Each comes with a name for its asset, in case it has one column that is not named after it.
    """
    frames = _named_frames(tables)
    width = sum(frame.shape[1] for frame in frames)
    rates = {periods_per_year(f.index): quote(f.columns[0]) for f in frames if len(f) > 3}
    if rates and max(rates) > 2.5 * min(rates):
        rare, often = rates[min(rates)], rates[max(rates)]
        raise DataError(
            f"{rare} has far fewer dates a year than {often}. Give all assets at one frequency."
        )
    dates = frames[0].index.append([frame.index for frame in frames]).unique().sort_values()
    check_cells(len(dates), width)
    signed, holidays, first = np.zeros((len(dates), width), bool), [], 0
    for frame, (_, table) in zip(frames, tables, strict=True):
        rows = dates.get_indexer(frame.index)
        signed[rows, first : (first := first + frame.shape[1])] = table.signed
        if len(lacking := dates[rows[0] : rows[-1]].difference(frame.index)):
            since = f"{count(len(lacking), 'date')}, first {row_label(lacking[0])}"
            holidays.append(f"{quote(frame.columns[0])} lacks {since}")
    if holidays and report:
        notes.warn(
            f"The assets have different holidays: {listing(holidays, 3)}. To keep only the dates "
            "that all have, pass common_dates=True (--common-dates)."
        )
    hints = {table.units for _, table in tables}
    hint = "prices" if hints == {"prices", None} else hints.pop() if len(hints) == 1 else None
    return Table(pd.concat([frame.reindex(dates) for frame in frames], axis=1), signed, hint)


def oldest_first(table: Table, notes: Notes) -> Table:
    if (dates := table.frame.index).is_monotonic_increasing:
        return table
    if dates.is_monotonic_decreasing:
        notes.add("The rows were newest first, and are now oldest first.")
    else:
        notes.warn("The dates were out of order and have been sorted. Check for a mistyped date.")
    return table.at(dates.argsort(), slice(None))


def on_common_dates(table: Table, notes: Notes) -> Table:
    """Without the dates that an asset lacks, unless it was yet to list or had gone."""
    present, dates = table.frame.notna().to_numpy(), table.frame.index.to_numpy()
    first, last = dates[present.argmax(axis=0)], dates[::-1][present[::-1].argmax(axis=0)]
    if dates.dtype.kind == "M":
        first = np.where(first - dates[0] <= _HOLIDAY, dates[0], first)
        last = np.where(dates[-1] - last <= _HOLIDAY, dates[-1], last)
    listed = present.any(axis=0) & (first <= dates[:, None]) & (dates[:, None] <= last)
    dropped = (listed & ~present).any(axis=1)
    notes.add(f"Dropped {count(int(dropped.sum()), 'date')} on which an asset has no price.")
    return table.at(~dropped, slice(None))


def note_gaps(dates: pd.DatetimeIndex, notes: Notes) -> None:
    days = np.diff(dates.values) / np.timedelta64(1, "D")
    usual = -median(-days)
    # Weekends and holidays close a market for up to a week.
    if (gaps := np.flatnonzero(days > max(1.6 * usual, 7))).size:
        before, after = row_label(dates[gaps[0]]), row_label(dates[gaps[0] + 1])
        notes.warn(
            f"The dates have {count(gaps.size, 'gap')}, the first from {before} to {after}. "
            "Check for missing rows."
        )


def _named_frames(tables: list[tuple[str, Table]]) -> list[pd.DataFrame]:
    """Each table's numbers, named after its asset, and by day if none has two rows a day."""
    names, frames = [name for _, table in tables for name in table.frame], []
    for stem, table in tables:
        frame = table.frame
        if not isinstance(frame.index, pd.DatetimeIndex):
            raise DataError(f"{quote(stem)} has no dates, so it cannot be aligned with the others.")
        own = frame.columns[0]
        unnamed = is_field(own) or names.count(own) > 1 or own.rstrip("0123456789") == f"{stem}_"
        if frame.shape[1] == 1 and unnamed:
            frame = frame.set_axis([stem], axis=1)
        frames.append(frame)
    if all(frame.index.normalize().is_unique for frame in frames):
        # Exchanges close at different hours.
        frames = [frame.set_axis(frame.index.normalize()) for frame in frames]
    return frames
