"""The Nesterov–Todd scaling W of a slack s and its multiplier λ, for which Wλ = W⁻¹s.

Each class takes `pair`, whose two rows are s and λ on its own cones, and steps of the same shape.
A Newton step towards s ∘ λ = μe satisfies Δs = target − W² Δλ.
"""

import math

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.precision import TINY
from cvxdrport.solver.terms.semidefinite import triangle


def centred(difference: Floats, mu: float, ratio: float) -> Floats:
    """The positive s and λ with s − λ / ratio = difference and sλ = μ."""
    larger = (np.abs(difference) + np.sqrt(difference * difference + 4 * mu / ratio)) / 2
    both = np.array([larger, mu / ratio / larger])
    pair = np.where(difference > 0, both, both[::-1])
    pair[1] *= ratio
    return pair


class SecondOrderScaling:
    """For cones ‖tail‖ ≤ head. W is η times a matrix with the eigenvalues ω, 1 / ω and 1.

    The eigenvectors of the first two are (1, ±`axis`) / √2.
    """

    def __init__(self, lengths: Indices) -> None:
        self.starts, self.owner = (
            lengths.cumsum() - lengths,
            np.arange(lengths.size).repeat(lengths),
        )
        self.degree, self.size = lengths.size, self.owner.size
        self.tails = np.ones(self.size)
        self.tails[self.starts] = 0.0
        self.flip = 1 - 2 * self.tails

    def _sums(self, v: Floats) -> Floats:
        return np.add.reduceat(v, self.starts, -1)

    def depths(self, s: Floats) -> Floats:
        """Each cone's least eigenvalue."""
        return s.take(self.starts, -1) - np.sqrt(self._sums(s * s * self.tails))

    def start(self, s: Floats, margin: float, mu: float) -> Floats:
        """s moved this far into the cones, and the λ that puts it on the central path."""
        s, depths = s.copy(), self.depths(s)
        s[self.starts] += margin - np.minimum(depths, 0.0)
        depths = margin + np.maximum(depths, 0.0)
        determinants = depths * (2 * s[self.starts] - depths)
        return np.array([s, s * self.flip * (mu / determinants).take(self.owner)])

    def update(self, pair: Floats, delta: float) -> None:
        heads, depths = pair.take(self.starts, 1), self.depths(pair)
        self.pair, self.roots = pair, np.sqrt(depths * (2 * heads - depths))
        self.unit = s, y = pair / self.roots.take(self.owner, 1)
        gamma = np.sqrt(np.maximum(2 + 2 * self._sums(s * y), 4.0))
        axis, unit_heads = (s - y) * self.tails, heads / self.roots
        length = np.sqrt(self._sums(axis * axis)) + TINY
        self.axis = axis / length.take(self.owner)
        omega = (unit_heads[0] + unit_heads[1] + length) / gamma
        self.W = np.sqrt(self.roots[0] / self.roots[1]) * omega ** [[0.0], [1.0], [-1.0]]
        self.weights = 1 / (self.W * self.W + delta)
        self.shifted_heads = unit_heads + 1

    def recentre(self, pair: Floats, delta: float, mu: float, ratio: float) -> None:
        """In place of `update`, move `pair` to the central path and keep s − λ / ratio."""
        v = pair[0] - pair[1] / ratio
        length = np.sqrt(self._sums(v * v * self.tails))
        self.axis = v * self.tails / (length + TINY).take(self.owner)
        values = centred(v.take(self.starts) + np.array([length, -length]), mu, ratio)
        heads = values.sum(axis=1) / 2
        pair[:] = ((values[:, 0] - values[:, 1]) / 2).take(self.owner, 1) * self.axis
        pair[:, self.starts] = heads
        self.weights = 1 / (np.array([heads[0] / heads[1], *values[0] / values[1]]) + delta)

    def _times(self, eigenvalues: Floats, v: Floats) -> Floats:
        """The matrix that has W's eigenvectors and these eigenvalues, times v."""
        rest, plus, minus = eigenvalues
        head, along = v.take(self.starts), self._sums(self.axis * v)
        up, down = plus * (head + along) / 2, minus * (head - along) / 2
        found = rest.take(self.owner) * v + (up - down - rest * along).take(self.owner) * self.axis
        found[self.starts] = up + down
        return found

    def weigh(self, v: Floats) -> Floats:
        """(W² + δ)⁻¹ v."""
        return self._times(self.weights, v)

    def target(self, mu: float, predicted: Floats | None) -> Floats:
        """With the `predicted` step, it has Mehrotra's correction."""
        inverse = self.unit[1] * self.flip * (mu / self.roots[1]).take(self.owner)
        if predicted is None:
            return inverse - self.pair[0]
        ds, dy = self._times(1 / self.W, predicted[0]), self._times(self.W, predicted[1])
        v, heads = self._times(self.W, self.pair[1]), self.starts
        product = ds.take(heads).take(self.owner) * dy + dy.take(heads).take(self.owner) * ds
        product[heads] = self._sums(ds * dy)
        first = self._sums(v * product * self.flip) / (self.roots[0] * self.roots[1])
        quotient = (product - first.take(self.owner) * v) / v.take(heads).take(self.owner)
        quotient[heads] = first
        return inverse - self.pair[0] - self._times(self.W, quotient)

    def reach(self, step: Floats) -> float:
        """One over the longest step that stays in the cones."""
        inner = self._sums(self.unit * step * self.flip)
        factor = (inner + step.take(self.starts, 1)) / self.shifted_heads
        across = (step - factor.take(self.owner, 1) * self.unit) * self.tails
        return float(((np.sqrt(self._sums(across * across)) - inner) / self.roots).max())


