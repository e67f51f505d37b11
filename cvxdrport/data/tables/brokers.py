"""What the lists of funds and brokers have beside assets: cash, totals, and their own tickers."""

import re

import pandas as pd

from cvxdrport.data.cells.numbers import MISSING
from cvxdrport.data.messages import DataError, Notes, quote, quoted
from cvxdrport.data.tables.blocks import SUMMARY
from cvxdrport.data.tables.lists import Entry, SheetRows

_CASH = re.compile(r"\b(cash|money market|pending activity)\b", re.IGNORECASE)
_CURRENCIES = "USD EUR GBP GBX GBp JPY CHF CAD AUD NZD SEK NOK DKK PLN HKD SGD CNY KRW INR BRL MXN"
_SIGNS = "$€£¥₹"
NAMELESS = ("", "-", "--")


def without_totals(rows: SheetRows, entries: list[Entry], assets: pd.Index) -> list[Entry]:
    """The entries that are not sums of others. TOTAL and SUM are also tickers."""

    def is_total(row: int, name: str, cell: str) -> bool:
        words = rows[row] if name in NAMELESS else [name] * (" " in name or cell in MISSING)
        return name not in assets and any(SUMMARY.fullmatch(word.rstrip(":")) for word in words)

    return [entry for entry in entries if not is_total(*entry)] or entries


def cash_rows(rows: SheetRows, entries: list[Entry], assets: pd.Index) -> set[int]:
    """The rows with a cell that speaks of cash, other than those of `assets`."""
    # A column that says "cash" of an asset, or of every row, tells the kind of account.
    cash = {
        row: {j for j, cell in enumerate(rows[row]) if _CASH.search(cell)} for row, *_ in entries
    }
    idle = set.intersection(*cash.values()).union(*(cash[r] for r, n, _ in entries if n in assets))
    return {row for row, name, _ in entries if name not in assets and cash[row] - idle}


def names_cash(name: str) -> bool:
    """Whether a name speaks of cash, or is a currency."""
    return bool(_CASH.search(name.replace("_", " "))) or name in _CURRENCIES.split()


def sift(rows: SheetRows, entries: list[Entry], assets: pd.Index) -> tuple[list[Entry], set[int]]:
    """The entries without totals, and the rows among them that are cash or have no ticker."""
    cash = cash_rows(rows, entries, assets) if assets.size else set()
    kept, others = [], set()
    for row, name, cell in without_totals(rows, entries, assets):
        if name in NAMELESS or row in cash:
            others.add(row)
        nothing = cell.startswith("<") or (row in others and cell in MISSING)
        kept.append((row, name, "0" if nothing else cell))
    return kept, others


def mixed_currencies(rows: SheetRows, entries: list[Entry], header: str) -> list[str]:
    """The currencies of the entries if there are several, unless their header names one."""
    known = {*_CURRENCIES.split(), *_SIGNS}
    if not known.isdisjoint(re.split(r"[ ()]", header)):
        return []
    signs = re.findall(f"[{_SIGNS}]", "".join(cell for *_, cell in entries))
    columns = [*zip(*(rows[row] for row, *_ in entries), strict=True), signs]
    return next((sorted(set(cells)) for cells in columns if len(known & set(cells)) > 1), [])


def require_one_currency(rows: SheetRows, entries: list[Entry], header: str) -> None:
    if mixed := mixed_currencies(rows, entries, header):
        raise DataError(
            f"there are no weights, and {quote(header)} may be in several currencies: "
            f"{quoted(mixed)}. Add a column 'weight', or convert the amounts and name their "
            "currency, as in 'Market Value (USD)'."
        )


def spelled_as(holdings: pd.Series, assets: pd.Index, notes: Notes) -> pd.Series:
    """The holdings with their tickers as `assets` spell them."""

    def letters(name: object) -> str:
        return re.sub(r"[\W_]", "", str(name)).upper()

    absent = assets.difference(holdings.index, sort=False)
    for name in holdings.index.difference(assets):
        if len(same := [each for each in absent if letters(each) == letters(name)]) == 1:
            notes.add(f"Took {quote(name)} for {quote(same[0])}.")
            holdings, absent = holdings.rename({name: same[0]}), absent.drop(same)
        elif near := [
            each for each in absent if re.match(rf"(?i){re.escape(name)}[._ ]", str(each))
        ]:
            notes.warn(f"If the list's {quote(name)} is {quote(near[0])}, spell them alike.")
    return holdings


def on_assets(weights: pd.Series, assets: pd.Index, notes: Notes) -> pd.Series:
    """The weights with tickers as `assets` spell them, and with 0 for those that are not held."""
    weights = spelled_as(weights, assets, notes)
    if (absent := assets.difference(weights.index, sort=False)).size:
        notes.add(f"The list does not hold {quoted(absent)}, which get a weight of 0.")
    return weights.reindex(weights.index.append(absent), fill_value=0.0)
