"""Per-asset arguments, checked and put in one order."""

import math
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvxdrport._inputs.checks import Floats, Mask, all_finite, as_floats, reject
from cvxdrport._inputs.labels import NO_ADVICE, Advice, axis_labels, labelled, match, require_unique

PerAsset = ArrayLike | Mapping[Any, float]


class Aligner:
    """Puts per-asset arguments in the order of the first labels seen.

    An asset that is `absent` from a backtest's window needs no value: its NaN means the default.
    """

    def __init__(self, size: int, assets: Any, absent: Mask | None = None) -> None:
        self.size, self.assets, self.absent = size, assets, absent

    def order(self, labels: Any, name: str, advice: Advice = NO_ADVICE) -> Any:
        if self.assets is None and labels is not None and len(labels) == self.size:
            require_unique(labels, name)
            self.assets = labels
        return match(labels, self.assets, name, advice)

    def vector(
        self,
        value: Any,
        name: str,
        default: float = 0.0,
        *,
        scalar: bool = True,
        advice: Advice = NO_ADVICE,
        infinite: bool = False,
    ) -> Floats:
        """One number for each asset. Only `default` may be infinite, or with `infinite` also +∞."""
        if value is None:
            return filled(self.size, default)
        if scalar and isinstance(value, float | int) and math.isfinite(value):
            return filled(self.size, value)
        if callable(value := labelled(value)):
            raise ValueError(
                f"{name} is a function, but there are no returns to call it on. Give its value, or "
                "use from_returns."
            )
        array = as_floats(value, name)
        if not all_finite(array):
            if self.absent is not None and type(value) is np.ndarray and value.size == self.size:
                array[self.absent & np.isnan(array)] = default
            rule = "must be finite" + (f" or {default}" if math.isinf(default) else "")
            allowed = np.isfinite(array) | (array == (math.inf if infinite else default))
            reject(~allowed, array, name, rule, like=self._named(value))
        if scalar and not array.ndim:
            return filled(self.size, array.item())
        order = self.order(axis_labels(value), name, advice) if array.ndim == 1 else None
        if array.shape != (self.size,):
            raise ValueError(
                f"{name} has shape {array.shape}, but the model has {self.size} assets. "
                f"Give {'a number, or ' if scalar else ''}one number for each asset."
            )
        return array if order is None else array[order]

    def rates(self, value: Any, name: str, default: float = 0.0, infinite: bool = False) -> Floats:
        """A number of at least 0 for each asset."""
        rates = self.vector(value, name, default, infinite=infinite)
        if (value if isinstance(value, float | int) else rates.min()) < 0:
            worst = int(rates.argmin())
            asset = worst if self.assets is None else self.assets[worst]
            where = "it" if np.ndim(value) == 0 and np.ptp(rates) == 0 else f"{name}[{asset!r}]"
            raise ValueError(f"{name} must not be negative, but {where} is {rates[worst]:g}.")
        return rates

    def _named(self, value: Any) -> Any:
        """For a message: an array of one number for each asset, with the assets' labels."""
        if self.assets is None or not isinstance(value, np.ndarray) or value.shape != (self.size,):
            return value
        return SimpleNamespace(axes=[self.assets])


def filled(size: int, value: float) -> Floats:
    """`np.full`, in half the time."""
    array = np.empty(size)
    array.fill(value)
    return array


def is_zero(value: Any) -> bool:
    """Whether an argument is None or a plain 0, which needs neither a check nor a term."""
    return value is None or (isinstance(value, float | int) and value == 0)
