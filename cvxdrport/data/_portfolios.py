"""Read the small tables that describe a portfolio: weights and linear constraints."""

import math
import re

import numpy as np
import pandas as pd

from ._dates import date_parts, is_date_name
from ._files import load
from ._header import PERCENT_LABEL
from ._layout import SUMMARY, note_skipped
from ._messages import DataError, FilePath, Notes, about, check_choice, listing, option, quote
from ._numbers import detect_decimal, is_number, is_text, not_a_number, parse_number
from ._sheet import Sheet, clean_name

_WEIGHT = re.compile(r"(weights?|allocation|wgt)\W*(in\W*)?(percent|pct)?\W*", re.IGNORECASE)
_ASSET = re.compile(r"assets?|tickers?|symbols?|names?", re.IGNORECASE)
# A cell's row, the name of its asset, and its text.
_Entry = tuple[int, str, str]
_Rows = dict[int, list[str]]


def read_weights(
    path: FilePath,
    *,
    units: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read portfolio weights by asset name.

    Parameters
    ----------
    path : str or path
        Two columns (name and weight, with or without a header), more columns of which one is
        named ``weight``, or a row of names above a row of weights.
    units : {"decimal", "percent"}, optional
        The unit of numbers without a percent sign. By default, percent if they sum to 100.
    sheet, decimal, encoding : str, optional
        As in `read_returns`.

    Returns
    -------
    Series
        Decimal weights, never normalised, with ``attrs["units"]`` and ``attrs["notes"]``.

    Raises
    ------
    DataError
        For duplicate names, missing weights, text, or unclear units.
    """
    check_choice("units", units, ("decimal", "percent"))
    notes = Notes()
    with about(path):
        source, rows = _load_rows(path, sheet, encoding, decimal, notes)
        label, entries = _weights_across(rows) or _weights_down(source, rows, notes)
        values, signed = _parse(source, entries)
        if _ends_with_total(entries, values):
            notes.add(f"Skipped {quote(entries.pop()[1])}, the sum of the other weights.")
            values, signed = values[:-1], signed[:-1]
        names = _unique([name for _, name, _ in entries], "asset")
        hint = "percent" if "%" in label or PERCENT_LABEL.search(label.lower()) else None
        units = units or source.units or _weight_units(values, signed, hint)
    values = np.where(signed | (units == "percent"), values / 100, values)
    notes.add(f"Read the weights as {units}; they sum to {values.sum():.6g}.")
    weights = pd.Series(values, index=names.rename("asset"), name="weight")
    weights.attrs = {"units": units, "notes": notes.all}
    notes.raise_warnings()
    return weights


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
        source, rows = _load_rows(path, sheet, encoding, decimal, notes)
        # Only the small letter will do: "D" is a ticker.
        top = next((row for row, cells in rows.items() if "d" in cells), None)
        if top is None:
            raise DataError("no column is named 'd'. Add it, with each row's right-hand side.")
        header = [clean_name(cell) for cell in rows[top]]
        body = {row: cells for row, cells in rows.items() if row > top}
        while body and _is_remark(body[max(body)]):
            del body[max(body)]
        if not body:
            raise DataError("there are no constraints below the header. Add a row for each.")
        note_skipped(source, [row for row in rows if row != top and row not in body], notes)
        _check_widths(source, top, list(body))
        firsts = [cells[0] for cells in body.values()]
        if any(re.fullmatch("[<>=≤≥]+", cell) for cells in body.values() for cell in cells):
            raise DataError("every row means D @ weights >= d. Remove the signs; negate a <= row.")
        named = header[0].lower() in ("", "name", "constraint") or (
            header[0] != "d" and all(map(is_text, firsts))
        )
        index = _unique([clean_name(name) for name in firsts], "constraint") if named else None
        columns = _unique(header[named:], "column")
        if len(columns) < 2:
            raise DataError("there are no asset columns beside 'd'. Add one for each asset.")
        entries = [
            (row, name, cell if cell or name == "d" else "0")
            for row, cells in body.items()
            for name, cell in zip(columns, cells[named:], strict=True)
        ]
        if any("" in cells for cells in body.values()):
            notes.add("Read empty coefficients as zero.")
        values, signed = _parse(source, entries)
    values = np.where(signed, values / 100, values).reshape(len(body), -1)
    matrix = pd.DataFrame(values, index=index, columns=columns)
    bounds = matrix.pop("d")
    matrix.attrs = {"notes": notes.all}
    notes.raise_warnings()
    return matrix, bounds


def _load_rows(
    path: FilePath, sheet: str | None, encoding: str | None, decimal: str | None, notes: Notes
) -> tuple[Sheet, _Rows]:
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


def _is_remark(cells: list[str]) -> bool:
    return not any(cells[1:]) and not is_number(cells[0])


def _check_widths(source: Sheet, top: int, rows: list[int]) -> None:
    header = source.cells(top)
    needed = max(j for j, name in enumerate(header) if name) + 1
    for row in rows:
        cells = source.cells(row)
        if len(cells) < needed or any(cells[needed:]):
            raise DataError(
                f"line {row + 1} has {len(cells)} cells, but line {top + 1} has {needed}. Give "
                f"every row one cell per column, and quote cells that contain {source.separator!r}."
            )


def _weights_across(rows: _Rows) -> tuple[str, list[_Entry]] | None:
    """The label and entries of one row of weights below a row of names, if that is the layout."""
    table = [(row, cells) for row, cells in rows.items() if not _is_remark(cells)]
    if len(table) < 2:
        return None
    (_, names), (row, cells) = table[-2:]
    if any(sum(map(is_number, above)) > 1 for _, above in table[:-2]):
        return None
    labelled = not names[0] or is_date_name(names[0]) or bool(_WEIGHT.fullmatch(cells[0]))
    label = cells[0] if labelled or date_parts(cells[0]) else ""
    start = 1 if labelled or is_date_name(names[0]) else 0
    pairs = [pair for pair in zip(names[start:], cells[start:], strict=True) if any(pair)]
    fractions = any(is_number(name) and not name.isdecimal() for name, _ in pairs)
    columns = any(_WEIGHT.fullmatch(name) or _ASSET.fullmatch(name) for name, _ in pairs)
    if fractions or columns or sum(is_number(cell) for _, cell in pairs) < 2:
        return None
    if len(pairs) == 2 and any(any(map(is_number, above)) for _, above in table[:-2]):
        return None
    return label, [(row, clean_name(name), cell) for name, cell in pairs]


def _weights_down(source: Sheet, rows: _Rows, notes: Notes) -> tuple[str, list[_Entry]]:
    """The header of the column of weights, and its entries."""
    table = [row for row, cells in rows.items() if not _is_remark(cells)]
    headers = [row for row in table if any(map(_WEIGHT.fullmatch, rows[row]))]
    if headers:
        top = headers[0]
        header = rows[top]
        weights = [j for j, name in enumerate(header) if _WEIGHT.fullmatch(name)]
        others = [j for j, name in enumerate(header) if _ASSET.fullmatch(name)]
        others += [j for j in range(len(header)) if j not in weights]
        if len(weights) > 1 or not others:
            raise DataError(f"line {top + 1} must name a column of assets and one of weights.")
        name_column, column = others[0], weights[0]
        label, first = header[column], top + 1
    else:
        numeric = [row for row in table if is_number(rows[row][-1]) or is_number(rows[row][0])]
        if not numeric or len(rows[numeric[0]]) != 2:
            raise DataError(
                "found no weights. Give two columns (name and weight), a column named 'weight', "
                "or a row of names above one row of weights."
            )
        first = numeric[0]
        name_column, column = (0, 1) if is_number(rows[first][1]) else (1, 0)
        above = [row for row in table if row < first]
        # The first row is a header; more rows without a weight are assets with a bad one.
        if (above and not is_text(rows[above[-1]][column])) or (
            len(above) > 1 and above[-2] == above[-1] - 1 == first - 2
        ):
            first = above[-1]
        elif rows[first] == ["", "0"]:
            # The header that pandas writes for a Series without a name.
            first += 1
        top = max((row for row in table if row < first), default=first)
        label = rows[top][column] if top < first else ""
    last = max(table)
    # A lone word right below the table is an asset without a weight, not a footer.
    while last + 1 in rows and re.fullmatch(r"[\w.&-]+", rows[last + 1][0]):
        last += 1
    body = [row for row in rows if first <= row <= last and not source.lines[row].startswith("# ")]
    if body and not rows[body[0]][name_column] and PERCENT_LABEL.search(rows[body[0]][column]):
        label = rows[body.pop(0)][column]
    if not body:
        raise DataError("there are no weights below the header. Add a row for each asset.")
    _check_widths(source, top, body)
    note_skipped(source, [row for row in rows if row != top and row not in set(body)], notes)
    return label, [(row, clean_name(rows[row][name_column]), rows[row][column]) for row in body]


def _parse(source: Sheet, entries: list[_Entry]) -> tuple[np.ndarray, np.ndarray]:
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


def _unique(names: list[str], kind: str) -> pd.Index:
    index = pd.Index(names)
    if "" in names:
        raise DataError(f"{kind} {names.index('') + 1} has no name. Name it, or remove it.")
    if index.has_duplicates:
        copies = listing(map(quote, index[index.duplicated()].unique()))
        raise DataError(f"duplicate {kind} names: {copies}. Keep one of each.")
    return index


def _near(value: float, target: float) -> bool:
    return math.isclose(value, target, rel_tol=0.02)


def _ends_with_total(entries: list[_Entry], values: np.ndarray) -> bool:
    # TOTAL, SUM and MAX are also tickers, so the numbers have to agree.
    whole = _near(values.sum(), 1) or _near(values.sum(), 100)
    named = SUMMARY.fullmatch(entries[-1][1].rstrip(":"))
    return bool(named) and _near(values[-1], values[:-1].sum()) and not whole


def _weight_units(values: np.ndarray, signed: np.ndarray, hint: str | None) -> str:
    bare = values[~signed]
    total = bare.sum() + values[signed].sum() / 100
    if not bare.any():
        return "percent" if signed.any() else "decimal"
    if _near(values.sum(), 100) or (hint and not _near(total, 1)):
        return "percent"
    if not hint and (_near(total, 1) or (not signed.any() and abs(bare).max() <= 1 and total < 2)):
        return "decimal"
    raise DataError(
        f"the units are unclear: the numbers sum to {values.sum():.6g}. Pass "
        f"{option('units', 'decimal')} or {option('units', 'percent')}, or write every weight "
        "with a percent sign. Divide amounts of money by the portfolio's value first."
    )
