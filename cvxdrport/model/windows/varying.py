"""Arguments that change from one window to the next: tables by date, and functions of the past.

Each becomes a plain value for the window, as its keyword's shape says, and the usual readers then
check that. So a term needs no code of its own for this.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxdrport._inputs.checks import Mask, as_floats
from cvxdrport._inputs.labels import labelled, listing, require_unique
from cvxdrport.model.arguments.keywords import KEYWORDS, Keyword, Shape
from cvxdrport.model.errors import InfeasibleError
from cvxdrport.model.inputs import periods_ahead
from cvxdrport.model.moments.past import Past
from cvxdrport.model.terms.costs import RATES, Costs
from cvxdrport.utility.utility import Utility

# What a function gives for these shapes is taken as it is, and not as a value for each asset.
NOT_BY_ASSET = (Shape.MATRIX, Shape.PER_ROW, Shape.TEXTS)


class Argument(NamedTuple):
    """An argument or a part of one, such as `cost.impact`. `name` is what messages call it."""

    name: str
    keyword: Keyword
    value: Any

    @classmethod
    def of(cls, name: str, value: Any) -> "Argument":
        return cls(name, KEYWORDS[name], value)

    def mapped(self, change: Callable[["Argument"], Any]) -> Any:
        """The value, with `change` applied to each of its parts, or else to the whole of it."""
        name, keyword, value = self

        def part(suffix: str, shape: Shape, own: Any) -> Any:
            return change(Argument(name + suffix, Keyword(shape), own))

        if keyword.shape is Shape.COSTS and isinstance(value, Costs):
            # The new rates are checked when they are read.
            costs = copy.copy(value)
            vars(costs).update(
                {k: part(f".{k}", Shape.PER_ASSET, getattr(value, k)) for k in RATES}
            )
            return costs
        if keyword.shape is Shape.GROUPS and isinstance(value, Mapping):
            return {key: part(f"[{key!r}]", Shape.EXPOSURES, own) for key, own in value.items()}
        if keyword.shape is Shape.FORECASTS and isinstance(value, list | tuple):
            return [part(f"[{index}]", Shape.PER_ASSET, own) for index, own in enumerate(value)]
        return change(self)

    @property
    def parts(self) -> list["Argument"]:
        """All that `mapped` would change."""
        found: list[Argument] = []
        self.mapped(found.append)
        return found

    @property
    def varies(self) -> bool:
        return any(isinstance(p.value, Varying) or is_function(p.value) for p in self.parts)

    def at(self, past: Past, assets: pd.Index, absent: Mask) -> Any:
        """The value for the window `past`, stated for all `assets`."""
        return self.mapped(lambda part: _resolved(part, past, assets, absent))


class ArgumentError(ValueError):
    """An argument's value for a window is wrong. Like any wrong argument, it ends a backtest."""


class Varying(ABC):
    """A value that depends on the window's date. `backtesting/time/dated.py` makes them."""

    @abstractmethod
    def at(self, seen: int, absent: Mask) -> Any:
        """The value after so many returns. It covers all assets, with NaN allowed if `absent`."""


def is_function(value: Any) -> bool:
    return callable(value) and not isinstance(value, Utility)


def _resolved(part: Argument, past: Past, assets: pd.Index, absent: Mask) -> Any:
    name, shape, value = part.name, part.keyword.shape, part.value
    if isinstance(value, Varying):
        found = value.at(past.rows.stop, absent)
    elif not is_function(value):
        return value
    elif (found := value(past.frame.copy())) is None:
        raise ArgumentError(f"{name}(past) is None. Return the value for this window.")
    elif shape not in NOT_BY_ASSET:
        given = part._replace(value=periods_ahead(found) if shape is Shape.FORECASTS else found)
        with as_argument_errors():
            found = given.mapped(lambda each: _for_all(each, assets, absent))
    # What an absent asset gets here is dropped later.
    if shape is Shape.EXPOSURES and isinstance(found, np.ndarray) and found.dtype.kind == "f":
        return pd.Series(np.where(absent, 0.0, found), assets)
    if shape is Shape.GROUPS and isinstance(found, pd.Series) and len(known := found.dropna()):
        return found.mask(absent, known.iloc[0])
    return found


@contextmanager
def as_argument_errors() -> Iterator[None]:
    """Within this, a value that is refused is a wrong argument, and no failure of the window."""
    try:
        yield
    except InfeasibleError:
        raise
    except (TypeError, ValueError) as error:
        raise ArgumentError(str(error)) from None


def _for_all(part: Argument, assets: pd.Index, absent: Mask) -> Any:
    """A function's values for the window's assets, or by label for more, as values for all."""
    name, shape, value = part.name, part.keyword.shape, part.value
    if value is None or isinstance(value, Number | str):
        return value
    if isinstance(value := labelled(value), pd.Series):
        require_unique(value.index, f"{name}(past)")
        unknown = value.index.difference(assets, sort=False)
        if len(unknown) and shape is not Shape.GROUPS:
            raise ValueError(
                f"{name}(past) has unknown labels {listing(unknown)}. "
                "Use the names of the columns of returns."
            )
        if shape is Shape.EXPOSURES:
            return value
        if len(lacking := assets[~absent].difference(value.index, sort=False)):
            raise ValueError(
                f"{name}(past) lacks {listing(lacking)}. Return a value for each column of past."
            )
        if shape is Shape.GROUPS:
            # As a category, a sector that has none of the assets stays a name.
            return value.astype("category").reindex(assets)
        return as_floats(value.reindex(assets), f"{name}(past)")
    are_names = shape in (Shape.GROUPS, Shape.EXPOSURES)
    if are_names or not (own := as_floats(value, f"{name}(past)")).ndim:
        return value
    if own.shape != (size := np.count_nonzero(~absent),):
        raise ValueError(
            f"{name}(past) has shape {own.shape}, but past has {size} assets. "
            "Return a number, or one for each of its columns."
        )
    found = np.full(absent.size, np.nan)
    found[~absent] = own
    return found
