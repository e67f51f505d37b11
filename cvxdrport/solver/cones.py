"""The second-order and positive semidefinite cones as terms."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from cvxdrport._checks import Floats, Indices
from cvxdrport.solver.terms import Curvature


class Cone:
    """The indicator of a product of self-dual cones, of the given lengths."""

    def __init__(self, lengths: Sequence[int]) -> None:
        self.lengths = np.array(lengths, dtype=np.intp)
        self.starts = np.cumsum(self.lengths) - self.lengths
        self.size = int(self.lengths.sum())

    def project(self, v: Floats) -> Floats:
        raise NotImplementedError

    def curvature(self, v: Floats, rho: Floats) -> Curvature:
        raise NotImplementedError

    def distance(self, v: Floats) -> Floats:
        """For each row, how far its part of v is from the cone."""
        return self.pool(np.abs(v - self.project(v)))

    def prox(self, v: Floats, rho: Floats) -> Floats:
        return self.project(v)

    def value(self, z: Floats) -> float:
        return 0.0

    def recession(self, d: Floats) -> tuple[Floats, float]:
        return self.project(d), 0.0

    def support(self, y: Floats) -> tuple[Floats, float]:
        return -self.project(-y), 0.0

    def pool(self, values: Floats) -> Floats:
        return np.repeat(np.maximum.reduceat(values, self.starts), self.lengths)


class SecondOrderCones(Cone):
    """Cones ‖tail‖ ≤ head, each with its head first."""

    def _polar_form(self, v: Floats) -> tuple[Floats, Floats, Floats]:
        """Each cone's head and tail's norm, and the factor that projection puts on the tail."""
        squares = v * v
        squares[self.starts] = 0.0
        head, norm = v[self.starts], np.sqrt(np.add.reduceat(squares, self.starts))
        shrink = (head >= norm).astype(float)
        between = np.abs(head) < norm
        shrink[between] = 0.5 + 0.5 * head[between] / norm[between]
        return head, norm, shrink

    def project(self, v: Floats) -> Floats:
        head, norm, shrink = self._polar_form(v)
        z = v * np.repeat(shrink, self.lengths)
        z[self.starts] = np.maximum(head, shrink * norm)
        return z

    def curvature(self, v: Floats, rho: Floats) -> Curvature:
        head, norm, shrink = self._polar_form(v)
        diagonal = rho * np.repeat(1 - shrink, self.lengths)
        between = np.abs(head) < norm
        if not between.any():
            return Curvature(diagonal)
        # The curvature is 0 along the cone's surface and ρ along its normal.
        rows = np.flatnonzero(np.repeat(between, self.lengths))
        lengths = self.lengths[between]
        ends = np.cumsum(lengths)
        surface = v[rows] / np.repeat(norm[between], lengths)
        normal = surface.copy()
        surface[ends - lengths], normal[ends - lengths] = 1.0, -1.0
        pointers = np.concatenate([[0], ends, ends + rows.size])
        vectors = sp.csr_array(
            (np.concatenate([surface, normal]), np.tile(rows, 2), pointers),
            shape=(2 * lengths.size, self.size),
        )
        half, shrink = rho[self.starts[between]] / 2, shrink[between]
        return Curvature(diagonal, vectors, np.concatenate([half * (shrink - 1), half * shrink]))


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


def project_psd(matrices: Floats) -> Floats:
    """The nearest positive semidefinite matrix to each of a stack of symmetric ones."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 0.0)[..., None, :]) @ vectors.swapaxes(-1, -2)


def cones_for(second_order: Sequence[int], semidefinite: Sequence[int]) -> list[Cone]:
    """Terms for cones of these lengths, followed by cones of these orders."""
    cones: list[Cone] = [SecondOrderCones(second_order)] if len(second_order) else []
    return cones + [SemidefiniteCones(n, len(list(run))) for n, run in groupby(semidefinite)]


class SemidefiniteCones(Cone):
    """`count` cones of one order, each in the layout of `Triangle`.

    The penalty on entry (i, j) may be any product d_i d_j, since that congruence keeps the cone.
    """

    def __init__(self, order: int, count: int) -> None:
        self.layout = triangle(order)
        super().__init__([self.layout.size] * count)

    def _matrices(self, v: Floats) -> Floats:
        return self.layout.unpack(v.reshape(-1, self.layout.size))

    def project(self, v: Floats) -> Floats:
        return self.layout.pack(project_psd(self._matrices(v))).ravel()

    def prox(self, v: Floats, rho: Floats) -> Floats:
        root = np.sqrt(rho)
        return self.project(v * root) / root

    def imbalance(self, z: Floats, y: Floats, rho: Floats) -> Floats:
        """Factors on rho that bring the diagonals of z and y, in its metric, nearer each other."""
        layout = self.layout
        diagonal = self.starts[:, None] + layout.position.diagonal()
        root = np.sqrt(rho[diagonal])
        primal, dual = np.abs(z[diagonal]) * root, np.abs(y[diagonal]) / root
        floor = 1e-3 * np.mean(primal + dual) + 1e-300
        factors = np.sqrt((dual + floor) / (primal + floor))
        factors /= np.exp(np.log(factors).mean())
        return (factors[:, layout.row] * factors[:, layout.column]).ravel()

    def distance(self, v: Floats) -> Floats:
        distances = []
        for matrix in self._matrices(v):
            # A Cholesky factor of the slightly shifted matrix bounds the lowest eigenvalue, at a
            # tenth of the cost of computing it.
            diagonal = matrix.ravel()[:: len(matrix) + 1]
            shift = 1e-14 * np.abs(diagonal).sum() + 1e-300
            diagonal += shift
            if lapack.dpotrf(matrix.T, lower=1, clean=0)[1]:
                shift = max(shift - np.linalg.eigvalsh(matrix)[0], 0.0)
            distances.append(shift)
        return np.repeat(distances, self.lengths)

    def curvature(self, v: Floats, rho: Floats) -> Curvature:
        layout = self.layout
        blocks, weights = [], []
        roots = np.sqrt(rho)
        for root, matrix in zip(
            roots.reshape(-1, layout.size), self._matrices(v * roots), strict=True
        ):
            values, vectors = np.linalg.eigh(matrix)
            # In the eigenbasis, entry (i, j) is passed on in proportion to the negative parts
            # of eigenvalues i and j. They rise, so a pair counts if its first one is negative.
            pairs = values[layout.column] < 0
            i, j = layout.column[pairs], layout.row[pairs]
            share = (values[i] + np.minimum(values[j], 0)) / (values[i] - np.abs(values[j]))
            down, across = vectors[layout.row].T, vectors[layout.column].T
            basis = down[i] * across[j] + down[j] * across[i]
            blocks.append(basis * np.outer(layout.scale[pairs] / 2, layout.scale * root))
            weights.append(share)
        return Curvature(np.zeros(self.size), BlockDiagonal(blocks), np.concatenate(weights))


class BlockDiagonal:
    """Dense blocks of one width along a diagonal, to be multiplied from the right."""

    def __init__(self, blocks: list[Floats]) -> None:
        self.blocks = blocks

    def __matmul__(self, matrix: Floats) -> Floats:
        width = self.blocks[0].shape[1]
        parts = [block @ matrix[k * width : (k + 1) * width] for k, block in enumerate(self.blocks)]
        return np.concatenate(parts)
