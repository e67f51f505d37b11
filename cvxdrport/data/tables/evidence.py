"""Telling by their numbers which columns are not assets, whatever they are called."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd

from cvxdrport.data.cells.dates import DATE_ADVICE, is_date_name
from cvxdrport.data.cells.scale import median, periods_per_year
from cvxdrport.data.messages import DataError, Notes, option, quote, quoted
from cvxdrport.data.tables import derived
from cvxdrport.data.tables.fields import PRICES, key

# The last so many rows are judged. From the second number on, chance rarely mimics quotes.
_ROWS, _MANY_ROWS = 250, 30
# Quotes are sought among the first columns, and in runs of this many.
_COLUMNS, _RUN = 24, 7
# A day's range is within this many typical moves. Real data may break its order in a few rows.
_RANGE, _ORDERED = 8.0, 0.95


def find_assets(frame: pd.DataFrame, notes: Notes) -> tuple[np.ndarray, bool]:
    """The positions of the columns to keep, and whether that is one asset's close."""
    kept = _without_dates(frame, notes)
    order = frame.index.argsort()
    sample = frame.iloc[order[-_ROWS:], kept]
    values, names = sample.to_numpy(), sample.columns
    positive = (np.fmin.reduce(values, axis=0) >= 0) & (np.fmax.reduce(values, axis=0) > 0)
    changes = _changes(values, positive)
    if not positive.any() or positive.sum() + changes.sum() < 2 or len(values) < 3:
        return kept, False
    logs = np.log(np.where(values > 0, values, np.nan))
    moves = _step(logs)
    volumes = positive & _volumes(sample, logs, moves)
    prices = np.flatnonzero(positive & ~volumes & (moves < 0.4))
    if volumes.any() and 1 < prices.size <= _COLUMNS:
        prices = np.array([j for j in prices.tolist() if not _is_total(logs, moves, j, prices)])
    inner = _between(logs, moves, prices[:_COLUMNS], bool(volumes.any()))
    close = None
    if inner or (volumes.any() and prices.size == 2):
        close = _adjusted(frame.iloc[order, kept], prices[:_COLUMNS], inner, notes)
    alone = prices.size == 1 and (volumes.any() or 0 < changes.sum() == len(names) - 1)
    if close is None and (inner or alone):
        # Beside quotes, whole numbers count shares or trades.
        prices = prices[np.isin(prices, inner or prices) | ~_whole(values)[prices]]
        close = _close(logs, names, inner, prices)
    if close is not None:
        report = notes.add if inner else notes.warn
        report(
            f"The columns {quoted(names, 10)} look like the fields of one asset. Read "
            f"{quote(names[close])}."
        )
        return kept[[close]], True
    derived.check_measures(sample.iloc[:, prices], notes)
    return kept[_without_volumes(names, logs, prices, volumes, notes)], False


def _without_volumes(
    names: pd.Index, logs: np.ndarray, prices: np.ndarray, volumes: np.ndarray, notes: Notes
) -> np.ndarray:
    """Which columns to keep in a table of several assets."""
    if volumes.any() and prices.size:
        if volumes.sum() < prices.size == 2 and _gap(logs, *prices) < _step(logs)[prices].max():
            raise _unclear(names, names[prices[-1]])
        notes.warn(f"Skipped {quoted(names[volumes])}, which look like volumes and not prices.")
        return ~volumes
    if fields := [option("columns", name) for name in names if key(name) in PRICES]:
        notes.warn(
            f"Read each column as an asset. If they are the fields of one asset, pass {fields[0]}."
        )
    return np.ones(len(names), bool)


