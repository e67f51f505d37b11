"""Turn a DataFrame's index into dates and its cells into floats."""

import numbers
from decimal import Decimal

import numpy as np
import pandas as pd

from ._dates import date_parts, is_date_name, parse_dates
from ._messages import DataError, Notes, quote, row_label
from ._numbers import detect_decimal, not_a_number, parse_number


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
    if dates is None or dates is frame.index:
        return frame
    return frame.set_axis(dates)


def _as_dates(labels: pd.Index, dayfirst: bool | None, notes: Notes) -> pd.DatetimeIndex | None:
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


def as_floats(frame: pd.DataFrame, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The cells as floats, and a mask of those that had a percent sign."""
    signed = np.zeros(frame.shape, dtype=bool)
    numeric = np.array([dtype.kind in "fiu" for dtype in frame.dtypes], dtype=bool)
    if numeric.all():
        return frame.to_numpy(dtype=float, na_value=np.nan), signed
    values = np.empty(frame.shape)
    values[:, numeric] = frame.iloc[:, numeric].to_numpy(dtype=float, na_value=np.nan)
    cells = frame.iloc[:, ~numeric].to_numpy(dtype=object)
    decimal = decimal or detect_decimal((c for c in cells.flat if isinstance(c, str)), "")
    for column, column_cells in zip(np.flatnonzero(~numeric), cells.T, strict=True):
        for row, cell in enumerate(column_cells):
            parsed = _parse_cell(cell, decimal)
            if parsed is None:
                place = f"{quote(frame.columns[column])} at {row_label(frame.index[row])}"
                raise not_a_number(cell, place, decimal)
            values[row, column], signed[row, column] = parsed
    return values, signed


def _parse_cell(cell: object, decimal: str) -> tuple[float, bool] | None:
    if isinstance(cell, str):
        return parse_number(cell, decimal)
    if cell is None or cell is pd.NA:
        return np.nan, False
    if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        return float(cell), False
    return None


def as_frame(returns: object) -> pd.DataFrame:
    if isinstance(returns, pd.Series):
        return returns.to_frame()
    if isinstance(returns, pd.DataFrame):
        if returns.columns.nlevels > 1 or returns.index.nlevels > 1:
            raise DataError(
                "returns has a MultiIndex. Give one row per date and one column per asset: "
                "select a field, as in frame['Close'].pct_change(), or use frame.unstack()."
            )
        return returns
    try:
        array = np.asanyarray(returns)
    except ValueError:
        raise DataError("The rows of returns differ in length. Use NaN where missing.") from None
    if array.ndim != 2:
        raise DataError(
            "returns must be a DataFrame or a 2-D array with one row per period and one column "
            f"per asset, not a {type(returns).__name__} of shape {array.shape}. "
            "To read a file, use read_returns(path)."
        )
    return pd.DataFrame(array)
