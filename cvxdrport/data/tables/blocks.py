"""Find the dated tables among a sheet's titles, blank rows and footers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import islice, pairwise, takewhile, zip_longest

import numpy as np

from cvxdrport.data.cells.dates import DATE_ADVICE, date_parts, is_date_name
from cvxdrport.data.cells.numbers import is_number, is_text
from cvxdrport.data.files.sheet import Sheet, clean_name
from cvxdrport.data.messages import DataError, Notes, choose, option, quote, quoted
from cvxdrport.data.tables.fields import is_field

SUMMARY = re.compile(
    r"(?:grand |sub|account |positions )?totals?|sum|summe|gesamt"
    r"|mean|average|avg|median|std|stdev|min|max|count",
    re.IGNORECASE,
)
_NOT_RETURNS = re.compile(r"number of firms|firm size|market cap|sum of|average of", re.IGNORECASE)


@dataclass
class Block:
    """One table: the rows of text above it, its dated rows, and other rows in or below it."""

    above: list[int]
    rows: list[int] = field(default_factory=list)
    dates: list[str] = field(default_factory=list)
    others: list[int] = field(default_factory=list)


def first_rows(sheet: Sheet) -> list[list[str]]:
    """The cells of enough rows to show the layout, leaving out blank rows."""
    filled = (row for row, line in enumerate(sheet.lines) if line.strip(sheet.separator + " "))
    return [sheet.cells(row) for row in islice(filled, 60)]


def side_by_side(sheet: Sheet) -> list[tuple[str, Sheet]]:
    """Where each asset has its own column of dates: a sheet for each, with the title above it."""
    sample = first_rows(sheet)
    columns = list(zip_longest(*sample, fillvalue=""))
    starts = [j for j, cells in enumerate(columns) if _has_own_dates(cells)]
    spans = list(pairwise([*starts, len(columns)]))
    filled = (any(is_number(cell) for row in sample for cell in row[a + 1 : b]) for a, b in spans)
    if len(spans) < 2 or not all(filled):
        return []
    rows = [sheet.cells(row) for row in range(len(sheet.lines))]
    return [
        (_span_title(sample, a, b), sheet.of_cells((cells[a:b] for cells in rows), a))
        for a, b in spans
    ]


def _has_own_dates(cells: Sequence[str]) -> bool:
    """Whether a column holds dates, none of them twice."""
    # Nearly all columns end in a number with decimals, which saves a look at the rest.
    if (cells[-1] and not date_parts(cells[-1]) and not is_text(cells[-1])) or not _rank(cells, 1):
        return False
    dates = list(filter(date_parts, cells))
    return 1 < len(set(dates)) == len(dates)


def _span_title(sample: list[list[str]], start: int, stop: int) -> str:
    """The last text above the columns from `start` to `stop` that can be an asset's name."""
    rows = (row[start:stop] or [""] for row in sample)
    above = takewhile(lambda row: not date_parts(row[0]), rows)
    titles = [c for row in above for c in row if c and not is_date_name(c) and not is_field(c)]
    return clean_name(titles[-1]) if titles else f"column {start + 2}"


def best_date_column(sample: list[list[str]]) -> int | None:
    """The column that is best named and spelled as dates, if any holds dates."""
    width = Counter(map(len, reversed(sample))).most_common(1)[0][0] if sample else 0
    # Dates sit near an edge, and trying every column of a wide file would be slow.
    edges = (j for j in range(width) if j < 20 or j >= width - 5)
    ranks = [_rank([row[j] for row in sample if j < len(row)], j) for j in edges]
    return -max(filter(None, ranks))[-1] if any(ranks) else None


def find_date_column(sheet: Sheet) -> int | None:
    """The column of dates. It is None among numbers alone, and any other sheet is refused."""
    if (column := best_date_column(sample := first_rows(sheet))) is not None:
        return column
    if len(sample) < 2:
        raise DataError("there are no rows of data. Check the export.")
    numeric = [row for row in sample if any(map(is_number, row))]
    if numeric and not any(is_text(row[0]) for row in numeric[-2:]):
        return None
    raise DataError(
        f"found no column of dates in rows such as {quote(' '.join(sample[-1]))}. Give a header, "
        f"then one row per date, with a column 'date'. {DATE_ADVICE}"
    )


def _rank(cells: Sequence[str], column: int) -> tuple | None:
    dates = [(cell, parts) for cell in cells if (parts := date_parts(cell))]
    if len(dates) <= sum(is_number(cell) and not date_parts(cell) for cell in cells):
        return None
    named, (cell, parts) = any(map(is_date_name, cells)), dates[-1]
    # Prices and identifiers can look like years, spreadsheet days or Unix time.
    if not (named or len(parts) > 1 or (column == 0 and "serial" not in parts)):
        return None
    return min(len(dates), 2), named, not is_number(cell), len(parts) > 1, -column


def with_row_dates(sheet: Sheet) -> Sheet:
    """A sheet without dates, with made-up days in a new first column."""
    rows = [sheet.cells(row) for row in range(len(sheet.lines))]
    first, second, *_ = [row for row, cells in enumerate(rows) if any(map(is_number, cells))] * 2
    # Names can be whole numbers, as pandas writes them.
    if "".join(rows[first]).isdecimal() and not "".join(rows[second]).isdecimal():
        first = second
    for row, cells in enumerate(rows):
        worded = is_text(cells[0]) and not re.search(r"\d", cells[0])
        day = np.datetime64("1800-01-01") + np.timedelta64(row, "D")
        cells.insert(0, str(day) if row >= first and any(cells) and not worded else "")
    return sheet.of_cells(rows, -1)


