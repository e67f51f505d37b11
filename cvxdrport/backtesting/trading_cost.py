"""What a backtest pays for trades and short positions."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._checks import Floats, Mask
from cvxdrport.model.aligner import Aligner
from cvxdrport.model.moments.past import Past
from cvxdrport.model.terms.borrow import Borrow
from cvxdrport.model.terms.costs import Costs, read_costs
from cvxdrport.model.terms.spread import Spread
from cvxdrport.model.terms.term import Cost
from cvxdrport.model.varying import as_argument_errors, mapped, value_at

NAME = "trading_cost"
# Single stocks can cost more than this a year to borrow, but not most of a universe.
HIGHEST_ANNUAL_FEE = 0.3


def read_trading_cost(value: Any, assets: pd.Index) -> tuple[Cost, ...]:
    """The terms for a cost that does not change."""
    if value is None:
        raise ValueError("trading_cost is None. Give a number, or 0 for returns before costs.")
    aligner = Aligner(len(assets), assets)
    if not isinstance(value, Costs):
        value = Costs(aligner.rates(value, "trading_cost"))
    terms = read_costs(value, None, aligner)
    for term in terms:
        if isinstance(term, Spread) and (most := max(term.buy.max(), term.sell.max())) >= 1:
            raise ValueError(
                f"trading_cost is {most:g}, which takes the whole of a trade. "
                "Give a decimal: 10 basis points are 0.001."
            )
    return terms


def warn_of_annual_fee(terms: tuple[Cost, ...], periods_per_year: float) -> None:
    """Warn of a borrow fee that seems to have been given per year."""
    for fee in (np.median(term.fee) for term in terms if isinstance(term, Borrow)):
        if fee * periods_per_year > HIGHEST_ANNUAL_FEE:
            warnings.warn(
                f"The borrow fee in trading_cost is typically {fee:.3g} a period, which makes "
                f"{fee * periods_per_year:.0%} a year. Give it per period: divide an annual fee by "
                f"{periods_per_year:.4g}.",
                stacklevel=3,
            )


class VaryingCost:
    """A cost from tables by date or functions of the past, during one run.

    An asset that is sold because it is no longer investable may have no rate any more. It then pays
    its last known one, or if it never had one the highest.
    """

    def __init__(self, value: Any, assets: pd.Index) -> None:
        self.value, self.assets = value, assets
        self._last: dict[str, Floats] = {}

    def terms(self, past: Past, absent: Mask) -> tuple[Cost, ...]:
        """The terms that are known at the end of `past`."""

        def filled(name: str, rates: Any) -> Any:
            if not (isinstance(rates, np.ndarray) and rates.shape == absent.shape):
                return rates
            self._last[name], before = rates, self._last.get(name, np.nan)
            if not (gaps := absent & np.isnan(rates)).any():
                return rates
            np.copyto(rates, before, where=gaps)
            return np.where(gaps & np.isnan(rates), np.fmax.reduce(rates, initial=0.0), rates)

        value = mapped(NAME, value_at(NAME, self.value, past, self.assets, absent), filled)
        with as_argument_errors():
            return read_trading_cost(value, self.assets)
