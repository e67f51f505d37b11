"""Write files whole or not at all."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from cvxdrport.data.messages import FilePath

# Leading apostrophes count too, so that removing one always restores the name.
FORMULA = re.compile(r"'*[=+\-@\t\r]")


@contextmanager
def atomic_write(path: FilePath) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block finishes.

    Parameters
    ----------
    path : str or path
        The destination. Its folder is created if need be. The temporary path has the same
        suffix, so that libraries infer the same format from it.

    Examples
    --------
    >>> with atomic_write("wealth.png") as temporary:  # doctest: +SKIP
    ...     figure.savefig(temporary)
    """
    path = Path(path).expanduser()
    if path.exists() and not path.is_file():
        # A device or a pipe must be written to, never replaced.
        yield path
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".partial-{secrets.token_hex(6)}{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_csv(data: pd.DataFrame | pd.Series, path: FilePath) -> None:
    """Write a table with its index as CSV, leaving any earlier file whole on failure.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which this
    package's readers remove.

    Parameters
    ----------
    data : DataFrame or Series
        The table. Numbers keep their full precision.
    path : str or path
        The destination.
    """
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    frame = data.rename(index=_as_text, columns=_as_text).rename_axis(
        index=[_as_text(name) for name in data.index.names],
        columns=[_as_text(name) for name in data.columns.names],
    )
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            frame.isetitem(position, frame.iloc[:, position].astype(object).map(_as_text))
    text = frame.to_csv(lineterminator="\n")
    with atomic_write(path) as temporary:
        # Excel takes UTF-8 for a Windows code page unless it has a byte-order mark.
        temporary.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value
