"""A backtest's arguments in words, for its report."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._inputs.frames import as_matrix
from cvxdrport.backtesting.time.dates import label
from cvxdrport.model.arguments.aligner import is_zero
from cvxdrport.model.arguments.keywords import KEYWORDS, Shape
from cvxdrport.model.terms.costs import RATES, Costs
from cvxdrport.utility.covariance import FactorCovariance
from cvxdrport.utility.utility import Utility

# Up to so many values are listed one by one. More are described by their number and their range.
MOST_LISTED = 30
# The numbers of these shapes are shares of wealth, returns or risks, and read best in percent.
IN_PERCENT = (Shape.NUMBER, Shape.PER_ASSET, Shape.WEIGHTS, Shape.COSTS, Shape.FORECASTS)
# The title of each argument whose name does not say enough.
TITLES = {
    "cost": "Cost of trading that the model assumes",
    "sell_cost": "Cost of selling that the model assumes",
    "mean": "Forecasts of returns",
    "ahead": "Forecasts for the following periods",
    "covariance": "Risk model",
    "radius": "Allowance for errors in the estimates",
    "lower": "Least weight",
    "upper": "Greatest weight",
    "budget": "Sum of the weights",
    "benchmark": "Benchmark's weights",
    "drift_benchmark": "The benchmark's weights move with prices",
    "relative": "Return and risk are measured against the benchmark",
    "max_turnover": "Greatest turnover at a rebalance",
    "max_leverage": "Greatest sum of long and short positions",
    "max_tracking_error": "Greatest tracking error per period",
    "max_volatility": "Greatest volatility per period",
    "max_active": "Greatest active weight",
    "max_trade": "Greatest trade",
    "min_return": "Least expected return per period",
    "max_cvar": "Greatest worst-case CVaR per period",
    "cvar_level": "Confidence level of that CVaR",
    "max_positions": "Greatest number of positions",
    "min_position": "Least position",
    "min_trade": "Least trade",
    "D": "Coefficients of linear constraints",
    "d": "Levels of linear constraints",
    "relax": "Limits that may give way, in that order",
}


def title(name: str) -> str:
    """An argument's or a limit's name in words. A limit on one asset, as upper[Oil], names it."""
    keyword, _, asset = name.removesuffix("]").partition("[")
    if keyword not in TITLES or (asset and keyword == "D"):
        return name
    return TITLES[keyword] + f" of {asset}" * bool(asset)


def in_words(arguments: Mapping[str, Any]) -> dict[str, str]:
    """A strategy's arguments, by title."""
    return {
        TITLES.get(name, name.replace("_", " ").capitalize()): described(
            value, name in KEYWORDS and KEYWORDS[name].shape in IN_PERCENT
        )
        for name, value in arguments.items()
    }


def described(value: Any, percent: bool = False) -> str:
    """An argument in full, but for large tables."""
    if isinstance(value := as_matrix(value), pd.Series | pd.DataFrame | np.ndarray):
        return _table(value, percent)
    if isinstance(value, Costs | Utility | FactorCovariance):
        return _own_object(value)
    if isinstance(value, Mapping):
        if len(value) > MOST_LISTED:
            first, *_, last = map(label, value)
            return f"{len(value):,} entries, from {first} to {last}"
        return "; ".join(f"{label(key)}: {described(own, percent)}" for key, own in value.items())
    if isinstance(value, list | tuple | pd.Index):
        parts = [
            " and ".join(map(described, v)) if type(v) is list else described(v, percent)
            for v in value
        ]
        return ", ".join(parts)
    return _scalar(value, percent)


def _own_object(value: Costs | Utility | FactorCovariance) -> str:
    if isinstance(value, FactorCovariance):
        return f"a model with {value.loadings.shape[1]} factors"
    if isinstance(value, Utility):
        words = re.sub(r"[_=]", " ", value._recipe.removeprefix("Utility.")).replace("(", " (")
        return words.replace(" ()", "") or f"a utility of {value.slopes.size} linear pieces"
    rates = {name: own for name in RATES if not is_zero(own := getattr(value, name))}
    power = f"; power {value.power:g}" * ("impact" in rates)
    return "; ".join(f"{name} {described(own, True)}" for name, own in rates.items()) + power or "0"


def _scalar(value: Any, percent: bool) -> str:
    if value is None or isinstance(value, bool | np.bool_):
        return "none" if value is None else "yes" if value else "no"
    if isinstance(value, int | float | np.number):
        return f"{100 * value:.6g}%" if percent and np.isfinite(value) else f"{value:.6g}"
    if isinstance(value, str):
        return TITLES[value].lower() if value in KEYWORDS and value in TITLES else value
    if (name := getattr(value, "__name__", None)) is None:
        return type(value).__name__
    return "a function of the past returns" if name == "<lambda>" else f"the function {name}"


def _table(table: Any, percent: bool) -> str:
    if isinstance(table, pd.Series) and pd.api.types.is_string_dtype(table.dropna()):
        return f"{table.nunique():,} sectors"
    if table.ndim < 2 and table.size <= MOST_LISTED:
        own = table.to_dict() if isinstance(table, pd.Series) else table.tolist()
        return described(own, percent)
    text, values = f"a table of {' × '.join(map(str, table.shape))}", np.asarray(table)
    if hasattr(table, "index") and len(table) and table.index.nlevels == 1:
        text += f" from {label(table.index[0])} to {label(table.index[-1])}"
    if values.dtype.kind in "fiu" and not np.isnan(values).all():
        ends = np.nanmin(values), np.nanmax(values)
        low, high = (_scalar(float(f"{end:.3g}"), percent) for end in ends)
        text += f", with values from {low} to {high}"
    return text
