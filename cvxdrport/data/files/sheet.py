"""Lines of delimited text, split into cells only on demand to keep large files small."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

from cvxdrport.data.messages import LESS, DataError, Notes, count, listing, quote
from cvxdrport.data.writing import FORMULA

# In order of preference: a comma beside another separator is part of a number or a name.
_SEPARATORS = "\t;|,"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad"))
# A quoted cell of more lines than this must be prose, or it could hide rows of data.
_WRAPPED_LINES = 10
MAX_CELLS = 200_000_000


@dataclass
class Sheet:
    """Row `i` is line `i + 1` of the file. `percent` has the columns with that format."""

    lines: list[str]
    separator: str
    decimal: str | None
    percent: set[int] = field(default_factory=set)
    # The number of columns in the file before this sheet's first.
    offset: int = 0
    # Whether the lines are the file's columns, and if so the text that stood above its table.
    transposed: bool = False
    titles: list[str] = field(default_factory=list)

    @classmethod
    def from_text(cls, lines: list[str], decimal: str | None) -> "Sheet":
        first = next((line.strip() for line in lines if line.strip()), "")
        if not first:
            raise DataError("the file is empty. Check the export.")
        if re.match(r'(?i)<(!doctype|html|table|\?xml)|\{\s*("|$)|\[\s*([{\[]|$)', first):
            raise DataError(f"it starts with {quote(first)} and is not a table. Save it as CSV.")
        _join_wrapped_cells(lines)
        if declared := re.fullmatch(r'"?sep=([ -~\t])"?', lines[0]):
            return cls(["", *lines[1:]], declared[1], decimal)
        sample = list(islice((line for line in lines if line.strip()), 100))
        scores = {
            mark: _regularity([_split(line, mark) for line in sample]) for mark in _SEPARATORS
        }
        best = max(scores.values())
        if 2 * best < _regularity([line.split() for line in sample]) and 2 * best < len(sample):
            # Columns aligned with spaces, as in French's text files.
            return cls(["\t".join(line.split()) for line in lines], "\t", decimal)
        return cls(lines, next(mark for mark in scores if scores[mark] >= 0.6 * best), decimal)

    def cells(self, row: int) -> list[str]:
        return [cell.strip() for cell in _split(self.lines[row], self.separator)]

    def cell(self, row: int, column: int) -> str:
        """One cell, without the cost of splitting the rest of a wide line."""
        cells, rest = self._quoted_part(row)
        if column >= len(cells) and rest is not None:
            cells += rest.split(self.separator, column + 1 - len(cells))
        return cells[column].strip() if column < len(cells) else ""

    def width(self, row: int) -> int:
        cells, rest = self._quoted_part(row)
        return len(cells) + (0 if rest is None else rest.count(self.separator) + 1)

    def text(self, row: int) -> str:
        return " ".join(cell for cell in self.cells(row) if cell)

    def note_skipped(self, rows: list[int], notes: Notes) -> None:
        if lines := listing((f"{row + 1} ({quote(self.text(row))})" for row in rows), 3):
            notes.add(f"Skipped {count(len(rows), 'line')} outside the data: {lines}.")

    def of_cells(self, rows: Iterable[list[str]], first: int) -> "Sheet":
        """A sheet of these rows, whose first column stands for this one's column `first`."""
        csv.writer(text := io.StringIO(), delimiter=self.separator).writerows(rows)
        percent, lines = {j - first for j in self.percent}, text.getvalue().split("\r\n")
        return Sheet(lines, self.separator, self.decimal, percent, first)

    def _quoted_part(self, row: int) -> tuple[list[str], str | None]:
        """The cells up to the last quotation mark, often just the date, and the plain rest."""
        line = self.lines[row]
        if '"' not in line:
            return [], line
        end = line.find(self.separator, line.rfind('"'))
        if end < 0:
            return _split(line, self.separator), None
        return _split(line[:end], self.separator), line[end + 1 :]


def check_cells(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        size = f"{rows:,} rows by {columns:,} columns"
        raise DataError(f"{size} is over the limit of {MAX_CELLS:,} cells. {LESS}")


def clean_name(name: object) -> str:
    """A name without padding, invisible marks or the apostrophe that `write_csv` adds."""
    if not (text := str(name)).isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\xa0", " ")
    text = text.strip()
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        # A quoted cell of enormous length: in a wide file, this is the wrong separator.
        return [line]


def _regularity(rows: list[list[str]]) -> int:
    """How many rows share the commonest number of cells, if that is two or more."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(widths.values(), default=0)


def _join_wrapped_cells(lines: list[str]) -> None:
    """Rejoin quoted cells that hold line breaks, leaving blank lines to keep the numbering."""
    for start in [i for i, line in enumerate(lines) if '"' in line and line.count('"') % 2]:
        if not re.search(r'(?:^|[,;\t|])\s*"(?:[^"]|"")*$', lines[start]):
            continue
        end = next((k for k in range(start + 1, len(lines)) if lines[k].count('"') % 2), start)
        inner = lines[start : end + 1]
        numeric = sum(bool(re.search(r"[,;\t|][-+ ]*[\d.,%]+\s*([,;\t|]|$)", k)) for k in inner)
        if end == start or (len(inner) > _WRAPPED_LINES and 2 * numeric > len(inner)):
            raise DataError(f"line {start + 1} opens a quotation mark and never closes it.")
        lines[start : end + 1] = [" ".join(inner)] + [""] * (end - start)
