"""Open a file by its content, whatever its name: text, workbook or Parquet, packed or not."""

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import pandas as pd

from .._extras import require
from ._long import read_plain_long
from ._messages import DataError, FilePath, Notes, listing, option, quote
from ._numbers import is_number
from ._sheet import Sheet

MAX_BYTES = 2_000_000_000
MAX_CELLS = 200_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def load(
    path: FilePath, sheet: str | None, encoding: str | None, decimal: str | None, notes: Notes
) -> Sheet | pd.DataFrame:
    """The rows of a text file or a worksheet, or a frame if pandas can read it as it is."""
    with Path(path).expanduser().open("rb") as file:
        stream: IO[bytes] = file if file.seekable() else _buffer(file)
        _check_size(stream.seek(0, io.SEEK_END))
        try:
            stream = _unpack(stream)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise DataError(f"cannot unpack it ({error}). Download or save it again.") from error
        start = _start(stream)
        if start.startswith(b"PK\x03\x04"):
            return _read_workbook(stream, sheet, decimal, notes)
        if sheet is not None:
            raise DataError("it is not an xlsx workbook, so it has no sheets. Leave out sheet.")
        if start.startswith(b"PAR1"):
            return _read_parquet(stream)
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise DataError("it is an old or encrypted Excel file. Save it as plain xlsx or CSV.")
        if encoding is None and decimal is None and (long := read_plain_long(stream)) is not None:
            return long
        return Sheet.from_text(_decode(stream, encoding, notes), decimal)


def check_cells(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise DataError(
            f"{rows:,} rows by {columns:,} columns is over the limit of {MAX_CELLS:,} cells. "
            "Keep fewer dates or assets."
        )


def choose(wanted: str, names: list[str], keyword: str) -> int:
    """The position of the one name that equals `wanted`, or else holds all of its words."""

    def words(text: str) -> set[str]:
        return set("".join(c if c.isalnum() else " " for c in text.casefold()).split())

    wanted = str(wanted)
    matches = [i for i, name in enumerate(names) if words(name) == words(wanted)]
    matches = matches or [i for i, name in enumerate(names) if words(wanted) <= words(name)]
    if len(matches) == 1:
        return matches[0]
    if not matches and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise DataError(
        f"{option(keyword, wanted)} matches {'more than one' if matches else 'none'} of these: "
        f"{listing((f'{i + 1}. {quote(name)}' for i, name in enumerate(names)), 20)}. "
        "Give one name, or its number."
    )


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"it holds more than the limit of {MAX_BYTES:,} bytes. Keep fewer dates or assets."
        )


def _start(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    start = stream.read(4096)
    stream.seek(0)
    return start


def _buffer(stream: IO[bytes] | gzip.GzipFile) -> io.BytesIO:
    buffer = io.BytesIO()
    while block := stream.read(1 << 24):
        buffer.write(block)
        _check_size(buffer.tell())
    return buffer


def _unpack(stream: IO[bytes]) -> IO[bytes]:
    start = _start(stream)
    if start.startswith(b"\x1f\x8b"):
        return _buffer(gzip.GzipFile(fileobj=stream))
    if not start.startswith(b"PK\x03\x04"):
        return stream
    with zipfile.ZipFile(stream) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))
        if "[Content_Types].xml" in archive.namelist():
            return stream
        names = [
            name
            for name in archive.namelist()
            if not name.endswith(("/", ".DS_Store")) and not name.startswith("__MACOSX")
        ]
        if len(names) != 1:
            raise DataError(
                f"the archive holds {len(names)} files ({listing(map(quote, names))}). "
                "Unpack it and pass one CSV, xlsx or Parquet file."
            )
        return io.BytesIO(archive.read(names[0]))


def _decode(stream: IO[bytes], encoding: str | None, notes: Notes) -> list[str]:
    start = _start(stream)
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), encoding)
    if encoding is None and b"\0" in start:
        odd, even = start[1::2].count(0), start[::2].count(0)
        if abs(odd - even) < len(start) / 4:
            raise DataError("it holds NUL bytes, so it is damaged or not text. Save it as CSV.")
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    for attempt in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            lines = _lines(stream, attempt)
        except UnicodeError:
            continue
        except LookupError:
            raise DataError(f"unknown encoding {quote(attempt)}. Try 'cp1252'.") from None
        if encoding is None and attempt == "cp1252":
            _check_western(lines, notes)
        return lines
    raise DataError(
        f"the text is not in {encoding or 'UTF-8 or cp1252'}. Save it as UTF-8, or name its "
        f"code page, as in {option('encoding', 'cp932')}."
    )


