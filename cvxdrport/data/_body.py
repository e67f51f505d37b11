"""Convert the cells of a table's dated rows to numbers."""

import io

import numpy as np
import pandas as pd

from ._messages import quote
from ._numbers import MISSING, detect_decimal, not_a_number, parse_number
from ._sheet import Sheet

# Parsing in pieces bounds the memory that pandas' tokenizer takes.
_CELLS_PER_PIECE = 1_500_000


def read_numbers(
    sheet: Sheet, rows: list[int], columns: list[int], names: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The values in ascending `columns`, and a mask of those that had a percent sign."""
    cells = (line[j] for line in map(sheet.cells, rows) for j in columns)
    decimal = sheet.decimal or detect_decimal(cells, sheet.separator)
    values = np.empty((len(rows), len(columns)))
    signed = np.zeros(values.shape, dtype=bool)
    step = max(1, _CELLS_PER_PIECE // sheet.width(rows[0]))
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        piece = _parse(sheet, rows[part], columns, decimal)
        plain = np.array([dtype.kind in "fiu" for dtype in piece.dtypes], dtype=bool)
        values[part, plain] = piece.loc[:, plain].to_numpy(dtype=float)
        # Only the columns that pandas could not read go through the tolerant, slow parser.
        spelled = piece.loc[:, ~plain].to_numpy(dtype=object, na_value="")
        for j, texts in zip(np.flatnonzero(~plain), spelled.T, strict=True):
            parsed = [parse_number(str(text), decimal) for text in texts]
            if None in parsed:
                row = rows[start + parsed.index(None)]
                place = f"line {row + 1}, column {quote(names[j])}"
                raise not_a_number(sheet.cell(row, columns[j]), place, decimal)
            values[part, j], signed[part, j] = zip(*filter(None, parsed), strict=True)
    return values, signed


def _parse(sheet: Sheet, rows: list[int], columns: list[int], decimal: str) -> pd.DataFrame:
    # pandas ends a cell at a NUL, which would hide the rest of a damaged number.
    text = "\n".join([sheet.lines[row] for row in rows]).replace("\0", "\ufffd")
    return pd.read_csv(
        io.BytesIO(text.encode()),
        sep=sheet.separator,
        header=None,
        usecols=columns,
        decimal=decimal,
        na_values=list(MISSING),
        keep_default_na=False,
        skipinitialspace=True,
        low_memory=False,
    )
