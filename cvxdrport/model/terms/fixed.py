"""The cost of each asset that is traded, whatever the trade's size: a commission."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.terms.draft import Draft
from cvxdrport.model.terms.market import NEGLIGIBLE, Caution, Market
from cvxdrport.model.terms.term import Cost

# No account would pay this share of its value for one order, so it is likely a sum of money.
IN_MONEY = 0.1


@dataclass(frozen=True)
class Fixed(Cost):
    """`rate` for each asset whose weight changes."""

    keyword, discrete = "fixed", True
    rate: Floats

    def charge(self, weights: Floats, previous: Floats) -> Floats:
        return np.where(np.abs(weights - previous) > NEGLIGIBLE, self.rate, 0.0)

    def add_to(self, draft: Draft, market: Market) -> None:
        draft.charges = self.rate

    def cautions(self, market: Market) -> Iterator[Caution]:
        if market.budget and (most := self.rate.max()) >= IN_MONEY * market.wealth:
            yield Caution(
                "fixed",
                f"fixed has {most:g}, which is {most / market.wealth:.0%} of the portfolio for one "
                "trade. Divide the commission by the portfolio's value.",
            )
