"""Factorisations of H = P + diag(d) + Σ block' diag(weights) block.

The structure of the blocks picks the algebra: a dense Cholesky factor, or a diagonal or sparse
matrix with the few dense rows handled by Woodbury's identity.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, blas, lapack
from scipy.sparse.linalg import splu

from cvxdrport._checks import Floats, Indices
from cvxdrport.solver.rows import DenseRows, DiagonalRows, Rows, SharedRows, to_dense

Weighted = tuple[Rows, Floats | float]

ALWAYS_DENSE = 120
FEW_ROWS = 40
STRIP = 64


class Factor(Protocol):
    """A factorised matrix."""

    def solve(self, rhs: Floats) -> Floats:
        """H⁻¹ rhs, for a vector or for the columns of a matrix."""


def factorise(
    diagonal: Floats,
    blocks: Sequence[Weighted],
    P: Rows | None = None,
    columns: Indices | None = None,
    extra: tuple[Floats, Floats] | None = None,
) -> Factor:
    """Factorise H, or its principal submatrix on `columns`.

    `diagonal` and `extra`, a further dense block with its weights, cover those columns only.

    Raises
    ------
    LinAlgError
        If H is not positive definite to working precision.
    """
    size = diagonal.size
    squares: list[tuple[Any, float]] = [] if P is None else [(P.matrix, 1.0)]
    dense: list[tuple[Floats, Floats | float]] = []
    if extra is not None and extra[0].size:
        dense.append(extra)
    sparse: list[tuple[Any, Floats]] = []
    shared = None
    for block, weights in blocks:
        if isinstance(block, SharedRows):
            shared = block, weights
        elif isinstance(block, DiagonalRows):
            term = weights * block.column_squares()
            diagonal = diagonal + (term if columns is None else term[columns])
        elif not block.shape[0]:
            continue
        elif not isinstance(block, DenseRows):
            _split(block.columns(columns), weights, dense, sparse)
        elif block.gram is not None:
            squares.append((block.gram, weights if isinstance(weights, float) else weights[0]))
        else:
            dense.append((block.columns(columns), weights))

    if shared is not None:
        assert not sparse and not squares
        return Woodbury(_Shared(diagonal, *shared, columns), dense)
    rank = sum(len(matrix) for matrix, _ in dense)
    full = size <= ALWAYS_DENSE or 2 * rank > size
    full = full or any(isinstance(square, np.ndarray) for square, _ in squares)
    pieces = [matrix.T @ (sp.diags_array(weights) @ matrix) for matrix, weights in sparse]
    if not full:
        pieces += [_principal(square, columns) * weight for square, weight in squares]
        if sum(piece.nnz for piece in pieces) < size * size / 8:
            if not pieces:
                return Woodbury(_Diagonal(diagonal), dense)
            return Woodbury(_SparseLU(sp.csc_array(sum(pieces, sp.diags_array(diagonal)))), dense)
        squares = []
    matrix = _assemble(diagonal, squares, pieces, dense, columns)
    factor, failed = lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
    if failed:
        raise LinAlgError("not positive definite")
    return Cholesky(factor)


def _split(matrix: Any, weights: Floats | float, dense: list, sparse: list) -> None:
    """Set apart the rows whose outer product would fill a sparse matrix."""
    matrix = sp.csr_array(matrix)
    row_weights = np.broadcast_to(weights, matrix.shape[:1])
    long = np.diff(matrix.indptr) > max(50, 4 * np.sqrt(matrix.shape[1]))
    long |= matrix.shape[0] <= FEW_ROWS
    used = row_weights != 0
    if (chosen := np.flatnonzero(long & used)).size:
        dense.append((matrix[chosen].toarray(), row_weights[chosen]))
    if (chosen := np.flatnonzero(~long & used)).size:
        sparse.append((matrix[chosen], row_weights[chosen]))


def _principal(square: Any, columns: Indices | None) -> Any:
    """A copy of a symmetric matrix on `columns`; of a dense one, at least the lower triangle."""
    if not isinstance(square, np.ndarray):
        return square if columns is None else square[columns][:, columns]
    by_rows = square if square.flags.c_contiguous else square.T
    if columns is None:
        return by_rows.copy().T
    if columns.size <= STRIP:
        return by_rows.take(columns, axis=0).take(columns, axis=1).T
    # In strips that stay in the cache, and only on the side of the diagonal that LAPACK reads.
    chosen = np.zeros((columns.size, columns.size))
    for start in range(0, columns.size, STRIP):
        strip = by_rows.take(columns[start : start + STRIP], axis=0)
        chosen[start : start + STRIP, start:] = strip.take(columns[start:], axis=1)
    return chosen.T


def _assemble(
    diagonal: Floats, squares: list, pieces: list, dense: list, columns: Indices | None
) -> Floats:
    """H as a dense matrix, of which only the lower triangle is sure to be filled."""
    matrix = None
    for square, weight in squares:
        term = to_dense(_principal(square, columns))
        if weight != 1.0:
            term *= weight
        matrix = term if matrix is None else matrix + term
    if matrix is None:
        matrix = np.zeros((diagonal.size, diagonal.size), order="F")
    for piece in pieces:
        matrix += piece.toarray()
    matrix = np.asfortranarray(matrix)
    for rows, weights in dense:
        matrix = _add_gram(matrix, rows, weights)
    matrix.ravel(order="K")[:: diagonal.size + 1] += diagonal
    return matrix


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


class Cholesky:
    """A lower triangular factor, in Fortran order."""

    def __init__(self, factor: Floats) -> None:
        self.factor = factor

    def solve(self, rhs: Floats) -> Floats:
        # dpotrs packs the factor for a matrix product, which is slow for a few vectors.
        if rhs.ndim == 2 and 0 < rhs.shape[1] <= 3 and len(rhs) > ALWAYS_DENSE:
            return np.array([self.solve(column) for column in rhs.T]).T
        if rhs.ndim == 1:
            half = blas.dtrsv(self.factor, rhs, lower=1)
            return blas.dtrsv(self.factor, half, lower=1, trans=1, overwrite_x=1)
        return lapack.dpotrs(self.factor, rhs, lower=1)[0]


class _Diagonal:
    def __init__(self, entries: Floats) -> None:
        self.inverse = 1 / entries

    def solve(self, rhs: Floats) -> Floats:
        return (rhs.T * self.inverse).T


class _Shared:
    """diag(d) + weight · block' block, through a factor with one variable for each owner."""

    def __init__(
        self, diagonal: Floats, block: SharedRows, weight: Floats | float, columns: Indices | None
    ) -> None:
        owners, self.group = np.unique(
            block.owner if columns is None else block.owner[columns], return_inverse=True
        )
        self.inverse = 1 / diagonal
        total = np.bincount(self.group, self.inverse)
        self.share = self.inverse / total[self.group]
        self.starts = self.group.searchsorted(np.arange(owners.size))
        chosen = owners if owners.size < block.inner.shape[1] else None
        blocks = [(inner, weight) for inner in block.inner.blocks]
        self.inner = factorise(1 / total, blocks, columns=chosen)

    def solve(self, rhs: Floats) -> Floats:
        mean = np.add.reduceat((rhs.T * self.share).T, self.starts)
        common = self.inner.solve(mean)[self.group]
        return (common.T * self.share + (rhs - mean[self.group]).T * self.inverse).T


