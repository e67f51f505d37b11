"""The model as a CVXPY problem: SDP (2.3), or the equivalent SOCP."""

from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import cvxpy as cp
import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.solve.cvxpy_terms import Priced, costs, limits, trades
from cvxdrport.model.solve.direct import Answer
from cvxdrport.model.terms.linear import Linear
from cvxdrport.model.terms.term import AssetCap
from cvxdrport.plugin.socp import deviations, hypograph, oce_epigraph, shocks
from cvxdrport.plugin.solver import require_sdp_memory


class Form:
    """A CVXPY problem, and where to find the answer in it."""

    def __init__(self, inputs: Inputs, form: str) -> None:
        if form not in ("sdp", "socp"):
            raise ValueError(f"form must be 'sdp' or 'socp', got {form!r}.")
        self.inputs = inputs
        m, periods = inputs.mean.size, 1 + len(inputs.ahead)
        self.weights = cp.Variable((periods, m) if inputs.ahead else m, name="weights")
        rows = [self.weights[t] for t in range(periods)] if inputs.ahead else [self.weights]
        parts = [
            _period(replace(inputs, previous=previous), mean, y, form)
            for mean, previous, y in zip(
                (inputs.mean, *inputs.ahead), (inputs.previous, *rows[:-1]), rows, strict=True
            )
        ]
        objective = reduce(add, [part[0] for part in parts])
        constraints, self._traded = [c for part in parts for c in part[1]], None
        if (draft := inputs.draft()).counts_trades:
            self._traded, more = trades(draft, self.weights, inputs)
            objective -= 0.0 if draft.charges is None else draft.charges @ self._traded
            constraints += more
        self.problem = cp.Problem(cp.Maximize(objective), constraints)
        self._priced = parts[0][2]

    def solve(self, solver: Any, verbose: bool, options: dict[str, Any]) -> Answer:
        """Solve through CVXPY."""
        problem, inputs = self.problem, self.inputs
        problem.solve(solver=solver, verbose=verbose, **options)
        found = problem.solver_stats
        stats = {
            "solver": found.solver_name,
            "iterations": found.num_iters,
            "solve_time": found.solve_time,
            **(found.extra_stats if found.solver_name == "DRADMM" else {}),
        }
        if self.weights.value is None:
            return Answer(problem.status, stats)
        named, bounds, boxes = [np.zeros(0)], np.zeros(inputs.mean.size), {}
        for limit, own in zip(inputs.limits, self._priced, strict=True):
            named.append(np.zeros(len(limit.names)))
            by_asset = bounds
            if isinstance(limit, AssetCap):
                by_asset = boxes[limit.keyword] = np.zeros(bounds.size)
            for constraint, places, sign, on_weights in own:
                if places is None:
                    continue
                dual, prices = constraint.dual_value, by_asset if on_weights else named[-1]
                prices[np.ravel(places)] += np.nan if dual is None else sign * dual
        plan, prices = np.atleast_2d(self.weights.value), np.concatenate(named)
        if self._traded is not None:
            # A solver's tolerance leaves tiny trades, which would each be charged.
            plan = np.where(self._traded.value > 0.5, plan, inputs.previous)
        return Answer(problem.status, stats, plan[0], prices, bounds, plan=plan, box_prices=boxes)


def _period(
    inputs: Inputs, mean: Floats, y: Any, form: str
) -> tuple[Any, list[Any], list[list[Priced]]]:
    """One period's objective and constraints, and those of each limit again.

    The objective has the period's `mean`, and the limits that of the first period.
    """
    build = _semidefinite if form == "sdp" else _second_order
    objective, constraints = build(replace(inputs, mean=mean), inputs.exposed(y))
    objective -= sum(costs(inputs.draft(inputs.costs), y))
    priced = [list(limits(inputs.draft([limit]), y, inputs)) for limit in inputs.limits]
    # Programs find constraints by their places: the linear ones, the bounds, and the others.
    places = sorted(range(len(priced)), key=lambda i: not isinstance(inputs.limits[i], Linear))
    return objective, constraints + [each.constraint for i in places for each in priced[i]], priced


def _second_order(inputs: Inputs, y: Any) -> tuple[Any, list[Any]]:
    """The objective before the costs, and the cones that define it."""
    spread = None if inputs.radius is None else deviations(inputs.radius, y)
    arguments = inputs.utility._envelope, inputs.mean @ y, shocks(inputs.root, y), spread
    if inputs.objective == "utility":
        return hypograph(*arguments)
    risk, constraints = oce_epigraph(*arguments)
    return -risk, constraints


def _semidefinite(inputs: Inputs, y: Any) -> tuple[Any, list[Any]]:
    """The objective and the K matrix inequalities of (2.3)."""
    if inputs.radius is not None:
        raise ValueError(
            "SDP (2.3) takes the moments as exact, so it cannot have a radius. "
            'Use to_cvxpy("socp").'
        )
    m, mu, utility = inputs.mean.size, inputs.mean, inputs.utility
    require_sdp_memory((1 + len(inputs.ahead)) * utility.slopes.size * (m + 1) ** 2)
    Sigma = inputs.root.to_dense() + np.outer(mu, mu)
    R, r, r0 = (
        cp.Variable((m, m), symmetric=True, name="R"),
        cp.Variable(m, name="r"),
        cp.Variable(name="r0"),
    )
    oce = inputs.objective == "oce_risk"
    consumed, blocks = cp.Variable(name="consumed") if oce else 0.0, []
    for alpha, beta in zip(utility.slopes, utility.intercepts, strict=True):
        border = cp.reshape((alpha * y - r) / 2, (m, 1), order="F")
        corner = cp.reshape(beta - alpha * consumed - r0, (1, 1), order="F")
        blocks.append(cp.bmat([[-R, border], [border.T, corner]]) >> 0)
    value = cp.sum(cp.multiply(Sigma, R)) + mu @ r + r0
    return value + consumed if oce else value, blocks
