"""The errors for limits on positions that no portfolio can meet.

Counting finds the simple cases first, because a search might never end on them.
"""

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport._inputs.labels import listing
from cvxdrport.model.errors import ADVICE, InfeasibleError
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.terms.draft import reachable
from cvxdrport.model.terms.least_trade import LeastTrade
from cvxdrport.model.terms.positions import PositionLimits
from cvxdrport.model.terms.turnover import Turnover

# A sum that misses by less than this share of wealth may do so through rounding.
ROUNDING = 1e-9


def _error(why: str, *conflict: str) -> InfeasibleError:
    """An error for limits on positions. `conflict` names the arguments that are at fault."""
    return InfeasibleError(f"The model is infeasible. {why} {ADVICE}", list(conflict))


def with_other_constraints(inputs: Inputs, others: list[str]) -> InfeasibleError:
    """The error for a model whose constraints can all hold, but for those that need a search."""
    limits = {} if (limit := inputs.term(PositionLimits)) is None else limit.stated
    limits |= {} if inputs.term(LeastTrade) is None else {"min_trade": "min_trade"}
    stated = " and ".join(limits.values())
    alternatives = f"the bounds, or one of {listing(others)}" if others else "the bounds"
    why = (
        f"The other constraints can all hold, but not together with {stated}. Relax that, or "
        f"{alternatives}."
    )
    return _error(why, *limits)


def require_room(inputs: Inputs, limit: PositionLimits) -> None:
    """Raise if the bounds, the budget or the limit on turnover leave no room for `limit`."""
    draft, size = inputs.draft(), limit.least.size
    lower, upper = reachable(*draft.bounds(), limit.least)
    if (crossed := (lower > upper).nonzero()[0]).size:
        assets = listing(inputs.names(crossed))
        why = (
            f"The bounds on {assets} allow neither a weight of 0 nor a position as large as "
            "min_position. Widen those bounds, or lower min_position."
        )
        raise _error(why, "min_position")
    if limit.most is not None and limit.most < size:
        _require_enough_places(inputs, limit.most, lower, upper)
        _require_enough_turnover(inputs, limit.most)
    if inputs.budget is not None and inputs.budget > 0 and lower.min() >= 0 and limit.least.all():
        _require_enough_budget(inputs.budget, limit.least, upper)


def _require_enough_budget(budget: float, least: Floats, upper: Floats) -> None:
    """In a long-only portfolio, the fewest assets that can take the budget must each get enough."""
    needed = int(np.sort(upper)[::-1].cumsum().searchsorted(budget * (1 - ROUNDING))) + 1
    if needed <= least.size and (total := np.sort(least)[:needed].sum()) > budget * (1 + ROUNDING):
        why = (
            f"It takes at least {needed} asset{'s' * (needed > 1)} to invest the budget of "
            f"{budget:g}, but min_position then requires a total of {total:g} or more. Lower "
            "min_position, or raise the upper bounds."
        )
        raise _error(why, "min_position", "budget")


def _require_enough_places(inputs: Inputs, most: int, lower: Floats, upper: Floats) -> None:
    forced, budget = ((lower > 0) | (upper < 0)).nonzero()[0], inputs.budget
    if forced.size > most:
        assets = listing(inputs.names(forced))
        why = (
            f"The bounds require a position in {forced.size} assets ({assets}), but max_positions "
            f"is {most}. Raise it, or widen those bounds. They may come from lower, upper, "
            "max_active or max_trade."
        )
        raise _error(why, "max_positions")
    for sign, side, bounds in ((1, "upper", upper), (-1, "lower", lower)):
        others = np.sort(np.delete(sign * bounds, forced))[::-1][: most - forced.size]
        reach = (sign * bounds[forced]).sum() + others.sum()
        if budget is not None and reach < sign * budget - ROUNDING * inputs.wealth:
            why = (
                f"The weights must sum to the budget of {budget:g}, but with max_positions = "
                f"{most} the {side} bounds let them sum to at {'most' if sign > 0 else 'least'} "
                f"{sign * reach:g}. Raise max_positions, or widen the bounds."
            )
            raise _error(why, "max_positions", "budget")


def _require_enough_turnover(inputs: Inputs, most: int) -> None:
    """All but the largest holdings must go, and what they bring in must be spent."""
    if (turnover := inputs.term(Turnover)) is None:
        return
    held = inputs.previous
    traded = float(np.sort(np.abs(held))[:-most].sum())
    if inputs.budget is not None and held.min() >= 0:
        traded += max(inputs.budget - held.sum() + traded, 0.0)
    if traded > turnover.level + ROUNDING * inputs.wealth:
        why = (
            f"Selling down to max_positions = {most} takes a turnover of at least {traded:g}, but "
            f"max_turnover is {turnover.level:g}. Raise one of the two."
        )
        raise _error(why, "max_positions", "max_turnover")
