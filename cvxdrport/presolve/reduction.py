"""What every presolve reduction is: a record that can be applied to numbers, and undone."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.linalg.entries import Entries, patched, same, sums
from cvxdrport.solver.precision import CANCELLED

# The row of a hinge that is in the objective.
OBJECTIVE = -1


class Hinges(NamedTuple):
    """Terms rise · (x − knot)₊^power + fall · (knot − x)₊^power, each of the variable `column`.

    A hinge is added to the objective, or subtracted from a row that must not be negative.
    """

    row: Indices
    column: Indices
    knot: Floats
    rise: Floats
    fall: Floats
    power: Floats

    def at(self, index: np.ndarray) -> "Hinges":
        return Hinges._make([values[index] for values in self])


NO_HINGES = Hinges(*np.zeros((2, 0), np.intp), *np.zeros((4, 0)))


@dataclass
class Numbers:
    """All that reductions change in a re-solve: the costs q, the constants b and the hinges."""

    q: Floats
    b: Floats
    hinges: Hinges = NO_HINGES

    def add_costs(self, columns: Indices, costs: Floats) -> None:
        """Add to q. What cancels is exactly 0, lest the problem seem unbounded."""
        change = sums(columns, costs, self.q.size)
        total = self.q + change
        self.q = total * (np.abs(total) > CANCELLED * np.abs(change))

    def add_hinges(self, new: Hinges) -> Indices:
        """Append hinges, and return their places."""
        old, first = self.hinges, self.hinges.row.size
        self.hinges = (
            Hinges._make(map(np.concatenate, zip(old, new, strict=True))) if first else new
        )
        return np.arange(first, first + new.row.size)


class TermValue(NamedTuple):
    """A term at a solution: its moments, and its profile's value there."""

    a: float
    s: float
    r: float
    value: float


@dataclass
class Solution:
    """Variables x, multipliers y, and each hinge's slope in the Lagrangian.

    The Lagrangian has the objective times `objective_weight`, which is 0 for a certificate of
    infeasibility. The constraints' constants are times `constant_weight`, which is 0 for a ray.
    """

    x: Floats
    y: Floats
    slopes: Floats
    objective_weight: float
    constant_weight: float
    term_values: list[TermValue] = field(default_factory=list)


class Outdated(Exception):
    """New numbers break a condition under which a reduction was matched."""


class Reduction:
    """One step of presolve. The function that matches it also changes the matrix and the masks."""

    name: ClassVar[str]

    def apply(self, numbers: Numbers) -> None:
        """Change the numbers, in the first solve and in each later one. It may raise `Outdated`."""

    def undo(self, solution: Solution) -> None:
        """Fill in the variables and the multipliers that this reduction removed."""


def undone(steps: Sequence[Reduction], x: Floats | None, y: Floats) -> tuple[Floats | None, Floats]:
    """Undo the steps for a solution, or with x None for a certificate of infeasibility."""
    solution = Solution(y[:0] if x is None else x, y, y[:0], float(x is not None), 1.0)
    for step in reversed(steps):
        step.undo(solution)
    return None if x is None else solution.x, solution.y


@dataclass
class Assumptions(Reduction):
    """The constants, the signs of costs and the knots that a match has taken for granted."""

    name = "assumptions"
    rows: Indices
    columns: Indices
    hinges: Indices
    seen: Floats | None = None

    def apply(self, numbers: Numbers) -> None:
        parts = numbers.b[self.rows], np.sign(numbers.q[self.columns])
        # Adding 0 turns −0 into 0.
        now = np.concatenate([*parts, numbers.hinges.knot[self.hinges]]) + 0.0
        if self.seen is not None and not same(now, self.seen):
            raise Outdated
        self.seen = now


@dataclass
class MovedHinges(Reduction):
    """Hinges that now belong to other variables, which equal the old ones at a solution."""

    name = "moved hinges"
    hinges: Indices
    columns: Indices

    def apply(self, numbers: Numbers) -> None:
        old = numbers.hinges
        numbers.hinges = old._replace(column=patched(old.column, self.hinges, self.columns))


@dataclass
class Usage:
    """Where some removed variables were used: the objective, and `entries` in rows that stay."""

    columns: Indices
    entries: Entries
    costs: Floats = field(init=False)

    def read(self, numbers: Numbers) -> None:
        self.costs = numbers.q.take(self.columns)

    def reduced_costs(self, solution: Solution) -> Floats:
        """The Lagrangian's derivative in each variable, by way of those uses."""
        of_rows = self.entries.adjoint(solution.y, solution.x.size).take(self.columns)
        return solution.objective_weight * self.costs - of_rows
