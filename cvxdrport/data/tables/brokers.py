"""What the lists of funds and brokers have beside assets: cash, totals, and their own tickers."""

import re
import unicodedata
from collections import Counter, defaultdict
from functools import lru_cache

import pandas as pd

from cvxdrport.data.cells.currencies import CODES, CURRENCIES, SIGNS, names_currency
from cvxdrport.data.cells.dates import date_parts
from cvxdrport.data.cells.numbers import MISSING
from cvxdrport.data.messages import DataError, Notes, listing, quote, quoted
from cvxdrport.data.tables.blocks import SUMMARY
from cvxdrport.data.tables.lists import Entry, SheetRows

_CASH = re.compile(r"\b(cash|money market|pending activity)\b", re.IGNORECASE)
_CASH_WORDS = re.compile(
    r"(?i)cash|money|market|pending|activity|and|at|in|bank|hand|account|balances?|equivalents?|"
    r"investments?|sweep|reserves?|position|total|net|free|available|(un)?settled|us|dollars?|euro"
)
# Headers of text that differs between the rows of one security.
_NOT_A_NAME = re.compile(
    r"(?i)\blots?\b|acc(oun)?t|client|customer|owner|date|type|side|term|note|comment|remark|broker"
)
_ISIN = re.compile(r"[A-Z]{2}[A-Z\d]{9}\d")
NAMELESS = ("", "-", "--")


def without_totals(rows: SheetRows, entries: list[Entry], assets: pd.Index) -> list[Entry]:
    """The entries that are not sums of others. TOTAL and SUM are also tickers."""

    def is_total(row: int, name: str, cell: str) -> bool:
        words = rows[row] if name in NAMELESS else [name] * (" " in name or cell in MISSING)
        return any(SUMMARY.fullmatch(word.rstrip(":")) for word in words) and name not in assets

    return [entry for entry in entries if not is_total(*entry)] or entries


def cash_rows(rows: SheetRows, entries: list[Entry], assets: pd.Index) -> set[int]:
    """The rows with a cell that speaks of cash, other than those of `assets`."""
    # A column that says "cash" of an asset, or of every holding, tells the kind of account.
    cells = set().union(*(rows[row] for row, *_ in entries))
    words, none = set(filter(_CASH.search, cells)), frozenset[int]()
    cash = {
        row: frozenset(j for j, cell in enumerate(rows[row]) if cell in words)
        for row, *_ in entries
        if not words.isdisjoint(rows[row])
    }
    held = [row for row, name, _ in entries if name not in NAMELESS and not names_cash(name)]
    held = held if len(held) > 1 else [row for row, *_ in entries]
    of_assets = {row for row, name, _ in entries if row in cash and name in assets}
    idle = frozenset.intersection(*(cash.get(row, none) for row in held))
    idle = idle.union(*(cash[row] for row in of_assets))
    return {row for row in cash.keys() - of_assets if cash[row] - idle}


def says_cash(cells: list[str]) -> bool:
    return any(map(_CASH.search, cells))


@lru_cache(maxsize=1 << 14)
def names_cash(name: str) -> bool:
    """Whether a name speaks of cash, or is a currency."""
    return bool(_CASH.search(name.replace("_", " "))) or name in CODES


def is_plain_cash(name: str) -> bool:
    """Whether a name says no more than cash and its currency, unlike "Cash Converters"."""
    words = re.findall(r"[^\W\d_]+", name)
    return all(word.upper() in CODES or _CASH_WORDS.fullmatch(word) for word in words)


def sift(
    rows: SheetRows, entries: list[Entry], assets: pd.Index, values: list[int]
) -> tuple[list[Entry], set[int]]:
    """The entries without totals, and the rows that are cash, or lack a ticker or any `values`."""
    cash = cash_rows(rows, entries, assets) if assets.size else set()
    kept, others = [], set()
    for row, name, cell in without_totals(rows, entries, assets):
        worthless = {rows[row][j] in MISSING for j in values} == {True}
        unweighted = cell in MISSING and name not in assets and (worthless or names_cash(name))
        if name in NAMELESS or row in cash or unweighted:
            others.add(row)
        nothing = cell.startswith("<") or (row in others and cell in MISSING)
        kept.append((row, name, "0" if nothing else cell))
    return kept, others


def told_apart(
    rows: SheetRows, top: int, entries: list[Entry], assets: pd.Index, notes: Notes
) -> list[Entry]:
    """The entries, with the firm's name added to a ticker that several firms share."""
    lines = defaultdict(list)
    for row, name, _ in entries:
        if name not in NAMELESS and not names_cash(name):
            lines[name].append(row)
    plain = {name: unicodedata.normalize("NFKC", name).upper().rstrip(".") for name in lines}
    if alike := [name for name in lines if name != plain[name] in lines]:
        notes.warn(f"Kept {quoted(alike)} apart from a similar ticker. If they are one, rename it.")
    shared = {name for name, own in lines.items() if len(own) > 1}
    renamed: dict[int, str] = {}
    columns = _name_columns(rows, top, entries) if shared else []
    for ticker in sorted(shared):
        described = [{row: rows[row][j] for row in lines[ticker]} for j in columns]
        isins = [firms for firms in described if all(map(_ISIN.fullmatch, firms.values()))]
        # An ISIN settles the question, and a name is the better label.
        if any(differ(list(firms.values())) for firms in isins or described):
            firms = next(firms for firms in described if differ(list(firms.values())))
            _report_shared(ticker, firms, assets, notes)
            renamed |= {row: f"{ticker} ({firm})" for row, firm in firms.items()}
    return [
        (each[0], renamed[each[0]], each[2]) if each[0] in renamed else each for each in entries
    ]


