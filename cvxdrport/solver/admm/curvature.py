"""Penalties for a portfolio problem, in closed form from the curvature of its terms."""

import math
from functools import cached_property

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.admm.metric import Metric, typical_length
from cvxdrport.solver.composite import Point, Problem
from cvxdrport.solver.kernel.vectors import along, clipped, distance, dot, dual_norm, norm, times
from cvxdrport.solver.linalg.assembly import ALWAYS_DENSE
from cvxdrport.solver.terms.moments import Moments
from cvxdrport.solver.units import units
from cvxdrport.solver.verdict.residuals import TINY

# An asset's penalty as a share of the curvature along it, and a row's as a share of what its
# variables put up against a move of the row.
ASSET_SHARE, ROW_SHARE = 0.15, 1.0
# A limit with a constant level is enforced this much more firmly than its term responds.
LIMIT_SHARE = 1e3
# No asset counts as having less than this share of the average curvature.
LEAST_CURVATURE = 1e-3
# The assets' penalties follow multipliers over trades, within this range of `ASSET_SHARE`.
LEAST_BOOST, MOST_BOOST = 0.3, 1e4
# The share of the gradient that a weight on a bound ends up with as its multiplier, roughly.
BOUND_SHARE = 0.35
# The share of an asset's risk that shows in the gradient of a portfolio's, roughly.
HEDGED = 0.1


