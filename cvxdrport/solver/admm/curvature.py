"""Penalties for a portfolio problem, in closed form from the curvature of its terms.

ADMM converges fastest on a quadratic when each row's penalty is near the curvature along it. So a
term's rows get the term's own curvature. A variable gets a share of the curvature along it, times a
gain where bounds or costs bear much of the gradient. A linear row gets the curvature that its
variables put up against a change in it.
"""

import math

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.admm.penalties import Penalties, typical_length
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.kernel import SIGNED, SQUARED
from cvxdrport.solver.kernel.vectors import (
    absolute,
    across,
    add_rows,
    along,
    clipped,
    copied,
    count,
    distance,
    dot,
    dual_norm,
    entry,
    filled,
    head,
    maximum,
    norm,
    part,
    put,
    reciprocal,
    scaled,
    times,
    zeros,
)
from cvxdrport.solver.linalg.assembly import ALWAYS_DENSE
from cvxdrport.solver.precision import TINY
from cvxdrport.solver.terms.moments import Moments
from cvxdrport.solver.units import has_one_unit, units

# A variable's penalty as a share of the curvature along it. Most of an asset's variance can be
# hedged, so the curvature that counts is well below that.
VARIABLE_SHARE = 0.15
# The range of curvatures that counts. No variable has less than the average over this, and a
# constraint with a constant level is enforced this much more firmly than its term curves.
CURVATURE_RANGE = 1e3
# The variables' penalties follow multipliers over trades, within this range of `VARIABLE_SHARE`.
# The first guess goes no higher than √MOST_GAIN, or the number of variables if that is more.
LEAST_GAIN, MOST_GAIN = 0.3, 1e8
# Roughly, the share of the gradient that a weight on a bound ends up with as its multiplier. A
# weight is expected on its lower bound if that is nearer than the second figure times its size.
BOUND_SHARE, NEAR_BOUND = 0.35, 2.0
# Roughly, the share of an asset's volatility that shows in the gradient of a portfolio's.
UNHEDGED_SHARE = 0.1
# The trades count as at least this share of the weights, since they may still grow.
LEAST_TRADE = 0.3


class VariableScales:
    """The variables' squared units, and a length in those that x has at least."""

    def __init__(self, problem: Problem) -> None:
        self.alike = has_one_unit(problem)
        self.squares = filled(problem.n, 1.0) if self.alike else units(problem).columns ** 2
        self._length = math.nan

    def length(self, problem: Problem) -> float:
        if math.isnan(self._length):
            columns, rows = units(problem)
            common = math.sqrt(self.squares[0]) / columns[0]
            self._length = typical_length(problem, rows**-2) / common
        return self._length


