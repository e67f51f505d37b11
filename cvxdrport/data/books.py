"""Read a book of accounts from a custodian's file, with a row for each account and holding."""

import re
from collections.abc import Iterable, Mapping

import pandas as pd

from cvxdrport.data.account import Account
from cvxdrport.data.cells.numbers import MISSING, is_number
from cvxdrport.data.files.opening import load
from cvxdrport.data.files.sheet import clean_name
from cvxdrport.data.messages import DataError, FilePath, Notes, about, count, quote, quoted
from cvxdrport.data.statements import Statement, as_account, in_account
from cvxdrport.data.tables import brokers, holdings
from cvxdrport.data.tables.lists import OWNER, Entry, SheetRows

# Max is also a person, and SUM a ticker, so fewer words mean a total here than in other lists.
_TOTAL = re.compile(r"(?i)\W*\b((grand |sub-?|account )?totals?|all accounts|summe|gesamt)\b\W*")
_CASH = r"(?i)(total[ _])?cash([ _](balance|amount))?(\W+(?-i:[A-Z]{3}))?\W*"
_MAYBE_CASH = r"(?i).*(cash|sweep|money.market).*"
_DATE = r"(?i)(as.?of|report|position|valuation|statement|business)?[\W_]*(date)?(?<=\w)"

Book = dict[str, list[Entry]]


