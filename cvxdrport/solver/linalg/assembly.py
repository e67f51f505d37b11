"""Factorising H = P + diag(d) + Σ block' diag(weights) block.

The blocks' structure picks the algebra: a dense or banded Cholesky factor, or a diagonal or sparse
matrix with the few dense rows handled by Woodbury's identity.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import blas

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.linalg import factors, periods
from cvxdrport.solver.linalg.entries import NO_ENTRIES, Entries, renumbering, sums
from cvxdrport.solver.linalg.factors import Factor, Strip
from cvxdrport.solver.linalg.rows import DenseRows, DiagonalRows, Rows, SparseRows

Weighted = tuple[Rows, Floats | float]

# Up to this order nothing beats a dense factor, and up to the next if a Gram matrix fills it.
ALWAYS_DENSE, DENSE_WITH_GRAM = 120, 250
# Rows of a dense matrix that are gathered at a time, to stay in the cache.
GATHERED_ROWS = 64
# A variable with this many neighbours in a sparse matrix is set apart: it would stall the ordering.
HUB_DEGREE = 500
# How many dense operations take as long as one entry of a sparse matrix, and as long as one entry
# of a sparse factor and of a band in a solve.
SPARSE_COST, SPARSE_SOLVE_COST, BANDED_SOLVE_COST = 2e4, 400, 10


class DenseSquare(NamedTuple):
    """The term weight · matrix, of which the rows and columns `own` lie on the variables `at`."""

    matrix: Floats
    weight: float
    own: Indices
    at: slice


def factorise(
    diagonal: Floats,
    blocks: Sequence[Weighted],
    P: Rows | None = None,
    columns: Indices | None = None,
    dense: bool = False,
) -> Factor:
    """Factorise H, or its principal submatrix on `columns`, which is all that `diagonal` covers.

    With `dense` it ignores the structure, which is slower but loses the fewest digits.

    Raises
    ------
    LinAlgError
        If H is not positive definite to working precision.
    """
    parts = _Parts(diagonal, np.arange(diagonal.size) if columns is None else columns)
    if P is not None:
        parts.add_symmetric(P)
    for block, weights in blocks:
        parts.add_rows(block, weights)
    size = diagonal.size
    if dense or size <= ALWAYS_DENSE:
        return parts.dense()
    # Rough counts of operations, in which sparse and banded ones are the dearer.
    rank = sum(len(strip.rows) for strip in parts.strips)
    costs = {parts.dense: size**3 / 3 + rank * size**2}
    if not parts.squares and parts.lower.row.size < (size / 4) ** 2:
        costs[parts.low_rank] = (
            sum(strip.rows.size for strip in parts.strips) * rank
            + rank**3
            + SPARSE_COST * parts.lower.row.size
        )
        if parts.lower.row.size and not factors.Paths.fits(parts.lower):
            costs[parts.low_rank] += SPARSE_SOLVE_COST * rank * (size + parts.lower.row.size)
    if parts.lower.row.size or len(parts.squares) > 1:
        width, wide = parts.band()
        costs[parts.banded] = size * (2 * width**2 + BANDED_SOLVE_COST * width * wide + wide**2)
    return min(costs, key=costs.__getitem__)()


class _Parts:
    """H on `columns`, as a diagonal, the entries below it, dense squares and dense strips."""

    def __init__(self, diagonal: Floats, columns: Indices) -> None:
        self.diagonal, self.columns, self.size = diagonal.copy(), columns, columns.size
        self.lower = NO_ENTRIES
        self.squares: list[DenseSquare] = []
        self.strips: list[Strip] = []

    def add_symmetric(self, P: Rows) -> None:
        at, own = P.locate(self.columns)
        if isinstance(P, DiagonalRows):
            self.diagonal[at] += P.matrix.take(own)
        elif isinstance(P, DenseRows):
            self.squares.append(DenseSquare(P.matrix, 1.0, own, at))
        else:
            row, column, value = P.entries()
            entries = Entries(row + P.reach.start, column + P.reach.start, value)
            self._add_entries(entries.where(row >= column), P.reach.stop)

    def add_rows(self, block: Rows, weights: Floats | float) -> None:
        at, own = block.locate(self.columns)
        if not (own.size and block.height):
            return
        if isinstance(block, DiagonalRows):
            self.diagonal[at] += (weights * block.column_squares()).take(own)
        elif isinstance(block, SparseRows):
            weights = np.broadcast_to(weights, block.height)
            if (long := (block.long & (weights != 0)).nonzero()[0]).size:
                self.strips.append(Strip(block.pick(long, own), weights.take(long), at))
            self._add_entries(block.short_gram(weights), block.reach.stop)
        elif block.gram is not None:
            self._add_square(DenseSquare(block.gram, float(np.ravel(weights)[0]), own, at))
        elif isinstance(weights, float) or weights.all():
            if not isinstance(weights, float) or weights:
                whole = own.size == block.matrix.shape[1]
                self.strips.append(Strip(block.columns(None if whole else own), weights, at))
        elif (used := weights.nonzero()[0]).size:
            self.strips.append(Strip(block.pick(used, own), weights.take(used), at))

    def _add_square(self, new: DenseSquare) -> None:
        for index, old in enumerate(self.squares):
            if old.matrix is new.matrix and old.at == new.at:
                self.squares[index] = old._replace(weight=old.weight + new.weight)
                return
        if new.weight:
            self.squares.append(new)

    def _add_entries(self, entries: Entries, stop: int) -> None:
        place = np.full(max(stop, self.columns[-1] + 1), -1)
        place[self.columns] = np.arange(self.size)
        row, column, value = place.take(entries.row), place.take(entries.column), entries.value
        row, column, value = kept = Entries(row, column, value).where(
            (row >= 0) & (column >= 0) & (value != 0)
        )
        self.diagonal += sums(row, value * (row == column), self.size)
        self.lower = Entries.join([self.lower, kept.where(row != column)])

    def dense(self) -> Factor:
        size, squares = self.size, self.squares
        if squares and squares[0].own.size == size:
            matrix, squares = _principal(squares[0]), squares[1:]
        else:
            matrix = np.zeros((size, size), order="F")
        for square in squares:
            matrix[square.at, square.at] += _principal(square)
        for rows, weights, at in self.strips:
            if rows.shape[1] == size:
                matrix = _add_gram(matrix, rows, weights)
            else:
                matrix[at, at] = _add_gram(np.asfortranarray(matrix[at, at]), rows, weights)
        flat, (row, column, value) = matrix.ravel(order="F"), self.lower
        flat[:: size + 1] += self.diagonal
        if row.size:
            np.add.at(flat, column * size + row, value)
        return factors.Cholesky.of(matrix)

    def band(self) -> tuple[int, int]:
        """The width of the band, and the number of dense rows that would reach beyond it."""
        widths = [square.own.size for square in self.squares]
        widths += [rows.shape[1] for rows, _, _ in self.strips if 2 * rows.shape[1] <= self.size]
        width = max([int((self.lower.row - self.lower.column).max(initial=1)), *widths])
        return width, sum(len(rows) for rows, _, _ in self.strips if rows.shape[1] > width)

    def banded(self) -> Factor:
        """For several periods, whose variables are linked to those of the next period only."""
        size, (width, _) = self.size, self.band()
        flat = np.zeros(size * (width + 1))
        # Band storage is a dense matrix whose columns overlap. Only its lower band may be written.
        matrix = as_strided(flat, (size, size), (flat.itemsize, flat.itemsize * width))
        for square in self.squares:
            matrix[square.at, square.at] += np.tril(_principal(square))
        ranges = [square.at for square in self.squares]
        cells, wide = periods.by_period(self.strips, ranges, size)
        for rows, weights, at in cells + [strip for strip in wide if strip.rows.shape[1] <= width]:
            order = rows.shape[1]
            matrix[at, at] += np.tril(_add_gram(np.zeros((order, order)).T, rows, weights))
        flat[:: width + 1] += self.diagonal
        np.add.at(flat, self.lower.column * width + self.lower.row, self.lower.value)
        base = factors.Banded(flat.reshape(size, width + 1).T)
        wide = [strip for strip in wide if strip.rows.shape[1] > width]
        return factors.Woodbury(base, wide, size) if wide else base

    def low_rank(self) -> Factor:
        base = _sparse(self.diagonal, self.lower)
        cells, rest = periods.by_period(self.strips, [], self.size)
        if cells and (asset := periods.assets(base, self.lower, cells, self.size)) is not None:
            base = periods.Periods(base, cells, asset)
        else:
            rest = self.strips
        return factors.Woodbury(base, rest, self.size) if rest else base


def _sparse(diagonal: Floats, lower: Entries) -> Factor:
    size = diagonal.size
    if not lower.row.size:
        return factors.Diagonal(diagonal)
    if factors.Paths.fits(lower):
        return factors.Paths(diagonal, lower)
    whole = Entries.join([lower, Entries(lower.column, lower.row, lower.value)])
    hub = np.bincount(whole.row, minlength=size) > HUB_DEGREE
    if 0 < (count := np.count_nonzero(hub)) <= GATHERED_ROWS:
        row, column, value = whole.where(hub.take(whole.column))
        border = np.zeros((size, count))
        np.add.at(border, (row, renumbering(hub).take(column)), value)
        row, column, value = lower.where(~(hub.take(lower.row) | hub.take(lower.column)))
        place, rest = renumbering(~hub), diagonal[~hub]
        base = _sparse(rest, Entries(place.take(row), place.take(column), value))
        corner = border[hub] + np.diag(diagonal[hub])
        return factors.Bordered(base, np.ones(rest.size, bool), ~hub, border[~hub], corner)
    row, column, value = Entries.join([whole, Entries(np.arange(size), np.arange(size), diagonal)])
    return factors.SparseLU(sp.csc_array((value, (row, column)), (size, size)))


def _principal(square: DenseSquare) -> Floats:
    """A square as a new matrix in Fortran order, of which the lower triangle at least is filled."""
    matrix, weight, own, _ = square
    by_rows = matrix if matrix.flags.c_contiguous else matrix.T
    if own.size == len(matrix):
        return (by_rows * weight).T
    if own.size <= GATHERED_ROWS:
        chosen = by_rows.take(own, axis=0).take(own, axis=1)
        chosen *= weight
        return chosen.T
    chosen = np.zeros((own.size, own.size))
    for start in range(0, own.size, GATHERED_ROWS):
        rows = slice(start, start + GATHERED_ROWS)
        strip = by_rows.take(own[rows], axis=0).take(own[start:], axis=1)
        np.multiply(strip, weight, out=chosen[rows, start:])
    return chosen.T


def _add_gram(matrix: Floats, rows: Floats, weights: Floats | float) -> Floats:
    if isinstance(weights, float):
        stored, flipped = (rows, True) if rows.flags.f_contiguous else (rows.T, False)
        return blas.dsyrk(weights, stored, 1.0, matrix, trans=flipped, lower=1, overwrite_c=1)
    if len(rows) > ALWAYS_DENSE:
        for sign in (1.0, -1.0):
            if (used := sign * weights > 0).any():
                matrix = _add_gram(matrix, rows[used] * np.sqrt(sign * weights[used, None]), sign)
        return matrix
    return blas.dgemm(1.0, rows.T * weights, rows.T, 1.0, matrix, trans_b=1, overwrite_c=1)
