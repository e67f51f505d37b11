"""The outcome of a backtest."""

# Annotations stay as text, or `help` would spell out each of NumPy's type aliases.
from __future__ import annotations

import copy
import html
import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from cvxdrport._inputs.checks import Floats, count, positive
from cvxdrport._inputs.frequency import yearly_periods
from cvxdrport._inputs.labels import labelled, listing
from cvxdrport.backtesting import metrics
from cvxdrport.backtesting.attribution import Books, among_listed, by_period, linked
from cvxdrport.backtesting.report import page, plots, summary
from cvxdrport.backtesting.report.settings import described
from cvxdrport.backtesting.simulator import (
    Event,
    Ledger,
    Rebalance,
    Rules,
    Violation,
    earned_returns,
)
from cvxdrport.backtesting.time.dates import hole
from cvxdrport.backtesting.time.timing import Timeline
from cvxdrport.data import atomic_write
from cvxdrport.model.terms.market import NEGLIGIBLE
from cvxdrport.utility.units import paper_units
from cvxdrport.utility.utility import Utility, checked_utility

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _AsRun(float):
    """0, as `metrics`'s default rate, which gives way to one that the backtest was given."""


AS_RUN = _AsRun()


class BacktestResult:
    """What `backtest` found.

    The first seven tables have a row for each out-of-sample period and a column for each strategy.
    A rebalance carries the date of the first return that its portfolio earns.

    Attributes
    ----------
    returns, gross_returns : DataFrame
        The returns after and before trading costs. They are NaN once all wealth is lost.
    wealth : DataFrame
        What 1 has grown to by the end of the period, after costs.
    turnover, costs : DataFrame
        Purchases plus sales before the period, and what they and its borrow fees cost, as shares of
        wealth.
    leverage : DataFrame
        Long plus short positions at the start of the period.
    weights : DataFrame
        The weights at the start of the period. ``weights[name]`` has a column for each asset.
    rebalances : DataFrame
        A row for each strategy and rebalance: the `rows` and `assets` that it saw, its
        `cost_weight`, a `note` if it fell short of its aim, any `failure`, and the `volatility`
        per period that it promised.
    failures : DataFrame
        The `strategy`, `date` and `reason` of each failed window.
    violations : DataFrame
        The `strategy`, `date`, `limit` and `violation`, for each limit that gave way.
    events : DataFrame
        The `strategy`, `date`, `asset`, `event` and `weight` held, whenever an asset was
        "excluded", "admitted", "missing while held", "sold", "frozen", or "stale" or "constant"
        over a window, has "joined" or "left" the universe, or a strategy was "ruined".
    periods_per_year : float
        As given to `backtest`, or else read from the dates' usual spacing; 1 without dates.
    """

    # What earlier releases did not store: the benchmark's returns, some arguments as text, and for
    # attribution the assets' returns, each strategy's costs by kind and its benchmark's weights.
    _benchmark: Floats | None = None
    _settings: Mapping[str, str] = MappingProxyType({})
    _sectors: pd.Series | None = None
    _asset_returns: Floats | None = None
    _charges: Mapping[str, Floats] = MappingProxyType({})
    _benchmark_weights: Mapping[str, Floats] = MappingProxyType({})

    def __init__(
        self,
        returns: pd.DataFrame,
        rules: Rules,
        ledgers: dict[str, Ledger],
        recipes: dict[str, dict[str, str]],
        periods_per_year: float | None = None,
        settings: Mapping[str, str] | None = None,
        benchmark: str | Floats | None = None,
    ) -> None:
        dates, names = returns.index[rules.starts[0] :], pd.Index(list(ledgers), name="strategy")

        def table(field: str) -> pd.DataFrame:
            columns = {name: getattr(ledger, field) for name, ledger in ledgers.items()}
            return pd.DataFrame(columns, dates)

        def records(field: str, columns: tuple[str, ...]) -> pd.DataFrame:
            rows = [(name, *row) for name in names for row in getattr(ledgers[name], field)]
            return pd.DataFrame(rows, columns=["strategy", *columns])

        # Tables and functions would make the result large, or impossible to pickle.
        varying_cost = None if rules.varying_cost is None else "varying"
        self._rules = replace(rules, members=None, varying_cost=varying_cost)
        self._settings = dict(settings or {})
        self.returns, self.gross_returns = table("net"), table("gross")
        self.turnover, self.costs = table("turnover"), table("cost")
        self.wealth = pd.DataFrame(
            metrics.wealth(self.returns.to_numpy()), dates, self.returns.columns
        )
        self.weights = pd.concat(
            {name: pd.DataFrame(ledgers[name].weights, dates, returns.columns) for name in names},
            axis=1,
        )
        self.rebalances = records("rebalances", Rebalance._fields)
        failed = self.rebalances.loc[self.rebalances["failure"] != ""].reset_index(drop=True)
        self.failures = failed[["strategy", "date"]].assign(reason=failed["failure"])
        self.violations = records("violations", Violation._fields)
        self.events = records("events", Event._fields)
        self.periods_per_year = periods_per_year or yearly_periods(returns.index)
        self._opening = returns.index[rules.starts[0] - 1]
        self._hole = hole(returns.index, self.periods_per_year)
        self._recipes: Mapping[str, Any] = recipes
        own = self.returns[benchmark].to_numpy() if isinstance(benchmark, str) else benchmark
        self._benchmark = own
        self._asset_returns = returns.to_numpy()[rules.starts[0] - 1 :].copy()
        self._charges = {name: ledger.charges for name, ledger in ledgers.items()}
        self._benchmark_weights = {
            name: among_listed(each.benchmark, returns.to_numpy())
            for name, each in ledgers.items()
            if each.benchmark is not None
        }

    @property
    def leverage(self) -> pd.DataFrame:
        """Long plus short positions at the start of each period."""
        return pd.DataFrame(
            {name: self._leverage(name) for name in self.returns}, self.returns.index
        )

    def _leverage(self, name: str) -> Floats:
        return np.abs(self.weights[name].to_numpy()).sum(axis=1)

    @property
    def relative_wealth(self) -> pd.DataFrame:
        """Wealth over that of the benchmark; NaN without a benchmark."""
        reference = math.nan if self._benchmark is None else metrics.wealth(self._benchmark)
        return self.wealth.div(reference, axis=0)

    def metrics(
        self,
        periods: Any = None,
        *,
        risk: Literal["exact", "paper"] = "exact",
        utility: Utility | None = None,
        risk_free: float | pd.Series = AS_RUN,
        periods_per_year: float | None = None,
        benchmark: Any = None,
    ) -> pd.DataFrame:
        """Measure each strategy's net returns, over the whole run or over parts of it.

        Parameters
        ----------
        periods : str, int, list or dict, optional
            Calendar periods ("Y", "Q", "M", "W" or "D"); blocks of so many rows; or
            ``(first, last)`` pairs of dates, both included, in a list or by name in a dict.
        risk : {"exact", "paper"}
            The worst-case OCE risk in closed form, or by the paper's approximation (4.1).
        utility : Utility, optional
            The utility of the exact risk. The default is ``Utility.paper()``.
        risk_free : float or Series
            The riskless return per period, for the Sharpe ratio. Unless it is given, it is the
            backtest's `risk_free`.
        periods_per_year : float, optional
            For annual figures, in place of the attribute.
        benchmark : str or Series, optional
            A strategy's name, or returns by date, which are compounded if their dates are finer.
            It adds the annual `tracking_error` and `information_ratio`, the `relative_wealth` at
            the end, `beta`, and the annual `alpha`. The default is the backtest's.

        Returns
        -------
        DataFrame
            A row for each strategy, or for each period and strategy. `mean`, `std`, `oce_risk`,
            `turnover`, `cost` and `positions` are per row of returns, `sharpe` is annualised, and
            `total_return` and `max_drawdown` are compounded. `periods` counts the returns
            measured, and `failures` the failed windows. Then come `annual_return`, which is
            compound, `annual_volatility`, `mean_leverage`, `max_leverage`, `volatility_ratio`,
            which is realised over promised, and `ruined`. A portfolio that was ruined or held
            nothing has no Sharpe ratio.

        Warns
        -----
        UserWarning
            If `risk_free` looks like an annual rate.
        """
        if risk not in ("exact", "paper"):
            raise ValueError(f"risk must be 'exact' or 'paper', got {risk!r}.")
        if risk == "paper" and utility is not None:
            raise ValueError("risk='paper' is a formula for the paper's utility. Remove utility.")
        if paper_units(utility := checked_utility(utility)) == "percent":
            raise ValueError("The returns are decimals. Pass Utility.paper(), for decimals.")
        oce_risk = metrics.paper_risk if risk == "paper" else utility.oce_risk
        if periods_per_year is None:
            periods_per_year = self.periods_per_year
        yearly, dates = positive(periods_per_year, "periods_per_year"), self.returns.index
        riskless = self._rules.riskless
        if risk_free is not AS_RUN:
            riskless = metrics.riskless_returns(risk_free, self._timeline, 1, yearly)
        reference = (
            self._benchmark if benchmark is None else self._reference(benchmark, "benchmark")
        )
        spans = metrics.evaluation_periods(len(dates) if periods is None else periods, dates)

        figures = {
            (period, name): row
            for name in self.returns
            for period, row in self._figures(name, spans, oce_risk, riskless, reference, yearly)
        }
        # Levels in order of appearance let pandas select from the index without a warning.
        names, shape = list(self.returns), (len(spans), self.returns.shape[1])
        codes = np.indices(shape).reshape(2, -1)
        index = pd.MultiIndex([list(spans), names], codes, names=["period", "strategy"])
        table = pd.DataFrame([figures[key] for key in index], index)
        return table.droplevel("period") if periods is None else table

    def _figures(
        self,
        name: str,
        spans: dict[Any, np.ndarray],
        oce_risk: Callable[[float, float], float],
        riskless: Floats,
        reference: Floats | None,
        yearly: float,
    ) -> Iterator[tuple[Any, dict[str, Any]]]:
        """One strategy's row of `metrics` for each evaluation period."""
        dates = self.returns.index
        net, leverage = self.returns[name].to_numpy(), self._leverage(name)
        failed = dates.isin(self.failures["date"][self.failures["strategy"] == name])
        averaged = {
            "turnover": self.turnover[name].to_numpy(),
            "cost": self.costs[name].to_numpy(),
            "positions": (np.abs(self.weights[name].to_numpy()) > NEGLIGIBLE).sum(axis=1),
        }
        own = self.rebalances[self.rebalances["strategy"] == name]
        promised = own["volatility"].to_numpy()[dates.isin(own["date"]).cumsum() - 1]
        for period, span in spans.items():
            rows = span[~np.isnan(net[span])]
            mean, std = metrics.moments(net[rows])
            ruined = bool(rows.size < span.size or (net[rows] <= -1).any())
            sharpe = metrics.sharpe_ratio(net[rows] - riskless[rows], yearly)
            empty = not (leverage[rows] > NEGLIGIBLE).any()
            promise = math.sqrt(metrics.moments(promised[rows] ** 2)[0])
            row = {
                "mean": mean,
                "std": std,
                "oce_risk": math.nan if math.isnan(std) else oce_risk(mean, std),
                "sharpe": math.nan if ruined or empty else sharpe,
                **metrics.growth(net[rows]),
                **{key: metrics.moments(each[rows])[0] for key, each in averaged.items()},
                "periods": rows.size,
                "failures": failed[rows].sum(),
                "annual_return": metrics.annual_return(net[rows], yearly),
                "annual_volatility": std * math.sqrt(yearly),
                "mean_leverage": metrics.moments(leverage[rows])[0],
                "max_leverage": leverage[rows].max() if rows.size else math.nan,
                "volatility_ratio": std / promise if promise and not empty else math.nan,
                "ruined": ruined,
            }
            if reference is not None:
                active = net[rows] - reference[rows]
                row["tracking_error"] = metrics.moments(active)[1] * math.sqrt(yearly)
                ratio = metrics.sharpe_ratio(active, yearly)
                row["information_ratio"] = math.nan if ruined else ratio
                own, theirs = (np.fmax(1 + each[rows], 0.0).prod() for each in (net, reference))
                row["relative_wealth"] = own / theirs if rows.size and theirs else math.nan
                excess = (each[rows] - riskless[rows] for each in (net, reference))
                row["beta"], alpha = metrics.beta_and_alpha(*excess)
                row["alpha"] = math.nan if ruined else alpha * yearly
            yield period, row

    def sharpe_difference(
        self,
        strategy: Any,
        other: Any,
        *,
        level: float = 0.95,
        block: int | None = None,
        samples: int = 2000,
        seed: int = 0,
    ) -> pd.Series:
        """One annual Sharpe ratio less another, with an interval by the circular block bootstrap.

        Both are resampled in the same blocks of periods, which keeps their correlation and short
        runs in time. An interval that holds 0 does not tell skill from luck. It does not allow
        for having picked the best of many strategies.

        Parameters
        ----------
        strategy, other : str or Series
            A strategy's name, or returns by date.
        level : float
            The interval's coverage.
        block : int, optional
            The periods in a block. The default is the cube root of their number.
        samples, seed : int
            The number of resamples, and their seed.

        Returns
        -------
        Series
            `difference`, and the interval's ends `low` and `high`.
        """
        pair = [self._reference(strategy, "strategy"), self._reference(other, "other")]
        returns, yearly = np.column_stack(pair), self.periods_per_year
        excess = returns - self._rules.riskless[:, None]
        first, second = (metrics.sharpe_ratio(each, yearly) for each in excess.T)
        empty = self._is_empty(strategy) or self._is_empty(other)
        if empty or not (returns > -1).all() or math.isnan(first - second):
            raise ValueError(
                "One of the two has no Sharpe ratio: it lost all its wealth, or its returns do "
                "not vary."
            )
        if not 0 < positive(level, "level") < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.95, got {level}.")
        length = math.ceil(len(excess) ** (1 / 3)) if block is None else count(block, "block")
        if 2 * length > len(excess):
            raise ValueError(
                f"Blocks of {length} periods need a backtest of at least {2 * length} periods. "
                "Pass a smaller block."
            )
        drawn = metrics.sharpe_differences(excess, length, count(samples, "samples"), seed)
        ends = np.nanquantile(drawn, [(1 - level) / 2, (1 + level) / 2]) * math.sqrt(yearly)
        return pd.Series([first - second, *ends], ["difference", "low", "high"], name="sharpe")

    def attribution(
        self, by: Any = None, strategy: Any = None, *, active: bool = False, periods: Any = None
    ) -> pd.DataFrame:
        """Split each period's net return exactly, by asset, by sector or by factor.

        Parameters
        ----------
        by : Series, DataFrame, FactorCovariance or dict, optional
            Each asset's sector, as a Series or as a table by date. Or factor loadings with a row
            for each asset, which may be dated: in a dict, or in a table by date and asset. Each
            period's factor returns come from least squares across the assets that have a return,
            on the loadings known when it began. The default is by asset.
        strategy : str, optional
            The default is the first.
        active : bool
            Split the return over that of the weights in the strategy's own `benchmark`.
        periods : "all", or as for `metrics`, optional
            Give totals over the whole run or its parts, linked by the GRAP method. They sum to the
            compound return, or with `active` to that less the benchmark's.

        Returns
        -------
        DataFrame
            A row for each period, and a column for each asset, sector or factor. Then come
            `specific` for factors, `cash`, and the costs `spread`, `impact`, `borrow` and `fixed`.

        Raises
        ------
        ValueError
            If an asset that is held has no sector or no loadings, or if the result was stored by a
            release that kept too little.

        Examples
        --------
        >>> returns = [[0.01, -0.02], [0.02, 0.04], [-0.01, 0.03]]
        >>> run = dr.backtest(returns, dr.EqualWeight(), window=1, hold=1, trading_cost=0)
        >>> run.attribution({0: "Oil", 1: "Gold"})[["Oil", "Gold"]]
             Oil   Gold
        1  0.010  0.020
        2 -0.005  0.015
        """
        books = self._books(self._named(strategy, "strategy"), active)
        table = by_period(books, by)
        if periods is None:
            return table
        if isinstance(periods, str) and periods == "all":
            return linked(table, books, {"all": np.arange(len(table))})
        return linked(table, books, metrics.evaluation_periods(periods, table.index))

    def _books(self, name: str, active: bool = False) -> Books:
        if self._asset_returns is None:
            raise ValueError(
                "This result was stored by an earlier release, which did not keep the assets' "
                "returns or the costs by kind. Run the backtest again to attribute its returns."
            )
        if active and name not in self._benchmark_weights:
            raise ValueError(
                f"active=True needs a benchmark's weights, but {name!r} has none. Give them to the "
                "strategy, as Robust(benchmark=...)."
            )
        returns, weights = self._asset_returns, self.weights[name]
        return Books(
            self._timeline,
            weights.columns,
            weights.to_numpy(),
            earned_returns(returns, self._rules.missing_return)[1:],
            ~np.isnan(returns[1:]),
            self._rules.riskless,
            self.returns[name].to_numpy(),
            self._charges[name],
            self._benchmark_weights[name] if active else None,
        )

    def _compared(self, benchmark: Any = None) -> BacktestResult:
        """With this benchmark, or else the run's, or else that of the first strategy with one."""
        shown = copy.copy(self)
        if benchmark is not None:
            shown._benchmark, text = self._reference(benchmark, "benchmark"), described(benchmark)
        elif self._benchmark is None and (name := next(iter(self._benchmark_weights), None)):
            shown._benchmark = self._books(name, active=True).reference
            text = f"the benchmark's weights that {name} was given"
        else:
            return self
        shown._settings = {**self._settings, "benchmark": text}
        return shown

    def to_html(
        self, path: str | os.PathLike[str] | None = None, *, benchmark: Any = None, by: Any = None
    ) -> str | None:
        """Write a report for readers who do not program. Without `path`, return its text.

        It is one HTML file, which loads nothing else, fits a phone and prints on A4.

        Parameters
        ----------
        path : str or path, optional
        benchmark : str or Series, optional
            As for `metrics`. If the backtest has none, the default is a strategy's own benchmark.
        by : optional
            Sectors or loadings, as for `attribution`. The default is a Series of sectors that a
            strategy has as its `groups`, or else the assets.
        """
        text = page.render(self._compared(benchmark), self._sectors if by is None else by)
        if path is None:
            return text
        with atomic_write(Path(path)) as temporary:
            temporary.write_text(text, encoding="utf-8")
        return None

    def plot_wealth(self, *, ax: Axes | None = None) -> Axes:
        """Draw each strategy's wealth and any benchmark's, on `ax` or in a new figure."""
        return plots.wealth(summary.wealth(self), ax)

    def plot_weights(self, strategy: Any = None, *, ax: Axes | None = None) -> Axes:
        """Draw the weights of the named strategy over time; by default those of the first.

        More than nine assets are drawn as a heat map.
        """
        name = self._named(strategy, "strategy")
        return plots.weights(self.weights[name], name, ax)

    def plot_costs(self, *, ax: Axes | None = None) -> Axes:
        """Draw the share of wealth that each strategy has lost to trading costs so far."""
        return plots.costs(1 - (1 - self.costs.clip(upper=1)).cumprod(), ax)

    def plot_cost_weights(self, *, ax: Axes | None = None) -> Axes:
        """Draw the cost weight that each robust strategy used at each rebalance."""
        table = self.rebalances.pivot(index="date", columns="strategy", values="cost_weight")
        if table.isna().all(axis=None):
            raise ValueError("No strategy has one cost weight for all assets. Try plot_costs.")
        return plots.cost_weights(table[self.returns.columns], ax)

    def plot_metric(
        self, metric: str, periods: Any = None, *, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """Draw a column of ``metrics(periods, **options)`` as bars, like the paper's figures."""
        if metric not in plots.METRICS:
            raise ValueError(f"metric must be one of {', '.join(plots.METRICS)}, got {metric!r}.")
        figures = self.metrics(len(self.returns) if periods is None else periods, **options)
        if metric not in figures:
            raise ValueError(f"{metric} needs a benchmark. Pass benchmark=, here or to backtest.")
        return plots.bars(figures[metric], metric, ax)

    @property
    def _timeline(self) -> Timeline:
        """The dates of the results, after that of the last return before them."""
        return Timeline(self.returns.index.insert(0, self._opening), self._rules.frequency)

    def _is_empty(self, given: Any) -> bool:
        """Whether `given` names a strategy that never held more than rounding error."""
        named = not isinstance(labelled(given), pd.Series)
        return named and not (self._leverage(str(given)) > NEGLIGIBLE).any()

    def _named(self, strategy: Any, argument: str) -> str:
        name = self.returns.columns[0] if strategy is None else str(strategy)
        if name not in self.returns:
            raise ValueError(f"{argument} must be one of {listing(self.returns)}, got {name!r}.")
        return name

    def _reference(self, given: Any, argument: str) -> Floats:
        """A strategy's net returns, or the user's own."""
        if isinstance(given := labelled(given), pd.Series):
            return metrics.each_period(given, self._timeline, 1, argument)
        return self.returns[self._named(given, argument)].to_numpy()

    def _notes(self) -> list[str]:
        return [summary.legend(self), *(text for text, _ in summary.cautions(self))]

    def __repr__(self) -> str:
        table = summary.table(self).to_string()
        return "\n".join([summary.heading(self), "", table, "", *self._notes()])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        heading = html.escape(summary.heading(self))
        return f"<p><b>{heading}</b></p>{summary.table(self).to_html()}{notes}"
