"""The limit on long plus short positions."""

from typing import Any

from cvxdrport.model.aligner import Aligner
from cvxdrport.model.draft import Distance, Draft
from cvxdrport.model.market import Market
from cvxdrport.model.terms.term import Cap, Given, Priced


class Leverage(Cap):
    """Σ |y| ≤ level."""

    keyword = "max_leverage"

    def pose(self, draft: Draft, market: Market) -> None:
        draft.limits.append(Distance(None, self.level))

    def typed(self, y: Any, market: Market) -> list[Priced]:
        import cvxpy as cp

        return [Priced(cp.norm1(y) <= self.level)]

    def holds_leverage(self, market: Market) -> bool:
        return True


def read(given: Given, aligner: Aligner) -> Leverage | None:
    return Leverage.read(given)
