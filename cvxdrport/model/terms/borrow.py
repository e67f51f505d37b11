"""The fee for borrowing what is sold short."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.model.draft import Draft, Kink
from cvxdrport.model.market import Market
from cvxdrport.model.terms.term import Cost


@dataclass(frozen=True)
class Borrow(Cost):
    """fee · (−y)₊, in each period."""

    keyword, recurring = "borrow", True
    fee: Floats

    def charge(self, weights: Floats, previous: Floats) -> Floats:
        return self.fee * np.maximum(-weights, 0.0)

    def pose(self, draft: Draft, market: Market) -> None:
        draft.kinks.append(Kink(None, 0 * self.fee, self.fee))

    def typed(self, y: Any, market: Market) -> Any:
        import cvxpy as cp

        return self.fee @ cp.neg(y)
