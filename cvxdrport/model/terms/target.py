"""The least expected return."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cvxdrport._checks import finite
from cvxdrport.model.aligner import Aligner
from cvxdrport.model.draft import Draft, Rows
from cvxdrport.model.market import Market
from cvxdrport.model.terms.term import PER_PERIOD, Cap, Given, Priced

# Leverage seldom earns more than this many times the largest mean, but a year has twelve months.
OUT_OF_REACH = 3.0


class Target(Cap):
    """mean · (y − centre) ≥ level, where the centre is the benchmark of a relative model."""

    keyword, on_moments, in_paper = "min_return", True, True

    def with_cash_return(self, rate: float) -> "Target":
        return Target(self.level - rate)

    def pose(self, draft: Draft, market: Market) -> None:
        least = self.level + (0.0 if market.centre is None else market.mean @ market.centre)
        draft.limits.append(Rows(market.mean[None], np.array([least]), np.array([np.inf]), True))

    def typed(self, y: Any, market: Market) -> list[Priced]:
        return [Priced(market.mean @ market.exposed(y) >= self.level, sign=-1)]

    def cautions(self, market: Market) -> Iterator[str]:
        if self.level > OUT_OF_REACH * (most := np.abs(market.mean).max()) * market.wealth > 0:
            yield f"min_return is {self.level:g}, but no mean is above {most:.3g}. {PER_PERIOD}"


def read(given: Given, aligner: Aligner) -> Target | None:
    if isinstance(level := given["min_return"], float) and level == -np.inf:
        return None
    return Target(float(finite(level, "min_return", 0)))
