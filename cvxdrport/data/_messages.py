"""Errors, warnings and notes about data, and the phrases that they share."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import pandas as pd

FilePath = str | os.PathLike[str]


class DataError(ValueError):
    """The data is wrong or ambiguous. The message names the cause and the fix."""


class DataWarning(UserWarning):
    """The data was accepted, but something about it may change the result."""


class Notes:
    """What was decided or noticed while reading. Warnings are the notes not to be missed."""

    def __init__(self) -> None:
        self.all: list[str] = []
        self._warnings: list[str] = []

    def add(self, message: str) -> None:
        self.all.append(message)

    def warn(self, message: str) -> None:
        self.all.append(message)
        self._warnings.append(message)

    def raise_warnings(self) -> None:
        """Call last in a public function, so that warnings point at its caller."""
        for message in self._warnings:
            warnings.warn(message, DataWarning, stacklevel=3)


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


def option(name: str, value: str) -> str:
    """A keyword as both Python and the command line spell it."""
    argument = value if value.replace("-", "").isalnum() else f'"{value}"'
    return f"{name}={value!r} (--{name} {argument})"


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value is not None and value not in choices:
        raise DataError(f"{name} must be one of {listing(map(repr, choices))}, not {value!r}.")


def listing(items: Iterable[object], limit: int = 6) -> str:
    texts = [str(item) for item in items]
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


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
