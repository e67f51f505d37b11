"""Which columns of a grid hold the assets, and what those are called."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from cvxdrport.data.cells.dates import is_date_name
from cvxdrport.data.cells.frames import as_floats
from cvxdrport.data.cells.numbers import missing_in
from cvxdrport.data.files.long_csv import ASSET_NAMES
from cvxdrport.data.messages import DataError, Notes, listing, option, quote, quoted, row_label
from cvxdrport.data.tables.derived import is_adjusted
from cvxdrport.data.tables.evidence import find_assets
from cvxdrport.data.tables.fields import (
    ADJUSTED,
    PRICES,
    RETURNS,
    Labels,
    by_names,
    choose_field,
    is_field,
    is_percent,
    key,
    unadjusted,
)
from cvxdrport.data.tables.grid import Grid
from cvxdrport.data.tables.joining import Table, pivot


class Picks:
    """The user's `columns`. Those in `found` have matched a name in `seen`, or a number.

    With `as_quoted`, a close is read in place of an adjusted close. `has_both` records that some
    table offered that choice.
    """

    def __init__(self, columns: str | int | Iterable[str | int] | None) -> None:
        lone = [columns] if isinstance(columns, str | int) else columns
        self.wanted = [] if lone is None else list(lone)
        if lone is not None and not self.wanted:
            raise DataError("columns is empty. Name at least one, or leave it out.")
        self.found, self.seen = set[str | int](), dict[str, None]()
        self.as_quoted = self.has_both = False

    def among(self, names: dict[int, str], offset: int | None = None) -> list[int]:
        """The keys of the wanted `names`, in their order. With an `offset`, numbers count too."""
        picked, exact, loose = [], defaultdict(list), defaultdict(list)
        for j, name in names.items() if self.wanted else ():
            exact[name].append(j)
            loose[name.casefold()].append(j)
            self.seen[name] = None
        for each in self.wanted:
            own = exact.get(text := str(each).strip()) or loose[text.casefold()]
            j = int(text) - 1 - offset if offset is not None and text.isdecimal() else -1
            if own := [j] if j in names and (isinstance(each, int) or not own) else own:
                picked += own
                self.found.add(each)
        return list(dict.fromkeys(picked))


def read_assets(grid: Grid, stem: str, picks: Picks, notes: Notes) -> Table | None:
    """The table, with a column for each asset. It is None if it has nothing that is picked."""
    names, asset_column = grid.header.names, _asset_column(grid)
    others = [j for j in grid.columns if j != asset_column]
    columns = [j for j in others if names[j] and j not in grid.texts]
    fields = grid.header.fields or (None if asset_column is None else names)
    labels = _labels(names, fields, columns, stem)
    if not picks.wanted:
        _report_skipped(grid, others, columns, labels, notes)
    if not labels and grid.table is not None:
        raise DataError(f"there is only one table. Leave out {option('table', grid.table)}.")
    picked = _picked(grid, picks, others, fields or names, labels)
    if picks.wanted and not (picked or labels):
        return None
    kept = picked or _by_default(grid, labels, columns, notes)
    if closes := unadjusted(labels, kept):
        picks.has_both, kept = True, closes if picks.as_quoted else kept
    table = _by_asset(grid, kept, labels, asset_column, None if picked or labels else stem, notes)
    if labels and (assets := picks.among(dict(enumerate(table.frame)))):
        return table.at(slice(None), assets)
    return table if picked or not picks.wanted else None


def _by_asset(
    grid: Grid,
    kept: list[int],
    labels: Labels,
    asset_column: int | None,
    stem: str | None,
    notes: Notes,
) -> Table:
    """The columns `kept`, or in long format the one column spread over its assets."""
    if asset_column is None:
        _require_unique_dates(grid)
        return _read(grid, kept, labels, stem, notes)
    owners = pd.Series(grid.cells(asset_column))
    table = _read(grid, kept, labels, stem, notes)
    if len(kept) > 1:
        names = quoted(grid.header.names[j] for j in kept)
        raise DataError(f"each asset has the columns {names}. Name one with columns= (--columns).")
    return pivot(table, owners, notes)


def _labels(names: list[str], fields: list[str] | None, columns: list[int], stem: str) -> Labels:
    """Each column's asset and field, if the table has fields."""
    if fields:
        return {j: (names[j], fields[j]) for j in columns}
    return by_names({j: names[j] for j in columns}, stem)