class _SparseLU:
    """SuperLU, told that the matrix is symmetric. It factorises again after unpickling."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix
        try:
            self.solve = splu(
                matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            ).solve
        except RuntimeError as error:
            raise LinAlgError(str(error)) from None

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return _SparseLU, (self.matrix,)


class Woodbury:
    """(S + U' diag(weights) U)⁻¹ from a factor of S. The weights may have either sign."""

    def __init__(self, base: Factor, dense: list[tuple[Floats, Floats | float]]) -> None:
        self.base = base
        self.rank = sum(len(rows) for rows, _ in dense)
        if not self.rank:
            return
        weights = np.concatenate([np.broadcast_to(w, len(rows)) for rows, w in dense])
        rows = np.concatenate([rows for rows, _ in dense])
        rows *= np.sqrt(np.abs(weights))[:, None]
        self.rows = DenseRows(rows)
        inner = product(rows, base.solve(rows.T)) + np.diag(np.where(weights < 0, -1.0, 1.0))
        self.lu, self.pivots, failed = lapack.dgetrf(inner)
        if failed:
            raise LinAlgError("singular")

    def solve(self, rhs: Floats) -> Floats:
        first = self.base.solve(rhs)
        if not self.rank or not rhs.size:
            return first
        rows = self.rows
        image = rows.apply(first) if rhs.ndim == 1 else product(rows.matrix, first)
        inner = lapack.dgetrs(self.lu, self.pivots, image)[0]
        back = rows.adjoint(inner) if rhs.ndim == 1 else product(rows.matrix.T, inner)
        return first - self.base.solve(back)


def product(left: Floats, right: Floats) -> Floats:
    """left @ right in SciPy's BLAS, without copying either."""
    flip_left, flip_right = not left.flags.f_contiguous, not right.flags.f_contiguous
    return blas.dgemm(
        1.0,
        left.T if flip_left else left,
        right.T if flip_right else right,
        trans_a=flip_left,
        trans_b=flip_right,
    )
