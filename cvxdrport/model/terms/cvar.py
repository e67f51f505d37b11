"""The limit on the worst-case conditional value at risk."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from cvxdrport._checks import finite
from cvxdrport.model.aligner import Aligner
from cvxdrport.model.draft import Draft, Risk
from cvxdrport.model.market import Market
from cvxdrport.model.terms.term import PER_PERIOD, Cap, Given, Priced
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

    def pose(self, draft: Draft, market: Market) -> None:
        draft.limits.append(Risk(market.centre, self.level, self.kappa))

    def typed(self, y: Any, market: Market) -> list[Priced]:
        import cvxpy as cp

        from cvxdrport.plugin.socp import deviations, shocks

        y = market.exposed(y)
        cvar = self.kappa * cp.norm2(shocks(market.root, y)) - market.mean @ y
        if (radius := market.uncertainty) is not None:
            cvar += math.hypot(1, self.kappa) * cp.norm2(deviations(radius, y))
        return [Priced(cvar <= self.level)]

    def cautions(self, market: Market) -> Iterator[str]:
        yield from tail_for_level(self.confidence, "cvar_level")
        riskiest = max(self.kappa, 1.0) * market.volatilities().max() * market.wealth
        if self.level > LOOSE * riskiest > 0:
            yield f"max_cvar is {self.level:g}, far above any asset's own. {PER_PERIOD}"


def read(given: Given, aligner: Aligner) -> Cvar | None:
    level, chosen = given["max_cvar"], given["cvar_level"]
    if level is None:
        raise ValueError("cvar_level applies only with max_cvar. Give that limit, or remove it.")
    chosen = confidence(USUAL_CONFIDENCE if chosen is None else chosen, "cvar_level", warn=False)
    if isinstance(level, float) and level == math.inf:
        return None
    return Cvar(float(finite(level, "max_cvar", 0)), chosen)
