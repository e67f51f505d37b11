"""Read a file of returns or prices."""

from pathlib import Path

import numpy as np
import pandas as pd

from ._checks import check_finite, check_labels, check_length, describe_missing, warn_of_constants
from ._files import load
from ._messages import FilePath, Notes, about, check_choice, count, row_label
from ._scale import median
from ._shapes import Table
from ._sheet import Sheet
from ._tables import table_from_frame, table_from_sheet
from ._units import UNITS, to_decimal_returns


def read_returns(
    path: FilePath,
    *,
    units: str | None = None,
    table: str | None = None,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a file of returns or prices as decimal returns.

    Each keyword settles an ambiguity, and is needed only when a message asks for it.

    Parameters
    ----------
    path : str or path
        CSV, TSV, xlsx or Parquet, zipped or not, with one column per asset or in long format.
        French's and yfinance's files are read as they come.
    units : {"decimal", "percent", "prices"}, optional
        What the numbers are. By default they are told apart by their size and shape.
    table : str, optional
        Words from the title of one of several tables, such as ``"equal monthly"``, or its number
        from 1. Where each asset has several fields, the field, such as ``"Close"``.
    sheet : str, optional
        The worksheet's name, or its number from 1.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of text that has no byte-order mark, such as ``"cp1251"``.

    Returns
    -------
    DataFrame
        Floats, with a ``DatetimeIndex`` oldest first, one column per asset and NaN for missing
        values. ``attrs["units"]`` is the unit of the file, and ``attrs["notes"]`` lists what was
        decided or noticed, the warnings included.

    Raises
    ------
    DataError
        If the file is wrong or ambiguous.

    Warns
    -----
    DataWarning
        For missing values, constant columns, and anything else that may change a result.

    Examples
    --------
    >>> read_returns("48_Industry_Portfolios_CSV.zip", table="equal monthly")  # doctest: +SKIP
    """
    check_choice("units", units, UNITS)
    check_choice("dayfirst", dayfirst, (True, False))
    check_choice("decimal", decimal, (".", ","))
    table = None if table is None else str(table)
    notes = Notes()
    with about(path):
        source = load(path, sheet, encoding, decimal, notes)
        stem = Path(path).stem
        if isinstance(source, Sheet):
            found = table_from_sheet(source, stem, table, dayfirst, notes)
        else:
            found = table_from_frame(source, stem, table, dayfirst, decimal, notes)
        # The text of a large file takes more memory than its numbers.
        del source
        check_labels(found.frame)
        check_length(found.frame, 2)
        check_finite(found.frame)
        _sort(found, notes)
        returns, units = to_decimal_returns(found.frame, found.signed, units, found.units, notes)
        check_length(returns, 2)
    _note_gaps(found.frame.index, notes)
    if missing := describe_missing(returns):
        notes.warn(f"{missing} They are left as NaN.")
    warn_of_constants(returns, notes)
    returns.index = returns.index.as_unit("us").rename("date")
    returns.attrs = {"units": units, "notes": notes.all}
    notes.raise_warnings()
    return returns


def _sort(table: Table, notes: Notes) -> None:
    dates = table.frame.index
    if dates.is_monotonic_increasing:
        return
    if dates.is_monotonic_decreasing:
        notes.add("The rows were newest first, and are now oldest first.")
    else:
        notes.warn("The dates were out of order and have been sorted. Check for a mistyped date.")
    order = dates.argsort()
    table.frame, table.signed = table.frame.iloc[order], table.signed[order]


def _note_gaps(dates: pd.DatetimeIndex, notes: Notes) -> None:
    days = np.diff(dates.values) / np.timedelta64(1, "D")
    usual = -median(-days)
    # Weekends and holidays close a market for up to a week.
    gaps = np.flatnonzero(days > max(1.6 * usual, 7))
    if gaps.size:
        before, after = row_label(dates[gaps[0]]), row_label(dates[gaps[0] + 1])
        notes.warn(
            f"The dates have {count(gaps.size, 'gap')}, the first from {before} to {after}. "
            "Check for missing rows."
        )
