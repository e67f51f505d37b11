"""Derivatives of the best weights, by implicit differentiation as in `solver/adjoint.py`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.solve import direct
from cvxdrport.model.solve.gradient import Gradient, InCovariance
from cvxdrport.model.terms.bounds import Bounds
from cvxdrport.model.terms.draft import Box, Draft, Risk
from cvxdrport.model.terms.market import NEGLIGIBLE, Market
from cvxdrport.model.terms.positions import PositionLimits
from cvxdrport.model.terms.term import Limit
from cvxdrport.solver.adjoint import APEX, Adjoint
from cvxdrport.solver.terms.moments import Moments

# Another solver's weights are the same solution as ours if they differ by less than this share of
# the largest weight, or of the wealth.
SAME_SOLUTION = 1e-2


class Derivatives:
    """Differentiates one solution. The vectors `dz` and `dy` are those of `Adjoint.solve`."""

    def __init__(self, inputs: Inputs, answer: direct.Answer) -> None:
        inputs, answer = _solved_by_engine(inputs, answer)
        assert answer.point is not None
        self.inputs, self.assembly = inputs, direct.assembled(inputs)
        self.adjoint = Adjoint(self.assembly.problem, answer.point)
        self.z, self.y = answer.point
        self.plan = self.assembly.plan(self.z)
        moments = self.assembly.problem.moments
        self.utilities = [each for each in moments if each[1].weight is not None]
        self.risk_limits = moments[len(self.utilities) :]

    def gradient(self, direction: Floats) -> Gradient:
        """The gradient of direction @ weights."""
        e = np.zeros(self.assembly.n)
        e[: direction.size] = direction
        dz, dy = self.adjoint.solve(e)
        v = self.assembly.plan(dz)
        return Gradient(
            self.inputs,
            [self._in_mean(period, e, v, dy) for period in range(len(v))],
            self._in_covariance(e, dz, dy),
            *self._in_radius(v, dy),
            self._in_cost(dz),
            self._in_previous_weights(e, dz, dy),
        )

    def sensitivity(self) -> Floats:
        """The derivative of each weight in each mean. A weight that is held fast has a row of 0."""
        m, n = self.assembly.m, self.assembly.n
        held_fast = self._in_mean(0, np.zeros(n), 0 * self.plan, 0 * self.y)
        found = np.tile(held_fast + 0.0, (m, 1))
        for asset in np.flatnonzero(~self.adjoint.active[:m]).tolist():
            dz, dy = self.adjoint.solve(e := np.eye(1, n, asset)[0])
            found[asset] = self._in_mean(0, e, self.assembly.plan(dz), dy)
        return found

    def _in_play(self, exposed: Floats, e: Floats, v: Floats) -> np.ndarray:
        """The assets that have an exposure or a part in v. The others' moments have no effect."""
        least = APEX * np.abs(e / self.adjoint.rho[: e.size]).max()
        return self._is_held(exposed) | (np.abs(v) > least)

    def _is_held(self, exposed: Floats) -> np.ndarray:
        return np.abs(exposed) > NEGLIGIBLE * self.inputs.wealth

    def _in_mean(self, period: int, e: Floats, v: Floats, dy: Floats) -> Floats:
        envelope = self.inputs.utility._envelope
        found = envelope.slopes[0] * v[period] * envelope.linear
        for own, row, factor in self._mean_rows(period):
            exposed = self.inputs.exposed(self.plan[own])
            found -= factor * (self.y[row] * v[own] + dy[row] * exposed)
            if self.adjoint.dependent[row]:
                found[self._in_play(exposed, e, v[own])] = np.nan
        return found

    def _mean_rows(self, period: int) -> Iterator[tuple[int, int, float]]:
        """The rows that hold a period's means, each with the period of its weights and a factor."""
        assembly = self.assembly
        if not self.inputs.utility._envelope.linear:
            yield period, self.utilities[period][0].start, 1.0
        if period:
            return
        rows = [each.is_mean for each in assembly.rows for _ in each.lower] * assembly.periods
        for row in np.flatnonzero(rows).tolist():
            yield row // assembly.height, assembly.n + row, 1.0
        for own, limit, (span, _) in self._placed_limits():
            if limit.kappa is not None:
                yield own, span.start, 1 / limit.kappa

    def _in_radius(self, v: Floats, dy: Floats) -> tuple[Floats, bool]:
        """The derivatives, and whether some period holds assets that all have a radius of 0."""
        found, kinked = np.zeros(self.assembly.m), False
        # A linear utility's term has only the norm of the radius, in its rows w.
        linear = self.inputs.utility._envelope.linear
        norms = [
            (t, span, own.w if linear else own.u, 1.0)
            for t, (span, own) in enumerate(self.utilities)
        ]
        for period, limit, (span, term) in self._placed_limits():
            if limit.kappa is not None:
                norms.append((period, span, term.u, math.hypot(1, 1 / limit.kappa)))
        for period, span, rows, factor in norms:
            exposed = self.inputs.exposed(self.plan[period])
            if self.adjoint.pinned[span][rows].any():
                kinked |= bool(self._is_held(exposed).any())
            elif (y := self.y[span][rows]).size:
                found -= factor * (y * v[period] + dy[span][rows] * exposed)
        return found, kinked

    def _in_covariance(self, e: Floats, dz: Floats, dy: Floats) -> InCovariance:
        root, v, pairs = self.inputs.root, self.assembly.plan(dz), []
        riskless, kinked = np.zeros((2, self.assembly.m), bool)
        for period, centre, (span, term) in self._risk_terms():
            rows = slice(span.start + term.w.start, span.start + term.w.stop)
            exposed = self.plan[period] if centre is None else self.plan[period] - centre
            if not self.adjoint.pinned[rows.start]:
                c, change = self.adjoint.variance_rates(span, term, dz, dy)
                pairs.append((exposed, -c * v[period] - change / 2 * exposed))
                continue
            riskless |= (in_play := self._in_play(exposed, e, v[period]))
            # The rows of a matrix's root may depend on each other, since its rank is to be kept.
            own, every = self.adjoint.dependent[rows].sum(), self.adjoint.dependent.sum()
            if own and (root.parts is not None or every > own):
                kinked |= in_play
            elif in_play.any() and root.dense.size:
                # With C = G'G and Gx = Gv = 0, the multipliers Gp give p'dC v = (Gp)'dG v.
                rank = len(root.dense)
                both = np.column_stack([self.y[rows][:rank], dy[rows][:rank]])
                p, change_in_p = np.linalg.lstsq(root.dense, both, rcond=APEX)[0].T
                pairs += [(v[period], -p), (exposed, -change_in_p)]
        return InCovariance(pairs, riskless, kinked)

    def _risk_terms(self) -> Iterator[tuple[int, Floats | None, tuple[slice, Moments]]]:
        """Each term that holds the covariance, with its period and its centre."""
        if not self.inputs.utility._envelope.linear:
            for period, placed in enumerate(self.utilities):
                yield period, self.inputs.centre, placed
        for period, limit, placed in self._placed_limits():
            yield period, limit.centre, placed

    def _placed_limits(self) -> Iterator[tuple[int, Risk, tuple[slice, Moments]]]:
        """Each limit on risk in each period, with its term."""
        limits = [each for each in self.assembly.draft.limits if isinstance(each, Risk)]
        for index, placed in enumerate(self.risk_limits):
            period, own = divmod(index, len(limits))
            yield period, limits[own], placed

    def _in_cost(self, dz: Floats) -> Floats:
        """A higher rate adds the sign of each trade to its gradient."""
        trades = np.diff(self.plan, axis=0, prepend=self.inputs.previous[None])
        moves = np.diff(self.assembly.plan(dz), axis=0, prepend=0.0)
        return -(np.sign(trades) * moves).sum(axis=0)

    def _in_previous_weights(self, e: Floats, dz: Floats, dy: Floats) -> Floats:
        """A weight either follows its previous one, or feels it through impact and turnover."""
        assembly, m, weights = self.assembly, self.assembly.m, self.plan[0]
        trades, active = weights - self.inputs.previous, self.adjoint.active[:m]
        feeling = np.where(active, 0.0, self.adjoint.at.hessian[:m]) * dz[:m]
        following = self.adjoint.unmatched(e, dz, dy)[:m]
        for distance, row in zip(
            assembly.distances, assembly.problem.separable.totals, strict=False
        ):
            # The multiplier of a constrained sum changes by −dy in its row.
            if distance.on_trades:
                feeling -= dy[row] * np.sign(trades)
            else:
                centre = 0.0 if distance.centre is None else distance.centre
                following += dy[row] * distance.rates * np.sign(weights - centre)
        following[self.adjoint.dependent[:m]] = np.nan
        return np.where(active & self._follows_previous(trades), following, feeling)

    def _follows_previous(self, trades: Floats) -> np.ndarray:
        """Which weights the cost of trading or `max_trade` holds, and not another bound."""
        assembly, weights, y = self.assembly, self.plan[0], self.y[: self.assembly.m]
        follows = (trades == 0) & assembly.draft.has_terms_on_trades()
        lower, upper = assembly.draft.bounds()
        if (follows & ((weights == lower) | (weights == upper))).any():
            size = assembly.size
            left, right = assembly.problem.separable.cost_slopes(self.z[:size], self.y[:size])
            follows &= (left[: y.size] <= y) & (y <= right[: y.size])
        for box in assembly.draft.boxes:
            if box.on_trades:
                low, high = box.ends()
                follows |= (weights == low) | (weights == high)
        return follows


