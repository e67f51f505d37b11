"""Powers of the distance from a centre, for `pieces.py`."""

from typing import NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats

# Newton's method on a convex equation, from within a factor of 2, needs no more steps.
STEPS = 8
TINY = 1e-300


class Powers(NamedTuple):
    """rise · (z − centre)₊^p + fall · (centre − z)₊^p, for one function or a row for each."""

    centre: Floats
    p: Floats | float
    rise: Floats
    fall: Floats

    def mixed(self, mix: Floats) -> "Powers":
        return Powers(self.centre, self.p, mix.dot(self.rise), mix.dot(self.fall))

    def values(self, z: Floats) -> Floats:
        trade = z - self.centre
        return np.where(trade > 0, self.rise, self.fall).dot(np.abs(trade) ** self.p)

    def slopes(self, z: Floats) -> Floats:
        trade = z - self.centre
        return np.where(trade > 0, self.rise, -self.fall) * self.p * np.abs(trade) ** (self.p - 1)

    def second_derivative(self, z: Floats) -> Floats:
        trade, p = z - self.centre, self.p
        size = np.maximum(np.abs(trade), 1e-16 * np.abs(self.centre) + 1e-100)
        return np.where(trade > 0, self.rise, self.fall) * (p * (p - 1)) * size ** (p - 2)

    def prox(self, v: Floats, rho: Floats) -> Floats:
        """The prox of each row of v."""
        trade, p = v - self.centre, self.p
        size, weight = np.abs(trade), np.where(trade > 0, self.rise, self.fall) * (p / rho)
        # The new size u solves u + weight · u^(p − 1) = size.
        if isinstance(p, float) and p == 2:
            size = size / (1 + weight)
        elif isinstance(p, float) and p == 1.5:
            size = (2 * size / (weight + np.sqrt(weight * weight + 4 * size) + TINY)) ** 2
        else:
            size = _solve(size, weight, p)
        return np.where(weight > 0, self.centre + np.copysign(size, trade), v)


def _solve(size: Floats, weight: Floats, p: Floats | float) -> Floats:
    """In the smaller of u and u^(p − 1), the equation is a · g^order + b · g = size, and convex."""
    mild = np.less(p, 2)
    order = np.where(mild, 1 / (p - 1), p - 1)
    a, b = np.where(mild, 1.0, weight + TINY), np.where(mild, weight + TINY, 1.0)
    with np.errstate(over="ignore"):
        g = np.minimum(size / b, (size / a) ** (1 / order))
    for _ in range(STEPS):
        secant = a * g ** (order - 1)
        step = ((secant + b) * g - size) / (order * secant + b)
        g -= step
        if (step <= 1e-9 * g).all():
            break
    return np.where(mild, g**order, g)
