"""Blocks of rows of a linear operator: dense, sparse or diagonal."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, TypeGuard

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from cvxdrport._checks import Floats, Indices

# Below this many entries, a dense product costs less than SciPy's call to a sparse one.
SMALL = 30_000


class DenseRows:
    """A dense block. `upper` marks a triangular one.

    With `gram` = matrix' matrix given, its rows must share one weight.
    """

    def __init__(self, matrix: Floats, gram: Floats | None = None, upper: bool = False) -> None:
        self.matrix, self.gram = matrix, gram
        self.shape = matrix.shape
        # NumPy and SciPy each bring a pool of BLAS threads, and the two fight over the cores.
        # The factorisations are SciPy's, so products big enough to be threaded are too.
        self._large = matrix.size > SMALL
        self.upper = upper
        self._flipped = not matrix.flags.f_contiguous
        if self._large:
            self._stored = np.asfortranarray(matrix.T if self._flipped else matrix)

    def apply(self, x: Floats) -> Floats:
        if not self._large:
            return self.matrix.dot(x)
        if self.upper:
            return blas.dtrmv(self._stored, x, lower=self._flipped, trans=self._flipped)
        return blas.dgemv(1.0, self._stored, x, trans=self._flipped)

    def adjoint(self, y: Floats) -> Floats:
        if not self._large:
            return y.dot(self.matrix)
        if self.upper:
            return blas.dtrmv(self._stored, y, lower=self._flipped, trans=not self._flipped)
        return blas.dgemv(1.0, self._stored, y, trans=not self._flipped)

    def column_squares(self) -> Floats:
        if self.gram is not None:
            return np.abs(self.gram.diagonal())
        return np.einsum("ij,ij->j", self.matrix, self.matrix)

    def columns(self, chosen: Indices | None) -> Floats:
        if chosen is None:
            return self.matrix
        if self._flipped:
            return self.matrix.take(chosen, axis=1)
        return self.matrix.T.take(chosen, axis=0).T

    def dense(self) -> Floats:
        return self.matrix

    def with_gram(self) -> "DenseRows":
        """This block, with its Gram matrix computed once."""
        upper = blas.dsyrk(1.0, self.matrix.T)
        return DenseRows(self.matrix, upper + np.triu(upper, 1).T)

    def absolute(self) -> "DenseRows":
        return DenseRows(np.abs(self.matrix))


class SparseRows:
    """A sparse block."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix
        self.shape = matrix.shape
        self._transposed = matrix.T

    def apply(self, x: Floats) -> Floats:
        return self.matrix @ x

    def adjoint(self, y: Floats) -> Floats:
        return self._transposed @ y

    def column_squares(self) -> Floats:
        return self.matrix.power(2).sum(axis=0)

    def columns(self, chosen: Indices | None) -> Any:
        return self.matrix if chosen is None else self.matrix[:, chosen]

    def dense(self) -> Floats:
        return self.matrix.toarray()

    def absolute(self) -> "SparseRows":
        return SparseRows(abs(self.matrix))


class DiagonalRows:
    """A square diagonal block."""

    def __init__(self, entries: Floats) -> None:
        self.entries = entries
        self.shape = (entries.size, entries.size)

    def apply(self, x: Floats) -> Floats:
        return self.entries * x

    adjoint = apply

    def column_squares(self) -> Floats:
        return self.entries**2

    def dense(self) -> Floats:
        return np.diag(self.entries)

    @property
    def matrix(self) -> Any:
        return sp.diags_array(self.entries, format="csr")


class SharedRows:
    """The rows of `inner`, on variables that add up to its own: j adds to `owner[j]`."""

    def __init__(self, inner: "Stack", owner: Indices) -> None:
        self.inner, self.owner = inner, owner
        self.shape = (inner.shape[0], owner.size)

    def apply(self, x: Floats) -> Floats:
        return self.inner.apply(sums(self.owner, x))

    def adjoint(self, y: Floats) -> Floats:
        return self.inner.adjoint(y).take(self.owner)

    def column_squares(self) -> Floats:
        return self.inner.column_squares().take(self.owner)

    def dense(self) -> Floats:
        return np.concatenate([block.dense() for block in self.inner.blocks])[:, self.owner]

    matrix = property(dense)