def _report_skipped(
    grid: Grid, others: list[int], columns: list[int], labels: Labels, notes: Notes
) -> None:
    """Account for the `others` that are not among the `columns` of numbers."""
    names = grid.header.names
    _check_nameless(grid, [j for j in others if not names[j]], notes)
    if texts := [names[j] for j in others if j in grid.texts and names[j]]:
        # Beside one asset's fields, such a column is no lost asset.
        report = notes.add if labels and len(labels) == len(columns) else notes.warn
        report(f"Skipped columns that hold text and no numbers: {quoted(texts)}.")
    if not columns:
        raise DataError("there are no columns of numbers beside the dates. Check the export.")


def _require_unique_dates(grid: Grid) -> None:
    if (repeated := grid.dates[grid.dates.duplicated()]).size:
        date = row_label(repeated[0])
        if grid.lines:
            date += f" on lines {listing(np.array(grid.lines)[grid.dates == repeated[0]] + 1)}"
        raise DataError(f"duplicate date {date}. Keep one row for each date.")


def _picked(
    grid: Grid, picks: Picks, others: list[int], names: list[str], labels: Labels
) -> list[int]:
    """Those of the columns `others` that the user has picked, by name, by number or by field."""
    # To name the dates or the column of assets as well does no harm.
    picks.among(
        {j: name for j, name in enumerate(grid.header.names) if j not in others}, grid.offset
    )
    picked = picks.among({j: names[j] for j in others}, grid.offset)
    return picked or picks.among({j: field for j, (_, field) in labels.items()})


def _asset_column(grid: Grid) -> int | None:
    """The column of asset names, if the table is in long format."""
    names, repeats = grid.header.names, grid.dates.has_duplicates
    keys = [key(name) for name in names] if len(names) <= 100 else []
    for word in ASSET_NAMES:
        if word in keys and (repeats or keys.index(word) in grid.texts):
            return keys.index(word)
    labels = [j for j in grid.texts if not is_date_name(names[j])]
    if repeats and len(labels) > 1:
        # Of the columns that tell a date's rows apart, a ticker is shorter than a firm's name.
        cells = {j: pd.Series(grid.cells(j)).astype(str) for j in labels}
        labels = [j for j in labels if _identifies_rows(grid.dates, cells[j])]
        labels = sorted(labels, key=lambda j: cells[j].str.len().mean())[:1]
    return labels[0] if repeats and labels else None


def _identifies_rows(dates: pd.Index, names: pd.Series) -> bool:
    """Whether the names recur from date to date, and never on one date."""
    recur = 2 * names.nunique() <= len(names)
    return recur and pd.MultiIndex.from_arrays([dates, names]).is_unique


def _check_nameless(grid: Grid, columns: list[int], notes: Notes) -> None:
    """A column without a name must be empty, or count the rows."""
    for j, cells in ((j, list(map(str, grid.cells(j)))) for j in columns):
        if j + grid.offset == 0 and all(map(str.isdecimal, cells)) and pd.Index(cells).is_unique:
            notes.add("Skipped the first column, which numbers the rows.")
        elif any(cells):
            raise DataError(
                f"column {j + 1 + grid.offset} has values but no name. Name it, and check that the "
                "other names stand above their own columns; or pick with columns= (--columns)."
            )


