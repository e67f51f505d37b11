"""Splitting each period's net return exactly, and adding the parts up over time."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxdrport._inputs.checks import Floats, Indices, as_floats
from cvxdrport._inputs.frames import as_matrix
from cvxdrport._inputs.labels import among, listing, require_unique
from cvxdrport.backtesting import metrics
from cvxdrport.backtesting.time.dated import tables_by_date
from cvxdrport.backtesting.time.dates import label
from cvxdrport.backtesting.time.timing import Timeline, is_dated
from cvxdrport.backtesting.trading_cost import COST_KINDS
from cvxdrport.utility.covariance import FactorCovariance

COSTS = list(COST_KINDS.values())
# With columns of equal length, a singular value below this share of the largest counts as 0.
COLLINEAR = 1e-10


class Books(NamedTuple):
    """One strategy's run, with a row for each period. `timeline` starts one period earlier.

    `returns` is what each asset earned, and `listed` says where it had a return of its own.
    `benchmark` has the weights that are subtracted for an active return.
    """

    timeline: Timeline
    assets: pd.Index
    weights: Floats
    returns: Floats
    listed: np.ndarray
    riskless: Floats
    net: Floats
    charges: Floats
    benchmark: Floats | None = None

    @property
    def reference(self) -> Floats:
        """The return that is subtracted: the benchmark's, or else 0."""
        if self.benchmark is None:
            return np.zeros(self.net.size)
        cash = (1 - self.benchmark.sum(axis=1)) * self.riskless
        return (self.benchmark * self.returns).sum(axis=1) + cash


def among_listed(benchmark: Floats, returns: Floats) -> Floats:
    """A benchmark's weights for the last rows of `returns`, without assets that do not then exist.

    As in the model, their share goes to the others pro rata, unless some weights are short. An
    asset exists from its first return up to the period in which it goes missing for good.
    """
    known = ~np.isnan(returns)
    begun = np.logical_or.accumulate(known)[-len(benchmark) :]
    lasting = np.logical_or.accumulate(known[::-1])[::-1][-len(benchmark) - 1 : -1]
    kept = benchmark * (begun & lasting)
    whole, rest = benchmark.sum(axis=1), kept.sum(axis=1)
    is_long = (benchmark >= 0).all(axis=1) & (rest > 0)
    return kept * np.divide(whole, rest, out=np.ones(rest.size), where=is_long)[:, None]


def by_period(books: Books, by: Any) -> pd.DataFrame:
    """A row for each period, which sums to its net return less the reference's."""
    weights, cash = books.weights, 1 - books.weights.sum(axis=1)
    if books.benchmark is not None:
        weights, cash = weights - books.benchmark, cash - (1 - books.benchmark.sum(axis=1))
    parts, further = weights * books.returns, {"cash": cash * books.riskless, **_costs(books)}
    if by is None:
        found = pd.DataFrame(parts, columns=books.assets)
    elif (sectors := as_sectors(by)) is not None:
        found = by_sector(parts, weights, sectors, books)
    else:
        found = _by_factor(weights, by, books)
        further = {"specific": parts.sum(axis=1) - found.to_numpy().sum(axis=1)} | further
    kind = "asset" if by is None else "factor" if sectors is None else "sector"
    found = found.rename(columns={name: f"{name} ({kind})" for name in further})
    table = pd.concat([found, pd.DataFrame(further)], axis=1) + 0.0
    table.loc[np.isnan(books.net)] = np.nan
    return table.set_axis(books.timeline.dates[1:]).rename_axis(columns=None)


def linked(table: pd.DataFrame, books: Books, spans: Mapping[str, Indices]) -> pd.DataFrame:
    """Each span's totals by the GRAP method, which sum to the difference of compound returns.

    A period's parts are multiplied by the portfolio's growth before it, and the reference's after.
    """
    values, reference, totals = np.nan_to_num(table.to_numpy()), books.reference, {}
    for name, rows in spans.items():
        before = np.append(1.0, metrics.wealth(books.net[rows])[:-1])
        after = np.append(np.cumprod(1 + reference[rows][:0:-1])[::-1], 1.0)
        totals[name] = (before * after) @ values[rows]
    return pd.DataFrame(totals, table.columns).T.rename_axis("period")


def _costs(books: Books) -> dict[str, Floats]:
    """What was spent on trades misses the period's return too, and that counts as its cost."""
    charges = dict(zip(COSTS, books.charges.T, strict=True))
    gross = (books.weights * books.returns).sum(axis=1)
    earned = gross + (1 - books.weights.sum(axis=1)) * books.riskless - charges["borrow"]
    spent = books.charges.sum(axis=1) - charges["borrow"]
    growth = np.where(spent < 1, 1 + earned, 1 + earned / np.fmax(spent, 1.0))
    return {kind: -own * (1.0 if kind == "borrow" else growth) for kind, own in charges.items()}


