"""A conic program as an engine problem: the patterns in their order, and what is left of it."""

import numpy as np

from cvxdrport._checks import Floats, Indices
from cvxdrport.presolve import layers
from cvxdrport.presolve.draft import NONNEG, ZERO, Draft, Reading, Solution
from cvxdrport.presolve.patterns import (
    copies,
    epigraphs,
    kinks,
    norms,
    powers,
    slacks,
    splits,
    squares,
    totals,
)
from cvxdrport.presolve.patterns.bounds import Bounds
from cvxdrport.presolve.program import Program
from cvxdrport.presolve.terms import Terms, quadratic
from cvxdrport.solver.composite import Point, Problem
from cvxdrport.solver.linalg.entries import Entries
from cvxdrport.solver.linalg.rows import from_entries
from cvxdrport.solver.terms.separable import Separable

# Each round of a pattern undoes one level of nesting.
MOST_ROUNDS = 4


def simplify(draft: Draft, fuse: bool) -> bool:
    """Fold all that can be. Says whether there was a utility, which is only sought with `fuse`."""
    has_utility = norms.fold(draft, fuse)
    powers.fold(draft)
    all(copies.fold(draft) for _ in range(MOST_ROUNDS))
    totals.fold(draft)
    if splits.fold(draft):
        all(copies.fold(draft) for _ in range(MOST_ROUNDS))
    squares.fold(draft)
    all(kinks.fold(draft) for _ in range(MOST_ROUNDS))
    all(epigraphs.fold(draft) for _ in range(MOST_ROUNDS))
    return has_utility


class Reduction:
    """`problem` is equivalent to `program`. The variables `keep` are never folded away."""

    def __init__(self, program: Program, fuse: bool = True, keep: Indices | None = None) -> None:
        self.draft = draft = Draft(program)
        if keep is not None:
            draft.pinned[keep] = True
        self.has_utility = simplify(draft, fuse)
        self.live, layer = layers.rank(draft)
        self.bounds, count = Bounds(draft), draft.live.size
        merged = slacks.fold(draft)
        if draft.live.size > count:
            self.live, layer = layers.rank(draft)
        if not draft.alive.any():
            # With constant weights no variable would be left for the engine.
            draft.add_columns(1)

        self.terms = Terms(draft)
        self.columns = columns = self.terms.order
        cones, every = program.cones(draft.cones), np.arange(draft.b.size)
        linear = ((draft.kind == ZERO) | (draft.kind == NONNEG)).nonzero()[0]
        self.rows = rows = np.concatenate([linear, *(every[own] for own, _ in cones)])
        n, size = columns.size, columns.size + linear.size
        # Where each row and each variable is found in z, and what a row is multiplied by there.
        spot, self.factors = np.full(every.size + 1, -1), np.ones(every.size)
        spot[rows], self.factors[merged.rows] = n + np.arange(rows.size), merged.factors
        self.variables = np.append(columns, merged.variables)
        self.entries = np.append(np.arange(n), spot.take(merged.rows))
        entry = np.zeros(draft.n, np.intp)
        entry[self.variables] = self.entries

        # An ordinary row's constant goes in its bounds, where even a vast one costs no digits.
        b = (draft.b * self.factors).take(rows)
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        lower[n:] = -b[: linear.size]
        np.putmask(upper[n:], draft.kind.take(linear) == ZERO, lower[n:])
        limits = draft.hinged().nonzero()[0]
        ends, known = spot.take(limits), self.variables < self.bounds.lower.size
        lower[ends] = -np.inf
        lower[self.entries[known]] = self.bounds.lower.take(self.variables[known])
        upper[self.entries[known]] = self.bounds.upper.take(self.variables[known])
        constants = b.take(self.entries[n:] - n)
        b[: linear.size] = 0.0
        b[self.entries[n:] - n] = constants

        hinges = draft.hinges.at(self.live)
        function = limits.searchsorted(hinges.row, "right")
        self.hinges = hinges._replace(row=function, column=entry.take(hinges.column))
        shapes = layers.build(self.hinges, layer, 1 + limits.size, size)
        row, column, value = draft.G.where(spot.take(draft.G.row) >= 0)
        A = Entries(spot.take(row) - n, entry.take(column), value * self.factors.take(row))
        self.problem = Problem(
            draft.q.take(columns),
            from_entries(A, (rows.size, n)),
            b,
            Separable(lower, upper, *shapes, ends, draft.b.take(limits)),
            self.terms.build(entry),
            [cone for _, cone in cones],
            quadratic(draft.P, entry),
        )

    def lift(self, point: Point, weight: float = 1.0) -> tuple[Floats, Floats]:
        """The program's variables and multipliers. A certificate's objective has no `weight`."""
        problem, (z, pull) = self.problem, point
        size, image = problem.separable.size, problem.image(z[: problem.n])
        solution = self._solution(z, weight, 1.0)
        solution.forces[self.live], pressure = layers.forces(
            self.hinges, problem.separable, z[:size], pull[:size], weight
        )
        solution.y[self.rows] = -self.factors.take(self.rows) * pull[problem.constraint_rows]
        on_variables = np.zeros(self.draft.n)
        on_variables[self.variables] = pressure.take(self.entries)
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
        x, y, forces = np.zeros(draft.n), np.zeros(draft.b.size + 1), np.zeros(draft.live.size)
        x[self.variables] = z.take(self.entries)
        return Solution(x, y, forces, [], weight, unit)
