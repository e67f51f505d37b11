"""What the second-order and semidefinite cones share."""

from collections.abc import Sequence

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.linalg.norms import largest
from cvxdrport.solver.precision import MATCH, TINY
from cvxdrport.solver.terms.term import Recession


class Cone:
    """The indicator of a product of self-dual cones, of the given lengths.

    Rescaling row i by d[first[i]] · d[second[i]], for any positive d, keeps the cones. `nodes` is
    (first, second), and `diagonal` has for each entry of d a row that is scaled by its square.
    A penalty may be any such scaling.
    """

    nodes: Indices
    diagonal: Indices

    def __init__(self, lengths: Sequence[int] | Indices) -> None:
        self.lengths = np.array(lengths, dtype=np.intp)
        self.starts = self.lengths.cumsum() - self.lengths
        self.size = self.starts.item(-1) + self.lengths.item(-1)

    def nearest(self, v: Floats) -> Floats:
        """The Euclidean projection."""
        raise NotImplementedError

    def split(self, v: Floats) -> tuple[Floats, Floats]:
        """v's parts in the cone and in its negative. Neither is found by subtracting the other."""
        return self.nearest(v), -self.nearest(-v)

    def distance(self, v: Floats) -> Floats:
        """For each cone, how far its part of v is from it."""
        raise NotImplementedError

    def shortfall(self, v: Floats, sizes: Floats, scale: Floats, noise: float = MATCH) -> float:
        """How far v is from the cones, in units of `scale`, which is `spread(sizes)`.

        An entry that is within `noise` of 0, relative to its own size, may count as 0.
        """
        distances = self.distance(v / scale)
        if largest(distances) > MATCH:
            cleaned = v * (np.abs(v) > noise * sizes)
            distances = np.minimum(distances, self.distance(cleaned / scale))
        return largest(distances)

    def spread(self, sizes: Floats) -> Floats:
        """The scaling that has these sizes on the diagonal."""
        own = np.sqrt(sizes.take(self.diagonal) + TINY)
        return own.take(self.nodes[0]) * own.take(self.nodes[1])

    def prox(self, v: Floats, rho: Floats) -> Floats:
        root = np.sqrt(rho)
        return self.nearest(v * root) / root

    def project(self, z: Floats, y: Floats, rho: Floats) -> tuple[Floats, Floats]:
        root = np.sqrt(rho)
        inside, outside = self.split(z * root + y / root)
        return inside / root, outside * root

    def value(self, z: Floats) -> float:
        return 0.0

    def recession(self, d: Floats, rho: Floats) -> Recession:
        return Recession(np.abs(d - self.prox(d, rho)))

    def pool(self, values: Floats) -> Floats:
        """Give each row the largest of the values in its cone."""
        return np.maximum.reduceat(values, self.starts).repeat(self.lengths)
