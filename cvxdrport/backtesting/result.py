"""The outcome of a backtest."""

import html
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from cvxdrport._checks import positive
from cvxdrport._labels import listing
from cvxdrport.backtesting import metrics, plots
from cvxdrport.backtesting.simulator import Event, Ledger, Rebalance, Rules, label
from cvxdrport.model.market import NEGLIGIBLE
from cvxdrport.utility.units import paper_units
from cvxdrport.utility.utility import Utility, checked_utility

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = {
    **dict.fromkeys(["mean", "std", "oce_risk"], "{:.3%}"),
    "sharpe": "{:.2f}",
    **dict.fromkeys(["total_return", "max_drawdown", "turnover"], "{:.1%}"),
    "cost": "{:.4%}",
    "positions": "{:.1f}",
}


class BacktestResult:
    """What `backtest` found.

    The first six tables have a row for each out-of-sample period and a column for each strategy.
    A rebalance carries the date of the first return that its portfolio earns.

    Attributes
    ----------
    returns, gross_returns : DataFrame
        The returns after and before trading costs. They are NaN once all wealth is lost.
    wealth : DataFrame
        What 1 has grown to by the end of the period, after costs.
    turnover, costs : DataFrame
        Purchases plus sales before the period, and what they cost, as shares of wealth.
    weights : DataFrame
        The weights at the start of the period. ``weights[name]`` has a column for each asset.
    rebalances : DataFrame
        A row for each strategy and rebalance: the `rows` and `assets` that it saw, its
        `cost_weight`, a `note` if it missed its number of positions, and any `failure`.
    failures : DataFrame
        The `strategy`, `date` and `reason` of each failed window.
    events : DataFrame
        The `strategy`, `date`, `asset`, `event` and `weight` held, whenever an asset was
        "excluded", "admitted", "missing while held", "sold" or "constant" over a window, or a
        strategy was "ruined".
    periods_per_year : float
        Read from the dates; 1 without dates.
    """

    def __init__(self, returns: pd.DataFrame, rules: Rules, ledgers: dict[str, Ledger]) -> None:
        dates, names = returns.index[rules.window :], pd.Index(list(ledgers), name="strategy")

        def table(field: str) -> pd.DataFrame:
            columns = {name: getattr(ledger, field) for name, ledger in ledgers.items()}
            return pd.DataFrame(columns, dates)

        def records(field: str, columns: tuple[str, ...]) -> pd.DataFrame:
            rows = [(name, *row) for name in names for row in getattr(ledgers[name], field)]
            return pd.DataFrame(rows, columns=["strategy", *columns])

        self._rules = rules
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
        self.events = records("events", Event._fields)
        self.periods_per_year = metrics.yearly_periods(returns.index)
        self._opening = returns.index[rules.window - 1]

    def metrics(
        self,
        periods: Any = None,
        *,
        risk: Literal["exact", "paper"] = "exact",
        utility: Utility | None = None,
        risk_free: float | pd.Series = 0.0,
        periods_per_year: float | None = None,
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
            The riskless return per period, for the Sharpe ratio.
        periods_per_year : float, optional
            For the Sharpe ratio, in place of the attribute.

        Returns
        -------
        DataFrame
            A row for each strategy, or for each period and strategy. `mean`, `std`, `oce_risk`,
            `turnover`, `cost` and `positions` are per row of returns, `sharpe` is annualised, and
            `total_return` and `max_drawdown` are compounded. `periods` counts the returns
            measured, and `failures` the failed windows.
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
        riskless = metrics.riskless_returns(risk_free, dates)
        spans = metrics.evaluation_periods(len(dates) if periods is None else periods, dates)

        figures = {}
        for name in self.returns:
            net = self.returns[name].to_numpy()
            failed = dates.isin(self.failures["date"][self.failures["strategy"] == name])
            averaged = {
                "turnover": self.turnover[name].to_numpy(),
                "cost": self.costs[name].to_numpy(),
                "positions": (np.abs(self.weights[name].to_numpy()) > NEGLIGIBLE).sum(axis=1),
            }
            for period, span in spans.items():
                rows = span[~np.isnan(net[span])]
                mean, std = metrics.moments(net[rows])
                figures[period, name] = {
                    "mean": mean,
                    "std": std,
                    "oce_risk": math.nan if math.isnan(std) else oce_risk(mean, std),
                    "sharpe": metrics.sharpe_ratio(net[rows] - riskless[rows], yearly),
                    **metrics.growth(net[rows]),
                    **{key: metrics.moments(each[rows])[0] for key, each in averaged.items()},
                    "periods": rows.size,
                    "failures": failed[rows].sum(),
                }
        # Levels in order of appearance let pandas select from the index without a warning.
        names, shape = list(self.returns), (len(spans), self.returns.shape[1])
        codes = np.indices(shape).reshape(2, -1)
        index = pd.MultiIndex([list(spans), names], codes, names=["period", "strategy"])
        table = pd.DataFrame([figures[key] for key in index], index)
        return table.droplevel("period") if periods is None else table

    def plot_wealth(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each strategy's wealth, on `ax` or in a new figure."""
        opening = pd.DataFrame(1.0, [self._opening], self.wealth.columns)
        return plots.wealth(pd.concat([opening, self.wealth]), ax)

    def plot_weights(self, strategy: Any = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the weights of the named strategy over time; by default those of the first."""
        name = self.returns.columns[0] if strategy is None else str(strategy)
        if name not in self.returns:
            raise ValueError(f"strategy must be one of {listing(self.returns)}, got {name!r}.")
        return plots.weights(self.weights[name], name, ax)

    def plot_costs(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the share of wealth that each strategy has lost to trading costs so far."""
        return plots.costs(1 - (1 - self.costs.clip(upper=1)).cumprod(), ax)

    def plot_cost_weights(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the cost weight that each robust strategy used at each rebalance."""
        table = self.rebalances.pivot(index="date", columns="strategy", values="cost_weight")
        if table.isna().all(axis=None):
            raise ValueError("No strategy has one cost weight for all assets. Try plot_costs.")
        return plots.cost_weights(table[self.returns.columns], ax)

    def plot_metric(
        self, metric: str, periods: Any = None, *, ax: "Axes | None" = None, **options: Any
    ) -> "Axes":
        """Draw a column of ``metrics(periods, **options)`` as bars, like the paper's figures."""
        if metric not in plots.METRICS:
            raise ValueError(f"metric must be one of {', '.join(plots.METRICS)}, got {metric!r}.")
        figures = self.metrics(len(self.returns) if periods is None else periods, **options)
        return plots.bars(figures[metric], metric, ax)

    def _cautions(self) -> Iterator[tuple[str, bool]]:
        """What the reader of the metrics must know, and whether the data is the cause."""
        for name, own in self.rebalances.groupby("strategy", sort=False):
            if len(failed := own[own["failure"] != ""]):
                first = failed.iloc[0]
                message = (
                    f"{name!r} failed in {len(failed)} of {len(own)} windows, where it kept its "
                    f"portfolio; see failures. First, at {label(first['date'])}: {first['failure']}"
                )
                yield message, False
            if missed := (own["note"] != "").sum():
                message = (
                    f"{name!r} missed its number of positions in {missed} of {len(own)} windows, "
                    "where it took the nearest; see rebalances."
                )
                yield message, False
        ruined = self.events["event"] == "ruined"
        for name, date in self.events.loc[ruined, ["strategy", "date"]].itertuples(index=False):
            yield f"{name!r} lost all its wealth at {label(date)}, and stopped there.", False
        constant = self.events["event"] == "constant"
        if stale := self.events["asset"][constant].unique().tolist():
            message = (
                f"The returns of {listing(stale, 4)} are constant over a whole window, where they "
                "count as riskless; see events. If the prices are stale, mark them as NaN."
            )
            yield message, True
        if len(gaps := self.events[~ruined & ~constant]):
            message = (
                f"Returns are missing for {listing(gaps['asset'].unique().tolist(), 4)}. An asset "
                "is left out while its window has a gap, and one that goes missing while held "
                f"earns {self._rules.missing_return:g} and is sold; see events."
            )
            yield message, True

    def _parts(self) -> tuple[str, pd.DataFrame, list[str]]:
        """The printout's heading, table and notes."""
        rules, dates, cost = self._rules, self.returns.index, self._rules.trading_cost
        paid = "by asset" if np.ptp(cost) else f"{cost[0] * 1e4:g} bp"
        heading = (
            f"Backtest of {len(dates)} periods, {label(dates[0])} to {label(dates[-1])}: "
            f"{'expanding' if rules.expanding else 'rolling'} window of {rules.window}, "
            f"hold {rules.hold}, {'drifting' if rules.drift else 'constant'} weights, "
            f"trading cost {paid}"
        )
        figures = self.metrics().rename_axis(None)
        table = pd.DataFrame(
            {
                column: figures[column].map(form.format, na_action="ignore").fillna("-")
                for column, form in FORMATS.items()
            }
        )
        units = "Mean, std, OCE risk, turnover and cost are per period"
        if self.periods_per_year == 1:
            units += ", as is the Sharpe ratio."
        else:
            units += f". The Sharpe ratio is per year of {self.periods_per_year:.4g} periods."
        return heading, table, [units, *(message for message, _ in self._cautions())]

    def __repr__(self) -> str:
        heading, table, notes = self._parts()
        return "\n".join([heading, "", table.to_string(), "", *notes])

    def _repr_html_(self) -> str:
        heading, table, notes = self._parts()
        paragraphs = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        return f"<p><b>{html.escape(heading)}</b></p>{table.to_html()}{paragraphs}"
