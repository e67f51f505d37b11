"""Factors of a dense covariance on a set of variables that changes a little at a time."""

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.linalg.entries import marks
from cvxdrport.solver.linalg.factors import Bordered, Cholesky, Factor
from cvxdrport.solver.linalg.rows import DenseRows, Rows

# A factor of at least this order is bordered, and not computed anew, if no more than this share of
# its variables have come or gone. Otherwise a new one is the quicker.
LEAST_ORDER, MOST_CHANGES = 150, 0.06
# Bordering loses digits. So a covariance's own factor serves only if each asset has at least this
# share of its variance left after the assets before it.
LEAST_PIVOT = 1e-6


class CovarianceFactors:
    """The factors at hand: the last one that was computed, and a triangular root."""

    def __init__(self, root: DenseRows, gram: Floats) -> None:
        self.gram = gram
        self.last: list[tuple[Indices, Factor]] = []
        self.own: list[tuple[Indices, Factor]] = []
        if root.upper and (root.matrix.diagonal() ** 2 > LEAST_PIVOT * gram.diagonal()).all():
            self.own = [(np.arange(len(gram)), Cholesky(root.matrix.T))]

    @classmethod
    def of(cls, root: Rows, n: int) -> "CovarianceFactors | None":
        """None unless `root` is dense, has its Gram matrix and covers all n variables."""
        if isinstance(root, DenseRows) and root.gram is not None and root.reach == slice(0, n):
            return cls(root, root.gram)
        return None

    def keep(self, columns: Indices, factor: Factor) -> Factor:
        """Remember and return a factor of the covariance on `columns`."""
        self.last = [(columns, factor)]
        return factor

    def update(self, columns: Indices, ridge: Floats) -> Factor | None:
        """A factor on `columns`, if one at hand is near enough."""
        if columns.size < LEAST_ORDER:
            return None
        n = len(self.gram)
        for known, factor in self.last + self.own:
            kept, old = marks(columns, n).take(known), marks(known, n).take(columns)
            added = columns[~old]
            changes = added.size + known.size - np.count_nonzero(kept)
            if not changes:
                return factor
            if changes <= MOST_CHANGES * columns.size:
                further = self.gram[:, added]
                corner = further[added] + np.diag(ridge[~old])
                return Bordered(factor, kept, old, further[known], corner)
        return None
