"""Small tables without dates, such as weights and constraints, held as rows of text."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from cvxdrport.data.cells.numbers import detect_decimal, is_number, not_a_number, parse_number
from cvxdrport.data.files.sheet import Sheet
from cvxdrport.data.messages import DataError, count, quote, quoted

# A cell's row, the name of its asset, and its text.
Entry = tuple[int, str, str]


class SheetRows(dict[int, list[str]]):
    """The rows that are not blank, at equal length and without empty columns.

    `table` are those that hold more than a remark, and `percent` the columns with that format.
    """

    def __init__(self, sheet: Sheet | pd.DataFrame) -> None:
        if not isinstance(sheet, Sheet):
            text = sheet.to_csv(index=not isinstance(sheet.index, pd.RangeIndex))
            sheet = Sheet(text.splitlines(), ",", ".")
        rows = {row: sheet.cells(row) for row in range(len(sheet.lines)) if sheet.text(row)}
        if not rows:
            raise DataError("the file is empty. Check the export.")
        used = sorted({j for cells in rows.values() for j, cell in enumerate(cells) if cell})
        for row, cells in rows.items():
            self[row] = [cells[j] if j < len(cells) else "" for j in used]
        self.sheet, self.width = sheet, len(used)
        self.percent = {k for k, j in enumerate(used) if j in sheet.percent}
        self.table = [row for row, cells in self.items() if any(cells[1:]) or is_number(cells[0])]

    def check_widths(self, top: int, body: Iterable[int]) -> None:
        needed = max(2, *(j + 1 for j, name in enumerate(self.sheet.cells(top)) if name))
        for row in body:
            if len(cells := self.sheet.cells(row)) < needed or any(cells[needed:]):
                raise DataError(
                    f"line {row + 1} has {count(len(cells), 'cell')}, but line {top + 1} has "
                    f"{needed}. Give every row one cell per column, and quote cells that contain "
                    f"{self.sheet.separator!r}."
                )

    def parse(self, entries: list[Entry], decimal: str = "") -> tuple[np.ndarray, np.ndarray]:
        """The entries' values, and which of them had a percent sign."""
        decimal, numbers = decimal or self.sheet.decimal or self._decimal_mark(entries), []
        for row, name, cell in entries:
            place = f"line {row + 1}, {quote(name)}"
            if (parsed := parse_number(cell, decimal)) is None:
                raise not_a_number(cell, place, decimal, "Correct the cell.")
            if not math.isfinite(parsed[0]):
                raise DataError(f"{place}: the value is missing. Write a number, such as 0.")
            numbers.append(parsed)
        return np.array(numbers)[:, 0], np.array(numbers)[:, 1] > 0

    def _decimal_mark(self, entries: list[Entry]) -> str:
        """The mark of the entries. If they leave it in doubt, the rest of their rows may not."""
        try:
            return detect_decimal((cell for *_, cell in entries), self.sheet.separator)
        except DataError:
            rows = dict.fromkeys(row for row, *_ in entries)
            # The first cell is a name, which may look like a number.
            cells = [cell for *_, cell in entries] + [c for row in rows for c in self[row][1:]]
            return detect_decimal(cells, self.sheet.separator)


def unique_names(names: list[str], kind: str) -> pd.Index:
    if "" in names:
        raise DataError(f"{kind} {names.index('') + 1} has no name. Name it, or remove it.")
    if (index := pd.Index(names)).has_duplicates:
        copies = quoted(index[index.duplicated()].unique())
        raise DataError(f"duplicate {kind} names: {copies}. Merge or remove the copies.")
    return index
