"""How far the limits in `relax` must give way, where a model is infeasible as it is stated.

From the most important rank to the least, each sum of violations is minimised and then bounded.
The objective chooses how each sum is spread over its limits. Moving those limits by that much gives
an ordinary model, which any solver can solve.

A limit on risk is strictly convex. So if one holds a rank's violations up, only one portfolio has
their least sum, and the sequence ends there.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Mask
from cvxdrport.model.analysis.explanations import excess
from cvxdrport.model.arguments.ranks import plain
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.solve import diagnosis, direct
from cvxdrport.model.solve.soft import SoftProblem
from cvxdrport.model.terms.bounds import Bounds
from cvxdrport.model.terms.draft import Draft, Risk
from cvxdrport.model.terms.positions import PositionLimits
from cvxdrport.model.terms.term import Excess, Limit

# At the least violation the feasible set has no interior, which flat limits can do without. If a
# limit on a singular covariance is among the causes, or a step fails, the bound on each sum gets a
# margin, as a share of that sum and its unit. A tenth of 1e-4 took ten times the iterations.
MARGINS = (0.0, 1e-4, 1e-3)
# The unit of a violation, as a share of the wealth or of a typical asset's volatility.
UNIT = 0.1
# A sum of violations below this many of its units is the solver's error.
NONE = 1e-8
# A multiplier or a singular value below this, in natural units, counts as 0.
VANISHING = 1e-6
# The first weight of a proximal step, in units of violation for each asset. At 500 assets, one that
# is ten times higher or lower takes twice as long. From the third step on it falls by a factor.
FIRST_PROXIMAL, PROXIMAL_FALL, MOST_STEPS = 3.0, 0.1, 12
# Bounds that meet at a weight must not cross by rounding, so they move by this much more.
ROUNDING = 1e-14
TRADE_LIMITS = frozenset({"max_turnover", "max_trade"})

# The ranks that have had to give way, each with the bound on its sum.
Settled = list[tuple[Mask, float]]
Positions = tuple[int, Floats] | None


class MovedModel(NamedTuple):
    """The model with its limits moved, and its answer if it has only one portfolio left."""

    model: Inputs
    answer: direct.Answer | None = None


class _Step(NamedTuple):
    """A step's solution. `price` is the largest multiplier of a limit on risk."""

    weights: Floats
    price: float
    answer: direct.Answer


class _NeedsMargin(Exception):
    """A step has ended without a solution, or the next would."""


