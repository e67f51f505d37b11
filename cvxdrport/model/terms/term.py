"""What the model asks of a cost or a limit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from cvxdrport._checks import Floats, Indices, finite
from cvxdrport.model.draft import Draft
from cvxdrport.model.market import Market

# The keyword arguments of `RobustPortfolio`, all of them, as the user gave them.
Given = Mapping[str, Any]


class Priced(NamedTuple):
    """A CVXPY constraint. Its dual, times `sign`, is the price at `places` of the limit's names.

    With `on_weights` the places are assets, and the price is that of their bounds. With None
    for the places, there is no price.
    """

    constraint: Any
    places: Any = 0
    sign: float = 1.0
    on_weights: bool = False


@dataclass(frozen=True)
class Term(ABC):
    """A checked cost or limit."""

    # Whether Algorithm 1 can take it.
    in_paper: ClassVar[bool] = False

    @abstractmethod
    def pose(self, draft: Draft, market: Market) -> None:
        """Add the engine form to `draft`."""

    def restricted(self, keep: Indices) -> Self:
        """The term for the assets `keep` alone. By default, every array has one entry an asset."""
        arrays = {k: v[keep] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)


class Cost(Term):
    """A sum over the assets that is taken from the objective."""

    # The argument that it comes from.
    keyword: ClassVar[str]
    # Whether it is paid in each period for holding, and not once for trading.
    recurring: ClassVar[bool] = False

    @abstractmethod
    def charge(self, weights: Floats, previous: Floats) -> Floats:
        """What each asset costs, as a share of wealth."""

    @abstractmethod
    def typed(self, y: Any, market: Market) -> Any:
        """The sum of `charge`, as a CVXPY expression of the weights y."""


class Limit(Term):
    """Constraints on the weights."""

    @property
    def names(self) -> list[str]:
        """A name for each limit that `pose` adds to the draft's."""
        return []

    @abstractmethod
    def typed(self, y: Any, market: Market) -> list[Priced]:
        """The CVXPY constraints on the weights y."""

    def descriptions(self, market: Market) -> list[str]:
        """How a report of a conflict lists each of `names`."""
        return self.names

    def holds_leverage(self, market: Market) -> bool:
        """Whether it keeps long and short positions from growing large together."""
        return False

    def cautions(self, market: Market) -> Iterable[str]:
        """Reasons to think that the user meant something else. They must be cheap to find."""
        return ()

    def standing(self, market: Market) -> Self | None:
        """What applies from the market's holdings, where the limit is a rule for every window."""
        return self


@dataclass(frozen=True)
class Cap(Limit):
    """A limit on one figure of the portfolio."""

    # The argument that holds the level, and the limit's name.
    keyword: ClassVar[str]
    level: float

    @classmethod
    def level_in(cls, given: Given) -> float:
        """The checked argument, which is infinite if there is no limit."""
        level = given[cls.keyword]
        if level is None or (isinstance(level, float) and level >= 0):
            return math.inf if level is None else level
        if (level := float(finite(level, cls.keyword, 0))) < 0:
            raise ValueError(f"{cls.keyword} must not be negative, got {level:g}.")
        return level

    @classmethod
    def read(cls, given: Given) -> Self | None:
        level = cls.level_in(given)
        return None if level == math.inf else cls(level)

    @property
    def names(self) -> list[str]:
        return [self.keyword]

    def descriptions(self, market: Market) -> list[str]:
        return [f"{name} = {self.level:g}" for name in self.names]