def _by_default(grid: Grid, labels: Labels, columns: list[int], notes: Notes) -> list[int]:
    """The columns to read if the user has picked none: all, or those of the best field."""
    if not labels:
        return columns
    if grid.table is None and (adjusted := _adjusted_close(grid, labels, notes)):
        labels.update({j: (labels[j][0], "Adj Close") for j in adjusted})
        return adjusted
    field = choose_field([own for _, own in labels.values()], grid.table, notes)
    kept = [j for j, (_, own) in labels.items() if own == field]
    assets = tuple(labels[j][0] for j in kept)
    others = [labels[j][0] if j in labels else grid.header.names[j] for j in columns]
    lost = [name for name in dict.fromkeys(others) if not name.startswith(assets)]
    if lost and field not in grid.header.names:
        notes.warn(f"Skipped {quoted(lost)}, which have no field {quote(field)}.")
    return kept


def _adjusted_close(grid: Grid, labels: Labels, notes: Notes) -> list[int]:
    """Among one asset's fields, a column of an unknown name that is its close, adjusted."""
    keys = {key(field): j for j, (_, field) in labels.items()}
    closes = [keys[word] for word in PRICES if word in keys]
    unknown = [j for j, (_, field) in labels.items() if not is_field(field)]
    one_asset = len({asset for asset, _ in labels.values()}) == 1 and grid.dates.is_unique
    if not (one_asset and closes and unknown) or keys.keys() & {*RETURNS, *ADJUSTED}:
        return []

    def column(j: int) -> pd.Series:
        cells = pd.Series(grid.cells(j))
        values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        # A column that cannot be parsed is no fault, as long as it is not the one that is read.
        with suppress(DataError):
            values = (
                as_floats(cells.to_frame(), None)[0][:, 0] if np.isnan(values).any() else values
            )
        return pd.Series(values, grid.dates, name=labels[j][1]).sort_index()

    close = column(closes[0])
    return [j for j in unknown if is_adjusted(close, column(j), notes)][:1]


def _report_currencies(grid: Grid, kept: list[int], values: np.ndarray, notes: Notes) -> None:
    currencies = dict.fromkeys(filter(None, map(grid.header.currencies.get, kept)))
    if len(currencies) > 1:
        # Returns may have been converted or hedged, but prices are as they were quoted.
        report = notes.add if (values < 0).any() else notes.warn
        report(
            f"The columns are in several currencies: {quoted(currencies)}. Their returns leave "
            "out the moves of the exchange rates. Convert them to one currency to include those."
        )


def _read(grid: Grid, kept: list[int], labels: Labels, stem: str | None, notes: Notes) -> Table:
    """The columns `kept`. With a `stem` to name a lone asset, their numbers are judged too."""
    rising, fields = sorted(kept), {labels[j][1] if j in labels else "" for j in kept}
    field = fields.pop() if len(fields) == 1 else ""
    names = [labels[j][0] if field else grid.header.names[j] for j in rising]
    names = [name or f"column {j + 1 + grid.offset}" for j, name in zip(rising, names, strict=True)]
    values, signed, faults = grid.numbers(rising, missing_in(field))
    if key(field) == "prc":
        # CRSP negates the middle of bid and ask, and has 0 where there is neither.
        values = np.abs(np.where(values, values, np.nan))
    table, close = Table(pd.DataFrame(values, grid.dates, names, copy=False), signed), False
    order = np.searchsorted(rising, kept)
    if stem is not None:
        order, close = find_assets(table.frame, notes)
    if bad := faults.keys() & set(order.tolist()):
        raise faults[min(bad)]
    if not np.array_equal(order, range(len(kept))):
        table = table.at(slice(None), order)
    table.frame.columns = [stem] if close else table.frame.columns
    _report_currencies(grid, [rising[k] for k in order], values, notes)
    hint = _unit_hint(grid, field, close, values)
    # A cell that is shown as 1.5% holds 0.015.
    table.units = "decimal" if grid.percent & {rising[k] for k in order} else hint
    return table


def _unit_hint(grid: Grid, field: str, close: bool, values: np.ndarray) -> str | None:
    hint = "percent" if is_percent(field) else "prices" if close or key(field) in PRICES else None
    # French's titles survive in files whose numbers someone has since divided by 100.
    return grid.header.units or ("percent" if grid.french and (values < -1).any() else hint)
