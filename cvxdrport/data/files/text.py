"""Bytes as lines of text."""

import codecs
import io
import re
from typing import IO

from cvxdrport.data.messages import DataError, Notes, option, quote

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode(stream: IO[bytes], start: bytes, encoding: str | None, notes: Notes) -> list[str]:
    """The lines of a stream that begins with `start`."""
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
