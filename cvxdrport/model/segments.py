"""Limits on turnover and leverage as linear rows, by cutting each weight into segments.

Between its bounds, its previous value and 0, a weight's cost, turnover and leverage are all
linear. So each stretch becomes a variable, and the weight is its starting value plus their sum.
Convexity makes the nearer stretches fill first. The problem stays one that the active-set polish
solves, which it would not with a variable and two rows for each absolute value.
"""

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport._memory import require_memory
from cvxdrport.model.inputs import Inputs
from cvxdrport.solver.problem import Problem
from cvxdrport.solver.rows import DenseRows, SharedRows, sums, to_dense
from cvxdrport.solver.terms import Intervals, WorstCaseTerm


class Segments:
    """`problem` is the model, over segments in the order of their assets."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        limits, norms = inputs.limits, inputs.norm_limits
        self.start = np.clip(inputs.previous, inputs.lower, inputs.upper)
        kinks = [np.clip(norm.centre, inputs.lower, inputs.upper) for norm in norms]
        cuts = np.sort(np.column_stack([inputs.lower, self.start, *kinks, inputs.upper]))
        used = cuts[:, :-1] < cuts[:, 1:]
        used[:, 0] |= inputs.lower == inputs.upper
        self.owner = owner = used.nonzero()[0]
        low, high, start = cuts[:, :-1][used], cuts[:, 1:][used], self.start[owner]
        require_memory(
            40.0 * len(limits.names) * owner.size,
            f"A limit on turnover or leverage with {len(limits.names):,} other constraints",
            "Give limits on single assets as lower and upper.",
        )

        origin = np.where(low >= start, low, high)
        lower, upper = low - origin, high - origin
        slopes = [np.where(low >= norm.centre[owner], 1.0, -1.0) for norm in norms]
        buying = low >= inputs.previous[owner]
        q = np.where(buying, inputs.buy_cost[owner], -inputs.sell_cost[owner])
        A = np.vstack([to_dense(limits.matrix.matrix)[:, owner], *slopes])
        spent = [np.abs(self.start - norm.centre).sum() for norm in norms]
        intervals = Intervals(
            np.concatenate([lower, limits.lower, np.full(len(norms), -np.inf)]),
            np.concatenate([upper, limits.upper, [norm.level for norm in norms]]),
            *np.zeros((2, owner.size + len(A))),
        )
        envelope = inputs.utility._envelope
        whole = WorstCaseTerm.of_weights(envelope, inputs.mean, inputs.root).rows
        term = WorstCaseTerm(
            envelope, inputs.mean[owner], SharedRows(whole, owner), offset=whole.apply(self.start)
        )
        b = np.append(limits.matrix.apply(self.start), spent)
        self.problem = Problem(q, DenseRows(A), b, intervals, utilities=[term])

    def total(self, x: Floats) -> Floats:
        """The sum of each asset's segments."""
        return sums(self.owner, x)

    def weights(self, x: Floats) -> Floats:
        """The weights, exactly on a bound where only rounding separates them."""
        weights = self.start + self.total(x)
        for bound in (self.inputs.lower, self.inputs.upper):
            np.putmask(weights, np.abs(weights - bound) <= 1e-15 * (1 + np.abs(weights)), bound)
        return weights

    def bound_prices(self, weights: Floats, pressure: Floats) -> Floats:
        """The bounds' multipliers, which are those on the outer ends of the outer segments."""
        assets, inputs = np.arange(weights.size), self.inputs
        bottom = pressure[self.owner.searchsorted(assets)]
        top = pressure[self.owner.searchsorted(assets, side="right") - 1]
        at_upper = np.maximum(top, 0.0) * (weights == inputs.upper)
        return at_upper + np.minimum(bottom, 0.0) * (weights == inputs.lower)
