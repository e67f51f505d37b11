"""The arguments of `RobustPortfolio`, checked and made into terms."""

import importlib
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Number
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np

from cvxdrport._inputs.checks import Floats, Mask, all_finite
from cvxdrport._inputs.frames import as_matrix
from cvxdrport.model.arguments.aligner import Aligner, filled
from cvxdrport.model.arguments.given import Given
from cvxdrport.model.arguments.keywords import LIMITS
from cvxdrport.model.arguments.ranks import Ranks, read_ranks
from cvxdrport.model.moments.radius import read_radius
from cvxdrport.model.terms.costs import read_costs
from cvxdrport.model.terms.draft import Draft
from cvxdrport.model.terms.market import Market
from cvxdrport.model.terms.spread import Spread
from cvxdrport.model.terms.term import Cost, Limit, Term
from cvxdrport.model.terms.tracking import Tracking
from cvxdrport.model.terms.trade import trade_caps
from cvxdrport.utility.covariance import Root
from cvxdrport.utility.utility import Utility, checked_utility, oce_weighs_risk, shifted

T = TypeVar("T", bound=Term)
# A reader gives no limit, one, or several.
Reader = Callable[[Given], Limit | tuple[Limit, ...] | None]
READERS: dict[str, Reader] = {
    name: importlib.import_module(f"cvxdrport.model.terms.{keyword.file}").read
    for name, keyword in LIMITS.items()
}


@dataclass(frozen=True)
class Inputs(Market):
    """A checked model.

    `radius` is None where the moments are exact. `ahead` has the mean of each later period.
    `dates` label the returns that the moments came from, if those are known. `relax` has the limits
    that may give way.
    """

    utility: Utility
    objective: str
    radius: Floats | None
    costs: tuple[Cost, ...]
    limits: tuple[Limit, ...]
    relative: bool = False
    ahead: tuple[Floats, ...] = ()
    dates: Any = None
    relax: Ranks | None = None

    @property
    def benchmark(self) -> Floats | None:
        tracking = self.term(Tracking)
        return None if tracking is None else tracking.benchmark

    @property
    def centre(self) -> Floats | None:
        return self.benchmark if self.relative else None

    @property
    def limit_names(self) -> list[str]:
        """The names of the limits that have a shadow price, bounds aside."""
        return [name for limit in self.limits for name in limit.names]

    @property
    def cost_weight(self) -> float:
        """The cost per unit traded, or NaN if that differs between assets or directions."""
        if (spread := self.term(Spread)) is None:
            return 0.0
        rates = {*spread.buy.tolist(), *spread.sell.tolist()}
        return math.nan if len(rates) > 1 else rates.pop()

    @property
    def is_discrete(self) -> bool:
        """Whether it needs a search."""
        return any(term.discrete for term in self.costs + self.limits)

    def term(self, kind: type[T]) -> T | None:
        """The cost or limit of this class, if the model has one."""
        for term in self.costs + self.limits:
            if type(term) is kind:
                return term
        return None

    def draft(self, terms: Iterable[Term] | None = None) -> Draft:
        """These terms, or else all of the model's, in the shapes that solvers take."""
        draft = Draft(filled(self.mean.size, -np.inf), filled(self.mean.size, np.inf))
        for term in (*self.costs, *self.limits) if terms is None else terms:
            term.add_to(draft, self)
        return draft

    def moments(self, weights: Floats) -> tuple[float, float, float]:
        """The mean and standard deviation of that return, and how far the radius can move them."""
        weights = self.exposed(weights)
        reach = 0.0 if self.radius is None else float(np.linalg.norm(self.radius * weights))
        return float(self.mean.dot(weights)), self.root.std(weights), reach

    def cost(self, weights: Floats) -> float:
        """All that it costs to trade to `weights`, and to hold them for a period."""
        return float(sum(term.charge(weights, self.previous).sum() for term in self.costs))

    def with_mean(self, mean: Floats) -> "Inputs":
        """This model with other forecasts, in a tenth of the time that `replace` takes."""
        other = object.__new__(Inputs)
        vars(other).update(vars(self), mean=mean)
        return other

    def differs_in_mean_at_most(self, other: "Inputs") -> bool:
        """Whether all other fields are the very objects that `other` has."""
        return all(map(operator.is_, _BESIDE_MEAN(self), _BESIDE_MEAN(other)))

    def with_cost(self, weight: float) -> "Inputs":
        """This model with another cost per unit traded. The other costs stay."""
        spread = read_costs(weight, None, Aligner(self.mean.size, self.assets))
        return replace(self, costs=spread + tuple(t for t in self.costs if type(t) is not Spread))

    def with_cash_return(self, rate: float) -> "Inputs":
        """This model where what is not invested earns `rate`.

        The portfolio then returns rate + (ξ − rate)'y. The constant moves into the utility, unless
        the benchmark earns it too.
        """
        utility = self.utility if self.relative else shifted(self.utility, rate)
        ahead = tuple(mean - rate for mean in self.ahead)
        limits = tuple(limit.with_cash_return(rate * (not self.relative)) for limit in self.limits)
        return replace(self, mean=self.mean - rate, ahead=ahead, utility=utility, limits=limits)


