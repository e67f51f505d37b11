"""Find the market values in a list of holdings by their arithmetic, in any language."""

import re
from itertools import combinations, islice, permutations

import numpy as np

from cvxdrport.data.cells.currencies import CODES, names_currency
from cvxdrport.data.cells.dates import date_parts
from cvxdrport.data.cells.numbers import detect_decimal, is_number, parse_number
from cvxdrport.data.files.sheet import clean_name
from cvxdrport.data.messages import DataError, quoted
from cvxdrport.data.tables.lists import SheetRows

# Headers that mean a market value only in a list that also has quantities.
_VALUE = r"(?i)(value|marktwert|kurswert|wert|waarde|valeur|valore?)(\W+((in|en|em) )?[a-z]{3})?\W*"
_NOT_VALUE = re.compile(
    r"(?i)cost|invest|book|purchase|buy|paid|gain|profit|\bp\W?n?l\b|change|chg|divid|income"
    r"|einstand|kauf|revient|achat|aankoop"
)
# These are products too, but they describe a security and not how much of it is held.
_NOT_HELD = re.compile(r"(?i)(market|mkt)[\W_]*cap|turnover|volume|revenue|sales|^(price|close)$")
_SECURITIES = re.compile(
    r"(?i)ticker|symbo+l|\b(isin|cusip|sedol|wkn)\b"
    r"|^(security|instrument|stock|fund|holding|asset)s?( name)?$"
)
# A ticker, an ISIN, or the name of a firm or a fund.
_SECURITY = re.compile(
    r"[A-Z]{1,10}([./:& -][A-Z]{1,4})?|\d{4,6}[. ][A-Z]{1,2}|[A-Z]{2}[A-Z\d]{9}\d"
    r"|.+ (?i:inc|corp|ltd|plc|ag|se|sa|nv|ab|asa|oyj|spa|etf|fund)\b.*"
)
_SIDE = re.compile(r"(?i)buy|sell|bought|sold")
# The arithmetic is checked on so many rows, among so many columns of numbers.
_ROWS, _COLUMNS = 60, 24

Numbers = dict[int, np.ndarray]


def find_value(rows: SheetRows, quantity: str) -> tuple[int, int, set[int]] | None:
    """The row of the header, the column of values, and the columns that it is the product of.

    `quantity` is the pattern of a header of quantities.
    """
    full = list(islice((row for row in rows.table if sum(map(is_number, rows[row])) > 1), _ROWS))
    above = [row for row in rows.table if full and row < full[0]]
    # A heading of a section, or a row of cash, may stand between the header and the holdings.
    worded = [row for row in above if not any(map(is_number, rows[row]))]
    if not worded:
        return None
    header = rows[top := max(worded, key=lambda row: (sum(map(bool, rows[row])), row))]
    numbers = _numbers(rows, full)
    factors = _products(numbers, header)
    found = set(factors)
    if any(re.fullmatch(quantity, name) for name in header):
        found |= {j for j in numbers if re.fullmatch(_VALUE, header[j])}
    # A cost is a quantity times a price too, but the value is the cost plus the gain.
    found = {_sum_with_gain(numbers, j, header) for j in found}
    found = {j for j in found if not _NOT_VALUE.search(header[j])}
    if not found:
        return None
    column = _one_value(numbers, sorted(found), header)
    return top, column, set().union(*factors.values())


def lists_holdings(rows: SheetRows, top: int, column: int, assets: set[str]) -> bool:
    """Whether the amounts in `column`, below the header in row `top`, are those of holdings.

    An invoice multiplies quantities by prices too, so the rows must name securities. They must
    not be trades or days.
    """
    body = [rows[row] for row in rows.table if row > top and is_number(rows[row][column])]
    columns = [[cells[j] for cells in body if cells[j]] for j in range(rows.width)]
    dates = {cell for cell in columns[0] if not is_number(cell) and date_parts(cell)}
    trades = any(cells and all(map(_SIDE.fullmatch, cells)) for cells in columns)
    if trades or len(dates) > 1 or _NOT_HELD.search(rows[top][column]):
        return False
    for header, cells in zip(rows[top], columns, strict=True):
        names = set(map(clean_name, cells))
        # A currency or a unit looks like a ticker, but it repeats from row to row.
        securities = set(filter(_SECURITY.fullmatch, names)) - CODES
        if _SECURITIES.search(header) or names & assets or 2 * len(securities) > len(body):
            return True
    return False


def _numbers(rows: SheetRows, body: list[int]) -> Numbers:
    """The columns that hold amounts in most rows, with NaN for their other cells."""
    columns = [[rows[row][j] for row in body] for j in range(rows.width)]
    numeric = [j for j, cells in enumerate(columns) if 2 * sum(map(is_number, cells)) > len(body)]
    cells = (cell for j in numeric for cell in columns[j])
    decimal = rows.sheet.decimal or detect_decimal(cells, rows.sheet.separator)

    def amount(cell: str) -> float:
        value, percent = parse_number(cell, decimal) or (np.nan, False)
        return np.nan if percent else value

    return {j: np.array([amount(cell) for cell in columns[j]]) for j in numeric[:_COLUMNS]}


def _agree(given: np.ndarray, computed: np.ndarray, share: float = 0.8) -> bool:
    """Whether two columns are equal but for rounding, in `share` of the rows and at least two."""
    known = np.isfinite(given + computed) & (given != 0)
    equal = np.isclose(given[known], computed[known], rtol=0.005, atol=0)
    return bool(equal.sum() >= max(2, share * known.sum()))


def _products(numbers: Numbers, header: list[str]) -> dict[int, set[int]]:
    """Each column that is the product of two others, with those two."""
    found: dict[int, set[int]] = {}
    # A column of ones, such as an exchange rate, would make a product of any copy.
    varied = [j for j in numbers if not _agree(numbers[j], np.ones_like(numbers[j]), 1)]
    for a, b in combinations(varied, 2):
        if not any(_NOT_VALUE.search(header[j]) for j in (a, b)):
            for j in numbers.keys() - {a, b}:
                # A converted value is the plain product only for holdings in its own currency.
                share = 0.2 if names_currency(header[j]) else 0.8
                if _agree(numbers[j], numbers[a] * numbers[b], share):
                    found.setdefault(j, set()).update((a, b))
    return found


def _sum_with_gain(numbers: Numbers, column: int, header: list[str]) -> int:
    """The column that is this one plus a gain, or else this one."""
    for total, gain in permutations(numbers.keys() - {column}, 2):
        difference = numbers[total] - numbers[column]
        if _agree(numbers[gain], difference) and not _NOT_VALUE.search(header[total]):
            return total
    return column


def _one_value(numbers: Numbers, found: list[int], header: list[str]) -> int:
    """Of several candidates, the one in a stated currency. A day's gain is too small to count."""
    found = [j for j in found if names_currency(header[j])] or found
    sizes = {j: np.nansum(np.abs(numbers[j])) for j in found}
    found = [j for j in found if sizes[j] >= 0.2 * max(sizes.values())]
    if not all(_agree(numbers[j], numbers[found[-1]], 1) for j in found[:-1]):
        raise DataError(
            f"there are no weights, and each of {quoted(header[j] for j in found)} could be the "
            "value of a holding. Name the right one as the 'value' in columns (--previous-columns)."
        )
    return found[-1]