class SemidefiniteScaling:
    """For `count` cones of one order. W takes a matrix Y to R'YR."""

    def __init__(self, order: int, count: int) -> None:
        self.layout, self.identity = triangle(order), np.eye(order)
        self.degree, self.size = order * count, count * self.layout.size

    def _matrices(self, v: Floats) -> Floats:
        return self.layout.unpack(v.reshape(*v.shape[:-1], -1, self.layout.size))

    def depths(self, s: Floats) -> Floats:
        return np.linalg.eigvalsh(self._matrices(s))[:, 0].astype(float)

    def start(self, s: Floats, margin: float, mu: float) -> Floats:
        values, vectors = np.linalg.eigh(self._matrices(s))
        values = np.maximum(values, 0.0)[:, None] + margin
        return self.layout.pack(vectors * [values, mu / values] @ _t(vectors)).reshape(2, -1)

    def update(self, pair: Floats, delta: float) -> None:
        matrices = self._matrices(pair)
        of_s, of_y = np.linalg.cholesky(matrices)
        left, self.v, right = np.linalg.svd(_t(of_y) @ of_s)
        self.s, self.inverse_roots = pair[0], self.v[:, None] ** -0.5
        # These take the steps in s and in λ to the space where both are diag(v).
        self.maps = np.array([of_y @ left, of_s @ _t(right)]) * self.inverse_roots
        self.basis, roots, _ = np.linalg.svd(self.maps[1])
        self.weights = 1 / ((roots[:, None] * roots[:, :, None]) ** 2 + delta)

    def recentre(self, pair: Floats, delta: float, mu: float, ratio: float) -> None:
        values, self.basis = np.linalg.eigh(self._matrices(pair[0] - pair[1] / ratio))
        values = centred(values, mu, ratio)[:, :, None]
        pair[:] = self.layout.pack(self.basis * values @ _t(self.basis)).reshape(2, -1)
        s, multipliers = values + _t(values)
        self.weights = 1 / (s / multipliers + delta)

    def weigh(self, v: Floats) -> Floats:
        turned = _t(self.basis) @ self._matrices(v) @ self.basis * self.weights
        return self.layout.pack(self.basis @ turned @ _t(self.basis)).ravel()

    def roots(self) -> list[Floats]:
        """For each cone, a matrix B with B'B = (W² + δ)⁻¹."""
        row, column, scale, found = self.layout.row, self.layout.column, self.layout.scale, []
        for vectors, weights in zip(self.basis, self.weights, strict=True):
            down, across = vectors[row].T * scale, vectors[column].T
            products = down[row] * across[column] + down[column] * across[row]
            found.append(products * (np.sqrt(weights[row, column]) * scale / 2)[:, None])
        return found

    def _scaled(self, step: Floats) -> Floats:
        return _t(self.maps) @ self._matrices(step) @ self.maps

    def target(self, mu: float, predicted: Floats | None) -> Floats:
        wanted = mu * self.identity
        if predicted is not None:
            ds, dy = self._scaled(predicted)
            wanted = wanted - (ds @ dy + dy @ ds) / 2
        quotient = 2 * wanted / (self.v[:, None] + self.v[:, :, None])
        return self.layout.pack(self.maps[1] @ quotient @ _t(self.maps[1])).ravel() - self.s

    def reach(self, step: Floats) -> float:
        relative = self._scaled(step) * self.inverse_roots * _t(self.inverse_roots)
        if not np.isfinite(relative).all():
            return math.nan
        return -float(np.linalg.eigvalsh(relative)[..., 0].min())


def _t(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)
