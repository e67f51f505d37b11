"""The checks that every table of returns passes, from a file or from memory."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cvxdrport._inputs.frames import as_pandas
from cvxdrport.data.cells.frames import as_floats, with_dates
from cvxdrport.data.cells.scale import PERCENT_ABOVE, Scale, doubt_about_units, markers
from cvxdrport.data.messages import (
    DataError,
    Notes,
    count,
    first_cell,
    listing,
    quote,
    quoted,
    row_label,
)


def check_returns(
    returns: pd.DataFrame | ArrayLike,
    *,
    allow_missing: bool = False,
    min_rows: int = 2,
    percent: bool = False,
) -> pd.DataFrame:
    """Check a table of returns, and give it back as floats, oldest first.

    Numbers are never rescaled, filled or dropped, and the input is not modified.

    Parameters
    ----------
    returns : DataFrame or 2-D array
        One row per period and one column per asset. A ``PeriodIndex``, an index of dates as text
        or a date column becomes a ``DatetimeIndex``. Any other index is kept.
    allow_missing : bool
        Accept NaN, for callers that have a rule for it.
    min_rows : int
        The shortest history to accept.
    percent : bool
        The returns are meant to be in percent.

    Returns
    -------
    DataFrame

    Raises
    ------
    DataError
        For duplicate names or dates, text, infinite or missing values, French's markers, prices
        or too few rows.

    Warns
    -----
    DataWarning
        For constant columns, dates out of order, and numbers that seem to be in another unit.
    """
    notes = Notes()
    frame = with_dates(_as_frame(as_pandas(returns)), None, notes)
    check_length(frame, min_rows)
    values, signed, faults = as_floats(frame, None)
    if faults:
        raise faults[min(faults)]
    if not percent and signed.any():
        values = np.where(signed, values / 100, values)
    frame = pd.DataFrame(values, index=frame.index, columns=frame.columns)
    check_table(frame)
    if isinstance(frame.index, pd.DatetimeIndex) and not frame.index.is_monotonic_increasing:
        notes.warn("The returns were not oldest first, so they were sorted by date.")
        frame = frame.sort_index()
    scale = Scale(frame.to_numpy(), frame.index)
    _refuse_markers(frame, scale, percent)
    if not allow_missing and (missing := describe_missing(frame)):
        raise DataError(f"{missing} Choose a period or assets without gaps, or fill them.")
    _refuse_prices(frame, scale, percent)
    if doubt := doubt_about_units(frame, scale, percent):
        fix = "multiply by 100" if percent else "divide by 100"
        notes.warn(f"{doubt} Nothing was rescaled. If that is so, {fix}.")
    warn_of_constants(frame, notes)
    notes.raise_warnings()
    return frame


def _as_frame(returns: object) -> pd.DataFrame:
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


def check_table(frame: pd.DataFrame) -> None:
    """Refuse labels that are missing or repeated, and infinite numbers."""
    if frame.shape[1] == 0:
        raise DataError("There are no columns of numbers. Give one column per asset.")
    if frame.columns.has_duplicates:
        names = quoted(frame.columns[frame.columns.duplicated()].unique())
        raise DataError(f"Duplicate asset names: {names}. Rename or remove the copies.")
    if isinstance(frame.index, pd.DatetimeIndex):
        if frame.index.hasnans:
            raise DataError(f"Row {frame.index.isna().argmax()} has no date. Add or remove it.")
        if frame.index.has_duplicates:
            dates = listing(map(row_label, frame.index[frame.index.duplicated()].unique()))
            raise DataError(f"Duplicate dates: {dates}. Keep one row for each date.")
    if (infinite := np.isinf(frame.to_numpy())).any():
        raise DataError(
            f"{first_cell(frame, infinite)}, as after a division by a zero price. "
            "Correct it, or mark it as missing."
        )


def check_length(frame: pd.DataFrame, min_rows: int) -> None:
    if len(frame) < max(min_rows, 1):
        raise DataError(
            f"The history is too short: {count(len(frame), 'row')} of returns, where at least "
            f"{max(min_rows, 1)} are needed. Give a longer one."
        )


def describe_missing(frame: pd.DataFrame) -> str | None:
    missing = np.isnan(frame.to_numpy())
    totals = missing.sum(axis=0)
    if not totals.any():
        return None
    firsts, lasts = missing.argmax(axis=0), len(frame) - 1 - missing[::-1].argmax(axis=0)
    columns = []
    for j in np.flatnonzero(totals):
        span = row_label(frame.index[firsts[j]])
        if totals[j] > 1:
            span = f"{totals[j]} from {span} to {row_label(frame.index[lasts[j]])}"
        columns.append(f"{quote(frame.columns[j])} ({span})")
    return f"{count(int(totals.sum()), 'missing value')}: {listing(columns)}."


def warn_of_constants(frame: pd.DataFrame, notes: Notes) -> None:
    values = frame.to_numpy()
    # Returns computed from steadily growing prices differ by rounding.
    constant = np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0) < 1e-14
    constant[constant] = (~np.isnan(values[:, constant])).sum(axis=0) > 1
    if constant.any():
        notes.warn(
            f"Constant returns in {quoted(frame.columns[constant])}, which will "
            "count as riskless. If that is stale data, remove it."
        )


def _refuse_markers(frame: pd.DataFrame, scale: Scale, percent: bool) -> None:
    if not (scale.lowest < -0.999).any():
        return
    values = frame.to_numpy()
    # CRSP's codes are ordinary losses among returns that are in percent by mistake.
    if (found := markers(values, not percent and scale.typical_volatility <= PERCENT_ABOVE)).any():
        source = "French" if values[found][0] < -99.5 or values[found][0] > -10 else "CRSP"
        raise DataError(
            f"{first_cell(frame, found)}, {source}'s marker for a missing value "
            f"({count(int(found.sum()), 'cell')} in all). Replace the markers with NaN, as in "
            f"returns.mask(returns < {values[found].max() * 0.99999:.7g}), or use read_returns."
        )


def _refuse_prices(frame: pd.DataFrame, scale: Scale, percent: bool) -> None:
    as_percent = percent or (not scale.never_negative and scale.typical_volatility > PERCENT_ABOVE)
    prices = scale.smooth if scale.all_prices else scale.price_columns(as_percent)
    if prices.any():
        raise DataError(
            f"The values of {quoted(frame.columns[prices])} look like prices, not "
            "returns: they are positive and change little. Convert prices with "
            "prices.pct_change(fill_method=None).iloc[1:], or subtract 1 from gross returns."
        )
