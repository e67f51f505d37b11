"""The model as an engine problem, without CVXPY."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxdrport._checks import Floats
from cvxdrport.model.inputs import Inputs
from cvxdrport.solver import engine, paper
from cvxdrport.solver.problem import Point, Problem
from cvxdrport.solver.progress import Budget
from cvxdrport.solver.rows import DenseRows, Rows, from_matrix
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
    """The costs and constraints, without the utility.

    The weights come first among the variables, and the named limits first among the rows. Each
    norm limit adds variables u ≥ max(y − centre, 0), since ‖y − centre‖₁ = Σ 2u − (y − centre).
    """
    m, limits, norms = inputs.mean.size, inputs.limits, inputs.norm_limits
    extra, A = m * len(norms), limits.matrix
    lower, upper = [inputs.lower, limits.lower], [inputs.upper, limits.upper]
    q = (inputs.buy_cost - inputs.sell_cost) / 2
    if norms:
        count, ones = len(norms), np.ones((1, m))
        A = from_matrix(
            sp.block_array(
                [
                    [sp.csr_array(A.matrix), None],
                    [sp.csr_array(-np.ones((count, m))), sp.block_diag([2 * ones] * count)],
                    [-sp.vstack([sp.eye_array(m)] * count), sp.eye_array(extra)],
                ]
            )
        )
        levels = np.array([norm.level - norm.centre.sum() for norm in norms])
        lower.insert(1, np.zeros(extra))
        upper.insert(1, np.full(extra, np.inf))
        lower += [np.full(count, -np.inf), *(-norm.centre for norm in norms)]
        upper += [levels, np.full(extra, np.inf)]
        q = np.append(q, np.zeros(extra))
    centre, cost = np.zeros((2, m + extra + A.shape[0]))
    centre[:m], cost[:m] = inputs.previous, (inputs.buy_cost + inputs.sell_cost) / 2
    intervals = Intervals(np.concatenate(lower), np.concatenate(upper), centre, cost)
    return Problem(q, A, np.zeros(A.shape[0]), intervals)


def solve(inputs: Inputs, settings: Settings, verbose: bool, start: Point | None) -> Answer:
    """Solve by the engine, or by Algorithm 1."""
    budget = Budget(settings, verbose)
    m, envelope = inputs.mean.size, inputs.utility._envelope
    problem = polyhedron(inputs)
    method = "paper" if settings.method == "paper" else "reduced"
    if method == "reduced":
        problem = problem.with_utility(_utility_term(inputs, problem.n))
    elif inputs.norm_limits:
        raise ValueError(
            f"Algorithm 1 takes costs, bounds and linear constraints on the weights, and "
            f"{inputs.norm_limits[0].name} does not fit. Use the default method."
        )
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
    if outcome.certificate is not None:
        return Answer(outcome.status.value, stats, ray=outcome.certificate[:m])
    (z, y), size = outcome.point, problem.intervals.size
    prices = problem.intervals.split(z[:size], y[:size])[1]
    named = len(inputs.limit_names)
    return Answer(
        outcome.status.value,
        stats,
        z[:m].copy(),
        prices[problem.n :][:named],
        prices[:m],
        outcome.point,
    )


def _utility_term(inputs: Inputs, n: int) -> WorstCaseTerm:
    m, root, envelope = inputs.mean.size, inputs.root, inputs.utility._envelope
    if n == m:
        return WorstCaseTerm.of_weights(envelope, inputs.mean, root)
    risk: list[Rows] = [DenseRows(np.pad(root.dense, ((0, 0), (0, n - m))))]
    if root.diagonal is not None:
        risk.append(from_matrix(sp.diags_array(root.diagonal, shape=(m, n))))
    return WorstCaseTerm(envelope, np.pad(inputs.mean, (0, n - m)), risk)
