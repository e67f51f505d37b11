"""Penalties for a portfolio problem, in closed form from the curvature of its terms."""

import math

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.admm.metric import Metric, typical_length
from cvxdrport.solver.composite import Point, Problem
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
from cvxdrport.solver.termination.backward_error import TINY
from cvxdrport.solver.terms.moments import Moments
from cvxdrport.solver.units import has_one_unit, units

# An asset's penalty as a share of the curvature along it, and a row's as a share of what its
# variables put up against a move of the row.
ASSET_SHARE, ROW_SHARE = 0.15, 1.0
# A limit with a constant level is enforced this much more firmly than its term responds.
LIMIT_SHARE = 1e3
# No asset counts as having less than this share of the average curvature.
LEAST_CURVATURE = 1e-3
# The assets' penalties follow multipliers over trades, within this range of `ASSET_SHARE`.
# The first guess goes no higher than the last figure, or the number of variables if that is more.
LEAST_BOOST, MOST_BOOST, MOST_FIRST_BOOST = 0.3, 1e8, 1e4
# A warm start's penalties are at least this share of what the last multipliers ask for. With less,
# the polish's steps overshoot under a limit on turnover or leverage.
REMEMBERED = 0.5
# The share of the gradient that a weight on a bound ends up with as its multiplier, roughly.
BOUND_SHARE = 0.35
# The share of an asset's risk that shows in the gradient of a portfolio's, roughly.
HEDGED = 0.1


class Scales:
    """The variables' squared units, and a length in those that x has at least."""

    def __init__(self, problem: Problem) -> None:
        self.alike = has_one_unit(problem)
        self.spreads = filled(problem.n, 1.0) if self.alike else units(problem).columns ** 2
        self._length = math.nan

    def length(self, problem: Problem) -> float:
        if math.isnan(self._length):
            columns, rows = units(problem)
            common = math.sqrt(self.spreads[0]) / columns[0]
            self._length = typical_length(problem, rows**-2) / common
        return self._length


