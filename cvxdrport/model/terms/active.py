"""The limit on each weight's distance from the benchmark's."""

from cvxdrport._checks import Floats
from cvxdrport.model.aligner import Aligner
from cvxdrport.model.market import Market
from cvxdrport.model.terms.term import AssetCap, Given, require_benchmark


class ActiveCap(AssetCap):
    """|y − benchmark| ≤ level, for each asset."""

    keyword = "max_active"

    def centre(self, market: Market) -> Floats:
        assert market.benchmark is not None
        return market.benchmark


def read(given: Given, aligner: Aligner) -> ActiveCap:
    require_benchmark(given, ActiveCap.keyword)
    return ActiveCap.read(given, aligner)
