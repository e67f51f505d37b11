"""The limit on purchases plus sales."""

from collections.abc import Iterator

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.terms.draft import Distance, Draft
from cvxdrport.model.terms.market import NEGLIGIBLE, Caution, Market
from cvxdrport.model.terms.term import WIDE, WIDEST, Cap


class Turnover(Cap):
    """Σ |y − ỹ| ≤ level."""

    keyword = "max_turnover"

    def add_to(self, draft: Draft, market: Market) -> None:
        draft.limits.append(Distance(market.previous, self.level, on_trades=True))

    def holds_leverage(self, market: Market) -> bool:
        return True

    def cautions(self, market: Market) -> Iterator[Caution]:
        if market.budget and WIDE <= self.level / market.wealth <= WIDEST:
            yield Caution(
                self.keyword,
                f"max_turnover is {self.level:g}, which is {self.level / market.wealth:.0%} of the "
                "portfolio. If it is in percent, divide it by 100.",
            )

    def in_window(self, market: Market) -> "Turnover | None":
        """The level plus the trades that restore the budget; no limit for a portfolio of cash.

        Otherwise the cash at the start, or from a forced sale, could make every window infeasible.
        """
        if not market.previous.any():
            return None
        if market.budget is None:
            return self
        return Turnover(self.level + abs(market.budget - market.previous.sum()))

    def part_way(self, target: Floats, market: Market) -> tuple[Floats, str]:
        """As far towards `target` as the level allows, and a note if that is not all the way.

        Purchases and sales shrink apart, so that the weights sum to what the target's do.
        """
        trades = target - market.previous
        if (total := np.abs(trades).sum()) <= self.level + NEGLIGIBLE:
            return target, ""
        net = trades.sum() * (1.0 if market.budget is not None else self.level / total)
        weights = market.previous.copy()
        for side, allowed in ((trades > 0, self.level + net), (trades < 0, net - self.level)):
            if side.any():
                weights[side] += trades[side] * (allowed / 2 / trades[side].sum())
        return (
            weights,
            f"max_turnover allowed trades of {self.level:.4g}, but {total:.4g} were needed",
        )


read = Turnover.read
