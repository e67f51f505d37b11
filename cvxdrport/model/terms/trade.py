"""The limit on each asset's trade."""

from dataclasses import dataclass

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.model.aligner import Aligner
from cvxdrport.model.draft import Box, Draft
from cvxdrport.model.market import Market
from cvxdrport.model.terms.term import AssetCap, Given


@dataclass(frozen=True)
class TradeCap(AssetCap):
    """|y − ỹ| ≤ level, for each asset. With `overrides`, it comes before the asset's bounds."""

    keyword = "max_trade"
    overrides: bool = False

    def centre(self, market: Market) -> Floats:
        return market.previous

    def pose(self, draft: Draft, market: Market) -> None:
        draft.boxes.append(Box(self.keyword, market.previous, self.level, True, self.overrides))

    def standing(self, market: Market) -> "TradeCap":
        """Prices can move a weight further past a bound than one trade can bring it back.

        A portfolio of cash that could not reach its budget is limited only where the level is 0.
        """
        if not market.previous.any() and self.level.sum() < abs(market.budget or 0.0):
            return TradeCap(np.where(self.level > 0, np.inf, 0.0), True)
        return TradeCap(self.level, True)


def read(given: Given, aligner: Aligner) -> TradeCap:
    return TradeCap.read(given, aligner)
