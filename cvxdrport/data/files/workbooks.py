"""A worksheet as text, so that one parser finds the table in every format.

calamine reads xls and ods, and large xlsx files many times faster than openpyxl. But it tells
neither a cell's format nor an error from an empty cell, and it holds every cell up to the last.
"""

import csv
import io
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable
from importlib.util import find_spec
from typing import IO, Any

from cvxdrport._extras import require
from cvxdrport.data.cells.numbers import is_number
from cvxdrport.data.files.sheet import Sheet, check_cells
from cvxdrport.data.messages import DataError, Notes, choose, option, quote, quoted

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
XLSX_PART, ODS_PART = "[Content_Types].xml", "META-INF/manifest.xml"
# From this many bytes calamine reads an xlsx file, and only so many rows' formats are looked at.
LARGE, FORMATTED_ROWS = 200_000, 60


def read(stream: IO[bytes], sheet: str | int | None, decimal: str | None, notes: Notes) -> Sheet:
    # XML parsers raise kinds of SyntaxError.
    faults = (KeyError, ValueError, SyntaxError, zipfile.BadZipFile, zlib.error)
    large = stream.seek(0, io.SEEK_END) > LARGE and find_spec("python_calamine") is not None
    try:
        book = _open_xlsx(stream)
        if book is None or large:
            shown, cells = _read_with_calamine(stream)
            rows: Callable[[str], Any] = cells.__getitem__
        if book is not None:
            shown = {page.title: page.sheet_state == "visible" for page in book.worksheets}
            rows = rows if large else lambda name: book[name].values
        title = _choose(shown, rows, sheet)
        found = _as_text(rows(title), decimal)
        if book is not None:
            found.percent = _percent_columns(book[title], FORMATTED_ROWS if large else None)
    except DataError:
        raise
    except faults as error:
        kind = "damaged" if zipfile.is_zipfile(stream) else "a very old or encrypted Excel file"
        reason = f"cannot read the workbook ({error})"
        raise DataError(f"{reason}. It may be {kind}: save it as CSV.") from error
    notes.add(f"Read the sheet {quote(title)}.")
    return found


def _open_xlsx(stream: IO[bytes]) -> Any:
    """openpyxl's workbook, or None if the format is one that only calamine reads."""
    if not (zipfile.is_zipfile(stream) and XLSX_PART in zipfile.ZipFile(stream).namelist()):
        return None
    openpyxl = require("openpyxl", "excel", "Reading xlsx")
    with warnings.catch_warnings():
        # openpyxl drops the sheets of a Strict Open XML file, with this warning.
        warnings.filterwarnings("ignore", "File contains an invalid specification")
        # Formulas give the values that the spreadsheet last saved.
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    for page in book.worksheets:
        # Some exporters record a wrong size, which would cut rows off.
        page.reset_dimensions()
    return book if book.worksheets else None


def _read_with_calamine(stream: IO[bytes]) -> tuple[dict[str, bool], dict[str, Any]]:
    """Whether each sheet is visible, and its rows."""
    calamine = require("python_calamine", "excel", "Reading xls and ods")
    try:
        stream.seek(0)
        try:
            book = calamine.CalamineWorkbook.from_filelike(stream)
        except calamine.CalamineError:
            stream.seek(0)
            book = calamine.CalamineWorkbook.from_filelike(_with_plain_directory(stream.read()))
        visible = calamine.SheetVisibleEnum.Visible
        shown = {page.name: page.visible == visible for page in book.sheets_metadata}
        return shown, {name: book.get_sheet_by_name(name).to_python(False) for name in shown}
    except calamine.CalamineError as error:
        raise ValueError(error) from error


def _with_plain_directory(content: bytes) -> io.BytesIO:
    """An xls file whose directory lists the workbook alone. Any other file is unchanged.

    The directory is a sorted tree of 128-byte entries, of which the first is the root. Some
    exporters do not sort it, which Excel forgives and calamine does not.
    """
    name = re.escape("Workbook\0".encode("utf-16-le"))
    starts = [found.start() for found in re.finditer(name, content) if found.start() % 128 == 0]
    data = bytearray(content)
    if len(starts) == 1 and content.startswith(OLD_EXCEL):
        sector_bits, first_sector = struct.unpack_from("<H16xI", content, 30)
        root = (first_sector + 1) << min(sector_bits, 12)
        if root + 256 <= len(data):
            data[starts[0] : starts[0] + 128] = content[root + 128 : root + 256]
            data[root + 128 : root + 256] = content[starts[0] : starts[0] + 128]
            # The links to an entry's left sibling, right sibling and child, with -1 for none.
            struct.pack_into("<3i", data, root + 68, -1, -1, 1)
            struct.pack_into("<3i", data, root + 128 + 68, -1, -1, -1)
    return io.BytesIO(data)


def _percent_columns(page: Any, last_row: int | None) -> set[int]:
    cells = (cell for row in page.iter_rows(max_row=last_row) for cell in row)
    numbers = (cell for cell in cells if isinstance(cell.value, float))
    return {cell.column - 1 for cell in numbers if "%" in cell.number_format}


def _choose(shown: dict[str, bool], rows: Callable[[str], Any], sheet: str | int | None) -> str:
    titles = [title for title in shown if any(map(any, rows(title)))]
    if sheet is not None and titles:
        # Empty sheets count towards a position, but are no rivals for a name.
        by_position = str(sheet).isdecimal() and (len(titles) > 1 or str(sheet) != "1")
        names = list(shown) if by_position else titles
        if (title := names[choose(sheet, names, "sheet")]) not in titles:
            raise DataError(f"the sheet {quote(title)} is empty. Choose one of {quoted(titles)}.")
        return title
    titles = list(filter(shown.get, titles))
    # A sheet of notes is no rival to the sheet of data.
    numeric = [t for t in titles if any(is_number(str(cell)) for row in rows(t) for cell in row)]
    if len(titles := numeric or titles) > 1:
        raise DataError(
            f"the workbook has several sheets: {quoted(titles, 20)}. "
            f"Choose one, as in {option('sheet', titles[0])}."
        )
    if not titles:
        raise DataError("the workbook is empty. Check the export.")
    return titles[0]


def _as_text(rows: Iterable[Any], decimal: str | None) -> Sheet:
    def spelled(value: Any) -> str:
        nonlocal decimal
        if not isinstance(value, float):
            return "" if value is None else " ".join(str(value).splitlines())
        if value.is_integer():
            return f"{value:.0f}"
        return repr(value).replace(".", decimal := decimal or ".")

    table, width, buffer = [], 0, io.StringIO()
    for row in rows:
        table.append(texts := list(map(spelled, row)))
        while texts and not texts[-1]:
            texts.pop()
        check_cells(len(table), width := max(width, len(texts)))
    writer = csv.writer(buffer, delimiter="\t", lineterminator="\n")
    writer.writerows(texts + [""] * (width - len(texts)) for texts in table)
    return Sheet(buffer.getvalue().split("\n"), "\t", decimal)
