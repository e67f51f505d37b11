"""Arguments that change from one window to the next: tables by date, and functions of the past.

Each becomes a plain value for the window, which the usual readers then check. So a term needs no
code of its own for this.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._checks import Mask, as_floats
from cvxdrport._labels import labelled, listing, require_unique
from cvxdrport.model.errors import InfeasibleError
from cvxdrport.model.inputs import periods_ahead
from cvxdrport.model.moments.past import Past
from cvxdrport.model.terms.costs import RATES, Costs
from cvxdrport.utility.utility import Utility

# What a function gives for these arguments is not one value for each asset.
NOT_BY_ASSET = ("D", "d", "constraints")


class ArgumentError(ValueError):
    """An argument's value for a window is wrong. Like any wrong argument, it ends a backtest."""


class Varying(ABC):
    """A value that depends on the window's date."""

    @abstractmethod
    def at(self, past: Past, absent: Mask) -> Any:
        """The value. One for each asset covers all assets, with NaN allowed for the `absent`."""


def mapped(name: str, value: Any, change: Callable[[str, Any], Any]) -> Any:
    """The argument, with `change` applied to it or to each of its parts, given their names.

    The parts are the rates of `Costs`, the groups of a dict, and the forecasts in a list.
    """
    if isinstance(value, Costs):
        # The new rates are checked when they are read.
        costs = copy.copy(value)
        vars(costs).update({rate: change(f"{name}.{rate}", getattr(value, rate)) for rate in RATES})
        return costs
    if name == "groups" and isinstance(value, Mapping):
        return {key: change(f"groups[{key!r}]", each) for key, each in value.items()}
    if name == "ahead" and isinstance(value, list | tuple):
        return [change(f"ahead[{index}]", each) for index, each in enumerate(value)]
    return change(name, value)


def parts(name: str, value: Any) -> list[Any]:
    """All that `mapped` would change."""
    found: list[Any] = []
    mapped(name, value, lambda _, part: found.append(part))
    return found


def is_function(value: Any) -> bool:
    return callable(value) and not isinstance(value, Utility)


def varies(name: str, value: Any) -> bool:
    return any(isinstance(part, Varying) or is_function(part) for part in parts(name, value))


def value_at(name: str, value: Any, past: Past, assets: pd.Index, absent: Mask) -> Any:
    """The argument for the window `past`, stated for all `assets`."""

    def resolve(label: str, part: Any) -> Any:
        if isinstance(part, Varying):
            found = part.at(past, absent)
        elif not is_function(part):
            return part
        elif (found := part(past.frame.copy())) is None:
            raise ArgumentError(f"{label}(past) is None. Return the value for this window.")
        elif name not in NOT_BY_ASSET:
            found = periods_ahead(found) if label == "ahead" else found
            with as_argument_errors():
                found = mapped(label, found, lambda own, each: _for_all(own, each, assets, absent))
        return _as_groups(label, found, assets, absent) if name == "groups" else found

    return mapped(name, value, resolve)


@contextmanager
def as_argument_errors() -> Iterator[None]:
    """Within this, a value that is refused is a wrong argument, and no failure of the window."""
    try:
        yield
    except InfeasibleError:
        raise
    except (TypeError, ValueError) as error:
        raise ArgumentError(str(error)) from None


def _for_all(name: str, value: Any, assets: pd.Index, absent: Mask) -> Any:
    """A function's values for the window's assets, or by label for more, as values for all."""
    if value is None or isinstance(value, Number | str):
        return value
    if isinstance(value := labelled(value), pd.Series):
        require_unique(value.index, f"{name}(past)")
        if len(unknown := value.index.difference(assets, sort=False)):
            raise ValueError(
                f"{name}(past) has unknown labels {listing(unknown)}. "
                "Use the names of the columns of returns."
            )
        if name.startswith("groups["):
            return value
        if len(lacking := assets[~absent].difference(value.index, sort=False)):
            raise ValueError(
                f"{name}(past) lacks {listing(lacking)}. Return a value for each column of past."
            )
        value = value.reindex(assets)
        return value if name == "groups" else as_floats(value, f"{name}(past)")
    if name.startswith("groups") or not (own := as_floats(value, f"{name}(past)")).ndim:
        return value
    if own.shape != (size := np.count_nonzero(~absent),):
        raise ValueError(
            f"{name}(past) has shape {own.shape}, but past has {size} assets. "
            "Return a number, or one for each of its columns."
        )
    found = np.full(absent.size, np.nan)
    found[~absent] = own
    return found


def _as_groups(name: str, value: Any, assets: pd.Index, absent: Mask) -> Any:
    """Exposures or sectors by label. What an absent asset gets here is dropped later."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and name != "groups":
        return pd.Series(np.where(absent, 0.0, value), assets)
    if isinstance(value, pd.Series) and name == "groups" and len(known := value.dropna()):
        return value.mask(absent, known.iloc[0])
    return value
