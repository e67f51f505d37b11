"""Work out the names of a dated table's columns from the rows above it."""

import re
from dataclasses import dataclass

from cvxdrport.data.cells.dates import DATE_ADVICE, is_date_name
from cvxdrport.data.cells.numbers import is_number
from cvxdrport.data.files.sheet import Sheet, clean_name
from cvxdrport.data.messages import DataError, Notes, quote
from cvxdrport.data.tables.blocks import Block
from cvxdrport.data.tables.fields import is_field

_UNIT = re.compile(r"\(.*\)|\[.*\]|(in )?(%|percent|pct)|decimal|units?", re.IGNORECASE)
PERCENT_LABEL = re.compile(r"^(in )?(%|percent|pct)$|[(\[](in )?(%|percent)[)\]]|\bin (%|percent)")

# For each row above the data, its cells that are not empty, other than the one above the dates.
Cells = dict[int, list[str]]


@dataclass
class Header:
    """`fields` is the second level of a header such as yfinance's; `units` is only a hint."""

    names: list[str]
    fields: list[str] | None = None
    units: str | None = None


def read_header(sheet: Sheet, block: Block, date_column: int, stem: str, notes: Notes) -> Header:
    """Without a header, the columns are named after the file's `stem`."""
    assets = {
        row: [cell for j, cell in enumerate(sheet.cells(row)) if cell and j != date_column]
        for row in block.above
    }
    width = sheet.width(block.rows[0])
    rows = [row for row in block.above if not sheet.lines[row].startswith("# ") and assets[row]]
    rows = rows or (block.above[-1:] if width == 2 else [])
    if not rows:
        notes.warn(f"There is no header, so the columns are named after the file, {quote(stem)}.")
        sheet.note_skipped(block.above, notes)
        names = [f"{stem}_{j + 1 + sheet.offset}" if width > 2 else stem for j in range(width)]
        return Header(_align(sheet, block, names, block.rows[0], date_column, notes))
    _require_names(sheet, rows, assets, date_column)
    row, field_row = _name_and_field_rows(sheet, rows, assets, date_column)
    skipped = [above for above in block.above if above not in (row, field_row)]
    sheet.note_skipped([above for above in skipped if above < row or assets[above]], notes)

    names = [clean_name(cell) for cell in sheet.cells(row)]
    header = Header(_align(sheet, block, names, row, date_column, notes))
    if field_row is not None:
        _add_fields(header, sheet, row, field_row, date_column)
    header.units = "percent" if _says_percent(sheet, skipped, assets) else None
    return header


def _require_names(sheet: Sheet, rows: list[int], assets: Cells, date_column: int) -> None:
    """Names can be numbers, such as 7203 or 30%, but not in a row that may have lost its date."""
    row = rows[-1]
    numbers, label = [cell for cell in assets[row] if is_number(cell)], sheet.cell(row, date_column)
    undated = re.search(r"\d\W", label) or (not label and row - 1 in rows and assets[row - 1][1:])
    if (numbers and undated) or not all(cell.rstrip("%").isdecimal() for cell in numbers):
        raise _undated(sheet, row)


def _name_and_field_rows(
    sheet: Sheet, rows: list[int], assets: Cells, date_column: int
) -> tuple[int, int | None]:
    """Of the last two `rows`, the one that names the assets, and the one with fields if any."""
    lower, upper = rows[-1], rows[-1] - 1
    if upper not in rows or sheet.width(upper) != sheet.width(lower):
        return lower, None
    names_dates = is_date_name(sheet.cell(lower, date_column))
    fields_above = all(map(is_field, assets[upper]))
    if fields_above and not names_dates:
        return lower, upper
    if all(map(is_field, assets[lower])) and _names_assets(sheet, upper, lower, date_column):
        return upper, lower
    if fields_above:
        return lower, upper
    if len(assets[upper]) >= len(assets[lower]) and not names_dates:
        units = all(_UNIT.fullmatch(cell) for cell in assets[lower])
        if units or is_date_name(sheet.cell(upper, date_column)):
            if any(map(is_number, assets[lower])):
                raise _undated(sheet, lower)
            return upper, None
    return lower, None


def _add_fields(header: Header, sheet: Sheet, row: int, field_row: int, date_column: int) -> None:
    header.fields = sheet.cells(field_row)
    if len(header.fields) != len(header.names):
        raise DataError(f"line {field_row + 1} is one cell short. Add a cell above the dates.")
    merged = header.fields if field_row < row else header.names
    # A merged cell holds its text only in the first of its columns.
    for j in range(1, len(merged)):
        if j - 1 != date_column and sheet.cell(max(row, field_row), j):
            merged[j] = merged[j] or merged[j - 1]


def _says_percent(sheet: Sheet, skipped: list[int], assets: Cells) -> bool:
    """Whether a title says so, or a row says so of every asset."""
    titles = [sheet.text(row) for row in skipped if not assets[row]]
    return any(PERCENT_LABEL.search(title.lower()) for title in titles) or any(
        cells and all(PERCENT_LABEL.search(cell.lower()) for cell in cells)
        for cells in assets.values()
    )


def _names_assets(sheet: Sheet, upper: int, lower: int, date_column: int) -> bool:
    """Whether the row above a row of fields holds tickers, and not details of the export."""
    label = sheet.cell(upper, date_column).casefold()
    repeats = len(set(sheet.cells(lower))) < sheet.width(lower)
    return repeats or label in ("", "ticker", "symbol", "symbols") or is_date_name(label)


def _undated(sheet: Sheet, row: int) -> DataError:
    return DataError(
        f"line {row + 1} is neither a header nor a dated row: {quote(sheet.text(row))}. "
        f"Correct its date, or put the asset names there. {DATE_ADVICE}"
    )


def _align(
    sheet: Sheet, block: Block, names: list[str], row: int, date_column: int, notes: Notes
) -> list[str]:
    """Supply the date column's missing name, and refuse rows that do not fit the header."""
    width = sheet.width(block.rows[0])
    if date_column == 0 and len(names) == width - 1 and names[0] and not is_date_name(names[0]):
        if not any(sheet.cell(dated, width - 1) for dated in block.rows):
            raise DataError(
                f"line {row + 1} is one cell short, so {quote(names[0])} may name the dates or an "
                "asset. Name the first column 'date'."
            )
        notes.add(f"The header has no cell for the dates, so {quote(names[0])} is the first asset.")
        names = ["", *names]
    needed = max(j for j, name in enumerate(names) if name or j == date_column) + 1
    for dated in block.rows:
        found = sheet.width(dated)
        if found < needed or (found > len(names) and any(sheet.cells(dated)[len(names) :])):
            raise DataError(
                f"line {dated + 1} has {found} cells, but the header on line {row + 1} has "
                f"{len(names)}. Give every row one cell per column, and quote numbers or names "
                f"that contain {sheet.separator!r}."
            )
    return names
