"""A worksheet as text, so that one parser finds the table in every format.

calamine reads xls and ods, and large xlsx files many times faster than openpyxl. But it tells
neither a cell's format nor an error from an empty cell, and it holds every cell up to the last.
"""

import csv
import io
import zipfile
import zlib
from collections.abc import Callable, Iterable
from importlib.util import find_spec
from typing import IO, Any

from cvxdrport._extras import require
from cvxdrport.data.cells.numbers import is_number
from cvxdrport.data.files.sheet import Sheet, check_cells
from cvxdrport.data.messages import DataError, Notes, choose, option, quote, quoted

XLSX_PART, ODS_PART = "[Content_Types].xml", "META-INF/manifest.xml"
# From this many bytes calamine reads an xlsx file, and only so many rows' formats are looked at.
LARGE, FORMATTED_ROWS = 200_000, 60


def read(stream: IO[bytes], sheet: str | None, decimal: str | None, notes: Notes) -> Sheet:
    # XML parsers raise kinds of SyntaxError.
    faults: tuple = (KeyError, ValueError, SyntaxError, zipfile.BadZipFile, zlib.error)
    large = stream.seek(0, io.SEEK_END) > LARGE and find_spec("python_calamine")
    book = None
    try:
        if zipfile.is_zipfile(stream) and XLSX_PART in zipfile.ZipFile(stream).namelist():
            openpyxl = require("openpyxl", "excel", "Reading xlsx")
            # Formulas give the values that the spreadsheet last saved.
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            for page in book.worksheets:
                # Some exporters record a wrong size, which would cut rows off.
                page.reset_dimensions()
            shown = {page.title: page.sheet_state == "visible" for page in book.worksheets}
        if book is None or large:
            calamine = require("python_calamine", "excel", "Reading xls and ods")
            faults += (calamine.CalamineError,)
            stream.seek(0)
            quick = calamine.CalamineWorkbook.from_filelike(stream)
            visible = calamine.SheetVisibleEnum.Visible
            if book is None:
                shown = {page.name: page.visible == visible for page in quick.sheets_metadata}
            cells = {name: quick.get_sheet_by_name(name).to_python(False) for name in shown}
        rows = cells.__getitem__ if book is None or large else lambda name: book[name].values
        title = _choose(shown, rows, sheet)
        found = _as_text(rows(title), decimal)
        for row in book[title].iter_rows(max_row=FORMATTED_ROWS if large else None) if book else ():
            numbers = (cell for cell in row if isinstance(cell.value, float))
            found.percent |= {cell.column - 1 for cell in numbers if "%" in cell.number_format}
    except DataError:
        raise
    except faults as error:
        kind = "damaged" if zipfile.is_zipfile(stream) else "a very old or encrypted Excel file"
        reason = f"cannot read the workbook ({error})"
        raise DataError(f"{reason}. It may be {kind}: save it as CSV.") from error
    notes.add(f"Read the sheet {quote(title)}.")
    return found


def _choose(shown: dict[str, bool], rows: Callable[[str], Any], sheet: str | None) -> str:
    titles = [title for title in shown if any(map(any, rows(title)))]
    if sheet is not None and titles:
        return titles[choose(sheet, titles, "sheet")]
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
