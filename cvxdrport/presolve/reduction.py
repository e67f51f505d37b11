"""A conic program as an engine problem: the patterns in their order, and what is left of it."""

import numpy as np

from cvxdrport._checks import Floats, Indices
from cvxdrport.presolve import layers
from cvxdrport.presolve.draft import NONNEG, ZERO, Draft, Hinges, Outdated, Reading, Solution
from cvxdrport.presolve.passengers import Passengers
from cvxdrport.presolve.patterns import (
    copies,
    differences,
    epigraphs,
    kinks,
    norms,
    powers,
    slacks,
    splits,
    squares,
    totals,
    variances,
)
from cvxdrport.presolve.patterns.bounds import Bounds
from cvxdrport.presolve.program import Program
from cvxdrport.presolve.terms import Terms, quadratic
from cvxdrport.solver.composite import Point, Problem
from cvxdrport.solver.kernel.vectors import filled, joined, scaled, taken, times, zeros
from cvxdrport.solver.linalg.entries import Entries, same, some, sums
from cvxdrport.solver.linalg.rows import from_entries
from cvxdrport.solver.terms.separable import Separable

# Each round of a pattern undoes one level of nesting.
MOST_ROUNDS = 4
INFINITIES = np.array([-np.inf, np.inf])


def simplify(draft: Draft, fuse: bool) -> bool:
    """Fold all that can be. Says whether there was a utility, which is only sought with `fuse`."""
    has_utility = norms.fold(draft, fuse)
    powers.fold(draft)
    all(copies.fold(draft) for _ in range(MOST_ROUNDS))
    variances.fold(draft)
    totals.fold(draft)
    if splits.fold(draft):
        all(copies.fold(draft) for _ in range(MOST_ROUNDS))
    squares.fold(draft)
    all(kinks.fold(draft) for _ in range(MOST_ROUNDS))
    all(epigraphs.fold(draft) for _ in range(MOST_ROUNDS))
    return has_utility


