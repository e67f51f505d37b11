"""The limit on the standard deviation of the portfolio's return."""

from collections.abc import Iterator
from typing import Any

from cvxdrport.model.aligner import Aligner
from cvxdrport.model.draft import Centre, Draft, Risk
from cvxdrport.model.market import Market
from cvxdrport.model.terms.term import PER_PERIOD, Cap, Given, Priced

# A level above the riskiest asset's volatility, and this many times the average asset's, is more
# likely annual than meant. To annualise monthly volatilities multiplies them by 3.5.
LOOSE = 3.0


class Volatility(Cap):
    """√((y − centre)' C (y − centre)) ≤ level."""

    keyword, on_moments = "max_volatility", True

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
        volatilities = market.volatilities()
        riskiest = volatilities.max()
        if self.level > max(riskiest, LOOSE * volatilities.mean()) * market.wealth > 0:
            yield (
                f"{self.keyword} is {self.level:g}, but no asset's volatility is above "
                f"{riskiest:.3g}. {PER_PERIOD}"
            )


def read(given: Given, aligner: Aligner) -> Volatility | None:
    return Volatility.read(given)
