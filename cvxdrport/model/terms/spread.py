"""The cost in proportion to each trade: spreads and commissions, or the paper's penalty ρ."""

from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.terms.draft import Draft, Kink
from cvxdrport.model.terms.market import Market
from cvxdrport.model.terms.term import Cost


@dataclass(frozen=True)
class Spread(Cost):
    """buy · (y − ỹ)₊ + sell · (ỹ − y)₊."""

    keyword, in_paper = "cost", True
    buy: Floats
    sell: Floats

    def charge(self, weights: Floats, previous: Floats) -> Floats:
        trades = weights - previous
        return np.maximum(self.buy * trades, -self.sell * trades)

    def add_to(self, draft: Draft, market: Market) -> None:
        draft.kinks.append(Kink(market.previous, self.buy, self.sell, on_trades=True))
