"""A table's dates and columns, from a sheet or a frame, before any is read as numbers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from cvxdrport.data.cells.dates import date_parts, parse_dates
from cvxdrport.data.cells.frames import ParsedCells, as_floats, with_dates
from cvxdrport.data.cells.numbers import MISSING, is_number, is_text
from cvxdrport.data.files.sheet import Sheet, check_cells, clean_name
from cvxdrport.data.messages import DataError, Notes
from cvxdrport.data.tables import blocks
from cvxdrport.data.tables.body import take_numbers
from cvxdrport.data.tables.fields import is_field
from cvxdrport.data.tables.header import Header, read_header


@dataclass
class Grid:
    """`columns` are all but that of the dates, and `texts` those of labels or remarks.

    `table` is the user's option, unless a table's title has used it up. `numbers` can be called
    once. The rest is as in `Sheet`, with `lines` for the rows.
    """

    header: Header
    dates: pd.Index
    columns: list[int]
    texts: list[int]
    table: str | None
    cells: Callable[[int], Sequence]
    numbers: Callable[[list[int], list[str]], ParsedCells]
    lines: Sequence[int] = ()
    percent: set[int] = field(default_factory=set)
    offset: int = 0
    french: bool = False


def of_sheet(
    sheet: Sheet, stem: str, table: str | None, dayfirst: bool | None, notes: Notes
) -> Grid:
    if undated := (date_column := blocks.find_date_column(sheet)) is None:
        sheet = blocks.with_row_dates(sheet)
    block, used = blocks.find_table(sheet, date_column := date_column or 0, table, notes)
    header, rows = read_header(sheet, block, date_column, stem, notes), block.rows
    check_cells(len(rows), len(header.names))
    dates = pd.RangeIndex(len(rows))
    if not undated:
        dates = parse_dates(block.dates, lambda i: f"line {rows[i] + 1}", dayfirst, notes)
    columns = [j for j in range(len(header.names)) if j != date_column]

    def cells(column: int) -> list[str]:
        return [sheet.cell(row, column) for row in rows]

    def is_label(cell: str) -> bool:
        # A number in an unknown spelling is not one.
        return not is_number(cell) and not (re.search(r"\d[.,]\d", cell) and not date_parts(cell))

    # A few rows spread over the table clear nearly all columns, which saves splitting the rest.
    sample = [sheet.cells(row) for row in rows[:: max(1, len(rows) // 20)]]
    texts = [
        j
        for j in columns
        if header.names[j]
        and all(is_label(line[j]) for line in sample)
        and any(line[j] not in MISSING for line in sample)
        and all(map(is_label, set(cells(j))))
    ]
    numbers = partial(take_numbers, sheet, rows, header.names)
    found = Grid(header, dates, columns, texts, None if used else table, cells, numbers, rows)
    found.percent, found.offset, found.french = sheet.percent, sheet.offset, blocks.is_french(sheet)
    return found


def of_frame(
    frame: pd.DataFrame, table: str | None, dayfirst: bool | None, decimal: str | None, notes: Notes
) -> Grid:
    frame = with_dates(frame.reset_index() if frame.index.nlevels > 1 else frame, dayfirst, notes)
    if isinstance(dates := frame.index, pd.DatetimeIndex) and not dates.hasnans:
        dates = dates.tz_localize(None)
    elif not isinstance(dates, pd.RangeIndex):
        raise DataError("every row needs a date, in the index or in a column named 'date'.")
    names, fields = [clean_name(name) for name in frame.columns.get_level_values(-1)], None
    if frame.columns.nlevels > 1:
        fields = [clean_name(name) for name in frame.columns.get_level_values(-2)]
    header = (
        Header(fields, names) if fields and all(map(is_field, names)) else Header(names, fields)
    )
    texts = [
        j
        for j, dtype in enumerate(frame.dtypes)
        if dtype.kind not in "fiu" and all(is_text(str(cell)) for cell in frame.iloc[:20, j])
    ]

    def numbers(columns: list[int], missing: list[str]) -> ParsedCells:
        chosen = frame.iloc[:, columns]
        worded = any(dtype.kind not in "fiu" for dtype in chosen.dtypes)
        return as_floats(chosen.mask(chosen.isin(missing)) if worded else chosen, decimal)

    columns = list(range(frame.shape[1]))
    return Grid(header, dates, columns, texts, table, lambda j: frame.iloc[:, j], numbers, offset=1)
