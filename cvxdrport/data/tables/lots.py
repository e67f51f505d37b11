"""Whether the rows of one asset are lots, which may be added up."""

import math
import re

from cvxdrport.data.cells.dates import date_parts
from cvxdrport.data.cells.numbers import is_text
from cvxdrport.data.messages import DataError, listing, quote
from cvxdrport.data.tables.brokers import NAMELESS, differ, names_cash
from cvxdrport.data.tables.lists import Entry, SheetRows

# Headers of what differs between the lots of one account.
_OF_LOTS = re.compile(r"(?i)(?!.*acc(oun)?t).*(\blots?\b|date|type|side|term|note|comment|remark)")
_FIGURES = re.compile(r"(?i)quantity|qty|shares|units|price|cost|value")


def require_lots(rows: SheetRows, top: int, entries: list[Entry], sizes: list[float]) -> None:
    """Refuse rows of one asset that may be different accounts, or a position and its lots."""
    groups: dict[str, dict[int, float]] = {}
    for (row, name, _), size in zip(entries, sizes, strict=True):
        if size and name not in NAMELESS and not names_cash(name):
            groups.setdefault(name, {})[row] = size
    # For each asset with several rows, those that are as large as the others together.
    sums = {
        name: [row for row in own if math.isclose(2 * own[row], sum(own.values()), rel_tol=1e-4)]
        for name, own in groups.items()
        if len(own) > 1
    }
    owners = [j for j, h in enumerate(rows[top]) if not (_OF_LOTS.match(h) or _FIGURES.search(h))]
    for name, j in ((n, j) for n in sums for j in (range(rows.width) if sums[n] else owners)):
        # A word is a kind of its own, and all that has a digit, such as a date, is one kind.
        kinds = {row: re.sub(r".*\d.*", "0", rows[row][j]) for row in groups[name]}
        marked = any([*kinds.values()].count(kinds[row]) == 1 for row in sums[name])
        # Each of these signs can also come about by chance, so it takes two.
        if sums[name] and marked + (len(kinds) > 2) + all(sums.values()) > 1:
            doubt = "a position and its lots. Keep either the positions or the lots"
        elif j in owners and _are_owners(rows, entries, j, [*kinds]):
            doubt = (
                f"several accounts, by {quote(rows[top][j])}. Name that column as the 'account' "
                "in read_accounts, or keep the lines of one account"
            )
        else:
            continue
        lines = listing(row + 1 for row in kinds)
        raise DataError(f"{quote(name)} is on lines {lines}, which may be {doubt}, or merge them.")


def _are_owners(rows: SheetRows, entries: list[Entry], column: int, own: list[int]) -> bool:
    """Whether a column tells the rows `own` apart, and comes first or groups other rows too."""
    if len(set(found := [rows[row][column] for row in own])) == 1:
        return False
    cells = {rows[row][column] for row, *_ in entries}
    if all(map(str.isdecimal, cells)) and len(date_parts(found[0]) or ()) < 3:
        return 2 * len(cells) <= len(entries) or (column == 0 and len(found[0]) > 3)
    words = [cell for cell in found if is_text(cell) and not date_parts(cell.split(",")[0])]
    others = {rows[row][column] for row, *_ in entries if row not in own}
    return differ(words) and (column == 0 or not others or not others.isdisjoint(words))
