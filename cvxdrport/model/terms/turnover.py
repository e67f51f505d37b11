"""The limit on purchases plus sales."""

from typing import Any

from cvxdrport.model.aligner import Aligner
from cvxdrport.model.draft import Distance, Draft
from cvxdrport.model.market import Market
from cvxdrport.model.terms.term import Cap, Given, Priced


class Turnover(Cap):
    """Σ |y − ỹ| ≤ level."""

    keyword = "max_turnover"

    def pose(self, draft: Draft, market: Market) -> None:
        draft.limits.append(Distance(market.previous, self.level))

    def typed(self, y: Any, market: Market) -> list[Priced]:
        import cvxpy as cp

        return [Priced(cp.norm1(y - market.previous) <= self.level)]

    def holds_leverage(self, market: Market) -> bool:
        return True

    def standing(self, market: Market) -> "Turnover | None":
        """The level plus the trades that restore the budget; no limit for a portfolio of cash.

        Otherwise the cash at the start, or from a forced sale, could make every window infeasible.
        """
        if not market.previous.any():
            return None
        if market.budget is None:
            return self
        return Turnover(self.level + abs(market.budget - market.previous.sum()))


def read(given: Given, aligner: Aligner) -> Turnover | None:
    return Turnover.read(given)
