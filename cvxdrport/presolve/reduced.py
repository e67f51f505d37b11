"""Presolve: the reductions in their order, and what is left of the program as an engine problem."""

from collections.abc import Callable

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.presolve import layers
from cvxdrport.presolve.draft import NONNEG, NOTHING, ZERO, ProgramDraft
from cvxdrport.presolve.patterns import (
    bounds,
    copies,
    differences,
    epigraphs,
    kinks,
    norms,
    powers,
    pushed,
    slacks,
    splits,
    squares,
    totals,
    variances,
)
from cvxdrport.presolve.program import Program
from cvxdrport.presolve.reduction import Hinges, Outdated, Solution, TermValue
from cvxdrport.presolve.terms import Terms, quadratic
from cvxdrport.presolve.untouched import UntouchedEntries
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.linalg.entries import Entries, same, some, sums
from cvxdrport.solver.linalg.rows import from_entries
from cvxdrport.solver.terms.separable import Separable

INFINITIES = np.array([-np.inf, np.inf])


def presolve(program: Program, fuse: bool = True, keep: Indices = NOTHING) -> "ReducedProgram":
    """Reduce all that can be, but never the variables `keep`. With `fuse`, look for utilities.

    Each pattern turns variables into what a later one looks for. docs/algorithm.md has their
    formulas, and the reason for each one's place.
    """
    draft = ProgramDraft(program)
    draft.in_tails[keep] = True
    has_utility = norms.match(draft, fuse)
    _to_fixed_point(pushed.match, draft)
    powers.match(draft)
    _in_rounds(copies.match, draft)
    variances.match(draft)
    totals.match(draft)
    if splits.match(draft):
        _in_rounds(copies.match, draft)
    squares.match(draft)
    _in_rounds(kinks.match, draft)
    _in_rounds(epigraphs.match, draft)
    layers.fit(draft)
    singletons, hinges = bounds.match(draft), draft.live.size
    differences.match(draft)
    merged = slacks.match(draft)
    if draft.live.size > hinges:
        layers.fit(draft)
    if not some(draft.alive):
        # With constant weights no variable would be left for the engine.
        draft.add_columns(1)
    return ReducedProgram(draft, singletons, merged, fuse, has_utility)


def _to_fixed_point(match: Callable[[ProgramDraft], bool], draft: ProgramDraft) -> None:
    """For a pattern that removes variables and adds none, and so comes to an end."""
    while match(draft):
        pass


def _in_rounds(match: Callable[[ProgramDraft], bool], draft: ProgramDraft) -> None:
    """Each round undoes one level of nesting, and models rarely have more than four."""
    for _ in range(4):
        if not match(draft):
            return