Rows = DenseRows | SparseRows | DiagonalRows | SharedRows


class Stack:
    """Blocks on top of each other. Small ones are merged, which saves calls."""

    def __init__(self, blocks: Sequence[Rows]) -> None:
        self.shape: tuple[int, int] = (sum(block.shape[0] for block in blocks), blocks[0].shape[1])
        if self.shape[0] * self.shape[1] <= SMALL // 2:
            blocks = [DenseRows(np.concatenate([block.dense() for block in blocks]))]
        self.blocks = blocks
        self.spans = spans([block.shape[0] for block in blocks])
        self._only = blocks[0] if len(blocks) == 1 else None

    def apply(self, x: Floats) -> Floats:
        if self._only is not None:
            return self._only.apply(x)
        return np.concatenate([block.apply(x) for block in self.blocks])

    def adjoint(self, y: Floats) -> Floats:
        if self._only is not None:
            return self._only.adjoint(y)
        total = self.blocks[0].adjoint(y[self.spans[0]])
        for block, span in zip(self.blocks[1:], self.spans[1:], strict=True):
            total += block.adjoint(y[span])
        return total

    def apply_on(self, values: Floats, columns: Indices) -> Floats:
        """`apply` to a vector that is zero outside `columns`."""
        x = np.zeros(self.shape[1])
        x[columns] = values
        if self._only is not None:
            return self._only.apply(x)
        parts = [
            block.columns(columns).dot(values)
            if _worth_gathering(block, columns)
            else block.apply(x)
            for block in self.blocks
        ]
        return np.concatenate(parts)

    def adjoint_on(self, y: Floats, columns: Indices) -> Floats:
        """The entries of `adjoint` at `columns`."""
        if self._only is not None:
            return self._only.adjoint(y).take(columns)
        total = np.zeros(columns.size)
        for block, span in zip(self.blocks, self.spans, strict=True):
            if _worth_gathering(block, columns):
                total += y[span].dot(block.columns(columns))
            else:
                total += block.adjoint(y[span]).take(columns)
        return total

    def column_squares(self) -> Floats:
        first, *others = (block.column_squares() for block in self.blocks)
        return sum(others, first)


def _worth_gathering(block: Rows, columns: Indices) -> TypeGuard[DenseRows]:
    return isinstance(block, DenseRows) and 10 * columns.size < block.shape[1]


def sums(index: Indices, values: Floats, size: int = 0) -> Floats:
    """The sum of the values at each index."""
    return np.bincount(index, values, size).astype(float, copy=False)


def spans(lengths: Sequence[int]) -> list[slice]:
    """Consecutive slices of these lengths."""
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]


def from_entries(
    rows: Indices, columns: Indices, values: Floats, shape: tuple[int, int]
) -> DenseRows | SparseRows:
    """The block with these entries, none of them repeated, in the format that is faster."""
    cells = shape[0] * shape[1]
    if cells > SMALL and 5 * values.size < cells:
        return SparseRows(sp.csr_array((values, (rows, columns)), shape=shape))
    matrix = np.zeros(shape)
    matrix[rows, columns] = values
    return DenseRows(matrix)


def from_matrix(matrix: Any) -> DenseRows | SparseRows:
    """`matrix`, dense or sparse, in the format that is faster."""
    if not sp.issparse(matrix):
        if matrix.size < 30 * SMALL or 5 * np.count_nonzero(matrix) > matrix.size:
            return DenseRows(matrix)
        return SparseRows(sp.csr_array(matrix))
    entries = sp.coo_array(sp.csr_array(matrix))
    return from_entries(entries.row, entries.col, entries.data, entries.shape)


def equal(one: Rows | None, other: Rows | None) -> bool:
    """Whether two blocks are the same matrix in the same format."""
    if one is None or other is None or type(one) is not type(other) or one.shape != other.shape:
        return one is other
    differences = one.matrix != other.matrix
    return not (differences.nnz if sp.issparse(differences) else differences.any())


def to_dense(matrix: Any) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
