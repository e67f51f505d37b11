"""Loops over vectors, of one operation or two."""

import math
import operator
from collections.abc import Callable

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices

zeros, joined, absolute, roots = np.zeros, np.concatenate, np.abs, np.sqrt
times, ratio, maximum = np.multiply, np.divide, np.maximum
entry: Callable[[Floats, int], float] = np.ndarray.item
taken: Callable[[Floats, Indices], Floats] = np.ndarray.take
copied: Callable[[Floats], Floats] = np.ndarray.copy
# `part` and `head` are for reading only: they may give a view or a copy.
part: Callable[..., Floats] = operator.getitem


def interruptible() -> None:
    """Let Ctrl-C take effect. The interpreter does so anyway."""


def filled(size: int, value: float) -> Floats:
    found = np.empty(size)
    found.fill(value)
    return found


def head(values: Floats, size: int) -> Floats:
    return values[:size]


def put(target: Floats, start: int, values: Floats, factor: float) -> None:
    """Write factor · values into `target`, from `start` on. Its rows count end to end."""
    np.multiply(values, factor, out=target.ravel()[start : start + values.size])


def boost(target: Floats, marks: Floats, size: int, factor: float) -> None:
    """Of the first `size` entries, multiply those whose mark is not 0 by `factor`."""
    np.putmask(target[:size], marks[:size] != 0, target[:size] * factor)


def count(values: Floats) -> int:
    """How many are not 0."""
    return int(np.count_nonzero(values))


def largest(values: Floats) -> float:
    """The largest absolute value, or 0 if there is none. It is NaN if any is."""
    return float(np.maximum.reduce(np.abs(values), initial=0.0))


def dot(a: Floats, b: Floats) -> float:
    return float(a.dot(b))


def abs_dot(a: Floats, b: Floats) -> float:
    """Σ |a b|."""
    return float(np.abs(a).dot(np.abs(b)))


def norm(values: Floats, weights: Floats) -> float:
    """The Euclidean norm that `weights` scales."""
    return math.sqrt(weights.dot(values * values))


def dual_norm(values: Floats, weights: Floats) -> float:
    """The norm that 1 / `weights` scales."""
    return math.sqrt(values.dot(values / weights))


def distance(a: Floats, b: Floats, weights: Floats) -> float:
    return norm(a - b, weights)


def worst_ratio(errors: Floats, sizes: Floats) -> float:
    return largest(errors / sizes)


def are_near(new: Floats, old: Floats, share: float) -> bool:
    """Whether each of `new` is within `share` of its `old`."""
    return not np.count_nonzero(np.abs(new - old) > share * old)


def along(start: Floats, length: float, direction: Floats) -> Floats:
    """start + length · direction."""
    return start + direction if length == 1 else start + length * direction


def scaled(values: Floats, factor: float) -> Floats:
    return values * factor


def reciprocal(values: Floats, factor: float) -> Floats:
    """factor / values, where a value of 0 counts as 1."""
    return factor / (values + (values == 0))


def clipped(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """`values` within the leading entries of the bounds."""
    return np.minimum(np.maximum(values, lower[: values.size]), upper[: values.size])


def across(rows: Floats, values: Floats, start: int) -> tuple[float, float, float, float]:
    """Four rows, each times the values from `start` on."""
    return tuple(rows.dot(values[start : start + rows.shape[1]]).tolist())


def add_rows(
    target: Floats, start: int, rows: Floats, e: float, a: float, w: float, u: float
) -> None:
    """From `start` on, add four rows with these weights to `target`."""
    target[start : start + rows.shape[1]] += np.dot((e, a, w, u), rows)
