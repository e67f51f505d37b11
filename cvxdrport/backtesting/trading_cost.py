"""What a backtest pays for trades and short positions."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._inputs.checks import Floats, Mask
from cvxdrport.backtesting.time.dated import Dated
from cvxdrport.model.arguments.aligner import Aligner
from cvxdrport.model.arguments.keywords import KEYWORDS
from cvxdrport.model.moments.past import Past
from cvxdrport.model.terms.borrow import Borrow
from cvxdrport.model.terms.costs import Costs, read_trading_cost
from cvxdrport.model.terms.term import Cost
from cvxdrport.model.windows.varying import Argument, ArgumentError, as_argument_errors, is_function

# The keyword of each kind of cost, and its name in the results.
COST_KINDS = {"cost": "spread", "impact": "impact", "borrow": "borrow", "fixed": "fixed"}
# Single stocks can cost more than this a year to borrow, but not most of a universe.
HIGHEST_ANNUAL_FEE = 0.3


def as_argument(value: Any) -> Argument:
    """`trading_cost` has the shape of the model's `cost`."""
    return Argument("trading_cost", KEYWORDS["cost"], value)


def paid(term: Cost, weights: Floats, held: Floats, assets: pd.Index) -> float:
    """What `term` charges. An infinite rate costs nothing where it applies to nothing."""
    with np.errstate(invalid="ignore"):
        charges = term.charge(weights, held)
    if math.isfinite(total := charges.sum()):
        return total
    if (barred := charges == np.inf).any():
        raise ArgumentError(
            f"In trading_cost, {term.keyword}[{assets[barred][0]!r}] is inf, but the strategy "
            f"{'is short of' if term.recurring else 'trades'} that asset. Give a finite rate, or "
            "set max_trade to 0 where an asset cannot be traded."
        )
    return float(np.nansum(charges))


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

    An asset that is sold because it is no longer investable may have no finite rate any more.
    It then pays its last known one, or if it never had one the highest.
    """

    def __init__(self, value: Any, assets: pd.Index) -> None:
        self.value, self.assets = value, assets
        self._last: dict[str, Floats] = {}
        self._fees = value
        if isinstance(value, Costs):
            # Between trades only the fees are read, and a gap in their table is the last known fee.
            fee = value.borrow.without_gaps() if isinstance(value.borrow, Dated) else value.borrow
            self._fees = Costs()
            vars(self._fees)["borrow"] = fee
        self.has_fees = is_function(value) or (
            isinstance(value, Costs) and as_argument(self._fees).varies
        )

    def terms(self, past: Past, absent: Mask) -> tuple[Cost, ...]:
        """The terms that are known at the end of `past`."""
        return self._read(self.value, past, absent)

    def fees(self, past: Past, absent: Mask) -> tuple[Cost, ...]:
        """Terms among which the borrow fees are those known at the end of `past`."""
        return self._read(self._fees, past, absent)

    def _read(self, value: Any, past: Past, absent: Mask) -> tuple[Cost, ...]:
        def filled(part: Argument) -> Any:
            name, _, rates = part
            if not (isinstance(rates, np.ndarray) and rates.shape == absent.shape):
                return rates
            before = self._last.get(name, np.nan)
            known = self._last[name] = np.where(np.isfinite(rates), rates, before)
            if not (gaps := absent & ~np.isfinite(rates)).any():
                return rates
            highest = np.fmax.reduce(known, initial=0.0)
            return np.where(gaps, np.where(np.isnan(known), highest, known), rates)

        value = as_argument(as_argument(value).at(past, self.assets, absent)).mapped(filled)
        with as_argument_errors():
            return read_trading_cost(value, Aligner(absent.size, self.assets))
