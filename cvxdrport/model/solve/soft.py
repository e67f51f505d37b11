"""An engine problem in which sums of violations are minimised or bounded.

A violated bound, box or row is a kink on its own entry of z. A limit on a sum or on a risk gets a
slack variable of at least 0, which raises its level, and which the sum of violations then counts.
"""

from dataclasses import replace

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.solve.assembly import Assembly
from cvxdrport.model.terms.draft import Distance, Draft, Risk, Rows
from cvxdrport.solver.engine_problem import Problem
from cvxdrport.solver.linalg.entries import Entries
from cvxdrport.solver.linalg.rows import DenseRows, DiagonalRows, from_entries
from cvxdrport.solver.terms.moments import Moments
from cvxdrport.solver.terms.separable import Kinks, Power, Separable


class SoftProblem:
    """The `problem` of one period in which each rank's sum of violations is at most its `most`.

    If the last rank has no such bound, its sum is the objective, in place of the model's. The
    slacks follow the model's variables, and the new constrained sums follow its rows.
    """

    def __init__(self, hard: Draft, ranks: list[Draft], most: list[float], inputs: Inputs) -> None:
        soft = [limit for rank in ranks for limit in rank.limits]
        draft = replace(hard, limits=[*hard.limits, *map(_without_bounds, soft)])
        if not (objective := len(most) == len(ranks)):
            draft = replace(draft, kinks=[], curve=None)
        self.base = base = Assembly(draft, replace(inputs, ahead=()), objective).problem
        self.slacks, self.sums = sum(not isinstance(each, Rows) for each in soft), len(most)
        self.n = base.n + self.slacks
        # In units of a typical volatility, the slack of a risk is of one size with the weights.
        self.risk_unit = float(inputs.volatilities().mean()) or 1.0

        # The places of the next soft limit of each kind, since those come after the hard ones.
        self.row = self.n + sum(each.lower.size for each in hard.limits if isinstance(each, Rows))
        self.slack = base.n
        self.total = sum(isinstance(each, Distance) for each in hard.limits)
        self.term = len(base.moments) - sum(isinstance(each, Risk) for each in soft)

        self.entries, self.terms = [base.A.entries()], [term for _, term in base.moments]
        old = base.separable
        self.kinks = [Kinks(self._padded(k.knot), *map(self._rates, k[1:])) for k in old.kinks]
        for place, rank in enumerate(ranks):
            self._add(rank, len(old.slopes) + place if place < self.sums else 0)
        height = base.b.size + self.sums
        A = from_entries(Entries.join(self.entries), (height, self.n))
        q = np.pad(base.q, (0, self.slacks))
        separable = self._separable(most)
        self.problem = Problem(q, A, np.zeros(height), separable, self.terms, alike=True)

    def near(self, weights: Floats, proximal: float) -> Problem:
        """The problem with the further cost proximal · ‖x − weights‖² / 2 on the weights."""
        own, q = self.problem, np.pad(-proximal * weights, (0, self.n - weights.size))
        P = DiagonalRows(np.full(weights.size, proximal))
        return Problem(own.q + q, own.A, own.b, own.separable, self.terms, P=P, alike=True)

    def _padded(self, values: Floats, slack: float = 0.0, total: float = 0.0) -> Floats:
        """The values along the last axis, with entries for the slacks and the new sums."""
        places = [self.base.n] * self.slacks + [values.shape[-1]] * self.sums
        return np.insert(values, places, [slack] * self.slacks + [total] * self.sums, axis=-1)

    def _rates(self, rates: Floats) -> Floats:
        return np.pad(self._padded(rates), [(0, self.sums), (0, 0)])

    def _add(self, rank: Draft, function: int) -> None:
        """Make the rank's sum of violations this function of the separable term."""
        size = self.base.separable.size + self.slacks + self.sums
        intervals = [(rank.lower, rank.upper), *(box.ends() for box in rank.boxes)]
        ends = np.full((len(intervals), 2, size), [[-np.inf], [np.inf]])
        ends[:, :, : rank.lower.size], units = intervals, np.ones(size)
        for limit in rank.limits:
            if isinstance(limit, Rows):
                own = slice(self.row, self.row + limit.lower.size)
                ends[0, :, own], self.row = (limit.lower, limit.upper), own.stop
            else:
                ends[0, 1, self.slack] = 0.0
                units[self.slack] = self._loosen(limit)
                self.slack += 1
        for index, knots in enumerate(ends.reshape(-1, size)):
            if (finite := np.isfinite(knots)).any():
                fall, rise = rates = np.zeros(
                    (2, len(self.base.separable.slopes) + self.sums, size)
                )
                rates[index % 2, function] = units * finite
                self.kinks.append(Kinks(np.where(finite, knots, 0.0), rise, fall))

    def _loosen(self, limit: Distance | Risk) -> float:
        """Add the next slack to the limit's level. Returns the violation for a slack of 1."""
        if isinstance(limit, Distance):
            row = self.base.separable.totals[self.total : self.total + 1] - self.base.n
            self.entries.append(Entries(row, np.array([self.slack]), np.ones(1)))
            self.total += 1
            return 1.0
        old, heads = self.terms[self.term], np.zeros((2, self.n))
        heads[:, old.heads.reach], heads[0, self.slack] = old.heads.matrix, self.risk_unit
        parts = DenseRows(heads), old.risk, old.spread, old.offset, old.level
        self.terms[self.term] = Moments(old.profile, None, *parts)
        self.term += 1
        return self.risk_unit * (limit.kappa or 1.0)

    def _separable(self, most: list[float]) -> Separable:
        old, power = self.base.separable, self.base.separable.power
        lower, upper = (
            self._padded(old.lower, 0.0, -np.inf),
            self._padded(old.upper, np.inf, np.inf),
        )
        if power is not None:
            exponents = np.full(lower.size, power.exponent[0])
            power = Power(self._padded(power.centre), exponents, *map(self._rates, power[2:]))
        totals = np.append(old.totals + self.slacks, np.arange(lower.size - self.sums, lower.size))
        return Separable(lower, upper, self.kinks, power, totals, np.append(old.levels, most))


def _without_bounds(limit: Rows | Distance | Risk) -> Rows | Distance | Risk:
    if not isinstance(limit, Rows):
        return limit
    return Rows(limit.matrix, np.full(limit.lower.size, -np.inf), np.full(limit.lower.size, np.inf))
