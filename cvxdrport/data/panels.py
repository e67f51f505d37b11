"""Read each asset's sector, and tables of weights or forecasts by date."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from cvxdrport.data.cells import numbers
from cvxdrport.data.cells.dates import date_parts, is_date_name, parse_dates, period_of
from cvxdrport.data.files.opening import load
from cvxdrport.data.messages import DataError, FilePath, Notes, about, quote, quoted
from cvxdrport.data.tables.header import PERCENT_LABEL
from cvxdrport.data.tables.lists import SheetRows, unique_names

_SECTOR = re.compile(r"(?i).*(sector|industry|branche|secteur).*")
_VALUE = re.compile(r"(?i).*(weight|wgt|forecast|alpha|mean|expected).*")
_FREQUENCIES = {"month": "M", "quarter": "Q", "year": "Y"}
# The weights of an index sum to 1 or 100 within this share, which allows for its cash.
WHOLE = 0.05
# In a history, each date and each asset has at least this many rows on average.
REPEATED = 1.5


def read_sectors(
    path: FilePath, *, assets: pd.Index, decimal: str | None = None, encoding: str | None = None
) -> pd.Series:
    """Each asset's sector, from two columns, or from a list with a column such as "Sector".

    The list may have more tickers than `assets`.
    """
    with about(path):
        rows = SheetRows(load(path, None, encoding, decimal, notes := Notes()))
        lines = [rows[row] for row in rows.table]
        column = _asset_column(lines, assets)
        first = next(k for k, cells in enumerate(lines) if cells[column] in assets)
        headers = [cells for cells in lines[:first] if any(map(_SECTOR.fullmatch, cells))]
        others = [j for j in range(rows.width) if j != column]
        if headers and len(others) > 1:
            others = [j for j in others if _SECTOR.fullmatch(headers[0][j])]
        if len(others) != 1:
            raise DataError(
                f"it is not clear which of {quoted((headers or lines)[0], 20)} has the sectors. "
                "Keep only the columns of tickers and of sectors."
            )
        body = lines[lines.index(headers[0]) + 1 :] if headers else lines
        pairs = dict.fromkeys(
            (cells[column], cells[others[0]]) for cells in body if cells[others[0]]
        )
        sectors = pd.Series([sector for _, sector in pairs], [name for name, _ in pairs], object)
        if len(twice := sectors.index[sectors.index.duplicated()].intersection(assets)):
            raise DataError(f"{quoted(twice)} is in more than one sector. Keep one row for each.")
        if len(lacking := assets.difference(sectors.index, sort=False)):
            raise DataError(f"there is no sector for {quoted(lacking)}. Add one, such as Other.")
    sectors.attrs = {"notes": notes.raise_warnings()}
    return sectors


def read_by_date(
    path: FilePath,
    *,
    assets: pd.Index,
    are_weights: bool,
    columns: Mapping[str, str] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame | None:
    """Decimal numbers by date and asset, or None if the file is for one date.

    The file has a column for each asset, or a row for each date and asset. Months, quarters and
    years become periods, so that a backtest knows each only at its end.
    """
    with about(path):
        rows = SheetRows(load(path, None, encoding, decimal, notes := Notes()))
        if (found := _dated_rows(rows, assets)) is None:
            return None
        top, body, date = found
        texts, header = [rows[row][date] for row in body], rows[top]
        dates = parse_dates(texts, lambda k: f"line {body[k] + 1}", dayfirst, notes)
        if frequency := _FREQUENCIES.get(period_of(date_parts(texts[0]) or {})):
            dates = dates.to_period(frequency)
        if is_wide := any(name in assets for name in header):
            own = [j for j in range(rows.width) if j != date]
            names = np.tile(unique_names([header[j] for j in own], "column"), len(body))
        else:
            asset, value = _long_columns(rows, top, body, date, assets, columns or {})
            own, names = [value], np.array([rows[row][asset] for row in body])
        values, signed = _numbers(rows, body, own)
        index = pd.MultiIndex.from_arrays([dates.repeat(len(own)), names])
        if index.has_duplicates:
            when, name = index[index.duplicated()][0]
            raise DataError(f"{quote(name)} has two values for {when}. Keep one.")
        label = "" if is_wide else header[own[0]].lower()
        in_percent = "%" in label or bool(PERCENT_LABEL.search(label))
        table = pd.Series(values / np.where(signed, 100, 1), index).unstack()
        # A cell that is shown as 1.5% holds 0.015.
        in_percent &= not (signed.any() or rows.percent.intersection(own))
        table = (
            _as_weights(table.fillna(0.0)) if are_weights else table / (100 if in_percent else 1)
        )
    notes.add(f"Read {len(table)} dates, from {texts[dates.argmin()]} to {texts[dates.argmax()]}.")
    table.attrs = {"notes": notes.raise_warnings()}
    return table


def _asset_column(lines: list[list[str]], assets: pd.Index) -> int:
    known = set(assets)
    counts = [len(known.intersection(column)) for column in zip(*lines, strict=True)]
    if not any(counts):
        raise DataError(f"no column has the assets, such as {quoted(assets, 3)}. Spell them alike.")
    return int(np.argmax(counts))


def _dated_rows(rows: SheetRows, assets: pd.Index) -> tuple[int, list[int], int] | None:
    """The header's row, the rows under it and their column of dates, if that has several.

    A list for one date may have dates too, such as maturities, but those seldom repeat.
    """
    for place, top in enumerate(rows.table[:-2]):
        header, body = rows[top], rows.table[place + 1 :]
        is_wide = any(name in assets for name in header[1:]) and not any(
            map(numbers.is_number, set(header) - {*assets})
        )
        named = [j for j, name in enumerate(header) if is_date_name(name) and name not in assets]
        for date in named[:1] or [0] * (is_wide and header[0] not in assets):
            texts = {rows[row][date] for row in body}
            if len(texts) < 2 or not any(map(date_parts, texts)) or not texts.isdisjoint(assets):
                return None
            if is_wide:
                return top, body, date
            known = set(assets)
            names = [next(filter(known.__contains__, rows[row]), "") for row in body]
            is_panel = len(body) >= REPEATED * max(len(set(names)), len(texts))
            return (top, body, date) if is_panel else None
    return None


def _long_columns(
    rows: SheetRows,
    top: int,
    body: list[int],
    date: int,
    assets: pd.Index,
    named: Mapping[str, str],
) -> tuple[int, int]:
    """The columns of the assets and of their values."""
    header = rows[top]
    if unknown := [name for name in named.values() if name not in header]:
        raise DataError(f"there is no column {quoted(unknown)}, but only {quoted(header, 20)}.")
    lines = [rows[row] for row in body]
    asset = header.index(named["asset"]) if "asset" in named else _asset_column(lines, assets)
    others = [j for j in range(rows.width) if j not in (date, asset)]
    if "weight" in named:
        others = [header.index(named["weight"])]
    elif len(others) > 1:
        others = [j for j in others if _VALUE.fullmatch(header[j])]
    if len(others) != 1:
        raise DataError(
            f"it is not clear which of {quoted(header, 20)} has the values. Keep only the columns "
            "of dates, assets and values."
        )
    return asset, others[0]


def _numbers(rows: SheetRows, body: list[int], own: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The cells row by row, with NaN where one is empty, and which have a percent sign."""
    codes, cells = pd.factorize(np.array([rows[row][j] for row in body for j in own], object))
    decimal = rows.sheet.decimal or numbers.detect_decimal(cells, rows.sheet.separator)
    parsed = [numbers.parse_number(cell, decimal) for cell in cells]
    if None in parsed:
        row = body[int(np.argmax(codes == (bad := parsed.index(None)))) // len(own)]
        raise numbers.not_a_number(cells[bad], f"line {row + 1}", decimal, "Correct the cell.")
    values, signed = np.array(parsed)[codes].T
    return values, signed > 0


def _as_weights(table: pd.DataFrame) -> pd.DataFrame:
    sums = table.sum(axis=1)
    whole = 100.0 if abs(sums.median() / 100 - 1) <= WHOLE else 1.0
    if (odd := (sums / whole - 1).abs() > WHOLE).any():
        raise DataError(
            f"the weights of {odd.idxmax()} sum to {sums[odd].iloc[0]:.6g}. Give all of the index "
            "on each date, as decimals that sum to 1 or in percent."
        )
    return table / whole
