"""Sparse matrices as three arrays, since a call to scipy.sparse costs a dozen to NumPy."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices, Mask
from cvxdrport.solver.kernel.sparse import abs_product, among, chosen, product
from cvxdrport.solver.kernel.sparse import extent as extent
from cvxdrport.solver.kernel.sparse import marks as marks
from cvxdrport.solver.kernel.sparse import runs as runs
from cvxdrport.solver.kernel.sparse import some as some
from cvxdrport.solver.kernel.sparse import sums as sums
from cvxdrport.solver.precision import CANCELLED


class Entries(NamedTuple):
    """The nonzero entries of a matrix."""

    row: Indices
    column: Indices
    value: Floats

    def where(self, mask: Mask) -> "Entries":
        return Entries(*chosen(self.row, self.column, self.value, mask))

    def in_rows(self, mask: Mask) -> "Entries":
        return Entries(*among(self.row, self.column, self.value, self.row, mask))

    def in_columns(self, mask: Mask) -> "Entries":
        return Entries(*among(self.row, self.column, self.value, self.column, mask))

    def valued(self, value: Floats) -> "Entries":
        return Entries(self.row, self.column, value)

    def at(self, index: Indices) -> "Entries":
        return Entries(self.row.take(index), self.column.take(index), self.value.take(index))

    @classmethod
    def of(cls, matrix: Any) -> "Entries":
        """A dense or sparse matrix's entries, column by column."""
        if isinstance(matrix, np.ndarray):
            column, row = matrix.T.nonzero()
            return cls(row, column, matrix[row, column])
        matrix = matrix.tocsc()
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        column = np.arange(matrix.shape[1]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])
        entries = cls(matrix.indices.astype(np.intp), column, matrix.data.astype(float))
        return (
            entries
            if np.count_nonzero(entries.value) == column.size
            else entries.where(entries.value != 0)
        )

    @classmethod
    def join(cls, parts: Sequence["Entries"]) -> "Entries":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def equals(self, other: "Entries") -> bool:
        return all(map(same, self, other))

    def apply(self, x: Floats, rows: int) -> Floats:
        return product(self.row, self.column, self.value, x, rows)

    def adjoint(self, y: Floats, columns: int) -> Floats:
        return product(self.column, self.row, self.value, y, columns)

    def abs_apply(self, x: Floats, rows: int) -> Floats:
        """|matrix| |x|."""
        return abs_product(self.row, self.column, self.value, x, rows)

    def abs_adjoint(self, y: Floats, columns: int) -> Floats:
        return abs_product(self.column, self.row, self.value, y, columns)

    def compact(self, rows: int) -> tuple[Indices, Floats]:
        """The columns that have entries, and the dense matrix on those columns."""
        columns = marks(self.column, extent(self.column)[1]).nonzero()[0]
        matrix = np.zeros((rows, columns.size))
        matrix[self.row, columns.searchsorted(self.column)] = self.value
        return columns, matrix

    def keys(self) -> Indices:
        """A number for each entry's place, which rises column by column."""
        return (self.column << 32) + self.row

    def summed(self) -> "Entries":
        """The entries with repeated ones added up, less those that cancel."""
        keys = self.keys()
        order = keys.argsort(kind="stable")
        starts = firsts(keys.take(order)).nonzero()[0]
        if starts.size == keys.size:
            return self
        values = self.value.take(order)
        total = np.add.reduceat(values, starts)
        kept = np.abs(total) > CANCELLED * np.add.reduceat(np.abs(values), starts)
        return self.at(order.take(starts))._replace(value=total).where(kept)


NO_ENTRIES = Entries(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))


def firsts(keys: Any) -> Mask:
    """Where each run of equal keys begins."""
    change = np.empty(keys.size, bool)
    change[:1] = True
    np.not_equal(keys[1:], keys[:-1], out=change[1:])
    return change


def renumbering(kept: Mask) -> Indices:
    """For each kept position, its position among those kept."""
    return kept.cumsum() - 1


def same(one: Any, other: Any) -> bool:
    """Whether two vectors of one type are equal, bit for bit."""
    return one is other or one.tobytes() == other.tobytes()


def patched(values: Any, index: Indices, new: Any) -> Any:
    """A copy of `values`, with `new` at `index`."""
    copy = values.copy()
    copy[index] = new
    return copy