class CurvaturePenalties:
    """Chooses the penalties at the start, and says how they should change as ADMM goes."""

    def __init__(self, problem: Problem, scales: VariableScales) -> None:
        self.problem, self.scales, self.squares = problem, scales, scales.squares
        n, pieces = problem.n, problem.separable.pieces
        self.centre = head(pieces.centre, n)
        # For each equality, 1 over its squared norm in the variables' units. Other rows have 0.
        fixed = part(pieces.fixed, slice(n, problem.separable.size))
        self.equalities = times(fixed, reciprocal(problem.rows.linear(self.squares, SQUARED), 1.0))

    def guess(self) -> Floats:
        """The holdings, moved towards the equalities. For a new portfolio that is equal weights."""
        problem, separable, n = self.problem, self.problem.separable, self.problem.n
        Ax = along(problem.b, 1.0, problem.rows.linear(self.centre, SIGNED))
        shortfall = along(clipped(Ax, separable.lower[n:], separable.upper[n:]), -1.0, Ax)
        move = problem.rows.linear_adjoint(times(self.equalities, shortfall), SIGNED)
        x = along(self.centre, 1.0, times(self.squares, move))
        return clipped(x, separable.lower, separable.upper)

    def projected(self, gradient: Floats) -> Floats:
        """The gradient, less its part along the normal of each equality."""
        rows = self.problem.rows
        multipliers = times(self.equalities, rows.linear(times(self.squares, gradient), SIGNED))
        return along(gradient, -1.0, rows.linear_adjoint(multipliers, SIGNED))

    def start(self, x: Floats, last: Point | None = None) -> tuple[Penalties, Point]:
        """Penalties for the curvature at x, and x with multipliers guessed or from `last`."""
        problem, n, size = self.problem, self.problem.n, self.problem.separable.size
        z, y, rho = problem.affine(x), zeros(problem.rows.height), zeros(problem.rows.height)
        constraints = self._set_terms(x, z, y, rho, last)
        self._set_variables(x, y, rho, last, constraints)
        self._set_rows(z, rho, constraints)
        if last is not None:
            put(y, n, last.y[n:size], 1.0)
        put(y, 0, problem.dual_residual(x, y), -1.0)
        return Penalties.of(problem, rho), Point(z, y)

    def costs_outweigh(self, start: Point) -> bool:
        """Whether the costs of trading outweigh the gradient in every variable at the `start`."""
        n, pieces = self.problem.n, self.problem.separable.pieces
        if not pieces.has_cost:
            return False
        gradient = absolute(self.projected(head(start.y, n)))
        borne = pieces.absorbable(head(start.z, n), gradient, 0.0, 0.0)
        return not count(along(gradient, -1.0, borne))

    def term_factors(self, v: Floats, rho: Floats) -> list[float]:
        """For each term, its curvature at the iterate over its penalty; NaN if it has none."""
        return [
            term.curvature_ratio(part(v, span), part(rho, span))
            for span, term in self.problem.moments
        ]

    def variable_factor(self, point: Point, rho: Floats) -> float:
        """The factor that brings the variables' penalties to the size of multipliers over trades.

        Where most weights are on bounds, that is far above the curvature.
        """
        term: Moments
        problem, n = self.problem, self.problem.n
        x, own = head(point.z, n), head(rho, n)
        multipliers = dual_norm(head(point.y, n), own)
        # The multipliers of bounds take many iterations to build up. The gradient shows them now.
        bounded = problem.separable.pieces.on_bounds(x)
        if count(bounded):
            Mx, y = problem.affine(x), zeros(problem.rows.height)
            for span, term in problem.moments:
                put(y, span.start, term.gradient(part(Mx, span), part(point.y, span)), 1.0)
            gradient = self.projected(problem.dual_residual(x, y))
            multipliers = max(multipliers, BOUND_SHARE * dual_norm(times(gradient, bounded), own))
        gain = dot(own, self.squares) / (VARIABLE_SHARE * dot(self._curvatures(rho), self.squares))
        return min(max(multipliers / self._trade(x, own), LEAST_GAIN / gain), MOST_GAIN / gain)

    def _set_terms(self, x: Floats, z: Floats, y: Floats, rho: Floats, last: Point | None) -> list:
        """Fill in the terms' rows of y and rho. Return each constraint's first row and its term."""
        term: Moments
        problem, variances, probes = self.problem, self._variances(x), []
        for span, term in problem.moments:
            gradient, penalties = term.probe(part(z, span), variances)
            put(y, span.start, gradient, term.weight or 0.0)
            put(rho, span.start, penalties, term.weight or 1.0)
            if term.weight is None:
                probes.append((span.start, term, gradient, penalties))
        if not probes:
            return probes
        # The constraints are taken to be active, and to bear half of the gradient between them.
        share = norm(self.projected(problem.dual_residual(x, y)), self.squares) / (2 * len(probes))
        for first, term, gradient, penalties in probes:
            # A warm start keeps its multiplier in y. A penalty cannot be 0, so that is guessed.
            last_multiplier = 0.0 if last is None else -entry(last.y, first)
            guessed = share / self._gradient_size(term, penalties) or 1.0
            put(y, first, gradient, guessed if last is None else last_multiplier)
            put(rho, first, penalties, last_multiplier or guessed)
        return [probe[:2] for probe in probes]

    def _set_variables(
        self, x: Floats, y: Floats, rho: Floats, last: Point | None, constraints: list
    ) -> None:
        """Fill in the variables' own rows of rho."""
        problem, n, curvatures = self.problem, self.problem.n, self._curvatures(rho)
        least = reciprocal(self.squares, dot(curvatures, self.squares) / (CURVATURE_RANGE * n))
        own, gain = scaled(maximum(curvatures, least), VARIABLE_SHARE), 1.0
        # For a small problem, a second factorisation costs less than a guess.
        if n > ALWAYS_DENSE or last is not None:
            gain = self._expected_gain(x, y, own)
        if last is not None:
            # With much less than the last multipliers ask for, steps overshoot a cap on a sum.
            gain = max(gain, dual_norm(head(last.y, n), own) / (2 * self._trade(x, own)))
        put(rho, 0, own, min(gain, max(math.sqrt(MOST_GAIN), n)))
        if count(curvatures) < n:
            flat = (curvatures == 0) & (problem.separable.pieces.plain[:n] > 0)
            self._set_flat_variables(rho, flat, constraints)

    def _set_flat_variables(self, rho: Floats, flat: np.ndarray, constraints: list) -> None:
        """A variable without curvature, bounds or costs gets the curvature of its rows."""
        problem, n = self.problem, self.problem.n
        inverse = problem.rows.linear(~flat / rho[:n], SQUARED)
        of_rows, fixed = (inverse > 0) / (inverse + TINY), self.equalities > 0
        # Inequalities may all be slack, so they count only for variables that are in no equality.
        found = problem.rows.linear_adjoint(of_rows * fixed, SQUARED)
        found = np.where(found, found, problem.rows.linear_adjoint(of_rows, SQUARED))
        for first, term in constraints:
            found[term.reach] += rho[first] * term.squares[0]
        np.putmask(rho[:n], flat & (found > 0), found)

    def _set_rows(self, z: Floats, rho: Floats, constraints: list) -> None:
        """Fill in rho for the linear rows, and for the levels of constraints."""
        term: Moments
        problem, n, separable = self.problem, self.problem.n, self.problem.separable
        inverse = reciprocal(head(rho, n), 1.0)
        of_rows = problem.rows.linear(inverse, SQUARED)
        put(rho, n, reciprocal(of_rows, 1.0), 1.0)
        if totals := separable.totals.tolist():
            responses = separable.pieces.responses(z[: separable.size], rho[: separable.size])
            for total, response in zip(totals, responses, strict=True):
                rho[total] = 1 / (entry(of_rows, total - n) + response / CURVATURE_RANGE or 1.0)
        for first, term in constraints:
            of_level = across(term.squares, inverse, term.reach.start)[0]
            rho[first] = 1 / (of_level + 1 / (CURVATURE_RANGE * entry(rho, first)))

    def _trade(self, x: Floats, own: Floats) -> float:
        """The size of the trades in the norm of the variables' `own` penalties."""
        return max(distance(x, self.centre, own), LEAST_TRADE * norm(x, own)) + TINY

    def _curvatures(self, rho: Floats) -> Floats:
        """The diagonal of P + M' diag(rho) M, from the terms' rows alone."""
        term: Moments
        found = copied(self.problem.curvatures)
        for span, term in self.problem.moments:
            on_w, on_u = entry(rho, span.start + term.mean_row), entry(rho, span.stop - 1)
            add_rows(found, term.reach.start, term.squares, 0.0, on_w, on_w, on_u)
        return found

    def _variances(self, x: Floats) -> Floats:
        """Typical squares for the variables, even where x is 0."""
        length = dual_norm(x, self.squares)
        if not (self.scales.alike and length):
            length = max(length, self.scales.length(self.problem)) or 1.0
        return scaled(self.squares, length * length / self.problem.n)

    def _gradient_size(self, term: Moments, penalties: Floats) -> float:
        """Roughly the norm of a constraint's gradient in x, from the penalties of its `probe`."""
        share = UNHEDGED_SHARE * math.sqrt(entry(penalties, 1) / entry(penalties, 0))
        sizes = zeros(self.problem.n)
        add_rows(sizes, term.reach.start, term.norms, 1.0, share, share, share)
        return norm(sizes, self.squares) or math.inf

    def _expected_gain(self, x: Floats, y: Floats, own: Floats) -> float:
        """What `variable_factor` is likely to ask for. A good guess saves a factorisation."""
        separable, n = self.problem.separable, self.problem.n
        gradient = self.projected(self.problem.dual_residual(x, y))
        borne = dual_norm(separable.pieces.absorbable(x, gradient, BOUND_SHARE, NEAR_BOUND), own)
        gain = max(borne / (2 * norm(x, own) + TINY), LEAST_GAIN) if borne else 1.0
        # Where bounds on both sides stop a step that the curvature allows, they bear the gradient.
        widths = along(head(separable.upper, n), -1.0, head(separable.lower, n))
        return max(gain, dual_norm(gradient, own) / (norm(widths, own) + TINY))
