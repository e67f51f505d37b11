"""Turn a DataFrame's index into dates and its cells into floats."""

import numbers
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvxdrport.data.cells.dates import date_parts, is_date_name, parse_dates
from cvxdrport.data.cells.numbers import detect_decimal, not_a_number, parse_number
from cvxdrport.data.messages import DataError, Notes, quote, row_label

_FIX = "Correct it, empty it if it is missing, or leave the column out."


class ParsedCells(NamedTuple):
    """Values, which of them had a percent sign, and the error for each column that has text."""

    values: np.ndarray
    signed: np.ndarray
    faults: dict[int, DataError]


def with_dates(frame: pd.DataFrame, dayfirst: bool | None, notes: Notes) -> pd.DataFrame:
    """Index the frame by its dates, wherever they are. A frame without dates is unchanged."""
    dates = _as_dates(frame.index, dayfirst, notes)
    if dates is None:
        for position, (name, dtype) in enumerate(frame.dtypes.items()):
            if dtype.kind == "f" and not is_date_name(name):
                continue
            if position == 0 or dtype.kind == "M" or is_date_name(name):
                dates = _as_dates(pd.Index(frame.iloc[:, position]), dayfirst, notes)
                if dates is not None:
                    frame = frame.iloc[:, np.arange(frame.shape[1]) != position]
                    break
    return frame if dates is None or dates is frame.index else frame.set_axis(dates)


def native_dates(labels: pd.Index) -> pd.Index:
    """Arrow's timestamps, and timestamps or periods as objects, in pandas' own kinds of index."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.MultiIndex):
        return labels
    if labels.dtype.kind == "M" or labels.inferred_type == "datetime":
        stamps = list(labels)
        zones = {str(stamp.tzinfo) for stamp in stamps if getattr(stamp, "tzinfo", None)}
        dates = [pd.NaT if stamp is pd.NA else stamp for stamp in stamps]
        return pd.DatetimeIndex(pd.to_datetime(dates, utc=len(zones) > 1), name=labels.name)
    return pd.PeriodIndex(labels) if labels.inferred_type == "period" else labels


def _as_dates(labels: pd.Index, dayfirst: bool | None, notes: Notes) -> pd.DatetimeIndex | None:
    if labels.dtype.kind == "M":
        labels = native_dates(labels)
    if isinstance(labels, pd.DatetimeIndex):
        return labels
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if isinstance(labels, pd.RangeIndex | pd.MultiIndex) or labels.empty:
        return None
    parts = date_parts(str(labels[0]))
    # Row numbers can look like years or spreadsheet days, so those need a telling name.
    if parts is None or (len(parts) == 1 and not is_date_name(labels.name)):
        return None
    texts = [str(label) for label in labels]
    return parse_dates(texts, lambda i: f"row {i}", dayfirst, notes).rename(labels.name)


def as_floats(
    frame: pd.DataFrame, decimal: str | None, place: Callable[[int, int], str] | None = None
) -> ParsedCells:
    """The cells as floats. `place` says where the cell in a row and column was found."""
    signed, faults = np.zeros(frame.shape, dtype=bool), dict[int, DataError]()
    numeric = np.array([dtype.kind in "fiu" for dtype in frame.dtypes], dtype=bool)
    if numeric.all():
        return ParsedCells(frame.to_numpy(dtype=float, na_value=np.nan), signed, faults)
    values = np.empty(frame.shape)
    values[:, numeric] = frame.iloc[:, numeric].to_numpy(dtype=float, na_value=np.nan)
    # Only the columns that pandas could not read go through the tolerant, slow parser.
    cells = frame.iloc[:, ~numeric].to_numpy(dtype=object)
    decimal = decimal or detect_decimal((c for c in cells.flat if isinstance(c, str)), "")
    for j, column in zip(np.flatnonzero(~numeric).tolist(), cells.T, strict=True):
        parsed = [_parse_cell(cell, decimal) for cell in column]
        if None in parsed:
            row, name = parsed.index(None), quote(frame.columns[j])
            where = place(row, j) if place else f"{name} at {row_label(frame.index[row])}"
            faults[j] = not_a_number(column[row], where, decimal, _FIX)
        values[:, j], signed[:, j] = zip(*(each or (np.nan, False) for each in parsed), strict=True)
    return ParsedCells(values, signed, faults)


def _parse_cell(cell: object, decimal: str) -> tuple[float, bool] | None:
    if isinstance(cell, str):
        return parse_number(cell, decimal)
    if cell is None or cell is pd.NA:
        return np.nan, False
    if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        return float(cell), False
    return None
