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
    except DataError as error:
        raise DataError(f"{os.fspath(path)}: {error}") from error.__cause__
    except OSError as error:
        reason = error.strerror or error
        raise DataError(f"{os.fspath(path)}: cannot read the file: {reason}.") from error
    except MemoryError:
        raise MemoryError(f"{os.fspath(path)}: ran out of memory. {LESS}") from None


def option(name: str, value: str) -> str:
    """A keyword as both Python and the command line spell it."""
    argument = value if value.replace("-", "").isalnum() else f'"{value}"'
    return f"{name}={value!r} (--{name} {argument})"


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value is not None and value not in choices:
        raise DataError(f"{name} must be one of {listing(map(repr, choices))}, not {value!r}.")


def choose(wanted: str, names: list[str], keyword: str) -> int:
    """The position of the one name that equals `wanted`, or else holds all of its words."""

    def words(text: str) -> set[str]:
        return set(re.findall(r"[^\W_]+", text.casefold()))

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