def _changes(values: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """Which columns only give the change of a price in another column."""
    found = np.zeros(len(positive), bool)
    for j in np.flatnonzero(~positive) if len(positive) <= _COLUMNS else ():
        found[j] = any(derived.is_change(price, values[:, j]) for price in values.T[positive])
    return found


def _adjusted(
    history: pd.DataFrame, prices: np.ndarray, inner: list[int], notes: Notes
) -> int | None:
    """The one column among an asset's `prices` that adjusts another, which is not a high or low."""
    found = {
        other
        for close, other in permutations(set(prices.tolist()) - set(inner[-2:]), 2)
        if derived.is_adjusted(history.iloc[:, close], history.iloc[:, other], notes)
    }
    return found.pop() if len(found) == 1 else None


def _calendar(frame: pd.DataFrame) -> np.ndarray:
    """Which columns count the rows, or spell out the date or a part of it."""
    values, dates, found = frame.to_numpy(), frame.index, np.zeros(frame.shape[1], bool)
    whole = np.flatnonzero((values[[0, -1]] == np.floor(values[[0, -1]])).all(axis=0))
    parts = [np.arange(len(frame)) + first for first in (0, 1) if len(frame) > 5]
    if isinstance(dates, pd.DatetimeIndex) and whole.size:
        month, seconds = 100 * dates.year + dates.month, dates.as_unit("s").asi8
        parts += [dates.year, dates.quarter, dates.month, dates.day, dates.day_of_year, dates.hour]
        parts += [dates.day_of_week, dates.day_of_week + 1, dates.isocalendar().week.astype(int)]
        parts += [month, 100 * month + dates.day, seconds, 1000 * seconds]
    for j in whole:
        # A constant may be cash.
        if np.ptp(values[:, j]) or values[0, j] > 1900 or is_date_name(frame.columns[j]):
            room = 86_400_000 if values[0, j] > 1e11 else 86_400 if values[0, j] > 3e8 else 0
            found[j] = any((np.abs(values[:, j] - np.asarray(p)) <= room).all() for p in parts)
    return found


def _step(values: np.ndarray, rows: int = 1) -> np.ndarray:
    """The typical change of each column over so many rows."""
    return median(np.abs(values[rows:] - values[:-rows]))


def _whole(values: np.ndarray) -> np.ndarray:
    return ~(values > np.floor(values)).any(axis=0)


def _gap(logs: np.ndarray, one: int, other: int) -> float:
    return float(median(np.abs(logs[:, one] - logs[:, other])))


def _volumes(sample: pd.DataFrame, logs: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Which columns are large and jump about as no price does."""
    whole, long = _whole(sample.to_numpy()), len(logs) >= _MANY_ROWS
    # No dear asset moves by 250% a year for long.
    wild = 1.48 * moves * np.sqrt(periods_per_year(sample.index)) > np.where(whole | long, 2.5, 4)
    # Over weeks or months a price may jump as much, but then it wanders off.
    held = long & whole & (moves > 0.15) & (_step(logs, len(logs) // 3) < 1.7 * moves)
    named = (moves > 0.03) & ["volum" in key(name) for name in sample.columns]
    return named | ((wild | held) & (median(logs) > np.log(1000)))


def _is_total(logs: np.ndarray, moves: np.ndarray, j: int, prices: np.ndarray) -> bool:
    """Whether a column is another times a number of shares, as a market capitalisation is."""
    ratios = logs[:, [j]] - logs[:, prices]
    return bool(((_step(ratios) < 0.2 * moves[j]) & (median(ratios) > np.log(1e4))).any())


def _between(logs: np.ndarray, moves: np.ndarray, prices: np.ndarray, volume: bool) -> list[int]:
    """The columns that a high and a low enclose, followed by those two. Without such, none."""
    narrow, long = logs.shape[1] <= _RUN, len(logs) >= _MANY_ROWS
    if not (volume or long or (narrow and len(logs) >= 8)):
        return []
    logs = logs[:, : prices.max(initial=0) + 1]
    levels = median(logs)
    for pair in combinations(prices.tolist(), 2):
        low, high = sorted(pair, key=levels.__getitem__)
        if abs(high - low) >= _RUN or not 0 < _gap(logs, low, high) < _RANGE * moves[low]:
            continue
        rows = logs[np.abs(logs[:, high] - logs[:, low]) > 0]
        ranges = rows[:, [high]] - rows[:, [low]]
        places = (rows - rows[:, [low]]) / ranges
        ordered = ((ranges > 0) & (places >= 0) & (places <= 1)).mean(axis=0) >= _ORDERED
        inner = [j for j in prices if ordered[j] and j not in pair and abs(j - low) < _RUN]
        # A close takes a new place in each day's range, where near-copies keep theirs. A few
        # columns that stay this close together may yet be quotes, and are not read unasked.
        lively = (_step(places[:, inner]) > 0.2).sum() >= 2 - (volume or (narrow and long))
        tight = narrow and ranges.max() < min(4 * ranges.min(), _RANGE * moves[low])
        if lively or (len(inner) >= 2 - volume and (volume or tight)):
            return [*inner, low, high]
    return []


def _close(logs: np.ndarray, names: pd.Index, inner: list[int], prices: np.ndarray) -> int:
    """By name; or as the only price left; or as the one that the next open continues."""
    named = [j for word in PRICES for j in prices if key(names[j]) == word]
    if len({key(names[j]) for j in named}) == len(named) > 0:
        return named[0]
    if not inner or len(prices) == len(inner) == 3:
        return [*inner, prices[0]][0]
    if len(prices) == len(inner) == 4 and len(logs) >= _MANY_ROWS // 2:
        one, other = logs[:, inner[:2]].T
        nights = median(np.abs(other[1:] - one[:-1])), median(np.abs(one[1:] - other[:-1]))
        if min(nights) < 0.6 * max(nights) and (one < other).any() and (one > other).any():
            return inner[int(np.argmin(nights))]
    raise _unclear(names, names[inner[-3]])


def _unclear(names: pd.Index, example: str) -> DataError:
    return DataError(
        f"the columns {quoted(names, 10)} look like an asset's open, high, low and close, and it "
        f"is unclear which is the close. Give its number, or its name as in "
        f"{option('columns', example)}; or name them all if they are assets."
    )


def _without_dates(frame: pd.DataFrame, notes: Notes) -> np.ndarray:
    """The positions of the columns that do more than tell the date."""
    kept = np.flatnonzero(~_calendar(frame))
    kept = kept if kept.size else np.arange(frame.shape[1])
    if not isinstance(frame.index, pd.DatetimeIndex) and not kept[0]:
        steps = np.sign(np.diff(frame.iloc[:, 0].to_numpy()))
        if is_date_name(first := frame.columns[0]) or abs(steps.sum()) == len(steps) > 11:
            raise DataError(f"{quote(first)} may hold dates, which cannot be read. {DATE_ADVICE}")
    if kept.size < frame.shape[1]:
        notes.add(
            f"Skipped {quoted(frame.columns.delete(kept))}, which only repeat parts of the date."
        )
    return kept
