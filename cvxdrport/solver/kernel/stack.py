"""Blocks of rows on top of each other: products with them, and Newton's equations on them."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, lapack

from cvxdrport._inputs.checks import Floats, Indices

# Vectors on consecutive rows: the first of those rows, the vectors, and their regularisations.
RankOnes = Sequence[tuple[int, Floats, Sequence[float]]]
# With fewer entries than this, one product with the whole matrix costs less than one a block.
FEW_ENTRIES = 15_000


class DenseFactor:
    """A lower triangular factor."""

    def __init__(self, factor: Floats) -> None:
        self.factor = factor

    def solve(self, rhs: Floats) -> Floats:
        return lapack.dpotrs(self.factor, rhs, lower=1)[0]


class Stack:
    """The identity on `width` columns, with `blocks` below it. The first of those is called A.

    The blocks are those of `linalg.rows`.
    """

    def __init__(self, blocks: Sequence[Any], width: int) -> None:
        self.blocks, self.width = blocks, width
        self.spans = [
            slice(*ends) for ends in pairwise(accumulate((b.height for b in blocks), initial=width))
        ]
        self.height = self.spans[-1].stop

    @cached_property
    def merged(self) -> Floats | None:
        """Small blocks as one matrix, which saves calls."""
        if self.height * self.width > FEW_ENTRIES:
            return None
        merged = np.eye(self.height, self.width)
        for block, span in zip(self.blocks, self.spans, strict=True):
            merged[span, block.reach] = block.dense()
        return merged

    def apply(self, x: Floats, plus: Floats | None = None) -> Floats:
        """Mx + plus."""
        if self.merged is not None:
            Mx = self.merged.dot(x)
        else:
            Mx = np.concatenate([x, *(block.apply(x) for block in self.blocks)])
        if plus is not None:
            Mx += plus
        return Mx

    def adjoint(self, y: Floats, plus: Floats | None = None) -> Floats:
        """M'y + plus."""
        if self.merged is not None:
            total = y.dot(self.merged)
        else:
            total = y[: self.width].copy()
            for block, span in zip(self.blocks, self.spans, strict=True):
                total[block.reach] += block.adjoint(y[span])
        if plus is not None:
            total += plus
        return total

    def linear(self, x: Floats, power: int) -> Floats:
        """Ax, where each entry of A is `SIGNED`, `ABSOLUTE` or `SQUARED`, as `power` says."""
        return self._powers[power].apply(x)

    def linear_adjoint(self, y: Floats, power: int) -> Floats:
        """A'y, likewise."""
        return self._powers[power].adjoint(y)

    def squares(self, groups: Sequence[int], reach: slice) -> Floats:
        """On `reach`, four rows of squared column norms. Block k adds to row `groups[k]`.

        Where that is −1, the block's last row adds to row 1, and any row before it to row 0.
        """
        found = np.zeros((4, reach.stop - reach.start))
        for group, block in zip(groups, self.blocks, strict=True):
            own = slice(block.reach.start - reach.start, block.reach.stop - reach.start)
            if group < 0:
                found[2 - block.height : 2, own] = block.matrix**2
            else:
                found[group, own] += block.column_squares()
        return found

    def dense_factor(self, weights: Floats, ridge: Floats, P: Any, columns: Indices) -> DenseFactor:
        """The Cholesky factor of P + M' diag(weights) M + diag(ridge) on `columns`."""
        H = np.diag(weights.take(columns) + ridge)
        if P is not None:
            at, own = P.locate(columns)
            H[at, at] += np.diag(P.matrix.take(own)) if P.kind == "diagonal" else P.pick(own, own)
        for block, span in zip(self.blocks, self.spans, strict=True):
            (at, own), w = block.locate(columns), weights[span]
            if block.kind == "diagonal":
                H[at, at] += np.diag((w * block.matrix**2).take(own))
            elif block.gram is not None:
                H[at, at] += w[0] * block.gram.take(own, axis=0).take(own, axis=1)
            elif (used := w.nonzero()[0]).size:
                rows = block.pick(used, own)
                H[at, at] += (rows.T * w.take(used)).dot(rows)
        factor, failed = lapack.dpotrf(H.T, lower=1, clean=0, overwrite_a=1)
        if failed:
            raise LinAlgError("not positive definite")
        return DenseFactor(factor)

    def border(
        self,
        border_rows: Indices,
        rank_ones: RankOnes,
        y: Floats,
        gradient: Floats,
        columns: Indices,
    ) -> Floats:
        """On `columns`: M'y + gradient, M's `border_rows`, and each rank-one vector times M."""
        if self.merged is not None:
            parts = [(y.dot(self.merged) + gradient)[None], self.merged.take(border_rows, axis=0)]
            parts += [v.dot(self.merged[start : start + v.shape[1]]) for start, v, _ in rank_ones]
            return np.concatenate(parts).take(columns, axis=1)
        first = self._adjoint_on(y[None], 0, columns) + gradient.take(columns)
        picked, ends = (
            np.zeros((border_rows.size, columns.size)),
            border_rows.searchsorted(self._starts).tolist(),
        )
        for block, span, low, high in zip(self.blocks, self.spans, ends, ends[1:], strict=False):
            if high > low:
                at, own = block.locate(columns)
                picked[low:high, at] = block.pick(border_rows[low:high] - span.start, own)
        others = [self._adjoint_on(vectors, start, columns) for start, vectors, _ in rank_ones]
        return np.concatenate([first, picked, *others])

    def solve_newton(
        self,
        border: Floats,
        solved: Floats,
        scale: float,
        columns: Indices,
        r: Floats,
        weights: Floats,
        border_rows: tuple[Indices, Floats],
        rank_ones: RankOnes,
    ) -> tuple[Floats, Floats]:
        """Δz and Δy of a Newton step, given `border` and scale · S⁻¹ times each of its rows.

        The first row of `border` is the gradient d + M'Dr, and the others are U. `border_rows` has
        those that are rows of M, with their regularisations. `weights` is D.

            S Δx + U' ν = −border[0],    U Δx − regularisation · ν = −(the border's part of r).
        """
        solved = solved / scale
        rows, move = border_rows[0], -solved[0]
        multipliers = np.concatenate(
            [r.take(rows), *(v.dot(r[k : k + v.shape[1]]) for k, v, _ in rank_ones)]
        )
        if multipliers.size:
            regularisation = np.concatenate([border_rows[1], *(own for _, _, own in rank_ones)])
            inner = border[1:].dot(solved.T)
            multipliers = _solve_border(inner[:, 1:], regularisation, multipliers - inner[:, 0])
            move -= multipliers.dot(solved[1:])
        dz = self._apply_on(move, columns)
        dz += r
        dy = weights * dz
        dy[rows], first = multipliers[: rows.size], rows.size
        for start, vectors, _ in rank_ones:
            dy[start : start + vectors.shape[1]] += multipliers[first : first + len(vectors)].dot(
                vectors
            )
            first += len(vectors)
        return dz, dy

    @cached_property
    def _powers(self) -> list[Any]:
        A: Any = self.blocks[0]
        return [A, A.absolute(), A.squared()]

    @cached_property
    def _starts(self) -> list[int]:
        return [*(span.start for span in self.spans), self.height]

    def _gathers(self, block: Any, columns: Indices) -> bool:
        """Whether picking a tenth of the columns, or fewer, is quicker than a whole product."""
        large = block.kind == "dense" and block.matrix.size > FEW_ENTRIES
        return large and 10 * columns.size < self.width

    def _apply_on(self, values: Floats, columns: Indices) -> Floats:
        x = np.zeros(self.width)
        x[columns] = values
        if self.merged is not None:
            return self.merged.dot(x)
        parts = [x]
        for block in self.blocks:
            if self._gathers(block, columns):
                at, own = block.locate(columns)
                parts.append(block.columns(own).dot(values[at]))
            else:
                parts.append(block.apply(x))
        return np.concatenate(parts)

    def _adjoint_on(self, y: Floats, start: int, columns: Indices) -> Floats:
        """The entries at `columns` of the adjoints of y's rows, which begin at row `start`."""
        stop = start + y.shape[1]
        total = np.zeros((len(y), columns.size)) if start else y.take(columns, axis=1)
        for block, rows in zip(self.blocks, self.spans, strict=True):
            if not (start <= rows.start < stop and block.height):
                continue
            part, (at, own) = y[:, rows.start - start : rows.stop - start], block.locate(columns)
            if rows.stop > stop:
                part = np.pad(part, ((0, 0), (0, rows.stop - stop)))
            if self._gathers(block, columns):
                total[:, at] += part.dot(block.columns(own))
                continue
            for index, vector in enumerate(part):
                total[index, at] += block.adjoint(vector).take(own)
        return total


def _solve_border(matrix: Floats, regularisation: Floats, rhs: Floats) -> Floats:
    """Solve with matrix + diag(regularisation). It is scaled first, so that pivoting is fair."""
    # Rows that depend on each other need more regularisation than the rounding in their products.
    regularisation = regularisation + 1e-15 * matrix.diagonal() * (regularisation > 0)
    scale = (np.abs(matrix.diagonal()) + np.abs(regularisation)) ** -0.5
    scaled = (matrix + np.diag(regularisation)) * scale * scale[:, None]
    _, _, solution, failed = lapack.dgesv(scaled, rhs * scale)
    if failed:
        raise LinAlgError("singular")
    return solution * scale
