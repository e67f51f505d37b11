"""Loops over the entries of a sparse matrix, given as rows, columns and values."""

from typing import Any

import numpy as np

from cvxdrport._checks import Floats, Indices, Mask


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


def gross_product(row: Indices, column: Indices, value: Floats, x: Floats, size: int) -> Floats:
    """The same, with each term's absolute value."""
    return sums(row, np.abs(value * x.take(column)), size)