def as_sectors(by: Any) -> pd.Series | pd.DataFrame | None:
    """`by` as sectors, fixed or by date, or None if it is meant as loadings."""
    if isinstance(by, Mapping) and all(map(np.isscalar, by.values())):
        by = pd.Series(dict(by))
    if isinstance(by := as_matrix(by), pd.DataFrame) and by.index.nlevels == 1:
        if not by.select_dtypes(["number", "bool"]).dropna(axis=1, how="all").columns.size:
            return by if is_dated(by.index) or by.shape[1] > 1 else by.iloc[:, 0]
    elif isinstance(by, pd.Series) and by.dtype.kind == "f":
        raise TypeError(
            "by holds numbers, where sectors need names. For the loadings of one factor, give a "
            "DataFrame, as by.to_frame()."
        )
    is_series = isinstance(by, pd.Series) and all(map(np.isscalar, by.dropna()))
    return by if is_series else None


def by_sector(values: Floats, weights: Floats, sectors: Any, books: Books) -> pd.DataFrame:
    """The sums of `values` over each sector's assets. An asset that has a weight needs a sector."""
    if isinstance(sectors, pd.Series):
        sectors, rows = sectors.to_frame().T, np.zeros(len(values), int)
    else:
        sectors, rows = _known(sectors, books)
    sectors = sectors.loc[:, among(sectors.columns, books.assets)]
    require_unique(sectors.columns, "by")
    cells = sectors.reindex(columns=books.assets).to_numpy()
    codes, names = pd.factorize(cells.ravel())
    codes = codes.reshape(cells.shape)[rows]
    _require(codes >= 0, np.nan_to_num(weights) != 0, books, "no sector for", "such as 'Other'")
    places = np.arange(len(values))[:, None] * len(names) + codes
    sums = np.bincount(places[codes >= 0], values[codes >= 0], len(values) * len(names))
    return pd.DataFrame(sums.reshape(len(values), -1), columns=names)


def _by_factor(weights: Floats, by: Any, books: Books) -> pd.DataFrame:
    """Each exposure times the factor's return, from least squares across the listed assets."""
    found, is_unique, has_loadings = [], True, np.empty(weights.shape, bool)
    for rows, loadings in _loadings(by, books):
        exposures = as_floats(loadings, "by", 2)
        known = np.isfinite(exposures).all(axis=1)
        has_loadings[rows] = known
        exposures[~known] = 0.0
        factors, is_full = _factor_returns(
            exposures, books.listed[rows] & known, books.returns[rows]
        )
        found.append(pd.DataFrame(weights[rows] @ exposures * factors, rows, loadings.columns))
        is_unique &= is_full
    held = (np.nan_to_num(weights) != 0) & books.listed
    _require(has_loadings, held, books, "no loadings for", "such as zeros")
    if not is_unique:
        warnings.warn(
            "Some factors' loadings are combinations of the others', as a market factor's are "
            "beside all sectors'. Their sum is right, but its split among them is arbitrary. Leave "
            "one of them out.",
            stacklevel=4,
        )
    return pd.concat(found).sort_index().fillna(0.0)


def _factor_returns(loadings: Floats, used: np.ndarray, returns: Floats) -> tuple[Floats, bool]:
    """A row for each period, and whether they are unique. Runs of like periods go together."""
    found, is_unique = np.zeros((len(returns), loadings.shape[1])), True
    changes = np.flatnonzero((used[1:] != used[:-1]).any(axis=1)) + 1
    for rows in np.split(np.arange(len(returns)), changes):
        own = loadings[assets := used[rows[0]]]
        lengths = np.linalg.norm(own, axis=0)
        scale = np.where(lengths > 0, lengths, 1.0)
        solved, _, rank, _ = np.linalg.lstsq(own / scale, returns[rows][:, assets].T, COLLINEAR)
        found[rows], is_unique = solved.T / scale, is_unique and rank == np.count_nonzero(lengths)
    return found, is_unique


def _loadings(by: Any, books: Books) -> Iterator[tuple[Indices, pd.DataFrame]]:
    """The periods that each table of loadings serves, and that table for all assets."""
    if (dated := tables_by_date(by := as_matrix(by))) is None:
        tables, rows = [by], np.zeros(books.net.size, int)
    else:
        dated, rows = _known(dated, books)
        tables = list(dated)
    for row in np.unique(rows):
        if isinstance(table := as_matrix(tables[row]), FactorCovariance):
            table = pd.DataFrame(table.loadings, table.assets, table.factors)
        if not isinstance(table, pd.DataFrame) or not among(table.index, books.assets).any():
            raise TypeError(
                "by must be a Series of each asset's sector, a DataFrame of loadings with a row "
                "for each asset, a FactorCovariance with labels, or a dict of the last two by date."
            )
        require_unique(table.index, "by")
        yield np.flatnonzero(rows == row), table.reindex(books.assets)


def _known(table: Any, books: Books) -> tuple[Any, Indices]:
    """The table in rising order, and its last row that is known when each period begins."""
    table, rows = books.timeline.known_rows(table, "by")
    if rows[0] < 0:
        first = label(books.timeline.dates[0])
        raise ValueError(f"by has no row dated {first} or earlier. Add one for the first period.")
    return table, rows[:-1]


def _require(known: np.ndarray, held: np.ndarray, books: Books, lack: str, example: str) -> None:
    if (faulty := held & ~known).any():
        date = label(books.timeline.dates[1 + faulty.any(axis=1).argmax()])
        raise ValueError(
            f"by has {lack} {listing(books.assets[faulty.any(axis=0)])}, first needed at {date}. "
            f"Add what is missing, {example}."
        )
