"""From a checked model to its result, by whichever solver."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport._threads import with_few_threads
from cvxdrport.model.analysis.explanations import violations
from cvxdrport.model.errors import InfeasibleError
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.result import Result
from cvxdrport.model.solve import diagnosis, direct, position_conflicts
from cvxdrport.model.solve.relaxation import MovedModel, Relaxation
from cvxdrport.model.terms.positions import PositionLimits
from cvxdrport.model.terms.term import AssetCap

# The options that also apply to the steps which find the least violations.
STEP_OPTIONS = ("eps", "max_iters", "max_nodes", "time_limit", "polish")

Attempt = Callable[[Inputs], direct.Answer]


class Solver:
    """A solver with the arguments of `RobustPortfolio.solve`, for one model after another."""

    def __init__(self, solver: Any = "DRADMM", *, verbose: bool = False, **options: Any) -> None:
        self.solver, self.verbose, self.options = solver, verbose, options
        self.is_ours = is_dradmm(solver)
        by_engine = self.is_ours and options.get("method") != "conic"
        self.workspace = direct.Workspace(options, verbose) if by_engine else None

    def solve(self, inputs: Inputs, warm_start: Result | None = None) -> Result:
        """`RobustPortfolio.solve`, without the cautions about the portfolio that it finds."""
        if warm_start is not None and not isinstance(warm_start, Result):
            raise TypeError(
                f"warm_start must be the Result of an earlier solve, got {warm_start!r}."
            )
        start = None if warm_start is None else warm_start._answer
        if self.workspace is None:
            return self.result(inputs, start)
        rows, columns = inputs.root.dense.shape
        result = with_few_threads(rows, columns, lambda: self.result(inputs, start))
        if result.status != "optimal" and not inputs.is_discrete:
            warnings.warn(
                f"DRADMM stopped with status {result.status} and a KKT residual of "
                f"{result.stats['kkt_residual']:.1e}. Raise max_iters or time_limit.",
                stacklevel=3,
            )
        return result

    def anchor(self, typical: Inputs) -> direct.Answer | None:
        """A start for many models that are like this one, if the solver can use one."""
        if self.workspace is None or typical.is_discrete or self.options.get("method") == "paper":
            return None
        with suppress(ValueError):
            return self.workspace.anchor(typical) if _has_room(typical) else None
        return None

    def result(self, inputs: Inputs, start: direct.Answer | None = None) -> Result:
        """The result, with any limits moved that must give way. It warns of nothing."""
        if inputs.relax is None:
            return result_of(inputs, self.attempt(inputs, start))
        own = {k: value for k, value in self.options.items() if self.is_ours and k in STEP_OPTIONS}
        return _relaxed(inputs, partial(self.attempt, start=start), own)

    def attempt(self, model: Inputs, start: direct.Answer | None = None) -> direct.Answer:
        """The answer for the model as it is stated."""
        if self.is_ours and self.workspace is None and model.is_discrete:
            raise ValueError(
                "method='conic' cannot take limits on positions, min_trade or a fixed cost. Use "
                "the default."
            )
        if not _has_room(model):
            return direct.Answer("infeasible", {})
        if self.workspace is not None:
            answer = self.workspace.solve(model, start)
        else:
            from cvxdrport.model.solve.forms import Form

            answer = Form(model, "socp").solve(self.solver, self.verbose, self.options)
        return direct.solve(model) if answer.status == "infeasible_or_unbounded" else answer


def is_dradmm(solver: Any) -> bool:
    """For a name or a CVXPY solver object."""
    return bool((solver.name() if hasattr(solver, "name") else str(solver).upper()) == "DRADMM")


def _has_room(model: Inputs) -> bool:
    """Look for the conflicts that need no solver. Most of them raise `InfeasibleError`."""
    if model.relax is not None and diagnosis.is_plainly_infeasible(model):
        return False
    if model.relax is None and any(isinstance(each, AssetCap) for each in model.limits):
        diagnosis.require_room(model.draft(), model)
    if (names := model.term(PositionLimits)) is not None:
        position_conflicts.require_room(model, names)
    return True


def _relaxed(inputs: Inputs, attempt: Attempt, options: dict[str, Any]) -> Result:
    """The result of the model as it is stated, or else with its limits moved as far as needed.

    A model that is infeasible by very little may end without a proof of that.
    """
    best = None
    for model, only in chain([MovedModel(inputs)], _moved(inputs, options)):
        try:
            answer = attempt(model) if only is None else _with_plan(only, inputs, attempt, options)
        except InfeasibleError:
            continue
        if answer.weights is not None or answer.status.startswith("unbounded"):
            best = result_of(model, answer)
            if model is not inputs and (only or violations(inputs, weights_of(best))):
                best._stated = inputs
            if best.status == "optimal" or unproven(best):
                break
    if best is None:
        raise RuntimeError(
            "The model is infeasible, and the solver could not find how far the limits in relax "
            "must give way. Raise max_iters, max_nodes or time_limit."
        )
    return best


def _with_plan(
    first: direct.Answer, inputs: Inputs, attempt: Attempt, options: dict[str, Any]
) -> direct.Answer:
    """The answer for the first period, with the later ones planned from there."""
    if not inputs.ahead or first.weights is None:
        return first
    rest = replace(inputs, previous=first.weights, mean=inputs.ahead[0], ahead=inputs.ahead[1:])
    later = np.tile(first.weights, (len(inputs.ahead), 1))
    # A hard limit on return or CVaR may not hold under the later forecasts.
    with suppress(InfeasibleError):
        later = np.asarray(_relaxed(rest, attempt, options).plan)
    return replace(first, plan=np.vstack([first.weights, later]))


def _moved(inputs: Inputs, options: dict[str, Any]) -> Iterator[MovedModel]:
    """This costs nothing until the first model is asked for."""
    yield from Relaxation(inputs, options).models()


def weights_of(result: Result) -> Floats:
    """The weights as a plain array, without the cost of labelling them."""
    return result._weights


def unproven(result: Result) -> str:
    """What to say of a portfolio that meets every limit, but that a search did not prove best."""
    if result.status == "optimal" or "gap" not in result.stats:
        return ""
    return (
        f"unproven, with a gap of {result.stats['gap']:.2%} to the bound on the optimum after "
        f"{result.stats['nodes']:,} nodes"
    )


def optimal(result: Result) -> Result:
    """Refuse weights from a solve that stopped early, unless only their proof is missing."""
    if result.status != "optimal" and not unproven(result):
        raise RuntimeError(
            f"The solver stopped with status {result.status}. Raise max_iters or time_limit."
        )
    return result


def result_of(inputs: Inputs, answer: direct.Answer) -> Result:
    """The result, or the error that explains why there is none."""
    if answer.weights is not None:
        return Result(inputs, answer)
    if answer.status.startswith("unbounded"):
        raise diagnosis.unbounded(inputs, answer.ray)
    raise diagnosis.infeasible(inputs)
