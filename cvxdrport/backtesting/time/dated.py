"""Tables by date, as values for each window. `Timeline` decides which row a window may see."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxdrport._inputs.checks import Floats, Mask, all_finite, as_floats
from cvxdrport._inputs.frames import as_matrix, is_foreign
from cvxdrport._inputs.labels import Advice, listing, match
from cvxdrport.backtesting.time.dates import label
from cvxdrport.backtesting.time.timing import OTHER_FREQUENCY, Timeline, is_dated
from cvxdrport.data import DataWarning
from cvxdrport.model.arguments.keywords import Keyword, Shape
from cvxdrport.model.windows.varying import Argument, ArgumentError, Varying

COLUMNS = Advice("Give it a column for each asset of the returns.")
# A table has ended early if its last row serves this many times as long as any before it did.
# That is told only of a table with enough rows to show a regular spacing.
OUTLASTING, REGULAR_ROWS = 3, 12


class Schedule(NamedTuple):
    """The dates and assets of the returns, and the rows before which a window ends."""

    timeline: Timeline
    decisions: tuple[int, ...]
    assets: pd.Index


class Dated(Varying):
    """The last row of a table that was known when the window's last return ended."""

    def __init__(self, argument: Argument, schedule: Schedule) -> None:
        (self.name, keyword, table), (timeline, decisions, self.assets) = argument, schedule
        self.table, self.rows = timeline.known_rows(table, self.name)
        self.dates, self.noun = timeline.dates, "forecast" if keyword.may_have_gaps else "value"
        self.error = ValueError if keyword.may_have_gaps else ArgumentError
        # This raises if the table starts too late for the first window, or for every window.
        self._row(len(self.dates) if keyword.may_have_gaps else decisions[0])
        self._warn_if_ended(self.rows[: decisions[-1]])

    def _row(self, seen: int) -> int:
        """The table's row for a window that has seen so many returns."""
        if (row := self.rows[seen - 1]) < 0:
            raise self.error(
                f"{self.name} has no {self.noun} dated {label(self.dates[seen - 1])} or earlier. "
                "Add earlier rows, or start the returns later."
            )
        return row

    def _warn_if_ended(self, rows: Any) -> None:
        served = np.bincount(rows[rows >= 0], minlength=len(self.table))
        if np.count_nonzero(served) >= REGULAR_ROWS and served[-1] > OUTLASTING * served[:-1].max():
            warnings.warn(
                f"{self.name} ends at {label(self.table.index[-1])}, so its last row is used "
                f"until {label(self.dates[rows.size - 1])}. Add later rows, or end the returns "
                "sooner.",
                DataWarning,
                stacklevel=2,
            )

    def at(self, seen: int, absent: Mask) -> Any:
        """The number or the risk model for a window that has seen so many returns."""
        value = self.table.array[row := self._row(seen)]
        if np.isscalar(value) and pd.isna(value):
            raise self._gap("", row)
        return value.item() if isinstance(value, np.generic) else value

    def without_gaps(self) -> "Dated":
        """The same, with the last known value wherever one is missing."""
        filled = copy.copy(self)
        filled.table = self.table.ffill()
        return filled

    def _gap(self, where: str, row: int) -> ValueError:
        return self.error(
            f"{self.name} has no {self.noun}{where} at {label(self.table.index[row])}. Fill the "
            "gap, for example with ffill() or fillna(0)."
        )


class DatedByAsset(Dated):
    """A table with a column for each asset, of numbers or of sectors."""

    def __init__(self, argument: Argument, schedule: Schedule) -> None:
        super().__init__(argument, schedule)
        (name, keyword, _), table, self.sectors = argument, self.table, None
        advice = Advice(*keyword.advice) if keyword.shape is Shape.WEIGHTS else COLUMNS
        if keyword.shape is Shape.GROUPS:
            self.sectors = pd.factorize(table.to_numpy().ravel())[1]
            table = table.loc[:, table.columns.isin(self.assets)]
        order = match(table.columns, self.assets, name, advice)
        table = table if order is None else table.iloc[:, order]
        if self.sectors is not None:
            codes = pd.Index(self.sectors).get_indexer(table.to_numpy().ravel())
            self.values: Floats = np.where(codes < 0, np.nan, codes).reshape(table.shape)
        else:
            self.values = as_floats(_with_nan(table), name, 2)

    def at(self, seen: int, absent: Mask) -> Any:
        values = self.before(seen, absent)
        if self.sectors is None:
            return values
        # Every sector of the table is a name, so a constraint on an empty one is skipped.
        codes = np.nan_to_num(values, nan=-1).astype(int)
        return pd.Series(pd.Categorical.from_codes(codes, self.sectors), self.assets)

    def before(self, seen: int, absent: Mask) -> Floats:
        """The row for a window that has seen so many returns."""
        values = self.values[row := self._row(seen)].copy()
        if not all_finite(values) and (gaps := np.isnan(values) & ~absent).any():
            raise self._gap(f" for {listing(self.assets[gaps])}", row)
        return values

    def without_gaps(self) -> "DatedByAsset":
        filled = copy.copy(self)
        filled.values = pd.DataFrame(self.values).ffill().to_numpy()
        return filled


