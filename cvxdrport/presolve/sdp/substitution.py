"""Removing entries of PSD blocks that an equality defines: slack matrices and mirror images."""

import numpy as np
import scipy.sparse as sp

from cvxdrport._inputs.checks import Indices
from cvxdrport.presolve.program import Program
from cvxdrport.presolve.reduction import Reduction, Solution
from cvxdrport.solver.linalg.entries import Entries
from cvxdrport.solver.precision import CANCELLED
from cvxdrport.solver.terms.semidefinite import triangle

MOST_ROUNDS = 6


class Substitution(Reduction):
    """One round: each of `rows` defines one of `pivots`, which is in no other of those rows."""

    name = "substitution"

    def __init__(self, program: Program, rows: Indices, pivots: Indices) -> None:
        self.source, self.rows, self.restored = program, rows, pivots
        n, G = program.q.size, program.matrix().tocsr()
        kept = np.setdiff1d(np.arange(n), pivots)
        self.diagonal = G[rows, pivots]
        place = sp.csr_array((-1 / self.diagonal, (pivots, np.arange(rows.size))), (n, rows.size))
        # The old variables are basis · new + origin.
        self.basis = place @ G[rows][:, kept] + sp.eye_array(n, format="csc")[:, kept]
        self.origin = place @ program.b[rows]

        reduced, b = G @ self.basis, program.b + G @ self.origin
        reduced = reduced.multiply(abs(reduced) > CANCELLED * (abs(G) @ abs(self.basis)))
        b[np.abs(b) <= CANCELLED * np.abs(program.b)] = 0.0
        reduced = sp.csr_array(reduced)
        reduced.eliminate_zeros()
        self.kept_rows = (np.diff(reduced.indptr) > 0) | (b != 0)
        self.kept_rows[program.zero :] = True
        self.kept_rows[rows] = False
        self.program = Program(
            Entries.of(self.basis.T @ program.hessian() @ self.basis),
            self.basis.T @ program.slope(self.origin),
            Entries.of(reduced[np.flatnonzero(self.kept_rows)]),
            b[self.kept_rows],
            int(self.kept_rows[: program.zero].sum()),
            int(self.kept_rows[program.zero : program.linear].sum()),
            program.soc,
            program.rotated,
            program.psd,
        )

    def undo(self, solution: Solution) -> None:
        source, y = self.source, np.zeros(self.source.b.size)
        y[self.kept_rows] = solution.y
        imbalance = -source.G.adjoint(y, source.q.size)
        if solution.objective_weight:
            solution.x = self.basis @ solution.x + self.origin
            imbalance += source.slope(solution.x)
        y[self.rows] = imbalance[self.restored] / self.diagonal
        solution.y = y


def substitute(program: Program) -> list[Substitution]:
    """Rounds of substitution, each on the program that the one before leaves."""
    rounds: list[Substitution] = []
    while len(rounds) < MOST_ROUNDS:
        rows, pivots = _choose(program)
        if not rows.size:
            rows, pivots = _margins(program)
        if not rows.size:
            break
        rounds.append(Substitution(program, rows, pivots))
        program = rounds[-1].program
    return rounds


def _choose(program: Program) -> tuple[Indices, Indices]:
    """Equalities and their pivots. Weights are never chosen, so that their costs still fold."""
    G, n = program.G, program.q.size
    row, column, _ = equalities = G.where(G.row < program.zero)
    first_psd = program.psd_rows[0].start
    length = np.bincount(row, minlength=program.zero)[row]
    count = np.bincount(G.column, minlength=n)[column]
    if not row.size or (length.min() > 2 and count.min() > 3):
        return row[:0], column[:0]
    in_equalities = np.bincount(column, minlength=n)[column]
    in_psd = np.bincount(G.column[G.row >= first_psd], minlength=n)[column]
    in_cones = np.bincount(G.column[G.row >= program.linear], minlength=n)[column]

    slack = (in_psd == 1) & (count == in_equalities + 1) & (in_equalities <= 2)
    slack &= len(program.psd) > 1 or program.q[column] == 0
    # Inside the cones, only entries of X are copies: they are in no row that has a constant.
    pinned = np.bincount(column, program.b[row] != 0, n)[column] > 0
    mirrored = ~pinned & (count == in_equalities + in_cones)
    copy = (length == 2) & mirrored & (np.bincount(row, in_psd, program.zero)[row] > 0)
    eligible = (slack | copy) & ~program.curved[column]

    # One pivot for each row, the rarest first; then one row for each pivot.
    candidates = np.flatnonzero(eligible)
    rank = np.where(slack, 0, count + n * (in_cones > 0))[candidates]
    candidates = candidates[np.lexsort((-column[candidates], rank))]
    candidates = candidates[np.unique(row[candidates], return_index=True)[1]]
    candidates = candidates[np.unique(column[candidates], return_index=True)[1]]
    return _independent(equalities, row[candidates], column[candidates], program)


def _margins(program: Program) -> tuple[Indices, Indices]:
    """Bounds that may as well be tight, on variables that only take from PSD diagonals.

    `lambda_min(M) >= 0` reaches the solver as M − t I ⪰ 0 with t ≥ 0.
    """
    G, n = program.G, program.q.size
    linear = G.where(G.row < program.linear)
    alone = np.bincount(linear.row, minlength=program.linear)[linear.row] == 1
    alone &= np.bincount(linear.column, minlength=n)[linear.column] == 1
    alone &= (program.q[linear.column] == 0) & ~program.curved[linear.column]
    row, column, value = linear.where(alone)
    if not row.size:
        return row, column
    diagonal = np.zeros(program.b.size, bool)
    for order, span in zip(program.psd, program.psd_rows, strict=True):
        diagonal[span.start + triangle(order).position.diagonal()] = True
    sign = np.zeros(n)
    sign[column] = value
    takes = diagonal[G.row] & (G.value * sign[G.column] < 0)
    chosen = np.bincount(G.column[~takes], minlength=n)[column] == 1
    return row[chosen], column[chosen]


def _independent(
    equalities: Entries, rows: Indices, pivots: Indices, program: Program
) -> tuple[Indices, Indices]:
    """Of two rows where one holds the other's pivot, leave the later for the next round."""
    chosen = np.zeros(program.zero, bool)
    chosen[rows] = True
    owner = np.full(program.q.size, -1)
    owner[pivots] = rows
    row, other = equalities.row, owner[equalities.column]
    clash = chosen[row] & (other >= 0) & (other != row)
    chosen[np.maximum(row, other)[clash]] = False
    return rows[chosen[rows]], pivots[chosen[rows]]
