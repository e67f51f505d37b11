"""Read files of returns or prices."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from cvxdrport.data import checks
from cvxdrport.data.cells.units import UNITS, as_prices, to_decimal_returns
from cvxdrport.data.files.opening import load
from cvxdrport.data.files.sheet import Sheet
from cvxdrport.data.messages import DataError, FilePath, Notes, about, check_choice, quoted
from cvxdrport.data.tables import grid, joining, layouts
from cvxdrport.data.tables.assets import Picks, read_assets
from cvxdrport.data.tables.blocks import side_by_side
from cvxdrport.data.tables.fields import is_field
from cvxdrport.data.tables.joining import Table

_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|xls[xm]?|ods|parquet|pq|zip|gz))+$", re.IGNORECASE)

# Two prices within this share of each other may differ only in how they were rounded.
SAME_PRICE = 1e-4


def read_returns(
    path: FilePath | Iterable[FilePath],
    *,
    columns: str | int | Iterable[str | int] | None = None,
    common_dates: bool = False,
    units: str | None = None,
    table: str | None = None,
    sheet: str | int | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read files of returns or prices as decimal returns.

    The later keywords settle ambiguities, and are needed only when a message asks for it.

    Parameters
    ----------
    path : str, path, or list of those
        Text, a workbook or Parquet, zipped or not, with one column per asset or in long format.
        Several files, or a folder of them, are aligned by date before returns are taken.
    columns : list of str or int, optional
        Read only these assets or fields, by name or by the column's number in the file, from 1.
    common_dates : bool
        Drop the dates on which an asset has no price, between its first and its last.
    units : {"decimal", "percent", "prices"}, optional
        What the numbers are. By default they are told apart by their size and shape.
    table : str, optional
        Words from the title of one of several tables, such as ``"equal monthly"``, or its number
        from 1. It can also name a field.
    sheet : str or int, optional
        The worksheet's name, or its position in the workbook, counted from 1.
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
        decided or noticed, the warnings included. A file without dates has its rows numbered.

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
    options = common_dates, table, sheet, dayfirst, decimal, encoding
    whole, source = _gather(_listed(path), notes := Notes(), Picks(columns), *options)
    with about(source):
        returns, units = to_decimal_returns(whole.frame, whole.signed, units, whole.units, notes)
        if common_dates and units != "prices":
            raise DataError(
                "common_dates is for prices only. Dropping a date from a table of returns would "
                "lose that day's return. Leave it out, or read the prices."
            )
        checks.check_length(returns, 2)
        if not isinstance(returns.index, pd.DatetimeIndex):
            returns = returns.reset_index(drop=True)
        missing = checks.describe_missing(returns)
    if missing:
        hint = " If they are holidays, pass common_dates=True (--common-dates)."
        notes.warn(
            f"{missing} They are left as NaN.{hint * (units == 'prices' and not common_dates)}"
        )
    checks.warn_of_constants(returns, notes)
    returns.attrs = {"units": units, "notes": notes.raise_warnings()}
    return returns


def read_prices(path: FilePath | Iterable[FilePath], **options: Any) -> pd.DataFrame:
    """Read files of prices as they are, such as to turn weights into orders.

    Parameters
    ----------
    path, **options
        As in `read_returns`, but for `units`.

    Returns
    -------
    DataFrame
        The prices from which `read_returns` takes returns, with ``attrs["notes"]``. If an adjusted
        close ends at another price than the close, there is a warning, and ``attrs["closes"]``
        has that asset's last close.
    """
    paths, picks = _listed(path), Picks(options.pop("columns", None))
    whole, source = _gather(paths, notes := Notes(), picks, **options)
    with about(source):
        prices = as_prices(whole.frame, whole.signed, notes)
    if closes := _other_closes(prices, paths, picks, options) if picks.has_both else {}:
        notes.warn(
            f"The last adjusted close of {quoted(closes)} differs from the last close, so it is "
            "not a price at which you can trade. For orders, read the closes, as with "
            "read_prices(path, columns='Close')."
        )
    prices.attrs = {"notes": notes.raise_warnings(), "closes": closes}
    return prices


def _other_closes(
    adjusted: pd.DataFrame, paths: list[FilePath], picks: Picks, options: dict[str, Any]
) -> dict[str, float]:
    """Each asset's last close as it was quoted, where the adjusted close ends elsewhere."""
    picks.as_quoted = True
    try:
        closes = _gather(paths, Notes(), picks, **options)[0].frame
    except DataError:
        # A fault in a column that the user did not ask for is no reason to refuse the file.
        return {}
    last = closes.ffill().iloc[-1].reindex(adjusted.columns)
    differs = (adjusted.ffill().iloc[-1] - last).abs() > SAME_PRICE * last
    return last[differs & (last > 0)].to_dict()


def _listed(path: FilePath | Iterable[FilePath]) -> list[FilePath]:
    return [path] if isinstance(path, str | os.PathLike) else list(path)


