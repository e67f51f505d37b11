"""Kinks and powers in the interior-point method, and the constraints on their sums.

Each splits its entry as z − knot = u − v with u, v ≥ 0, and adds rise · u^p + fall · v^p to each
function. Newton's equations for u, v and the sums' multipliers are solved in closed form. That
leaves a weight on each entry, and one dense row for each sum.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.interior.conic import ConicForm
from cvxdrport.solver.linalg.entries import sums
from cvxdrport.solver.linalg.factors import Cholesky

SIDES = np.array([[1.0], [-1.0]])


class RightSide(NamedTuple):
    """The constants of Newton's equations: those for u and v, the splits, and the sums."""

    of_parts: Floats
    of_splits: Floats
    of_sums: Floats


class KinkSplits:
    """Its slacks are u, v and those of the sums. `y` has the multipliers of the splits.

    Like all slacks they are scaled by the roots of the penalties, and the `rates` allow for that.
    """

    def __init__(self, form: ConicForm) -> None:
        separable = form.problem.separable
        layers = [(knot, np.ones(knot.size), rise, fall) for knot, rise, fall in separable.kinks]
        layers += [] if separable.power is None else [separable.power]
        knot, exponent, rise, fall = (np.hstack(each) for each in zip(*layers, strict=True))
        # A cost that is linear needs no split.
        is_kinked = (rise + fall).any(axis=0) | rise[1:].any(axis=0)
        used, every = is_kinked.nonzero()[0], form.places[np.arange(knot.size) % separable.size]
        self.slopes = sums(every, rise[0] * ~is_kinked, form.offset.size)
        self.rows, self.totals = every[used], form.places[separable.totals]
        self.scale, self.sum_scale = np.sqrt(form.rho[self.rows]), np.sqrt(form.rho[self.totals])
        self.knots, self.levels, self.exponent = knot[used], separable.levels, exponent[used]
        self.rates = np.stack([rise[:, used], fall[:, used]], axis=1) / self.scale**self.exponent
        self.rates[1:] *= self.sum_scale[:, None, None]
        self.is_curved, self.height = separable.power is not None, form.offset.size
        self.count, self.size = used.size, 2 * used.size + self.totals.size
        self.y = np.zeros(self.count)

    def distances(self, z: Floats) -> Floats:
        """u − v."""
        return self.scale * (z.take(self.rows) - self.knots)

    def _slopes(self, parts: Floats) -> Floats:
        """Each function's slope in u and v."""
        if not self.is_curved:
            return self.rates
        return self.rates * (self.exponent * parts ** (self.exponent - 1))

    def _room(self, z: Floats, parts: Floats) -> Floats:
        """How far each sum is below its level."""
        values = (
            self.rates[1:].reshape(self.totals.size, parts.size).dot((parts**self.exponent).ravel())
        )
        return self.sum_scale * (self.levels + z.take(self.totals)) - values

    def start(self, z: Floats, margin: float, mu: float) -> Floats:
        """Slacks and multipliers on the central path, with u and v nearly stationary."""
        distances = self.distances(z)
        slopes = self._slopes(np.maximum(SIDES * distances, 0.0) + margin)[0]
        lift = mu / np.maximum(slopes.sum(axis=0), 2 * mu / margin)
        lift += lift * lift / (np.hypot(distances, 2 * lift) + np.abs(distances)) * 2
        parts = np.maximum(SIDES * distances, 0.0) + lift
        self.y = (SIDES * (slopes - mu / parts)).sum(axis=0) / 2
        room = self._room(z, parts)
        slacks = np.append(parts, np.maximum(np.abs(room), margin))
        return np.array([slacks, mu / slacks])

    def subgradient(self, y: Floats, of_sums: Floats) -> Floats:
        found = sums(self.rows, self.scale * y, self.height)
        found[self.totals] -= self.sum_scale * of_sums
        return found

    def update(self, z: Floats, pair: Floats, ridge: float, delta: float) -> Floats:
        """Linearise at this point, and return the weights of z. `dense` has the sums' rows."""
        parts, multipliers = pair[:, : 2 * self.count].reshape(2, 2, self.count)
        room, mix = pair[:, 2 * self.count :]
        slopes, self.delta = self._slopes(parts), delta
        self.J = slopes[1:].reshape(mix.size, parts.size)
        gradient = slopes[0] + mix.dot(self.J).reshape(parts.shape) if mix.size else slopes[0]
        self.errors = RightSide(
            gradient - multipliers - SIDES * self.y,
            self.distances(z) - parts[0] + parts[1],
            self._room(z, parts) - room if mix.size else room,
        )
        self.barrier = multipliers / parts
        curvature = gradient * (self.exponent - 1) / parts if self.is_curved else 0.0
        self.inverse_curvatures = a, b = 1 / (self.barrier + (curvature + ridge))
        self.total = a + b
        self.weights, self.both = 1 / (self.total + delta), a * b
        self.slack_ratios = room / mix
        if mix.size:
            on_u, on_v = slopes[1:, 0], slopes[1:, 1]
            self.E, self.on_both = a * on_u - b * on_v, on_u + on_v
            inner = (self.on_both * (self.both * self.weights)).dot(self.on_both.T)
            inner += (self.J * (self.inverse_curvatures * (delta * self.weights)).ravel()).dot(
                self.J.T
            )
            inner += np.diag(self.slack_ratios + delta)
            self.root = lapack.dtrtri(np.tril(Cholesky.of(inner.T).factor), lower=1)[0]
            self.V = self.E * self.weights
        return sums(self.rows, self.scale * self.scale * self.weights, self.height)

    def dense(self) -> list[Floats]:
        """The rows on z whose outer products the sums add to the weights."""
        if not self.totals.size:
            return []
        return list(map(self.subgradient, self.root.dot(self.V), self.root))

    def right_side(self, target: Floats, share: float) -> RightSide:
        """For a step that removes this `share` of the errors."""
        of_parts = (
            target[: 2 * self.count].reshape(2, self.count) * self.barrier - share * self.errors[0]
        )
        moves = self.inverse_curvatures * of_parts
        of_splits, of_sums = share * self.errors[1] - moves[0] + moves[1], target[2 * self.count :]
        if of_sums.size:
            # The parts of J · moves that cancel against the splits are left out of both.
            pushed = (self.both * of_parts.sum(axis=0)) * self.weights
            of_sums = of_sums - share * self.errors[2] + self.on_both.dot(pushed)
            of_sums += self.J.dot((moves * (self.delta * self.weights)).ravel())
            of_sums += self.V.dot(share * self.errors[1])
        return RightSide(of_parts, of_splits, of_sums)

    def respond(self, dz: Floats | None, right_side: RightSide | None) -> tuple[Floats, Floats]:
        """The changes in y and in the sums' multipliers, which are linear in both arguments."""
        moved = 0 * self.y if dz is None else self.scale * dz.take(self.rows)
        dy = self.weights * (moved if right_side is None else moved + right_side.of_splits)
        if not self.totals.size:
            return dy, dy[:0]
        excess = 0.0 if dz is None else self.V.dot(moved) - self.sum_scale * dz.take(self.totals)
        of_sums = self.root.dot(excess if right_side is None else excess + right_side.of_sums).dot(
            self.root
        )
        return dy + of_sums.dot(self.V), of_sums

    def step(
        self,
        dz: Floats,
        dy: Floats,
        of_sums: Floats,
        right_side: RightSide,
        target: Floats,
        share: float,
    ) -> Floats:
        """The changes in the slacks and their multipliers."""
        apart = self.scale * dz.take(self.rows) + share * self.errors[1] - self.delta * dy
        together = right_side.of_parts[0] + right_side.of_parts[1]
        if of_sums.size:
            together -= of_sums.dot(self.on_both)
        parts = (
            (SIDES * self.inverse_curvatures * apart + self.both * together) / self.total
        ).ravel()
        found, split = np.empty((2, self.size)), 2 * self.count
        found[0, :split], found[1, :split] = parts, (target[:split] - parts) * self.barrier.ravel()
        found[0, split:], found[1, split:] = target[split:] - self.slack_ratios * of_sums, of_sums
        return found
