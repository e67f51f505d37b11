"""The limit on the standard deviation of the portfolio's return."""

from collections.abc import Iterator

from cvxdrport.model.terms.draft import Centre, Draft, Risk
from cvxdrport.model.terms.market import Caution, Market
from cvxdrport.model.terms.term import PER_PERIOD, Cap

# A level above the riskiest asset's volatility, and this many times the average asset's, is more
# likely annual than meant. To annualise monthly volatilities multiplies them by 3.5.
LOOSE = 3.0


class Volatility(Cap):
    """√((y − centre)' C (y − centre)) ≤ level."""

    keyword, on_moments = "max_volatility", True

    @property
    def centre(self) -> Centre:
        return None

    def add_to(self, draft: Draft, market: Market) -> None:
        draft.limits.append(Risk(self.centre, self.level))

    def cautions(self, market: Market) -> Iterator[Caution]:
        volatilities = market.volatilities()
        riskiest = volatilities.max()
        if self.level > max(riskiest, LOOSE * volatilities.mean()) * market.wealth > 0:
            yield Caution(
                self.keyword,
                f"{self.keyword} is {self.level:g}, but no asset's volatility is above "
                f"{riskiest:.3g}. {PER_PERIOD}",
            )


read = Volatility.read
