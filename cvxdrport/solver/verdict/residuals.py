"""Relative KKT residuals, which no change of units can alter.

Each row and each column is judged against the terms that it is itself summed from.
docs/solver.md has the definition.
"""

import math
from typing import NamedTuple

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.composite import Point, Problem
from cvxdrport.solver.kernel.fused import excess, levelled, norms, sum_sizes
from cvxdrport.solver.kernel.vectors import (
    absolute,
    across,
    add_rows,
    along,
    count,
    dot,
    entry,
    gross,
    head,
    joined,
    largest,
    part,
    worst_ratio,
    zeros,
)
from cvxdrport.solver.terms.moments import Moments
from cvxdrport.solver.units import units
from cvxdrport.solver.verdict.floors import SLIGHT, Floors, Smallest, smallest_in

TINY = 1e-150
# A sum of terms may be off by this share of their sizes through rounding alone.
ROUNDING = 2e-15
# Terms that cancel down to a constant count as no more than DEPTH times it, plus CANCELLED of
# themselves. Otherwise iterates that run off would pass any test.
DEPTH, CANCELLED = 1e3, 1e-4


class Residuals(NamedTuple):
    """Relative errors in feasibility, stationarity and complementarity."""

    primal: float
    dual: float
    gap: float

    @property
    def worst(self) -> float:
        """The KKT residual."""
        primal, dual, gap = self
        return math.inf if math.isnan(primal + dual + gap) else max(primal, dual, gap)


def yardstick(terms: Floats, constant: Floats) -> Floats:
    """The size of sums, from the sizes of their varying terms and from their constants."""
    return sum_sizes(terms, constant, DEPTH, CANCELLED, TINY)


class Judge:
    """Measures points of one engine problem."""

    def __init__(self, problem: Problem) -> None:
        term: Moments
        self.problem, self.costs = problem, absolute(problem.q)
        self.offsets = absolute(problem.offset)
        self.smallest: Smallest | None = None
        for span, term in problem.moments:
            if term.a or count(term.offset):
                own = self.offsets[span]
                own[term.a :], own[: term.a] = largest(own[term.a :]), abs(term.level)

    def residuals(self, point: Point, tolerance: float) -> Residuals:
        """The floors only lower them, and are left out if `tolerance` is met."""
        x = head(point.z, self.problem.n)
        error, pull = along(self.problem.image(x), -1.0, point.z), self.problem.gradient(x, point.y)
        if self.smallest is None:
            residuals = self._measure(point, error, pull, None)
            if residuals.worst <= tolerance:
                return residuals
        return self._measure(point, error, pull, self.floors(x))

    def floors(self, x: Floats) -> Floors:
        if self.smallest is None:
            columns, rows = units(self.problem)
            terms = self.row_terms(columns), self.column_terms(1 / rows, False)
            self.smallest = smallest_in(self.problem, terms)
        return self.smallest.floors(x)

    def row_terms(self, sizes: Floats) -> Floats:
        """For each row of M, the size of its terms. Rows that share a norm share a size."""
        term: Moments
        problem, separable = self.problem, self.problem.separable
        parts = [sizes, problem.rows.linear(sizes, 1)]
        for _, term in problem.moments:
            e, a, w, u = across(term.norms, sizes, term.reach.start)
            e += term.profile.gain * (a + w + u) ** term.profile.degree
            parts.append(levelled(term.size, term.a, term.split, e, a + w, u))
        terms = joined(parts)
        for limit, total in enumerate(separable.totals.tolist(), 1):
            terms[total] += dot(separable.steepest[limit], terms[: separable.size])
        return terms

    def column_terms(self, y: Floats, own: bool = True) -> Floats:
        """For each column of M'y, the size of its terms. A cone's multipliers share their sizes."""
        term: Moments
        problem, sizes = self.problem, absolute(head(y, self.problem.constraint_rows.stop))
        for span, cone in problem.cones:
            sizes[span] = cone.spread(sizes[span])
        terms = problem.rows.linear_adjoint(part(sizes, problem.constraint_rows), 1)
        for span, term in problem.moments:
            a, s, r = norms(part(y, span), term.a, term.split)
            e = abs(entry(y, span.start)) * term.a
            add_rows(terms, term.reach.start, term.norms, e, abs(a), s, r)
        return along(terms, 1.0, head(sizes, problem.n)) if own else terms

    def _measure(
        self, point: Point, error: Floats, pull: Floats, floors: Floors | None
    ) -> Residuals:
        term: Moments
        problem, separable, z, y = self.problem, self.problem.separable, point.z, point.y
        x, size = head(z, problem.n), separable.size
        sizes = absolute(x)
        terms, own = self.row_terms(sizes), along(head(z, size), -1.0, head(problem.offset, size))
        levels = joined([own, zeros(len(z) - size)])
        if len(separable.totals):
            levels[separable.totals] = separable.levels
        rows = along(yardstick(terms, levels), 1.0, self.offsets)
        if floors is not None:
            rows += floors.rows
        for span, cone in problem.cones:
            np.maximum(rows[span], cone.spread(rows[span]), out=rows[span])

        # A cost of trading is in y. It is left out of `costs`, lest a large one loosen the test.
        costs, forces = self.costs, self.column_terms(y)
        work = (
            abs(dot(problem.q, x))
            + SLIGHT * dot(costs, sizes)
            + abs(separable.value(head(z, size)))
        )
        if problem.P is not None:
            roots = np.sqrt(problem.curvatures)
            most = roots * roots.dot(sizes) if problem.P.matrix.ndim == 2 else roots**2 * sizes
            bend = problem.bend(x)
            costs, forces = costs + np.abs(bend), along(forces, SLIGHT, most)
            work += abs(dot(bend, x)) + SLIGHT**2 * dot(most, sizes)
        for span, term in problem.moments:
            if term.weight is not None:
                a, s, r = norms(part(y, span), term.a, term.split)
                work += abs(term.value(part(z, span))) + 10 * SLIGHT * abs(
                    dot(part(y, span), part(z, span))
                )
                work += SLIGHT**2 * (abs(a) + s + r) * entry(terms, span.start)
        columns = yardstick(forces, costs)
        if floors is not None:
            columns += floors.forces + problem.curvatures * floors.sizes
            work += floors.work

        # What the errors could do to the objective. Rounding excuses only part of that.
        terms = along(terms, 1.0, absolute(z))
        gap = gross(y, excess(error, terms, ROUNDING, SLIGHT))
        gap += dot(sizes, excess(pull, forces, ROUNDING, SLIGHT))
        if separable.kinks:
            gap += dot(
                separable.steepest[0], excess(head(error, size), head(terms, size), ROUNDING, 0.0)
            )
        return Residuals(worst_ratio(error, rows), worst_ratio(pull, columns), gap / (work + TINY))
