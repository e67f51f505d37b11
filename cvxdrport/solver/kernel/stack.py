"""Blocks of rows on top of each other: products with them, and Newton's equations on them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cvxdrport._checks import Floats, Indices
from cvxdrport.solver.linalg.factors import Factor, capacitance, product
from cvxdrport.solver.linalg.rows import SMALL, DenseRows, Directions, Rows, locate, spans


class Stack:
    """The identity on `width` columns, with `blocks` below it. The first of those is called A."""

    def __init__(self, blocks: Sequence[Rows], width: int) -> None:
        self.blocks, self.width = blocks, width
        self.spans = spans([width, *(block.height for block in blocks)])[1:]
        self.height = self.spans[-1].stop

    @cached_property
    def merged(self) -> Floats | None:
        """Small blocks as one matrix, which saves calls."""
        if self.height * self.width > SMALL // 2:
            return None
        merged = np.eye(self.height, self.width)
        for block, span in zip(self.blocks, self.spans, strict=True):
            merged[span, block.reach] = block.dense()
        return merged

    def apply(self, x: Floats, plus: Floats | None = None) -> Floats:
        """Mx + plus."""
        if self.merged is not None:
            image = self.merged.dot(x)
        else:
            image = np.concatenate([x, *(block.apply(x) for block in self.blocks)])
        if plus is not None:
            image += plus
        return image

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
        """Ax, where each entry of A is as it is (0), absolute (1) or squared (2)."""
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

    def factorise(self, weights: Floats, ridge: Floats, P: Any, columns: Indices) -> Factor | None:
        """A dense factor of P + M' diag(weights) M + diag(ridge) on `columns`, where that is quick.

        With NumPy, the general assembly is as quick.
        """
        return None

    def border(
        self, thin: Indices, directions: Directions, y: Floats, pull: Floats, columns: Indices
    ) -> Floats:
        """On `columns`: M'y + pull, then the rows `thin` of M, then each direction times M."""
        if self.merged is not None:
            parts = [(y.dot(self.merged) + pull)[None], self.merged.take(thin, axis=0)]
            parts += [v.dot(self.merged[start : start + v.shape[1]]) for start, v, _ in directions]
            return np.concatenate(parts).take(columns, axis=1)
        first = self._adjoint_on(y[None], 0, columns) + pull.take(columns)
        picked, ends = np.zeros((thin.size, columns.size)), thin.searchsorted(self._starts).tolist()
        for block, span, low, high in zip(self.blocks, self.spans, ends, ends[1:], strict=False):
            if high > low:
                at, own = locate(block, columns)
                picked[low:high, at] = block.pick(thin[low:high] - span.start, own)  # type: ignore[union-attr]
        others = [self._adjoint_on(vectors, start, columns) for start, vectors, _ in directions]
        return np.concatenate([first, picked, *others])

    def respond(
        self,
        border: Floats,
        solved: Floats,
        scale: float,
        columns: Indices,
        error: Floats,
        weights: Floats,
        thin: tuple[Indices, Floats],
        directions: Directions,
    ) -> tuple[Floats, Floats]:
        """Δz and Δy of a Newton step, given `border` and scale · S⁻¹ times each of its rows.

        With U the rows after the first, and `thin` those rows of M with their compliances,

            S Δx + U' λ = −border[0],    U Δx − compliance · λ = −(the border's part of error).
        """
        solved = solved / scale
        rows, move = thin[0], -solved[0]
        prices = np.concatenate(
            [error.take(rows), *(v.dot(error[k : k + v.shape[1]]) for k, v, _ in directions)]
        )
        if prices.size:
            compliance = np.concatenate([thin[1], *(own for _, _, own in directions)])
            inner = (
                product(border[1:], solved.T) if move.size else np.zeros((prices.size, len(border)))
            )
            # Rows that depend on each other need more give than the rounding in their products.
            compliance += 1e-15 * inner[:, 1:].diagonal() * (compliance > 0)
            prices = capacitance(inner[:, 1:], compliance).solve(prices - inner[:, 0])
            move -= prices.dot(solved[1:])
        dz = self._apply_on(move, columns)
        dz += error
        dy = weights * dz
        dy[rows], first = prices[: rows.size], rows.size
        for start, vectors, _ in directions:
            dy[start : start + vectors.shape[1]] += prices[first : first + len(vectors)].dot(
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

    def _gathers(self, block: Rows, columns: Indices) -> bool:
        large = isinstance(block, DenseRows) and block.matrix.size > SMALL
        return large and 10 * columns.size < self.width

    def _apply_on(self, values: Floats, columns: Indices) -> Floats:
        x = np.zeros(self.width)
        x[columns] = values
        if self.merged is not None:
            return self.merged.dot(x)
        parts = [x]
        for block in self.blocks:
            if isinstance(block, DenseRows) and self._gathers(block, columns):
                at, own = locate(block, columns)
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
            part, (at, own) = y[:, rows.start - start : rows.stop - start], locate(block, columns)
            if rows.stop > stop:
                part = np.pad(part, ((0, 0), (0, rows.stop - stop)))
            if isinstance(block, DenseRows) and self._gathers(block, columns):
                total[:, at] += part.dot(block.columns(own))
                continue
            for index, vector in enumerate(part):
                total[index, at] += block.adjoint(vector).take(own)
        return total