class Curvatures:
    """Chooses the penalties at the start, and says how they should change as ADMM goes."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        n, separable = problem.n, problem.separable
        self.spreads = np.ones(n) if problem.alike else units(problem).columns ** 2
        self.centre, self.linear = separable.pieces.centre[:n], problem.rows.linear

    @cached_property
    def _equalities(self) -> Floats:
        """For each equality, the multiplier that moves it by 1. It is 0 for other rows."""
        n, separable = self.problem.n, self.problem.separable
        return (separable.lower[n:] == separable.upper[n:]) / (self.linear(self.spreads, 2) + TINY)

    def guess(self) -> Floats:
        """The centre, moved towards the equalities: for a new portfolio, equal weights."""
        problem, separable, n = self.problem, self.problem.separable, self.problem.n
        level = np.where(self._equalities, separable.lower[n:], 0.0)
        shortfall = level - self.linear(self.centre, 0) - problem.b
        move = problem.rows.linear_adjoint(times(self._equalities, shortfall), 0)
        x = along(self.centre, 1.0, times(self.spreads, move))
        return clipped(x, separable.lower, separable.upper)

    def along_equalities(self, slope: Floats) -> Floats:
        """A gradient, less the part that the equalities bear."""
        prices = times(self._equalities, self.linear(times(self.spreads, slope), 0))
        return along(slope, -1.0, self.problem.rows.linear_adjoint(prices, 0))

    def start(self, x: Floats, last: Point | None = None) -> tuple[Metric, Point]:
        """Penalties for the curvature at x, and x with multipliers guessed or from `last`."""
        problem, n = self.problem, self.problem.n
        z, y, rows = problem.image(x), np.zeros(problem.offset.size), np.empty(problem.offset.size)
        sizes = self._sizes(x)
        limits = []
        for span, term in problem.moments:
            y[span], rows[span] = term.probe(z[span], sizes[term.reach])
            if term.weight is None:
                limits.append((span, term, y[span].copy()))
            y[span] *= term.weight or 0.0
            rows[span] *= term.weight or 1.0
        # The limits are taken to bind, and to bear half of the objective's pull between them.
        force = norm(self.along_equalities(problem.gradient(x, y)), self.spreads) if limits else 0.0
        for span, term, gradient in limits:
            known = 0.0 if last is None else -last.y[span.start]
            price = known or force / (2 * len(limits) * self._reach(term, rows[span])) or 1.0
            y[span] = gradient * (price if last is None else known)
            rows[span] *= price

        curvature = self._along_assets(rows)
        floor = LEAST_CURVATURE * curvature.dot(self.spreads) / n / self.spreads
        rows[:n] = assets = ASSET_SHARE * np.maximum(curvature, floor)
        if n > ALWAYS_DENSE or last is not None:
            assets *= self._expected_boost(x, problem.gradient(x, y), assets)
            rows[:n] = assets
        self._fill_rows(rows, (curvature == 0) & problem.separable.plain[:n], x, limits)
        if last is not None:
            y[n : problem.separable.size] = last.y[n : problem.separable.size]
        y[:n] = -problem.gradient(x, y)
        return Metric.boosted(problem, rows), Point(z, y)

    def terms_factors(self, v: Floats, rho: Floats) -> list[float]:
        """For each term, its curvature at the iterate over its penalty; NaN if it has none."""
        return [term.stiffness(v[span], rho[span]) for span, term in self.problem.moments]

    def assets_factor(self, point: Point, rows: Floats) -> float:
        """What brings the assets' penalties to the size of multipliers over trades.

        Where most weights sit on bounds, that is far above the curvature.
        """
        problem, n, separable = self.problem, self.problem.n, self.problem.separable
        x, own = point.z[:n], rows[:n]
        force = dual_norm(point.y[:n], own)
        # The multipliers of bounds take many iterations to build up. The gradient shows them now.
        bounded = (x == separable.lower[:n]) | (x == separable.upper[:n])
        if bounded.any():
            image, y = problem.image(x), np.zeros(rows.size)
            for span, term in problem.moments:
                y[span] = term.gradient(image[span], point.y[span])
            slope = self.along_equalities(problem.gradient(x, y))
            force = max(force, BOUND_SHARE * dual_norm(slope * bounded, own))
        size = max(distance(x, self.centre, own), 0.3 * norm(x, own))
        boost = dot(own, self.spreads) / (ASSET_SHARE * dot(self._along_assets(rows), self.spreads))
        return min(max(force / (size + TINY), LEAST_BOOST / boost), MOST_BOOST / boost)

    def _along_assets(self, rows: Floats) -> Floats:
        curvature = self.problem.curvatures.copy()
        for span, term in self.problem.moments:
            own = rows.item(span.start + term.a)
            curvature[term.reach] += np.dot((own, own, rows.item(span.stop - 1)), term.squares[1:])
        return curvature

    def _sizes(self, x: Floats) -> Floats:
        """Typical sizes for the variables, even where x is 0."""
        problem, length = self.problem, dual_norm(x, self.spreads)
        if not (problem.alike and length):
            common = math.sqrt(self.spreads[0]) / units(problem).columns[0]
            length = max(length, typical_length(problem, units(problem).rows ** -2) / common) or 1.0
        return np.sqrt(self.spreads) * (length / math.sqrt(x.size))

    def _reach(self, term: Moments, penalties: Floats) -> float:
        """Roughly the size of a limit's gradient in x, from what `Moments.probe` says."""
        gain = math.sqrt(penalties.item(1) / penalties.item(0))
        sizes = term.norms[0] + HEDGED * gain * term.norms[1:].sum(axis=0)
        return norm(sizes, self.spreads[term.reach]) or math.inf

    def _expected_boost(self, x: Floats, slope: Floats, assets: Floats) -> float:
        """What `assets_factor` is likely to ask for. A good guess saves a factorisation."""
        n, separable = self.problem.n, self.problem.separable
        cost = (separable.slopes[0, -1, :n] - separable.slopes[0, 0, :n]) / 2
        tight = x - separable.lower[:n] < 2 * np.abs(x)
        if not (tight.any() or cost.any()):
            return 1.0
        force = np.abs(self.along_equalities(slope))
        force = np.maximum(np.minimum(force, cost), BOUND_SHARE * force * tight)
        boost = dual_norm(force, assets) / (norm(x, assets) + TINY)
        return min(max(boost / 2, LEAST_BOOST), MOST_BOOST)

    def _fill_rows(self, rows: Floats, flat: np.ndarray, x: Floats, limits: list) -> None:
        """The penalties of linear rows and limits, and of variables that only they hold."""
        problem, n, separable = self.problem, self.problem.n, self.problem.separable
        if flat.any():
            reach = self.linear(~flat / rows[:n], 2)
            held = problem.rows.linear_adjoint((reach > 0) / (reach + TINY), 2)
            for span, term, _ in limits:
                held[term.reach] += rows[span.start] * term.squares[0]
            np.putmask(rows[:n], flat & (held > 0), held)
        give = 1 / rows[:n]
        reach = self.linear(give, 2) / ROW_SHARE
        if (totals := separable.totals).size:
            z, rho = problem.image(x)[: separable.size], 1 / (np.append(give, reach) + TINY)
            reach[totals - n] += np.array(separable.pieces.responses(z, rho)) / LIMIT_SHARE
        rows[n : separable.size] = 1 / np.where(reach > 0, reach, 1.0)
        for span, term, _ in limits:
            own = term.squares[0].dot(give[term.reach]) / ROW_SHARE
            rows[span.start] = 1 / (own + 1 / (LIMIT_SHARE * rows[span.start]))
