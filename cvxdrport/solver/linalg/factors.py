"""Factorised symmetric matrices, and ways to build one on another."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import LinAlgError, blas, lapack
from scipy.sparse.linalg import splu

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.linalg.entries import Entries, same, sums
from cvxdrport.solver.linalg.rows import DenseRows, spans

# From this order, dpotrs packing its factor for a matrix product is slow for a few vectors.
PACKING_ORDER = 120
# So many columns of a strip are scaled at a time, to stay in the cache.
CHUNK = 2048


class Factor(Protocol):
    """A factorised matrix H."""

    def solve(self, rhs: Floats) -> Floats:
        """H⁻¹ rhs, for a vector or for the columns of a matrix."""


class Strip(NamedTuple):
    """The term rows' diag(weights) rows, on the variables `at`. Weights may have either sign."""

    rows: Floats
    weights: Floats | float
    at: slice


class Cholesky:
    """A lower triangular factor, in Fortran order."""

    def __init__(self, factor: Floats) -> None:
        self.factor = factor

    @classmethod
    def of(cls, matrix: Floats) -> "Cholesky":
        """Factorise in place, from the lower triangle."""
        factor, failed = lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
        if failed:
            raise LinAlgError("not positive definite")
        return cls(factor)

    def solve(self, rhs: Floats) -> Floats:
        if rhs.ndim == 1:
            half = blas.dtrsv(self.factor, rhs, lower=1)
            return blas.dtrsv(self.factor, half, lower=1, trans=1, overwrite_x=1)
        if 0 < rhs.shape[1] <= 4 and len(rhs) > PACKING_ORDER:
            return np.array([self.solve(column) for column in rhs.T]).T
        return lapack.dpotrs(self.factor, rhs, lower=1)[0]


class Banded:
    """The factor of a band matrix, given in LAPACK's lower band storage."""

    def __init__(self, band: Floats) -> None:
        self.factor, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        if failed:
            raise LinAlgError("not positive definite")

    def solve(self, rhs: Floats) -> Floats:
        return lapack.dpbtrs(self.factor, rhs, lower=1)[0]


class Diagonal:
    def __init__(self, entries: Floats) -> None:
        self.inverse = 1 / entries

    def solve(self, rhs: Floats) -> Floats:
        return (rhs.T * self.inverse).T


class Paths:
    """A matrix that links each variable to at most one earlier and one later one.

    With the variables of each path put together, it is tridiagonal. `first` has the first variable
    of each one's path.
    """

    def __init__(self, diagonal: Floats, lower: Entries) -> None:
        first = np.arange(diagonal.size)
        first[lower.row] = lower.column
        while not same(further := first.take(first), first):
            first = further
        self.first, self.order = first, first.argsort(kind="stable")
        self.place = np.empty_like(first)
        self.place[self.order] = np.arange(first.size)
        below = sums(self.place.take(lower.column), lower.value, first.size - 1)
        self.diagonal, self.below, failed = lapack.dpttrf(diagonal.take(self.order), below)
        if failed:
            raise LinAlgError("not positive definite")

    @staticmethod
    def fits(lower: Entries) -> bool:
        """Whether these entries below the diagonal form paths."""
        return np.bincount(lower.row).max() == 1 == np.bincount(lower.column).max()

    def solve(self, rhs: Floats) -> Floats:
        ordered = rhs.T.take(self.order, axis=-1).T
        solved = lapack.dpttrs(self.diagonal, self.below, ordered, overwrite_b=1)[0]
        return solved.T.take(self.place, axis=-1).T


class SparseLU:
    """SuperLU, told that the matrix is symmetric."""

    def __init__(self, matrix: Any) -> None:
        try:
            self.solve = splu(
                matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            ).solve
        except RuntimeError as error:
            raise LinAlgError(str(error)) from None


class Indefinite:
    """A small symmetric matrix of any inertia. It is scaled first, so that pivoting is fair."""

    def __init__(self, matrix: Floats, sizes: Floats) -> None:
        self.scale = scale = sizes**-0.5
        self.lu, self.pivots, failed = lapack.dgetrf(matrix * scale * scale[:, None])
        if failed:
            raise LinAlgError("singular")

    def solve(self, rhs: Floats) -> Floats:
        scale = self.scale if rhs.ndim == 1 else self.scale[:, None]
        return lapack.dgetrs(self.lu, self.pivots, rhs * scale)[0] * scale


