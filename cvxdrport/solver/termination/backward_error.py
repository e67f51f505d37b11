"""The stopping test: the KKT conditions' backward error, for any form of the problem.

Each equation's error is divided by the terms that the equation is summed from (Oettli and Prager).
A normwise part covers the equations whose terms vanish (Arioli, Demmel and Duff). With t for |x| as
far as it counts, s for the variables' typical sizes, and W for the size of the objective,

    primal = max |r_i| / ((|M| t)_i + |b_i| + δ (|M| s)_i)
    dual   = max |d_j| / ((|M'| |y|)_j + |q_j| + |Px|_j + δ (P_jj s_j + E / s_j))
    gap    = (|y|'|r| + |x|'|d|) / (W + δ E)

E is W / n, or the objective's smallest term at s if that is larger. It takes the place of ‖y‖∞,
which a large penalty would inflate. Each of t, s, |M'| |y|, W and E has a ceiling, so that iterates
cannot pass by growing. docs/algorithm.md explains each part.
"""

import math
from typing import NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.kernel.fused import capped_sums, excess
from cvxdrport.solver.kernel.vectors import abs_dot, largest, worst_ratio
from cvxdrport.solver.precision import ROUNDING, TINY
from cvxdrport.solver.termination.form import DELTA, KktForm
from cvxdrport.solver.termination.sizes import REACH, solution_scale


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


class Objective(NamedTuple):
    """The objective's size W, its value, and how much the rows' errors could change that."""

    size: float
    value: float
    gap: float


def measure(
    form: KktForm,
    x: Floats,
    y: Floats,
    sizes: Floats,
    rows: Equations,
    columns: Equations,
    objective: Objective,
    tolerance: float,
) -> Residuals:
    """The residuals. `sizes` is t, at which the form has found the terms.

    The normwise part only lowers them, so it is left out if they meet `tolerance` without it.
    """
    (W, value, gap), column_terms, s = objective, columns.terms, None
    if beyond_ceiling := largest(x) > REACH and bool((sizes < np.abs(x)).any()):
        # Parts of the objective may have grown with x, and cancel each other.
        W = min(W, abs(value) + form.costs_at(sizes).sum())
    if largest(column_terms) > 1 / DELTA:
        # Multipliers can drift too. They count up to a multiple of the objective's gradient.
        s = solution_scale(form, x, y, rows.constants)
        gradients = form.costs_at(s).sum() / s
        column_terms = np.minimum(column_terms, np.maximum(gradients, 1.0) / DELTA)
    gap += abs_dot(x, excess(columns.errors, column_terms, ROUNDING, DELTA))
    # Terms that cancel down to a constant count as at most that over δ, plus δ of themselves.
    row_sizes = capped_sums(rows.terms, rows.constants, DELTA, TINY)
    column_sizes = capped_sums(column_terms, columns.constants, DELTA, TINY)
    primal, dual = form.violation(rows.errors, row_sizes), worst_ratio(columns.errors, column_sizes)
    if (residuals := Residuals(primal, dual, gap / (W + TINY))).worst <= tolerance:
        return residuals

    s = solution_scale(form, x, y, rows.constants) if s is None else s
    costs = form.costs_at(s)
    whole, terms = min(W, costs.sum()) if beyond_ceiling else W, costs[costs > 0]
    E = max(whole / x.size, terms.min() if terms.size else 0.0)
    row_sizes += DELTA * form.row_terms(s)
    column_sizes += DELTA * (form.curvatures() * s + E / s)
    primal, dual = form.violation(rows.errors, row_sizes), worst_ratio(columns.errors, column_sizes)
    return Residuals(primal, dual, float(gap / (W + DELTA * E + TINY)))


def ray_row_sizes(form: KktForm, ray: Floats) -> Floats:
    """The denominators for the rows of M times a ray."""
    u = form.scales()
    length = np.linalg.norm(ray / u) / math.sqrt(ray.size)
    return form.row_terms(np.abs(ray) + DELTA * length * u) + TINY


def certificate_error(form: KktForm, errors: Floats, terms: Floats, delta: float = DELTA) -> float:
    """The backward error of M'y = 0, from M'y and |M'| |y|."""
    u = form.scales()
    return largest(errors / (terms + delta * largest(terms * u) / u + TINY))
