"""Judging an answer to an extended model from its weights alone."""

import math
from collections.abc import Sequence
from contextlib import suppress

import cvxpy as cp
import numpy as np

from problems.accuracy import MOST_VIOLATION
from problems.extended import Model, Part

# Costs are magnified, and weights counted in equal weights, to keep HiGHS's tolerances out of it.
MAGNIFIER = 1e3
# HiGHS's interior-point method is the quicker, but now and then gives up.
METHODS, SECONDS = ("highs-ipm", "highs-ds"), 60.0


def objective(model: Model, y: np.ndarray) -> float:
    return -float(sum(part.value(y) for part in model.costs))


def violation(model: Model, y: np.ndarray) -> float:
    excess = [np.abs(y.sum(axis=-1) - 1).max(), -y.min() if model.long_only else 0.0]
    return float(np.max(excess + [np.max(part.value(y) - part.level) for part in model.limits]))


def figures(model: Model, answers: Sequence[np.ndarray | None]) -> list[dict[str, float]]:
    """Each answer's objective and violation, and one bound from all that are feasible."""
    rows = [
        {} if y is None else {"objective": objective(model, y), "violation": violation(model, y)}
        for y in answers
    ]
    pairs = zip(answers, rows, strict=True)
    feasible = [y for y, row in pairs if row and row["violation"] <= MOST_VIOLATION]
    bound = upper_bound(model, feasible) if feasible else math.nan
    return [row | {"bound": bound} for row in rows]


def upper_bound(model: Model, points: Sequence[np.ndarray]) -> float:
    """A bound on the objective of all feasible weights, within twice the points' size.

    Each curved part lies above its tangents at the points. That leaves a linear program, which
    HiGHS solves. The bound holds whatever the points are, and is tight if one of them is optimal.
    """
    m = model.shape[-1]
    z = cp.Variable(model.shape)
    y, radius = z / m, 2 * max(np.abs(point).max() for point in points)

    def below(part: Part) -> cp.Expression:
        if part.gradient is None:
            return m * MAGNIFIER * part.typed(y)
        cuts = [part.value(at) + cp.sum(cp.multiply(part.gradient(at), y - at)) for at in points]
        return (
            m * MAGNIFIER * cuts[0] if len(cuts) == 1 else cp.max(m * MAGNIFIER * cp.hstack(cuts))
        )

    constraints = model.budget_and_signs(y)
    constraints += [below(part) <= m * MAGNIFIER * part.level for part in model.limits]
    constraints += [] if model.long_only else [z <= m * radius, z >= -m * radius]
    relaxed = cp.Problem(cp.Minimize(sum(map(below, model.costs))), constraints)
    for method in METHODS:
        with suppress(cp.SolverError):
            relaxed.solve(solver="SCIPY", scipy_options={"method": method, "time_limit": SECONDS})
        if relaxed.status == "optimal":
            return -relaxed.value / (m * MAGNIFIER)
    return math.nan