class Reduction:
    """`problem` is equivalent to `program`. The variables `keep` are never folded away.

    It is also the plan for programs that differ only in their numbers: see `follow`.
    """

    def __init__(self, program: Program, fuse: bool = True, keep: Indices | None = None) -> None:
        self.draft = draft = Draft(program)
        if keep is not None:
            draft.pinned[keep] = True
        self.fuse, self.has_utility = fuse, simplify(draft, fuse)
        layers.fit(draft)
        self.bounds, hinges = Bounds(draft), draft.live.size
        differences.fold(draft)
        merged = slacks.fold(draft)
        if draft.live.size > hinges:
            layers.fit(draft)
        if not some(draft.alive):
            # With constant weights no variable would be left for the engine.
            draft.add_columns(1)
        self.terms, self.passengers = Terms(draft), Passengers(draft)
        self._arrange(merged)
        self.terms.read_tails(self.entry)
        self.terms.place_heads(self.entry)
        self._read_rows()
        self._assemble()

    def follow(self, program: Program) -> bool:
        """Make `problem` that of `program`, by moving numbers. If that fails, it is of no use."""
        draft, old = self.draft, self.draft.program
        if not program.has_pattern_of(old):
            return False
        try:
            in_rows, in_tails = self.passengers.board(program.G)
            if not (same(program.b, old.b) and same(program.q, old.q)):
                draft.replay(program)
            draft.program = program
            if in_tails:
                self.terms.read_tails(self.entry)
            if in_rows:
                self._read_rows()
            self._assemble()
        except Outdated:
            return False
        return True

    def _arrange(self, merged: slacks.Slacks) -> None:
        """Decide where each row and variable is found in z, and where its bounds come from."""
        draft, columns = self.draft, self.terms.order
        linear = ((draft.kind == ZERO) | (draft.kind == NONNEG)).nonzero()[0]
        cones, every = draft.program.cones(draft.cones), np.arange(draft.b.size)
        self.rows = rows = np.concatenate([linear, *(every[own] for own, _ in cones)])
        self.cones, n = [cone for _, cone in cones], columns.size
        spot, factors = np.full(every.size, -1), filled(every.size, 1.0)
        spot[rows], factors[merged.rows] = n + np.arange(rows.size), merged.factors
        self.variables = np.concatenate([columns, merged.variables])
        self.entries = np.concatenate([np.arange(n), spot.take(merged.rows)])
        self.entry = entry = np.zeros(draft.n, np.intp)
        entry[self.variables], self.factors = self.entries, taken(factors, rows)
        self.P = quadratic(draft.P, entry)
        self.in_A = (spot.take(draft.G.row) >= 0).nonzero()[0]
        row, column, _ = draft.G.at(self.in_A)
        self.gains = Entries(spot.take(row) - n, entry.take(column), taken(factors, row))

        self.live, self.limits = draft.live.nonzero()[0], draft.hinged().nonzero()[0]
        self.totals = spot.take(self.limits)
        self.functions = self.limits.searchsorted(draft.hinges.row.take(self.live), "right")
        self.hinged = entry.take(draft.hinges.column.take(self.live))

        # An ordinary row's constant goes in its bounds, where even a vast one costs no digits.
        # Bounds are picked from −∞, ∞, the rows' levels, and the variables' lower and upper bounds.
        self.lower = lower = np.concatenate([0 * columns, 2 + np.arange(linear.size)])
        self.upper = upper = 0 * lower + 1
        np.putmask(upper[n:], draft.kind.take(linear) == ZERO, lower[n:])
        known, first = self.variables < self.bounds.lower.size, 2 + rows.size
        lower[self.totals], lower[self.entries[known]] = 0, first + self.variables[known]
        upper[self.entries[known]] = first + self.bounds.lower.size + self.variables[known]
        self.offset = filled(rows.size, 1.0)
        self.offset[: linear.size], self.offset[self.entries[n:] - n] = 0.0, 1.0

    def _read_rows(self) -> None:
        values = times(taken(self.draft.G.value, self.in_A), self.gains.value)
        self.A = from_entries(self.gains.valued(values), (self.rows.size, self.terms.order.size))
        self.terms.read_heads()

    def _assemble(self) -> None:
        draft, live = self.draft, self.live
        b = times(taken(draft.b, self.rows), self.factors)
        levels = joined([INFINITIES, scaled(b, -1.0), self.bounds.lower, self.bounds.upper])
        hinges = Hinges(self.functions, self.hinged, *[taken(v, live) for v in draft.hinges[2:]])
        self.hinges, kinks, power = layers.build(hinges, 1 + self.limits.size, self.lower.size)
        box = taken(levels, self.lower), taken(levels, self.upper)
        separable = Separable(*box, kinks, power, self.totals, taken(draft.b, self.limits))
        q, terms = taken(draft.q, self.terms.order), self.terms.build()
        self.problem = Problem(
            q, self.A, times(b, self.offset), separable, terms, self.cones, self.P
        )

    def lift(self, point: Point, weight: float = 1.0) -> tuple[Floats, Floats]:
        """The program's variables and multipliers. A certificate's objective has no `weight`."""
        problem, (z, pull) = self.problem, point
        size, image = problem.separable.size, problem.image(z[: problem.n])
        solution = self._solution(z, weight, 1.0)
        solution.forces[self.live], pressure = layers.forces(
            self.hinges, problem.separable, z[:size], pull[:size], weight
        )
        solution.y[self.rows] = scaled(times(self.factors, pull[problem.constraint_rows]), -1.0)
        on_variables = sums(self.variables, taken(pressure, self.entries), self.draft.n)
        self.bounds.lift(on_variables, solution.y)
        for (span, term), rows in zip(problem.moments, self.terms.rows, strict=True):
            a, s, r = term.moments(image[span])
            solution.readings.append(Reading(a, s, r, term.profile.value(a, s, r)))
            solution.y[rows] = -pull[span]
        return self.draft.lift(solution)

    def lift_ray(self, ray: Floats) -> Floats:
        """The ray in the program's variables."""
        image = self.problem.rows.apply(ray)
        solution = self._solution(image, 0.0, 0.0)
        for span, term in self.problem.moments:
            a, s, r = term.moments(image[span])
            value = term.profile.recession().value(a, s, r) * (term.profile.degree == 1)
            solution.readings.append(Reading(a, s, r, value))
        return self.draft.lift(solution)[0]

    def _solution(self, z: Floats, weight: float, unit: float) -> Solution:
        draft = self.draft
        # y has one more entry, for the rows of terms that stand for none of the draft's.
        y, forces = zeros(draft.b.size + 1), zeros(draft.live.size)
        x = sums(self.variables, taken(z, self.entries), draft.n)
        return Solution(x, y, forces, [], weight, unit)
