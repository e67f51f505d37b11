"""Why a model has no solution, in the user's terms."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxdrport._checks import Floats, Mask
from cvxdrport._labels import listing
from cvxdrport.model import direct
from cvxdrport.model.inputs import Inputs
from cvxdrport.solver import engine
from cvxdrport.solver.problem import Problem
from cvxdrport.solver.progress import Budget, Status
from cvxdrport.solver.rows import from_matrix
from cvxdrport.solver.settings import Settings
from cvxdrport.solver.terms import Intervals

# Each suspect costs a solve to clear, so a conflict with more than this is reported unpruned.
MOST_SUSPECTS = 40


class InfeasibleError(ValueError):
    """No portfolio meets all the constraints.

    Attributes
    ----------
    conflict : list of str
        Constraints that cannot hold together, named as in `Result.shadow_prices`.
    """

    def __init__(self, message: str, conflict: list[str] | None = None) -> None:
        super().__init__(message)
        self.conflict = conflict or []


class UnboundedError(ValueError):
    """The worst-case utility grows without limit, so there is no best portfolio."""


def bound_name(side: str, asset: object) -> str:
    """The name of one asset's lower or upper bound."""
    return f"{side}[{asset}]"


def check_bounds(inputs: Inputs) -> None:
    """Raise if a lower bound lies above its upper bound."""
    crossed = inputs.lower > inputs.upper
    if crossed.any():
        names = inputs.names(np.flatnonzero(crossed))
        raise InfeasibleError(
            f"The model is infeasible: lower exceeds upper for {listing(names)}.",
            [bound_name(side, name) for name in names for side in ("lower", "upper")],
        )


def infeasible(inputs: Inputs) -> InfeasibleError:
    """An error that names a small set of constraints in conflict."""
    problem, m = _feasibility(inputs), inputs.mean.size
    names = inputs.limit_names
    # One row for the lower ends and one for the upper. A suspect is a set of ends.
    dropped = np.zeros((2, problem.intervals.size), dtype=bool)
    proof = _certificate(problem, dropped)
    if proof is None:
        return InfeasibleError("The solver reports that no portfolio meets all the constraints.")
    rows = problem.n + np.arange(len(names))
    strength = np.abs(proof[rows]) * np.sqrt(
        (problem.A.matrix**2).sum(axis=1)[: rows.size] + 1e-300
    )
    suspects: list[Any] = [(slice(None), row) for row in rows[np.argsort(strength)] if proof[row]]
    dropped[:, rows[proof[rows] == 0]] = True
    if len(suspects) <= MOST_SUSPECTS:
        for suspect in [*suspects, (0, slice(m)), (1, slice(m))]:
            trial = dropped.copy()
            trial[suspect] = True
            if (smaller := _certificate(problem, trial)) is not None:
                dropped, proof = trial, smaller

    conflict = [name for name, row in zip(names, rows, strict=True) if not dropped[0, row]]
    lines = [_describe(inputs, name) for name in conflict]
    pull = proof[:m] / (np.abs(proof[:m]).max() or 1.0)
    for side, used, levels in (
        ("lower", pull < -1e-6, inputs.lower),
        ("upper", pull > 1e-6, inputs.upper),
    ):
        if used.any():
            assets = inputs.names(np.flatnonzero(used))
            conflict += [bound_name(side, asset) for asset in assets]
            total = (
                f", which sum to {levels[used].sum():g}"
                if len(assets) > 1
                else f", {levels[used][0]:g}"
            )
            lines.append(f"the {side} bound{'s' * (len(assets) > 1)} on {listing(assets)}{total}")
    return InfeasibleError(
        "The model is infeasible. These constraints cannot all hold; relax one of them:\n"
        + "\n".join(f"  - {line}" for line in lines),
        conflict,
    )


def _feasibility(inputs: Inputs) -> Problem:
    """All the constraints, with the weights first among the variables and the limits among rows.

    A norm limit adds variables u ≥ max(y − centre, 0), since ‖y − centre‖₁ = Σ 2u − (y − centre).
    Unlike segments, that leaves the bounds apart, to be dropped on their own.
    """
    m, limits, norms = inputs.mean.size, inputs.limits, inputs.norm_limits
    if not norms:
        return direct.polyhedron(inputs).constraints_only()
    count, extra = len(norms), m * len(norms)
    A = sp.block_array(
        [
            [sp.csr_array(limits.matrix.matrix), None],
            [sp.csr_array(-np.ones((count, m))), sp.block_diag([np.full((1, m), 2.0)] * count)],
            [-sp.vstack([sp.eye_array(m)] * count), sp.eye_array(extra)],
        ]
    )
    levels, endless = [norm.level - norm.centre.sum() for norm in norms], np.full(extra, np.inf)
    lower = [inputs.lower, np.zeros(extra), limits.lower, -endless[:count]]
    intervals = Intervals(
        np.concatenate([*lower, *(-norm.centre for norm in norms)]),
        np.concatenate([inputs.upper, endless, limits.upper, levels, endless]),
        *np.zeros((2, sum(A.shape))),
    )
    return Problem(np.zeros(m + extra), from_matrix(A), np.zeros(A.shape[0]), intervals)


def _describe(inputs: Inputs, name: str) -> str:
    if name == "budget":
        return f"the budget: the weights sum to {inputs.limits.lower[0]:g}"
    levels = {norm.name: norm.level for norm in inputs.norm_limits}
    return f"{name} = {levels[name]:g}" if name in levels else name


def _certificate(problem: Problem, dropped: Mask) -> Floats | None:
    old, settings = problem.intervals, Settings(max_iters=2000)
    lower, upper = np.where(dropped[0], -np.inf, old.lower), np.where(dropped[1], np.inf, old.upper)
    relaxed = Problem(
        problem.q, problem.A, problem.b, Intervals(lower, upper, old.centre, old.cost)
    )
    outcome = engine.solve(relaxed, settings, Budget(settings))
    return outcome.certificate if outcome.status == Status.INFEASIBLE else None


def unbounded(inputs: Inputs, ray: Floats | None) -> UnboundedError:
    """An error that describes a trade which can be scaled up for ever."""
    if ray is None:
        answer = direct.solve(inputs, Settings(), False, None)
        ray = answer.ray if answer.status == Status.UNBOUNDED else None
    advice = "Add bounds (lower, upper) or max_leverage, or raise cost"
    if ray is None:
        return UnboundedError(f"The solver reports that the model is unbounded. {advice}.")
    ray = ray / np.abs(ray).sum()
    order = np.argsort(-np.abs(ray))
    legs = [
        f"{side} {listing(inputs.names(chosen), 3)}"
        for side, sign in (("long", 1), ("short", -1))
        if (chosen := order[sign * ray[order] > 1e-6]).size
    ]
    gain, risk = float(inputs.mean @ ray), inputs.root.std(ray)
    riskless = len(inputs.root.dense) < ray.size and inputs.root.diagonal is None
    slopes = inputs.utility.slopes
    if riskless and slopes.min() < slopes.max():
        why = (
            f"cov is singular (rank at most {len(inputs.root.dense)} for {ray.size} assets: too "
            "few observations, or duplicate or riskless assets), so some trades seem free of risk"
        )
        advice += ", or use a shrunk covariance such as covariance='ledoit_wolf'"
    else:
        why = "the utility is not averse enough to the risk of this trade to limit its size"
    return UnboundedError(
        f"The model is unbounded: {why}. Going {' and '.join(legs)} has a mean of {gain:.3g} and a "
        f"standard deviation of {risk:.3g} per unit traded, and more of it is always better. "
        f"{advice}."
    )
