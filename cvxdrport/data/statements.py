"""Read an account's shares and cash from a broker's statement or a plain list."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

import pandas as pd

from cvxdrport.data.account import Account
from cvxdrport.data.cells.numbers import MISSING, detect_decimal, is_number, is_text, parse_number
from cvxdrport.data.files.opening import load
from cvxdrport.data.messages import DataError, FilePath, Notes, about, listing, quote, quoted
from cvxdrport.data.tables import brokers, holdings
from cvxdrport.data.tables.blocks import SUMMARY
from cvxdrport.data.tables.lists import ACCOUNT, OWNER, Entry, SheetRows, unique_names
from cvxdrport.data.tables.lots import require_lots
from cvxdrport.data.tables.values import find_value

# Headers of a holding's value that are too vague to take weights from, but will do for the cash.
_AMOUNT = rf"{holdings.MONEY}|(value|amount|balance|marktwert|kurswert|valeur)\b(?! date).*"

# The shares by name, their prices by the statement's values or else NaN, and the cash.
Held = tuple[pd.Series, list[float], float]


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
        accounts, or positions beside their lots. `read_accounts` reads several accounts.
    """
    notes, known = Notes(), pd.Index([] if assets is None else list(assets))
    with about(path):
        rows = SheetRows(load(path, sheet, encoding, decimal, notes)).name(columns, "shares")
        statement = Statement(rows, *_one_account(rows, known, notes), known, notes)
        *others, last = entries = statement.entries
        # TOTAL is also a ticker.
        named = last[1] not in known and SUMMARY.fullmatch(last[1].rstrip(":"))
        held = statement.read(
            {"": others if named and statement.adds_up(last, others) else entries}
        )
        _require_one_owner(rows, statement.top, entries, OWNER)
    shares, prices, cash = held[""]
    if known.size:
        shares = brokers.spelled_as(shares, known, notes)
    notes.add(f"Read {(shares != 0).sum()} holdings and {cash:,.2f} in cash.")
    return as_account(shares, prices, cash, notes.raise_warnings())


def _one_account(rows: SheetRows, assets: pd.Index, notes: Notes) -> tuple[int, list[Entry]]:
    """The row of the header and the entries below it, which must be those of one account."""
    top, _, _, entries, _ = holdings.down(rows, set(assets), notes)
    last, name, cell = entries[-1]
    if cell in MISSING and name != rows[last][0] and SUMMARY.fullmatch(rows[last][0]):
        # A row that is named as the total in the first column shows that the names are there.
        if ("Name", name) in zip(rows[top], rows[last], strict=True) and not assets.size:
            rows.named.setdefault("asset", 0)
        entries = holdings.down(rows, set(assets), notes).entries[:-1]
    entries = brokers.without_totals(rows, entries, assets)
    _require_one_owner(rows, top, entries, ACCOUNT)
    return top, entries


def _require_one_owner(rows: SheetRows, top: int, entries: list[Entry], header: str) -> None:
    """Refuse several values under `header`, unless they are percentages or the only words."""
    for j in {*rows.headed(top, header)} - {*rows.named.values()} if top < entries[0][0] else ():
        cells = {rows[row][j] for row, *_ in entries if "%" not in rows[row][j]} - MISSING
        only_words = all([*filter(is_text, rows[r])] == [rows[r][j]] == [n] for r, n, _ in entries)
        if len(cells) > 1 and (header == ACCOUNT or not only_words):
            raise DataError(
                f"the file has several accounts, by {quote(rows[top][j])}. Read it with "
                "read_accounts, export one account, or delete that column to merge them."
            )


def as_account(shares: pd.Series, prices: list[float], cash: float, notes: list[str]) -> Account:
    """An account that remembers the file's notes and prices."""
    account = Account(shares, cash)
    account.shares.index.name = "asset"
    pairs = zip(shares.index.tolist(), prices, strict=True)
    account.shares.attrs = {"notes": notes, "prices": {n: price for n, price in pairs if price > 0}}
    return account


@contextmanager
def in_account(name: str) -> Iterator[None]:
    """Name the account, if it has a name, in every error that is raised."""
    try:
        yield
    except DataError as error:
        raise DataError(f"account {quote(name)}: {error}" if name else str(error)) from None


