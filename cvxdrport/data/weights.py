"""Read portfolio weights."""

import math
import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from cvxdrport.data.cells.dates import date_parts
from cvxdrport.data.cells.numbers import is_number, is_text
from cvxdrport.data.files.opening import load
from cvxdrport.data.messages import DataError, FilePath, Notes, about, check_choice, option, quoted
from cvxdrport.data.tables import brokers, holdings
from cvxdrport.data.tables.blocks import SUMMARY
from cvxdrport.data.tables.header import PERCENT_LABEL
from cvxdrport.data.tables.lists import Entry, SheetRows, unique_names
from cvxdrport.data.tables.lots import require_lots


def read_weights(
    path: FilePath,
    *,
    assets: Iterable[str] | None = None,
    columns: Mapping[str, str] | None = None,
    units: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read portfolio weights by asset name.

    Parameters
    ----------
    path : str or path
        Two columns (name and weight, with or without a header), a row of names above a row of
        weights, or a fund's or broker's list with a column of weights or of market values.
    assets : list of str, optional
        The names to expect. A list is then keyed by the column that has most of them, its cash
        is skipped, and the assets that it does not hold get 0.
    columns : dict, optional
        The headers of the "asset", and of its "weight" or its market "value", where needed.
    units : {"decimal", "percent"}, optional
        The unit of numbers without a percent sign. By default, percent if they sum to 100.
    sheet, decimal, encoding : str, optional
        As in `read_returns`.

    Returns
    -------
    Series
        Decimal weights, with ``attrs["units"]`` and ``attrs["notes"]``.

    Raises
    ------
    DataError
        For duplicate names, missing weights, text, or unclear units.
    """
    check_choice("units", units, ("decimal", "percent"))
    notes, known = Notes(), pd.Index([] if assets is None else list(assets))
    with about(path):
        rows = SheetRows(load(path, sheet, encoding, decimal, notes)).name(columns, "weight")
        if not columns and (across := holdings.across(rows)):
            top, column, money, (label, entries) = 0, None, False, across
        else:
            top, column, label, entries, money = holdings.down(rows, set(known), notes)
        # A fund's or a broker's list has more than two columns, and lines that are not assets.
        listed = money or (column is not None and rows.width > 2)
        worth = [j for j, c in enumerate(rows.get(top, ())) if re.fullmatch(holdings.MONEY, c)]
        worth = [] if money else worth
        entries, other = brokers.sift(rows, entries, known, worth) if listed else (entries, set())
        values, signed = rows.parse(entries)
        labels = [entries[-1][1], rows[entries[-1][0]][0] * listed]
        if _is_total(labels, values) or (money and _is_unnamed_total(rows, entries, values)):
            notes.add(f"Skipped line {entries.pop()[0] + 1}, the sum of the other weights.")
            values, signed = values[:-1], signed[:-1]
        if listed:
            entries = brokers.told_apart(rows, top, entries, known, notes)
            require_lots(rows, top, entries, values.tolist())
            if not (values.any() or "weight" in rows.named or rows[top][:2] == ["asset", "weight"]):
                raise DataError(f"{label!r} is 0 in every row. {rows.advice()}")
        if money and not (units and rows.width == 2):
            values, units = _shares_of_total(rows, entries, label, values, notes), "decimal"
        # A cell that is shown as 1.5% holds 0.015.
        if units is None and rows.percent and column in (None, *rows.percent):
            units = "decimal"
        units = units or _weight_units(values, signed, label)
        values = np.where(signed | (units == "percent"), values / 100, values)
        weights = _by_asset(rows, entries, other, values, label if listed else None, notes)
    if listed and known.size:
        weights = brokers.on_assets(weights, known, notes)
    notes.add(f"Read the weights as {units}; they sum to {weights.sum():.6g}.")
    weights.index.name, weights.attrs = "asset", {"units": units, "notes": notes.raise_warnings()}
    return weights


def _near(value: float, target: float) -> bool:
    return math.isclose(value, target, rel_tol=0.02)


def _shares_of_total(
    rows: SheetRows, entries: list[Entry], label: str, values: np.ndarray, notes: Notes
) -> np.ndarray:
    """Weights from a column of money."""
    brokers.require_one_currency(rows, entries, label)
    if values.sum() <= 0:
        raise DataError(f"{label!r} sums to {values.sum():g}. Add the cash, or weights.")
    notes.warn(f"There are no weights, so each was computed as a share of the total {label!r}.")
    return values / values.sum()


def _by_asset(
    rows: SheetRows,
    entries: list[Entry],
    other: set[int],
    values: np.ndarray,
    listed_as: str | None,
    notes: Notes,
) -> pd.Series:
    """The weights of all rows but `other`. In a broker's list, `listed_as` is their header."""
    listed, label = listed_as is not None, listed_as or ""
    if listed and re.search("(?i)acc(oun)?t", label) and values.sum() > 1.5:
        raise DataError(f"{label!r} sums to {values.sum():.0%}. Export one account at a time.")
    held = np.array([row not in other for row, *_ in entries])
    if listed and len(entries) > 1 and all(name in brokers.NAMELESS for _, name, _ in entries):
        raise DataError("no row has a name. Give each holding its ticker.")
    weights = pd.Series(values, [name for _, name, _ in entries], name="weight")[held]
    if listed and weights.index.has_duplicates:
        weights = _added_up(weights, label, _is_history(rows, entries), notes)
    unique_names(list(weights.index), "asset")
    if not held.all():
        lines = quoted(rows.sheet.text(row) for row, *_ in entries if row in other)
        notes.warn(
            f"Skipped {values[~held].sum():.2%} in rows that are cash or have no ticker or no "
            f"value: {lines}."
        )
    return weights


def _added_up(weights: pd.Series, label: str, is_history: bool, notes: Notes) -> pd.Series:
    """Add up the lots of each asset. A column that is plainly named as weights has no lots."""
    advice = "Keep the rows of one date. For a backtest in Python, pivot the file with pandas."
    if re.fullmatch(holdings.PLAIN, label):
        if is_history:
            raise DataError(f"the file has weights for several dates. {advice}")
        return weights
    if is_history:
        notes.warn(f"Added up each asset's rows of several dates. Is the file a history? {advice}")
    else:
        notes.add("Added up the rows of each asset.")
    return weights.groupby(level=0, sort=False).sum()


def _is_history(rows: SheetRows, entries: list[Entry]) -> bool:
    """Whether a column has several dates, each of which lists most of the assets once."""
    assets = len({name for _, name, _ in entries})
    for j in range(rows.width):
        pairs = {(rows[row][j], name) for row, name, _ in entries}
        dates = {date for date, _ in pairs}
        is_panel = len(entries) == len(pairs) > len(dates) * assets / 2
        if is_panel and min(len(dates), assets) > 1 and all(map(date_parts, dates)):
            return True
    return False


def _is_total(labels: list[str], values: np.ndarray) -> bool:
    """Whether the last value is a total. TOTAL, SUM and MAX are also tickers."""
    whole = _near(values.sum(), 1) or _near(values.sum(), 100)
    named = any(SUMMARY.fullmatch(label.rstrip(":")) for label in labels)
    return named and _near(values[-1], values[:-1].sum()) and not whole


def _is_unnamed_total(rows: SheetRows, entries: list[Entry], values: np.ndarray) -> bool:
    """Whether the last amount is the sum of the others, in a row that lacks a quantity or price."""
    *others, last = (sum(map(is_number, rows[row])) for row, *_ in entries)
    adds_up = math.isclose(values[-1], values[:-1].sum(), rel_tol=1e-4)
    cash = any(map(brokers.names_cash, filter(is_text, rows[entries[-1][0]])))
    return len(others) > 1 and adds_up and last < max(others) and not cash


def _weight_units(values: np.ndarray, signed: np.ndarray, label: str) -> str:
    if re.fullmatch(r"(?i)quantity|qty|shares|units", label):
        raise DataError(
            f"{label!r} counts shares. Give their weights or their 'Market Value', or read the "
            "file with read_account (--account)."
        )
    labelled = "%" in label or bool(PERCENT_LABEL.search(label.lower()))
    bare = values[~signed]
    total = bare.sum() + values[signed].sum() / 100
    if not bare.any():
        return "percent" if signed.any() else "decimal"
    if _near(values.sum(), 100) or (labelled and not _near(total, 1)):
        return "percent"
    small = not signed.any() and abs(bare).max() <= 1 and total < 2
    if not labelled and (_near(total, 1) or small):
        return "decimal"
    raise DataError(
        f"the units are unclear: the numbers sum to {values.sum():.6g}. Pass "
        f"{option('units', 'decimal')} or {option('units', 'percent')}, or write every weight "
        "with a percent sign. Divide amounts of money by the portfolio's value first."
    )
