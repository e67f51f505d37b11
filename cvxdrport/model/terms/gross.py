"""The limit on the sum of a group's absolute weights, written as gross(...) in a constraint."""

from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.arguments.expressions import ParsedLimit
from cvxdrport.model.arguments.given import Given
from cvxdrport.model.terms.draft import Distance, Draft
from cvxdrport.model.terms.market import Market
from cvxdrport.model.terms.term import Cap


@dataclass(frozen=True)
class Gross(Cap):
    """Σ rates · |y| ≤ level, or if `active` the same for y − benchmark."""

    keyword = "constraints"
    label: str
    rates: Floats
    active: bool

    @classmethod
    def of(cls, parsed: ParsedLimit, given: Given) -> "Gross":
        rates, active = np.zeros(given.aligner.size), min(parsed.coefficients, default=0) < 0
        if active:
            given.require_benchmark("active(...) in constraints")
        for key, rate in parsed.coefficients.items():
            rates[~key if active else key] = rate
        return cls(parsed.upper, parsed.name, rates, active)

    @property
    def names(self) -> list[str]:
        return [self.label]

    @property
    def sources(self) -> list[str]:
        return [self.keyword]

    def descriptions(self, market: Market) -> list[str]:
        return self.names

    def beside_frozen(self, fixed: Floats) -> "Gross":
        used = 0.0 if self.active else float(self.rates @ np.abs(fixed))
        return Gross(max(self.level - used, 0.0), self.label, self.rates, self.active)

    def add_to(self, draft: Draft, market: Market) -> None:
        centre = market.benchmark if self.active else None
        draft.limits.append(Distance(centre, self.level, rates=self.rates))

    def holds_leverage(self, market: Market) -> bool:
        return bool(self.rates.all())
