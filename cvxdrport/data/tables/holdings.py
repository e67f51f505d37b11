"""Finding the weights among a small table's rows."""

import re
from typing import NamedTuple

from cvxdrport.data.cells.dates import date_parts, is_date_name
from cvxdrport.data.cells.numbers import is_number, is_text
from cvxdrport.data.files.sheet import clean_name
from cvxdrport.data.messages import DataError, Notes, quote, quoted
from cvxdrport.data.tables.lists import OWNER, Entry, SheetRows
from cvxdrport.data.tables.values import find_value, lists_holdings

# The headers of weights, best first: plain ones, those of funds and brokers, and of money.
PLAIN = r"(?i)(weights?|allocation|wgt)\W*(in\W*)?(percent|pct)?\W*"
MONEY = r"(?i)(market|mkt|current|position|total)\W?val(ue)?\b.*|value in [a-z]{3}"
HEADERS = (
    PLAIN,
    r"(?i)(\w+ )?(weight(ing)?s?|gewicht(ung)?|poids|peso)\W*"
    r"|(%|percent|pct)\W*(of\W*)?(net assets|nav|funds?|portfolio|acc(oun)?t|total|holding)\b.*",
    MONEY,
)
QUANTITY = (
    r"(?i)((owned|current|total|(no|number)\W*of)\W+)?"
    r"(quantity|qty|shares|units|position|held|nominal|anzahl|st(ü|ue)ck(zahl)?|aantal|quantit[éà]|"
    r"cantidad)(\W*(held|owned|quantity|par( value)?|nominale?))?\W*"
)
_NAMES = r"(?i)assets?|tickers?|symbols?|names?"
_SECURITY = r"(?i)(security|instrument)([ _]?(id|code|name))?|isin|cusip|sedol"
_TICKERS = r"(?i)(?!fund).*(ticker|symbol|identifier).*"


class Column(NamedTuple):
    """A column of numbers, below the header in row `top`. Without a header, `label` is empty.

    `money` says that the numbers are market values.
    """

    top: int
    column: int
    label: str
    entries: list[Entry]
    money: bool


def across(rows: SheetRows) -> tuple[str, list[Entry]] | None:
    """The label and entries of one row of weights below a row of names, if that is the layout."""
    if len(table := rows.table) < 2:
        return None
    names, cells = rows[table[-2]], rows[table[-1]]
    labelled = not names[0] or is_date_name(names[0]) or bool(re.fullmatch(PLAIN, cells[0]))
    pairs = [pair for pair in zip(names[labelled:], cells[labelled:], strict=True) if any(pair)]
    # An asset may be called "Total Value", but a list's row holds a name.
    ranks = len(HEADERS) if any(is_text(cell) for _, cell in pairs) else 1
    listed = [each for each in _headers(rows) if each[0] < ranks and each[1] < table[-1]]
    if any(found[1:] != (table[-2], labelled - 1) for found in listed):
        return None
    # The last two rows of a list each hold a name and then numbers.
    both_named = len(table) > 2 and not labelled and is_text(names[0]) and is_text(cells[0])
    odd = _are_weights([name for name, _ in pairs], len(table), both_named)
    odd |= len(table) > 2 and any(is_text(cell) for _, cell in pairs)
    if odd or sum(is_number(cell) for _, cell in pairs) < 2:
        return None
    return cells[0] * labelled, [(table[-1], clean_name(name), cell) for name, cell in pairs]


def _are_weights(names: list[str], height: int, both_named: bool) -> bool:
    """Whether the numbers among supposed names are data, in a table of `height` rows.

    Names can be numbers, such as 7203, but whole ones, and too large to be weights.
    """
    if any(is_number(name) and (both_named or not name.isdecimal()) for name in names):
        return True
    return len(names) == 2 and is_number(names[1]) and (height > 2 or len(names[1]) < 4)


