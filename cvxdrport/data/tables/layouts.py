"""Rearrange a sheet so that each row is one period, with its date in one cell."""

import re
from itertools import pairwise, takewhile

from cvxdrport.data.cells.currencies import CURRENCY_LABEL
from cvxdrport.data.cells.dates import date_parts
from cvxdrport.data.cells.numbers import is_number, is_text
from cvxdrport.data.files.sheet import Sheet
from cvxdrport.data.messages import DataError, Notes, listing, quote
from cvxdrport.data.tables.blocks import SUMMARY, best_date_column, first_rows

_MONTH = re.compile(r"(?i)month|mon?|mm|monat|mois|m[eê]s|mese|maand|månad|月|월")
_QUARTER = re.compile(r"(?i)quarter|qtr|q|quartal|trimestre")
_DAY = re.compile(r"(?i)day|dd|tag|jour|d[ií]a|giorno|dag|日|일")


def by_period(sheet: Sheet, notes: Notes) -> Sheet:
    """The sheet with one row for each period. Most sheets are returned as they are."""
    sample = first_rows(sheet)
    column = best_date_column(sample)
    # Beside dates that run across, a column may give each asset's launch or maturity.
    for cells in sample if column is None or (column and is_text(sample[-1][0])) else ():
        if column is not None and any(map(date_parts, cells[column : column + 1])):
            break
        if dated := _dates_across(cells, sample):
            return _transposed(sheet, cells, dated, notes)
    if column is None:
        return _without_period_labels(sheet, sample, notes)
    return _with_whole_dates(sheet, sample, column, notes)


def _all_rows(sheet: Sheet) -> list[list[str]]:
    return [sheet.cells(row) for row in range(len(sheet.lines))]


def _with_whole_dates(sheet: Sheet, sample: list[list[str]], year: int, notes: Notes) -> Sheet:
    """Join a column of years to the columns of months or quarters, and of days."""

    def has_year(cells: list[str]) -> bool:
        return year < len(cells) and set(date_parts(cells[year]) or ()) == {"year"}

    years = [cells[year] for cells in sample if has_year(cells)]
    if len(set(years)) == len(years):
        return sheet
    above = takewhile(lambda cells: not has_year(cells), sample)
    header = next(
        (c for c in above if any(map(_MONTH.fullmatch, c)) or any(map(_QUARTER.fullmatch, c))), []
    )
    month, quarter, day = (
        [j for j, name in enumerate(header) if kind.fullmatch(name)][:1]
        for kind in (_MONTH, _QUARTER, _DAY)
    )
    if not (parts := month + day if month else quarter):
        return sheet
    rows = _all_rows(sheet)
    for cells in rows:
        if has_year(cells) and len(cells) > max(parts):
            rest = "-".join(cells[j].removesuffix(".0") for j in parts)
            cells[year] += f"-{rest}" if month else f"-Q{rest.lstrip('Qq')}"
        elif cells != header:
            continue
        for j in parts:
            cells[j] = ""
    notes.add(f"Made the dates from the columns {', '.join(header[j] for j in [year, *parts])}.")
    return sheet.of_cells(rows, 0)


def _without_period_labels(sheet: Sheet, sample: list[list[str]], notes: Notes) -> Sheet:
    """Empty a first column that only counts the periods, as T1, T2 and T3 do."""
    if not any(re.fullmatch(r"\D+\d+", cells[0]) and is_text(cells[0]) for cells in sample[-3:]):
        return sheet
    rows = _all_rows(sheet)
    data = [row for row, cells in enumerate(rows) if any(map(is_number, cells[1:]))]
    labels = [re.fullmatch(r"(\D+)(\d+)", rows[row][0]) for row in data]
    counted = [(label[1], int(label[2]) - k) for k, label in enumerate(labels) if label]
    if len(data) < 3 or len(counted) < len(data) or len(set(counted)) > 1:
        return sheet
    notes.add(f"Skipped the first column, which counts periods from {quote(rows[data[0]][0])}.")
    for cells in rows[: data[-1] + 1]:
        if any(cells[1:]):
            cells[0] = ""
    return sheet.of_cells(rows, 0)


def _dates_across(cells: list[str], sample: list[list[str]]) -> list[int]:
    """The columns in which a row has dates, if it is a header of dates."""
    parts = {j: found for j, cell in enumerate(cells) if (found := date_parts(cell))}
    if len(parts) < 3 or any(is_number(cell) for j, cell in enumerate(cells) if j not in parts):
        return []
    if all(len(found) > 1 for found in parts.values()):
        return list(parts)
    # Tickers can look like years, but they do not count up or down beside a column of names.
    years = [int(found.get("year", 0)) for found in parts.values()]
    consecutive = {b - a for a, b in pairwise(years)} in ({1}, {-1})
    named = any(is_text(row[0]) and any(map(is_number, row)) for row in sample if row is not cells)
    return list(parts) if consecutive and named else []


def _transposed(sheet: Sheet, header: list[str], dated: list[int], notes: Notes) -> Sheet:
    """Turn a table with one row for each asset, so that its columns become the lines."""
    rows = _all_rows(sheet)
    top = rows.index(header)
    body = [row for row in range(top + 1, len(rows)) if any(rows[row][dated[0] : dated[-1] + 1])]
    for row in body:
        if len(rows[row]) <= dated[-1] or any(rows[row][len(header) :]):
            raise DataError(
                f"line {row + 1} has {len(rows[row])} cells, but the dates on line {top + 1} have "
                f"{len(header)}. Give every row one cell per column."
            )
    if totals := [row for row in body if SUMMARY.fullmatch(rows[row][0])]:
        notes.warn(
            f"Skipped line {totals[0] + 1}, {quote(rows[totals[0]][0])}, because it is a summary "
            "of the other rows."
        )
    body = [row for row in body if row not in totals]
    columns = [[header[j], *(rows[row][j] for row in body)] for j in range(dated[-1] + 1)]
    name = _column_of_names(columns[: dated[0]], top, [r + 1 for r in body if not rows[r][0]])
    for j in range(dated[0]):
        if j != name and not CURRENCY_LABEL.fullmatch(header[j]):
            columns[j] = []
    columns[name][0] = "date"
    sheet.note_skipped(
        [r for r in range(len(rows)) if any(rows[r]) and r not in {top, *body}], notes
    )
    notes.add(f"The dates run across line {top + 1}, so each row below it was read as an asset.")
    turned = sheet.of_cells(columns, 0)
    turned.percent = set(range(len(body) + 1)) if sheet.percent & set(dated) else set()
    turned.titles = [" ".join(cells).strip() for cells in [*rows[:top], header[: dated[0]]]]
    turned.transposed = True
    return turned


def _column_of_names(columns: list[list[str]], top: int, blank: list[int]) -> int:
    """The first column that gives each row a name of its own. Words are preferred to numbers."""
    unique = [j for j, (_, *cells) in enumerate(columns) if len(set(cells) - {""}) == len(cells)]
    if not unique or len(columns[0]) < 2:
        raise DataError(
            f"the dates run across line {top + 1}, but no column gives each row below it a name "
            "of its own. Keep one row for each asset, with its name in the first column."
            + f" These lines have no name: {listing(blank)}."
            * bool(blank)
        )
    return min(unique, key=lambda j: all(map(is_number, columns[j][1:])))
