"""The least size of a trade."""

from collections.abc import Iterator
from dataclasses import dataclass

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.arguments.given import Given
from cvxdrport.model.terms.draft import Draft
from cvxdrport.model.terms.market import Caution, Market
from cvxdrport.model.terms.term import Limit


@dataclass(frozen=True)
class LeastTrade(Limit):
    """Each trade is 0, or at least `least` in size, or closes the position."""

    discrete = True
    least: Floats

    def add_to(self, draft: Draft, market: Market) -> None:
        draft.least_trades = self.least

    def cautions(self, market: Market) -> Iterator[Caution]:
        if market.budget and (level := self.least.min()) >= market.whole:
            yield Caution(
                "min_trade",
                f"min_trade has {level:g}, which is {level / market.wealth:.0%} of the portfolio. "
                "Give it as a share of the portfolio, not in percent or in money.",
            )


def read(given: Given) -> LeastTrade | None:
    return LeastTrade(least) if (least := given["min_trade"]).any() else None