class Statement:
    """A table of holdings, with its column of quantities and any columns of their values."""

    def __init__(
        self, rows: SheetRows, top: int, entries: list[Entry], assets: pd.Index, notes: Notes
    ) -> None:
        self.rows, self.top, self.entries = rows, top, entries
        self.assets, self.notes = assets, notes
        self.header = rows[top] if top < entries[0][0] else []
        self.quantity, self.amounts = self._quantity_column(), self._amount_columns()
        cells = (rows[row][j] for row, *_ in entries for j in (self.quantity, *self.amounts))
        # Unlike weights, quantities can all run into thousands. With a whole number among the
        # cells, "1,200" is not taken for 1.2 without evidence.
        self.decimal = rows.sheet.decimal or detect_decimal([*cells, "0"], rows.sheet.separator)

    def read(self, accounts: dict[str, list[Entry]]) -> dict[str, Held]:
        """What each account holds, from its entries. Each warning is given once for them all."""
        money, cash, positions = [], {}, {}
        for account, entries in accounts.items():
            with in_account(account):
                money += (own := self._cash_entries(entries, alone=len(accounts) == 1))
                cash[account], taken = self._cash(own), set(own)
                positions[account] = [entry for entry in entries if entry not in taken]
        lines = quoted(self.rows.sheet.text(row) for row, *_ in money)
        self.notes.add(f"Took as cash: {lines}." if money else "There is no row of cash.")
        named = self._named([entry for entries in positions.values() for entry in entries])
        if not self.header and not money:
            self._refuse_weights(named)
        if self.header:
            named = brokers.told_apart(self.rows, self.top, named, self.assets, self.notes)
        if mixed := brokers.mixed_currencies(self.rows, named, ""):
            self.notes.warn(
                f"The holdings are quoted in {quoted(mixed)}. Give all prices in the currency of "
                "the cash."
            )
        held, by_row = {}, {entry[0]: entry for entry in named}
        for account, entries in positions.items():
            with in_account(account):
                own = [by_row[row] for row, *_ in entries if row in by_row]
                held[account] = (*self._holdings(own), cash[account])
        return held

    def _named(self, entries: list[Entry]) -> list[Entry]:
        if rows := [row for row, name, _ in entries if name in brokers.NAMELESS]:
            lines, text = listing(row + 1 for row in rows), quote(self.rows.sheet.text(rows[0]))
            self.notes.warn(
                f"Left lines {lines} out of the account: they have no ticker. The first is {text}"
                if len(rows) > 1
                else f"Left line {lines} out of the account: it has no ticker. {text}"
            )
        return [entry for entry in entries if entry[1] not in brokers.NAMELESS]

    def _columns(self, pattern: str) -> list[int]:
        return self.rows.headed(self.top, pattern) if self.header else []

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

    def _number(self, entry: Entry, column: int) -> float:
        row, name, _ = entry
        parsed = parse_number(self.rows[row][column], self.decimal)
        if parsed and math.isfinite(parsed[0]) and not parsed[1]:
            return parsed[0]
        values, percent = self.rows.parse([(row, name, self.rows[row][column])], self.decimal)
        if percent[0]:
            raise DataError(
                f"line {row + 1}, {quote(name)}: {quote(self.rows[row][column])} is a percentage. "
                "Give numbers of shares. For weights, use read_weights (--previous)."
            )
        return float(values[0])

    def given(self, entry: Entry, columns: list[int]) -> list[float]:
        """The numbers in those of `columns` that are not empty."""
        return [self._number(entry, j) for j in columns if self.rows[entry[0]][j] not in MISSING]

    def adds_up(self, last: Entry, others: list[Entry]) -> bool:
        """Whether the entry `last` has the sum of the `others` in some column."""
        return any(
            math.isclose(total, sum(sum(self.given(each, [j])) for each in others), rel_tol=1e-4)
            for j in (self.quantity, *self.amounts)
            for total in self.given(last, [j])
        )

    def _cash_entries(self, entries: list[Entry], alone: bool) -> list[Entry]:
        marked = brokers.cash_rows(self.rows, entries, self.assets) if entries else set()
        # A word such as "Cash" on every row is the kind of account, unless every row is money.
        if not alone and all(self._is_cash(e, brokers.says_cash(self.rows[e[0]])) for e in entries):
            return entries
        return [entry for entry in entries if self._is_cash(entry, entry[0] in marked)]

    def _is_cash(self, entry: Entry, marked: bool) -> bool:
        """Whether the row is money. CASH is also a ticker, and funds have the word in their names.

        Money has no quantity, or one that equals its value.
        """
        named = brokers.names_cash(name := entry[1])
        if not (marked or named) or name in self.assets:
            return False
        quantity, amounts = self.given(entry, [self.quantity]), self.given(entry, self.amounts)
        if not any(quantity) or name in brokers.NAMELESS:
            return True
        if named and not amounts:
            if not (plain := brokers.is_plain_cash(name)):
                self.notes.warn(
                    f"Took {quote(name)} as a holding, because the file does not give its value. "
                    "If it is cash, name it 'Cash', or add a column 'Market Value'."
                )
            return plain
        # A bill or a cheap share is priced near 1, but money is worth its quantity to the cent.
        return any(abs(quantity[0] - each) <= 0.011 * max(named * abs(each), 1) for each in amounts)

    def _cash(self, entries: list[Entry]) -> float:
        amounts: list[float] = []
        for entry in entries:
            found = set(self.given(entry, self.amounts) or self.given(entry, [self.quantity]))
            elsewhere = not self.amounts and any(map(is_number, self.rows[entry[0]]))
            if len(found) > 1 or (not found and (elsewhere or entry[2] not in MISSING)):
                raise DataError(
                    f"line {entry[0] + 1} is cash, but does not give one amount of it. Write the "
                    "amount in the column of quantities, or in one column 'Market Value'."
                )
            if len(entries) > 1 and "total" in self.rows.sheet.text(entry[0]).casefold().split():
                raise DataError(
                    f"line {entry[0] + 1} may be the sum of the other rows of cash. Delete it, "
                    "or rename it if it is not."
                )
            amounts += found
        if entries:
            label = self.header[self.amounts[0]] if self.amounts else ""
            if mixed := brokers.mixed_currencies(self.rows, entries, label):
                raise DataError(
                    f"the cash on lines {listing(row + 1 for row, *_ in entries)} is in several "
                    f"currencies: {quoted(mixed)}. Convert it into the currency of the prices, in "
                    "one row."
                )
        return math.fsum(amounts)

    def _holdings(self, entries: list[Entry]) -> tuple[pd.Series, list[float]]:
        """Some brokers show a short position by its value or by a word, and not by its sign."""
        sides = self._columns(r"(?i)side|long\W*short|direction")
        counts: list[float] = []
        lots: dict[str, list[tuple[float, float]]] = {}
        for entry in entries:
            count, amounts = self._number(entry, self.quantity), self.given(entry, self.amounts)
            short = sides and any(
                self.rows[entry[0]][j].casefold() in ("short", "s") for j in sides
            )
            count = -abs(count) if short or (amounts and min(amounts) < 0) else count
            value = math.copysign(amounts[0], count) if len(amounts) == 1 else math.nan
            counts.append(count)
            lots.setdefault(entry[1], []).append((count, value))
        if len(lots) < len(entries):
            if self.rows.width <= 2:
                unique_names([name for _, name, _ in entries], "asset")
            require_lots(self.rows, self.top, entries, counts)
            self.notes.add("Added up the rows of each asset.")
        sums = [
            own[0] if len(own) == 1 else tuple(map(math.fsum, zip(*own, strict=True)))
            for own in lots.values()
        ]
        shares = pd.Series([count for count, _ in sums], list(lots), dtype=float)
        return shares, [value / count if count else math.nan for count, value in sums]

    def _refuse_weights(self, entries: list[Entry]) -> None:
        total = sum(self._number(entry, self.quantity) for entry in entries)
        if len(entries) > 1 and any(
            math.isclose(total, whole, rel_tol=0.002) for whole in (1, 100)
        ):
            raise DataError(
                f"the numbers sum to {total:g}, as weights do. If they are numbers of shares, add "
                "the header 'name,shares'. For weights, use read_weights (--previous)."
            )
