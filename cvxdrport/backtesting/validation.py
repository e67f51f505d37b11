"""The choice of the cost weight by cross-validation inside a window."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from cvxdrport._checks import Floats
from cvxdrport.backtesting.simulator import Policy, Rules, simulate
from cvxdrport.model.inputs import Inputs
from cvxdrport.utility.utility import Utility


def score(returns: Floats, utility: Utility, objective: str) -> float:
    """The model's objective, without a radius, at the mean and deviation of held-out returns."""
    moments = returns.mean(), returns.std(ddof=1)
    if objective == "oce_risk":
        return -utility.oce_risk(*moments)
    return utility.worst_case_value(*moments)


def fold_length(rows: int, folds: int) -> int:
    """The rows in each fold, when the folds share the last third of the window."""
    if rows < 3 * folds:
        raise ValueError(
            f"{folds} folds need a window of at least {3 * folds} periods, but it has {rows}. "
            "Lengthen the window, or lower folds."
        )
    return rows // (3 * folds)


def best_cost(
    past: pd.DataFrame,
    policy_at: Callable[[float], Policy],
    candidates: Floats,
    folds: int,
    model: Inputs,
    rules: Rules,
) -> float:
    """The candidate whose own backtest inside `past` scores best. Ties go to the higher cost.

    Each starts from cash. The real portfolio was fitted to the held-out rows, so starting from it
    would reward the costs that never leave it.
    """
    length = fold_length(len(past), folds)
    inner = replace(
        rules,
        window=len(past) - folds * length,
        hold=length,
        expanding=True,
        initial_weights=np.zeros(past.shape[1]),
        raise_failures=False,
    )
    scores, reason = {}, "its wealth fell to zero"
    for cost in map(float, candidates):
        ledger = simulate(past, policy_at(cost), inner)
        if failures := [entry.failure for entry in ledger.rebalances if entry.failure]:
            reason = failures[0]
        elif (ledger.net > -1).all():
            scores[cost] = score(ledger.net, model.utility, model.objective)
    if not scores:
        raise RuntimeError(f"Every candidate cost failed in cross-validation, as with: {reason}")
    best = max(scores.values())
    return max(cost for cost in scores if math.isclose(scores[cost], best, rel_tol=1e-7))
