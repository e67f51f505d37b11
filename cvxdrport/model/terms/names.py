"""The limits on how many assets are held, and on how little of each."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxdrport._checks import Floats, count, reject
from cvxdrport.model.aligner import Aligner
from cvxdrport.model.draft import Distance, Draft
from cvxdrport.model.market import Market
from cvxdrport.model.terms.term import Given, Limit, Priced


@dataclass(frozen=True)
class Names(Limit):
    """At most `most` weights are not 0, and each of those is at least `least` in size."""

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

    def beside(self, fixed: Floats) -> "Names":
        if self.most is None:
            return self
        return Names(max(self.most - int(np.count_nonzero(fixed)), 1), self.least)

    def pose(self, draft: Draft, market: Market) -> None:
        draft.positions = min(self.most or self.least.size, self.least.size), self.least

    def typed(self, y: Any, market: Market) -> list[Priced]:
        import cvxpy as cp

        lower, upper = _finite_bounds(market.draft(), market)
        if lower.min() >= 0 or not self.least.any():
            held = cp.Variable(y.size, boolean=True, name="held")
            low = np.where(lower < 0, lower, self.least)
            rows = [y >= cp.multiply(low, held), y <= cp.multiply(np.maximum(upper, 0), held)]
        else:
            long, short = (cp.Variable(y.size, boolean=True, name=n) for n in ("long", "short"))
            held = long + short
            rows = [
                y >= cp.multiply(self.least, long) + cp.multiply(np.minimum(lower, 0), short),
                y <= cp.multiply(np.maximum(upper, 0), long) - cp.multiply(self.least, short),
                held <= 1,
            ]
        rows += [] if self.most is None else [cp.sum(held) <= self.most]
        return [Priced(row, None) for row in rows]


def _finite_bounds(draft: Draft, market: Market) -> tuple[Floats, Floats]:
    """The bounds, tightened by the limits on turnover and leverage and by the budget."""
    lower, upper = draft.bounds()
    for limit in draft.limits:
        if isinstance(limit, Distance):
            centre = 0.0 if limit.centre is None else limit.centre
            counts = np.broadcast_to(limit.rates, lower.shape) > 0
            reach = np.where(counts, limit.level / np.where(counts, limit.rates, 1.0), np.inf)
            lower, upper = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
    if market.budget is not None and math.isfinite(lower.sum()):
        upper = np.minimum(upper, market.budget - lower.sum() + lower)
    if market.budget is not None and math.isfinite(upper.sum()):
        lower = np.maximum(lower, market.budget - upper.sum() + upper)
    if not np.isfinite(upper - lower).all():
        raise ValueError(
            "The mixed-integer form of max_positions and min_position needs finite bounds on every "
            "weight. Give lower and upper, or max_leverage. DRADMM's own search needs none."
        )
    return lower, upper


def read(given: Given, aligner: Aligner) -> Names | None:
    most = given["max_positions"]
    if isinstance(most, float) and most.is_integer():
        most = int(most)
    most = None if most is None else count(most, "max_positions")
    least = aligner.vector(given["min_position"], "min_position")
    reject(least < 0, least, "min_position", "must not be negative")
    return Names(most, least) if most is not None or least.any() else None
