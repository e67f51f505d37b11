"""What the model asks of a cost or a limit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from cvxdrport._checks import Floats, Indices, Mask, finite
from cvxdrport.model.aligner import Aligner
from cvxdrport.model.draft import Box, Draft
from cvxdrport.model.market import Market

# The keyword arguments of `RobustPortfolio`, all of them, as the user gave them. The key
# "risk_model" has `cov` in the order of the assets if that is a factor model, and otherwise None.
Given = Mapping[str, Any]
# Bounds wider than this share of wealth leave room for any leverage that noise asks for.
TIGHT = 0.5
# A bound or a limit looks like percent from this many times the wealth. Beyond 100 it looks like a
# way to say that there is none.
WIDE, WIDEST = 5.0, 100.0
PER_PERIOD = "Give it per period and in the unit of the returns, not per year or in percent."


class Priced(NamedTuple):
    """A CVXPY constraint. Its dual, times `sign`, is the price at `places` of the limit's names.

    With `on_weights` the places are assets, and the price is that of each one's limit. With None
    for the places, there is no price.
    """

    constraint: Any
    places: Any = 0
    sign: float = 1.0
    on_weights: bool = False


class Excess(NamedTuple):
    """How far weights are beyond some limits, or 0.

    `named` has an entry for each of the limits' names, which is negative below a lower level.
    `by_asset` has a vector for "lower", "upper" and the keyword of each box.
    """

    named: Floats
    by_asset: dict[str, Floats]


@dataclass(frozen=True)
class Term(ABC):
    """A checked cost or limit."""

    # Whether Algorithm 1 can take it.
    in_paper: ClassVar[bool] = False

    @abstractmethod
    def pose(self, draft: Draft, market: Market) -> None:
        """Add the engine form to `draft`."""

    def cautions(self, market: Market) -> Iterable[str]:
        """Reasons to think that the user meant something else. They must be cheap to find."""
        return ()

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

    def rates(self) -> dict[str, Floats]:
        """The fields that have a rate for each asset."""
        return {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}

    def finite(self, untraded: Mask, market: Market) -> Self:
        """The cost with 0 for an infinite rate, which only an `untraded` asset may have."""
        rates = self.rates()
        infinite = np.isinf(list(rates.values())).any(axis=0)
        harmless = untraded & ((market.previous >= 0) | (not self.recurring))
        if (places := np.flatnonzero(infinite & ~harmless)).size:
            raise ValueError(
                f"{self.keyword} must be finite, but {self.keyword}[{market.names(places)[0]!r}] "
                "is inf. For an asset that cannot be traded, set max_trade to 0."
            )
        return replace(self, **{k: np.where(infinite, 0.0, v) for k, v in rates.items()})


class Limit(Term):
    """Constraints on the weights."""

    # Whether its level is a return or a risk, and not a weight.
    on_moments: ClassVar[bool] = False

    @property
    def names(self) -> list[str]:
        """A name for each limit that `pose` adds to the draft's."""
        return []

    @property
    def sources(self) -> Sequence[str]:
        """The argument that each of `names` comes from."""
        return self.names

    @abstractmethod
    def typed(self, y: Any, market: Market) -> list[Priced]:
        """The CVXPY constraints on the weights y."""

    def descriptions(self, market: Market) -> list[str]:
        """How a report of a conflict lists each of `names`."""
        return self.names

    def holds_leverage(self, market: Market) -> bool:
        """Whether it keeps long and short positions from growing large together."""
        return False

    def standing(self, market: Market) -> Self | None:
        """What applies from the market's holdings, where the limit is a rule for every window."""
        return self

    def with_cash_return(self, rate: float) -> Self:
        """The limit on the return less `rate`, which cash earns."""
        return self

    def widened(self, excess: Excess) -> Self:
        """The limit, moved by as much as it is exceeded."""
        return self

    def beside(self, fixed: Floats) -> Self:
        """The limit on the other assets, where some keep the weights `fixed` outside the model."""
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

    def widened(self, excess: Excess) -> Self:
        return replace(self, level=self.level + float(excess.named.sum()))


@dataclass(frozen=True)
class AssetCap(Limit):
    """A limit on each weight's distance from a centre. An infinite level is no limit."""

    in_paper = True
    # The argument that holds the levels.
    keyword: ClassVar[str]
    level: Floats

    @classmethod
    def read(cls, given: Given, aligner: Aligner) -> Self:
        return cls(aligner.rates(given[cls.keyword], cls.keyword, math.inf))

    @abstractmethod
    def centre(self, market: Market) -> Floats:
        """The weights from which the distance is measured."""

    def pose(self, draft: Draft, market: Market) -> None:
        draft.boxes.append(Box(self.keyword, self.centre(market), self.level))

    def typed(self, y: Any, market: Market) -> list[Priced]:
        if not (rows := np.flatnonzero(np.isfinite(self.level))).size:
            return []
        distance, level = (y - self.centre(market))[rows], self.level[rows]
        return [Priced(side <= level, rows, on_weights=True) for side in (distance, -distance)]

    def widened(self, excess: Excess) -> Self:
        return replace(self, level=self.level + excess.by_asset[self.keyword])

    def holds_leverage(self, market: Market) -> bool:
        return bool(self.level.max() <= TIGHT * market.wealth)

    def cautions(self, market: Market) -> Iterable[str]:
        levels = self.level[np.isfinite(self.level)]
        if market.budget and levels.size and (level := np.median(levels)) > market.whole:
            yield (
                f"{self.keyword} has {level:g}, which is {level / market.wealth:.0%} of the "
                "portfolio. Give it as a share of the portfolio, not in percent or in money."
            )


def require_benchmark(given: Given, user: str) -> None:
    """Raise if there is no benchmark for `user`, which names what needs one."""
    if given["benchmark"] is None:
        raise ValueError(f"{user} needs a benchmark. Give its weights as benchmark (--benchmark).")