def _solved_by_engine(inputs: Inputs, answer: direct.Answer) -> tuple[Inputs, direct.Answer]:
    """The convex model, and its answer with the engine's point, which may take another solve."""
    weights, names = answer.weights, inputs.term(PositionLimits)
    assert weights is not None
    if answer.status != "optimal" and "gap" not in answer.stats:
        raise ValueError(
            f"Derivatives need optimal weights, but this result's status is {answer.status}. Call "
            "solve, with a higher max_iters or time_limit if it stopped early."
        )
    if not inputs.is_discrete and answer.point is not None and answer.stats["method"] == "reduced":
        return inputs, answer
    inputs = inputs if names is None else _with_assets_fixed(inputs, names, weights)
    inputs = _with_trades_fixed(inputs, weights)
    again = direct.solve(inputs, answer)
    tolerance = SAME_SOLUTION * max(np.abs(weights).max(), inputs.wealth / weights.size)
    found = again.weights if again.status == "optimal" else None
    if found is None or np.abs(found - weights).max() > tolerance:
        raise ValueError(
            "Derivatives need DRADMM's own solution, and that differs from this result's weights. "
            'They may be inexact, or not unique. Solve with solver="DRADMM", and use that result.'
        )
    return inputs, again


@dataclass(frozen=True)
class _FixedTrades(Limit):
    """The trades to `weights`, where `level` is 0."""

    weights: Floats
    level: Floats

    def add_to(self, draft: Draft, market: Market) -> None:
        draft.boxes.append(Box("trades", self.weights, self.level, on_trades=True))