class Curvatures:
    """Chooses the penalties at the start, and says how they should change as ADMM goes."""

    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem, self.scales, self.spreads = problem, scales, scales.spreads
        n, pieces = problem.n, problem.separable.pieces
        self.centre = head(pieces.centre, n)
        # For each equality, the multiplier that moves it by 1. It is 0 for other rows.
        fixed = part(pieces.fixed, slice(n, problem.separable.size))
        self.equalities = times(fixed, reciprocal(problem.rows.linear(self.spreads, 2), 1.0))

    def guess(self) -> Floats:
        """The centre, moved towards the equalities: for a new portfolio, equal weights."""
        problem, separable, n = self.problem, self.problem.separable, self.problem.n
        image = along(problem.b, 1.0, problem.rows.linear(self.centre, 0))
        shortfall = along(clipped(image, separable.lower[n:], separable.upper[n:]), -1.0, image)
        move = problem.rows.linear_adjoint(times(self.equalities, shortfall), 0)
        x = along(self.centre, 1.0, times(self.spreads, move))
        return clipped(x, separable.lower, separable.upper)

    def along_equalities(self, slope: Floats) -> Floats:
        """A gradient, less the part that the equalities bear."""
        rows = self.problem.rows
        prices = times(self.equalities, rows.linear(times(self.spreads, slope), 0))
        return along(slope, -1.0, rows.linear_adjoint(prices, 0))

    def start(self, x: Floats, last: Point | None = None) -> tuple[Metric, Point]:
        """Penalties for the curvature at x, and x with multipliers guessed or from `last`."""
        term: Moments
        problem, n, size = self.problem, self.problem.n, self.problem.separable.size
        z, y, rows = problem.image(x), zeros(problem.rows.height), zeros(problem.rows.height)
        variances, limits = self._variances(x), []
        for span, term in problem.moments:
            gradient, penalties = term.probe(part(z, span), variances)
            put(y, span.start, gradient, term.weight or 0.0)
            put(rows, span.start, penalties, term.weight or 1.0)
            if term.weight is None:
                limits.append((span.start, term, gradient, penalties))
        # The limits are taken to bind, and to bear half of the objective's pull between them.
        force = norm(self.along_equalities(problem.gradient(x, y)), self.spreads) if limits else 0.0
        for first, term, gradient, penalties in limits:
            known = 0.0 if last is None else -entry(last.y, first)
            price = known or force / (2 * len(limits) * self._reach(term, penalties)) or 1.0
            put(y, first, gradient, price if last is None else known)
            put(rows, first, penalties, price)

        curvature = self._along_assets(rows)
        floor = reciprocal(self.spreads, LEAST_CURVATURE * dot(curvature, self.spreads) / n)
        assets = scaled(maximum(curvature, floor), ASSET_SHARE)
        boost = self._expected_boost(x, y, assets) if n > ALWAYS_DENSE or last is not None else 1.0
        if last is not None:
            boost = max(
                boost, REMEMBERED * dual_norm(head(last.y, n), assets) / self._trade(x, assets)
            )
        put(rows, 0, assets, min(boost, max(MOST_FIRST_BOOST, n)))
        if count(curvature) < n:
            self._hold(rows, (curvature == 0) & (problem.separable.pieces.plain[:n] > 0), limits)
        self._fill_rows(rows, z, limits)
        if last is not None:
            put(y, n, last.y[n:size], 1.0)
        put(y, 0, problem.gradient(x, y), -1.0)
        return Metric.boosted(problem, rows), Point(z, y)

    def stays(self, start: Point) -> bool:
        """Whether the costs of trading outweigh the gradient in every variable at the `start`."""
        n, pieces = self.problem.n, self.problem.separable.pieces
        if not pieces.priced:
            return False
        slope = absolute(self.along_equalities(head(start.y, n)))
        return not count(along(slope, -1.0, pieces.resisted(head(start.z, n), slope, 0.0)))

    def terms_factors(self, v: Floats, rho: Floats) -> list[float]:
        """For each term, its curvature at the iterate over its penalty; NaN if it has none."""
        return [
            term.stiffness(part(v, span), part(rho, span)) for span, term in self.problem.moments
        ]

    def assets_factor(self, point: Point, rows: Floats) -> float:
        """What brings the assets' penalties to the size of multipliers over trades.

        Where most weights sit on bounds, that is far above the curvature.
        """
        term: Moments
        problem, n = self.problem, self.problem.n
        x, own = head(point.z, n), head(rows, n)
        force = dual_norm(head(point.y, n), own)
        # The multipliers of bounds take many iterations to build up. The gradient shows them now.
        bounded = problem.separable.pieces.on_bounds(x)
        if count(bounded):
            image, y = problem.image(x), zeros(problem.rows.height)
            for span, term in problem.moments:
                put(y, span.start, term.gradient(part(image, span), part(point.y, span)), 1.0)
            slope = self.along_equalities(problem.gradient(x, y))
            force = max(force, BOUND_SHARE * dual_norm(times(slope, bounded), own))
        now = dot(own, self.spreads) / (ASSET_SHARE * dot(self._along_assets(rows), self.spreads))
        return min(max(force / self._trade(x, own), LEAST_BOOST / now), MOST_BOOST / now)

    def _trade(self, x: Floats, assets: Floats) -> float:
        """The size of the trades, or a share of that of the weights."""
        return max(distance(x, self.centre, assets), 0.3 * norm(x, assets)) + TINY

    def _along_assets(self, rows: Floats) -> Floats:
        term: Moments
        curvature = copied(self.problem.curvatures)
        for span, term in self.problem.moments:
            on_w, on_u = entry(rows, span.start + term.a), entry(rows, span.stop - 1)
            add_rows(curvature, term.reach.start, term.squares, 0.0, on_w, on_w, on_u)
        return curvature

    def _variances(self, x: Floats) -> Floats:
        """Typical squares for the variables, even where x is 0."""
        length = dual_norm(x, self.spreads)
        if not (self.scales.alike and length):
            length = max(length, self.scales.length(self.problem)) or 1.0
        return scaled(self.spreads, length * length / self.problem.n)

    def _reach(self, term: Moments, penalties: Floats) -> float:
        """Roughly the size of a limit's gradient in x, from what `Moments.probe` says."""
        share = HEDGED * math.sqrt(entry(penalties, 1) / entry(penalties, 0))
        sizes = zeros(self.problem.n)
        add_rows(sizes, term.reach.start, term.norms, 1.0, share, share, share)
        return norm(sizes, self.spreads) or math.inf

    def _expected_boost(self, x: Floats, y: Floats, assets: Floats) -> float:
        """What `assets_factor` is likely to ask for. A good guess saves a factorisation."""
        slope = self.along_equalities(self.problem.gradient(x, y))
        force = dual_norm(self.problem.separable.pieces.resisted(x, slope, BOUND_SHARE), assets)
        boost = max(force / (2 * norm(x, assets) + TINY), LEAST_BOOST) if force else 1.0
        # Where bounds on both sides stop a step that the curvature allows, they bear the gradient.
        separable, n = self.problem.separable, self.problem.n
        widths = along(head(separable.upper, n), -1.0, head(separable.lower, n))
        return max(boost, dual_norm(slope, assets) / (norm(widths, assets) + TINY))

    def _hold(self, rows: Floats, flat: np.ndarray, limits: list) -> None:
        """The penalties of variables that only linear rows and limits hold."""
        problem, n = self.problem, self.problem.n
        reach = problem.rows.linear(~flat / rows[:n], 2)
        stiffness, fixed = (reach > 0) / (reach + TINY), self.equalities > 0
        # Inequalities may all be slack, so they count only for variables that are in no equality.
        held = problem.rows.linear_adjoint(stiffness * fixed, 2)
        held = np.where(held, held, problem.rows.linear_adjoint(stiffness, 2))
        for first, term, _, _ in limits:
            held[term.reach] += rows[first] * term.squares[0]
        np.putmask(rows[:n], flat & (held > 0), held)

    def _fill_rows(self, rows: Floats, z: Floats, limits: list) -> None:
        """The penalties of linear rows and limits."""
        term: Moments
        problem, n, separable = self.problem, self.problem.n, self.problem.separable
        give = reciprocal(head(rows, n), 1.0)
        reach = scaled(problem.rows.linear(give, 2), 1 / ROW_SHARE)
        put(rows, n, reciprocal(reach, 1.0), 1.0)
        if totals := separable.totals.tolist():
            responses = separable.pieces.responses(z[: separable.size], rows[: separable.size])
            for total, response in zip(totals, responses, strict=True):
                rows[total] = 1 / (entry(reach, total - n) + response / LIMIT_SHARE or 1.0)
        for first, term, _, _ in limits:
            own = across(term.squares, give, term.reach.start)[0] / ROW_SHARE
            rows[first] = 1 / (own + 1 / (LIMIT_SHARE * entry(rows, first)))
