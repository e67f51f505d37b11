"""What the model asks of a cost or a limit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices, Mask
from cvxdrport.model.arguments.given import Given
from cvxdrport.model.terms.draft import Box, Draft
from cvxdrport.model.terms.market import Caution, Market

# Bounds wider than this share of wealth leave room for any leverage that noise asks for.
TIGHT = 0.5
# A bound or a limit looks like percent from this many times the wealth. Beyond 100 it looks like a
# way to say that there is none.
WIDE, WIDEST = 5.0, 100.0
PER_PERIOD = "Give it per period and in the unit of the returns, not per year or in percent."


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
    # Whether it is not convex, and so needs a search.
    discrete: ClassVar[bool] = False

    @abstractmethod
    def add_to(self, draft: Draft, market: Market) -> None:
        """State the term in the shapes of a draft, from which every solver gets it."""

    def cautions(self, market: Market) -> Iterable[Caution]:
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
        """A name for each limit that `add_to` adds to the draft's."""
        return []

    @property
    def sources(self) -> Sequence[str]:
        """The argument that each of `names` comes from."""
        return self.names

    def descriptions(self, market: Market) -> list[str]:
        """How a report of a conflict lists each of `names`."""
        return self.names

    def holds_leverage(self, market: Market) -> bool:
        """Whether it keeps long and short positions from growing large together."""
        return False

    def in_window(self, market: Market) -> Self | None:
        """What applies from the market's holdings, where the limit is a rule for every window."""
        return self

    def with_cash_return(self, rate: float) -> Self:
        """The limit on the return less `rate`, which cash earns."""
        return self

    def widened(self, excess: Excess) -> Self:
        """The limit, moved by as much as it is exceeded."""
        return self

    def beside_frozen(self, fixed: Floats) -> Self:
        """The limit on the other assets, where some keep the weights `fixed` outside the model."""
        return self


@dataclass(frozen=True)
class Cap(Limit):
    """A limit on one figure of the portfolio."""

    # The argument that holds the level, and the limit's name.
    keyword: ClassVar[str]
    level: float

    @classmethod
    def read(cls, given: Given) -> Self | None:
        return None if math.isinf(level := given[cls.keyword]) else cls(level)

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
    def read(cls, given: Given) -> Self:
        return cls(given[cls.keyword])

    @abstractmethod
    def centre(self, market: Market) -> Floats:
        """The weights from which the distance is measured."""

    def add_to(self, draft: Draft, market: Market) -> None:
        draft.boxes.append(Box(self.keyword, self.centre(market), self.level))

    def widened(self, excess: Excess) -> Self:
        return replace(self, level=self.level + excess.by_asset[self.keyword])

    def holds_leverage(self, market: Market) -> bool:
        return bool(self.level.max() <= TIGHT * market.wealth)

    def cautions(self, market: Market) -> Iterable[Caution]:
        levels = self.level[np.isfinite(self.level)]
        if market.budget and levels.size and (level := np.median(levels)) > market.whole:
            yield Caution(
                self.keyword,
                f"{self.keyword} has {level:g}, which is {level / market.wealth:.0%} of the "
                "portfolio. Give it as a share of the portfolio, not in percent or in money.",
            )