def read_accounts(
    path: FilePath,
    columns: Mapping[str, str] | None = None,
    *,
    assets: Iterable[str] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[str, Account]:
    """Read the shares and the cash of each account in a custodian's file.

    Parameters
    ----------
    path : str or path
        A list as for `read_account`, with a further column such as "Account". An account's cash
        is in rows of its own, or in a column "Cash".
    columns : dict, optional
        The headers of the "account", the "asset", its "shares" and its "value", where needed.
    assets, sheet, decimal, encoding : optional
        As in `read_account`.

    Returns
    -------
    dict of Account
        The keys are the accounts' names as text, in the order of the file. The
        ``shares.attrs["notes"]`` of every account lists what was decided about the whole file.

    Raises
    ------
    DataError
        If it is unclear whose a row is, or how much cash an account has.
    """
    notes, known = Notes(), pd.Index([] if assets is None else list(assets))
    with about(path):
        rows = SheetRows(load(path, sheet, encoding, decimal, notes, as_text=True))
        found = holdings.down(rows.name(columns, "shares", "account"), set(known), notes)
        statement = Statement(rows, found.top, found.entries, known, notes)
        book = _by_account(statement, _take_names(statement))
        _require_one_date(statement, book)
        balances = _cash_column(statement, book)
        held = statement.read({name: _holdings(statement, book, name) for name in book})
        for name, (shares, prices, cash) in held.items():
            if cash and abs(cash - balances.get(name, cash)) > 0.005:
                raise DataError(
                    f"account {quote(name)}, from line {book[name][0][0] + 1}, has {cash:,.2f} in "
                    f"rows of cash, but {balances[name]:,.2f} in the column of cash. Keep one."
                )
            held[name] = shares, prices, balances.get(name, cash)
    if not any(cash for *_, cash in held.values()):
        _warn_of_balances(statement, book)
    tickers = {ticker for shares, *_ in held.values() for ticker in shares.index.tolist()}
    spelled = brokers.spellings(tickers, known, notes)
    notes.add(f"Read {count(len(held), 'account')}.")
    said = notes.raise_warnings()
    return {
        name: as_account(_respelled(shares, spelled), prices, cash, said)
        for name, (shares, prices, cash) in held.items()
    }


def _take_names(statement: Statement) -> dict[int, str]:
    """The account's name on each row below the header.

    The names are blanked in the table, so that "Cash Reserve" or "Max" does not mark its rows.
    """
    rows, top = statement.rows, statement.top
    found = [rows.named["account"]] if "account" in rows.named else rows.headed(top, OWNER)
    found = [j for j in found if j != rows.named.get("asset")]
    if not found or rows.width < 3:
        raise DataError(f"found no columns of accounts, assets and shares. {rows.advice()}")
    listed = [rows[row] for row, name, _ in statement.entries if name not in brokers.NAMELESS]
    owners = {tuple(cells[j] for j in found) for cells in listed}
    if any(len(set(names)) < len(owners) for names in zip(*owners, strict=True)):
        headers = quoted(rows[top][j] for j in found)
        raise DataError(f"each of {headers} could be the account, and they differ. {rows.advice()}")
    statement.notes.add(f"Took the accounts from the column {quote(rows[top][found[0]])}.")
    names = {row: clean_name(rows[row][found[0]]) for row in rows if row > top}
    _require_nothing_lost(statement)
    for j in {*found, *rows.headed(top, OWNER)} - {rows.named.get("asset")}:
        for row in names:
            rows[row][j] = ""
    return names


def _require_nothing_lost(statement: Statement) -> None:
    """Refuse cash or shares on a line that was skipped as a title, a footer or another table."""
    rows = statement.rows
    for row in sorted(rows.keys() - {row for row, *_ in statement.entries}):
        cash = any(map(brokers.names_cash, rows[row])) and any(map(is_number, rows[row]))
        shares = row > statement.top and is_number(rows[row][statement.quantity])
        if (cash or shares) and not any(map(_TOTAL.fullmatch, rows[row])):
            raise DataError(
                f"line {row + 1} seems to hold cash or shares, but is outside the table: "
                f"{quote(rows.sheet.text(row))}. Move it among the holdings, or delete it."
            )


def _without_totals(statement: Statement, names: dict[int, str]) -> dict[int, Entry]:
    """The entries by row, without headings and the sums that belong to no account."""
    rows, distinct = statement.rows, set(names.values())
    totals = {name for name in distinct if _is_total(name, distinct)}
    entries = {}
    for entry in statement.entries:
        row, ticker, _ = entry
        nameless = ticker in brokers.NAMELESS
        loose = names[row] in brokers.NAMELESS and ticker not in statement.assets
        if names[row] in totals:
            if brokers.says_cash(rows[row]) or not (nameless or _TOTAL.fullmatch(ticker)):
                raise DataError(
                    f"line {row + 1}: {quote(names[row])} may be a sum of other rows. Delete its "
                    "lines, or rename it if it is an account."
                )
        elif any(map(_TOTAL.fullmatch, rows[row] if nameless else [ticker] * loose)):
            statement.notes.add("Skipped the rows that are named as totals.")
        elif any(rows[row]):
            entries[row] = entry
    return entries


def _is_total(name: str, accounts: set[str]) -> bool:
    """Whether a name is that of a total, alone or with one of the `accounts`."""
    if not _TOTAL.search(name):
        return False
    rest = re.sub(r"(?i)^(for )?(account )?", "", _TOTAL.sub("", name))
    return not rest or rest in accounts


def _by_account(statement: Statement, names: dict[int, str]) -> Book:
    """Each account's entries, in the order of the file."""
    entries, distinct = _without_totals(statement, names), set(names.values())
    given = [names[row] for row in entries if names[row] not in brokers.NAMELESS]
    # Blank names continue a block only if no account is named on two rows.
    in_blocks, above = len(given) == len(set(given)), ""
    book: Book = {}
    for row, name in names.items():
        if name not in brokers.NAMELESS:
            above = name if in_blocks and not _is_total(name, distinct) else ""
        elif row in entries:
            if not (name := above):
                raise DataError(f"line {row + 1} has no account. Name the account on every row.")
            statement.notes.add("Took each row without an account for that of the row above.")
        if row in entries:
            book.setdefault(name, []).append(entries[row])
    bare = dict.fromkeys(names[row] for row, *_ in statement.entries if names[row] not in book)
    if empty := [n for n in bare if n not in brokers.NAMELESS and not _is_total(n, distinct)]:
        statement.notes.warn(f"Skipped {quoted(empty)}, for which the file lists nothing.")
    _require_tickers(statement, book)
    return book


def _require_tickers(statement: Statement, book: Book) -> None:
    """A column such as "Name" may name the account's owner, and not the holding."""
    pairs = {(account, name) for account, entries in book.items() for _, name, _ in entries}
    rows, alike = statement.rows, len(pairs) == len(book) < sum(map(len, book.values()))
    clear = "asset" in rows.named or rows.headed(statement.top, "(?i)asset|symbol|ticker")
    if not book or (alike and not clear):
        raise DataError(f"it is unclear which column names the assets. {rows.advice()}")


def _require_one_date(statement: Statement, book: Book) -> None:
    """The positions of two days must not be added up as lots."""
    rows = statement.rows
    for j in rows.headed(statement.top, _DATE):
        for account, entries in book.items():
            dates: dict[str, str] = {}
            for row, name, _ in entries:
                if dates.setdefault(name, rows[row][j]) != rows[row][j]:
                    raise DataError(
                        f"account {quote(account)}: line {row + 1} has {quote(name)} for a second "
                        "date. Keep one date, or name the column 'Lot date' if the rows are lots."
                    )


def _cash_column(statement: Statement, book: Book) -> dict[str, float]:
    """The cash of each account that has some in a column, once or on every row."""
    rows, header = statement.rows, statement.header
    maybe = set(rows.headed(statement.top, _MAYBE_CASH)) - {*rows.named.values()}
    found = sorted(j for j in maybe if any(is_number(cells[j]) for cells in rows.values()))
    if len(found) > 1 or not all(re.fullmatch(_CASH, header[j]) for j in found):
        raise DataError(
            f"it is unclear whether the accounts' cash is in {quoted(header[j] for j in found)}. "
            "Name the one column that has it 'Cash', and rename or delete any other."
        )
    balances: dict[str, float] = {}
    for name, entries in book.items() if found else ():
        statement.notes.add(f"Took the cash from the column {quote(header[found[0]])}.")
        with in_account(name):
            for entry in entries:
                for amount in statement.given(entry, found):
                    if balances.setdefault(name, amount) != amount:
                        raise DataError(
                            f"line {entry[0] + 1} has a second amount of cash. Give the whole "
                            "balance in that column, or write the cash in rows of its own."
                        )
                rows[entry[0]][found[0]] = ""
    if found and not balances:
        raise DataError("the column of cash is filled only in totals. Give each account its cash.")
    return balances


def _holdings(statement: Statement, book: Book, account: str) -> list[Entry]:
    """An account's entries without its total, wherever that stands. TOTAL is also a ticker."""
    entries = [entry for entry in book[account] if any(statement.rows[entry[0]])]
    totals = [e for e in entries if _is_total(e[1], {account}) and e[1] not in statement.assets]
    others = [entry for entry in entries if entry not in totals]
    with in_account(account):
        for entry in totals:
            if statement.given(entry, [statement.quantity]) and not statement.adds_up(
                entry, others
            ):
                raise DataError(
                    f"line {entry[0] + 1} is named as a total, but is not the sum of the account's "
                    f"rows. Delete it, or list {quote(entry[1])} in assets if it is a holding."
                )
    return others


def _warn_of_balances(statement: Statement, book: Book) -> None:
    """A number that is repeated on each account's rows may be its cash, under another header."""
    rows = statement.rows
    for j in set(range(rows.width)) - {statement.quantity}:
        cells = [{rows[row][j] for row, *_ in entries} - MISSING for entries in book.values()]
        repeated = all(len(each) <= 1 for each in cells) and len(book) < len(statement.entries)
        if repeated and any(cells) and all(map(is_number, set().union(*cells))):
            header = quote(statement.header[j])
            statement.notes.warn(f"Found no cash. If it is in {header}, name that column 'Cash'.")


def _respelled(shares: pd.Series, spelled: dict[str, str]) -> pd.Series:
    """An account that has both spellings of a ticker keeps them apart, as in `read_account`."""
    if spelled.keys().isdisjoint(names := shares.index.tolist()):
        return shares
    taken = set(names)
    for k, name in enumerate(names):
        if spelled.get(name, name) not in taken:
            names[k] = spelled[name]
            taken.add(names[k])
    return shares.set_axis(names)
