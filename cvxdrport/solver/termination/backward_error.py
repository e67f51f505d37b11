"""The stopping test: the KKT conditions' backward error, for any form of the problem.

Each equation's error is divided by the terms that the equation is summed from (Oettli and Prager).
A normwise part covers the equations whose terms vanish (Arioli, Demmel and Duff). With u the
variables' scales, s = rms(x / u) · u, and W the size of the objective,

    primal = max |r_i| / ((|M| |x|)_i + |b_i| + δ (|M| s)_i)
    dual   = max |d_j| / ((|M'| |y|)_j + |q_j| + |Px|_j + δ (P_jj s_j + E / s_j))
    gap    = (|y|'|r| + |x|'|d|) / (W + δ E)

E is W / n, or the objective's smallest term at s if that is larger. It takes the place of ‖y‖∞,
which a large penalty would inflate. docs/algorithm.md explains each part.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.kernel.fused import capped_sums
from cvxdrport.solver.kernel.vectors import abs_dot, largest, worst_ratio
from cvxdrport.solver.precision import TINY

# δ. A smaller one tests vanishing rows more strictly, until rounding errors no longer pass.
DELTA = 1e-3
# A solution whose entries are all below this may be 0 but for noise, and so shows no scale.
NEGLIGIBLE = 1e-8


class Residuals(NamedTuple):
    """Relative errors in feasibility, stationarity and complementarity."""

    primal: float
    dual: float
    gap: float

    @property
    def worst(self) -> float:
        """The KKT residual."""
        primal, dual, gap = self
        return math.inf if math.isnan(primal + dual + gap) else float(max(primal, dual, gap))


class Equations(NamedTuple):
    """The errors of some equations, and the sizes of their varying terms and of their constants."""

    errors: Floats
    terms: Floats
    constants: Floats

    def sizes(self) -> Floats:
        """The componentwise denominators.

        Terms that cancel down to a constant count as no more than that over δ, plus δ of
        themselves. Otherwise iterates that diverge would soon pass.
        """
        return capped_sums(self.terms, self.constants, DELTA, TINY)


class KktForm(Protocol):
    """What the test needs to know of the reduced problem, or of the original one."""

    def scales(self) -> Floats:
        """u, up to a common factor."""

    def curvatures(self) -> Floats:
        """The diagonal of P."""

    def constants(self) -> Floats:
        """The largest constant of each row."""

    def row_terms(self, sizes: Floats) -> Floats:
        """|M| sizes."""

    def costs_at(self, sizes: Floats) -> Floats:
        """The terms of the objective, one by one, for variables of these sizes."""

    def violation(self, errors: Floats, sizes: Floats) -> float:
        """The largest error of a row, or of a cone of rows, over its size."""


def measure(
    form: KktForm,
    x: Floats,
    y: Floats,
    rows: Equations,
    columns: Equations,
    gap: float,
    objective: float,
    tolerance: float,
) -> Residuals:
    """The residuals, from the gap's numerator and the `objective`'s size W.

    The normwise part only lowers them, so it is left out if they meet `tolerance` without it.
    """
    row_sizes, column_sizes = rows.sizes(), columns.sizes()
    primal, dual = form.violation(rows.errors, row_sizes), worst_ratio(columns.errors, column_sizes)
    if (residuals := Residuals(primal, dual, gap / (objective + TINY))).worst <= tolerance:
        return residuals
    s = solution_scale(form, x, y, rows.constants)
    costs = form.costs_at(s)
    E = max(objective / x.size, costs[costs > 0].min() if costs.any() else 0.0)
    row_sizes += DELTA * form.row_terms(s)
    column_sizes += DELTA * (form.curvatures() * s + E / s)
    primal, dual = form.violation(rows.errors, row_sizes), worst_ratio(columns.errors, column_sizes)
    return Residuals(primal, dual, gap / (objective + DELTA * E + TINY))


def solution_scale(form: KktForm, x: Floats, y: Floats, constants: Floats) -> Floats:
    """s, given the rows' multipliers and constants.

    x may be a trade of nearly 0 from holdings that are among the constants. So it counts as at
    least √δ of those, on an average that the multipliers weight. If x is negligible, s is as large
    as the largest of all constants suggests, but at most 1.
    """
    u = form.scales()
    terms = form.row_terms(u)
    from_constants = abs_dot(y, constants * (terms > 0)) / (abs_dot(y, terms) + TINY)
    length = max(_rms(x / u), math.sqrt(DELTA) * from_constants)
    if largest(x) < NEGLIGIBLE:
        longest = largest(form.constants()[terms > 0] / terms[terms > 0])
        length = max(length, min(longest or math.inf, 1 / u.max()))
    return length * u


def ray_row_sizes(form: KktForm, ray: Floats) -> Floats:
    """The denominators for the rows of M times a ray."""
    u = form.scales()
    return form.row_terms(np.abs(ray) + DELTA * _rms(ray / u) * u) + TINY


def certificate_error(form: KktForm, errors: Floats, terms: Floats, delta: float = DELTA) -> float:
    """The backward error of M'y = 0, from M'y and |M'| |y|."""
    u = form.scales()
    return largest(errors / (terms + delta * largest(terms * u) / u + TINY))


def _rms(values: Floats) -> float:
    """Unlike the largest entry, it is not ruled by one variable that sums up all the others."""
    return math.sqrt(values.dot(values) / values.size)
