"""A draft as an engine problem, and the engine's multipliers as shadow prices.

The variables come period by period: the weights, and for the OCE the sum that is consumed. The rows
are each period's linear constraints, the trades of the later periods, and each constrained sum.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.arguments.aligner import filled
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.terms.draft import Curve, Distance, Draft, Kink, Risk, Rows, stacked
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.linalg.entries import Entries
from cvxdrport.solver.linalg.rows import (
    DenseRows,
    DiagonalRows,
    SparseRows,
    from_entries,
    from_matrix,
)
from cvxdrport.solver.terms.moments import Moments, centred, root_rows, utility_terms
from cvxdrport.solver.terms.profiles import Norm, TwoNorms
from cvxdrport.solver.terms.separable import Kinks, Power, Separable


class Prices(NamedTuple):
    """The first period's shadow prices: of the named limits, the bounds, and each of the boxes."""

    limits: Floats
    bounds: Floats
    boxes: dict[str, Floats]


class Assembly:
    """The engine's `problem` for a draft, and the place of each of its parts in z.

    Without the `objective`, it has only the draft's costs and limits, for the first period.
    """

    def __init__(self, draft: Draft, inputs: Inputs, objective: bool = True) -> None:
        self.draft, self.inputs, self.m = draft, inputs, inputs.mean.size
        self.periods = 1 + len(inputs.ahead) * objective
        self.width = self.m + (objective and inputs.objective == "oce_risk")
        self.n = self.periods * self.width
        self.rows = [limit for limit in draft.limits if isinstance(limit, Rows)]
        self.distances = [limit for limit in draft.limits if isinstance(limit, Distance)]
        self.height = sum([each.lower.size for each in self.rows])
        self.has_trades = self.periods > 1 and draft.has_terms_on_trades()
        self._first_trade = self.n + self.periods * self.height
        self._first_sum = self._first_trade + self.has_trades * (self.periods - 1) * self.m
        self.size = self._first_sum + self.periods * len(self.distances)
        self.is_discrete = draft.is_discrete
        self.risks = [limit for limit in draft.limits if isinstance(limit, Risk)]
        self.problem = self._problem(self._matrix(), self._separable(), objective)

    def take_mean(self, inputs: Inputs) -> bool:
        """Take the mean of `inputs`, or say that more than the objective's mean differs."""
        if not (inputs.differs_in_mean_at_most(self.inputs) and self._ignores_mean):
            return False
        self.inputs = inputs
        self.problem = self._problem(self.problem.A, self.problem.separable, True)
        return True

    @cached_property
    def _ignores_mean(self) -> bool:
        """Whether the draft is the same for every mean, as it is without `min_return`."""
        return self.inputs.with_mean(filled(self.m, math.nan)).draft().equals(self.draft)

    def update(self, draft: Draft, inputs: Inputs) -> bool:
        """Take the moments and the utility of `inputs`, or say that more than those differs."""
        last = self.inputs
        alike = inputs.objective == last.objective and len(inputs.ahead) == len(last.ahead)
        if alike := alike and draft.equals(self.draft):
            self.inputs = inputs
            self.problem = self._problem(self.problem.A, self.problem.separable, True)
        return alike

    def _problem(self, A: DenseRows | SparseRows, separable: Separable, objective: bool) -> Problem:
        q, terms = self._utilities() if objective else (np.zeros(self.n), [])
        for period in range(self.periods if self.risks else 0):
            terms += [self._risk(limit, period) for limit in self.risks]
        return Problem(q, A, np.zeros(self.size - self.n), separable, terms, alike=True)

    def entries(self, period: int, on_trades: bool = False) -> slice:
        """Where a period's weights or trades are. The first trades are read from the weights."""
        start = period * self.width
        if on_trades and period:
            start = self._first_trade + (period - 1) * self.m
        return slice(start, start + self.m)

    def plan(self, values: Floats) -> Floats:
        """The entries of `values` for the weights, with a row for each period."""
        if self.periods == 1:
            return values[None, : self.m].copy()
        return values[: self.n].reshape(self.periods, -1)[:, : self.m].copy()

    def prices(self, point: Point) -> Prices:
        """The objective's rate of change as each level is raised."""
        return Prices(self.multipliers(point)[0], *self._bound_prices(point))

    def multipliers(self, point: Point) -> tuple[Floats, Floats]:
        """Those of the named limits and of the weights' bounds, at a solution or a certificate."""
        separable, (z, y), first = self.problem.separable, point, self.n
        multipliers = separable.bound_multipliers(z[: self.size], y[: self.size])
        totals = iter(separable.totals)
        risks = (span.start for span, term in self.problem.moments if term.weight is None)
        prices = [np.zeros(0)]
        for limit in self.draft.limits:
            if isinstance(limit, Rows):
                prices.append(multipliers[first : (first := first + limit.lower.size)])
            elif isinstance(limit, Distance):
                prices.append(-y[[next(totals)]])
            else:
                prices.append(-y[[next(risks)]] / (limit.kappa or 1.0))
        return np.concatenate(prices), multipliers[: self.m]

    def _bound_prices(self, point: Point) -> tuple[Floats, dict[str, Floats]]:
        """At a kink, a weight that moves up pays one slope of its cost, and down the other."""
        draft, weights, y = self.draft, point.z[: self.m], point.y[: self.m]
        left, right = self.problem.separable.cost_slopes(point.z[: self.size], point.y[: self.size])
        up, down = y - right[: self.m], left[: self.m] - y
        # Of several limits on which a weight sits, the first gets the price.
        lower, upper = draft.bounds()
        at_lower, at_upper = weights == lower, weights == upper
        bounds = np.minimum(up, 0.0) * (at_lower & (lower == draft.lower))
        bounds += np.maximum(up, 0.0) * (at_upper & (upper == draft.upper))
        at_lower, at_upper = at_lower & (lower != draft.lower), at_upper & (upper != draft.upper)
        boxes = {}
        for box in draft.boxes:
            low, high = box.ends()
            below, above = at_lower & (lower == low), at_upper & (upper == high)
            boxes[box.keyword] = np.maximum(down, 0.0) * below + np.maximum(up, 0.0) * above
            at_lower, at_upper = at_lower & ~below, at_upper & ~above
        return bounds, boxes

    def _utilities(self) -> tuple[Floats, list[Moments]]:
        """q, and each period's term."""
        inputs, q, terms, unit = self.inputs, np.zeros(self.n), [], 0.0
        if oce := self.width > self.m:
            # In units of a typical volatility, the sum consumed is of one size with the weights.
            unit = float(inputs.volatilities().mean()) or float(np.abs(inputs.mean).max()) or 1.0
            q[self.m :: self.width] = -unit
        envelope = inputs.utility._envelope
        for period, mean in enumerate((inputs.mean, *inputs.ahead)):
            start, mean = period * self.width, np.append(mean, -unit) if oce else mean
            slope, own = utility_terms(envelope, mean, inputs.root, inputs.radius, start)
            if envelope.linear:
                q[start : start + self.width] += slope
            terms += self._about(own, inputs.centre, period) if inputs.relative else own
        return q, terms

    def _risk(self, limit: Risk, period: int) -> Moments:
        """A limit on the CVaR is divided by κ, so that both kinds are on the deviation."""
        start, inputs = period * self.width, self.inputs
        blocks, heads, spread = root_rows(inputs.root, start), np.zeros((2, 0)), []
        if (kappa := limit.kappa) is not None:
            heads = np.outer([1 / kappa, 0.0], inputs.mean)
            if inputs.radius is not None:
                spread = [DiagonalRows(math.hypot(1, 1 / kappa) * inputs.radius, start)]
        profile, level = TwoNorms() if spread else Norm(), limit.level / (kappa or 1.0)
        term = Moments(profile, None, DenseRows(heads, start), blocks, spread, level=level)
        return self._about([term], limit.centre, period)[0]

    def _about(self, terms: list[Moments], centre: Floats | None, period: int) -> list[Moments]:
        """The terms, as functions of this period's weights less `centre`."""
        if centre is None:
            return terms
        x = np.zeros(self.n)
        x[self.entries(period)] = centre
        return [centred(term, x) for term in terms]

    def _matrix(self) -> DenseRows | SparseRows:
        """A, in which the row of a constrained sum is empty."""
        m, sums = self.m, self.size - self._first_sum
        blocks = [each.matrix for each in self.rows] or [np.zeros((0, m))]
        if self.n == m:
            return from_matrix(stacked([*blocks, np.zeros((sums, m))] if sums else blocks))
        (row, column, value), parts = Entries.of(stacked(blocks)), []
        for period in range(self.periods):
            parts.append(Entries(row + period * self.height, column + period * self.width, value))
            if period and self.has_trades:
                trades = np.arange(m) + self.entries(period, on_trades=True).start - self.n
                weights = np.arange(m) + period * self.width
                parts.append(Entries(trades, weights, np.ones(m)))
                parts.append(Entries(trades, weights - self.width, -np.ones(m)))
        return from_entries(Entries.join(parts), (self.size - self.n, self.n))

    def _separable(self) -> Separable:
        draft, every, count = self.draft, range(self.periods), len(self.distances)
        shape, power = (1 + self.periods * count, self.size), None
        kinks = [self._placed(kink, every, 0, shape) for kink in draft.kinks]
        for index, (centre, _, on_trades, rates) in enumerate(self.distances, 1):
            kink = Kink(centre, rates * np.ones(self.m), rates * np.ones(self.m), on_trades)
            kinks += [self._placed(kink, [t], t * count + index, shape) for t in every]
        if isinstance(curve := draft.curve, Curve):
            as_kink = Kink(curve.centre, curve.rate, curve.rate, on_trades=True)
            centre, rates, _ = self._placed(as_kink, every, 0, shape)
            power = Power(centre, filled(self.size, curve.power), rates, rates)
        levels = [each.level for each in self.distances] * self.periods
        sums = (np.arange(self._first_sum, self.size), np.array(levels)) if count else ()
        return Separable(*self._bounds(), _merged(kinks), power, *sums)

    def _bounds(self) -> tuple[Floats, Floats]:
        lower, upper, start = filled(self.size, -math.inf), filled(self.size, math.inf), self.n
        for period in range(self.periods):
            own = self.entries(period)
            lower[own], upper[own] = self.draft.bounds(period)
            for each in self.rows:
                own = slice(start, start := start + each.lower.size)
                lower[own], upper[own] = each.lower, each.upper
            for box in self.draft.boxes:
                if period and box.on_trades:
                    own = self.entries(period, on_trades=True)
                    lower[own], upper[own] = -box.level, box.level
        return lower, upper

    def _placed(
        self, kink: Kink, periods: Sequence[int], function: int, shape: tuple[int, int]
    ) -> Kinks:
        """The kink in these periods, as part of the objective (0) or of a constrained sum."""
        knot, rise, fall = np.zeros(self.size), np.zeros(shape), np.zeros(shape)
        # The knots are those of all periods, so that the sums of all periods can share them.
        for period in range(0 if kink.centre is None else 1 if kink.on_trades else self.periods):
            knot[self.entries(period)] = kink.centre
        for period in periods:
            own = self.entries(period, kink.on_trades)
            rise[function, own], fall[function, own] = kink.rise, kink.fall
        return Kinks(knot, rise, fall)


def _merged(kinks: list[Kinks]) -> list[Kinks]:
    """The kinks, with those that have the same knots added up."""
    found: list[Kinks] = []
    for new in kinks:
        for old in found:
            if not np.count_nonzero(old.knot - new.knot):
                np.add(old.rise, new.rise, out=old.rise)
                np.add(old.fall, new.fall, out=old.fall)
                break
        else:
            found.append(new)
    return found
