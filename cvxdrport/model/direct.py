"""The model as an engine problem, without CVXPY."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.segments import Segments
from cvxdrport.solver import engine, paper
from cvxdrport.solver.problem import Point, Problem
from cvxdrport.solver.progress import Budget
from cvxdrport.solver.settings import Settings
from cvxdrport.solver.terms import Intervals, WorstCaseTerm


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
    """The costs, bounds and linear limits."""
    m, limits = inputs.mean.size, inputs.limits
    centre, cost = np.zeros((2, m + len(limits.names)))
    centre[:m], cost[:m] = inputs.previous, (inputs.buy_cost + inputs.sell_cost) / 2
    lower = np.concatenate([inputs.lower, limits.lower])
    intervals = Intervals(lower, np.concatenate([inputs.upper, limits.upper]), centre, cost)
    q = (inputs.buy_cost - inputs.sell_cost) / 2
    return Problem(q, limits.matrix, np.zeros(len(limits.names)), intervals)


def solve(inputs: Inputs, settings: Settings, verbose: bool, start: Point | None) -> Answer:
    """Solve by the engine, or by Algorithm 1."""
    budget, envelope = Budget(settings, verbose), inputs.utility._envelope
    method = "paper" if settings.method == "paper" else "reduced"
    if method == "paper" and inputs.norm_limits:
        raise ValueError(
            f"Algorithm 1 takes costs, bounds and linear constraints on the weights, and "
            f"{inputs.norm_limits[0].name} does not fit. Use the default method."
        )
    segments = Segments(inputs) if inputs.norm_limits else None
    problem = polyhedron(inputs) if segments is None else segments.problem
    if method == "reduced" and segments is None:
        problem = problem.with_utility(WorstCaseTerm.of_weights(envelope, inputs.mean, inputs.root))
    if budget.log is not None:
        budget.log.header(settings, method, problem)
    budget.lap("setup")
    if method == "paper":
        outcome, _ = paper.solve(problem, inputs.mean, inputs.root, envelope, settings, budget)
    else:
        outcome = engine.solve(problem, settings, budget, engine.Workspace(start))
    budget.lap("solve")

    stats = {"solver": "DRADMM", "iterations": budget.iterations, **budget.report(outcome, method)}
    stats["solve_time"] = sum(budget.times.values())
    status, n, size = outcome.status.value, problem.n, problem.intervals.size
    if outcome.certificate is not None:
        ray = outcome.certificate[:n]
        return Answer(status, stats, ray=ray if segments is None else segments.total(ray))
    z, y = outcome.point
    prices = problem.intervals.split(z[:size], y[:size])[1]
    if segments is None:
        return Answer(status, stats, z[:n].copy(), prices[n:], prices[:n], outcome.point)
    weights = segments.weights(z[:n])
    return Answer(status, stats, weights, prices[n:], segments.bound_prices(weights, prices[:n]))
