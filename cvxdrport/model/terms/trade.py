"""The limit on each asset's trade."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.terms.draft import Box, Draft
from cvxdrport.model.terms.market import Market
from cvxdrport.model.terms.term import AssetCap, Limit


@dataclass(frozen=True)
class TradeCap(AssetCap):
    """|y − ỹ| ≤ level, for each asset."""

    keyword = "max_trade"

    def centre(self, market: Market) -> Floats:
        return market.previous

    def add_to(self, draft: Draft, market: Market) -> None:
        draft.boxes.append(Box(self.keyword, market.previous, self.level, True))

    def in_window(self, market: Market) -> "TradeCap":
        """Cash that could not reach the budget otherwise is limited only where the level is 0."""
        if not market.previous.any() and self.level.sum() < abs(market.budget or 0.0):
            return TradeCap(np.where(self.level > 0, np.inf, 0.0))
        return self


def trade_caps(limits: Iterable[Limit], size: int) -> Floats:
    """Each asset's `max_trade`, which is infinite without one. A cap of 0 freezes the asset."""
    caps = (limit.level for limit in limits if isinstance(limit, TradeCap))
    return next(caps, np.full(size, np.inf))


read = TradeCap.read
