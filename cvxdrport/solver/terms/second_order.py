"""Second-order cones, plain and rotated."""

import math
from collections.abc import Sequence

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.precision import TINY
from cvxdrport.solver.terms.cone import Cone


class SecondOrderCones(Cone):
    """Cones ‖tail‖ ≤ head, each with its head first."""

    def __init__(self, lengths: Sequence[int] | Indices) -> None:
        super().__init__(lengths)
        owner = np.arange(self.lengths.size).repeat(self.lengths)
        self.nodes, self.diagonal = np.array([owner, owner]), self.starts

    def spread(self, sizes: Floats) -> Floats:
        return self.pool(sizes) + TINY

    def distance(self, v: Floats) -> Floats:
        squares, head = v * v, v.take(self.starts)
        squares[self.starts] = 0.0
        return _distance(head, np.add.reduceat(squares, self.starts))

    def nearest(self, v: Floats) -> Floats:
        squares = v * v
        squares[self.starts] = 0.0
        head, norm = v[self.starts], np.sqrt(np.add.reduceat(squares, self.starts))
        shrink = (head >= norm).astype(float)
        between = np.abs(head) < norm
        shrink[between] = 0.5 + 0.5 * head[between] / norm[between]
        z = v * np.repeat(shrink, self.lengths)
        z[self.starts] = np.maximum(head, shrink * norm)
        return z


class RotatedCones(Cone):
    """Cones ‖w‖² ≤ 2 u v with u, v ≥ 0, each in the order u, v, w.

    Unlike the plain cone that each is a rotation of, it loses no digits where u dwarfs v.
    """

    def __init__(self, lengths: Sequence[int] | Indices) -> None:
        super().__init__(lengths)
        self.plain = SecondOrderCones(lengths)
        self.nodes = 2 * self.plain.nodes
        self.nodes[1] += 1
        self.nodes[1, self.starts] -= 1
        self.nodes[0, self.starts + 1] += 1
        self.diagonal = (self.starts[:, None] + [0, 1]).ravel()

    def _turn(self, v: Floats) -> Floats:
        """The rotation, which is its own inverse."""
        turned, first, second = v.copy(), v[self.starts], v[self.starts + 1]
        turned[self.starts] = (first + second) / math.sqrt(2)
        turned[self.starts + 1] = (first - second) / math.sqrt(2)
        return turned

    def distance(self, v: Floats) -> Floats:
        squares, (first, second) = v * v, v.take(self.diagonal).reshape(-1, 2).T
        squares[self.diagonal] = 0.0
        across = first - second
        tail = np.add.reduceat(squares, self.starts) + 0.5 * (across * across)
        return _distance(math.sqrt(0.5) * (first + second), tail)

    def nearest(self, v: Floats) -> Floats:
        turned = self._turn(v)
        inside = self.plain.nearest(turned)
        z, ends = self._turn(inside), self.diagonal.reshape(-1, 2)
        # Turning loses the digits of the smaller of u and v, but the surface's equation has them.
        larger, squares = z[ends].max(axis=1), z * z
        squares[ends] = 0.0
        smaller = np.add.reduceat(squares, self.starts) / (2 * larger + TINY**2)
        z[self.starts + z[ends].argmin(axis=1)] = smaller
        return np.where(self.pool(inside != turned), z, v)


def _distance(head: Floats, tail_squares: Floats) -> Floats:
    """How far projection on ‖tail‖ ≤ head moves the head, which no other entry exceeds."""
    beyond = 0.5 * (np.sqrt(tail_squares) - head)
    return np.maximum(beyond, np.maximum(-head, 0.0))
