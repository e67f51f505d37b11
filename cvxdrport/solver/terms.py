"""The convex terms with a cheap prox: intervals with an ℓ1 cost, and the worst-case utility."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from cvxdrport._checks import Floats, Mask
from cvxdrport.solver.rows import DenseRows, DiagonalRows, Rows, Stack
from cvxdrport.utility.covariance import Root
from cvxdrport.utility.envelope import Envelope


class Curvature(NamedTuple):
    """The derivative of v ↦ ρ (v − prox(v)), as diag(diagonal) + vectors' diag(weights) vectors."""

    diagonal: Floats
    vectors: Any = None
    weights: Floats | None = None


class Term(Protocol):
    """A closed convex function f of `size` rows, whose penalty `rho` is even within a cone."""

    size: int

    def prox(self, v: Floats, rho: Floats) -> Floats:
        """The z that minimises f(z) + Σ rho (z − v)² / 2."""

    def curvature(self, v: Floats, rho: Floats) -> Curvature:
        """A generalised Hessian of f's Moreau envelope at v."""

    def value(self, z: Floats) -> float:
        """f(z), for z in the domain."""

    def recession(self, d: Floats) -> tuple[Floats, float]:
        """The nearest direction along which f stays finite, and f's final slope along it."""

    def support(self, y: Floats) -> tuple[Floats, float]:
        """The nearest y for which y'z is bounded above on the domain, and that bound."""

    def pool(self, values: Floats) -> Floats:
        """Give each row the largest of the values in its cone."""


class Intervals:
    """Σ cost · |z − centre| on lower ≤ z ≤ upper. An equality has lower = upper."""

    def __init__(self, lower: Floats, upper: Floats, centre: Floats, cost: Floats) -> None:
        self.lower, self.upper, self.centre, self.cost = lower, upper, centre, cost
        self.size = lower.size
        self.targets = np.array([centre, lower, upper])

    def prox(self, v: Floats, rho: Floats) -> Floats:
        reach = self.cost / rho
        # Written about the centre, so that no trade is exactly no trade.
        z = v - self.centre
        z -= np.maximum(np.minimum(z, reach), -reach)
        z += self.centre
        return np.minimum(np.maximum(z, self.lower), self.upper)

    def is_affine(self) -> bool:
        """Whether there are only equalities, so that the active set is known."""
        if self.cost.any():
            return False
        return bool(
            ((self.lower == self.upper) | (self.lower == -self.upper) & np.isinf(self.upper)).all()
        )

    def held(self, z: Floats) -> Mask:
        """Which entries of z sit on a bound or on a kink."""
        return (z == self.lower) | (z == self.upper) | ((z == self.centre) & (self.cost > 0))

    def snap(self, x: Floats, reach: float) -> None:
        """Move leading entries that are within `reach` of a bound or of the centre onto it."""
        targets = self.targets[:, : x.size]
        distances = np.abs(targets - x)
        # One that is already on a bound or the centre stays, or its multiplier would not fit.
        nearest = np.minimum.reduce(distances)
        near = ((nearest <= reach) & (nearest > 0)).nonzero()[0]
        if near.size:
            chosen = targets[distances[:, near].argmin(axis=0), near]
            x[near] = np.clip(chosen, targets[1, near], targets[2, near])

    def split(self, z: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The multipliers y at z as the cost's part and the bounds' part."""
        at_kink = np.maximum(np.minimum(y, self.cost), -self.cost)
        trading = np.where(z == self.centre, at_kink, np.copysign(self.cost, z - self.centre))
        rest = y - trading
        return trading, rest * (z == np.where(rest > 0, self.upper, self.lower))

    def curvature(self, v: Floats, rho: Floats) -> Curvature:
        return Curvature(rho * self.held(self.prox(v, rho)))

    def value(self, z: Floats) -> float:
        return float(self.cost.dot(np.abs(z - self.centre)))

    def recession(self, d: Floats) -> tuple[Floats, float]:
        d = np.where(np.isinf(np.where(d > 0, self.upper, self.lower)), d, 0.0)
        return d, float(self.cost @ np.abs(d))

    def support(self, y: Floats) -> tuple[Floats, float]:
        end = np.where(y > 0, self.upper, self.lower)
        bounded = np.isfinite(end)
        return np.where(bounded, y, 0.0), float(y[bounded] @ end[bounded])

    def pool(self, values: Floats) -> Floats:
        return values


class WorstCaseTerm:
    """−g(a, ‖w‖), where (a, w) = rows · x + offset. `mean` is the first row."""

    def __init__(
        self, envelope: Envelope, mean: Floats, *blocks: Rows, offset: Floats | None = None
    ) -> None:
        self.envelope, self.mean = envelope, mean
        self.rows = Stack(blocks)
        self.size = self.rows.shape[0]
        self.offset = np.zeros(self.size) if offset is None else offset
        self.column_squares = self.rows.column_squares()

    @classmethod
    def of_weights(cls, envelope: Envelope, mean: Floats, root: Root) -> "WorstCaseTerm":
        """The term for a problem whose variables are the portfolio's weights."""
        risk: list[Rows] = [DenseRows(root.dense, root.matrix, root.triangular)]
        if root.diagonal is not None:
            risk.append(DiagonalRows(root.diagonal))
        return cls(envelope, mean, DenseRows(mean[None]), *risk)

    def image(self, x: Floats) -> Floats:
        """(a, w) at x."""
        return self.rows.apply(x) + self.offset

    @staticmethod
    def moments(z: Floats) -> tuple[float, float]:
        """The mean a and the standard deviation ‖w‖."""
        w = z[1:]
        return z.item(0), math.sqrt(w.dot(w))

    def gradient(self, z: Floats) -> Floats:
        """A subgradient."""
        a, s = self.moments(z)
        tau, t, _, _ = self.envelope.parabola(a, s)
        if not 0 < t < math.inf:
            return np.append(-self.envelope.gradient(a, s)[0], np.zeros(z.size - 1))
        gradient = z / t
        gradient[0] -= tau / t
        return gradient

    def prox(self, v: Floats, rho: Floats) -> Floats:
        a, shrink = self.envelope.prox(*self.moments(v), 1 / rho.item(0))
        z = v * shrink
        z[0] = a
        return z

    def curvature(self, v: Floats, rho: Floats) -> Curvature:
        step = 1 / rho.item(0)
        _, t, edge, triangle = self.envelope.parabola(*self.moments(v), step)
        diagonal = np.full(self.size, 1 / (t + step))
        if triangle or not 0 < t < math.inf:
            return Curvature(diagonal)
        # On an edge g is a cone, which is flat along its own ray.
        ray = v.copy()
        ray[0] += edge.mid * step - edge.cross
        return Curvature(diagonal, ray[None] / np.linalg.norm(ray), -diagonal[:1])

    def value(self, z: Floats) -> float:
        return -self.envelope.value(*self.moments(z))

    def recession(self, d: Floats) -> tuple[Floats, float]:
        return d, -self.envelope.recession(*self.moments(d))

    def support(self, y: Floats) -> tuple[Floats, float]:
        return np.zeros_like(y), 0.0

    def pool(self, values: Floats) -> Floats:
        return np.full(self.size, values.max())
