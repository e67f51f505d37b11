"""A result as tables of text, and as a picture."""

import math
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxdrport._extras import require
from cvxdrport._inputs.frequency import yearly_periods
from cvxdrport._plotting import SIZE, axes, in_percent, plain, use_fonts
from cvxdrport.model.analysis.explanations import risk_contributions
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.terms.market import NEGLIGIBLE
from cvxdrport.utility.units import per_decimal
from cvxdrport.utility.utility import oce_weighs_risk

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The printout's tail figures are for this level and this loss.
LEVEL, LOSS = 0.95, 0.1
MOST_TRADES, MOST_FACTORS, MOST_BARS = 5, 8, 30
Tables = list[tuple[str, pd.DataFrame]]


def as_text(tables: Tables) -> str:
    return "\n\n".join(f"{title}\n{table.to_string()}" for title, table in tables)


def as_html(tables: Tables) -> str:
    return "".join(f"<p><b>{escape(title)}</b></p>{table.to_html()}" for title, table in tables)


def tables(result: Any, inputs: Inputs, most: int) -> Tables:
    """The titled tables of a `Result`'s printout, with at most `most` assets."""
    weights, trades = np.asarray(result.weights), np.asarray(result.trades)
    traded = np.count_nonzero(np.abs(trades) > NEGLIGIBLE)
    source = f" ({result.stats['solver']})" if "solver" in result.stats else ""
    plan = f", the first of {1 + len(inputs.ahead)} planned periods" * bool(inputs.ahead)
    counts = f"{result.positions} of {weights.size} assets held, {traded} traded{plan}"
    found = [
        (f"{result.status}{source}: {counts}", _figures(result, inputs)),
        (
            "Limits that gave way" if result._stated else "Violated constraints",
            _violations(result, most),
        ),
        _weights(result, inputs, most),
        ("Largest trades", _trades(inputs, weights, trades)),
        ("Risk by factor", _factors(result, inputs)),
        ("Binding constraints", _binding(result, inputs, most)),
    ]
    return [(title, table) for title, table in found if len(table)]


def _percent(value: float) -> str:
    """With two decimals, or two digits where that takes more."""
    if not abs(value) > NEGLIGIBLE:
        return "0%" if math.isfinite(value) else ""
    return f"{value:.{max(2, -1 - math.floor(math.log10(abs(value))))}%}"


def _figures(result: Any, inputs: Inputs) -> pd.DataFrame:
    unit, yearly = per_decimal(inputs.utility), math.nan
    if isinstance(inputs.dates, pd.DatetimeIndex):
        yearly = yearly_periods(inputs.dates)
    active, benchmark = "active " * inputs.relative, inputs.benchmark
    excess = math.nan if benchmark is None else result.expected_return - inputs.mean @ benchmark
    oce_risk = result.oce_risk if oce_weighs_risk(inputs.utility) else math.nan
    # Each figure, and the factor that makes it annual.
    shares = {
        f"worst-case {active}CVaR at {LEVEL:.0%}": (result.worst_case_cvar(LEVEL) / unit, math.nan),
        f"worst-case probability of {'an' if active else 'a'} {active}loss of {LOSS:.0%}": (
            result.loss_probability(LOSS * unit),
            math.nan,
        ),
        "expected return": (result.expected_return / unit, yearly),
        "volatility": (result.volatility / unit, math.sqrt(yearly)),
        "expected active return": (excess / unit, yearly),
        "tracking error": (result.tracking_error / unit, math.sqrt(yearly)),
        f"{active}OCE risk": (oce_risk / unit, math.nan),
        "cost": (result.cost / unit, math.nan),
        "turnover": (np.abs(result.trades).sum(), math.nan),
    }
    rows = {
        name: [_percent(value), _percent(value * factor)]
        for name, (value, factor) in shares.items()
        if not math.isnan(value)
    }
    rows["leverage"] = [f"{result.leverage:.2f}", ""]
    if not math.isnan(aversion := result.risk_aversion):
        rows["implied risk aversion"] = [f"{aversion:,.1f}", ""]
    table = pd.DataFrame(rows, ["per period", "per year"]).T
    return table.iloc[:, :1] if math.isnan(yearly) else table


def _in_percent(columns: dict[str, Any], places: Any, names: Any) -> pd.DataFrame:
    cells = {key: [_percent(x) for x in np.asarray(each)[places]] for key, each in columns.items()}
    return pd.DataFrame(cells, names)


def _largest(sizes: Any, most: int) -> tuple[np.ndarray, int]:
    """The places of the largest sizes, and how many are not negligible."""
    count = np.count_nonzero(sizes > NEGLIGIBLE)
    return np.argsort(-sizes, kind="stable")[: min(most, count)], int(count)


