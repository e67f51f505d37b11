"""What to do when prices have moved the holdings further from the limits than trades may go."""

from dataclasses import replace
from typing import Any

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport._labels import listing
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.market import NEGLIGIBLE
from cvxdrport.model.solving import optimal, solve
from cvxdrport.model.terms.trade import TradeCap
from cvxdrport.model.terms.turnover import Turnover

# A cost this many times any marginal utility makes the least turnover the first aim.
OVERRIDING = 1e3


def towards_limits(inputs: Inputs, limit: Turnover, options: dict[str, Any]) -> tuple[Floats, str]:
    """Spend the turnover on the way to the nearest portfolio that meets the other limits.

    Of equally near ones, the objective picks. Returns the weights, and a note if they fall short.
    """
    risk = np.sqrt((inputs.root.variances() + inputs.mean**2).max())
    cost = OVERRIDING * float(np.abs(inputs.utility.slopes).max() * risk) or 1.0
    others = tuple(each for each in inputs.limits if each is not limit)
    nearest = optimal(solve(replace(inputs.with_cost(cost), limits=others), **options))
    return limit.part_way(np.asarray(nearest.weights), inputs)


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
