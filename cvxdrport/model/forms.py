"""The model as a CVXPY problem: SDP (2.3), or the equivalent SOCP."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.model.direct import Answer
from cvxdrport.model.inputs import Inputs
from cvxdrport.plugin.socp import hypograph, shocks
from cvxdrport.plugin.solver import require_sdp_memory


class Form:
    """A CVXPY problem, and where to find the answer in it."""

    def __init__(self, inputs: Inputs, form: str) -> None:
        if form not in ("sdp", "socp"):
            raise ValueError(f"form must be 'sdp' or 'socp', got {form!r}.")
        self.inputs = inputs
        self.weights = y = cp.Variable(inputs.mean.size, name="weights")
        if form == "sdp":
            utility, constraints = _semidefinite(inputs, y)
        else:
            envelope = inputs.utility._envelope
            utility, constraints = hypograph(envelope, inputs.mean @ y, shocks(inputs.root, y))

        # For each constraint: the prices that it adds to, its places in them, and its sign.
        self._priced: list[tuple[Any, str, Any, float]] = []
        limits = inputs.limits
        equal = limits.lower == limits.upper
        for rows in _nonempty(equal):
            self._add(limits.matrix[rows] @ y == limits.lower[rows], "limit", rows, 1)
        for rows in _nonempty(~equal & np.isfinite(limits.lower)):
            self._add(limits.matrix[rows] @ y >= limits.lower[rows], "limit", rows, -1)
        for rows in _nonempty(~equal & np.isfinite(limits.upper)):
            self._add(limits.matrix[rows] @ y <= limits.upper[rows], "limit", rows, 1)
        for rows in _nonempty(np.isfinite(inputs.lower)):
            self._add(_part(y, rows) >= inputs.lower[rows], "bound", rows, -1)
        for rows in _nonempty(np.isfinite(inputs.upper)):
            self._add(_part(y, rows) <= inputs.upper[rows], "bound", rows, 1)
        for row, norm in enumerate(inputs.norm_limits, len(limits.names)):
            self._add(cp.norm1(y - norm.centre) <= norm.level, "limit", [row], 1)

        objective = utility
        if (spread := (inputs.buy_cost + inputs.sell_cost) / 2).any():
            objective -= spread @ cp.abs(y - inputs.previous)
        if (skew := (inputs.buy_cost - inputs.sell_cost) / 2).any():
            objective -= skew @ (y - inputs.previous)
        constraints += [constraint for constraint, *_ in self._priced]
        self.problem = cp.Problem(cp.Maximize(objective), constraints)

    def _add(self, constraint: Any, kind: str, rows: Any, sign: float) -> None:
        self._priced.append((constraint, kind, rows, sign))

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
        prices: dict[str, Floats] = {
            "limit": np.zeros(len(inputs.limit_names)),
            "bound": np.zeros(inputs.mean.size),
        }
        for constraint, kind, rows, sign in self._priced:
            dual = constraint.dual_value
            prices[kind][rows] += np.nan if dual is None else sign * dual
        return Answer(problem.status, stats, self.weights.value, prices["limit"], prices["bound"])


def _semidefinite(inputs: Inputs, y: cp.Variable) -> tuple[Any, list[Any]]:
    """The objective and the K matrix inequalities of (2.3)."""
    m, mu, utility = inputs.mean.size, inputs.mean, inputs.utility
    require_sdp_memory(utility.slopes.size * (m + 1) ** 2)
    Sigma = inputs.root.to_dense() + np.outer(mu, mu)
    R, r, r0 = (
        cp.Variable((m, m), symmetric=True, name="R"),
        cp.Variable(m, name="r"),
        cp.Variable(name="r0"),
    )
    blocks = []
    for alpha, beta in zip(utility.slopes, utility.intercepts, strict=True):
        border = cp.reshape((alpha * y - r) / 2, (m, 1), order="F")
        corner = cp.reshape(beta - r0, (1, 1), order="F")
        blocks.append(cp.bmat([[-R, border], [border.T, corner]]) >> 0)
    return cp.sum(cp.multiply(Sigma, R)) + mu @ r + r0, blocks


def _nonempty(mask: Any) -> list[Any]:
    return [np.flatnonzero(mask)] if mask.any() else []


def _part(y: cp.Variable, rows: Any) -> Any:
    return y if rows.size == y.size else y[rows]
