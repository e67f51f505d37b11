"""A benchmark, and the limit on the tracking error against it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.model.arguments.given import Given
from cvxdrport.model.terms.draft import Centre, Draft
from cvxdrport.model.terms.market import Caution, Market
from cvxdrport.model.terms.term import PER_PERIOD
from cvxdrport.model.terms.volatility import Volatility


@dataclass(frozen=True)
class Tracking(Volatility):
    """The volatility of y − benchmark is at most `level`. An infinite level only measures it."""

    keyword = "max_tracking_error"
    benchmark: Floats

    @property
    def centre(self) -> Centre:
        return self.benchmark

    @property
    def names(self) -> list[str]:
        return [self.keyword] if self.level < math.inf else []

    def error(self, weights: Floats, market: Market) -> float:
        return market.root.std(weights - self.benchmark)

    def restricted(self, keep: Indices) -> "Tracking":
        """As in an index, the weight of the assets that are gone goes to the others, pro rata."""
        kept, total = self.benchmark[keep], self.benchmark.sum()
        if self.benchmark.min() >= 0 and kept.any():
            kept *= total / kept.sum()
        return Tracking(self.level, kept)

    def beside_frozen(self, fixed: Floats) -> "Tracking":
        """The other assets track a benchmark that is as large as what is left for them."""
        if self.benchmark.min() < 0 or not (total := self.benchmark.sum()):
            return self
        return Tracking(self.level, self.benchmark * max(1 - fixed.sum() / total, 0.0))

    def add_to(self, draft: Draft, market: Market) -> None:
        if self.names:
            super().add_to(draft, market)

    def cautions(self, market: Market) -> Iterator[Caution]:
        yield from market.doubts(self.benchmark, "benchmark")
        if not self.names:
            return
        # A mandate does not allow more risk against an index than the index itself has. The second
        # figure stands in where the benchmark is nearly riskless.
        own = market.root.std(self.benchmark)
        if self.level > max(own, market.volatilities().mean() * market.wealth / 2) > 0:
            yield Caution(
                self.keyword,
                f"{self.keyword} is {self.level:g}, which is more than the benchmark's own "
                f"volatility of {own:.3g}. {PER_PERIOD}",
            )


def read(given: Given) -> Tracking | None:
    level = given[Tracking.keyword]
    if given.has("benchmark"):
        return Tracking(level, given["benchmark"])
    if level < math.inf:
        raise ValueError(
            "max_tracking_error needs a benchmark. Give its weights as benchmark (--benchmark), "
            "or limit the portfolio's own risk with max_volatility."
        )
    return None
