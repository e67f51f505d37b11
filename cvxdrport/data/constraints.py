"""Read a table of linear constraints."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from cvxdrport.data.cells.numbers import is_text
from cvxdrport.data.files.opening import load
from cvxdrport.data.files.sheet import clean_name
from cvxdrport.data.messages import DataError, FilePath, Notes, about, quote, quoted
from cvxdrport.data.tables.blocks import SUMMARY
from cvxdrport.data.tables.lists import SheetRows, unique_names

_NAME = re.compile(r"(?i)name|constraint")
_REMARK = re.compile(r"(?i)(remark|note|comment|description)s?")
_SENSE = re.compile(
    r"(?i)[<>=≤≥]+|[lg]eq?|eq|min(imum)?|max(imum)?|at (least|most)|upper|lower"
    r"|(less|greater|more)( than.*)?|equals?"
)


def read_constraints(
    path: FilePath,
    *,
    assets: Iterable[str] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Read the linear constraints ``D @ weights >= d``.

    Parameters
    ----------
    path : str or path
        One row per constraint, one column per asset, and a column named ``d``. The first column,
        or one headed ``name``, may name the constraints, and columns of remarks are skipped. An
        empty coefficient is zero, and ``20%`` is 0.2.
    assets : list of str, optional
        The names to expect. A column that differs from one only in its capitals takes that name.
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
        top, header = _header(rows, notes)
        body = [row for row in rows if top < row <= max([0, *rows.table])]
        if not body:
            raise DataError("there are no constraints below the header. Add a row for each.")
        rows.sheet.note_skipped(sorted(rows.keys() - {top, *body}), notes)
        rows.check_widths(top, body)
        cells = [[rows[row][j] for row in body] for j in range(len(header))]
        named = _name_column(header, cells)
        kept = _number_columns(header, cells, named, notes)
        index = None
        if named is not None:
            index = unique_names([clean_name(name) for name in cells[named]], "constraint")
        columns = unique_names(_spelled_as([header[j] for j in kept], assets), "column")
        if len(columns) < 2:
            raise DataError("there are no asset columns beside 'd'. Add one for each asset.")
        entries = [
            (row, header[j], rows[row][j] or ("" if header[j] == "d" else "0"))
            for row in body
            for j in kept
        ]
        if any("" in cells[j] for j in kept):
            notes.add("Read empty coefficients as zero.")
        values, signed = rows.parse(entries)
    values = np.where(signed, values / 100, values).reshape(len(body), -1)
    matrix = pd.DataFrame(values, index=index, columns=columns)
    # A constraint may be called "Total" too, so a row is skipped only if it adds up the others.
    for name in [name for name in map(str, matrix.index) if SUMMARY.fullmatch(name.rstrip(":"))]:
        if len(matrix) > 1 and np.allclose(2 * matrix.loc[name], matrix.sum(), rtol=1e-3):
            notes.add(f"Skipped the row {quote(name)}, the sum of the others.")
            matrix = matrix.drop(name)
    bounds = matrix.pop("d")
    matrix.attrs = {"notes": notes.raise_warnings()}
    return matrix, bounds


def _header(rows: SheetRows, notes: Notes) -> tuple[int, list[str]]:
    """The header's row and its names, of which "d" is the right-hand side."""
    for row, cells in rows.items():
        if "d" in cells:
            return row, [clean_name(cell) for cell in cells]
    # "D" is also a ticker, so it will do only where the other headers have capitals too.
    for row, cells in rows.items():
        capitals = any(_NAME.fullmatch(cell) and cell[0].isupper() for cell in cells)
        if cells.count("D") == 1 and (capitals or ("".join(cells).isupper() and cells[-1] == "D")):
            notes.warn(
                "No column is named 'd', so 'D' was read as the right-hand side. If D is an "
                "asset, add a column 'd'."
            )
            return row, ["d" if cell == "D" else clean_name(cell) for cell in cells]
    raise DataError("no column is named 'd'. Add it, with each row's right-hand side.")


def _name_column(header: list[str], columns: list[list[str]]) -> int | None:
    """The column that is headed as the names of the constraints, or else a first one of text."""
    if not header[0] or _NAME.fullmatch(header[0]):
        return 0
    worded = [j for j, cells in enumerate(columns) if header[j] != "d" and all(map(is_text, cells))]
    return next((j for j in worded if _NAME.fullmatch(header[j])), 0 if 0 in worded else None)


def _number_columns(
    header: list[str], columns: list[list[str]], named: int | None, notes: Notes
) -> list[int]:
    """The columns of coefficients and of "d", without those of names and remarks."""
    kept = []
    for j, cells in enumerate(columns):
        filled = [cell for cell in cells if cell]
        signs = [cell for cell in filled if _SENSE.fullmatch(cell)]
        if signs and (j != named or not signs[0][0].isalpha()):
            raise DataError(
                f"the column {quote(header[j])} gives a direction, {quote(signs[0])}, but every "
                "row means D @ weights >= d. Remove the column, and negate each row that is an "
                "upper limit."
            )
        words = [cell for cell in filled if re.search(r"[^\W\d]{3}", cell) and is_text(cell)]
        if j == named:
            continue
        if _REMARK.fullmatch(header[j]) and (words or not (filled or header[j].isupper())):
            notes.add(f"Skipped the column {quote(header[j])}, which holds remarks.")
        elif header[j] != "d" and words and all(map(is_text, filled)):
            notes.warn(f"Skipped the column {quote(header[j])}, which holds text: {quoted(words)}.")
        else:
            kept.append(j)
    return kept


def _spelled_as(names: list[str], assets: Iterable[str] | None) -> list[str]:
    known = [] if assets is None else list(assets)
    loose = {str(asset).casefold(): asset for asset in known}
    exact = {"d", *known}
    return [name if name in exact else loose.get(name.casefold(), name) for name in names]
