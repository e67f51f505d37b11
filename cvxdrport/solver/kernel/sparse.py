"""Loops over the entries of a sparse matrix, given as rows, columns and values."""

from typing import Any

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices, Mask


def chosen(row: Indices, column: Indices, value: Floats, mask: Mask) -> tuple[Any, Any, Any]:
    """The entries at which `mask` is true."""
    index = mask.nonzero()[0]
    return row.take(index), column.take(index), value.take(index)


def sums(index: Indices, values: Any, size: int = 0) -> Floats:
    """The sum of the values at each index, for `size` indices or more. Values of None are 1."""
    return np.bincount(index, values, size).astype(float, copy=False)


def product(row: Indices, column: Indices, value: Floats, x: Floats, size: int) -> Floats:
    """The matrix, which has `size` rows, times x."""
    return sums(row, value * x.take(column), size)


def abs_product(row: Indices, column: Indices, value: Floats, x: Floats, size: int) -> Floats:
    """The same, with each term's absolute value."""
    return sums(row, np.abs(value * x.take(column)), size)


def among(
    row: Indices, column: Indices, value: Floats, index: Indices, mask: Mask
) -> tuple[Any, Any, Any]:
    """The entries at whose `index` the mask is true."""
    return chosen(row, column, value, mask.take(index))


def marks(index: Indices, size: int) -> Mask:
    """The mask that is true at `index`."""
    mask = np.zeros(size, bool)
    mask[index] = True
    return mask


def some(mask: Mask) -> bool:
    """Whether any is true."""
    return bool(np.count_nonzero(mask))


def extent(index: Indices) -> tuple[int, int]:
    """The least index, and one more than the greatest. Without any, both are 0."""
    return (int(index.min()), int(index.max()) + 1) if index.size else (0, 0)


def runs(starts: Indices, lengths: Indices) -> tuple[Indices, Indices]:
    """The ranges of these starts and lengths, end to end: each element's range, and its value."""
    owner = np.arange(starts.size).repeat(lengths)
    return owner, np.arange(owner.size) + (starts + lengths - lengths.cumsum()).take(owner)