def down(rows: SheetRows, assets: set[str], notes: Notes) -> Column:
    """The column that is named, or has the best header, keyed to match `assets` if it can be."""
    last, named = max(rows.table, default=0), rows.named.get(rows.role, rows.named.get("value"))
    kinds = HEADERS if rows.role == "weight" else (*HEADERS, QUANTITY)
    headers = _headers(rows, kinds) if named is None else [(0, rows.top, named)]
    value = None if headers or rows.width < 3 else find_value(rows, QUANTITY)
    if value and not lists_holdings(rows, value[0], value[1], assets):
        value = None
    if headers or value:
        top, column, factors = value or (*_best_header(rows, headers), set())
        if rows.width > 2:
            last = _last_row(rows, top, column, notes)
        first, key = top + 1, _key_column(rows, top, {column, *factors}, assets)
    else:
        first, key, column = _first_pair(rows), 0, 1
        if (top := max((row for row in rows.table if row < first), default=first)) < first:
            notes.add(f"Took line {top + 1} as the header: {quote(rows.sheet.text(top))}.")
    while _lacks_weight(rows, last + 1):
        last += 1
    label, body = rows[top][column] * (top < first), [row for row in rows if first <= row <= last]
    body = [row for row in body if rows[row][0][:2] != "# " or is_number(rows[row][column])]
    if body and not rows[body[0]][key] and not is_number(rows[body[0]][column]):
        # A row of units.
        label += rows[body.pop(0)][column]
    if not body:
        raise DataError("there are no weights below the header. Add a row for each asset.")
    _require_one_table(rows, top, column, body)
    rows.check_widths(top, body)
    rows.sheet.note_skipped(sorted(rows.keys() - {top, *body}), notes)
    entries = [(row, clean_name(rows[row][key]), rows[row][column]) for row in body]
    if not ("asset" in rows.named or re.fullmatch(_NAMES, rows[top][key])):
        _require_names(rows, [name for _, name, _ in entries if name], assets)
    money = value or re.fullmatch(MONEY, label) or rows.named.get("value") == column
    return Column(top, column, label, entries, bool(money))


def _require_names(rows: SheetRows, names: list[str], assets: set[str]) -> None:
    """Refuse a column of row numbers or of dates. A ticker may be a number of up to six digits."""
    whole = {int(n.strip("#.)")) for n in names if re.fullmatch(r"#?(?!0\d{3})\d+[.)]?", n)}
    counted = sum(k + 1 in whole for k in whole) + 1 if whole and min(whole) < 100 else 0
    dates = {n for n in {*names} if not re.fullmatch(r"\d{,6}", n) and len(date_parts(n) or ()) > 1}
    dated = sum(name in dates for name in names)
    if 2 * max(counted, dated) > len(names) > 1 and assets.isdisjoint(names):
        raise DataError(f"the names {quoted(names, 3)} are row numbers or dates. {rows.advice()}")


def _best_header(rows: SheetRows, headers: list[tuple[int, int, int]]) -> tuple[int, int]:
    """The row and column of the best of the `headers`, which must have no equal in its row."""
    rank, top, column = headers[0]
    if rows.width < 2 or [each[:2] for each in headers].count((rank, top)) > 1:
        raise DataError(f"line {top + 1} must name one column of weights. {rows.advice()}")
    return top, column


def _key_column(rows: SheetRows, top: int, numbers: set[int], assets: set[str]) -> int:
    """The column that names the holdings: the one with most of the `assets`, or else tickers."""
    if "account" in rows.keys_allowed:
        numbers = {*numbers, *rows.headed(top, OWNER), rows.named.get("account", -1)}

    def fitness(j: int) -> tuple[int, ...]:
        named, ticker = (bool(re.fullmatch(kind, rows[top][j])) for kind in (_NAMES, _TICKERS))
        matches = assets and assets & {*map(clean_name, {rows[r][j] for r in rows if r > top})}
        best, last = rows[top][j].lower() == "asset", bool(re.fullmatch(_SECURITY, rows[top][j]))
        return j not in numbers, len(matches), best, ticker, named, last

    return rows.named.get("asset", max(range(rows.width), key=fitness))


