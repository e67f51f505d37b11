"""The linear equations on one active set, for the polish of a portfolio."""

import numpy as np
from scipy.linalg import LinAlgError, lapack

from cvxdrport._checks import Floats, Indices
from cvxdrport.solver.linear import Cholesky, Factor, Woodbury, factorise, product
from cvxdrport.solver.problem import Problem
from cvxdrport.solver.rows import DenseRows, to_dense

RIDGE = 1e-12
# An earlier dense factor of at least this order is bordered, and not computed anew, if no more
# than this share of its variables have come or gone.
LEAST_ORDER, MOST_CHANGES = 250, 0.06


class Face:
    """H = Q + N' diag(weights) N on the `free` variables, and the `active` rows N.

    Q is the second moment. Adding the rows to it keeps H definite where Q is singular.
    """

    def __init__(
        self, problem: Problem, free: Indices, active: Indices, rows: Floats, last: "Face | None"
    ) -> None:
        self.free, self.active = free, active
        self.normals = to_dense(problem.A.columns(free)[active])
        # The penalties, relative to the utility's.
        relative = rows[: problem.n + problem.b.size] / rows.item(-1)
        self.weights: Floats = relative[problem.n :].take(active)
        self.base: tuple[Indices, Factor] | None = None
        if not free.size:
            return
        blocks = problem.utilities[0].rows.blocks
        root = blocks[-1]
        factor = None
        if free.size >= LEAST_ORDER and isinstance(root, DenseRows) and root.gram is not None:
            if last is not None and last.base is not None and np.array_equal(last.active, active):
                self.base, self.weights = last.base, last.weights
            normals = to_dense(problem.A.matrix[active])
            thin = np.vstack([blocks[0].dense(), normals * np.sqrt(self.weights)[:, None]])
            factor = self._reused(root, thin)
        if factor is None:
            weighted = [(block, 1.0) for block in blocks]
            extra = self.normals, self.weights
            factor = factorise(RIDGE * relative.take(free), weighted, columns=free, extra=extra)
            self.base = free, factor
        self.factor: Factor = factor
        self.reactions = factor.solve(self.normals.T)
        schur = self.normals.dot(self.reactions)
        schur.ravel()[:: active.size + 1] += RIDGE / self.weights
        self.schur, failed = lapack.dpotrf(schur)
        if failed:
            raise LinAlgError("not positive definite")

    def _reused(self, root: DenseRows, thin: Floats) -> Factor | None:
        """H = gram + thin' thin from a factor at hand: the last one, or the covariance's own."""
        n, free, gram = root.shape[1], self.free, root.gram
        assert gram is not None
        if self.base is not None:
            columns, factor = self.base
            if np.setxor1d(columns, free, assume_unique=True).size <= MOST_CHANGES * free.size:
                return _Bordered(factor, columns, free, gram, thin)
        if root.upper and n - free.size <= MOST_CHANGES * n:
            pivots = root.matrix.diagonal() ** 2 / gram.diagonal()
            # Woodbury's identity loses the digits that an ill-conditioned covariance needs.
            if pivots.min() > 1e-4:
                self.base = np.arange(n), Woodbury(Cholesky(root.matrix.T), [(thin, 1.0)])
                return _Bordered(self.base[1], self.base[0], free, gram, thin)
        return None

    def matches(self, free: Indices, active: Indices) -> bool:
        return self.free.tobytes() == free.tobytes() and self.active.tobytes() == active.tobytes()

    def solve(self, forces: Floats, shortfall: Floats) -> tuple[Floats, Floats]:
        """Moves and multipliers for each column of `forces`. The first makes up `shortfall`."""
        if not forces.size:
            return forces, np.zeros((shortfall.size, 3))
        forces[:, 0] += (self.weights * shortfall).dot(self.normals)
        moves = self.factor.solve(forces)
        if not shortfall.size:
            return moves, np.zeros((0, 3))
        excess = self.normals.dot(moves)
        excess[:, 0] -= shortfall
        multipliers = lapack.dpotrs(self.schur, excess)[0]
        return moves - self.reactions.dot(multipliers), multipliers


class _Bordered:
    """H = gram + thin' thin on the variables `new`, from its factor on the variables `old`.

    Each variable that came adds its column as a border, and each that went an equation x = 0.
    """

    def __init__(
        self, base: Factor, old: Indices, new: Indices, gram: Floats, thin: Floats
    ) -> None:
        self.base, self.size = base, old.size
        self.stayed, kept = (
            np.isin(new, old, assume_unique=True),
            np.isin(old, new, assume_unique=True),
        )
        self.kept, came, went = kept.nonzero()[0], new[~self.stayed], (~kept).nonzero()[0]
        self.came = came.size
        columns = gram[:, came] + product(thin.T, thin[:, came]) if came.size else gram[:, :0]
        self.border = np.zeros((old.size, came.size + went.size), order="F")
        self.border[:, : came.size] = columns[old]
        self.border[went, came.size + np.arange(went.size)] = 1.0
        if not self.border.size:
            return
        self.solved = base.solve(self.border)
        schur = -product(self.border.T, self.solved)
        schur[: came.size, : came.size] += columns[came]
        self.lu, self.pivots, failed = lapack.dgetrf(schur)
        if failed:
            raise LinAlgError("singular")

    def solve(self, rhs: Floats) -> Floats:
        if not self.border.size or not rhs.size:
            return self.base.solve(rhs) if rhs.size else rhs
        padded = np.zeros((self.size, rhs.shape[1]), order="F")
        padded[self.kept] = rhs[self.stayed]
        first = self.base.solve(padded)
        residual = -product(self.border.T, first)
        residual[: self.came] += rhs[~self.stayed]
        extra = lapack.dgetrs(self.lu, self.pivots, residual)[0]
        solution = np.empty_like(rhs)
        solution[self.stayed] = (first - product(self.solved, extra))[self.kept]
        solution[~self.stayed] = extra[: self.came]
        return solution
