"""The model as an engine problem, without CVXPY."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxdrport._checks import Floats
from cvxdrport.model.inputs import Inputs
from cvxdrport.solver import engine
from cvxdrport.solver.linalg.rows import from_matrix
from cvxdrport.solver.paper import algorithm
from cvxdrport.solver.problem import Point, Problem
from cvxdrport.solver.progress import Budget
from cvxdrport.solver.settings import Settings
from cvxdrport.solver.terms.separable import Kinks, Separable


@dataclass(frozen=True)
class Answer:
    """What any solver found.

    The prices are the objective's derivatives: in the level of each linear limit and then each
    norm limit, and in the bound on which each weight sits. `ray` proves unboundedness.
    """

    status: str
    stats: dict[str, Any]
    weights: Floats | None = None
    limit_prices: Floats | None = None
    bound_prices: Floats | None = None
    point: Point | None = None
    ray: Floats | None = None


def polyhedron(inputs: Inputs) -> Problem:
    """The costs, bounds and limits. Each norm limit has an empty row, after the linear ones."""
    m, limits, norms = inputs.mean.size, inputs.limits, inputs.norm_limits
    count, matrix = len(norms), limits.matrix
    size = m + len(limits.names) + count
    layers: list[tuple[int, Floats, Any, Any]] = [
        (0, inputs.previous, inputs.buy_cost, inputs.sell_cost)
    ]
    layers += [(row, norm.centre, 1.0, 1.0) for row, norm in enumerate(norms, 1)]
    kinks: list[Kinks] = []
    for row, centre, rise, fall in layers:
        if row or rise.any() or fall.any():
            if not (kinks and np.array_equal(kinks[-1].knot[:m], centre)):
                kinks.append(Kinks(np.zeros(size), *np.zeros((2, 1 + count, size))))
            kinks[-1].knot[:m], kinks[-1].rise[row, :m], kinks[-1].fall[row, :m] = (
                centre,
                rise,
                fall,
            )
    if count:
        empty = np.zeros((count, m))
        matrix = sp.vstack([matrix, empty]) if sp.issparse(matrix) else np.vstack([matrix, empty])
    separable = Separable(
        np.concatenate([inputs.lower, limits.lower, [-np.inf] * count]),
        np.concatenate([inputs.upper, limits.upper, [np.inf] * count]),
        kinks,
        totals=np.arange(size - count, size),
        levels=np.array([norm.level for norm in norms]),
    )
    return Problem(np.zeros(m), from_matrix(matrix), np.zeros(size - m), separable, alike=True)


def solve(inputs: Inputs, settings: Settings, verbose: bool, start: Point | None) -> Answer:
    """Solve by the engine, or by Algorithm 1."""
    budget, envelope = Budget(settings, verbose), inputs.utility._envelope
    method = "paper" if settings.method == "paper" else "reduced"
    if method == "paper" and inputs.norm_limits:
        raise ValueError(
            f"Algorithm 1 takes costs, bounds and linear constraints on the weights, and "
            f"{inputs.norm_limits[0].name} does not fit. Use the default method."
        )
    problem = polyhedron(inputs)
    if method == "reduced":
        problem = problem.with_utility(envelope, inputs.mean, inputs.root)
    if budget.log is not None:
        budget.log.header(settings, method, problem)
    budget.lap("setup")
    if method == "paper":
        outcome, _ = algorithm.solve(problem, inputs.mean, inputs.root, envelope, settings, budget)
    else:
        outcome = engine.solve(problem, settings, budget, engine.Workspace(start))
    budget.lap("solve")

    stats = {"solver": "DRADMM", "iterations": budget.iterations, **budget.report(outcome, method)}
    stats["solve_time"] = sum(budget.times.values())
    status, n, separable = outcome.status.value, problem.n, problem.separable
    if outcome.has_no_solution:
        return Answer(status, stats, ray=outcome.ray)
    z, y = outcome.point.z[: separable.size], outcome.point.y[: separable.size]
    prices = separable.pressure(z, y)
    prices[separable.totals] = -y.take(separable.totals)
    return Answer(status, stats, z[:n].copy(), prices[n:], prices[:n], outcome.point)
