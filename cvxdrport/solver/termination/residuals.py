"""The KKT conditions of the engine's problem, as the stopping test needs them."""

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.kernel import ABSOLUTE
from cvxdrport.solver.kernel.fused import block_filled, excess, norms
from cvxdrport.solver.kernel.vectors import (
    abs_dot,
    absolute,
    across,
    add_rows,
    along,
    count,
    dot,
    entry,
    head,
    joined,
    largest,
    part,
    put,
    worst_ratio,
)
from cvxdrport.solver.precision import ROUNDING
from cvxdrport.solver.termination.backward_error import Equations, Objective, Residuals, measure
from cvxdrport.solver.termination.form import DELTA
from cvxdrport.solver.termination.sizes import counted_sizes
from cvxdrport.solver.terms.moments import Moments
from cvxdrport.solver.units import constants, variable_scales


class ReducedKkt:
    """Measures points of one engine problem. It is a `KktForm`.

    Each point has y in the subdifferential at z, so the errors are r = Mx + offset − z and
    d = Px + q + M'y.
    """

    def __init__(self, problem: Problem) -> None:
        term: Moments
        self.problem, self.costs = problem, absolute(problem.q)
        self.offsets = absolute(problem.offset)
        self._constants: Floats | None = None
        for span, term in problem.moments:
            if term.weight is None or count(term.offset):
                # Rows a, w and u share their largest offset. A constraint's row e gets its level.
                own = self.offsets[span]
                own[term.mean_row :], own[: term.mean_row] = (
                    largest(own[term.mean_row :]),
                    abs(term.level),
                )
            elif not count(term.squares):
                # The term's rows are all 0, so they have no size. The gap alone tests them.
                self.offsets[span] = 1.0

    def residuals(self, point: Point, tolerance: float) -> Residuals:
        """The backward errors of `point`."""
        problem, separable, z, y = self.problem, self.problem.separable, point.z, point.y
        x, size = head(z, problem.n), separable.size
        r, d = along(problem.affine(x), -1.0, z), problem.dual_residual(x, y)
        sizes = counted_sizes(self, x)

        # A linear row keeps its constant in its bounds, so that is where z is if the row is active.
        row_terms, row_constants = self.row_terms(sizes), absolute(self.offsets)
        put(row_constants, 0, along(absolute(head(z, size)), 1.0, head(self.offsets, size)), 1.0)
        if len(separable.totals):
            row_constants[separable.totals] = np.abs(separable.levels)
        column_terms, column_constants = self.column_terms(y), self.costs
        objective, value = self._objective(point, sizes, row_terms)
        if problem.P is not None:
            # For a matrix, |P| |x| is bounded through the diagonal, which overstates it.
            roots, Px = np.sqrt(problem.curvatures), problem.times_P(x)
            bound = roots * roots.dot(sizes) if problem.P.matrix.ndim == 2 else roots**2 * sizes
            column_constants, column_terms = (
                column_constants + np.abs(Px),
                along(column_terms, DELTA, bound),
            )
            objective += abs(dot(Px, x)) + DELTA**2 * dot(bound, sizes)
            value += dot(Px, x) / 2

        # The gap is what the errors could do to the objective. Rounding excuses only part of that.
        terms = along(self.offsets, 2.0, row_terms)
        gap = abs_dot(y, excess(r, terms, ROUNDING, DELTA))
        if separable.kinks:
            beyond_rounding = excess(head(r, size), head(terms, size), ROUNDING, 0.0)
            gap += dot(separable.steepest[0], beyond_rounding)
        rows, columns = (
            Equations(r, row_terms, row_constants),
            Equations(d, column_terms, column_constants),
        )
        return measure(
            self, x, y, sizes, rows, columns, Objective(objective, value, gap), tolerance
        )

    def _objective(self, point: Point, sizes: Floats, row_terms: Floats) -> tuple[float, float]:
        """W and the objective's value, both without P.

        W has the size of each part's value, and a little for what cancels within it.
        A kink counts only by the cost that is paid, so that a large penalty loosens nothing.
        """
        term: Moments
        problem, z, y = self.problem, point.z, point.y
        linear = dot(problem.q, head(z, problem.n))
        kinks = problem.separable.value(head(z, problem.separable.size))
        value, total = linear + kinks, abs(linear) + abs(kinks) + DELTA * dot(self.costs, sizes)
        for span, term in problem.moments:
            if term.weight is not None:
                own = term.value(part(z, span))
                value, total = value + own, total + abs(own)
                total += DELTA * abs(dot(part(y, span), part(z, span)))
                # A riskless portfolio makes both of those 0, by cancellation within the rows.
                y_a, y_w, y_u = norms(part(y, span), term.mean_row, term.split)
                total += DELTA**2 * (abs(y_a) + y_w + y_u) * entry(row_terms, span.start)
        return total, value

    def scales(self) -> Floats:
        return variable_scales(self.problem)

    def curvatures(self) -> Floats:
        return self.problem.curvatures

    def constants(self) -> Floats:
        if self._constants is None:
            self._constants, (row, _, value) = np.zeros(self.offsets.size), constants(self.problem)
            np.maximum.at(self._constants, row, np.abs(value))
        return self._constants

    def row_terms(self, sizes: Floats) -> Floats:
        """|M| sizes. Rows that share a norm share a size."""
        term: Moments
        problem, separable = self.problem, self.problem.separable
        parts = [sizes, problem.rows.linear(sizes, ABSOLUTE)]
        for _, term in problem.moments:
            e, a, w, u = across(term.norms, sizes, term.reach.start)
            e += term.profile.gain * (a + w + u) ** term.profile.degree
            parts.append(block_filled(term.size, term.mean_row, term.split, e, a + w, u))
        terms = joined(parts)
        for constraint, total in enumerate(separable.totals.tolist(), 1):
            terms[total] += dot(separable.steepest[constraint], terms[: separable.size])
        return terms

    def column_terms(self, y: Floats) -> Floats:
        """|M'| |y|. A cone's multipliers share their sizes."""
        term: Moments
        problem, sizes = self.problem, absolute(head(y, self.problem.constraint_rows.stop))
        for span, cone in problem.cones:
            sizes[span] = cone.spread(sizes[span])
        terms = problem.rows.linear_adjoint(part(sizes, problem.constraint_rows), ABSOLUTE)
        for span, term in problem.moments:
            y_a, y_w, y_u = norms(part(y, span), term.mean_row, term.split)
            y_e = abs(entry(y, span.start)) * term.mean_row
            add_rows(terms, term.reach.start, term.norms, y_e, abs(y_a), y_w, y_u)
        return along(terms, 1.0, head(sizes, problem.n))

    def costs_at(self, sizes: Floats) -> Floats:
        problem, separable = self.problem, self.problem.separable
        rows = self.row_terms(sizes)
        own = rows[: separable.size]
        costs = [self.costs * sizes, problem.curvatures * sizes**2, separable.steepest[0] * own]
        if (power := separable.power) is not None:
            costs.append((power.rise[0] + power.fall[0]) * own**power.exponent)
        for span, term in problem.moments:
            if term.weight is not None:
                # The norm of the term's rows is that of all the variables, so one has an n-th.
                length = (rows[span.start] + rows[span.stop - 1]) / problem.n
                costs.append([term.weight * term.profile.gain * length**term.profile.degree])
        return np.concatenate(costs)

    def violation(self, errors: Floats, sizes: Floats) -> float:
        for span, cone in self.problem.cones:
            sizes = sizes.copy()
            np.maximum(sizes[span], cone.spread(sizes[span]), out=sizes[span])
        return worst_ratio(errors, sizes)
