"""Blocks of rows of a linear operator: dense, sparse or diagonal.

A block is zero outside the consecutive columns `reach`. It takes a vector on all columns, and its
adjoint gives one on `reach`.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.linalg.entries import Entries, runs, some, sums

# Below this many entries, a dense product costs less than SciPy's call to a sparse one.
SMALL = 30_000
# A sparse product is the quicker where less than this share of the entries are not 0.
SPARSE_SHARE = 0.2
# The outer product of a row with no more entries than this is always kept sparse.
SHORT_ROW = 30


class RowBlock:
    """What all blocks share. `kind` tells the kernel how `matrix` is stored."""

    kind: ClassVar[str]
    reach: slice
    gram: Floats | None = None

    def locate(self, columns: Indices) -> tuple[slice, Indices]:
        """The part of the rising `columns` that it reaches, and those columns in its own count."""
        start, stop = self.reach.start, self.reach.stop
        if not start and (not columns.size or columns[-1] < stop):
            return slice(0, columns.size), columns
        at = slice(*columns.searchsorted((start, stop)).tolist())
        return at, columns[at] - start


class DenseRows(RowBlock):
    """A dense block. `upper` marks a triangular one.

    With `gram` = matrix' matrix given, its rows must share one weight.
    """

    kind = "dense"

    def __init__(
        self, matrix: Floats, start: int = 0, gram: Floats | None = None, upper: bool = False
    ) -> None:
        self.matrix, self.gram, self.upper = matrix, gram, upper
        self.height, self.reach = len(matrix), slice(start, start + matrix.shape[1])
        # NumPy and SciPy each bring a pool of BLAS threads, and the two fight over the cores.
        # The factorisations are SciPy's, so products big enough to be threaded are too.
        self._large = matrix.size > SMALL
        self._flipped = not matrix.flags.f_contiguous
        if self._large:
            self._stored = np.asfortranarray(matrix.T if self._flipped else matrix)

    def apply(self, x: Floats) -> Floats:
        if not self._large:
            return self.matrix.dot(x[self.reach])
        if self.upper:
            return blas.dtrmv(self._stored, x[self.reach], lower=self._flipped, trans=self._flipped)
        return blas.dgemv(1.0, self._stored, x[self.reach], trans=self._flipped)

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
        """The matrix on these of its own columns."""
        if chosen is None:
            return self.matrix
        if self._flipped:
            return self.matrix.take(chosen, axis=1)
        return self.matrix.T.take(chosen, axis=0).T

    def pick(self, rows: Indices, columns: Indices) -> Floats:
        return self.matrix.take(rows, axis=0).take(columns, axis=1)

    def dense(self) -> Floats:
        return self.matrix

    def entries(self) -> Entries:
        return Entries.of(self.matrix)

    def diagonal(self) -> Floats:
        return self.matrix.diagonal()

    def absolute(self) -> "DenseRows":
        return DenseRows(np.abs(self.matrix), self.reach.start)

    def squared(self) -> "DenseRows":
        return DenseRows(self.matrix * self.matrix, self.reach.start)


class SparseRows(RowBlock):
    """A sparse block, in compressed rows."""

    kind = "sparse"

    def __init__(self, matrix: Any, start: int = 0) -> None:
        self.matrix = matrix
        self.height, self.reach = matrix.shape[0], slice(start, start + matrix.shape[1])
        self._transposed = matrix.T

    def apply(self, x: Floats) -> Floats:
        return self.matrix @ x[self.reach]

    def adjoint(self, y: Floats) -> Floats:
        return self._transposed @ y

    def column_squares(self) -> Floats:
        return sums(self.matrix.indices, self.matrix.data**2, self.matrix.shape[1])

    def pick(self, rows: Indices, columns: Indices) -> Floats:
        matrix = self.matrix
        row, index = runs(matrix.indptr.take(rows), self.lengths.take(rows))
        place = np.full(matrix.shape[1], columns.size)
        place[columns] = np.arange(columns.size)
        picked = np.zeros((rows.size, columns.size + 1))
        picked[row, place.take(matrix.indices.take(index))] = matrix.data.take(index)
        return picked[:, :-1]

    @cached_property
    def lengths(self) -> Indices:
        return np.diff(self.matrix.indptr).astype(np.intp)

    @cached_property
    def long(self) -> Any:
        """Which rows have an outer product that would fill a sparse matrix."""
        return self.lengths > max(SHORT_ROW, np.sqrt(self.matrix.shape[1]))

    @cached_property
    def _pattern(self) -> tuple[Entries, Entries, Indices]:
        """The places in `short_gram`, and for each product its place, its row and its factors."""
        matrix, short = self.matrix, (~self.long).nonzero()[0]
        matrix.sort_indices()
        starts = matrix.indptr.take(short).astype(np.intp)
        row, first = runs(starts, self.lengths.take(short))
        pair, second = runs(starts.take(row), first - starts.take(row) + 1)
        first, columns = first.take(pair), matrix.indices.astype(np.intp) + self.reach.start
        places = Entries(columns.take(first), columns.take(second), np.zeros(first.size))
        _, distinct, place = np.unique(places.keys(), return_index=True, return_inverse=True)
        products = Entries(place, short.take(row.take(pair)), places.value)
        return places.at(distinct), products, np.array([first, second])

    @cached_property
    def _pairs(self) -> tuple[Entries, Entries]:
        """The places in `short_gram`, and the matrix that maps the weights to its values."""
        places, products, factors = self._pattern
        first, second = self.matrix.data.take(factors)
        return places, products.valued(first * second)

    def with_values(self, values: Floats) -> "SparseRows":
        """A block with other entries in the same places, which shares the work on those places."""
        other = self._with(values)
        vars(other).update(_pattern=self._pattern, lengths=self.lengths, long=self.long)
        return other

    def short_gram(self, weights: Floats) -> Entries:
        """The lower triangle of Σ weight · row' row, over the rows that are not `long`."""
        places, products = self._pairs
        return places.valued(products.apply(np.ascontiguousarray(weights), places.row.size))

    def dense(self) -> Floats:
        return self.matrix.toarray()

    def entries(self) -> Entries:
        rows = np.arange(self.height).repeat(self.lengths)
        return Entries(rows, self.matrix.indices.astype(np.intp), self.matrix.data)

    def diagonal(self) -> Floats:
        return self.matrix.diagonal()

    def absolute(self) -> "SparseRows":
        return self._with(np.abs(self.matrix.data))

    def squared(self) -> "SparseRows":
        return self._with(self.matrix.data**2)

    def _with(self, data: Floats) -> "SparseRows":
        old = self.matrix
        return SparseRows(
            sp.csr_array((data, old.indices, old.indptr), old.shape), self.reach.start
        )


