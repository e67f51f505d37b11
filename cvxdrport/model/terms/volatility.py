"""The limit on the standard deviation of the portfolio's return."""

from collections.abc import Iterator
from typing import Any

from cvxdrport.model.aligner import Aligner
from cvxdrport.model.draft import Centre, Draft, Risk
from cvxdrport.model.market import Market
from cvxdrport.model.terms.term import Cap, Given, Priced

# A level this many times the riskiest asset's volatility is likelier in another unit than meant.
LOOSE = 5.0


class Volatility(Cap):
    """√((y − centre)' C (y − centre)) ≤ level."""

    keyword = "max_volatility"

    @property
    def centre(self) -> Centre:
        return None

    def pose(self, draft: Draft, market: Market) -> None:
        draft.limits.append(Risk(self.centre, self.level))

    def typed(self, y: Any, market: Market) -> list[Priced]:
        import cvxpy as cp

        from cvxdrport.plugin.socp import shocks

        active = y if self.centre is None else y - self.centre
        return [Priced(cp.norm2(shocks(market.root, active)) <= self.level)]

    def cautions(self, market: Market) -> Iterator[str]:
        riskiest = market.root.variances().max() ** 0.5
        if self.level > LOOSE * riskiest * market.wealth > 0:
            yield (
                f"{self.keyword} is {self.level:g}, but no asset's volatility is above "
                f"{riskiest:.3g}. Give it per period and in the unit of the returns, "
                "not per year or in percent."
            )


def read(given: Given, aligner: Aligner) -> Volatility | None:
    return Volatility.read(given)
