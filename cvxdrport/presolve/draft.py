"""A program on its way to the engine, and a solution on its way back.

Patterns change a `Draft` in place. Nothing is renumbered: a row or a variable that goes is only
marked, and new ones come at the end. So one `Solution` serves every lift.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cvxdrport._checks import Floats, Indices, Mask
from cvxdrport.presolve.program import Program
from cvxdrport.solver.linalg.entries import CANCELLED, Entries, marks, sums
from cvxdrport.solver.terms.profiles import Profile

# What a row is: gone, = 0, ≥ 0, in a cone, a term's e or a, or one of its w.
GONE, ZERO, NONNEG, CONE, HEAD, TAIL = range(6)
OBJECTIVE = -1
# Each limit on a sum of hinges is a dense row in every prox, so there are no more than this.
MOST_LIMITS = 64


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
        return Hinges._make(values[index] for values in self)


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


class Draft:
    """Minimise x'Px/2 + q'x + hinges + moments, with each row of Gx + b − hinges of its `kind`.

    `pinned` variables are in a term's tail, which no pattern looks into. `cones` marks the
    program's second-order cones that are still cones.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.G, self.P = program, program.G, program.P
        self.q, self.b = program.q.copy(), program.b.copy()
        self.kind = np.full(self.b.size, CONE, np.int8)
        self.kind[: program.zero], self.kind[program.zero : program.linear] = ZERO, NONNEG
        self.alive, self.pinned = np.ones(self.q.size, bool), np.zeros(self.q.size, bool)
        self.cones = np.ones(program.soc.size, bool)
        self.hinges = Hinges(*np.zeros((2, 0), np.intp), *np.zeros((4, 0)))
        self.live: Mask = np.zeros(0, bool)
        self.moments: list[Moment] = []
        self.lifts: list[Lift] = []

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
        lower = np.full(self.n, -np.inf)
        np.maximum.at(lower, column, -self.b.take(row) / value)
        return lower

    def coupled(self) -> Mask:
        """Which variables P ties to others."""
        return marks(self.P.row[self.P.row != self.P.column], self.n)

    def add_columns(self, count: int) -> Indices:
        self.q = np.concatenate([self.q, np.zeros(count)])
        self.alive = np.concatenate([self.alive, np.ones(count, bool)])
        self.pinned = np.concatenate([self.pinned, np.zeros(count, bool)])
        return np.arange(self.n - count, self.n)

    def add_rows(self, kind: int, constants: Floats) -> Indices:
        self.b = np.concatenate([self.b, constants])
        self.kind = np.concatenate([self.kind, np.full(constants.size, kind, np.int8)])
        return np.arange(self.b.size - constants.size, self.b.size)

    def add_costs(self, costs: Floats) -> None:
        """Add to q. What cancels is exactly 0, or it could seem to make the problem unbounded."""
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

    def add_hinges(self, hinges: Hinges) -> Indices:
        self.hinges = Hinges._make(map(np.concatenate, zip(self.hinges, hinges, strict=True)))
        self.live = np.concatenate([self.live, hinges.rise + hinges.fall > 0])
        return np.arange(self.live.size - hinges.row.size, self.live.size)

    def hinges_on(self, columns: Mask) -> Indices:
        return (self.live & columns.take(self.hinges.column)).nonzero()[0]

    def remove(self, rows: Indices, columns: Indices) -> None:
        """Take rows and variables out, with their entries."""
        self.kind[rows], self.alive[columns], self.q[columns] = GONE, False, 0.0
        kept = self.alive.take(self.G.column) & (self.kind.take(self.G.row) != GONE)
        self.G = self.G.where(kept)

    def lift(self, solution: Solution) -> tuple[Floats, Floats]:
        """The program's variables and multipliers."""
        for lift in reversed(self.lifts):
            lift(solution)
        return solution.x[: self.program.q.size], solution.y[: self.program.b.size]


class Usage:
    """How some variables are priced: their costs, and their entries in rows that stay."""

    def __init__(self, columns: Indices, costs: Floats, entries: Entries) -> None:
        self.columns, self.costs, self.entries = columns, costs, entries

    def prices(self, solution: Solution) -> Floats:
        """The Lagrangian's derivative in each variable, by way of those."""
        row, column, value = self.entries
        pull = sums(column, value * solution.y.take(row), solution.x.size).take(self.columns)
        return solution.weight * self.costs - pull