def _require_one_table(rows: SheetRows, top: int, j: int, body: list[int]) -> None:
    """A broker repeats the header for each account, and marks or sets off that of each section."""
    marked = {row for row in rows if rows[row][1] == rows[top][1] not in ("", rows[body[0]][1])}
    worded = [r for r in body[1:] if is_text(rows[r][j]) and not re.search(r"\d", str(rows[r]))]
    marked |= {*worded} - {row + 1 for row in rows.table}
    again = [row for row in body if row > top and (rows[row] == rows[top] or row in marked)]
    if again and not any(map(is_number, rows[top] + rows[again[0]])):
        kind = "accounts or " * all(rows[row] == rows[top] for row in marked) + "sections"
        raise DataError(
            f"the file seems to hold several {kind}, because line {top + 1} is a header and so "
            f"is line {again[0] + 1}. To pick one, keep its lines, such as {top + 1} to "
            f"{again[0]}, and delete the others, or export it alone. read_accounts reads "
            "several accounts from one table, with one header and a column 'Account'."
        )


def _headers(rows: SheetRows, kinds: tuple[str, ...] = HEADERS) -> list[tuple[int, int, int]]:
    """The rank, row and column of each cell that could head the weights, best first."""
    found, cells = [], set().union(*rows.values())
    headers = {cell for kind in kinds for cell in filter(re.compile(kind).fullmatch, cells)}
    for row in (row for row in rows.table if not headers.isdisjoint(rows[row])):
        wide = rows.width > 2 and not any(map(is_number, rows[row]))
        for rank, kind in enumerate(kinds if wide else kinds[:1]):
            found += [
                (rank, row, j) for j, cell in enumerate(rows[row]) if re.fullmatch(kind, cell)
            ]
    return sorted(found)


def _starts_table(rows: SheetRows, row: int, top: int) -> bool:
    """Whether a row below the header `top` heads a table of another kind."""
    apart = row > top and row - 1 not in rows and row + 1 in rows and rows[row] != rows[top]
    return apart and not any(map(is_number, rows[row])) and sum(map(bool, rows[row])) > 3


def _first_pair(rows: SheetRows) -> int:
    """The first row of a name and a weight, where no header names the weights."""
    first = next((row for row in rows.table if any(map(is_number, rows[row]))), None)
    if first is None or rows.width != 2:
        raise DataError(f"found no weights or quantities. {rows.advice()}")
    if rows[first] == ["", "0"]:
        # The header that pandas writes for a Series without a name.
        return first + 1
    # An asset with a bad weight must not pass for a header, of which there is only one.
    while first - 1 in rows:
        cell = rows[first - 1][1]
        worded = is_text(cell) and not re.search(r"\d", cell) and first - 2 not in rows.table
        if worded if cell else not _lacks_weight(rows, first - 1):
            break
        first -= 1
    return first


def _lacks_weight(rows: SheetRows, row: int) -> bool:
    """Whether text that touches the table is an asset's name, and not a title or footer."""
    if row not in rows or ":" in (text := rows[row][0]) or (rows.width > 2 and text.count(" ") > 7):
        return False
    return rows.sheet.width(row) > 1 or re.fullmatch(r"[\w.&-]+", text) is not None


def _last_row(rows: SheetRows, top: int, column: int, notes: Notes) -> int:
    """The last row with a number in `column`, before any other table."""
    last = max(rows.table)
    # Small print may hold commas.
    end = min((row for row in rows.table if _starts_table(rows, row, top)), default=last + 1)
    numeric = (r for r in reversed(rows.table) if top < r < end and is_number(rows[r][column]))
    if end <= last:
        notes.warn(f"Skipped another table, from line {end + 1}.")
    return next(numeric, top)
