"""The table of the model's keywords.

A keyword's shape says how its value is checked and aligned (`given.py`), resolved for a window
(`windows/varying.py`) and looked up by date (`backtesting/time/dated.py`). This file imports
nothing heavy, because the command line's help is made from the table.
"""

import difflib
from collections.abc import Collection, Iterable
from enum import Enum
from math import inf
from typing import NamedTuple


class Shape(Enum):
    """What a keyword takes for one model."""

    NUMBER = "one number"
    COUNT = "a whole number of at least 1"
    PER_ASSET = "a number for each asset, or one for all"
    WEIGHTS = "a portfolio, with a number for each asset"
    COSTS = "as PER_ASSET, or Costs with such rates"
    FORECASTS = "a list with a PER_ASSET forecast for each period"
    COVARIANCE = "a matrix or a factor model, or a way to estimate one"
    MATRIX = "rows with a column for each asset"
    PER_ROW = "a number for each row of a MATRIX"
    TEXTS = "a list of constraints"
    GROUPS = "a sector for each asset, or a dict of EXPOSURES"
    EXPOSURES = "a list of assets, or a number for some of them"
    SETTING = "anything else"


class Keyword(NamedTuple):
    """An argument of `RobustPortfolio.from_returns`.

    Attributes
    ----------
    file : for a limit, the file in `model/terms` whose `read` takes it.
    summary : if there is one, the command line has the keyword as an option, with this help.
    unset : the value that None stands for. It is the only infinite value that is allowed.
    signed : whether the value may be negative.
    may_give_way : whether a limit may be listed in `relax`.
    advice : what to tell a user whose labels lack some assets, and whose labels have others too.
    may_have_gaps : whether a table by date may start late or hold NaN. The windows that need the
        missing values then fail, where for any other keyword the backtest stops with an error.
    """

    shape: Shape
    file: str = ""
    summary: str = ""
    unset: float | None = None
    signed: bool = False
    may_give_way: bool = True
    advice: tuple[str, ...] = ()
    may_have_gaps: bool = False


def _cap(file: str, summary: str, shape: Shape = Shape.NUMBER) -> Keyword:
    """An upper limit of at least 0."""
    return Keyword(shape, file, summary, unset=inf)


def _bound(summary: str, unset: float, relation: str) -> Keyword:
    advice = (
        f"To bound only some assets, give the others {unset}, or write constraints such as "
        f'"NAME {relation} 0.1".'
    )
    return Keyword(Shape.PER_ASSET, "bounds", summary, unset, signed=True, advice=(advice,))


def _detail(shape: Shape, file: str, summary: str = "", *advice: str) -> Keyword:
    """An argument that goes with a limit, and cannot give way itself."""
    return Keyword(shape, file, summary, signed=True, may_give_way=False, advice=advice)


# The order is that of the shadow prices.
LIMITS = {
    "lower": _bound("the least weight; 0 rules out short sales", -inf, ">="),
    "upper": _bound("the greatest weight", inf, "<="),
    "budget": Keyword(Shape.NUMBER, "linear", "what the weights sum to (default: 1)", signed=True),
    "D": Keyword(Shape.MATRIX, "linear"),
    "d": _detail(Shape.PER_ROW, "linear"),
    "constraints": Keyword(Shape.TEXTS, "linear"),
    "groups": _detail(Shape.GROUPS, "linear"),
    "max_turnover": _cap("turnover", "a limit on purchases plus sales"),
    "max_leverage": _cap("leverage", "a limit on long plus short positions"),
    "benchmark": _detail(
        Shape.WEIGHTS,
        "tracking",
        "the weights to track, or 'equal'",
        "Give a weight of 0 to the assets that are not in it.",
        "The tracking error needs the mean and covariance of every asset in the benchmark. Add "
        "those assets to the model, with lower and upper at 0 if they must not be held.",
    ),
    "max_tracking_error": _cap("tracking", "a limit per period, against the benchmark"),
    "max_active": _cap(
        "active", "a limit on each weight's distance from the benchmark's", Shape.PER_ASSET
    ),
    "max_trade": _cap("trade", "a limit on each asset's purchase or sale", Shape.PER_ASSET),
    "max_volatility": _cap("volatility", "a limit on the standard deviation per period"),
    "min_return": Keyword(
        Shape.NUMBER, "target", "the least expected return per period", -inf, signed=True
    ),
    "max_cvar": Keyword(
        Shape.NUMBER, "cvar", "a limit on the worst-case CVaR per period", inf, signed=True
    ),
    "cvar_level": _detail(Shape.NUMBER, "cvar", "that CVaR's confidence level (default: 0.95)"),
    "max_positions": Keyword(Shape.COUNT, "positions", "the most assets to hold"),
    "min_position": Keyword(
        Shape.PER_ASSET, "positions", "the least size of a position", may_give_way=False
    ),
    "min_trade": Keyword(
        Shape.PER_ASSET, "least_trade", "the least size of a trade", may_give_way=False
    ),
}
KEYWORDS = LIMITS | {
    "mean": Keyword(Shape.PER_ASSET, signed=True, may_have_gaps=True),
    "ahead": Keyword(Shape.FORECASTS),
    "covariance": Keyword(Shape.COVARIANCE),
    "radius": Keyword(Shape.PER_ASSET),
    "cost": Keyword(Shape.COSTS),
    "sell_cost": Keyword(Shape.PER_ASSET),
    "previous_weights": Keyword(
        Shape.WEIGHTS,
        signed=True,
        advice=(
            "Give a weight of 0 to the assets that are not held.",
            "To sell a holding that has left the universe, leave it out and keep the other weights "
            "as they are: the budget then reinvests its proceeds.",
        ),
    ),
    **dict.fromkeys(
        ("utility", "objective", "relative", "relax", "halflife", "factors"), Keyword(Shape.SETTING)
    ),
}

# Arguments that other libraries have, or that belong elsewhere, and what to write in their place.
INSTEAD = {
    "risk_aversion": "utility=Utility.paper(risk_aversion=...)",
    "long_only": "lower=0",
    "impact": "cost=Costs(impact=...)",
    "borrow": "cost=Costs(borrow=...)",
    "fixed": "cost=Costs(fixed=...)",
}


def require_known(owner: str, given: Iterable[str], known: Collection[str]) -> None:
    """Raise for the first of the keywords `given` that `owner` does not take."""
    for name in given:
        if name in known:
            continue
        if name in INSTEAD:
            advice = f"Write {INSTEAD[name]}."
        elif close := difflib.get_close_matches(name, known, n=1):
            advice = f"Did you mean {close[0]!r}?"
        else:
            advice = f"It takes {', '.join(sorted(known))}."
        raise TypeError(f"{owner} has no argument {name!r}. {advice}")
