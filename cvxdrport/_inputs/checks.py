"""Checks on numeric arguments. Each error names the argument and the cause."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
FLOAT = np.dtype(np.float64)


def as_floats(value: Any, name: str, ndim: int | None = None) -> Floats:
    """Copy `value` into a float array. The entries may still be NaN or infinite."""
    if type(value) is np.ndarray and value.dtype is FLOAT and ndim in (None, value.ndim):
        return value.copy("K")
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if array.dtype.kind in "cmMSU" or value is None:
            raise TypeError("got None" if value is None else f"got dtype {array.dtype}")
        array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers only ({error}).") from None
    if np.ma.is_masked(value):
        array[np.ma.getmaskarray(value)] = np.nan
    if ndim is not None and array.ndim != ndim:
        kind = ("a number", "a vector", "a matrix")[ndim]
        raise ValueError(f"{name} must be {kind}, but has shape {array.shape}.")
    return array


def all_finite(array: Floats) -> bool:
    """Whether there is no NaN and no infinity. On short arrays this is quicker than `all`."""
    return b"\0" not in np.isfinite(array).tobytes("A")


def finite(value: Any, name: str, ndim: int | None = None) -> Floats:
    """Copy `value` into a float array with no NaN and no infinity."""
    array = as_floats(value, name, ndim)
    if not all_finite(array):
        reject(~np.isfinite(array), array, name, "must be finite", like=value)
    return array


def reject(bad: Mask, array: Floats, name: str, rule: str, like: Any = None) -> None:
    """Raise for the first entry marked in `bad`, by its label in `like` where it has one."""
    if not bad.any():
        return
    position = np.unravel_index(int(np.argmax(bad)), bad.shape)
    axes = getattr(like, "axes", None) or [range(size) for size in bad.shape]
    where = ", ".join(repr(axis[index]) for axis, index in zip(axes, position, strict=False))
    entry = f"{name}[{where}]" if position else "it"
    value = "NaN" if np.isnan(array[position]) else f"{array[position]:g}"
    raise ValueError(f"{name} {rule}, but {entry} is {value}.")


def positive(value: Any, name: str, *, infinite: bool = False) -> float:
    """Return `value` as a float greater than zero."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and value > 0 and (infinite or math.isfinite(value))):
        raise ValueError(f"{name} must be a positive number, got {value!r}.")
    return float(value)


def count(value: Any, name: str) -> int:
    """Return `value` as an integer of at least 1. A whole float, such as 1e5, will do."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < 1:
        raise ValueError(f"{name} must be a whole number of at least 1, got {value!r}.")
    return int(value)
