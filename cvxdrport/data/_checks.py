"""The checks that every table of returns passes, from a file or from memory."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._frames import as_floats, as_frame, with_dates
from ._messages import DataError, Notes, count, listing, quote, row_label
from ._scale import PERCENT_ABOVE, Scale

# French's markers of missing data, and the first of them after a division by 100.
MARKERS = (-99.99, -999.0)
SCALED_MARKER = -0.9999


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
    frame = with_dates(as_frame(returns), None, notes)
    check_labels(frame)
    check_length(frame, min_rows)
    values, signed = as_floats(frame, None)
    if not percent and signed.any():
        values = np.where(signed, values / 100, values)
    frame = pd.DataFrame(values, index=frame.index, columns=frame.columns)
    if isinstance(frame.index, pd.DatetimeIndex) and not frame.index.is_monotonic_increasing:
        notes.warn("The returns were not oldest first, so they were sorted by date.")
        frame = frame.sort_index()
    check_finite(frame)
    scale = Scale(frame.to_numpy(), frame.index)
    _refuse_markers(frame, scale, percent)
    if not allow_missing and (missing := describe_missing(frame)):
        raise DataError(f"{missing} Choose a period or assets without gaps, or fill them.")
    _refuse_prices(frame, scale, percent)
    doubt = doubt_about_units(frame, scale, percent)
    if doubt:
        fix = "multiply by 100" if percent else "divide by 100"
        notes.warn(f"{doubt} Nothing was rescaled: if so, {fix}.")
    warn_of_constants(frame, notes)
    notes.raise_warnings()
    return frame


def check_labels(frame: pd.DataFrame) -> None:
    if frame.shape[1] == 0:
        raise DataError("There are no columns of numbers. Give one column per asset.")
    if frame.columns.has_duplicates:
        names = listing(map(quote, frame.columns[frame.columns.duplicated()].unique()))
        raise DataError(f"Duplicate asset names: {names}. Rename or remove the copies.")
    if isinstance(frame.index, pd.DatetimeIndex):
        if frame.index.hasnans:
            raise DataError(f"Row {frame.index.isna().argmax()} has no date. Add or remove it.")
        if frame.index.has_duplicates:
            dates = listing(map(row_label, frame.index[frame.index.duplicated()].unique()))
            raise DataError(f"Duplicate dates: {dates}. Keep one row for each date.")


def check_length(frame: pd.DataFrame, min_rows: int) -> None:
    if len(frame) < max(min_rows, 1):
        raise DataError(
            f"The history is too short: {count(len(frame), 'row')} of returns, where at least "
            f"{max(min_rows, 1)} are needed. Give a longer one."
        )


def check_finite(frame: pd.DataFrame) -> None:
    infinite = np.isinf(frame.to_numpy())
    if infinite.any():
        raise DataError(
            f"{first_cell(frame, infinite)}, as after a division by a zero price. "
            "Correct it, or mark it as missing."
        )


def first_cell(frame: pd.DataFrame, mask: np.ndarray) -> str:
    """Name the first cell in the mask, with its value."""
    row, column = divmod(int(mask.argmax()), mask.shape[1])
    name, value = quote(frame.columns[column]), frame.iat[row, column]
    return f"{name} at {row_label(frame.index[row])} is {value:g}"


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


def equal_to(values: np.ndarray, *targets: float) -> np.ndarray:
    """Equality that survives single precision."""
    mask = np.zeros(values.shape, dtype=bool)
    for target in targets:
        mask |= (values > target * (1 + 1e-7)) & (values < target * (1 - 1e-7))
    return mask


def scaled_markers(values: np.ndarray) -> np.ndarray:
    """Markers that were divided by 100. An asset can truly lose 99.99% once, but not twice."""
    mask = equal_to(values, SCALED_MARKER)
    return mask & (mask.sum(axis=0) > 1)


def doubt_about_units(frame: pd.DataFrame, scale: Scale, percent: bool) -> str | None:
    """Why the returns may not be in the unit that they are taken to be in."""
    if percent:
        if (quiet := scale.decimal_columns()).any():
            names = listing(map(quote, frame.columns[quiet]))
            return f"The returns of {names} are tiny for percent and may be decimals."
    elif scale.typical_volatility > PERCENT_ABOVE:
        return (
            f"The returns look like percent: their typical size is {scale.typical_size:.3g}, "
            f"which as a decimal is {scale.typical_size:.0%} a period."
        )
    elif (wild := scale.percent_columns()).any():
        return f"The returns of {listing(map(quote, frame.columns[wild]))} look like percent."
    elif (scale.lowest < -1).any():
        cell = first_cell(frame, frame.to_numpy() < -1)
        return f"{cell}, a loss of over 100% as a decimal, and may be in percent."
    return None


def warn_of_constants(frame: pd.DataFrame, notes: Notes) -> None:
    values = frame.to_numpy()
    # Returns computed from steadily growing prices differ by rounding.
    constant = np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0) < 1e-14
    constant[constant] = (~np.isnan(values[:, constant])).sum(axis=0) > 1
    if constant.any():
        notes.warn(
            f"Constant returns in {listing(map(quote, frame.columns[constant]))}, which will "
            "count as riskless. If that is stale data, remove it."
        )


def _refuse_markers(frame: pd.DataFrame, scale: Scale, percent: bool) -> None:
    if not (scale.lowest < -0.999).any():
        return
    values = frame.to_numpy()
    markers = equal_to(values, *MARKERS)
    if not percent:
        markers |= scaled_markers(values)
    if markers.any():
        raise DataError(
            f"{first_cell(frame, markers)}, French's marker for a missing value "
            f"({count(int(markers.sum()), 'cell')} in all). Replace the markers with NaN, as in "
            f"returns.mask(returns < {values[markers].max() * 0.99999:.7g}), or use read_returns."
        )


def _refuse_prices(frame: pd.DataFrame, scale: Scale, percent: bool) -> None:
    as_percent = percent or (not scale.never_negative and scale.typical_volatility > PERCENT_ABOVE)
    prices = scale.smooth if scale.all_prices else scale.price_columns(as_percent)
    if prices.any():
        raise DataError(
            f"The values of {listing(map(quote, frame.columns[prices]))} look like prices, not "
            "returns: they are positive and change little. Convert prices with "
            "prices.pct_change(fill_method=None).iloc[1:], or subtract 1 from gross returns."
        )
