"""Equilibration, expressed as a penalty for each row.

ADMM with an exact x step does not notice the scale of the columns, and scaling a row is the same
as changing its penalty. So the data stays in the user's units and only the penalties are scaled.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxdrport._checks import Floats
from cvxdrport.solver.linear import ALWAYS_DENSE
from cvxdrport.solver.problem import Problem
from cvxdrport.solver.residuals import TINY

RUIZ_ROUNDS = 12
EQUALITY_BOOST = 1e3
FREE_SHARE = 1e-6
# An asset's penalty as a share of the utility's curvature along that asset.
ASSET_SHARE = 0.15
ROW_SHARE = 3.0


class Metric(NamedTuple):
    """`rows` equilibrates M, starting with x's own rows. `rho` adds boosts for ADMM."""

    rows: Floats
    rho: Floats

    def times(self, factor: Floats | float) -> "Metric":
        return Metric(self.rows * factor, self.rho * factor)


def equilibrate(problem: Problem) -> Metric:
    """Penalties that balance the problem, up to one common factor."""
    n, intervals = problem.n, problem.intervals
    rows = _portfolio(problem) if problem.is_portfolio else _ruiz(problem)
    rho = rows.copy()
    head = rho[: intervals.size]
    np.putmask(head, intervals.lower == intervals.upper, head * EQUALITY_BOOST)
    free = (intervals.upper[:n] - intervals.lower[:n] == np.inf) & (intervals.cost[:n] == 0)
    if free.any():
        free &= np.isinf(intervals.lower[:n]) & np.isinf(intervals.upper[:n])
        rho[:n][free] *= FREE_SHARE
    return Metric(rows, rho)


def _portfolio(problem: Problem) -> Floats:
    """Closed-form penalties, relative to a penalty of 1 on the utility."""
    term = problem.utilities[0]
    squares = term.column_squares
    assets = ASSET_SHARE * np.maximum(squares, 1e-3 * squares.sum() / squares.size)
    if problem.n > ALWAYS_DENSE:
        assets *= _expected_boost(problem, assets)
    reach = (problem.A.matrix * problem.A.matrix) @ (1 / assets)
    reach[reach == 0] = 1.0
    return np.concatenate([assets, ROW_SHARE / reach, np.ones(term.size)])


def asset_boost(problem: Problem, metric: Metric) -> float:
    """How far the assets' penalties have been raised above `ASSET_SHARE` of the curvature."""
    curvature = ASSET_SHARE * metric.rows.item(-1) * problem.utilities[0].column_squares.sum()
    return float(metric.rows[: problem.n].sum() / curvature)


def _expected_boost(problem: Problem, assets: Floats) -> float:
    """What `Admm.follow_assets` is likely to choose. A good guess saves a factorisation."""
    n, term, intervals = problem.n, problem.utilities[0], problem.intervals
    lower, cost = intervals.lower[:n], intervals.cost[:n]
    tight = lower > -1 / n
    if not (tight.any() or cost.any()):
        return 1.0
    x = np.clip(1 / n, lower, intervals.upper[:n])
    image = term.image(x)
    t = term.envelope.parabola(*term.moments(image)).t
    slope = problem.q + term.rows.adjoint(term.gradient(image))
    force = np.abs(slope - slope.mean())
    force = np.maximum(np.minimum(force, cost), 0.35 * force * tight)
    boost = t * math.sqrt(force**2 @ (1 / assets) / (assets @ x**2 + TINY))
    return min(max(boost / 2, 0.3), 1e4)


def _ruiz(problem: Problem) -> Floats:
    """Ruiz's iteration. Each utility, and P, counts as one row that holds its columns' norms."""
    n, count = problem.n, problem.b.size
    norms = [term.column_squares for term in problem.utilities]
    if problem.P is not None:
        norms.append(np.abs(problem.P.matrix.diagonal()))
    entries = sp.coo_array(problem.A.matrix)
    summary = sp.coo_array(np.sqrt(np.reshape(norms, (len(norms), n))))
    row = np.concatenate([entries.row, summary.row + count])
    column = np.concatenate([entries.col, summary.col])
    size = np.abs(np.concatenate([entries.data, summary.data]))
    cones = [
        (slice(s.start - n, s.stop - n), t) for s, t in problem.terms[1:][: len(problem.cones)]
    ]

    row_scale, column_scale = np.ones(count + len(norms)), np.ones(n)
    for step in range(RUIZ_ROUNDS):
        scaled = size * row_scale[row] * column_scale[column]
        row_max, column_max = np.zeros(row_scale.size), np.zeros(n)
        np.maximum.at(row_max, row, scaled)
        for span, cone in cones:
            row_max[span] = cone.pool(row_max[span])
        row_max[row_max == 0] = 1.0
        if not step:
            # Starting from unit rows makes the result independent of how the user scaled them.
            row_scale /= row_max
            continue
        np.maximum.at(column_max, column, scaled)
        column_max[column_max == 0] = 1.0
        row_scale /= np.sqrt(row_max)
        column_scale /= np.sqrt(column_max)

    lengths = [1] * count + [term.size for term in problem.utilities]
    rows = np.concatenate([column_scale**-2, np.repeat(row_scale[: len(lengths)] ** 2, lengths)])
    return rows * _common_factor(problem, rows)


def _common_factor(problem: Problem, rows: Floats) -> float:
    """A guess at the size of the multipliers over the size of the solution."""
    n, intervals = problem.n, problem.intervals
    nearest = problem.offset.copy()
    nearest[: intervals.size] -= np.clip(intervals.centre, intervals.lower, intervals.upper)
    length = math.sqrt(rows @ nearest**2) or 1.0
    force = math.sqrt(problem.q**2 @ (1 / rows[:n]))
    force += math.sqrt(intervals.cost**2 @ (1 / rows[: intervals.size]))
    for span, term in zip(problem.utility_rows, problem.utilities, strict=True):
        force += term.envelope.typical_slope / math.sqrt(rows[span.start])
    factor = force / length
    if problem.P is not None:
        factor += 0.1 * float(np.mean(np.abs(problem.P.matrix.diagonal()) / rows[:n]))
    return factor if factor > TINY else 1.0
