"""The limit on the worst-case conditional value at risk."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from cvxdrport.model.arguments.given import Given
from cvxdrport.model.terms.draft import Draft, Risk
from cvxdrport.model.terms.market import Caution, Market
from cvxdrport.model.terms.term import PER_PERIOD, Cap
from cvxdrport.model.terms.volatility import LOOSE
from cvxdrport.utility.utility import confidence, tail_for_level

USUAL_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Cvar(Cap):
    """`Result.worst_case_cvar(confidence)` ≤ level. The level may be below 0."""

    keyword, on_moments = "max_cvar", True
    confidence: float

    @property
    def kappa(self) -> float:
        return math.sqrt(self.confidence / (1 - self.confidence))

    def with_cash_return(self, rate: float) -> "Cvar":
        return Cvar(self.level + rate, self.confidence)

    def add_to(self, draft: Draft, market: Market) -> None:
        draft.limits.append(Risk(market.centre, self.level, self.kappa))

    def cautions(self, market: Market) -> Iterator[Caution]:
        yield from (
            Caution("cvar_level", text) for text in tail_for_level(self.confidence, "cvar_level")
        )
        riskiest = max(self.kappa, 1.0) * market.volatilities().max() * market.wealth
        if self.level > LOOSE * riskiest > 0:
            yield Caution(
                self.keyword, f"max_cvar is {self.level:g}, far above any asset's own. {PER_PERIOD}"
            )


def read(given: Given) -> Cvar | None:
    if not given.has("max_cvar"):
        raise ValueError("cvar_level applies only with max_cvar. Give that limit, or remove it.")
    chosen = given["cvar_level"] if given.has("cvar_level") else USUAL_CONFIDENCE
    level, chosen = given["max_cvar"], confidence(chosen, "cvar_level", warn=False)
    return None if level == math.inf else Cvar(level, chosen)
