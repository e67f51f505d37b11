"""The least and the greatest weight of each asset."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from cvxdrport._inputs.checks import Floats
from cvxdrport._inputs.labels import listing
from cvxdrport.model.arguments.given import Given
from cvxdrport.model.errors import InfeasibleError
from cvxdrport.model.terms.draft import Draft
from cvxdrport.model.terms.market import Caution, Market
from cvxdrport.model.terms.term import TIGHT, WIDE, WIDEST, Excess, Limit


@dataclass(frozen=True)
class Bounds(Limit):
    """lower ≤ y ≤ upper."""

    in_paper = True
    lower: Floats
    upper: Floats

    def add_to(self, draft: Draft, market: Market) -> None:
        draft.lower, draft.upper = self.lower, self.upper

    def widened(self, excess: Excess) -> "Bounds":
        return Bounds(self.lower - excess.by_asset["lower"], self.upper + excess.by_asset["upper"])

    def holds_leverage(self, market: Market) -> bool:
        return bool(min(-self.lower.min(), self.upper.max()) <= TIGHT * market.wealth)

    def cautions(self, market: Market) -> Iterator[Caution]:
        if market.budget is None:
            return
        wealth = market.wealth
        for side, levels in (("lower", self.lower), ("upper", self.upper)):
            if abs(levels.item(blas.idamax(levels))) <= market.whole:
                continue
            sizes = np.abs(levels)
            if not np.count_nonzero(odd := (sizes > market.whole) & (sizes <= WIDEST * wealth)):
                continue
            level = levels[np.where(odd, sizes, 0.0).argmax()]
            # Without short sales, no weight can even exceed the wealth.
            if abs(level) >= WIDE * wealth or self.lower.min() >= 0:
                yield Caution(
                    side,
                    f"{side} has {level:g}, which is {level / wealth:.0%} of the portfolio. "
                    "If the bounds are in percent, divide them by 100.",
                )


def bound_name(side: str, asset: object) -> str:
    """The name of one asset's bound, where `side` is "lower", "upper" or another keyword."""
    return f"{side}[{asset}]"


def read(given: Given) -> Bounds:
    lower, upper = given["lower"], given["upper"]
    if np.count_nonzero(crossed := lower > upper) and not given.has("relax"):
        places, assets = np.flatnonzero(crossed), given.aligner.assets
        names = list(places.tolist() if assets is None else assets[places])
        raise InfeasibleError(
            f"The model is infeasible: lower exceeds upper for {listing(names)}. Correct those "
            "bounds.",
            [bound_name(side, name) for name in names for side in ("lower", "upper")],
        )
    return Bounds(lower, upper)
