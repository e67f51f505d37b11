"""The least expected return."""

from collections.abc import Iterator

import numpy as np

from cvxdrport.model.terms.draft import Draft, Rows
from cvxdrport.model.terms.market import Caution, Market
from cvxdrport.model.terms.term import PER_PERIOD, Cap

# Leverage seldom earns more than this many times the largest mean, but a year has twelve months.
OUT_OF_REACH = 3.0


class Target(Cap):
    """mean · (y − centre) ≥ level, where the centre is the benchmark of a relative model."""

    keyword, on_moments, in_paper = "min_return", True, True

    def with_cash_return(self, rate: float) -> "Target":
        return Target(self.level - rate)

    def add_to(self, draft: Draft, market: Market) -> None:
        least = self.level + (0.0 if market.centre is None else market.mean @ market.centre)
        draft.limits.append(Rows(market.mean[None], np.array([least]), np.array([np.inf]), True))

    def cautions(self, market: Market) -> Iterator[Caution]:
        if self.level > OUT_OF_REACH * (most := np.abs(market.mean).max()) * market.wealth > 0:
            yield Caution(
                self.keyword,
                f"min_return is {self.level:g}, but no mean is above {most:.3g}. {PER_PERIOD}",
            )


read = Target.read
