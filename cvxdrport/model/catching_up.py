"""What to do when prices have moved the holdings further from the limits than trades may go."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport._labels import listing
from cvxdrport.model.draft import Draft, Kink
from cvxdrport.model.errors import InfeasibleError, UnboundedError
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.market import NEGLIGIBLE, Market
from cvxdrport.model.solving import optimal, solve, weights_of
from cvxdrport.model.terms.active import ActiveCap
from cvxdrport.model.terms.bounds import Bounds
from cvxdrport.model.terms.linear import Linear
from cvxdrport.model.terms.term import Cost, Limit
from cvxdrport.model.terms.trade import TradeCap
from cvxdrport.model.terms.turnover import Turnover

# A cost this many times any marginal utility makes it the first aim to avoid that cost.
OVERRIDING = 1e3


@dataclass(frozen=True)
class Outside(Cost):
    """rate times the distance of each weight from its interval, whose ends may be infinite."""

    keyword = "cost"
    lower: Floats
    upper: Floats
    rate: float

    def charge(self, weights: Floats, previous: Floats) -> Floats:
        return self.rate * np.abs(weights - np.clip(weights, self.lower, self.upper))

    def pose(self, draft: Draft, market: Market) -> None:
        (low, fall), (high, rise) = map(self._knots, (self.lower, self.upper))
        draft.kinks += [Kink(low, 0 * fall, fall), Kink(high, rise, 0 * rise)]

    def typed(self, y: Any, market: Market) -> Any:
        import cvxpy as cp

        (low, fall), (high, rise) = map(self._knots, (self.lower, self.upper))
        return fall @ cp.pos(low - y) + rise @ cp.pos(y - high)

    def _knots(self, ends: Floats) -> tuple[Floats, Floats]:
        return np.where(finite := np.isfinite(ends), ends, 0.0), self.rate * finite


def catch_up(inputs: Inputs, options: dict[str, Any]) -> tuple[Floats, str] | None:
    """For an infeasible model: the weights as near to its limits as trades may go, and a note.

    It is None if `max_turnover` and `max_trade` are not what makes the model infeasible.
    """
    with suppress(InfeasibleError):
        if (turnover := inputs.term(Turnover)) is not None:
            return _within_turnover(inputs, turnover, options)
    with suppress(InfeasibleError):
        if (cap := inputs.term(TradeCap)) is not None:
            return _within_caps(inputs, cap, options)
    return None


def _within_turnover(
    inputs: Inputs, limit: Turnover, options: dict[str, Any]
) -> tuple[Floats, str]:
    """Spend the turnover on the way to the nearest portfolio that meets the other limits.

    Of equally near ones, the objective picks.
    """
    dear = replace(inputs.with_cost(_overriding_rate(inputs)), limits=_all_but(inputs, Turnover))
    return limit.part_way(weights_of(optimal(solve(dear, **options))), inputs)


def _within_caps(inputs: Inputs, cap: TradeCap, options: dict[str, Any]) -> tuple[Floats, str]:
    """Leave the least sum of violations of the bounds and `max_active` that `max_trade` allows.

    No weight goes further beyond `lower` or `upper` than it is. If the budget is then out of reach,
    the weights come as near to it as they can.
    """
    with suppress(UnboundedError):
        # This raises if the other limits conflict among themselves.
        solve(replace(inputs, limits=_all_but(inputs, TradeCap, Turnover)), **options)
    draft, held = inputs.draft(), inputs.previous
    aim = replace(draft, boxes=[box for box in draft.boxes if not box.overrides]).bounds()
    bounds = Bounds(np.minimum(draft.lower, held), np.maximum(draft.upper, held))
    limits, budget = (bounds, *_all_but(inputs, Bounds, ActiveCap)), inputs.budget
    if budget is not None:
        least = np.maximum(bounds.lower, held - cap.level).sum()
        budget = float(np.clip(budget, least, np.minimum(bounds.upper, held + cap.level).sum()))
        limits = tuple(e.with_budget(budget) if isinstance(e, Linear) else e for e in limits)
    costs = *inputs.costs, Outside(*aim, _overriding_rate(inputs))
    soft = replace(inputs, costs=costs, limits=limits, budget=budget)
    weights = weights_of(optimal(solve(soft, **options)))
    return weights, kept_outside(inputs, weights) or "max_trade was too small to reach the budget"


def _overriding_rate(inputs: Inputs) -> float:
    risk = np.sqrt((inputs.root.variances() + inputs.mean**2).max())
    return OVERRIDING * float(np.abs(inputs.utility.slopes).max() * risk) or 1.0


def _all_but(inputs: Inputs, *kinds: type[Limit]) -> tuple[Limit, ...]:
    return tuple(limit for limit in inputs.limits if not isinstance(limit, kinds))


def kept_outside(inputs: Inputs, weights: Floats) -> str:
    """A note if `max_trade` has kept some weights from coming back within their other bounds."""
    if inputs.term(TradeCap) is None:
        return ""
    draft = inputs.draft()
    lower, upper = replace(draft, boxes=[b for b in draft.boxes if not b.overrides]).bounds()
    outside = np.flatnonzero(np.maximum(lower - weights, weights - upper) > NEGLIGIBLE)
    if not outside.size:
        return ""
    return f"max_trade was too small to bring {listing(inputs.names(outside), 3)} within bounds"
