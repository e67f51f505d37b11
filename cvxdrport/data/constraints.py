"""Read a table of linear constraints."""

import re

import numpy as np
import pandas as pd

from cvxdrport.data.cells.numbers import is_text
from cvxdrport.data.files.opening import load
from cvxdrport.data.files.sheet import clean_name
from cvxdrport.data.messages import DataError, FilePath, Notes, about
from cvxdrport.data.tables.lists import SheetRows, unique_names


def read_constraints(
    path: FilePath,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Read the linear constraints ``D @ weights >= d``.

    Parameters
    ----------
    path : str or path
        One row per constraint, one column per asset, and a column named ``d``. The first column
        may name the constraints. An empty coefficient is zero, and ``20%`` is 0.2.
    sheet, decimal, encoding : str, optional
        As in `read_returns`.

    Returns
    -------
    D : DataFrame
        Constraints by assets, with ``attrs["notes"]``.
    d : Series
        The right-hand sides, with the same index.

    Raises
    ------
    DataError
        For duplicate names, text, or a missing ``d``.
    """
    notes = Notes()
    with about(path):
        rows = SheetRows(load(path, sheet, encoding, decimal, notes))
        # Only the small letter will do: "D" is a ticker.
        top = next((row for row, cells in rows.items() if "d" in cells), None)
        if top is None:
            raise DataError("no column is named 'd'. Add it, with each row's right-hand side.")
        header = [clean_name(cell) for cell in rows[top]]
        body = {row: cells for row, cells in rows.items() if top < row <= max([0, *rows.table])}
        if not body:
            raise DataError("there are no constraints below the header. Add a row for each.")
        rows.sheet.note_skipped(sorted(rows.keys() - {top, *body}), notes)
        rows.check_widths(top, body)
        firsts = [cells[0] for cells in body.values()]
        if any(re.fullmatch("[<>=≤≥]+", cell) for cells in body.values() for cell in cells):
            raise DataError("every row means D @ weights >= d. Remove the signs; negate a <= row.")
        named = header[0].lower() in ("", "name", "constraint") or (
            header[0] != "d" and all(map(is_text, firsts))
        )
        index = unique_names([clean_name(name) for name in firsts], "constraint") if named else None
        columns = unique_names(header[named:], "column")
        if len(columns) < 2:
            raise DataError("there are no asset columns beside 'd'. Add one for each asset.")
        entries = [
            (row, name, cell if cell or name == "d" else "0")
            for row, cells in body.items()
            for name, cell in zip(columns, cells[named:], strict=True)
        ]
        if any("" in cells for cells in body.values()):
            notes.add("Read empty coefficients as zero.")
        values, signed = rows.parse(entries)
    values = np.where(signed, values / 100, values).reshape(len(body), -1)
    matrix = pd.DataFrame(values, index=index, columns=columns)
    bounds = matrix.pop("d")
    matrix.attrs = {"notes": notes.raise_warnings()}
    return matrix, bounds
