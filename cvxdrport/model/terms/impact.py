"""Market impact: the cost that grows faster than the trade."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.model.draft import Curve, Draft
from cvxdrport.model.market import Market
from cvxdrport.model.terms.term import Cost


@dataclass(frozen=True)
class Impact(Cost):
    """rate · |y − ỹ|^power."""

    keyword = "impact"
    rate: Floats
    power: float

    def charge(self, weights: Floats, previous: Floats) -> Floats:
        return self.rate * np.abs(weights - previous) ** self.power

    def pose(self, draft: Draft, market: Market) -> None:
        draft.curve = Curve(market.previous, self.rate, self.power)

    def typed(self, y: Any, market: Market) -> Any:
        import cvxpy as cp

        # Free assets stay out, or their epigraph variables would have no best value.
        paying = np.flatnonzero(self.rate)
        if not paying.size:
            return 0.0
        return self.rate[paying] @ cp.power(cp.abs((y - market.previous)[paying]), self.power)
