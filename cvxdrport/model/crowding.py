"""Limits on positions that counting shows to be impossible. A search might never end on them."""

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport._labels import listing
from cvxdrport.model.draft import reachable
from cvxdrport.model.errors import InfeasibleError
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.terms.names import Names
from cvxdrport.model.terms.turnover import Turnover

# A sum that misses by less than this share of wealth may do so through rounding.
ROUNDING = 1e-9


def crowded(limit: Names, why: str, *conflict: str) -> InfeasibleError:
    """`why` leads up to the first in `conflict`, or without one to all the limits on positions."""
    stated = [limit.stated[name] for name in conflict[:1] or limit.stated]
    message = f"The model is infeasible: {why} {' and '.join(stated)}."
    return InfeasibleError(message, list(conflict or limit.stated))


def require_room(inputs: Inputs, limit: Names) -> None:
    """Raise if the bounds, the budget or the limit on turnover leave no room for `limit`."""
    draft, size = inputs.draft(), limit.least.size
    lower, upper = reachable(*draft.bounds(), limit.least)
    if (crossed := (lower > upper).nonzero()[0]).size:
        assets = listing(inputs.names(crossed))
        raise crowded(limit, f"the bounds on {assets} allow neither 0 nor", "min_position")
    if limit.most is not None and limit.most < size:
        _require_enough_places(inputs, limit, limit.most, lower, upper)
        _require_enough_turnover(inputs, limit, limit.most)
    budget = inputs.budget
    if budget is not None and budget > 0 and lower.min() >= 0 and limit.least.all():
        needed = int(np.sort(upper)[::-1].cumsum().searchsorted(budget * (1 - ROUNDING))) + 1
        if needed <= size and (least := np.sort(limit.least)[:needed].sum()) > budget * (
            1 + ROUNDING
        ):
            assets = f"{needed} asset{'s' * (needed > 1)}"
            why = f"the budget of {budget:g} needs at least {assets}, and that makes {least:g} at"
            raise crowded(limit, why, "min_position", "budget")


def _require_enough_places(
    inputs: Inputs, limit: Names, most: int, lower: Floats, upper: Floats
) -> None:
    forced, budget = ((lower > 0) | (upper < 0)).nonzero()[0], inputs.budget
    if forced.size > most:
        assets = listing(inputs.names(forced))
        why = f"the bounds keep {forced.size} assets from 0 ({assets}), against"
        raise crowded(limit, why, "max_positions")
    for sign, side, bounds in ((1, "upper", upper), (-1, "lower", lower)):
        others = np.sort(np.delete(sign * bounds, forced))[::-1][: most - forced.size]
        reach = (sign * bounds[forced]).sum() + others.sum()
        if budget is not None and reach < sign * budget - ROUNDING * inputs.wealth:
            why = (
                f"under the {side} bounds, {most} assets sum to {sign * reach:g} at best, and the "
                f"budget is {budget:g}. Relax those, or"
            )
            raise crowded(limit, why, "max_positions", "budget")


def _require_enough_turnover(inputs: Inputs, limit: Names, most: int) -> None:
    """All but the largest holdings must go, and what they bring in must be spent."""
    if (turnover := inputs.term(Turnover)) is None:
        return
    held = inputs.previous
    traded = float(np.sort(np.abs(held))[:-most].sum())
    if inputs.budget is not None and held.min() >= 0:
        traded += max(inputs.budget - held.sum() + traded, 0.0)
    if traded > turnover.level + ROUNDING * inputs.wealth:
        why = f"max_turnover is {turnover.level:g}, and it takes {traded:g} or more to reach"
        raise crowded(limit, why, "max_positions", "max_turnover")