def _name_columns(rows: SheetRows, top: int, entries: list[Entry]) -> list[int]:
    """The columns of names or ISINs. Unlike a sector, a name belongs to one ticker."""

    def is_name(cell: str) -> bool:
        worded = re.search(r"[^\W\d_]{2}", cell) and not re.fullmatch(r"\S*\d{2}\S*", cell)
        return bool(_ISIN.fullmatch(cell) or (worded and not date_parts(cell)))

    found, names = [], [name for _, name, _ in entries]
    table = [rows[row] for row, _, _ in entries]
    for j, header in enumerate(rows[top]):
        if _NOT_A_NAME.search(header):
            continue
        cells = [each[j] for each in table]
        if not any(map(str.isalpha, set("".join(cells)))):
            continue
        ticker = dict(zip(cells, names, strict=True))
        common = {cell for cell, name in zip(cells, names, strict=True) if ticker[cell] != name}
        counts = Counter(cells).items()
        if sum(n for cell, n in counts if cell not in common and is_name(cell)) > 0.7 * len(cells):
            found.append(j)
    return found


def differ(firms: list[str]) -> bool:
    """Whether these are different names, and not one name that is cut short or added to."""
    names = [_letters(firm) for firm in set(firms) - MISSING]
    return not all(name.startswith(min(names, key=len)) for name in names)


def _report_shared(ticker: str, firms: dict[int, str], assets: pd.Index, notes: Notes) -> None:
    lines = listing(f"{quote(firm)} on line {row + 1}" for row, firm in firms.items())
    found = f"ticker {quote(ticker)} stands for different securities: {lines}."
    fix = "Give each its own ticker, or the same name if they are one security."
    if _letters(ticker) in set(map(_letters, assets)):
        raise DataError(f"the {found} {fix}")
    report = notes.add if assets.size else notes.warn
    report(f"The {found} They were kept apart, each with its name after the ticker. {fix}")


@lru_cache(maxsize=1 << 14, typed=True)
def _letters(name: object) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(name))).upper()


def mixed_currencies(rows: SheetRows, entries: list[Entry], header: str) -> list[str]:
    """The currencies of the entries if there are several, unless their header names one."""
    if names_currency(header):
        return []
    signs = re.findall(f"[{SIGNS}]", "".join(cell for *_, cell in entries))
    table = [rows[row] for row, *_ in entries]
    columns = [*({cells[j] for cells in table} for j in range(rows.width)), set(signs)]
    return next((sorted(cells) for cells in columns if len(CURRENCIES & cells) > 1), [])


def require_one_currency(rows: SheetRows, entries: list[Entry], header: str) -> None:
    if mixed := mixed_currencies(rows, entries, header):
        raise DataError(
            f"there are no weights, and {quote(header)} may be in several currencies: "
            f"{quoted(mixed)}. Add a column 'weight', or convert the amounts and name their "
            "currency, as in 'Market Value (USD)'."
        )


def spelled_as(holdings: pd.Series, assets: pd.Index, notes: Notes) -> pd.Series:
    """The holdings with their tickers as `assets` spell them."""
    absent = assets.difference(holdings.index, sort=False)
    for name in holdings.index.difference(assets):
        if len(same := [each for each in absent if _letters(each) == _letters(name)]) == 1:
            notes.add(f"Took {quote(name)} for {quote(same[0])}.")
            holdings, absent = holdings.rename({name: same[0]}), absent.drop(same)
        elif near := [*filter(re.compile(rf"(?i){re.escape(name)}[._ ]").match, map(str, absent))]:
            notes.warn(f"If the list's {quote(name)} is {quote(near[0])}, spell them alike.")
    return holdings


def spellings(tickers: set[str], assets: pd.Index, notes: Notes) -> dict[str, str]:
    """The asset that each of the `tickers` of many accounts stands for, if it is spelled otherwise.

    Unlike one account, a book may spell an asset in several ways.
    """
    by_letters = defaultdict(list)
    for asset in assets:
        by_letters[_letters(asset)].append(asset)
    same = {name: by_letters[_letters(name)] for name in sorted(tickers.difference(assets))}
    found = {name: each[0] for name, each in same.items() if len(each) == 1}
    if found:
        notes.add(f"Took {listing(f'{quote(name)} for {quote(found[name])}' for name in found)}.")
    stems = {
        re.split("[._ ]", str(each))[0].upper(): each for each in assets if each not in tickers
    }
    if near := [name for name in same if name not in found and name.upper() in stems]:
        meant = quoted(stems[name.upper()] for name in near)
        notes.warn(f"If the list's {quoted(near)} stand for {meant}, spell them alike.")
    return found


def on_assets(weights: pd.Series, assets: pd.Index, notes: Notes) -> pd.Series:
    """The weights with tickers as `assets` spell them, and with 0 for those that are not held."""
    weights = spelled_as(weights, assets, notes)
    if (absent := assets.difference(weights.index, sort=False)).size:
        notes.add(f"The list does not hold {quoted(absent)}. Each gets a weight of 0.")
    return weights.reindex(weights.index.append(absent), fill_value=0.0)
