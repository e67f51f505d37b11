"""Work out the names of a dated table's columns from the rows above it."""

import re
from dataclasses import dataclass, field

from cvxdrport.data.cells.currencies import CURRENCIES, CURRENCY_LABEL
from cvxdrport.data.cells.dates import DATE_ADVICE, is_date_name
from cvxdrport.data.cells.numbers import is_number
from cvxdrport.data.files.sheet import Sheet, clean_name
from cvxdrport.data.messages import DataError, Notes, quote
from cvxdrport.data.tables.blocks import Block
from cvxdrport.data.tables.fields import PRICES, RETURNS, is_field, key

_UNIT = re.compile(r"\(.*\)|\[.*\]|(in )?(%|percent|pct)|decimal|units?", re.IGNORECASE)
PERCENT_LABEL = re.compile(r"^(in )?(%|percent|pct)$|[(\[](in )?(%|percent)[)\]]|\bin (%|percent)")
_IDENTIFIER = re.compile(r"(?i)names?|tickers?|symbols?|code|security|ric|isin")
_TICKER = re.compile(r"[A-Z^\d][A-Z\d./^=-]{0,11}(( [A-Z]{2})? (Equity|Index|Curncy|Comdty))?")

# For each row above the data, its cells that are not empty, other than the one above the dates.
Cells = dict[int, list[str]]


@dataclass
class Header:
    """`fields` is the second level of a header such as yfinance's; `units` is only a hint.

    `currencies` are by column, and `ticker` is one that stands alone above the table.
    """

    names: list[str]
    fields: list[str] | None = None
    units: str | None = None
    currencies: dict[int, str] = field(default_factory=dict)
    ticker: str | None = None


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
    stack = _Stack(sheet, rows, assets, date_column)
    row, field_row = stack.name_and_field_rows()
    skipped = [above for above in block.above if above not in (row, field_row)]
    sheet.note_skipped([above for above in skipped if above < row or assets[above]], notes)

    names = [clean_name(cell) for cell in sheet.cells(row)]
    header = Header(_align(sheet, block, names, row, date_column, notes))
    if field_row is not None:
        _add_fields(header, sheet, row, field_row, date_column)
    header.units = "percent" if _says_percent(sheet, skipped, assets) else None
    header.currencies = stack.currencies(row)
    header.ticker = _lone_ticker(sheet, skipped)
    return header


def _lone_ticker(sheet: Sheet, rows: list[int]) -> str | None:
    """A ticker that has one of the `rows` to itself, or shares it with a label such as Security."""
    for cells in ([cell for cell in sheet.cells(row) if cell] for row in rows):
        if len(cells) == 2 and _IDENTIFIER.fullmatch(cells[0].rstrip(":")):
            return clean_name(cells[1])
        if len(cells) == 1 and _TICKER.fullmatch(cells[0]) and re.search("[A-Z]", cells[0]):
            return None if cells[0] in CURRENCIES else cells[0]
    return None


def _require_names(sheet: Sheet, rows: list[int], assets: Cells, date_column: int) -> None:
    """Names can be numbers, such as 7203 or 30%, but not in a row that may have lost its date."""
    row = rows[-1]
    numbers, label = [cell for cell in assets[row] if is_number(cell)], sheet.cell(row, date_column)
    undated = re.search(r"\d\W", label) or (not label and row - 1 in rows and assets[row - 1][1:])
    if (numbers and undated) or not all(cell.rstrip("%").isdecimal() for cell in numbers):
        raise _undated(sheet, row)


