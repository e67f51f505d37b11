"""From a checked model to its result, by whichever solver."""

import warnings
from typing import Any

from cvxdrport._checks import Floats
from cvxdrport._threads import with_few_threads
from cvxdrport.model import diagnosis, direct, position_conflicts
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.result import Result
from cvxdrport.model.terms.names import Names
from cvxdrport.model.terms.term import AssetCap


def solve(
    inputs: Inputs,
    solver: Any = "DRADMM",
    *,
    warm_start: Result | None = None,
    verbose: bool = False,
    **options: Any,
) -> Result:
    """`RobustPortfolio.solve`, without the cautions about the portfolio that it finds."""
    if warm_start is not None and not isinstance(warm_start, Result):
        raise TypeError(f"warm_start must be the Result of an earlier solve, got {warm_start!r}.")
    name = solver.name() if hasattr(solver, "name") else str(solver).upper()
    if any(isinstance(limit, AssetCap) for limit in inputs.limits):
        diagnosis.require_room(inputs)
    if (names := inputs.term(Names)) is not None:
        position_conflicts.require_room(inputs, names)
        if name == "DRADMM" and options.get("method") == "conic":
            raise ValueError("method='conic' cannot take limits on positions. Use the default.")
    if name != "DRADMM" or options.get("method") == "conic":
        from cvxdrport.model.forms import Form

        return _result(inputs, Form(inputs, "socp").solve(solver, verbose, options))

    start = None if warm_start is None else warm_start._answer
    rows, columns = inputs.root.dense.shape
    result = with_few_threads(
        rows, columns, lambda: _result(inputs, direct.solve(inputs, options, verbose, start))
    )
    if result.status != "optimal" and names is None:
        warnings.warn(
            f"DRADMM stopped with status {result.status} and a KKT residual of "
            f"{result.stats['kkt_residual']:.1e}. Raise max_iters or time_limit.",
            stacklevel=3,
        )
    return result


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


def _result(inputs: Inputs, answer: direct.Answer) -> Result:
    """The result, or the error that explains why there is none."""
    if answer.status == "infeasible_or_unbounded":
        answer = direct.solve(inputs, {})
    if answer.weights is not None:
        return Result(inputs, answer)
    if answer.status.startswith("unbounded"):
        raise diagnosis.unbounded(inputs, answer.ray)
    raise diagnosis.infeasible(inputs)
