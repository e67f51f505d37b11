"""Open a file by its content, whatever its name: text, workbook or Parquet, packed or not."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import pandas as pd

from cvxdrport._extras import require
from cvxdrport.data.files import workbooks
from cvxdrport.data.files.long_csv import read_plain_long
from cvxdrport.data.files.sheet import Sheet, check_cells
from cvxdrport.data.files.text import decode
from cvxdrport.data.messages import LESS, DataError, FilePath, Notes, check_choice, quoted

MAX_BYTES = 2_000_000_000
ZIP = b"PK\x03\x04"


def load(
    path: FilePath,
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
    notes: Notes,
    as_text: bool = False,
) -> Sheet | pd.DataFrame:
    """The rows of a text file or a worksheet, or a frame if pandas can read it as it is.

    `as_text` keeps a text file from pandas, which would turn a name such as 007 into a number.
    """
    check_choice("decimal", decimal, (".", ","))
    with Path(path).expanduser().open("rb") as file:
        stream: IO[bytes] = file if file.seekable() else _buffer(file)
        _check_size(stream.seek(0, io.SEEK_END))
        try:
            stream = _unpack(stream)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise DataError(f"cannot unpack it ({error}). Download or save it again.") from error
        if (start := _start(stream)).startswith((ZIP, workbooks.OLD_EXCEL)):
            return workbooks.read(stream, sheet, decimal, notes)
        if sheet is not None:
            raise DataError("it is not a workbook, so it has no sheets. Leave out sheet.")
        if start.startswith(b"PAR1"):
            return _read_parquet(stream)
        plain = encoding is None and decimal is None and not as_text
        if plain and (long := read_plain_long(stream)) is not None:
            return long
        return Sheet.from_text(decode(stream, start, encoding, notes), decimal)


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(f"it holds more than the limit of {MAX_BYTES:,} bytes. {LESS}")


def _start(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    start = stream.read(4096)
    stream.seek(0)
    return start


def _buffer(stream: Any) -> io.BytesIO:
    buffer = io.BytesIO()
    while block := stream.read(1 << 24):
        _check_size(buffer.tell() + len(block))
        buffer.write(block)
    return buffer


def _unpack(stream: IO[bytes], depth: int = 0) -> IO[bytes]:
    """The innermost file. Each is measured before it is unpacked, and so are a workbook's parts."""
    if depth > 3:
        raise DataError("it is an archive inside several other archives. Unpack it first.")
    if (start := _start(stream)).startswith(b"\x1f\x8b"):
        packed = gzip.GzipFile(fileobj=stream)
        _check_size(packed.seek(MAX_BYTES + 1))
        packed.rewind()
        return _unpack(_buffer(packed), depth + 1)
    if not start.startswith(ZIP):
        return stream
    with zipfile.ZipFile(stream) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not name.endswith(("/", ".DS_Store"))]
        if workbooks.XLSX_PART in names or workbooks.ODS_PART in names:
            return stream
        if len(names := [name for name in names if not name.startswith("__MACOSX")]) != 1:
            raise DataError(
                f"the archive holds {len(names)} files ({quoted(names)}). "
                "Unpack it, and pass one file or the folder."
            )
        return _unpack(_buffer(archive.open(names[0])), depth + 1)


def _read_parquet(stream: IO[bytes]) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    try:
        file = parquet.ParquetFile(stream)
    except (ValueError, OSError) as error:
        raise DataError(f"the Parquet file is damaged ({error}). Export it again.") from error
    check_cells(file.metadata.num_rows, file.metadata.num_columns)
    return file.read(use_pandas_metadata=True).to_pandas()
