"""Numbers as people and spreadsheets spell them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from cvxdrport.data.cells.currencies import SIGNS
from cvxdrport.data.messages import DataError, option, quote

MISSING = frozenset(
    spelling
    for word in (
        *("", "-", "--", "–", "—", ".", "..", "NaN", "-nan", "NA", "N/A", "n.a.", "<NA>", "Null"),
        *("None", "#N/A", "#NA", "#NV", "#N/A N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!"),
        *("#NAME?", "#NULL!"),
    )
    for spelling in (word, word.lower(), word.upper())
)
# CRSP gives the reason for a missing return as a letter, which SAS writes after a point.
_CRSP_RETURNS = ("ret", "retx", "dlret", "dlyret", "mthret")
_CRSP_LETTERS = [point + letter for letter in "ABCDEPST" for point in ("", ".")]
_DASHES = str.maketrans("−–‐’", "---'")
_CURRENCY = f"[{SIGNS}]?"


def _grammar(decimal: str, grouping: str) -> re.Pattern[str]:
    # Groups must be well formed, or "1,5" would be read as fifteen.
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouping}' ]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?=\.)"
    digits = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(
        rf"{_CURRENCY} ?(?P<open>\()?(?P<sign>[-+])?{_CURRENCY} ?"
        rf"(?P<digits>(?:{digits})(?:[eE][-+]?\d+)?) ?(?P<percent>%)?{_CURRENCY}"
        rf"(?(open)\)|(?(sign)|(?P<minus>-)?)) ?(?P<outer_percent>%)?",
        re.ASCII,
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_PLAIN = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


def parse_number(text: str, decimal: str) -> tuple[float, bool] | None:
    """The value (NaN if missing) and whether it has a percent sign, or None for other text."""
    if text.isascii() and text.replace(decimal, "", 1).isdecimal():
        return float(text.replace(",", ".")), False
    if not text.isascii():
        # Normalising would turn the footnote mark in 1.5² into a digit.
        if any(unicodedata.category(character) == "No" for character in text):
            return None
        text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    text = text.strip()
    if is_missing(text):
        return math.nan, False
    match = _GRAMMARS[decimal].fullmatch(text.removeprefix("'"))
    if match is None:
        return None
    value = float(match["digits"].translate(_PLAIN[decimal]))
    negative = match["open"] or match["minus"] or match["sign"] == "-"
    return -value if negative else value, bool(match["percent"] or match["outer_percent"])


def is_missing(text: str) -> bool:
    """Vendors add a reason to the spreadsheet's error, as in "#N/A Invalid Security"."""
    return text in MISSING or text[:4].upper() == "#N/A"


def missing_in(field: str) -> list[str]:
    """The spellings of a missing value in a column of this name."""
    return [*MISSING, *(_CRSP_LETTERS if field.casefold() in _CRSP_RETURNS else ())]


def is_number(text: str) -> bool:
    """Whether the text is a number under either decimal mark."""
    parsed = parse_number(text, ".") or parse_number(text, ",")
    return parsed is not None and not math.isnan(parsed[0])


def is_text(text: str) -> bool:
    return not is_missing(text) and not is_number(text)


def detect_decimal(cells: Iterable[str], separator: str, beside: Iterable[str] = ()) -> str:
    """The decimal mark, from the first cells that have one reading, or else from those `beside`."""
    votes: Counter[str] = Counter()
    doubtful: dict[str, str] = {}
    whole_numbers = False
    for cell in cells:
        if ("." not in cell and "," not in cell) or is_missing(cell.strip()):
            whole_numbers = whole_numbers or is_number(cell)
            continue
        point, comma = parse_number(cell, "."), parse_number(cell, ",")
        if point and comma:
            doubtful.setdefault("." if "." in cell else ",", cell)
        elif point or comma:
            votes["." if point else ","] += 1
            if votes.total() >= 200:
                break
    if doubtful and not votes:
        readings = ([mark for mark in ".," if parse_number(cell, mark)] for cell in beside)
        votes.update(marks[0] for marks in readings if len(marks) == 1)
    if votes:
        return votes.most_common(1)[0][0]
    if not doubtful or ("." in doubtful and separator == ","):
        return "."
    if len(doubtful) == 1 and not whole_numbers:
        # Every number has the mark, so prices give the same returns either way, and returns or
        # weights do not all run into thousands.
        return next(iter(doubtful))
    raise DataError(
        f"the mark in {quote(next(iter(doubtful.values())))} may separate decimals or thousands. "
        f"Name the decimal mark with {option('decimal', '.')} or {option('decimal', ',')}."
    )


def not_a_number(cell: object, place: str, decimal: str, fix: str) -> DataError:
    if is_number(str(cell)):
        other = "," if decimal == "." else "."
        fix = f"Use one decimal mark throughout; for {other!r}, pass {option('decimal', other)}."
    return DataError(f"{place}: {quote(cell)} is not a number. {fix}")
