"""A program on its way to the engine, and a solution on its way back.

Patterns change a `Draft` in place. Nothing is renumbered: a row or a variable that goes is only
marked, and new ones come at the end. So one `Solution` serves every lift.

A pattern matches once, and changes the constants, costs and hinges only in moves. Those are done
again for a program that has other numbers, so they must not look at G, P or any mask.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cvxdrport._checks import Floats, Indices, Mask
from cvxdrport.presolve.program import Program
from cvxdrport.solver.kernel.vectors import along, filled, taken
from cvxdrport.solver.linalg.entries import CANCELLED, Entries, marks, patched, same
from cvxdrport.solver.terms.profiles import Profile

# What a row is: gone, = 0, ≥ 0, in a cone, a term's e or a, or one of its w.
GONE, ZERO, NONNEG, CONE, HEAD, TAIL = range(6)
OBJECTIVE = -1
# Each constraint on a sum of hinges is a dense row in every prox, so there are never more than the
# first number. Beyond the second, the sums must be long enough to pay for it.
MOST_LIMITS, FEW_LIMITS = 64, 8


def are_few_limits(lengths: Indices) -> bool:
    """Whether constraints on sums with these numbers of hinges are cheaper than their variables."""
    count = lengths.size
    return count <= FEW_LIMITS or count <= min(MOST_LIMITS, 2 * lengths.mean())


class Hinges(NamedTuple):
    """Terms rise · (x − knot)₊^power + fall · (knot − x)₊^power, each of the variable `column`.

    A hinge is added to the objective, or taken from a row that must not be negative.
    """

    row: Indices
    column: Indices
    knot: Floats
    rise: Floats
    fall: Floats
    power: Floats

    def at(self, index: Indices | Mask) -> "Hinges":
        return Hinges._make([values[index] for values in self])


NO_HINGES = Hinges(*np.zeros((2, 0), np.intp), *np.zeros((4, 0)))


@dataclass
class Tail:
    """The rising rows under a norm, and their entries."""

    rows: Indices
    entries: Entries


@dataclass
class Moment:
    """A `Moments` term. `e` and `a` are rows or None. `tails` are w, and u if there is one."""

    profile: Profile
    weight: float | None
    e: int | None
    a: int | None
    tails: list[Tail]


class Reading(NamedTuple):
    """A term at a solution: its moments, and its profile there."""

    a: float
    s: float
    r: float
    value: float


@dataclass
class Solution:
    """Variables x, multipliers y, and each hinge's part in the Lagrangian's gradient.

    For a certificate of infeasibility the objective's `weight` is 0, and for a ray the
    constants' `unit` is.
    """

    x: Floats
    y: Floats
    forces: Floats
    readings: list[Reading] = field(default_factory=list)
    weight: float = 1.0
    unit: float = 1.0


Lift = Callable[[Solution], None]
Move = Callable[["Draft"], None]


class Outdated(Exception):
    """New numbers break a condition that a pattern relied on."""


class Draft:
    """Minimise x'Px/2 + q'x + hinges + moments, with each row of Gx + b − hinges of its `kind`.

    `pinned` variables are in a term's tail, which no pattern looks into. `cones` marks the
    program's second-order cones that are still cones. `held` are entries that may stay in G, but
    whose values a pattern has used.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.G, self.P = program, program.G, program.P
        self.q, self.b, self.hinges = program.q.copy(), program.b.copy(), NO_HINGES
        self.kind = np.empty(self.b.size, np.int8)
        self.kind[: program.zero], self.kind[program.zero : program.linear] = ZERO, NONNEG
        self.kind[program.linear :] = CONE
        self.pinned = np.zeros(self.q.size, bool)
        self.alive, self.cones = ~self.pinned, program.soc > 0
        self.live: Mask = np.zeros(0, bool)
        self.moments: list[Moment] = []
        self.lifts: list[Lift] = []
        self.moves: list[Move] = []
        self.held: list[Entries] = []

    def perform(self, move: Move) -> None:
        """Make a move, now and in each `replay`."""
        move(self)
        self.moves.append(move)

    def rely(self, read: Callable[["Draft"], np.ndarray]) -> None:
        """Require that in each `replay`, `read` gives at this stage what it gives now."""
        seen = read(self) + 0

        def check(draft: Draft) -> None:
            if not same(read(draft) + 0, seen):
                raise Outdated

        self.moves.append(check)

    def rely_on_shapes(self, columns: Mask) -> None:
        """Rely on these variables' entries, the bounds among those, and their hinges' knots."""
        self.held.append(own := self.G.in_columns(columns))
        rows, hinges = own.row[self.lengths().take(own.row) == 1], self.hinges_on(columns)
        self.rely(lambda draft: np.append(draft.b.take(rows), draft.hinges.knot.take(hinges)))

    def replay(self, program: Program) -> None:
        """Make all moves on the constants and costs of `program`, or raise `Outdated`."""
        self.q, self.b, self.hinges = program.q.copy(), program.b.copy(), NO_HINGES
        for move in self.moves:
            move(self)

    @property
    def n(self) -> int:
        return self.q.size

    def tails(self) -> list[Tail]:
        return [tail for term in self.moments for tail in term.tails]

    def lengths(self) -> Indices:
        """The number of entries in each row."""
        return np.bincount(self.G.row, minlength=self.b.size)

    def hinged(self) -> Mask:
        """Which rows have hinges."""
        return marks(self.hinges.row[self.live], self.b.size + 1)[:-1]

    def lower_bounds(self) -> Floats:
        """Those that inequalities of one entry set."""
        single = (self.kind == NONNEG) & (self.lengths() == 1)
        row, column, value = self.G.where(single.take(self.G.row) & (self.G.value > 0))
        lower = filled(self.n, -np.inf)
        np.maximum.at(lower, column, -self.b.take(row) / value)
        return lower

    def coupled(self) -> Mask:
        """Which variables P ties to others."""
        return marks(self.P.row[self.P.row != self.P.column], self.n)

    def add_columns(self, count: int) -> Indices:
        """New variables, without costs."""

        @self.perform
        def grow(draft: Draft) -> None:
            draft.q = np.concatenate([draft.q, np.zeros(count)])

        self.alive = np.concatenate([self.alive, np.ones(count, bool)])
        self.pinned = np.concatenate([self.pinned, np.zeros(count, bool)])
        return np.arange(self.n - count, self.n)

    def add_rows(self, kind: int, count: int) -> Indices:
        """New rows, whose constants are 0."""

        @self.perform
        def grow(draft: Draft) -> None:
            draft.b = np.concatenate([draft.b, np.zeros(count)])

        self.kind = np.concatenate([self.kind, np.full(count, kind, np.int8)])
        return np.arange(self.b.size - count, self.b.size)

    def add_costs(self, costs: Floats) -> None:
        """In a move, add to q. What cancels is exactly 0, lest the problem seem unbounded."""
        total = self.q + costs
        self.q = total * (np.abs(total) > CANCELLED * np.abs(costs))

    def add_entries(self, *parts: Entries) -> None:
        """Add to G, where it may have entries already."""
        new = Entries.join(parts)
        if (new := new.where(new.value != 0)).row.size:
            near = marks(new.row, self.b.size).take(self.G.row)
            near &= marks(new.column, self.n).take(self.G.column)
            summed = Entries.join([self.G.where(near), new]).summed()
            self.G = Entries.join([self.G.where(~near), summed])

    def add_hinges(self, make: Callable[["Draft"], Hinges]) -> Indices:
        """A move that adds the hinges which `make` gives."""

        @self.perform
        def grow(draft: Draft) -> None:
            old, new = draft.hinges, make(draft)
            draft.hinges = (
                new
                if old is NO_HINGES
                else Hinges._make(map(np.concatenate, zip(old, new, strict=True)))
            )

        first = self.live.size
        self.live = np.concatenate([self.live, (self.hinges.rise + self.hinges.fall)[first:] > 0])
        return np.arange(first, self.live.size)

    def move_hinges(self, hinges: Indices, columns: Indices) -> None:
        """A move that puts these hinges on other variables."""

        @self.perform
        def move(draft: Draft) -> None:
            draft.hinges = draft.hinges._replace(
                column=patched(draft.hinges.column, hinges, columns)
            )

    def hinges_on(self, columns: Mask) -> Indices:
        return (self.live & columns.take(self.hinges.column)).nonzero()[0]

    def remove(self, rows: Indices, columns: Indices) -> None:
        """Take rows and variables out, with their entries."""
        self.kind[rows], self.alive[columns], self.q[columns] = GONE, False, 0.0
        self.G = self.G.in_rows(self.kind != GONE).in_columns(self.alive)

    def lift(self, solution: Solution) -> tuple[Floats, Floats]:
        """The program's variables and multipliers."""
        for lift in reversed(self.lifts):
            lift(solution)
        return solution.x[: self.program.q.size], solution.y[: self.program.b.size]


class Usage:
    """How some variables are priced: their costs, and their entries in rows that stay."""

    def __init__(self, draft: Draft, columns: Indices, entries: Entries) -> None:
        self.columns, self.entries = columns, entries
        draft.perform(self._read)

    def _read(self, draft: Draft) -> None:
        self.costs = taken(draft.q, self.columns)

    def prices(self, solution: Solution) -> Floats:
        """The Lagrangian's derivative in each variable, by way of those."""
        pull = taken(self.entries.adjoint(solution.y, solution.x.size), self.columns)
        return along(-pull, solution.weight, self.costs)