def find_table(
    sheet: Sheet, date_column: int, table: str | None, notes: Notes
) -> tuple[Block, bool]:
    """The table to read, and whether `table` was used up in choosing it."""
    blocks = _find_blocks(sheet, date_column)
    if len(blocks) == 1:
        title = _title(sheet, blocks[0])
        used = table is not None and bool(title) and table.casefold() in title.casefold()
        _check_other_rows(sheet, blocks[0], date_column, notes)
        return blocks[0], used
    titles = [_title(sheet, block) for block in blocks]
    french = is_french(sheet)
    if table is not None:
        chosen = choose(table, titles, "table")
    elif french:
        # French puts the value-weighted returns of the file's own frequency first.
        chosen = 0
    else:
        raise DataError(
            f"there are {len(blocks)} tables: {quoted(titles, 20)}. "
            f"Choose one by name or number, as in {option('table', '1')}."
        )
    if french and _NOT_RETURNS.search(titles[chosen]):
        raise DataError(f"the table {quote(titles[chosen])} does not hold returns. Choose another.")
    notes.add(
        f"Read table {chosen + 1} of {len(blocks)}, {quote(titles[chosen])}. "
        "Choose another by name or number with table= (--table)."
    )
    _check_other_rows(sheet, blocks[chosen], date_column, notes)
    return blocks[chosen], True


def is_french(sheet: Sheet) -> bool:
    preamble = " ".join(line[:200] for line in sheet.lines[:30])
    signs = r"created\s(by|using).*database|Value\sWeight(ed)?\sReturns\s--"
    return re.search(signs, preamble) is not None


def _find_blocks(sheet: Sheet, date_column: int) -> list[Block]:
    # The cache also lets a long file's rows share one string per date.
    @cache
    def dated(text: str) -> str | None:
        return text if date_parts(text) else None

    blocks: list[Block] = []
    pending: list[int] = []
    for row in range(len(sheet.lines)):
        date = dated(sheet.cell(row, date_column))
        if date is None or (not blocks and _is_caption(sheet, row, date_column)):
            if sheet.text(row):
                pending.append(row)
            continue
        if not blocks or (pending and _starts_table(sheet, pending, blocks[-1], date_column)):
            blocks.append(Block(above=pending))
            pending = []
        block = blocks[-1]
        if pending:
            block.others += pending
            pending = []
        block.rows.append(row)
        block.dates.append(date)
    if not blocks:
        raise DataError("there are no rows with both a date and a number. Check the export.")
    blocks[-1].others += pending
    return blocks


def _is_caption(sheet: Sheet, row: int, date_column: int) -> bool:
    """Whether a date above the table, such as the day of the export, is not its first row."""
    if any(is_number(cell) for j, cell in enumerate(sheet.cells(row)) if j != date_column):
        return False
    following = (below for below in range(row + 1, len(sheet.lines)) if sheet.text(below))
    return not all(date_parts(sheet.cell(below, date_column)) for below in islice(following, 1))


def _starts_table(sheet: Sheet, between: list[int], previous: Block, date_column: int) -> bool:
    """Whether text between dated rows is a new table's heading, not a remark or a page break."""
    earlier = {sheet.text(row) for row in previous.above}
    new = [row for row in between if sheet.text(row) not in earlier]
    if len(new) < len(between):
        repeated = next(row for row in reversed(between) if row not in new)
        page_breaks = all(re.match(r"page \d", sheet.text(row), re.IGNORECASE) for row in new)
        return not (page_breaks and sheet.text(repeated) == sheet.text(previous.above[-1]))
    cells = sheet.cells(between[-1])
    names = [cell for j, cell in enumerate(cells) if cell and j != date_column]
    return bool(names) and not any(map(is_number, names)) and not cells[0].startswith("#")


def _title(sheet: Sheet, block: Block) -> str:
    above = block.above
    adjacent = len(above) > 1 and above[-1] - above[-2] <= 2
    return sheet.text(above[-2]) if adjacent else f"from line {block.rows[0] + 1}"


def _check_other_rows(sheet: Sheet, block: Block, date_column: int, notes: Notes) -> None:
    """Skip remarks and totals, but never a row of data whose date is damaged."""
    headings = {sheet.text(row) for row in block.above}
    for row in block.others:
        cells, label = sheet.cells(row), sheet.cell(row, date_column)
        if sheet.text(row) in headings or cells[0].startswith("# "):
            continue
        numbers = any(is_number(cell) for j, cell in enumerate(cells) if j != date_column)
        if any(SUMMARY.fullmatch(cell.rstrip(":")) for cell in cells):
            continue
        worded = re.search(r"[^\W\d]", label) and not re.search(r"\d", label)
        if numbers and worded and row > block.rows[-1]:
            if len(cells) >= sheet.width(block.rows[-1]):
                notes.warn(
                    f"Skipped line {row + 1}, which has numbers but no date: {quote(label)}."
                )
        elif numbers or re.fullmatch(r"\d[\d\W]*", label):
            raise DataError(f"line {row + 1}: {quote(label)} is not a date. {DATE_ADVICE}")
    sheet.note_skipped(block.others, notes)
