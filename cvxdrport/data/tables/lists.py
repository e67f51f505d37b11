"""Small tables without dates, such as weights and constraints, held as rows of text."""

import math
import re
import sys
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from cvxdrport.data.cells import numbers
from cvxdrport.data.cells.numbers import is_number, is_text, parse_number
from cvxdrport.data.files.sheet import Sheet
from cvxdrport.data.messages import DataError, count, quote, quoted

# A cell's row, the name of its asset, and its text.
Entry = tuple[int, str, str]
# Headers of a column of accounts, and of any column that may say whose a holding is.
ACCOUNT = r"(?i)(?!.*[%$€£])(acc(oun)?t|a/c)[\W_]*(number|num|no|nr|name|id|code)?\W*"
OWNER = ACCOUNT.replace(
    "a/c", "a/c|portfolio|client|customer|owner|holder|kunde|depot|konto|compte"
)


class SheetRows(dict[int, list[str]]):
    """The rows that are not blank, at equal length and without empty columns.

    `table` are those that hold more than a remark, and `percent` the columns with that format.
    `named` has the place of each column that the user has named, in the header on row `top`.
    """

    def __init__(self, sheet: Sheet | pd.DataFrame) -> None:
        if not isinstance(sheet, Sheet):
            text = sheet.to_csv(index=not isinstance(sheet.index, pd.RangeIndex))
            sheet = Sheet(text.splitlines(), ",", ".")
        for row in range(len(sheet.lines)):
            if any(cells := sheet.cells(row)):
                # A long list repeats most of its cells, which then share their memory.
                self[row] = list(map(sys.intern, cells))
        if not self:
            raise DataError("the file is empty. Check the export.")
        used = sorted({j for cells in self.values() for j, cell in enumerate(cells) if cell})
        for row, cells in self.items():
            if not len(cells) == len(used) == used[-1] + 1:
                self[row] = [cells[j] if j < len(cells) else "" for j in used]
        self.sheet, self.width = sheet, len(used)
        self.percent = {k for k, j in enumerate(used) if j in sheet.percent}
        self.table = [row for row, cells in self.items() if any(cells[1:]) or is_number(cells[0])]

    def name(self, columns: Mapping[str, str] | None, role: str, *more: str) -> "SheetRows":
        """Find the user's `columns`, in a table that has a "weight" or "shares" for each asset.

        `more` are further keys that `columns` may have.
        """
        self.keys_allowed = ("asset", role, "value", *more)
        self.role, wanted = role, {} if columns is None else columns
        if not (isinstance(wanted, Mapping) and {*wanted} <= {*self.keys_allowed}):
            raise DataError(f"columns must be a dict with keys among {quoted(self.keys_allowed)}.")
        candidates = self if wanted else [min(self)]
        self.top = max(candidates, key=lambda row: sum(n in self[row] for n in wanted.values()))
        for name in wanted.values():
            if self[self.top].count(name) * [*wanted.values()].count(name) != 1:
                raise DataError(f"{name!r} must name one column, once. {self.advice()}")
        self.named = {key: self[self.top].index(name) for key, name in wanted.items()}
        return self

    def advice(self) -> str:
        """For a message: the columns, from the fullest row of words, and how to name them."""
        header = max(self.values(), key=lambda cells: sum(map(is_text, cells)))
        flag = "--account-columns" if self.role == "shares" else "--previous-columns"
        listed = f"The columns are {quoted(filter(None, header), 30)}."
        if "account" in self.keys_allowed:
            return (
                f"{listed} Name them with columns={{'account': ..., 'asset': ..., 'shares': ...}}. "
                "The file needs a row for each account and holding, so unpivot a wide table."
            )
        return (
            f"{listed} Name them with "
            f"columns={{'asset': ..., {self.role!r}: ...}} ({flag}), or with 'value' for money."
        )

    def headed(self, top: int, pattern: str) -> list[int]:
        """The columns whose header, on row `top`, matches the pattern."""
        return [j for j, cell in enumerate(self[top]) if re.fullmatch(pattern, cell)]

    def check_widths(self, top: int, body: Iterable[int]) -> None:
        needed = max(2, *(j + 1 for j, name in enumerate(self.sheet.cells(top)) if name))
        for row in body:
            if self.sheet.width(row) == needed:
                continue
            if len(cells := self.sheet.cells(row)) < needed or any(cells[needed:]):
                raise DataError(
                    f"line {row + 1} has {count(len(cells), 'cell')}, but line {top + 1} has "
                    f"{needed}. Give every row one cell per column, and quote cells that contain "
                    f"{self.sheet.separator!r}."
                )

    def parse(self, entries: list[Entry], decimal: str = "") -> tuple[np.ndarray, np.ndarray]:
        """The entries' values, and which of them had a percent sign."""
        # The first cell of a row is a name, which may look like a number.
        cells, beside = [e[2] for e in entries], (c for e in entries for c in self[e[0]][1:])
        decimal, found = decimal or self.sheet.decimal or "", []
        decimal = decimal or numbers.detect_decimal(cells, self.sheet.separator, beside)
        for row, name, cell in entries:
            place = f"line {row + 1}, {quote(name)}"
            if (parsed := parse_number(cell, decimal)) is None:
                raise numbers.not_a_number(cell, place, decimal, "Correct the cell.")
            if not math.isfinite(parsed[0]):
                raise DataError(f"{place}: the value is missing. Write a number, such as 0.")
            found.append(parsed)
        return np.array(found)[:, 0], np.array(found)[:, 1] > 0


def unique_names(names: list[str], kind: str) -> pd.Index:
    if "" in names:
        raise DataError(f"{kind} {names.index('') + 1} has no name. Name it, or remove it.")
    if (index := pd.Index(names)).has_duplicates:
        copies = quoted(index[index.duplicated()].unique())
        raise DataError(f"duplicate {kind} names: {copies}. Merge or remove the copies.")
    return index
