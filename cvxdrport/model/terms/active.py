"""The limit on each weight's distance from the benchmark's."""

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.arguments.given import Given
from cvxdrport.model.terms.market import Market
from cvxdrport.model.terms.term import AssetCap


class ActiveCap(AssetCap):
    """|y − benchmark| ≤ level, for each asset."""

    keyword = "max_active"

    def centre(self, market: Market) -> Floats:
        assert market.benchmark is not None
        return market.benchmark


def read(given: Given) -> ActiveCap:
    given.require_benchmark(ActiveCap.keyword)
    return ActiveCap.read(given)