class Woodbury:
    """S plus strips of few rows, from a factor of S."""

    def __init__(self, base: Factor, strips: Sequence[Strip], size: int) -> None:
        self.base = base
        weights = np.concatenate([np.broadcast_to(each.weights, len(each.rows)) for each in strips])
        if isinstance(base, Diagonal):
            # With S = I after scaling, a symmetric product gives the inner matrix.
            root, inner = np.sqrt(base.inverse), np.zeros((weights.size, weights.size)).T
            for start in range(0, size, CHUNK):
                rows = _merged(strips, start, min(start + CHUNK, size))
                scaled = rows * root[start : start + CHUNK]
                inner = blas.dsyrk(1.0, scaled.T, 1.0, inner, trans=1, overwrite_c=1)
            inner += np.triu(inner, 1).T
        else:
            rows = _merged(strips, 0, size)
            inner = product(rows, base.solve(rows.T))
        # Long strips are not copied. Short ones are merged, which saves calls.
        kept = [(rows, 0)] if rows.shape[1] == size else [(s.rows, s.at.start) for s in strips]
        self.blocks = [DenseRows(matrix, start) for matrix, start in kept]
        self.spans = spans([block.height for block in self.blocks])
        self.regularisation = 1 / weights
        self.inner = capacitance(inner, self.regularisation)

    def solve(self, rhs: Floats) -> Floats:
        first, flat = self.base.solve(rhs), rhs.ndim == 1
        parts = [b.apply(first) if flat else product(b.matrix, first[b.reach]) for b in self.blocks]
        inner, rest = self.inner.solve(np.concatenate(parts)), rhs.copy(order="F")
        for b, span in zip(self.blocks, self.spans, strict=True):
            rest[b.reach] -= b.adjoint(inner[span]) if flat else product(b.matrix.T, inner[span])
        return self.base.solve(rest)

    def solve_refined(self, rhs: Floats) -> Floats:
        """For one vector, where S is nearly singular and the strips' weights are large.

        `solve` then leaves an error in the strips' rows, which those weights would magnify.
        """
        x, total = self.base.solve(rhs), np.zeros(self.regularisation.size)
        for _ in range(2):
            rows = np.concatenate([block.apply(x) for block in self.blocks])
            inner, change = self.inner.solve(rows - self.regularisation * total), np.zeros(x.size)
            for block, span in zip(self.blocks, self.spans, strict=True):
                change[block.reach] += block.adjoint(inner[span])
            x, total = x - self.base.solve(change), total + inner
        return x


def _merged(strips: Sequence[Strip], start: int, stop: int) -> Floats:
    """The rows of all strips, on the variables from `start` to `stop`."""
    merged, first = np.zeros((sum(len(strip.rows) for strip in strips), stop - start)), 0
    for rows, _, at in strips:
        low, high, first = max(at.start, start), min(at.stop, stop), first + len(rows)
        if low < high:
            own = rows[:, low - at.start : high - at.start]
            merged[first - len(rows) : first, low - start : high - start] = own
    return merged


def capacitance(inner: Floats, regularisation: Floats) -> Factor:
    """The factor of inner + diag(regularisation), which overwrites `inner`."""
    sizes = np.abs(inner.diagonal()) + np.abs(regularisation)
    inner.flat[:: len(inner) + 1] += regularisation
    if len(inner) > PACKING_ORDER and regularisation.min() > 0:
        with suppress(LinAlgError):
            return Cholesky.of(np.array(inner.T, order="F"))
    return Indefinite(inner, sizes)


class Bordered:
    """A matrix on some of the variables of a factorised one, and on a few more.

    Parameters
    ----------
    base : the factor.
    kept : which of its variables stay. Each of the others adds an equation x = 0 to the border.
    old : which of the new matrix's variables are those.
    columns, corner : the new matrix's further columns, on all of the factor's variables and on
        the further ones.
    """

    def __init__(self, base: Factor, kept: Any, old: Any, columns: Floats, corner: Floats) -> None:
        self.base, self.kept, self.old, self.came = base, kept, old, len(corner)
        went: Indices = (~kept).nonzero()[0]
        self.border = np.zeros((kept.size, self.came + went.size), order="F")
        self.border[:, : self.came] = columns
        self.border[went, self.came + np.arange(went.size)] = 1.0
        self.solved = base.solve(self.border)
        schur = -product(self.border.T, self.solved)
        sizes = np.abs(schur.diagonal())
        sizes[: self.came] += corner.diagonal()
        schur[: self.came, : self.came] += corner
        self.schur = Indefinite(schur, sizes)

    def solve(self, rhs: Floats) -> Floats:
        if rhs.ndim == 1:
            return self.solve(rhs[:, None])[:, 0]
        padded = np.zeros((self.kept.size, rhs.shape[1]), order="F")
        padded[self.kept] = rhs[self.old]
        first = self.base.solve(padded)
        residual = -product(self.border.T, first)
        residual[: self.came] += rhs[~self.old]
        extra = self.schur.solve(residual)
        solution = np.empty_like(rhs)
        solution[self.old] = (first - product(self.solved, extra))[self.kept]
        solution[~self.old] = extra[: self.came]
        return solution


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
