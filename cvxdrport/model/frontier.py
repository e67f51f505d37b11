"""The best portfolios of one model, from the most risk-averse to the boldest."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxdrport._plotting import axes, in_percent
from cvxdrport.model import cautions
from cvxdrport.model.errors import UnboundedError
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.result import Result
from cvxdrport.model.solve.solving import Solver, optimal
from cvxdrport.utility.units import paper_units, per_decimal
from cvxdrport.utility.utility import Utility

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURES = ("expected_return", "volatility", "cost", "leverage", "positions")
ACTIVE = ("active_return", "tracking_error")
# The highest risk aversion, times the assets' mean volatility. Beyond it returns reach the
# utility's kinks, and the best portfolio's volatility falls no further.
MOST_AVERSE = 20.0
# The search for the other end divides the risk aversion by this, up to so many times. A finer step
# spaces the points more evenly, for more solves.
STEP, MOST_STEPS = 1.4, 33
# The last stretch of this share of the curve's length is not worth a point.
SETTLED = 1e-3
MOST_LABELS = 8
HEADING = "Best portfolios by risk aversion. Returns and volatilities are per period."


class Frontier:
    """The portfolios that `RobustPortfolio.frontier` found, a row for each risk aversion.

    Attributes
    ----------
    table : DataFrame
        The `expected_return`, `volatility`, `cost`, `leverage` and `positions` of each result. A
        relative model also has its `active_return` and `tracking_error`, and is plotted by those.
    weights : DataFrame
        A column for each asset.
    """

    def __init__(self, table: pd.DataFrame, weights: pd.DataFrame, unit: float) -> None:
        self.table, self.weights, self._unit = table, weights, unit

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the expected return against the volatility, and mark the risk aversions.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        ax, table = axes(ax, "Best portfolios, marked with their risk aversion"), self.table
        names = ACTIVE if ACTIVE[0] in table else ("expected_return", "volatility")
        gain, risk = (table[name] / self._unit for name in names)
        ax.plot(risk, gain, marker="o", markersize=4, label="before costs")
        if table["cost"].any():
            ax.plot(risk, gain - table["cost"] / self._unit, "--", label="less the cost")
            ax.legend(frameon=False, loc="lower right")
        for row in np.unique(np.linspace(0, len(table) - 1, MOST_LABELS).round().astype(int)):
            text, place = f"{table.index[row]:,.4g}", (risk.iloc[row], gain.iloc[row])
            ax.annotate(text, place, (-4, 5), textcoords="offset points", ha="right")
        ylabel, xlabel = (f"{name.replace('_', ' ').capitalize()} per period" for name in names)
        ax.set(xlabel=xlabel, ylabel=ylabel)
        ax.margins(0.07)
        in_percent(ax.xaxis)
        in_percent(ax.yaxis)
        return ax

    def __repr__(self) -> str:
        return f"{HEADING}\n{self.table.to_string(float_format='{:.4g}'.format)}"

    def _repr_html_(self) -> str:
        return f"<p><b>{HEADING}</b></p>{self.table.to_html(float_format='{:.4g}'.format)}"


def trace(inputs: Inputs, points: int, options: dict[str, Any]) -> Frontier:
    """Scout the curve at falling risk aversions, and then place the points evenly along it."""
    units: Any = paper_units(inputs.utility) or "decimal"
    solver, last = Solver(**options), None

    def best(aversion: float) -> Result:
        nonlocal last
        utility = Utility.paper(units, risk_aversion=aversion)
        model = replace(inputs, utility=utility, objective="utility")
        last = solver.solve(model, last)
        # Other solvers often end just short of their tolerance, and CVXPY has then warned.
        return last if last.status == "optimal_inaccurate" else optimal(last)

    unit, risks = per_decimal(inputs.utility), inputs.volatilities() * inputs.wealth
    if not risks.any():
        raise ValueError("No asset has any risk, so there is no frontier. Use solve.")
    grid, curve = _scouted(best, MOST_AVERSE * unit / risks.mean(), risks.max())
    aversions = _evenly(grid, curve, points)
    rows, weights = [], np.empty((points, inputs.mean.size))
    for row in reversed(range(points)):
        result = best(aversions[row])
        rows.append({name: getattr(result, name) for name in FIGURES})
        rows[-1] |= dict(zip(ACTIVE, result._moments[:2], strict=True)) if inputs.relative else {}
        weights[row] = result.weights
    cautions.warn(cautions.of_violations(result), stacklevel=4)
    index = pd.Index(aversions, name="risk_aversion")
    table = pd.DataFrame(rows[::-1], index)
    return Frontier(table, pd.DataFrame(weights, index, inputs.assets), unit)


def _scouted(best: Callable[[float], Result], top: float, riskiest: float) -> tuple[Any, Any]:
    """Falling risk aversions and their (volatility, mean), until the volatility is `riskiest`."""
    grid: list[float] = []
    curve: list[tuple[float, float]] = []
    for aversion in top / STEP ** np.arange(MOST_STEPS + 1):
        try:
            result = best(aversion)
        except UnboundedError:
            if len(grid) < 2:
                raise
            break
        grid.append(aversion)
        mean, risk, _ = result._moments
        curve.append((risk, mean))
        if risk > max(riskiest, 2 * curve[0][0]) * (1 + SETTLED):
            break
    return np.array(grid), np.array(curve)


def _evenly(grid: Any, curve: Any, points: int) -> Any:
    """Risk aversions at equal distances along the curve, rounded so that they can be typed."""
    spans = np.ptp(curve, axis=0)
    if (moving := spans > 1e-6 * np.abs(curve).max(axis=0)).any():
        steps = np.linalg.norm(np.diff(curve[:, moving] / spans[moving], axis=0), axis=1)
        lengths = np.append(0.0, steps.cumsum())
        end = np.searchsorted(lengths, (1 - SETTLED) * lengths[-1])
        # Without limits, the weights are linear in the inverse of the risk aversion.
        exact = 1 / np.interp(
            np.linspace(0, lengths[end], points), lengths[: end + 1], 1 / grid[: end + 1]
        )
    else:
        exact = np.geomspace(grid[0], grid[-1], points)
    rounded = np.array([float(f"{aversion:.3g}") for aversion in exact])
    return rounded if np.unique(rounded).size == points else exact
