"""A benchmark, and the limit on the tracking error against it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from cvxdrport._checks import Floats, Indices
from cvxdrport._labels import Advice
from cvxdrport.model.aligner import Aligner
from cvxdrport.model.draft import Centre, Draft
from cvxdrport.model.market import Market
from cvxdrport.model.terms.term import PER_PERIOD, Given, Priced
from cvxdrport.model.terms.volatility import Volatility

ADVICE = Advice(
    "Give a weight of 0 to the assets that are not in it.",
    "The tracking error needs the mean and covariance of every asset in the benchmark. Add those "
    "assets to the model, with lower and upper at 0 if they must not be held.",
)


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

    def beside(self, fixed: Floats) -> "Tracking":
        """The other assets track a benchmark that is as large as what is left for them."""
        if self.benchmark.min() < 0 or not (total := self.benchmark.sum()):
            return self
        return Tracking(self.level, self.benchmark * max(1 - fixed.sum() / total, 0.0))

    def pose(self, draft: Draft, market: Market) -> None:
        if self.names:
            super().pose(draft, market)

    def typed(self, y: Any, market: Market) -> list[Priced]:
        return super().typed(y, market) if self.names else []

    def cautions(self, market: Market) -> Iterator[str]:
        yield from market.doubts(self.benchmark, "benchmark")
        if not self.names:
            return
        # A mandate does not allow more risk against an index than the index itself has. The second
        # figure stands in where the benchmark is nearly riskless.
        own = market.root.std(self.benchmark)
        if self.level > max(own, market.volatilities().mean() * market.wealth / 2) > 0:
            yield (
                f"{self.keyword} is {self.level:g}, which is more than the benchmark's own "
                f"volatility of {own:.3g}. {PER_PERIOD}"
            )


def read(given: Given, aligner: Aligner) -> Tracking | None:
    level = Tracking.level_in(given)
    if (benchmark := given["benchmark"]) is not None:
        return Tracking(level, aligner.vector(benchmark, "benchmark", scalar=False, advice=ADVICE))
    if level < math.inf:
        raise ValueError(
            "max_tracking_error needs a benchmark. Give its weights as benchmark (--benchmark), "
            "or limit the portfolio's own risk with max_volatility."
        )
    return None