def _check_western(lines: list[str], notes: Notes) -> None:
    """Accept cp1252 for text that is not UTF-8 only where it gives plausible names."""
    advice = f"Save it as UTF-8, or name its code page, as in {option('encoding', 'cp1251')}."
    foreign = [(row, line) for row, line in enumerate(lines) if not line.isascii()]
    for row, line in foreign:
        # Other scripts give runs of accents, UTF-8 gives pairs, and Central European gives signs.
        if re.search(r"[^\0-\x7f]{3}|[ÂÃ][^\0-\x7f]|[a-z][¹³¿¥£¯¼¾]", line):
            raise DataError(f"line {row + 1} is not UTF-8 or Western European text. {advice}")
    example = quote(foreign[0][1])
    notes.warn(f"Read the text as Western European (cp1252): {example}. Is that wrong? {advice}")


def _lines(stream: IO[bytes], encoding: str) -> list[str]:
    stream.seek(0)
    codecs.lookup(encoding)
    text = io.TextIOWrapper(stream, encoding=encoding)
    try:
        return [line.rstrip("\n\x1a") for line in text]
    finally:
        # Otherwise the wrapper closes the stream, which the next encoding needs.
        text.detach()


def _read_parquet(stream: IO[bytes]) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    try:
        file = parquet.ParquetFile(stream)
    except (ValueError, OSError) as error:
        raise DataError(f"the Parquet file is damaged ({error}). Export it again.") from error
    check_cells(file.metadata.num_rows, file.metadata.num_columns)
    return file.read(use_pandas_metadata=True).to_pandas()


def _read_workbook(
    stream: IO[bytes], sheet: str | None, decimal: str | None, notes: Notes
) -> Sheet:
    openpyxl = require("openpyxl", "excel", "Reading xlsx")
    try:
        # Formulas give the values that the spreadsheet last saved.
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        for page in book.worksheets:
            # Some exporters record a wrong size, which would cut rows off.
            page.reset_dimensions()
        pages = [page for page in book.worksheets if any(any(row) for row in page.values)]
        if sheet is None:
            pages = [page for page in pages if page.sheet_state == "visible"]
            # A sheet of notes is no rival to the sheet of data.
            pages = [page for page in pages if _has_numbers(page.values)] or pages
        if not pages:
            raise DataError("the workbook is empty. Check the export.")
        titles = [page.title for page in pages]
        page = pages[0 if sheet is None else choose(sheet, titles, "sheet")]
        if sheet is None and len(pages) > 1:
            raise DataError(
                f"the workbook has several sheets: {listing(map(quote, titles), 20)}. "
                f"Choose one, as in {option('sheet', titles[0])}."
            )
        notes.add(f"Read the sheet {quote(page.title)}.")
        return _worksheet_as_text(page.iter_rows(), decimal)
    except DataError:
        raise
    # XML parsers raise kinds of SyntaxError.
    except (KeyError, ValueError, SyntaxError, zipfile.BadZipFile, zlib.error) as error:
        raise DataError(f"cannot read the workbook ({error}). Save it as xlsx or CSV.") from error


def _has_numbers(rows: Iterable[tuple]) -> bool:
    return any(is_number(str(value)) for row in rows for value in row)


def _worksheet_as_text(rows: Iterable[tuple], decimal: str | None) -> Sheet:
    """Spell the cells out, so that one parser finds the table in every format."""
    table = []
    percent_format = False
    width = 0
    for row in rows:
        texts = []
        for cell in row:
            text = "" if cell.value is None else str(cell.value)
            if isinstance(cell.value, float):
                decimal = decimal or "."
                text = text.replace(".", decimal)
                percent_format = percent_format or "%" in cell.number_format
            texts.append(" ".join(text.splitlines()))
        while texts and not texts[-1]:
            texts.pop()
        table.append(texts)
        width = max(width, len(texts))
        check_cells(len(table), width)
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter="\t", lineterminator="\n")
    writer.writerows(texts + [""] * (width - len(texts)) for texts in table)
    # A cell shown as 1.5% holds 0.015.
    hint = "decimal" if percent_format else None
    return Sheet(buffer.getvalue().split("\n"), "\t", decimal, hint)
