"""Reshape long tables and tables of several fields into one column per asset."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ._dates import is_date_name
from ._files import check_cells, choose
from ._long import ASSET_NAMES
from ._messages import DataError, Notes, listing, option, quote, row_label
from ._sheet import clean_name

# In order of preference. Adjusted prices include dividends.
_RETURN_FIELDS = ("return", "returns", "ret", "totalreturn")
_PRICE_FIELDS = (
    *("adjclose", "adjustedclose", "adjusted"),
    *("close", "closelast", "pxlast", "last", "price", "prices"),
)
_OTHER_FIELDS = ("open", "high", "low", "volume", "dividends", "stocksplits", "capitalgains")


@dataclass
class Table:
    """Numbers by date and asset, the cells that had percent signs, and a hint of the units."""

    frame: pd.DataFrame
    signed: np.ndarray
    units: str | None = None


def _key(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name).casefold())


def is_field(name: object) -> bool:
    return _key(name) in _RETURN_FIELDS + _PRICE_FIELDS + _OTHER_FIELDS


def is_quote_table(names: list[str]) -> bool:
    """Whether the columns are one asset's open, high, low and close, and not four assets."""
    # OPEN, HIGH and LOW are also tickers, so it takes a price or a return among few columns.
    keys = set(map(_key, names))
    if len(keys) < 2 or keys.isdisjoint(_RETURN_FIELDS + _PRICE_FIELDS):
        return False
    return all(map(is_field, names)) or ({"open", "high", "low"} <= keys and len(keys) < 20)


def find_asset_column(names: list[str], text_columns: list[int], repeats: bool) -> int | None:
    """The column of asset names, if the table is in long format."""
    keys = [_key(name) for name in names]
    for key in ASSET_NAMES:
        if key in keys and (repeats or keys.index(key) in text_columns) and len(names) <= 100:
            return keys.index(key)
    labels = [j for j in text_columns if not is_date_name(names[j])]
    return labels[0] if repeats and len(labels) == 1 else None


def choose_field(fields: list[str], table: str | None, notes: Notes) -> tuple[str, str | None]:
    """The field to read, and the units that its name suggests."""
    fields = list(dict.fromkeys(fields))
    keys = [_key(field) for field in fields]
    known = [keys.index(key) for key in _RETURN_FIELDS + _PRICE_FIELDS if key in keys]
    if not fields:
        raise DataError("there are no columns of numbers. Check the export.")
    if table is not None:
        chosen = choose(table, fields, "table")
    elif known or len(fields) == 1:
        chosen = known[0] if known else 0
    else:
        raise DataError(
            f"each asset has several fields: {listing(map(quote, fields), 20)}. "
            f"Choose one, as in {option('table', fields[0])}."
        )
    if len(fields) > 1:
        notes.add(
            f"Read the field {quote(fields[chosen])} of {listing(map(quote, fields), 10)}. "
            "Choose another with table= (--table)."
        )
    if "%" in fields[chosen]:
        return fields[chosen], "percent"
    return fields[chosen], "prices" if keys[chosen] in _PRICE_FIELDS else None


def pivot(column: Table, assets: pd.Series, notes: Notes) -> Table:
    """Spread one column of values, with a date and an asset in each row, into a wide table."""
    rows, dates = pd.factorize(column.frame.index, sort=True)
    codes, spelled = pd.factorize(assets)
    # Spellings that differ by padding are one asset. The last entry serves the code of NaN, -1.
    merged, names = pd.factorize(np.array([*map(clean_name, spelled), ""], dtype=object))
    columns, names = merged.astype(np.int32)[codes], names[:-1]
    unnamed = columns == merged[-1]
    if unnamed.any():
        date = row_label(dates[rows[unnamed.argmax()]])
        raise DataError(f"a row at {date} has no asset name. Add it, or remove the row.")
    check_cells(len(dates), len(names))
    shape = (len(dates), len(names))
    seen = np.zeros(shape, dtype=bool)
    seen[rows, columns] = True
    if seen.sum() < len(rows):
        first = int(pd.Index(rows * len(names) + columns).duplicated().argmax())
        name, date = quote(names[columns[first]]), row_label(dates[rows[first]])
        raise DataError(
            f"{name} has more than one row at {date}. Keep one row for each date and asset."
        )
    values, signed = np.full(shape, np.nan), np.zeros(shape, dtype=bool)
    values[rows, columns] = column.frame.to_numpy()[:, 0]
    signed[rows, columns] = column.signed[:, 0]
    notes.add("Read the table in long format, with one row per date and asset.")
    frame = pd.DataFrame(values, index=dates, columns=list(names), copy=False)
    return Table(frame, signed, column.units)
