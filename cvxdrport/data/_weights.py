"""Read portfolio weights."""

import math
import re

import numpy as np
import pandas as pd

from ._dates import is_date_name
from ._header import PERCENT_LABEL
from ._layout import SUMMARY, note_skipped
from ._messages import DataError, FilePath, Notes, about, check_choice, option, quote
from ._numbers import is_number, is_text
from ._sheet import Sheet, clean_name
from ._small_tables import (
    Entry,
    Rows,
    check_widths,
    is_remark,
    load_rows,
    parse_entries,
    unique_names,
)

_WEIGHT = re.compile(r"(weights?|allocation|wgt)\W*(in\W*)?(percent|pct)?\W*", re.IGNORECASE)
_ASSET = re.compile(r"assets?|tickers?|symbols?|names?", re.IGNORECASE)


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
        source, rows = load_rows(path, sheet, encoding, decimal, notes)
        label, entries = _weights_across(rows) or _weights_down(source, rows, notes)
        values, signed = parse_entries(source, entries)
        if _ends_with_total(entries, values):
            notes.add(f"Skipped {quote(entries.pop()[1])}, the sum of the other weights.")
            values, signed = values[:-1], signed[:-1]
        names = unique_names([name for _, name, _ in entries], "asset")
        hint = "percent" if "%" in label or PERCENT_LABEL.search(label.lower()) else None
        units = units or source.units or _weight_units(values, signed, hint)
    values = np.where(signed | (units == "percent"), values / 100, values)
    notes.add(f"Read the weights as {units}; they sum to {values.sum():.6g}.")
    weights = pd.Series(values, index=names.rename("asset"), name="weight")
    weights.attrs = {"units": units, "notes": notes.all}
    notes.raise_warnings()
    return weights


def _weights_across(rows: Rows) -> tuple[str, list[Entry]] | None:
    """The label and entries of one row of weights below a row of names, if that is the layout."""
    table = [row for row, cells in rows.items() if not is_remark(cells)]
    if len(table) < 2:
        return None
    names, cells = rows[table[-2]], rows[table[-1]]
    labelled = not names[0] or is_date_name(names[0]) or bool(_WEIGHT.fullmatch(cells[0]))
    pairs = [pair for pair in zip(names[labelled:], cells[labelled:], strict=True) if any(pair)]
    headings = [cell for row in table[:-2] for cell in rows[row]] + names[labelled:]
    if any(map(_WEIGHT.fullmatch, headings)) or sum(is_number(cell) for _, cell in pairs) < 2:
        return None
    # Names can be numbers, such as 7203, but whole ones, and too large to be weights.
    if any(is_number(name) and not name.isdecimal() for name, _ in pairs):
        return None
    if len(pairs) == 2 and is_number(pairs[1][0]) and (len(table) > 2 or len(pairs[1][0]) < 4):
        return None
    return cells[0] * labelled, [(table[-1], clean_name(name), cell) for name, cell in pairs]


def _weights_down(source: Sheet, rows: Rows, notes: Notes) -> tuple[str, list[Entry]]:
    """The header of the column of weights, and its entries."""
    table = [row for row, cells in rows.items() if not is_remark(cells)]
    top = next((row for row in table if any(map(_WEIGHT.fullmatch, rows[row]))), None)
    if top is None:
        first, name_column, column = _first_pair(source, rows, table), 0, 1
        top = max((row for row in table if row < first), default=first)
        if top < first:
            notes.add(f"Took line {top + 1} as the header: {quote(source.text(top))}.")
    else:
        weights = [j for j, name in enumerate(rows[top]) if _WEIGHT.fullmatch(name)]
        others = [j for j, name in enumerate(rows[top]) if _ASSET.fullmatch(name)]
        others += [j for j in range(len(rows[top])) if j not in weights]
        if len(weights) > 1 or not others:
            raise DataError(f"line {top + 1} must name one column of assets and one of weights.")
        first, name_column, column = top + 1, others[0], weights[0]
    label = rows[top][column] if top < first else ""
    last = max(table)
    while _lacks_weight(source, rows, last + 1):
        last += 1
    body = [
        row
        for row, cells in rows.items()
        if first <= row <= last and (is_number(cells[column]) or not cells[0].startswith("# "))
    ]
    if body and not rows[body[0]][name_column] and not is_number(rows[body[0]][column]):
        # A row of units.
        label += rows[body.pop(0)][column]
    if not body:
        raise DataError("there are no weights below the header. Add a row for each asset.")
    check_widths(source, top, body)
    note_skipped(source, sorted(rows.keys() - {top, *body}), notes)
    return label, [(row, clean_name(rows[row][name_column]), rows[row][column]) for row in body]


def _first_pair(source: Sheet, rows: Rows, table: list[int]) -> int:
    """The first row of a name and a weight, where no header names the weights."""
    first = next((row for row in table if any(map(is_number, rows[row]))), None)
    if first is None or len(rows[first]) != 2:
        raise DataError(
            "found no weights. Give two columns (name and weight), a column named 'weight', "
            "or a row of names above one row of weights."
        )
    if rows[first] == ["", "0"]:
        # The header that pandas writes for a Series without a name.
        return first + 1
    # An asset with a bad weight must not pass for a header, of which there is only one.
    while first - 1 in rows:
        cell = rows[first - 1][1]
        if cell and is_text(cell) and not re.search(r"\d", cell) and first - 2 not in table:
            break
        if not cell and not _lacks_weight(source, rows, first - 1):
            break
        first -= 1
    return first


def _lacks_weight(source: Sheet, rows: Rows, row: int) -> bool:
    """Whether lone text that touches the table is an asset's name, and not a title or footer."""
    if row not in rows or ":" in rows[row][0]:
        return False
    return source.width(row) > 1 or re.fullmatch(r"[\w.&-]+", rows[row][0]) is not None


def _near(value: float, target: float) -> bool:
    return math.isclose(value, target, rel_tol=0.02)


def _ends_with_total(entries: list[Entry], values: np.ndarray) -> bool:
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