def _weights(result: Any, inputs: Inputs, most: int) -> tuple[str, pd.DataFrame]:
    weights, trades = np.asarray(result.weights), np.asarray(result.trades)
    # An asset that is sold off comes after all that are held.
    sold = 2 * NEGLIGIBLE * (np.abs(trades) > NEGLIGIBLE)
    shown, count = _largest(np.maximum(np.abs(weights), sold), most)
    columns = {"weight": weights, "trade": trades}
    if inputs.benchmark is not None:
        columns["active weight"] = result.active_weights
    risks = risk_contributions(inputs, inputs.exposed(weights)) / per_decimal(inputs.utility)
    columns[f"{'active ' * inputs.relative}risk contribution"] = risks
    scope = f" (the largest {most} of {count})" if count > most else ""
    return f"Weights{scope}", _in_percent(columns, shown, inputs.names(shown))


def _trades(inputs: Inputs, weights: np.ndarray, trades: np.ndarray) -> pd.DataFrame:
    """From cash, the trades are the weights again."""
    shown, _ = _largest(np.abs(trades), MOST_TRADES if inputs.previous.any() else 0)
    columns = {"before": inputs.previous, "trade": trades, "after": weights}
    return _in_percent(columns, shown, inputs.names(shown))


def _factors(result: Any, inputs: Inputs) -> pd.DataFrame:
    if inputs.root.parts is None or inputs.root.parts.factors is None:
        return pd.DataFrame()
    table = result.factor_contributions
    shares = table / table.sum().replace(0.0, 1.0)
    shown, _ = _largest(shares.abs().max(axis=1).to_numpy(), MOST_FACTORS)
    columns = {f"share of {name.replace('_', ' ')}": shares[name] for name in shares}
    return _in_percent(columns, shown, table.index[shown].tolist())


def _violations(result: Any, most: int) -> pd.DataFrame:
    excesses = result.violations.head(most)
    return pd.DataFrame({"by": [f"{excess:.4g}" for excess in excesses]}, excesses.index)


def _binding(result: Any, inputs: Inputs, most: int) -> pd.DataFrame:
    """Each named limit with its price, and for each kind of limit on single assets, the dearest."""
    prices, named = result.shadow_prices, len(inputs.limit_names)
    binds = prices.abs().to_numpy() > NEGLIGIBLE * prices.abs().max()
    rows = list(prices[:named][binds[:named]].head(most).items())
    by_asset = prices[named:][binds[named:]]
    for _, own in by_asset.groupby([name.partition("[")[0] for name in by_asset.index], sort=False):
        dearest, more = own.abs().argmax(), f" and {len(own) - 1} more" * (len(own) > 1)
        rows.append((f"{own.index[dearest]}{more}", own.iloc[dearest]))
    cells = [f"{price:.3g}" for _, price in rows]
    return pd.DataFrame({"shadow price": cells}, [name for name, _ in rows])


def plot(result: Any, inputs: Inputs, figure: "Figure | None") -> "Figure":
    """`Result.plot`."""
    weights = np.asarray(result.weights)
    risks = risk_contributions(inputs, inputs.exposed(weights))
    shown, count = _largest(np.maximum(np.abs(weights), np.abs(inputs.previous)), MOST_BARS)
    shown = shown[np.argsort(-weights[shown], kind="stable")]
    if figure is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        size = SIZE[0], 1.5 + 0.24 * max(shown.size, 6)
        figure = pyplot.figure(figsize=size, layout="constrained")
    scope = f", the largest {MOST_BARS} of {count}" * (count > MOST_BARS)
    left, right = figure.subplots(1, 2, sharey=True)
    places = np.arange(shown.size)
    axes(left, f"Weights{scope}").barh(places - 0.2, inputs.previous[shown], 0.4, color="0.72")
    left.barh(places + 0.2, weights[shown], 0.4, color="C0")
    left.legend(["before", "after"], frameon=False, loc="lower right")
    shares, risk = (
        risks[shown] / (risks.sum() or 1.0),
        "tracking error" if inputs.relative else "volatility",
    )
    axes(right, f"Share of the {risk}").barh(places, shares, 0.6, color="C1")
    left.set_yticks(places, [plain(name) for name in inputs.names(shown)])
    left.set_ylim(max(shown.size, 1) - 0.4, -0.6)
    for ax in (left, right):
        ax.grid(False)
        ax.grid(axis="x", color="0.9")
        ax.axvline(0, color="black", linewidth=0.6)
        in_percent(ax.xaxis)
    use_fonts(left)
    return figure
