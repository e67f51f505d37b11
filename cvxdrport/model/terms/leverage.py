"""The limit on long plus short positions."""

from collections.abc import Iterator

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.terms.draft import Distance, Draft
from cvxdrport.model.terms.market import Caution, Market
from cvxdrport.model.terms.term import Cap

# Few funds lever their wealth even 20 times. Beyond the second figure, it is a way to say no limit.
LIKE_PERCENT, LIKE_NONE = 50.0, 900.0


class Leverage(Cap):
    """Σ |y| ≤ level."""

    keyword = "max_leverage"

    def add_to(self, draft: Draft, market: Market) -> None:
        draft.limits.append(Distance(None, self.level))

    def holds_leverage(self, market: Market) -> bool:
        return True

    def cautions(self, market: Market) -> Iterator[Caution]:
        if market.budget is not None and LIKE_PERCENT <= self.level / market.wealth <= LIKE_NONE:
            yield Caution(
                self.keyword,
                f"max_leverage is {self.level:g}, which allows positions of "
                f"{self.level / market.wealth:.0%} of the portfolio. If it is in percent, divide "
                "it by 100.",
            )

    def beside_frozen(self, fixed: Floats) -> "Leverage":
        return Leverage(max(self.level - float(np.abs(fixed).sum()), 0.0))


read = Leverage.read
