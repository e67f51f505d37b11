"""The public `Costs`, and the terms that a cost argument stands for."""

# Annotations stay as text, or `help` would spell out each of NumPy's type aliases.
from __future__ import annotations

from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from cvxdrport._inputs.checks import as_floats, finite, reject
from cvxdrport._inputs.frames import as_matrix
from cvxdrport._inputs.labels import labelled
from cvxdrport.model.arguments.aligner import Aligner, PerAsset, is_zero
from cvxdrport.model.terms.borrow import Borrow
from cvxdrport.model.terms.fixed import Fixed
from cvxdrport.model.terms.impact import Impact
from cvxdrport.model.terms.spread import Spread
from cvxdrport.model.terms.term import Cost

RATES = ("buy", "sell", "impact", "borrow", "fixed")


@dataclass(frozen=True, eq=False, repr=False)
class Costs:
    """Spreads, market impact, borrow fees and commissions, for the argument `cost`.

    For weights y and previous weights ỹ it charges, summed over the assets,

        buy · (y − ỹ)₊ + sell · (ỹ − y)₊ + impact · |y − ỹ|^power + borrow · (−y)₊,

    and `fixed` for each asset that is traded.

    Rates have the unit of the returns: 0.001 is 10 basis points. In a backtest, each may also be
    a table by date or a function of the past. An asset's rate may be infinite where its
    `max_trade` is 0.

    Parameters
    ----------
    buy : float or one per asset
        The cost per unit bought.
    sell : float or one per asset, optional
        The cost per unit sold. The default is `buy`.
    impact : float or one per asset
        The market impact of a trade as large as the whole portfolio. Under the square-root law it
        is about the daily volatility times √(portfolio value / daily traded value).
    power : float
        Above 1 and at most 2. The square-root law is 1.5.
    borrow : float or one per asset
        The fee per unit held short, per period and not per year.
    fixed : float or one per asset
        The commission on a trade of any size, as a share of the portfolio's value. With it, `solve`
        searches by branch and bound.

    Raises
    ------
    ValueError
        If a rate is negative or NaN, or `power` is out of range.

    Examples
    --------
    >>> Costs(buy=0.001, impact=0.01, borrow=0.005 / 12).power
    1.5
    """

    buy: PerAsset = 0.0
    sell: PerAsset | None = None
    impact: PerAsset = 0.0
    power: float = 1.5
    borrow: PerAsset = 0.0
    fixed: PerAsset = 0.0

    def __post_init__(self) -> None:
        if not 1 < (power := float(finite(self.power, "power", 0))) <= 2:
            raise ValueError(
                f"power must be above 1 and at most 2, such as 1.5, got {power:g}. "
                "For a cost in proportion to the trade, use buy and sell."
            )
        for name in RATES:
            if not (is_zero(value := labelled(getattr(self, name))) or callable(value)):
                # A table by date may have gaps where an asset is not listed.
                value = as_matrix(value)
                rates = (as_floats if np.ndim(value) else finite)(value, name)
                reject(np.isnan(rates) & (rates.ndim < 2), rates, name, "must be finite", value)
                reject(rates < 0, rates, name, "must not be negative", like=value)

    def __repr__(self) -> str:
        parts = []
        for field in fields(self):
            value = getattr(self, field.name)
            if np.ndim(own := labelled(value)):
                rows = "assets" if np.ndim(own) == 1 else "dates"
                parts.append(f"{field.name}=<{len(own)} {rows}>")
            elif value != field.default:
                parts.append(f"{field.name}={value}")
        return f"Costs({', '.join(parts)})"


def read_costs(cost: Any, sell_cost: Any, aligner: Aligner) -> tuple[Cost, ...]:
    """The terms for the arguments `cost` and `sell_cost`, without those that are 0.

    Their rates may be infinite.
    """
    if isinstance(sell_cost, Costs):
        raise ValueError("sell_cost takes numbers, not Costs. Write cost=Costs(buy=..., sell=...).")
    if not isinstance(cost, Costs):
        return _spread(cost, sell_cost, aligner, "cost", "sell_cost")
    if sell_cost is not None:
        raise ValueError(
            "sell_cost cannot be combined with cost=Costs(...). "
            "Remove sell_cost, and write Costs(sell=...)."
        )
    terms = _spread(cost.buy, cost.sell, aligner, "buy", "sell")
    read = partial(aligner.rates, infinite=True)
    if not is_zero(cost.impact) and (rate := read(cost.impact, "impact")).any():
        terms += (Impact(rate, float(cost.power)),)
    if not is_zero(cost.borrow) and (fee := read(cost.borrow, "borrow")).any():
        terms += (Borrow(fee),)
    if not is_zero(cost.fixed) and (rate := read(cost.fixed, "fixed")).any():
        terms += (Fixed(rate),)
    return terms


def read_trading_cost(value: Any, aligner: Aligner) -> tuple[Cost, ...]:
    """The terms for the argument `trading_cost`, which is what is really paid."""
    if value is None:
        raise ValueError("trading_cost is None. Give a number, or 0 for returns before costs.")
    if not isinstance(value, Costs):
        value = Costs(aligner.rates(value, "trading_cost", infinite=np.ndim(value) > 0))
    terms = read_costs(value, None, aligner)
    for term in terms:
        rates = np.append(term.buy, term.sell) if isinstance(term, Spread) else np.zeros(1)
        if (most := rates.max(where=rates < np.inf, initial=0.0)) >= 1:
            raise ValueError(
                f"trading_cost is {most:g}, which takes the whole of a trade. "
                "Give a decimal: 10 basis points are 0.001."
            )
        if isinstance(term, Fixed) and (most := term.rate[term.rate < np.inf].max(initial=0)) >= 1:
            raise ValueError(
                f"In trading_cost, fixed is {most:g}, which takes the whole portfolio. Divide the "
                "commission by the portfolio's value."
            )
    return terms


def _spread(buy: Any, sell: Any, aligner: Aligner, *names: str) -> tuple[Cost, ...]:
    if is_zero(buy) and is_zero(sell):
        return ()
    buying = aligner.rates(buy, names[0], infinite=True)
    selling = buying if sell is None else aligner.rates(sell, names[1], infinite=True)
    return (Spread(buying, selling),) if np.count_nonzero(buying) or selling.any() else ()
