"""From a sheet or a Parquet frame to a table of numbers by date and asset."""

import re

import pandas as pd

from ._body import take_numbers
from ._dates import date_parts, parse_dates
from ._files import check_cells
from ._frames import as_floats, with_dates
from ._header import read_header
from ._layout import Block, find_date_column, find_table, is_french
from ._messages import DataError, Notes, listing, option, quote, row_label
from ._numbers import MISSING, is_number, is_text
from ._shapes import Table, choose_field, find_asset_column, is_field, is_quote_table, pivot
from ._sheet import Sheet, clean_name


def table_from_sheet(
    sheet: Sheet, stem: str, table: str | None, dayfirst: bool | None, notes: Notes
) -> Table:
    """`stem` names the asset of a file that holds one asset's quotes."""
    date_column = find_date_column(sheet)
    block, table_used = find_table(sheet, date_column, table, notes)
    header = read_header(sheet, block, date_column, notes)
    check_cells(len(block.rows), len(header.names))
    dates = parse_dates(block.dates, lambda i: f"line {block.rows[i] + 1}", dayfirst, notes)

    names = header.names
    columns = [j for j in range(len(names)) if j != date_column]
    columns = [j for j in columns if names[j] or not _is_filler(sheet, block, j, notes)]
    texts = _text_columns(sheet, block, columns)
    asset_column = find_asset_column(names, texts, dates.has_duplicates)
    columns = [j for j in columns if j not in texts and j != asset_column]
    if skipped := [quote(names[j]) for j in texts if j != asset_column]:
        notes.warn(f"Skipped columns that hold text and no numbers: {listing(skipped)}.")

    labels = [names[j] for j in columns]
    fields = [header.fields[j] for j in columns] if header.fields else None
    kept, labels, hint = _select(
        labels, fields, asset_column is not None, stem, None if table_used else table, notes
    )
    if asset_column is not None:
        assets = pd.Series([sheet.cell(row, asset_column) for row in block.rows])
    values, signed = take_numbers(sheet, block.rows, [columns[j] for j in kept], labels)
    if header.units is None and sheet.units is None and is_french(sheet):
        # French's titles survive in files whose numbers someone has since divided by 100.
        hint = "percent" if (values < -1).any() else hint
    frame = pd.DataFrame(values, index=dates, columns=labels, copy=False)
    result = Table(frame, signed, sheet.units or header.units or hint)
    if asset_column is not None:
        return pivot(result, assets, notes)
    if dates.has_duplicates:
        date = dates[dates.duplicated()][0]
        lines = listing(
            row + 1 for row, same in zip(block.rows, dates == date, strict=True) if same
        )
        raise DataError(
            f"duplicate date {row_label(date)} on lines {lines}. Keep one row for each date."
        )
    return result


def table_from_frame(
    frame: pd.DataFrame,
    stem: str,
    table: str | None,
    dayfirst: bool | None,
    decimal: str | None,
    notes: Notes,
) -> Table:
    if frame.index.nlevels > 1:
        frame = frame.reset_index()
    frame = with_dates(frame, dayfirst, notes)
    if not isinstance(frame.index, pd.DatetimeIndex) or frame.index.hasnans:
        raise DataError("every row needs a date, in the index or in a column named 'date'.")
    if frame.index.tz is not None:
        frame = frame.tz_localize(None)
    names, fields = frame.columns.get_level_values(-1), None
    if frame.columns.nlevels > 1:
        fields = frame.columns.get_level_values(-2)
        if all(map(is_field, names)):
            names, fields = fields, names
    labels = [clean_name(name) for name in names]
    texts = [
        j
        for j, dtype in enumerate(frame.dtypes)
        if dtype.kind not in "fiu" and all(is_text(str(cell)) for cell in frame.iloc[:20, j])
    ]
    asset_column = find_asset_column(labels, texts, frame.index.has_duplicates)
    long = asset_column is not None
    columns = [j for j in range(len(labels)) if not (long and (j in texts or j == asset_column))]
    kept, labels, hint = _select(
        [labels[j] for j in columns],
        None if fields is None else [str(fields[j]) for j in columns],
        long,
        stem,
        table,
        notes,
    )
    values, signed = as_floats(frame.iloc[:, [columns[j] for j in kept]], decimal)
    result = Table(pd.DataFrame(values, index=frame.index, columns=labels), signed, hint)
    if long:
        return pivot(result, frame.iloc[:, asset_column], notes)
    return result


def _select(
    names: list[str],
    fields: list[str] | None,
    long: bool,
    stem: str,
    table: str | None,
    notes: Notes,
) -> tuple[list[int], list[str], str | None]:
    """The positions and names of the columns to read, and the units that their field suggests."""
    if not names:
        raise DataError("there are no columns of numbers beside the dates. Check the export.")
    if fields is None and long:
        fields = names
    elif fields is None and is_quote_table(names):
        fields, names = names, [stem] * len(names)
    if fields is None:
        if table is not None:
            raise DataError(f"there is only one table. Leave out {option('table', table)}.")
        return list(range(len(names))), names, None
    field, hint = choose_field(fields, table, notes)
    kept = [j for j, name in enumerate(fields) if name == field]
    if long and len(kept) > 1:
        raise DataError(f"more than one column is named {quote(field)}. Keep one.")
    return kept, [names[j] for j in kept], hint


def _is_filler(sheet: Sheet, block: Block, column: int, notes: Notes) -> bool:
    """Whether a nameless column is empty or counts the rows. Any other is an error."""
    cells = [sheet.cell(row, column) for row in block.rows]
    if not any(cells):
        return True
    if column == 0 and all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells):
        notes.add("Skipped the first column, which numbers the rows.")
        return True
    raise DataError(
        f"column {column + 1} has values but no name. Name it, and check that the other names "
        "stand above their own columns."
    )


def _text_columns(sheet: Sheet, block: Block, columns: list[int]) -> list[int]:
    """Columns of labels or remarks, as opposed to numbers, even in an unknown spelling."""

    def is_label(cell: str) -> bool:
        return not is_number(cell) and not (re.search(r"\d[.,]\d", cell) and not date_parts(cell))

    # A few rows spread over the table clear nearly all columns, which saves splitting the rest.
    sample = [sheet.cells(row) for row in block.rows[:: max(1, len(block.rows) // 20)]]
    return [
        j
        for j in columns
        if all(is_label(cells[j]) for cells in sample)
        and any(cells[j] not in MISSING for cells in sample)
        and all(map(is_label, {sheet.cell(row, j) for row in block.rows}))
    ]
