"""A file for each cost or limit, and the table of the limits' keywords.

This file imports nothing heavy, because the command line's help is made from the table.
"""

from typing import Literal, NamedTuple


class Keyword(NamedTuple):
    """An argument of `RobustPortfolio`, and the file here whose `read` takes it.

    With a `summary`, the command line has it as an option. That takes a number, or for "weights" a
    file. One that states no limit of its own, or none that has a size, may not give way in `relax`.
    """

    file: str
    summary: str = ""
    value: Literal["number", "weights"] = "number"
    may_give_way: bool = True


# The order is that of the shadow prices.
LIMITS = {
    "lower": Keyword("bounds", "the least weight; 0 rules out short sales"),
    "upper": Keyword("bounds", "the greatest weight"),
    "budget": Keyword("linear", "what the weights sum to (default: 1)"),
    "D": Keyword("linear"),
    "d": Keyword("linear", may_give_way=False),
    "constraints": Keyword("linear"),
    "groups": Keyword("linear", may_give_way=False),
    "max_turnover": Keyword("turnover", "a limit on purchases plus sales"),
    "max_leverage": Keyword("leverage", "a limit on long plus short positions"),
    "benchmark": Keyword(
        "tracking", "the weights to track, or 'equal'", "weights", may_give_way=False
    ),
    "max_tracking_error": Keyword("tracking", "a limit per period, against the benchmark"),
    "max_active": Keyword("active", "a limit on each weight's distance from the benchmark's"),
    "max_trade": Keyword("trade", "a limit on each asset's purchase or sale"),
    "max_volatility": Keyword("volatility", "a limit on the standard deviation per period"),
    "min_return": Keyword("target", "the least expected return per period"),
    "max_cvar": Keyword("cvar", "a limit on the worst-case CVaR per period"),
    "cvar_level": Keyword(
        "cvar", "the confidence level of that CVaR (default: 0.95)", may_give_way=False
    ),
    "max_positions": Keyword("names", "the most assets to hold"),
    "min_position": Keyword(
        "names", "the least size of a weight that is not 0", may_give_way=False
    ),
}
