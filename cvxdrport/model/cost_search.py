"""The search for the cost weight that gives a wanted number of positions (Example 1)."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cvxdrport.model.errors import UnboundedError
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.result import Result
from cvxdrport.model.solve.solving import Solver

# The grid runs over these powers of 4, times a cost at which trading is barely worth it.
GRID = range(-7, 4)
# Bisection ends when the two costs are this close, relatively.
RESOLUTION = 1e-6


class CostSearch(NamedTuple):
    """The outcome of `RobustPortfolio.find_cost`.

    Attributes
    ----------
    cost : float
        The cost weight, the same for every asset.
    result : Result
        The portfolio at that cost.
    reached : bool
        Whether it holds the wanted number of positions, and not just the nearest found.
    """

    cost: float
    result: Result
    reached: bool


def search(inputs: Inputs, wanted: int, options: dict[str, Any]) -> CostSearch:
    """Walk up a grid of costs, and bisect wherever the count of positions passes `wanted`.

    The count need not be monotone in the cost, so a failed bisection does not end the search.
    """
    # No asset's marginal utility is much above this, so no higher cost changes the portfolio.
    steepest = np.abs(inputs.utility.slopes).max() * math.sqrt(
        (inputs.root.variances() + inputs.mean**2).mean()
    )
    scale = float(steepest) / 16 or 1.0
    results: dict[float, Result] = {}
    solver = Solver(**options)

    def excess(cost: float) -> float:
        if cost not in results:
            nearest = min(results, key=lambda known: abs(known - cost), default=None)
            start = None if nearest is None else results[nearest]
            try:
                results[cost] = solver.solve(inputs.with_cost(cost), start)
            except UnboundedError:
                if cost == grid[-1]:
                    raise
                return math.inf
        return results[cost].positions - wanted

    grid = [0.0, *(scale * 4.0**power for power in GRID)]
    for low, high in pairwise(grid):
        at_low = excess(low)
        if at_low == 0:
            break
        at_high = excess(high)
        while at_low * at_high < 0 and high - low > RESOLUTION * max(high, grid[1]):
            middle = math.sqrt(low * high) if low else high / 4
            if (at_middle := excess(middle)) * at_low > 0:
                low = middle
            else:
                high, at_high = middle, at_middle
        if at_high == 0:
            break
    cost = min(results, key=lambda known: (abs(excess(known)), known))
    return CostSearch(cost, results[cost], excess(cost) == 0)
