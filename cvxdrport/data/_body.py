"""Convert the cells of a table's dated rows to numbers."""

import io

import numpy as np
import pandas as pd

from ._messages import quote
from ._numbers import MISSING, detect_decimal, not_a_number, parse_number
from ._sheet import Sheet

# Parsing in pieces bounds the memory that pandas' tokenizer takes.
_CELLS_PER_PIECE = 1_500_000


def take_numbers(
    sheet: Sheet, rows: list[int], columns: list[int], names: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The values in ascending `columns`, and a mask of those that had a percent sign.

    The rows are erased from the sheet, so that a large file is never in memory twice.
    """
    cells = (line[j] for line in map(sheet.cells, rows) for j in columns)
    decimal = sheet.decimal or detect_decimal(cells, sheet.separator)
    step = max(1, _CELLS_PER_PIECE // sheet.width(rows[0]))
    pieces = []
    for start in range(0, len(rows), step):
        part = rows[start : start + step]
        # pandas ends a cell at a NUL, which would hide the rest of a damaged number.
        text = b"".join([f"{sheet.lines[row]}\n".encode() for row in part]).replace(b"\0", b"?")
        piece = _all_percent(text, sheet.separator, columns, decimal)
        pieces.append(piece or _any_spelling(text, sheet, part, columns, names, decimal))
        for row in part:
            sheet.lines[row] = ""
    values, signed = zip(*pieces, strict=True)
    return np.concatenate(values), np.concatenate(signed)


def _all_percent(
    text: bytes, separator: str, columns: list[int], decimal: str
) -> tuple[np.ndarray, np.ndarray] | None:
    """Read at pandas' speed if every number ends in a percent sign."""
    # A sign in a column that is not read would upset the count below.
    if b"%" not in text or text[: text.index(b"\n")].count(ord(separator)) != len(columns):
        return None
    characters = np.frombuffer(text, dtype=np.uint8)
    signs = np.flatnonzero(characters == ord("%"))
    before, after = characters[signs - 1], characters[signs + 1]
    ends_cell = (after == ord(separator)) | (after == ord("\n"))
    if not (ends_cell & (before >= ord("0")) & (before <= ord("9"))).all():
        return None
    frame = _parse(text.replace(b"%", b""), separator, columns, decimal)
    if any(dtype.kind not in "fiu" for dtype in frame.dtypes):
        return None
    values = frame.to_numpy(dtype=float)
    signed = ~np.isnan(values)
    return (values, signed) if signed.sum() == len(signs) else None


def _any_spelling(
    text: bytes, sheet: Sheet, rows: list[int], columns: list[int], names: list[str], decimal: str
) -> tuple[np.ndarray, np.ndarray]:
    frame = _parse(text, sheet.separator, columns, decimal)
    signed = np.zeros(frame.shape, dtype=bool)
    plain = np.array([dtype.kind in "fiu" for dtype in frame.dtypes], dtype=bool)
    if plain.all():
        return frame.to_numpy(dtype=float), signed
    values = np.empty(frame.shape)
    values[:, plain] = frame.loc[:, plain].to_numpy(dtype=float)
    # Only the columns that pandas could not read go through the tolerant, slow parser.
    spelled = frame.loc[:, ~plain].to_numpy(dtype=object)
    for j, cells in zip(np.flatnonzero(~plain), spelled.T, strict=True):
        parsed = [parse_number(str(cell), decimal) for cell in cells]
        if None in parsed:
            row = rows[parsed.index(None)]
            place = f"line {row + 1}, column {quote(names[j])}"
            raise not_a_number(sheet.cell(row, columns[j]), place, decimal)
        values[:, j], signed[:, j] = zip(*filter(None, parsed), strict=True)
    return values, signed


def _parse(text: bytes, separator: str, columns: list[int], decimal: str) -> pd.DataFrame:
    return pd.read_csv(
        io.BytesIO(text),
        sep=separator,
        header=None,
        usecols=columns,
        decimal=decimal,
        na_values=list(MISSING),
        keep_default_na=False,
        skipinitialspace=True,
        low_memory=False,
    )