class DiagonalRows(RowBlock):
    """A square diagonal block."""

    kind = "diagonal"

    def __init__(self, values: Floats, start: int = 0) -> None:
        self.matrix = values
        self.height, self.reach = values.size, slice(start, start + values.size)

    def apply(self, x: Floats) -> Floats:
        return self.matrix * x[self.reach]

    def adjoint(self, y: Floats) -> Floats:
        return self.matrix * y

    def column_squares(self) -> Floats:
        return self.matrix**2

    def dense(self) -> Floats:
        return np.diag(self.matrix)

    def diagonal(self) -> Floats:
        return self.matrix

    def absolute(self) -> "DiagonalRows":
        return DiagonalRows(np.abs(self.matrix), self.reach.start)


Rows = DenseRows | SparseRows | DiagonalRows
# Vectors on consecutive rows: the first of those rows, the vectors, and their regularisations.
RankOnes = Sequence[tuple[int, Floats, Sequence[float]]]


def spans(lengths: Sequence[int]) -> list[slice]:
    """Consecutive slices of these lengths."""
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]


def from_entries(
    entries: Entries, shape: tuple[int, int], start: int = 0
) -> DenseRows | SparseRows:
    """The block with these entries, none of them repeated, in the format that is faster."""
    row, column, value = entries
    cells = shape[0] * shape[1]
    if cells > SMALL and value.size < SPARSE_SHARE * cells:
        return SparseRows(sp.csr_array((value, (row, column)), shape=shape), start)
    matrix = np.zeros(shape)
    matrix[row, column] = value
    return DenseRows(matrix, start)


def from_matrix(matrix: Any) -> DenseRows | SparseRows:
    """`matrix`, dense or sparse, in the format that is faster."""
    dense = not sp.issparse(matrix)
    if dense and (
        len(matrix) <= 2 * SHORT_ROW or np.count_nonzero(matrix) > SPARSE_SHARE * matrix.size
    ):
        return DenseRows(matrix)
    return from_entries(Entries.of(matrix), matrix.shape)


def equal(one: Rows | None, other: Rows | None) -> bool:
    """Whether two blocks are the same matrix in the same format."""
    if one is other or one is None or other is None or type(one) is not type(other):
        return one is other
    if (one.height, one.reach) != (other.height, other.reach):
        return False
    differences = one.matrix != other.matrix
    return not (differences.nnz if isinstance(one, SparseRows) else some(differences))


def to_dense(matrix: Any) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