class Drifting(Varying):
    """A benchmark's weights by date, each row moved by the returns since its date.

    An asset without a return stands still, and so does what the weights leave in cash.
    """

    def __init__(self, dated: DatedByAsset, timeline: Timeline, returns: Floats) -> None:
        self.dated, self.growth = dated, 1 + np.nan_to_num(returns)
        self.firsts = timeline.rows_ended(dated.table.index)

    def at(self, seen: int, absent: Mask) -> Any:
        weights = self.dated.at(seen, absent)
        grown = weights * self.growth[self.firsts[self.dated.rows[seen - 1]] : seen].prod(axis=0)
        return grown / (1 + np.nansum(grown - weights))


def followed(benchmark: Any, drift: bool | None, returns: Floats, schedule: Schedule) -> Any:
    """The argument `benchmark` after `with_dates`, for this value of `drift_benchmark`."""
    if not isinstance(benchmark, DatedByAsset):
        if drift:
            raise ValueError(
                "drift_benchmark moves a benchmark between the rows of its table, so benchmark "
                "must be a DataFrame by date. For weights of one date, give a table of one row."
            )
        return benchmark
    timeline, decisions, _ = schedule
    rows = len(set(benchmark.rows[np.subtract(decisions, 1)].tolist()))
    if drift is None and OTHER_FREQUENCY * rows < len(decisions):
        warnings.warn(
            f"benchmark has {rows} row{'s' * (rows > 1)} for {len(decisions)} rebalances, so the "
            "strategy trades back to the same weights until the next row. If they are an index's, "
            "which move with prices, pass drift_benchmark=True (--drift-benchmark). If they are "
            "fixed, pass False.",
            stacklevel=6,
        )
    return Drifting(benchmark, timeline, returns) if drift else benchmark


def _with_nan(table: pd.DataFrame) -> np.ndarray:
    """The values, with NaN for pandas' other kinds of missing value."""
    values = table.to_numpy()
    return np.where(pd.isna(values), np.nan, values) if values.dtype == object else values


def with_dates(argument: Argument, schedule: Schedule) -> Any:
    """The argument's value, with each table by date in it made `Dated`."""

    def convert(part: Argument) -> Any:
        shape, value = part.keyword.shape, part.value
        if is_foreign(value) and is_dated(getattr(table := as_matrix(value), "index", None)):
            part = part._replace(value=(value := table))
        if shape is Shape.COVARIANCE:
            models = tables_by_date(value)
            return value if models is None else Dated(part._replace(value=models), schedule)
        if isinstance(value, pd.Series) and not value.index.isin(schedule.assets).any():
            by_row = is_dated(value.index) or schedule.timeline.dates.isin(value.index).any()
            return Dated(part, schedule) if by_row else value
        if not isinstance(value, pd.DataFrame) or shape in (Shape.MATRIX, Shape.PER_ROW):
            return value
        if shape in (Shape.NUMBER, Shape.COUNT):
            raise TypeError(
                f"{part.name} is one number, so give a Series by date, and not a DataFrame."
            )
        if shape is not Shape.FORECASTS:
            return DatedByAsset(part, schedule)
        # With dates it is one forecast. Without them, its rows are the following periods.
        return part._replace(value=[value]).mapped(convert) if is_dated(value.index) else value

    return argument.mapped(convert)


def tables_by_date(value: Any) -> pd.Series | None:
    """A Series of tables or risk models by date, from a dict or from a table by date and asset."""
    if isinstance(value, pd.DataFrame) and value.index.nlevels == 2:
        value = {date: rows.droplevel(0) for date, rows in value.groupby(level=0)}
    if isinstance(value, Mapping):
        models = np.empty(len(value), object)
        for place, model in enumerate(value.values()):
            models[place] = model
        return pd.Series(models, pd.Index(list(value)))
    return value if isinstance(value, pd.Series) and value.dtype == object else None


def members_at(universe: Any, schedule: Schedule) -> dict[int, Mask]:
    """Which assets belong to the universe at each decision."""
    if not isinstance(table := as_matrix(universe), pd.DataFrame):
        raise TypeError(
            "universe must be a DataFrame by date, with a column of True or False for each asset, "
            f"got a {type(universe).__name__}."
        )
    dated = DatedByAsset(Argument("universe", Keyword(Shape.PER_ASSET), table), schedule)
    if not np.isin(dated.values[~np.isnan(dated.values)], (0, 1)).all():
        raise ValueError("universe must hold True or False. For index weights, pass weights > 0.")
    return {row: dated.before(row, schedule.assets.isin([])) == 1 for row in schedule.decisions}