class Relaxation:
    """The sequence for one model. A rank is a mask over its limits, as `Draft.only` takes it."""

    def __init__(self, inputs: Inputs, options: Mapping[str, Any]) -> None:
        assert inputs.relax is not None
        self.inputs, self.draft, self.relax = inputs, inputs.draft(), inputs.relax
        self.options, self.risk = options, inputs.volatilities().mean()
        self.by_asset = ["lower", "upper", *(box.keyword for box in self.draft.boxes)]
        names = [*map(plain, inputs.limit_names), *self.by_asset]
        keywords = [*(keyword for own in inputs.limits for keyword in own.sources), *self.by_asset]

        def marked(rank: frozenset[str], among: list[str]) -> Mask:
            return np.array([each in rank for each in among])

        # A constraint that is named by its text has that rank, and not the rank of its keyword.
        named = marked(frozenset().union(*self.relax.ranks), names)
        self.ranks = [marked(r, names) | (marked(r, keywords) & ~named) for r in self.relax.ranks]
        self.hard = ~np.any([*self.ranks, named], axis=0)
        self.on_trades = marked(TRADE_LIMITS, names)

    def models(self) -> Iterator[MovedModel]:
        """The model with its limits moved, for ever larger margins.

        Raises
        ------
        InfeasibleError
            If the hard limits conflict.
        """
        inputs, draft = self.inputs, self.draft
        if self.relax.for_trades:
            diagnosis.require_room(others := draft.only(~self.on_trades), inputs)
            if direct.conflict(others, inputs) is not None:
                raise diagnosis.infeasible(inputs, ~self.on_trades)
        diagnosis.require_room(draft.only(self.hard), inputs)
        for margin in MARGINS:
            with suppress(_NeedsMargin):
                yield self._sequence(margin)

    def _sequence(self, margin: float) -> MovedModel:
        kept, settled, positions, step = self.hard.copy(), Settled(), self.draft.positions, None
        if positions is not None and any("max_positions" in each for each in self.relax.ranks):
            positions = self.inputs.mean.size, positions[1]
        for entries, rank in zip(self.relax.ranks[::-1], self.ranks[::-1], strict=True):
            hard, unit = replace(self.draft.only(kept), positions=positions), self._unit(rank)
            if "max_positions" in entries and positions is not None:
                positions, step = self._fewest_positions(hard, settled, step)
            elif rank.any() and (step is None or self._sum(rank, step.weights) > NONE * unit):
                step = self._least(hard, settled, rank, step)
            least = 0.0 if step is None else self._sum(rank, step.weights)
            if least <= NONE * unit and not self._cross(kept | rank):
                kept |= rank
                continue
            settled.append((rank, least + margin * (least + unit)))
            if step is not None and step.price * self.risk > VANISHING * unit:
                if self._risk_tells_apart(kept):
                    return self._pinned(step, positions)
                if not margin:
                    raise _NeedsMargin
        if step is None:
            step = self._least(self.draft.only(kept), [], np.zeros(kept.size, bool), None)
        hard = replace(self.draft.only(kept), positions=positions)
        return MovedModel(self._moved(self._spread(hard, settled, step), ~kept, positions))

    def _spread(self, hard: Draft, settled: Settled, step: _Step) -> Excess:
        """How the best portfolio exceeds each limit, within the bounds on the sums."""
        found = excess(self.draft, self.inputs, step.weights)
        count = found.named.size
        if all(rank[:count].sum() == rank.sum() == 1 for rank, _ in settled):
            # With one limit in each rank, there is nothing to choose.
            amounts = sum(rank[:count] * most for rank, most in settled)
            return found._replace(named=np.sign(found.named) * amounts)
        # If the objective is unbounded, the solve of the moved model will say so.
        best = self._solved(hard, settled, None) or step
        return excess(self.draft, self.inputs, best.weights)

    def _least(self, hard: Draft, settled: Settled, rank: Mask, last: _Step | None) -> _Step:
        """The least sum of violations in `rank`. Only the first step can show a true conflict."""
        if (step := self._solved(hard, settled, rank)) is not None:
            return step
        raise diagnosis.infeasible(self.inputs, self.hard) if last is None else _NeedsMargin()

    def _solved(self, hard: Draft, settled: Settled, rank: Mask | None) -> _Step | None:
        """The best weights for the `rank`, or else for the objective, if there are any."""
        masks = [mask for mask, _ in settled] + ([] if rank is None else [rank])
        ranks, most = [self.draft.only(mask) for mask in masks], [most for _, most in settled]
        soft = SoftProblem(hard, ranks, most, self.inputs)
        problem, limits = soft.problem, [] if rank is None else ranks[-1].limits
        hard = hard if rank is None else replace(hard, charges=None)
        if rank is None or hard.is_discrete or any(isinstance(limit, Risk) for limit in limits):
            answer = direct.optimum(problem, hard, self.inputs, self.options)
        else:
            answer = self._by_proximal_steps(soft, hard, rank)
        if answer is None or (answer.status == "infeasible" and rank is None):
            raise _NeedsMargin
        if answer.weights is None or answer.point is None:
            return None
        prices = [-answer.point.y[span.start] for span, term in problem.moments if not term.weight]
        return _Step(answer.weights, max(prices, default=0.0), answer)

    def _by_proximal_steps(
        self, soft: SoftProblem, hard: Draft, rank: Mask
    ) -> direct.Answer | None:
        """Minimise a sum that has no curvature, which the active-set method needs.

        Each step has a proximal term about the last. Once one gains nothing, the sum is least.
        """
        weights, unit, start, last = self.inputs.previous, self._unit(rank), None, np.inf
        proximal = FIRST_PROXIMAL * weights.size * unit / self.inputs.wealth**2
        for step in range(MOST_STEPS):
            near = soft.near(weights, proximal * PROXIMAL_FALL ** max(step - 1, 0))
            answer = direct.optimum(near, hard, self.inputs, self.options, start)
            if answer is None or answer.weights is None:
                return answer
            weights, start = answer.weights, answer.point
            if min(total := self._sum(rank, weights), last - total) <= NONE * unit / 10:
                return answer
            last = total
        return None

    def _fewest_positions(
        self, hard: Draft, settled: Settled, last: _Step | None
    ) -> tuple[Positions, _Step]:
        """The least `max_positions` that the more important limits allow, by bisection."""
        assert self.draft.positions is not None
        (low, sizes), nothing = self.draft.positions, np.zeros(self.hard.size, bool)
        high, step = sizes.size, last or self._least(hard, settled, nothing, None)
        while low < high:
            middle, found = (low + high) // 2, None
            with suppress(_NeedsMargin):
                found = self._solved(replace(hard, positions=(middle, sizes)), settled, nothing)
            low, high, step = (middle + 1, high, step) if found is None else (low, middle, found)
        return (high, sizes), step

    def _sum(self, rank: Mask, weights: Floats) -> float:
        named, by_asset = excess(self.draft, self.inputs, weights)
        return float(np.append(np.abs(named), [each.sum() for each in by_asset.values()]) @ rank)

    def _unit(self, rank: Mask) -> float:
        """A violation that is large, in weights or else in risk or return."""
        on_moments = np.array(
            [own.on_moments for own in self.inputs.limits for _ in own.names], bool
        )
        only_those = np.count_nonzero(rank[: on_moments.size] & on_moments) == rank.sum()
        return UNIT * self.inputs.wealth * (float(self.risk) if only_those and self.risk else 1.0)

    def _cross(self, kept: Mask) -> bool:
        """Whether some bounds cross, as they may by less than the solver's error."""
        return bool(np.greater(*self.draft.only(kept).bounds()).any())

    def _risk_tells_apart(self, kept: Mask) -> bool:
        """Whether every trade has some risk, or changes the weights' sum where that is fixed."""
        root, has_budget = self.inputs.root, self.inputs.budget is not None and bool(kept[0])
        riskless = (
            np.ones(self.inputs.mean.size, bool) if root.diagonal is None else root.diagonal == 0
        )
        rows = np.vstack([root.dense[:, riskless] / self.risk, np.full(riskless.sum(), has_budget)])
        return not riskless.any() or np.linalg.matrix_rank(rows, VANISHING) == riskless.sum()

    def _pinned(self, step: _Step, positions: Positions) -> MovedModel:
        """The model that has only these weights left, and so no shadow prices."""
        found = excess(self.draft, self.inputs, step.weights)
        model = self._moved(found, np.ones(self.hard.size, bool), positions)
        others = [limit for limit in model.limits if not isinstance(limit, Bounds)]
        model = replace(model, limits=(Bounds(step.weights, step.weights), *others))
        return MovedModel(model, replace(step.answer, point=None))

    def _moved(self, found: Excess, which: Mask, positions: Positions) -> Inputs:
        """The model in which the limits marked in `which` are moved by what they are exceeded."""
        inputs, count, first, limits = self.inputs, found.named.size, 0, list[Limit]()
        named = found.named * which[:count]
        by_asset = {
            keyword: (amounts + ROUNDING * inputs.wealth * (amounts > 0)) * moves
            for (keyword, amounts), moves in zip(found.by_asset.items(), which[count:], strict=True)
        }
        for limit in inputs.limits:
            own = named[first : (first := first + len(limit.names))]
            if isinstance(limit, PositionLimits) and positions is not None:
                limits.append(PositionLimits(limit.most and positions[0], limit.least))
            else:
                limits.append(limit.widened(Excess(own, by_asset)))
        budget = None if inputs.budget is None else inputs.budget + float(named[0])
        return replace(inputs, limits=tuple(limits), budget=budget, relax=None)