def _with_trades_fixed(inputs: Inputs, weights: Floats) -> Inputs:
    """The model in which trades of 0 or of the least size, and small sales of all, stay so."""
    if not (draft := inputs.draft()).counts_trades:
        return inputs
    sizes = np.abs(weights - inputs.previous)
    charges, least = draft.charges_and_least_trades()
    fixed = (sizes <= least + NEGLIGIBLE) & (charges + least > 0)
    closed = fixed & (sizes > NEGLIGIBLE) & (np.abs(weights) <= NEGLIGIBLE)
    limits = [each for each in inputs.limits if not (each.discrete or isinstance(each, Bounds))]
    bounds = Bounds(np.where(closed, 0.0, draft.lower), np.where(closed, 0.0, draft.upper))
    trades = _FixedTrades(weights, np.where(fixed & ~closed, 0.0, np.inf))
    costs = tuple(term for term in inputs.costs if not term.discrete)
    return replace(inputs, costs=costs, limits=(bounds, *limits, trades))


def _with_assets_fixed(inputs: Inputs, names: PositionLimits, weights: Floats) -> Inputs:
    """The model with bounds in place of its limits on positions."""
    draft, held = inputs.draft(), np.abs(weights) > NEGLIGIBLE
    sized = held & (names.least > 0)
    lower = np.where(sized & (weights > 0), np.maximum(draft.lower, names.least), draft.lower)
    upper = np.where(sized & (weights < 0), np.minimum(draft.upper, -names.least), draft.upper)
    bounds = Bounds(np.where(held, lower, 0.0), np.where(held, upper, 0.0))
    others = [limit for limit in inputs.limits if not isinstance(limit, Bounds | PositionLimits)]
    return replace(inputs, limits=(bounds, *others))