_BESIDE_MEAN = operator.attrgetter(*(each.name for each in fields(Inputs) if each.name != "mean"))


def read_inputs(
    mean: Floats,
    root: Root,
    given: Given,
    known: Mapping[Reader, tuple[Limit, ...]] = MappingProxyType({}),
) -> Inputs:
    """The model for checked moments. `known` has the limits that need not be read again."""
    aligner, values, utility = given.aligner, given.values, checked_utility(given["utility"])
    objective = _checked_objective(given["objective"], utility)
    costs = read_costs(values["cost"], values["sell_cost"], aligner)
    previous = given["previous_weights"]
    found = [known[read] if read in known else limits_of(read, given) for read in readers_of(given)]
    limits = sum(found, ())
    radius, more = read_radius(given), (_checked_relative(given), _read_ahead(given, costs))
    relax = read_ranks(given, (name for limit in limits for name in limit.names))
    market = aligner.assets, mean, root, previous, given["budget"]
    inputs = Inputs(*market, utility, objective, radius, costs, limits, *more, relax=relax)
    return _with_finite_costs(inputs, aligner.absent)


def _with_finite_costs(inputs: Inputs, absent: Mask | None) -> Inputs:
    """An infinite rate does no harm to an asset that is frozen, or `absent` from the window."""
    if all(all_finite(rate) for term in inputs.costs for rate in term.rates().values()):
        return inputs
    untraded = trade_caps(inputs.limits, inputs.mean.size) == 0
    untraded |= False if absent is None else absent
    return replace(inputs, costs=tuple(term.finite(untraded, inputs) for term in inputs.costs))


def limits_of(read: Reader, given: Given) -> tuple[Limit, ...]:
    found = read(given)
    return found if isinstance(found, tuple) else () if found is None else (found,)


def readers_of(given: Given) -> dict[Reader, None]:
    """The readers of the limits that are given, each once and in the order of their prices."""
    return {read: None for name, read in READERS.items() if given.values[name] is not None}


def _checked_relative(given: Given) -> bool:
    if not isinstance(relative := given["relative"], bool | np.bool_):
        raise ValueError(
            f"relative must be True or False, got a {type(relative).__name__}. "
            "Give the weights as benchmark."
        )
    if relative:
        given.require_benchmark("relative=True")
    return bool(relative)


def periods_ahead(ahead: Any) -> list[Any]:
    """The forecasts in the argument `ahead`, which is a list or has a row for each period."""
    if hasattr(ahead := as_matrix(ahead), "iterrows"):
        return [row for _, row in ahead.iterrows()]
    rows = list(ahead) if isinstance(ahead, list | tuple | np.ndarray) else [None]
    if any(row is None or isinstance(row, Number) for row in rows):
        raise ValueError(
            "ahead must be a list with one forecast for all assets in each following period. "
            "For one more period, write ahead=[forecast]."
        )
    return rows


def _read_ahead(given: Given, costs: tuple[Cost, ...]) -> tuple[Floats, ...]:
    if not given.has("ahead"):
        return ()
    rows, aligner = periods_ahead(given["ahead"]), given.aligner
    searched = ("max_positions", "min_position", "min_trade")
    if rows and (any(map(given.has, searched)) or any(term.discrete for term in costs)):
        raise ValueError(
            "ahead cannot be combined with max_positions, min_position, min_trade or a fixed cost, "
            "because the search covers one period only. Remove one of them."
        )
    return tuple(aligner.vector(row, f"ahead[{i}]", scalar=False) for i, row in enumerate(rows))


def _checked_objective(objective: object, utility: Utility) -> str:
    if not isinstance(objective, str) or objective not in ("utility", "oce_risk"):
        raise ValueError(f"objective must be 'utility' or 'oce_risk', got {objective!r}.")
    if objective == "oce_risk" and not oce_weighs_risk(utility):
        raise ValueError(
            "objective='oce_risk' needs a utility with slopes both below and above 1, but they run "
            f"from {utility.slopes.min():g} to {utility.slopes.max():g}. Use Utility.cvar(0.95) or "
            "Utility.paper(). A risk_aversion goes with objective='utility'."
        )
    return objective
