"""A program on its way to the engine.

The functions in `patterns` match a reduction, change the draft's matrix and masks in place, and
`record` the reduction. Nothing is renumbered: a row or a variable that goes is only marked, and new
ones come at the end. So one `Solution` serves for undoing every reduction.
"""

from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices, Mask
from cvxdrport.presolve.program import Program
from cvxdrport.presolve.reduction import Assumptions, Hinges, Numbers, Reduction, Solution
from cvxdrport.solver.linalg.entries import NO_ENTRIES, Entries, marks, sums
from cvxdrport.solver.terms.profiles import Profile

# What a row is: gone, = 0, ≥ 0, in a cone, a term's e or a, or one of its w.
GONE, ZERO, NONNEG, CONE, HEAD, TAIL = range(6)
# Each constraint on a sum of hinges is a dense row in every prox, so there are never more than the
# first number. Beyond the second, the sums must be long enough to pay for it.
MOST_SUMS, FEW_SUMS = 64, 8
NOTHING = NO_ENTRIES.row


def are_few_sums(lengths: Indices) -> bool:
    """Whether constraints on sums with these numbers of hinges are cheaper than their variables."""
    count = lengths.size
    return count <= FEW_SUMS or count <= min(MOST_SUMS, 2 * lengths.mean())


@dataclass
class Tail:
    """The rows under a norm, in rising order, and their entries."""

    rows: Indices
    entries: Entries


@dataclass
class Moment:
    """The rows of a future `Moments` term. `e` and `a` may be None. `tails` are w, and any u."""

    profile: Profile
    weight: float | None
    e: int | None
    a: int | None
    tails: list[Tail]


class ProgramDraft:
    """Minimise x'Px/2 + q'x + hinges + moments, with each row of Gx + b − hinges of its `kind`.

    Attributes
    ----------
    alive, live : which variables, and which hinges, are still in the problem.
    in_tails : which variables are under a term's norm, where no pattern looks.
    cones : which of the program's second-order cones are still cones.
    used : entries that may stay in G, but on whose values a reduction depends.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.G, self.P = program, program.G, program.P
        self.numbers = Numbers(program.q.copy(), program.b.copy())
        self.kind = np.empty(program.b.size, np.int8)
        self.kind[: program.zero], self.kind[program.zero : program.linear] = ZERO, NONNEG
        self.kind[program.linear :] = CONE
        self.in_tails = np.zeros(program.q.size, bool)
        self.alive, self.cones = ~self.in_tails, program.soc > 0
        self.live: Mask = np.zeros(0, bool)
        self.moments: list[Moment] = []
        self.reductions: list[Reduction] = []
        self.used: list[Entries] = []

    @property
    def n(self) -> int:
        return self.alive.size

    @property
    def m(self) -> int:
        return self.kind.size

    @property
    def q(self) -> Floats:
        return self.numbers.q

    @property
    def b(self) -> Floats:
        return self.numbers.b

    @property
    def hinges(self) -> Hinges:
        return self.numbers.hinges

    def record(self, reduction: Reduction) -> None:
        """Apply a reduction, and keep it for re-solves and for postsolve."""
        reduction.apply(self.numbers)
        self.reductions.append(reduction)
        if (first := self.live.size) < self.hinges.row.size:
            bending = self.hinges.rise[first:] + self.hinges.fall[first:] > 0
            self.live = np.concatenate([self.live, bending])

    def assume(self, rows: Indices = NOTHING, columns: Indices = NOTHING) -> None:
        """Require that in a re-solve, these constants and the signs of these costs are as now."""
        self.record(Assumptions(rows, columns, NOTHING))

    def assume_shapes(self, columns: Mask) -> None:
        """Require the same of these variables' entries, their bounds and their hinges' knots."""
        self.used.append(own := self.G.in_columns(columns))
        bounds = own.row[self.lengths().take(own.row) == 1]
        self.record(Assumptions(bounds, NOTHING, self.hinges_on(columns)))

    def reapply(self, program: Program) -> None:
        """Apply all reductions to the costs and constants of `program`, or raise `Outdated`."""
        self.numbers = numbers = Numbers(np.zeros(self.n), np.zeros(self.m))
        numbers.q[: program.q.size], numbers.b[: program.b.size] = program.q, program.b
        for reduction in self.reductions:
            reduction.apply(numbers)

    def undo(self, solution: Solution) -> tuple[Floats, Floats]:
        """The program's variables and multipliers."""
        for reduction in reversed(self.reductions):
            reduction.undo(solution)
        return solution.x[: self.program.q.size], solution.y[: self.program.b.size]

    def tails(self) -> list[Tail]:
        return [tail for term in self.moments for tail in term.tails]

    def lengths(self) -> Indices:
        """The number of entries in each row."""
        return np.bincount(self.G.row, minlength=self.m)

    def hinged(self) -> Mask:
        """Which rows have hinges."""
        return marks(self.hinges.row[self.live], self.m + 1)[:-1]

    def hinges_on(self, columns: Mask) -> Indices:
        return (self.live & columns.take(self.hinges.column)).nonzero()[0]

    def lower_bounds(self) -> Floats:
        """Those that inequalities of one entry set."""
        single = (self.kind == NONNEG) & (self.lengths() == 1)
        row, column, value = self.G.where(single.take(self.G.row) & (self.G.value > 0))
        lower = np.full(self.n, -np.inf)
        np.maximum.at(lower, column, -self.b.take(row) / value)
        return lower

    def coupled(self) -> Mask:
        """Which variables P ties to others."""
        return marks(self.P.row[self.P.row != self.P.column], self.n)

    def lone_squares(self) -> Floats:
        """P's diagonal for the variables that are otherwise in one row alone, and 0 for others."""
        P, n = self.P, self.n
        alone = (np.bincount(self.G.column, minlength=n) == 1) & ~(self.coupled() | self.in_tails)
        alone[self.hinges.column[self.live]] = False
        return sums(P.row, P.value * (P.row == P.column), n) * alone

    def add_columns(self, count: int) -> Indices:
        """New variables, without costs."""
        self.numbers.q = np.concatenate([self.q, np.zeros(count)])
        self.alive = np.concatenate([self.alive, np.ones(count, bool)])
        self.in_tails = np.concatenate([self.in_tails, np.zeros(count, bool)])
        return np.arange(self.n - count, self.n)

    def add_rows(self, kind: int, count: int) -> Indices:
        """New rows, whose constants are 0."""
        self.numbers.b = np.concatenate([self.b, np.zeros(count)])
        self.kind = np.concatenate([self.kind, np.full(count, kind, np.int8)])
        return np.arange(self.m - count, self.m)

    def add_entries(self, *parts: Entries) -> None:
        """Add to G, where it may have entries already."""
        new = Entries.join(parts)
        if (new := new.where(new.value != 0)).row.size:
            near = marks(new.row, self.m).take(self.G.row)
            near &= marks(new.column, self.n).take(self.G.column)
            summed = Entries.join([self.G.where(near), new]).summed()
            self.G = Entries.join([self.G.where(~near), summed])

    def remove(self, rows: Indices, columns: Indices = NOTHING) -> None:
        """Take rows and variables out, with their entries."""
        self.kind[rows], self.alive[columns], self.q[columns] = GONE, False, 0.0
        self.G = self.G.in_rows(self.kind != GONE)
        if columns.size:
            self.G = self.G.in_columns(self.alive)
