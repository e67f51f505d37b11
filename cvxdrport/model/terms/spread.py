"""The cost in proportion to each trade: spreads and commissions, or the paper's penalty ρ."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.model.draft import Draft, Kink
from cvxdrport.model.market import Market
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

    def pose(self, draft: Draft, market: Market) -> None:
        draft.kinks.append(Kink(market.previous, self.buy, self.sell, on_trades=True))

    def typed(self, y: Any, market: Market) -> Any:
        import cvxpy as cp

        cost = (self.buy + self.sell) / 2 @ cp.abs(y - market.previous)
        skew = (self.buy - self.sell) / 2
        return cost + skew @ (y - market.previous) if skew.any() else cost