class _Stack:
    """The rows that stand directly above the data. Each gives names, fields or currencies."""

    def __init__(self, sheet: Sheet, rows: list[int], assets: Cells, date_column: int) -> None:
        self.sheet, self.cells, self.rows = sheet, assets, rows[-1:]
        while (row := self.rows[0] - 1) in rows and sheet.width(row) == sheet.width(rows[-1]):
            self.rows.insert(0, row)
        self.labels = {row: sheet.cell(row, date_column) for row in self.rows}
        self.width = max(len(assets[row]) for row in self.rows)

    def name_and_field_rows(self) -> tuple[int, int | None]:
        """The row that names the assets, and the row of fields if there is one."""
        lowest = self.rows[-1]
        rows = [row for row in self.rows if not self._gives_currencies(row)] or self.rows
        while len(rows) > 2 and self._restates(rows[-2], rows[-1]):
            del rows[-2]
        row, field_row = self._of_two(*rows[-2:]) if len(rows) > 1 else (rows[0], None)
        if field_row is not None or (rows[-1] == lowest and not self._repeats(row)):
            return row, field_row
        return max(filter(self._identifies, rows), key=self._preference, default=lowest), None

    def currencies(self, name_row: int) -> dict[int, str]:
        """Each column's currency, if a row gives them."""
        rows = [row for row in self.rows if row != name_row and self._gives_currencies(row)]
        return dict(enumerate(self.sheet.cells(rows[-1]))) if rows else {}

    def _of_two(self, upper: int, lower: int) -> tuple[int, int | None]:
        names_dates = is_date_name(self.labels[lower])
        fields_above = all(map(is_field, self.cells[upper]))
        if fields_above and not names_dates:
            return lower, upper
        if self._gives_fields(lower) and self._names_assets(upper, lower):
            return upper, lower
        if fields_above:
            return lower, upper
        if len(self.cells[upper]) >= len(self.cells[lower]) and not names_dates:
            units = all(_UNIT.fullmatch(cell) for cell in self.cells[lower])
            if units or is_date_name(self.labels[upper]):
                if any(map(is_number, self.cells[lower])):
                    raise _undated(self.sheet, lower)
                return upper, None
        return lower, None

    def _repeats(self, row: int) -> bool:
        return len(set(self.cells[row])) < len(self.cells[row])

    def _identifies(self, row: int) -> bool:
        """Whether the row has a different name for each column."""
        label, cells = self.labels[row], self.cells[row]
        # Above a single column, any detail of the export would do so.
        plausible = self.width > 1 or not label or self._is_labelled_as_names(row)
        decimals = any(is_number(cell) and not cell.isdecimal() for cell in cells)
        return len(set(cells)) == self.width and plausible and not decimals

    def _is_labelled_as_names(self, row: int) -> bool:
        return is_date_name(self.labels[row]) or bool(_IDENTIFIER.fullmatch(self.labels[row]))

    def _preference(self, row: int) -> tuple[bool, bool, bool, int]:
        label = self.labels[row]
        return is_date_name(label), key(label) == "name", self._is_labelled_as_names(row), row

    def _gives_currencies(self, row: int) -> bool:
        """Currencies can be assets too, so their codes alone do not settle it."""
        label, cells = self.labels[row], self.cells[row]
        if len(cells) < self.width:
            return row == self.rows[-1] and bool(CURRENCY_LABEL.fullmatch(label))
        described = self._repeats(row) or (bool(label) and not self._is_labelled_as_names(row))
        return bool(CURRENCY_LABEL.fullmatch(label)) or (described and set(cells) <= CURRENCIES)

    def _gives_fields(self, row: int) -> bool:
        """Whether all cells are known fields, or a price or a return recurs among them."""
        cells = self.cells[row]
        values = [cell for cell in cells if key(cell) in PRICES or key(cell) in RETURNS]
        return all(map(is_field, cells)) or len(set(values)) < len(values)

    def _restates(self, upper: int, lower: int) -> bool:
        """Whether two rows give the same fields, as "Last Price" above "PX_LAST" does."""
        above, below = self.cells[upper], self.cells[lower]
        if len(above) != len(below) or not self._gives_fields(lower):
            return False
        paired = len(set(zip(above, below, strict=True))) == len(set(above)) == len(set(below))
        return paired and (self._repeats(lower) or all(map(is_field, above)))

    def _names_assets(self, upper: int, lower: int) -> bool:
        """Whether the row above a row of fields holds tickers, and not details of the export."""
        label = self.labels[upper].casefold()
        repeats = len(set(self.sheet.cells(lower))) < self.sheet.width(lower)
        return repeats or label in ("", "ticker", "symbol", "symbols") or is_date_name(label)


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
    titles = sheet.titles + [sheet.text(row) for row in skipped if not assets[row]]
    return any(PERCENT_LABEL.search(title.lower()) for title in titles) or any(
        cells and all(PERCENT_LABEL.search(cell.lower()) for cell in cells)
        for cells in assets.values()
    )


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
