"""Market impact: the cost that grows faster than the trade."""

from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.terms.draft import Curve, Draft
from cvxdrport.model.terms.market import Market
from cvxdrport.model.terms.term import Cost


@dataclass(frozen=True)
class Impact(Cost):
    """rate · |y − ỹ|^power."""

    keyword = "impact"
    rate: Floats
    power: float

    def charge(self, weights: Floats, previous: Floats) -> Floats:
        return self.rate * np.abs(weights - previous) ** self.power

    def add_to(self, draft: Draft, market: Market) -> None:
        draft.curve = Curve(market.previous, self.rate, self.power)
