"""Whether the rows of one asset are lots, which may be added up."""

import math
import re
from collections import Counter
from itertools import product

from cvxdrport.data.cells.dates import date_parts
from cvxdrport.data.cells.numbers import MISSING, is_text
from cvxdrport.data.messages import DataError, listing, quote
from cvxdrport.data.tables.brokers import NAMELESS, differ, names_cash
from cvxdrport.data.tables.holdings import QUANTITY
from cvxdrport.data.tables.lists import Entry, SheetRows

# Headers of what differs between lots, headers of owners, and cells that mark another kind of row.
_OF_LOTS = re.compile(r"(?i)\blots?\b|(?<!man)date|type|\bside|\bterm|note|comment|remark")
_OWNER = re.compile(r"(?i)acc(oun)?t|client|portfolio|owner")
_NOT_A_LOT = re.compile(r"(?i)summary|position|(sub)?total|sell|sold")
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
    columns = [_Column(rows, top, entries, j) for j in range(rows.width)] if sums else []
    all_summed = all(sums.values())
    for name, j in product(sums, range(rows.width)):
        # A word is a kind of its own, and all that has a digit, such as a date, is one kind.
        kinds = {row: re.sub(r".*\d.*", "0", rows[row][j]) for row in groups[name]}
        marked = any([*kinds.values()].count(kinds[row]) == 1 for row in sums[name])
        copied = bool(sums[name]) and len({tuple(rows[row]) for row in kinds}) == 1
        # Each of these signs can also come about by chance, so it takes two.
        if sums[name] and marked + copied + (len(kinds) > 2) + all_summed > 1:
            doubt = "a position and its lots. Keep either the positions or the lots"
        elif len({*kinds.values()}) > 1 and any(map(_NOT_A_LOT.fullmatch, kinds.values())):
            doubt = "a position and its lots, or trades. Keep only the rows of the positions"
        elif what := columns[j].splits([*kinds]):
            fix = "Name that column as the 'account' in read_accounts, or keep"
            doubt = f"several {what}s, by {quote(rows[top][j])}. "
            doubt += f"{fix if what == 'account' else 'Keep'} the lines of one {what}"
        else:
            continue
        lines = listing(row + 1 for row in kinds)
        raise DataError(f"{quote(name)} is on lines {lines}, which may be {doubt}, or merge them.")


class _Column:
    """The cells of column `j` by row, counted once so that each asset costs only its own rows."""

    def __init__(self, rows: SheetRows, top: int, entries: list[Entry], j: int) -> None:
        self.header, self.first, self.role = rows[top][j], j == 0, rows.role
        self.cells, last = {}, ""
        for row, _, _ in entries:
            # In the first column, an owner may be written only beside its first holding.
            self.cells[row] = last = rows[row][j] or last * self.first
        self.counts = Counter(self.cells.values())
        self.numbered = all(map(str.isdecimal, self.counts))

    def splits(self, own: list[int]) -> str:
        """Whether the rows `own` are in more than one "account" or "date", and which."""
        counts, header = Counter(self.cells[row] for row in own), self.header
        if len(found := {cell for cell in counts if cell not in MISSING}) < 2:
            return ""
        shared = {cell for cell in found if self.counts[cell] > counts[cell]}
        if not _OWNER.search(header) and (
            _OF_LOTS.search(header)
            or _FIGURES.search(header)
            or any(len(date_parts(cell.split(",")[0]) or ()) > 2 for cell in found)
        ):
            is_history = found == shared and self.role == "shares"
            return (
                "date" if is_history and re.match(r"(?i)as.?of|(report\W?)?date$", header) else ""
            )
        if self.numbered:
            is_code = shared or (self.first and len(min(found)) > 3)
            is_figure = re.search(f"{QUANTITY}|value|cost|%", header)
            return "account" if is_code and not is_figure else ""
        words = [cell for cell in found if is_text(cell) and not date_parts(cell)]
        leads = self.first or len(own) == len(self.cells)
        return "account" if shared & {*words} or (differ(words) and leads) else ""
