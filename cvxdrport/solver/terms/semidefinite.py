"""The cone of positive semidefinite matrices."""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.precision import CANCELLED, TINY
from cvxdrport.solver.terms.cone import Cone


class Triangle:
    """The layout of a symmetric matrix as a vector.

    The lower triangle goes column by column, with √2 on the entries off the diagonal so that
    inner products are kept.
    """

    def __init__(self, order: int) -> None:
        self.order = order
        self.column, self.row = np.triu_indices(order)
        self.size = self.row.size
        self.scale = np.where(self.row == self.column, 1.0, math.sqrt(2))
        self.position: Indices = np.empty((order, order), dtype=np.intp)
        self.position[self.row, self.column] = self.position[self.column, self.row] = np.arange(
            self.size
        )
        self._flat = self.column * order + self.row

    def pack(self, matrices: Floats) -> Floats:
        flat = matrices.reshape(*matrices.shape[:-2], -1)
        return flat.take(self._flat, axis=-1) * self.scale

    def unpack(self, vectors: Floats) -> Floats:
        return (vectors / self.scale).take(self.position, axis=-1)


triangle = lru_cache(maxsize=16)(Triangle)


class SemidefiniteCones(Cone):
    """`count` cones of one order, each in the layout of `Triangle`."""

    def __init__(self, order: int, count: int) -> None:
        self.layout = layout = triangle(order)
        super().__init__([layout.size] * count)
        self.diagonal = (self.starts[:, None] + layout.position.diagonal()).ravel()

    @cached_property
    def nodes(self) -> Indices:  # type: ignore[override]
        layout = self.layout
        first = layout.order * np.arange(self.starts.size)[:, None]
        return np.array([(first + layout.row).ravel(), (first + layout.column).ravel()])

    def spread(self, sizes: Floats) -> Floats:
        roots = np.sqrt(sizes.take(self.diagonal) + TINY).reshape(self.starts.size, -1)
        return (roots.take(self.layout.row, 1) * roots.take(self.layout.column, 1)).ravel()

    def _matrices(self, v: Floats) -> Floats:
        return self.layout.unpack(v.reshape(-1, self.layout.size))

    def nearest(self, v: Floats) -> Floats:
        values, vectors = np.linalg.eigh(self._matrices(v))
        return self._rebuilt(np.maximum(values, 0.0), vectors)

    def split(self, v: Floats) -> tuple[Floats, Floats]:
        values, vectors = np.linalg.eigh(self._matrices(v))
        inside = self._rebuilt(np.maximum(values, 0.0), vectors)
        return inside, self._rebuilt(np.minimum(values, 0.0), vectors)

    def _rebuilt(self, values: Floats, vectors: Floats) -> Floats:
        return self.layout.pack((vectors * values[:, None, :]) @ vectors.swapaxes(1, 2)).ravel()

    def distance(self, v: Floats) -> Floats:
        distances = []
        for matrix in self._matrices(v):
            # A Cholesky factor of the slightly shifted matrix bounds the lowest eigenvalue, at a
            # tenth of the cost of computing it.
            diagonal = matrix.ravel()[:: len(matrix) + 1]
            shift = CANCELLED * np.abs(diagonal).sum() + TINY**2
            diagonal += shift
            if lapack.dpotrf(matrix.T, lower=1, clean=0)[1]:
                shift = max(shift - np.linalg.eigvalsh(matrix)[0], 0.0)
            distances.append(shift)
        return np.array(distances)
