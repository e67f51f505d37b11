"""Errors, warnings and notes about data, and the phrases that they share."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

FilePath = str | os.PathLike[str]
LESS = "Keep fewer dates or assets."


class DataError(ValueError):
    """The data is wrong or ambiguous. The message names the cause and the fix."""


class DataWarning(UserWarning):
    """The data was accepted, but something about it may change the result."""


class Notes:
    """What was decided or noticed while reading. Warnings are the notes not to be missed."""

    def __init__(self) -> None:
        self.is_warning: dict[str, bool] = {}
        # The one of several files that is being read.
        self.source = ""

    def add(self, message: str) -> None:
        self.is_warning.setdefault(message, False)

    def warn(self, message: str) -> None:
        self.is_warning[f"{self.source}: {message}" if self.source else message] = True

    def raise_warnings(self) -> list[str]:
        """Call last in a public function, so that warnings point at its caller. Gives all notes."""
        for message in filter(self.is_warning.get, self.is_warning):
            warnings.warn(message, DataWarning, stacklevel=3)
        return list(self.is_warning)


@contextmanager
def about(path: FilePath) -> Iterator[None]:
    """Name the file in every error raised while it is read."""
    try:
        yield
    except (MemoryError, OSError, ValueError) as error:
        name = os.fspath(path)
        if _is_out_of_memory(error):
            raise MemoryError(
                f"{name}: ran out of memory while reading it. Export fewer dates or assets, or "
                "save the data as Parquet, which takes less memory to read."
            ) from None
        if isinstance(error, DataError):
            raise DataError(f"{name}: {error}") from error.__cause__
        if isinstance(error, OSError):
            raise DataError(f"{name}: cannot read the file: {error.strerror or error}.") from error
        raise


def _is_out_of_memory(error: BaseException | None) -> bool:
    """The parsers of CSV and XML report a lack of memory as a fault in the file."""
    if isinstance(error, DataError):
        error = error.__cause__
    said = re.search(r"(?i)out of memory|cannot allocate memory", str(error))
    return isinstance(error, MemoryError) or said is not None


def option(name: str, value: str) -> str:
    """A keyword as both Python and the command line spell it."""
    argument = value if value.replace("-", "").isalnum() else f'"{value}"'
    return f"{name}={value!r} (--{name} {argument})"


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value is not None and value not in choices:
        raise DataError(f"{name} must be one of {listing(map(repr, choices))}, not {value!r}.")


def choose(wanted: str | int, names: list[str], keyword: str) -> int:
    """The index of the name that `wanted` equals, gives the position of, or has words from.

    An integer is a position first. A single digit is never taken for a word of a name.
    """

    def words(text: str) -> set[str]:
        return set(re.findall(r"[^\W_]+", text.casefold()))

    is_integer, wanted = not isinstance(wanted, str), str(wanted).strip()
    matches = [i for i, name in enumerate(names) if words(name) == words(wanted)]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names) and (is_integer or not matches):
        return int(wanted) - 1
    if not matches and not re.fullmatch(r"-?\d", wanted):
        matches = [i for i, name in enumerate(names) if words(wanted) <= words(name)]
    if len(matches) == 1:
        return matches[0]
    raise DataError(
        f"{option(keyword, wanted)} matches {'more than one' if matches else 'none'} of these: "
        f"{listing((f'{i + 1}. {quote(name)}' for i, name in enumerate(names)), 20)}. "
        "Give one name, or its number."
    )


def listing(items: Iterable[object], limit: int = 6) -> str:
    texts = [str(item) for item in items]
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def quoted(names: Iterable[object], limit: int = 6) -> str:
    return listing(map(quote, names), limit)


def quote(value: object) -> str:
    """A name or a cell, short and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def row_label(label: object) -> str:
    if isinstance(label, pd.Timestamp):
        return str(label.date() if label == label.normalize() else label)
    return f"row {label}"


def first_cell(frame: pd.DataFrame, mask: Any) -> str:
    """Name the first cell in the mask, with its value."""
    row, column = divmod(int(mask.argmax()), mask.shape[1])
    name, value = quote(frame.columns[column]), frame.iat[row, column]
    return f"{name} at {row_label(frame.index[row])} is {value:g}"
