"""Anderson acceleration of a fixed-point iteration, with a safeguard."""

import numpy as np
from scipy.linalg import lapack

from cvxdrport._inputs.checks import Floats

# How many past steps are mixed. More cost time, and rarely help.
MEMORY = 10
# The least squares are regularised by these shares of their own trace and of the squared residual,
# so that the mix stays bounded when the steps are nearly parallel or have nearly stopped.
TRACE_RIDGE, RESIDUAL_RIDGE = 1e-10, 1e-8


class Anderson:
    """Extrapolates a map v ↦ plain from the last few steps, in the norm that `weights` scales."""

    def __init__(self, weights: Floats) -> None:
        self.weights = weights
        self.moves = np.empty((MEMORY, weights.size))
        self.changes = np.empty((MEMORY, weights.size))
        self.gram = np.empty((MEMORY, MEMORY))
        self.count = 0
        self.last: tuple[Floats, Floats, float] | None = None

    def advance(self, v: Floats, plain: Floats) -> Floats:
        """The next iterate."""
        residual = self.weights * (plain - v)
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
        gram.ravel()[:: used + 1] += TRACE_RIDGE * gram.trace() + RESIDUAL_RIDGE * size
        _, mix, failed = lapack.dposv(gram, changes.dot(residual))
        return plain if failed else plain - mix.dot(self.moves[:used])
