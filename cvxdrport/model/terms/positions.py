"""The limits on how many assets are held, and on how little of each."""

from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.arguments.given import Given
from cvxdrport.model.terms.draft import Draft
from cvxdrport.model.terms.market import Market
from cvxdrport.model.terms.term import Limit


@dataclass(frozen=True)
class PositionLimits(Limit):
    """At most `most` weights are not 0, and each of those is at least `least` in size."""

    discrete = True
    most: int | None
    least: Floats

    @property
    def stated(self) -> dict[str, str]:
        """The arguments that were given, and how messages name them."""
        stated = {} if self.most is None else {"max_positions": f"max_positions = {self.most}"}
        if self.least.any():
            level = "" if np.ptp(self.least) else f" = {self.least[0]:g}"
            stated["min_position"] = f"min_position{level}"
        return stated

    def beside_frozen(self, fixed: Floats) -> "PositionLimits":
        if self.most is None:
            return self
        return PositionLimits(max(self.most - int(np.count_nonzero(fixed)), 1), self.least)

    def add_to(self, draft: Draft, market: Market) -> None:
        draft.positions = min(self.most or self.least.size, self.least.size), self.least


def read(given: Given) -> PositionLimits | None:
    most, least = given["max_positions"], given["min_position"]
    return PositionLimits(most, least) if most is not None or least.any() else None
