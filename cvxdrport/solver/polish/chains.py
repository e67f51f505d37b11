"""Multipliers for chains of rows that each tie two variables, as the trades of a plan do.

If both variables of an active row are on bounds, Newton's equations say nothing about that row's
multiplier. With a stale one, the prox would free a variable that the row holds fast, and the next
step would meet contradictory equations. So the prox is taken of the variables and these rows
together, approximately, by a few steps of the proximal gradient method on the rows' multipliers.
"""

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices, Mask
from cvxdrport.solver.engine_problem import Problem
from cvxdrport.solver.linalg.entries import Entries, renumbering
from cvxdrport.solver.linalg.rows import SparseRows

# The steps on the multipliers. Each passes information one link along a chain. With fewer, the
# active set of a long-only plan cycles.
STEPS = 12


def chained_rows(problem: Problem) -> Mask | None:
    """The rows of a sparse A that tie two variables, each of which is in at most two such rows."""
    A, n = problem.A, problem.n
    if not isinstance(A, SparseRows) or not (chosen := A.lengths == 2).any():
        return None
    chosen[problem.separable.totals - n] = False
    pairs = A.entries().in_rows(chosen)
    chosen[pairs.in_columns(np.bincount(pairs.column, minlength=n) > 2).row] = False
    return chosen if chosen.any() else None


class Chains:
    """The rows of z at `rows`, whose part of A is `matrix`."""

    def __init__(self, problem: Problem, rows: Indices, matrix: Entries, rho: Floats) -> None:
        n, self.problem, self.rows, self.matrix = problem.n, problem, rows, matrix
        self.on_variables = problem.separable.pieces_at(np.arange(n))
        self.on_rows, self.rho = problem.separable.pieces_at(rows), rho[:n]
        self.offset = problem.offset.take(rows)
        # With at most two rows to a variable, these step lengths converge.
        self.step = 1 / matrix.valued(matrix.value**2).apply(1 / self.rho, rows.size)

    @classmethod
    def of(cls, problem: Problem, rho: Floats) -> "Chains | None":
        """Those of a problem with many rows, if it has any."""
        if (chosen := chained_rows(problem)) is None:
            return None
        pairs = problem.A.entries().in_rows(chosen)
        matrix = pairs._replace(row=renumbering(chosen).take(pairs.row))
        return cls(problem, problem.n + chosen.nonzero()[0], matrix, rho)

    def settle(self, z: Floats, y: Floats, box: tuple[Floats, Floats]) -> None:
        """Change z on the rows, and y there and on the variables, so that M'y stays the same."""
        n, rows, matrix, mix = self.problem.n, self.rows, self.matrix, self.problem.separable.mix(y)
        own_box, row_box = (box[0][:n], box[1][:n]), (box[0].take(rows), box[1].take(rows))
        start, of_variables, of_rows = z[:n], y[:n], y.take(rows)
        for _ in range(STEPS):
            x = self.on_variables.prox(start, of_variables, self.rho, mix, own_box)
            Ax = matrix.apply(x, rows.size) + self.offset
            change = self.step * (Ax - self.on_rows.prox(Ax, of_rows, self.step, mix, row_box))
            of_rows += change
            of_variables -= matrix.adjoint(change, n)
        z[rows], y[rows] = Ax, of_rows
