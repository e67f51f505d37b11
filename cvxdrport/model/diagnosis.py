"""Why a model has no solution, in the user's terms."""

from typing import Any

import numpy as np

from cvxdrport._checks import Floats, Mask
from cvxdrport._labels import listing
from cvxdrport.model import direct
from cvxdrport.model.inputs import Inputs
from cvxdrport.solver import engine
from cvxdrport.solver.problem import Problem
from cvxdrport.solver.progress import Budget, Status
from cvxdrport.solver.settings import Settings
from cvxdrport.solver.terms.separable import Separable

# Each suspect costs a solve to clear, so a conflict with more than this is reported unpruned.
MOST_SUSPECTS = 40
NO_LIMIT = 1e30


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
    problem, m = direct.polyhedron(inputs).constraints_only()[0], inputs.mean.size
    names = inputs.limit_names
    # One row for the lower ends and one for the upper. A suspect is a set of ends.
    dropped = np.zeros((2, problem.separable.size), dtype=bool)
    proof = _certificate(problem, dropped)
    if proof is None:
        return InfeasibleError("The solver reports that no portfolio meets all the constraints.")
    rows = problem.n + np.arange(len(names))
    strength = np.abs(proof[rows]) * np.sqrt(problem.A.squared().apply(np.ones(m)) + 1e-300)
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


def _describe(inputs: Inputs, name: str) -> str:
    if name == "budget":
        return f"the budget: the weights sum to {inputs.limits.lower[0]:g}"
    levels = {norm.name: norm.level for norm in inputs.norm_limits}
    return f"{name} = {levels[name]:g}" if name in levels else name


def _certificate(problem: Problem, dropped: Mask) -> Floats | None:
    """The multipliers of the bounds and limits in a proof that those not dropped conflict."""
    old, settings = problem.separable, Settings(max_iters=2000)
    lower, upper = np.where(dropped[0], -np.inf, old.lower), np.where(dropped[1], np.inf, old.upper)
    levels = np.where(dropped[0, old.totals], NO_LIMIT, old.levels)
    separable = Separable(lower, upper, old.kinks, old.power, old.totals, levels)
    relaxed = Problem(problem.q, problem.A, problem.b, separable, alike=True)
    outcome = engine.solve(relaxed, settings, Budget(settings))
    if outcome.status != Status.INFEASIBLE:
        return None
    proof = separable.pressure(*outcome.point)
    proof[old.totals] = outcome.point.y[old.totals]
    return proof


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
