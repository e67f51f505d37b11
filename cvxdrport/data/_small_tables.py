"""What the readers of weights and of constraints share."""

import math

import numpy as np
import pandas as pd

from ._files import load
from ._messages import DataError, FilePath, Notes, check_choice, count, listing, quote
from ._numbers import detect_decimal, is_number, not_a_number, parse_number
from ._sheet import Sheet

# A cell's row, the name of its asset, and its text.
Entry = tuple[int, str, str]
Rows = dict[int, list[str]]


def load_rows(
    path: FilePath, sheet: str | None, encoding: str | None, decimal: str | None, notes: Notes
) -> tuple[Sheet, Rows]:
    """The rows that are not blank, at equal length and without empty columns."""
    check_choice("decimal", decimal, (".", ","))
    source = load(path, sheet, encoding, decimal, notes)
    if isinstance(source, pd.DataFrame):
        text = source.to_csv(index=not isinstance(source.index, pd.RangeIndex))
        source = Sheet(text.splitlines(), ",", ".")
    rows = {row: source.cells(row) for row in range(len(source.lines)) if source.text(row)}
    if not rows:
        raise DataError("the file is empty. Check the export.")
    used = sorted({j for cells in rows.values() for j, cell in enumerate(cells) if cell})
    return source, {
        row: [cells[j] if j < len(cells) else "" for j in used] for row, cells in rows.items()
    }


def is_remark(cells: list[str]) -> bool:
    return not any(cells[1:]) and not is_number(cells[0])


def check_widths(source: Sheet, top: int, rows: list[int]) -> None:
    header = source.cells(top)
    needed = max(2, *(j + 1 for j, name in enumerate(header) if name))
    for row in rows:
        cells = source.cells(row)
        if len(cells) < needed or any(cells[needed:]):
            raise DataError(
                f"line {row + 1} has {count(len(cells), 'cell')}, but line {top + 1} has "
                f"{needed}. Give every row one cell per column, and quote cells that contain "
                f"{source.separator!r}."
            )


def parse_entries(source: Sheet, entries: list[Entry]) -> tuple[np.ndarray, np.ndarray]:
    decimal = source.decimal or detect_decimal((cell for *_, cell in entries), source.separator)
    numbers = []
    for row, name, cell in entries:
        parsed = parse_number(cell, decimal)
        place = f"line {row + 1}, {quote(name)}"
        if parsed is None:
            raise not_a_number(cell, place, decimal, "Correct the cell.")
        if not math.isfinite(parsed[0]):
            raise DataError(f"{place}: the value is missing. Write a number, such as 0.")
        numbers.append(parsed)
    values, signed = zip(*numbers, strict=True)
    return np.array(values), np.array(signed)


def unique_names(names: list[str], kind: str) -> pd.Index:
    index = pd.Index(names)
    if "" in names:
        raise DataError(f"{kind} {names.index('') + 1} has no name. Name it, or remove it.")
    if index.has_duplicates:
        copies = listing(map(quote, index[index.duplicated()].unique()))
        raise DataError(f"duplicate {kind} names: {copies}. Keep one of each.")
    return index
