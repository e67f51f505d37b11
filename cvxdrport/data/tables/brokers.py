"""What the lists of funds and brokers have beside assets: cash, totals, and their own tickers."""

import re

import pandas as pd

from cvxdrport.data.cells.numbers import MISSING
from cvxdrport.data.messages import DataError, Notes, quote, quoted
from cvxdrport.data.tables.blocks import SUMMARY
from cvxdrport.data.tables.lists import Entry, Rows

_CASH = re.compile(r"\b(cash|money market|pending activity)\b", re.IGNORECASE)
_CURRENCIES = "USD EUR GBP GBX GBp JPY CHF CAD AUD NZD SEK NOK DKK PLN HKD SGD CNY KRW INR BRL MXN"


def sift(rows: Rows, entries: list[Entry], assets: pd.Index) -> tuple[list[Entry], set[int]]:
    """The entries without totals, and the rows among them that are cash or have no ticker."""
    # A column that says "cash" of an asset, or of every row, tells the kind of account.
    cash = {
        row: {j for j, cell in enumerate(rows[row]) if _CASH.search(cell)} for row, *_ in entries
    }
    idle = set.intersection(*cash.values()).union(*(cash[r] for r, n, _ in entries if n in assets))
    kept, others = [], set()
    for row, name, cell in entries:
        nameless = name in ("", "-", "--")
        words = rows[row] if nameless else [name] * (" " in name or cell in MISSING)
        if name not in assets and any(SUMMARY.fullmatch(word.rstrip(":")) for word in words):
            continue
        if nameless or (assets.size and name not in assets and cash[row] - idle):
            others.add(row)
        nothing = cell.startswith("<") or (row in others and cell in MISSING)
        kept.append((row, name, "0" if nothing else cell))
    return kept or entries, others


def require_one_currency(rows: Rows, entries: list[Entry], header: str) -> None:
    signs = re.findall("[$€£¥₹]", "".join(cell for *_, cell in entries))
    columns = [*zip(*(rows[row] for row, *_ in entries), strict=True), signs]
    known = {*_CURRENCIES.split(), *"$€£¥₹"}
    mixed = [sorted(set(cells)) for cells in columns if len(known.intersection(cells)) > 1]
    if mixed and known.isdisjoint(re.split(r"[ ()]", header)):
        raise DataError(
            f"there are no weights, and {quote(header)} may be in several currencies: "
            f"{quoted(mixed[0])}. Add a column 'weight', or convert the amounts and name their "
            "currency, as in 'Market Value (USD)'."
        )


def on_assets(weights: pd.Series, assets: pd.Index, notes: Notes) -> pd.Series:
    """The weights with tickers as `assets` spell them, and with 0 for those that are not held."""

    def letters(name: object) -> str:
        return re.sub(r"[\W_]", "", str(name)).upper()

    absent = assets.difference(weights.index, sort=False)
    for name in weights.index.difference(assets):
        if len(same := [each for each in absent if letters(each) == letters(name)]) == 1:
            notes.add(f"Took {quote(name)} for {quote(same[0])}.")
            weights, absent = weights.rename({name: same[0]}), absent.drop(same)
        elif near := [
            each for each in absent if re.match(rf"(?i){re.escape(name)}[._ ]", str(each))
        ]:
            notes.warn(f"If the list's {quote(name)} is {quote(near[0])}, spell them alike.")
    if absent.size:
        notes.add(f"The list does not hold {quoted(absent)}, which get a weight of 0.")
    return weights.reindex(weights.index.append(absent), fill_value=0.0)
