"""Convert the cells of a table's dated rows to numbers."""

import io
from collections import ChainMap
from collections.abc import Callable

import numpy as np
import pandas as pd

from cvxdrport.data.cells.dates import date_parts
from cvxdrport.data.cells.frames import ParsedCells, as_floats
from cvxdrport.data.cells.numbers import detect_decimal
from cvxdrport.data.files.sheet import Sheet
from cvxdrport.data.messages import quote

# Parsing in pieces bounds the memory that pandas' tokenizer takes.
_CELLS_PER_PIECE = 1_500_000


def take_numbers(
    sheet: Sheet, rows: list[int], names: list[str], columns: list[int], missing: list[str]
) -> ParsedCells:
    """The numbers in ascending `columns`, where `missing` are the spellings of none.

    The rows are erased from the sheet, so that a large file is never in memory twice.
    """

    def parse(text: bytes) -> pd.DataFrame:
        spelling = {"sep": sheet.separator, "decimal": decimal, "na_values": missing}
        plain = {"keep_default_na": False, "skipinitialspace": True, "low_memory": False}
        return pd.read_csv(io.BytesIO(text), header=None, usecols=columns, **spelling, **plain)

    def place(row: int, column: int) -> str:
        return f"line {part[row] + 1}, column {quote(names[columns[column]])}"

    cells = (line[j] for line in map(sheet.cells, rows) for j in columns)
    beside = (cell for cell in sheet.cells(rows[0]) + sheet.cells(rows[-1]) if not date_parts(cell))
    # Between commas, a decimal comma needs quotes.
    point = sheet.separator == "," and not any('"' in sheet.lines[row] for row in rows)
    decimal = sheet.decimal or ("." if point else detect_decimal(cells, sheet.separator, beside))
    step, pieces = max(1, _CELLS_PER_PIECE // sheet.width(rows[0])), []
    for part in (rows[start : start + step] for start in range(0, len(rows), step)):
        # pandas ends a cell at a NUL, which would hide the rest of a damaged number.
        text = b"".join([f"{sheet.lines[row]}\n".encode() for row in part]).replace(b"\0", b"?")
        piece = _all_percent(text, sheet.separator, len(columns), parse)
        pieces.append(piece or as_floats(parse(text), decimal, place))
        for row in part:
            sheet.lines[row] = ""
    values, signed, faults = zip(*pieces, strict=True)
    return ParsedCells(np.concatenate(values), np.concatenate(signed), dict(ChainMap(*faults)))


def _all_percent(text: bytes, separator: str, width: int, parse: Callable) -> ParsedCells | None:
    """Read at pandas' speed if every number ends in a percent sign."""
    # A sign in a column that is not read would upset the count below.
    if b"%" not in text or text[: text.index(b"\n")].count(ord(separator)) != width:
        return None
    characters = np.frombuffer(text, dtype=np.uint8)
    signs = np.flatnonzero(characters == ord("%"))
    before, after = characters[signs - 1], characters[signs + 1]
    ends_cell = (after == ord(separator)) | (after == ord("\n"))
    if not (ends_cell & (before >= ord("0")) & (before <= ord("9"))).all():
        return None
    frame = parse(text.replace(b"%", b""))
    if any(dtype.kind not in "fiu" for dtype in frame.dtypes):
        return None
    values = frame.to_numpy(dtype=float)
    signed = ~np.isnan(values)
    return ParsedCells(values, signed, {}) if signed.sum() == len(signs) else None
