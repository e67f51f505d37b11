"""The arguments of `RobustPortfolio`, checked and made into terms."""

import importlib
import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport._labels import Advice
from cvxdrport.model.aligner import Aligner
from cvxdrport.model.draft import Draft
from cvxdrport.model.market import Market
from cvxdrport.model.moments.radius import read_radius
from cvxdrport.model.terms import LIMITS
from cvxdrport.model.terms.costs import read_costs
from cvxdrport.model.terms.linear import checked_budget
from cvxdrport.model.terms.spread import Spread
from cvxdrport.model.terms.term import Cost, Given, Limit, Term
from cvxdrport.utility.covariance import Root
from cvxdrport.utility.utility import Utility, checked_utility, oce_weighs_risk, shifted

T = TypeVar("T", bound=Term)
READERS = {
    name: importlib.import_module(f"cvxdrport.model.terms.{keyword.file}").read
    for name, keyword in LIMITS.items()
}
HOLDINGS = Advice(
    "Give a weight of 0 to the assets that are not held.",
    "To sell a holding that has left the universe, leave it out and keep the other weights as they "
    "are: the budget then reinvests its proceeds.",
)


@dataclass(frozen=True)
class Inputs(Market):
    """A checked model. `radius` is None where the moments are exact."""

    utility: Utility
    objective: str
    radius: Floats | None
    costs: tuple[Cost, ...]
    limits: tuple[Limit, ...]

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

    def term(self, kind: type[T]) -> T | None:
        """The cost or limit of this class, if the model has one."""
        for term in self.costs + self.limits:
            if type(term) is kind:
                return term
        return None

    def draft(self) -> Draft:
        """The engine form of all the terms."""
        draft = super().draft()
        for term in (*self.costs, *self.limits):
            term.pose(draft, self)
        return draft

    def moments(self, weights: Floats) -> tuple[float, float, float]:
        """The mean and standard deviation of the return, and how far the radius can move them."""
        reach = 0.0 if self.radius is None else float(np.linalg.norm(self.radius * weights))
        return float(self.mean.dot(weights)), self.root.std(weights), reach

    def cost(self, weights: Floats) -> float:
        """All that it costs to trade to `weights`, and to hold them for a period."""
        return float(sum(term.charge(weights, self.previous).sum() for term in self.costs))

    def with_cost(self, weight: float) -> "Inputs":
        """This model with another cost per unit traded. Impact and borrow fees stay."""
        spread = read_costs(weight, None, Aligner(self.mean.size, self.assets))
        return replace(self, costs=spread + tuple(t for t in self.costs if type(t) is not Spread))

    def with_cash_return(self, rate: float) -> "Inputs":
        """This model where what is not invested earns `rate`.

        The portfolio then returns rate + (ξ − rate)'y. The constant moves into the utility.
        """
        return replace(self, mean=self.mean - rate, utility=shifted(self.utility, rate))


def read_inputs(mean: Floats, root: Root, aligner: Aligner, given: Given) -> Inputs:
    """The model for checked moments. Only the files of the limits that are given do any work."""
    utility = checked_utility(given["utility"])
    objective = _checked_objective(given["objective"], utility)
    costs = read_costs(given["cost"], given["sell_cost"], aligner)
    held = given["previous_weights"]
    previous = aligner.vector(held, "previous_weights", scalar=False, advice=HOLDINGS)
    readers = {read: None for name, read in READERS.items() if given[name] is not None}
    limits = tuple([limit for read in readers if (limit := read(given, aligner)) is not None])
    radius, budget = read_radius(given["radius"], aligner), checked_budget(given["budget"])
    return Inputs(
        aligner.assets, mean, root, previous, budget, utility, objective, radius, costs, limits
    )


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
