"""Anderson acceleration of a fixed-point iteration, with a safeguard."""

import numpy as np
from scipy.linalg import lapack

from cvxdrport._checks import Floats
from cvxdrport.solver.kernel.fused import tension


class Anderson:
    """Extrapolates a map v ↦ plain from the last few steps, in the norm that `weights` scales."""

    def __init__(self, weights: Floats, memory: int = 10) -> None:
        self.weights = weights
        self.moves = np.empty((memory, weights.size))
        self.changes = np.empty((memory, weights.size))
        self.gram = np.empty((memory, memory))
        self.count = 0
        self.last: tuple[Floats, Floats, float] | None = None

    def advance(self, v: Floats, plain: Floats) -> Floats:
        """The next iterate."""
        residual = tension(plain, v, self.weights)
        size = residual.dot(residual)
        last, self.last = self.last, (plain, residual, size)
        if last is None:
            return plain
        if self.count and size > last[2]:
            # The extrapolation made things worse: go back to the plain step that it replaced.
            self.count, self.last = 0, None
            return last[0]
        slot, used = self.count % len(self.gram), min(self.count + 1, len(self.gram))
        self.count += 1
        np.subtract(plain, last[0], out=self.moves[slot])
        np.subtract(residual, last[1], out=self.changes[slot])
        changes = self.changes[:used]
        self.gram[slot, :used] = self.gram[:used, slot] = changes.dot(changes[slot])
        gram = self.gram[:used, :used].copy()
        gram.ravel()[:: used + 1] += 1e-10 * gram.trace() + 1e-8 * size
        _, mix, failed = lapack.dposv(gram, changes.dot(residual))
        return plain if failed else plain - mix.dot(self.moves[:used])
