"""Read an account's shares and cash from a broker's statement or a plain list."""

import math
import re
from collections.abc import Iterable, Mapping

import pandas as pd

from cvxdrport.data.account import Account
from cvxdrport.data.cells.numbers import MISSING, detect_decimal, is_number
from cvxdrport.data.files.opening import load
from cvxdrport.data.messages import DataError, FilePath, Notes, about, quote, quoted
from cvxdrport.data.tables import brokers, holdings
from cvxdrport.data.tables.blocks import SUMMARY
from cvxdrport.data.tables.lists import Entry, SheetRows, unique_names
from cvxdrport.data.tables.lots import require_lots
from cvxdrport.data.tables.values import find_value

# Headers of a holding's value that are too vague to take weights from, but will do for the cash.
_AMOUNT = rf"{holdings.MONEY}|(value|amount|balance|marktwert|kurswert|valeur)\b(?! date).*"
_ACCOUNT = r"(?i)acc(oun)?t\W*(number|no|name|id)?\W*"


def read_account(
    path: FilePath,
    *,
    assets: Iterable[str] | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Account:
    """Read the shares and the cash that an account holds.

    Parameters
    ----------
    path : str or path
        A fund's or broker's list with a column such as "Quantity" or "Shares", or two columns of
        names and shares, in which a row named "Cash" has the amount of cash.
    assets : list of str, optional
        The names to expect. The list is then keyed by the column that has most of them, and its
        tickers are spelled as they are. Other holdings are kept.
    columns : dict, optional
        The headers of the "asset", its "shares" and its market "value", where needed.
    sheet, decimal, encoding : str, optional
        As in `read_returns`.

    Returns
    -------
    Account
        Its ``shares.attrs["notes"]`` lists what was decided or noticed. If the file gives each
        holding's value, ``shares.attrs["prices"]`` has the price that follows from it.

    Raises
    ------
    DataError
        If the file has no quantities, does not give the amount of its cash, or may hold several
        accounts, or positions beside their lots.
    """
    notes, known = Notes(), pd.Index([] if assets is None else list(assets))
    with about(path):
        rows = SheetRows(load(path, sheet, encoding, decimal, notes)).name(columns, "shares")
        shares, prices, cash = _Statement(rows, known, notes)()
    if known.size:
        shares = brokers.spelled_as(shares, known, notes)
    account = Account(shares.rename_axis("asset"), cash)
    notes.add(f"Read {(shares != 0).sum()} holdings and {cash:,.2f} in cash.")
    implied = {name: price for name, price in zip(shares.index, prices, strict=True) if price > 0}
    account.shares.attrs = {"notes": notes.raise_warnings(), "prices": implied}
    return account


class _Statement:
    """A table of holdings, with its column of quantities and any columns of their values."""

    def __init__(self, rows: SheetRows, assets: pd.Index, notes: Notes) -> None:
        self.rows, self.assets, self.notes = rows, assets, notes
        top, _, _, entries, _ = holdings.down(rows, set(assets), notes)
        last, name, cell = entries[-1]
        if cell in MISSING and name != rows[last][0] and SUMMARY.fullmatch(rows[last][0]):
            # A row that is named as the total in the first column shows that the names are there.
            if ("Name", name) in zip(rows[top], rows[last], strict=True) and not assets.size:
                rows.named.setdefault("asset", 0)
            entries = holdings.down(rows, set(assets), notes).entries[:-1]
        self.top = top
        self.header = rows[top] if top < entries[0][0] else []
        self.entries = brokers.without_totals(rows, entries, assets)
        self._require_one_account()
        self.quantity, self.amounts = self._quantity_column(), self._amount_columns()
        cells = [rows[row][j] for row, *_ in self.entries for j in (self.quantity, *self.amounts)]
        # Unlike weights, quantities can all run into thousands. With a whole number among the
        # cells, "1,200" is not taken for 1.2 without evidence.
        self.decimal = rows.sheet.decimal or detect_decimal([*cells, "0"], rows.sheet.separator)

    def __call__(self) -> tuple[pd.Series, list[float], float]:
        """The shares by name, their prices by the statement's values or else NaN, and the cash."""
        entries = self.entries[:-1] if self._ends_with_total() else self.entries
        marked = brokers.cash_rows(self.rows, entries, self.assets)
        cash, positions = [], []
        for entry in entries:
            row, name, _ = entry
            if self._is_cash(entry, row in marked):
                cash.append(entry)
            elif name in brokers.NAMELESS:
                text = quote(self.rows.sheet.text(row))
                self.notes.warn(f"Left line {row + 1} out of the account: it has no ticker. {text}")
            else:
                positions.append(entry)
        if not self.header and not cash:
            self._refuse_weights(positions)
        if not cash:
            self.notes.add("There is no row of cash.")
        held = self._holdings(positions)
        prices = held["value"] / held["shares"].where(held["shares"] != 0)
        return held["shares"], prices.tolist(), self._cash(cash)

    def _columns(self, pattern: str) -> list[int]:
        return [j for j, cell in enumerate(self.header) if re.fullmatch(pattern, cell)]

    def _amount_columns(self) -> list[int]:
        """The columns of values, by their headers or else by their arithmetic."""
        if "value" in self.rows.named:
            return [self.rows.named["value"]]
        if (headed := self._columns(_AMOUNT)) or self.rows.width < 3:
            return [j for j in headed if j != self.rows.named.get("shares")]
        try:
            found = find_value(self.rows, holdings.QUANTITY)
        except DataError:
            # The shares can be read without their values.
            return []
        return [found[1]] if found and found[0] == self.top else []

    def _quantity_column(self) -> int:
        if "shares" in self.rows.named or not self.header:
            return self.rows.named.get("shares", 1)
        if len(found := self._columns(holdings.QUANTITY)) > 1:
            names = quoted(self.header[j] for j in found)
            raise DataError(f"each of {names} could be the shares held. {self.rows.advice()}")
        if not found:
            advice = f"{self.rows.advice()} For weights, use read_weights (--previous)."
            raise DataError(f"there is no column of quantities. {advice}")
        return found[0]

    def _require_one_account(self) -> None:
        names = [{self.rows[row][j] for row, *_ in self.entries} for j in self._columns(_ACCOUNT)]
        if any(len(each - MISSING) > 1 for each in names):
            raise DataError("the file has several accounts. Export one account at a time.")

    def _number(self, entry: Entry, column: int) -> float:
        row, name, _ = entry
        values, percent = self.rows.parse([(row, name, self.rows[row][column])], self.decimal)
        if percent[0]:
            raise DataError(
                f"line {row + 1}, {quote(name)}: {quote(self.rows[row][column])} is a percentage. "
                "Give numbers of shares. For weights, use read_weights (--previous)."
            )
        return float(values[0])

    def _given(self, entry: Entry, columns: list[int]) -> list[float]:
        """The numbers in those of `columns` that are not empty."""
        return [self._number(entry, j) for j in columns if self.rows[entry[0]][j] not in MISSING]

    def _ends_with_total(self) -> bool:
        """Whether the last row is named as a total and adds up a column. TOTAL is also a ticker."""
        *others, last = self.entries
        if last[1] in self.assets or not SUMMARY.fullmatch(last[1].rstrip(":")):
            return False
        return any(
            math.isclose(total, sum(sum(self._given(each, [j])) for each in others), rel_tol=1e-4)
            for j in (self.quantity, *self.amounts)
            for total in self._given(last, [j])
        )

    def _is_cash(self, entry: Entry, marked: bool) -> bool:
        """Whether the row is money. CASH is also a ticker, and funds have the word in their names.

        Money has no quantity, or one that equals its value.
        """
        name = entry[1]
        if name in self.assets:
            return False
        named = brokers.names_cash(name)
        if not (marked or named):
            return False
        quantity, amounts = self._given(entry, [self.quantity]), self._given(entry, self.amounts)
        if not any(quantity) or name in brokers.NAMELESS:
            return True
        if not amounts:
            return named
        # A bill or a cheap share is priced near 1, but money is worth its quantity to the cent.
        return any(abs(quantity[0] - each) <= 0.011 * max(named * abs(each), 1) for each in amounts)

    def _cash(self, entries: list[Entry]) -> float:
        amounts: list[float] = []
        for entry in entries:
            found = set(self._given(entry, self.amounts) or self._given(entry, [self.quantity]))
            elsewhere = not self.amounts and any(map(is_number, self.rows[entry[0]]))
            if len(found) > 1 or (not found and (elsewhere or entry[2] not in MISSING)):
                raise DataError(
                    f"line {entry[0] + 1} is cash, but does not give one amount of it. Write the "
                    "amount in the column of quantities, or in one column 'Market Value'."
                )
            amounts += found
        if entries:
            label = self.header[self.amounts[0]] if self.amounts else ""
            if mixed := brokers.mixed_currencies(self.rows, entries, label):
                raise DataError(
                    f"the cash is in several currencies: {quoted(mixed)}. Convert it into the "
                    "currency of the prices, in one row."
                )
            lines = quoted(self.rows.sheet.text(row) for row, *_ in entries)
            self.notes.add(f"Took as cash: {lines}.")
        return math.fsum(amounts)

    def _holdings(self, entries: list[Entry]) -> pd.DataFrame:
        """Some brokers show a short position by its value or by a word, and not by its sign."""
        sides = self._columns(r"(?i)side|long\W*short|direction")
        found = []
        for entry in entries:
            count, amounts = self._number(entry, self.quantity), self._given(entry, self.amounts)
            short = any(self.rows[entry[0]][j].casefold() in ("short", "s") for j in sides)
            count = -abs(count) if short or min(amounts, default=0) < 0 else count
            value = math.copysign(amounts[0], count) if len(amounts) == 1 else math.nan
            found.append((count, value))
        if self.header:
            entries = brokers.told_apart(self.rows, self.top, entries, self.assets, self.notes)
        names = [name for _, name, _ in entries]
        held = pd.DataFrame(found, names, ["shares", "value"], dtype=float)
        if self.rows.width > 2 and held.index.has_duplicates:
            require_lots(self.rows, self.top, entries, held["shares"].tolist())
            self.notes.add("Added up the rows of each asset.")
            held = held.groupby(level=0, sort=False).agg(math.fsum)
        unique_names(list(held.index), "asset")
        if mixed := brokers.mixed_currencies(self.rows, entries, ""):
            self.notes.warn(
                f"The holdings are quoted in {quoted(mixed)}. Give all prices in the currency of "
                "the cash."
            )
        return held

    def _refuse_weights(self, entries: list[Entry]) -> None:
        total = sum(self._number(entry, self.quantity) for entry in entries)
        if len(entries) > 1 and any(
            math.isclose(total, whole, rel_tol=0.002) for whole in (1, 100)
        ):
            raise DataError(
                f"the numbers sum to {total:g}, as weights do. If they are numbers of shares, add "
                "the header 'name,shares'. For weights, use read_weights (--previous)."
            )
