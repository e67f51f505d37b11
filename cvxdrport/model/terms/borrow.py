"""The fee for borrowing what is sold short."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.terms.draft import Draft, Kink
from cvxdrport.model.terms.market import Caution, Market
from cvxdrport.model.terms.term import PER_PERIOD, Cost

# A typical fee above this share of a typical volatility is more likely annual than meant. On daily
# returns of shares, that is a fee of about 0.2% a day, or 50% a year.
HIGH_FEE = 0.1


@dataclass(frozen=True)
class Borrow(Cost):
    """fee · (−y)₊, in each period."""

    keyword, recurring = "borrow", True
    fee: Floats

    def charge(self, weights: Floats, previous: Floats) -> Floats:
        return self.fee * np.maximum(-weights, 0.0)

    def add_to(self, draft: Draft, market: Market) -> None:
        draft.kinks.append(Kink(None, 0 * self.fee, self.fee))

    def cautions(self, market: Market) -> Iterator[Caution]:
        fee, risk = np.median(self.fee), np.median(market.volatilities())
        if fee > HIGH_FEE * risk > 0:
            yield Caution(
                self.keyword,
                f"borrow is typically {fee:.3g} a period, which is high beside the assets' "
                f"volatility of {risk:.3g}. {PER_PERIOD}",
            )
