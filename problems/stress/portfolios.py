"""A random portfolio problem: the base model, what is added to it, and how it is typed."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np

import cvxdrport as dr
from problems.stress import desk, outliers
from problems.stress.base import Model
from problems.stress.extensions import EXTENSIONS, Draft, risk_limit
from problems.stress.period import TRADES, Period, TypedPeriod, scaled
from problems.stress.terms import Term, base_terms, lost_return, lost_utility
from problems.stress.writer import Answer, Posed, Units, Writer

ROUTES = ("direct", "sdp", "atom")
# The shares of typed models with 0, 1, 2, 3 and 4 extensions.
EXTENSION_COUNTS = (0.25, 0.4, 0.2, 0.1, 0.05)
# The shares of typed models with each of these.
RESCALED, SEVERAL_PERIODS, MOST_RETURN, PENALISED = 0.75, 0.08, 0.08, 0.06
# The share of confined models with a slack limit or noise.
OUTLYING = 0.12
# The share of direct models that draw from `desk`.
AT_A_DESK = 0.75


@dataclass(frozen=True)
class Portfolio:
    """Each period has its own mean, and all the terms. A point has a row of weights for each.

    `route` is "direct" for `RobustPortfolio`, and "sdp" or "atom" for a model typed into CVXPY.
    """

    model: Model
    route: str
    means: tuple[np.ndarray, ...]
    goal: Term
    added: tuple[Term, ...] = ()
    trades: str = TRADES[0]
    units: Units = field(default_factory=Units)

    @classmethod
    def plain(cls, model: Model, route: str) -> "Portfolio":
        goal = lost_utility(dr.Utility(model.slopes, model.intercepts))
        return cls(model, route, (model.mean,), goal)

    def varied(self, rng: np.random.Generator) -> "Portfolio":
        """With random extensions, outliers, spellings and units, as far as the route takes them."""
        case, model, typed = self, self.model, self.route != "direct"
        if typed and rng.random() < SEVERAL_PERIODS:
            # Within the covariance's range, so that a later period has no new arbitrage.
            shifts = rng.normal(0, 0.1, (rng.integers(1, 4), len(model.root))) @ model.root
            case = replace(case, means=(model.mean, *(model.mean + shifts)))
        draft, makers = Draft(rng, model, list(case._periods(case.anchor))), []
        if typed:
            count = rng.choice(len(EXTENSION_COUNTS), p=EXTENSION_COUNTS)
            makers += list(rng.choice(EXTENSIONS, count, replace=False))
            if rng.random() < MOST_RETURN:
                case, makers = replace(case, goal=lost_return()), [risk_limit, *makers]
            units = Units.draw(rng) if rng.random() < RESCALED else Units()
            case = replace(case, trades=str(rng.choice(TRADES, p=[0.7, 0.15, 0.15])), units=units)
        if model.confined and rng.random() < OUTLYING:
            makers.append(rng.choice(outliers.OUTLIERS if typed else outliers.LINEAR_OUTLIERS))
        case = replace(case, added=tuple(make(draft) for make in makers))
        if (
            typed
            and rng.random() < PENALISED
            and model.confined
            and case.violation(case.anchor) < 1e-12
        ):
            case = replace(case, added=(*case.added, outliers.large_penalty(draft)))
        if not typed and rng.random() < AT_A_DESK:
            case = replace(case, goal=desk.goal(draft), added=(*case.added, *desk.added(draft)))
        return case

    def __str__(self) -> str:
        model, rank = self.model, np.linalg.matrix_rank(self.model.root)
        labels = [self.route, f"{model.mean.size} assets", f"{model.slopes.size} pieces"]
        labels += [f"rank {rank}"] * int(rank < model.mean.size)
        labels += [f"{len(self.means)} periods"] * (len(self.means) > 1)
        labels += [t.label for t in self.terms if t.label not in ("budget", "trading cost")]
        labels += [self.trades] * (self.trades != TRADES[0])
        return ", ".join([*labels, f"returns times {model.scale:.0e}", *self.units.labels])

    @property
    def terms(self) -> list[Term]:
        return [self.goal, *base_terms(self.model), *self.added]

    @property
    def confined(self) -> bool:
        return self.model.confined

    @property
    def anchor(self) -> np.ndarray:
        return np.tile(self.model.inside, (len(self.means), 1))

    def _periods(self, point: np.ndarray) -> Iterator[Period]:
        trades = np.diff(point, axis=0, prepend=self.model.previous[None])
        for mean, y, trade in zip(self.means, point, trades, strict=True):
            yield Period(replace(self.model, mean=mean), y, trade)

    def _each(self, point: np.ndarray, limits: bool) -> Iterator[tuple[Term, Period]]:
        terms = [term for term in self.terms if (term.level is not None) == limits]
        return ((term, period) for period in self._periods(point) for term in terms)

    def objective(self, point: np.ndarray) -> float:
        return -float(sum(term.value(p) for term, p in self._each(point, limits=False)))

    def rounding(self, point: np.ndarray) -> float:
        return float(sum(term.rounding(p) for term, p in self._each(point, limits=False)))

    def violation(self, point: np.ndarray) -> float:
        """The largest excess over a limit, relative to the level where that is above 1."""
        worst = []
        for term, p in self._each(point, limits=True):
            excess = term.value(p) - term.level
            excess = (np.abs(excess) if term.equal else excess) - term.rounding(p)
            worst.append(np.max(excess / np.maximum(1, np.abs(term.level))))
        return max(float(np.max(worst)), 0.0)

    def solve(self, **options: Any) -> Answer:
        if self.route != "direct":
            return self.posed().solve(**options)
        try:
            result = self.portfolio().solve(**options)
        except dr.InfeasibleError:
            return Answer("infeasible")
        except dr.UnboundedError:
            return Answer("unbounded")
        return Answer(result.status, result.weights[None], result.objective / self.model.scale)

    def portfolio(self) -> dr.RobustPortfolio:
        """The base model with the added rows and keywords."""
        model, linear = self.model, [term for term in self.added if term.matrix is not None]
        mean, cov, utility = scaled(model, dr.Utility(model.slopes, model.intercepts))
        D = np.vstack([model.D * model.row_scales[:, None], *(-term.matrix for term in linear)])
        d = np.hstack([model.d * model.row_scales, *(-term.level for term in linear)])
        given = {name: value for term in self.terms for name, value in term.keywords.items()}
        fees = {name: given.pop(name) for name in ("impact", "power", "borrow") if name in given}
        cost = dr.Costs(model.scale * model.buy, model.scale * model.sell, **fees)
        return dr.RobustPortfolio(
            mean, cov, utility=utility, cost=cost, previous_weights=model.previous,
            lower=model.lower, upper=model.upper, D=D, d=d,
            max_turnover=model.turnover, max_leverage=model.leverage, **given,
        )  # fmt: skip

    def posed(self) -> Posed:
        """The CVXPY problem that DRADMM gets. The plain SDP is `RobustPortfolio`'s own."""
        retyped = self.added or len(self.means) > 1 or self.trades != TRADES[0] or self.units.labels
        if self.route == "sdp" and not retyped:
            problem = self.portfolio().to_cvxpy("sdp")
            point = cp.vstack([problem.var_dict["weights"]])
            return Posed(problem, point, self.model.scale, Writer(self.units))
        return self._typed(self.terms, "sdp" if self.route == "sdp" else "atom")

    def reference(self) -> Posed:
        """The well-scaled copy, written without any of cvxdrport's formulations."""
        model = replace(self.model, scale=1.0, row_scales=np.ones(self.model.d.size))
        terms = [
            each
            for term in self.terms
            for each in ((term,) if term.stand_ins is None else term.stand_ins)
        ]
        return replace(self, model=model, trades=TRADES[0], units=Units())._typed(terms, "socp")

    def _typed(self, terms: list[Term], form: str) -> Posed:
        writer, scale = Writer(self.units), self.model.scale
        weights, costs = [self.model.previous], []
        for mean in self.means:
            p = TypedPeriod(replace(self.model, mean=mean), weights[-1], writer, form, self.trades)
            weights.append(p.y)
            for term in terms:
                typed = term.typed(p)
                if term.level is None:
                    costs.append(typed if term.in_returns else scale * typed)
                else:
                    writer.limit(typed, term.level * (scale if term.in_returns else 1), term.equal)
        return writer.maximise(-sum(costs), cp.vstack(weights[1:]), scale)