class ReducedProgram:
    """A finished draft as an engine `problem`, and the way back to the program's solution.

    It also serves for programs that differ only in their numbers: see `update`.
    """

    def __init__(
        self,
        draft: ProgramDraft,
        singletons: bounds.SingletonRows,
        merged: slacks.Slacks,
        fuse: bool,
        has_utility: bool,
    ) -> None:
        self.draft, self.bounds, self.fuse, self.has_utility = draft, singletons, fuse, has_utility
        self.terms, self.untouched = Terms(draft), UntouchedEntries(draft)
        linear = ((draft.kind == ZERO) | (draft.kind == NONNEG)).nonzero()[0]
        self._place(linear, merged)
        self._place_bounds(linear)
        self.terms.read_tails(self.entry)
        self.terms.place_heads(self.entry)
        self._read_rows()
        self._assemble()

    def update(self, program: Program) -> bool:
        """Make `problem` that of `program`. If that fails, this object is of no further use."""
        draft, old = self.draft, self.draft.program
        if not program.has_pattern_of(old):
            return False
        try:
            in_rows, in_tails = self.untouched.update(program.G)
            if not (same(program.b, old.b) and same(program.q, old.q)):
                draft.reapply(program)
            draft.program = program
            if in_tails:
                self.terms.read_tails(self.entry)
            if in_rows:
                self._read_rows()
            self._assemble()
        except Outdated:
            return False
        return True

    def _place(self, linear: Indices, merged: slacks.Slacks) -> None:
        """Decide where in z each row and each variable is found. A slack is found at its row."""
        draft, columns = self.draft, self.terms.order
        cones, every = draft.program.cones(draft.cones), np.arange(draft.m)
        self.rows = rows = np.concatenate([linear, *(every[own] for own, _ in cones)])
        self.cones, n = [cone for _, cone in cones], columns.size
        place, factors = np.full(draft.m, -1), np.ones(draft.m)
        place[rows], factors[merged.rows] = n + np.arange(rows.size), merged.factors
        self.variables = np.concatenate([columns, merged.variables])
        self.entries = np.concatenate([np.arange(n), place.take(merged.rows)])
        self.entry = entry = np.zeros(draft.n, np.intp)
        entry[self.variables], self.factors = self.entries, factors.take(rows)
        self.P = quadratic(draft.P, entry)
        self.in_A = (place.take(draft.G.row) >= 0).nonzero()[0]
        row, column, _ = draft.G.at(self.in_A)
        self.A_factors = Entries(place.take(row) - n, entry.take(column), factors.take(row))

        self.live, self.sum_rows = draft.live.nonzero()[0], draft.hinged().nonzero()[0]
        self.totals = place.take(self.sum_rows)
        self.functions = self.sum_rows.searchsorted(draft.hinges.row.take(self.live), "right")
        self.hinged = entry.take(draft.hinges.column.take(self.live))

    def _place_bounds(self, linear: Indices) -> None:
        """Decide where each entry's bounds come from, as places in the `levels` of `_assemble`.

        An ordinary row's constant goes in its bounds, where even a vast one costs no digits.
        """
        n, count = self.terms.order.size, self.bounds.n
        self.lower = lower = np.concatenate([np.zeros(n, np.intp), 2 + np.arange(linear.size)])
        self.upper = upper = np.ones_like(lower)
        np.putmask(upper[n:], self.draft.kind.take(linear) == ZERO, lower[n:])
        known, first = self.variables < count, 2 + self.rows.size
        lower[self.totals], lower[self.entries[known]] = 0, first + self.variables[known]
        upper[self.entries[known]] = first + count + self.variables[known]
        # This is 1 for the rows that keep their constants: those of cones and of slacks.
        self.keeps_constant = np.ones(self.rows.size)
        self.keeps_constant[: linear.size], self.keeps_constant[self.entries[n:] - n] = 0.0, 1.0

    def _read_rows(self) -> None:
        entries = self.A_factors.valued(self.draft.G.value.take(self.in_A) * self.A_factors.value)
        self.A = from_entries(entries, (self.rows.size, self.terms.order.size))
        self.terms.read_heads()

    def _assemble(self) -> None:
        draft, b = self.draft, self.draft.b.take(self.rows) * self.factors
        levels = np.concatenate([INFINITIES, -b, self.bounds.lower, self.bounds.upper])
        hinges = Hinges(self.functions, self.hinged, *[v.take(self.live) for v in draft.hinges[2:]])
        self.hinges, kinks, power = layers.build(hinges, 1 + self.sum_rows.size, self.lower.size)
        box = levels.take(self.lower), levels.take(self.upper)
        separable = Separable(*box, kinks, power, self.totals, draft.b.take(self.sum_rows))
        q, terms, b = draft.q.take(self.terms.order), self.terms.build(), b * self.keeps_constant
        self.problem = Problem(q, self.A, b, separable, terms, self.cones, self.P)

    def postsolve(self, point: Point, objective_weight: float = 1.0) -> tuple[Floats, Floats]:
        """The program's variables and multipliers. A certificate's `objective_weight` is 0."""
        problem, (z, y) = self.problem, point
        size, Mx = problem.separable.size, problem.affine(z[: problem.n])
        solution = self._solution(z, objective_weight, 1.0)
        solution.slopes[self.live], of_bounds = layers.split_subgradient(
            self.hinges, problem.separable, z[:size], y[:size], objective_weight
        )
        # The engine's multipliers are subgradients, and so have the opposite sign to CVXPY's.
        solution.y[self.rows] = -self.factors * y[problem.constraint_rows]
        of_variables = sums(self.variables, of_bounds.take(self.entries), self.draft.n)
        self.bounds.set_multipliers(of_variables, solution.y)
        for (span, term), rows in zip(problem.moments, self.terms.rows, strict=True):
            a, s, r = term.moments(Mx[span])
            solution.term_values.append(TermValue(a, s, r, term.profile.value(a, s, r)))
            solution.y[rows] = -y[span]
        return self.draft.undo(solution)

    def postsolve_ray(self, ray: Floats) -> Floats:
        """The ray in the program's variables."""
        Md = self.problem.rows.apply(ray)
        solution = self._solution(Md, 0.0, 0.0)
        for span, term in self.problem.moments:
            a, s, r = term.moments(Md[span])
            value = term.profile.recession().value(a, s, r) * (term.profile.degree == 1)
            solution.term_values.append(TermValue(a, s, r, value))
        return self.draft.undo(solution)[0]

    def _solution(self, z: Floats, objective_weight: float, constant_weight: float) -> Solution:
        draft = self.draft
        # y has one more entry, for the rows of terms that stand for none of the draft's.
        y, slopes = np.zeros(draft.m + 1), np.zeros(draft.live.size)
        x = sums(self.variables, z.take(self.entries), draft.n)
        return Solution(x, y, slopes, objective_weight, constant_weight)
