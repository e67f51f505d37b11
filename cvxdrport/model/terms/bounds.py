"""The least and the greatest weight of each asset."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import blas

from cvxdrport._checks import Floats
from cvxdrport._labels import Advice, listing
from cvxdrport.model.aligner import Aligner
from cvxdrport.model.draft import Draft
from cvxdrport.model.errors import InfeasibleError
from cvxdrport.model.market import Market
from cvxdrport.model.terms.term import TIGHT, WIDE, WIDEST, Excess, Given, Limit, Priced

ADVICE = {
    side: Advice(
        f"To bound only some assets, give the others {rest}, or write constraints such as "
        f'"NAME {relation} 0.1".'
    )
    for side, rest, relation in (("lower", "-inf", ">="), ("upper", "inf", "<="))
}


@dataclass(frozen=True)
class Bounds(Limit):
    """lower ≤ y ≤ upper."""

    in_paper = True
    lower: Floats
    upper: Floats

    def pose(self, draft: Draft, market: Market) -> None:
        draft.lower, draft.upper = self.lower, self.upper

    def typed(self, y: Any, market: Market) -> list[Priced]:
        found = []
        for levels, sign in ((self.lower, -1), (self.upper, 1)):
            if (rows := np.flatnonzero(np.isfinite(levels))).size:
                part = y if rows.size == y.size else y[rows]
                bound = part >= levels[rows] if sign < 0 else part <= levels[rows]
                found.append(Priced(bound, rows, sign, on_weights=True))
        return found

    def widened(self, excess: Excess) -> "Bounds":
        return Bounds(self.lower - excess.by_asset["lower"], self.upper + excess.by_asset["upper"])

    def holds_leverage(self, market: Market) -> bool:
        return bool(min(-self.lower.min(), self.upper.max()) <= TIGHT * market.wealth)

    def cautions(self, market: Market) -> Iterator[str]:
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
                yield (
                    f"{side} has {level:g}, which is {level / wealth:.0%} of the portfolio. "
                    "If the bounds are in percent, divide them by 100."
                )


def bound_name(side: str, asset: object) -> str:
    """The name of one asset's bound, where `side` is "lower", "upper" or another keyword."""
    return f"{side}[{asset}]"


def read(given: Given, aligner: Aligner) -> Bounds:
    lower = aligner.vector(given["lower"], "lower", -math.inf, advice=ADVICE["lower"])
    upper = aligner.vector(given["upper"], "upper", math.inf, advice=ADVICE["upper"])
    if np.count_nonzero(crossed := lower > upper) and given["relax"] is None:
        places = np.flatnonzero(crossed)
        names = list(places.tolist() if aligner.assets is None else aligner.assets[places])
        raise InfeasibleError(
            f"The model is infeasible: lower exceeds upper for {listing(names)}. Correct those "
            "bounds.",
            [bound_name(side, name) for name in names for side in ("lower", "upper")],
        )
    return Bounds(lower, upper)