def _gather(
    paths: list[FilePath],
    notes: Notes,
    picks: Picks,
    common_dates: bool = False,
    table: str | None = None,
    sheet: str | int | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Table, str]:
    """The numbers of all files in one table, and what to call those files in an error."""
    check_choice("dayfirst", dayfirst, (True, False))
    tables, unpicked, files = [], [], _files(paths, notes)
    table = None if table is None else str(table)
    for stem, file in _narrowed(files, picks):
        notes.source = Path(file).name * (len(files) > 1)
        with about(file):
            source = load(file, sheet, encoding, decimal, notes)
            if isinstance(source, Sheet):
                source = layouts.by_period(source, notes)
            parts = side_by_side(source) if isinstance(source, Sheet) else []
            for name, part in _narrowed(parts, picks) or [(stem, source)]:
                alone = len(files) == 1 and not parts
                own = _read_part(part, name, alone, picks, table, dayfirst, decimal, notes)
                if own is None:
                    unpicked.append(name)
                else:
                    tables.append((name, own))
            # The text of a large file takes more memory than its numbers.
            del source, parts, part
    notes.source, label = "", f"{files[0][1]}{' and the other files' * (len(files) > 1)}"
    with about(label):
        _require_picked(picks, tables, unpicked)
        whole = tables[0][1]
        if len(files) + len(tables) + len(unpicked) > 2:
            whole = joining.join(tables, not common_dates, notes)
            checks.check_table(whole.frame)
        whole = joining.on_common_dates(whole, notes) if common_dates else whole
    if isinstance(dates := whole.frame.index, pd.DatetimeIndex):
        joining.note_gaps(dates, notes)
        whole.frame.index = dates.as_unit("us").rename("date")
    else:
        notes.warn("There are no dates. The rows are taken in the file's order, as oldest first.")
    return whole, label


def _read_part(
    part: Sheet | pd.DataFrame,
    name: str,
    alone: bool,
    picks: Picks,
    table: str | None,
    dayfirst: bool | None,
    decimal: str | None,
    notes: Notes,
) -> Table | None:
    """One table, oldest first, or None if nothing in it is picked. It may be the only one."""
    try:
        if isinstance(part, Sheet):
            found = grid.of_sheet(part, name, table, dayfirst, notes)
        else:
            found = grid.of_frame(part, table, dayfirst, decimal, notes)
        own = read_assets(found, name, picks, notes)
    except DataError as error:
        if isinstance(part, Sheet) and part.transposed:
            message = re.sub(r"(line \d+), column", r"\1, row", str(error))
            raise DataError(re.sub(r"\bline(?=s? \d)", "column", message)) from None
        raise
    if own is None:
        return None
    checks.check_table(own.frame)
    checks.check_length(own.frame, 2)
    unnamed = own.frame.shape[1] == 1 and is_field(own.frame.columns[0])
    if alone and unnamed and found.header.ticker and not picks.wanted:
        own.frame.columns = [found.header.ticker]
    return joining.oldest_first(own, notes)


def _files(paths: list[Any], notes: Notes) -> list[tuple[str, Path]]:
    """The files, with those of folders, and the name of the one asset that each may hold."""
    files = []
    for path in map(Path, paths):
        inside = sorted(path.expanduser().glob("[!.~]*")) if path.expanduser().is_dir() else None
        data = [path] if inside is None else [f for f in inside if _SUFFIXES.search(f.name)]
        if not data:
            raise DataError(f"{path}: the folder has no CSV, workbook or Parquet file.")
        if others := [file.name for file in inside or () if file not in data]:
            notes.warn(f"Skipped {quoted(others)} in the folder, because they are not data files.")
        files += data
    if not files:
        raise DataError("path is an empty list. Give at least one file.")
    return [(_SUFFIXES.sub("", f.name) if len(files) > 1 else f.stem, f) for f in files]


def _narrowed(parts: list[tuple[str, Any]], picks: Picks) -> list[tuple[str, Any]]:
    """Of several files or sheets, those that are picked by name, if any is."""
    chosen = picks.among(dict(enumerate(name for name, _ in parts))) if len(parts) > 1 else []
    picks.wanted = [each for each in picks.wanted if not chosen or each not in picks.found]
    return [parts[k] for k in chosen] or parts


def _require_picked(picks: Picks, tables: list[tuple[str, Table]], unpicked: list[str]) -> None:
    if unknown := [each for each in picks.wanted if each not in picks.found]:
        raise DataError(f"columns has {quoted(unknown)}, but there are {quoted(picks.seen, 20)}.")
    # A table may lack the assets that are picked, but not the field.
    assets = {name.casefold() for _, table in tables for name in table.frame if not is_field(name)}
    if unpicked and not assets & {str(each).casefold() for each in picks.wanted}:
        raise DataError(f"{quoted(unpicked)} has no column of values among {quoted(picks.wanted)}.")
