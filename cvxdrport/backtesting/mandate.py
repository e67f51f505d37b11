"""A model's arguments, stated once for all assets and applied to those of each window."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._checks import Floats, Indices
from cvxdrport.model.estimators import estimate
from cvxdrport.model.inputs import Limits, norm_limits
from cvxdrport.model.portfolio import RobustPortfolio
from cvxdrport.model.result import Result
from cvxdrport.utility.covariance import FactorCovariance
from cvxdrport.utility.units import paper_units
from cvxdrport.utility.utility import checked_utility

ESTIMATION = {"covariance": "sample", "halflife": None, "factors": None}


class Mandate:
    """The keyword arguments of `RobustPortfolio.from_returns`, checked against `assets`."""

    def __init__(self, assets: pd.Index, arguments: Mapping[str, Any]) -> None:
        self.assets, model = assets, dict(arguments)
        self.estimation = [model.pop(name, default) for name, default in ESTIMATION.items()]
        self.model = model
        # A model with made-up moments matches the labels and reads the constraints, just once.
        variance = 10.0 if paper_units(checked_utility(model.get("utility"))) == "percent" else 1e-3
        moments = pd.Series(0.0, assets), FactorCovariance(np.zeros((len(assets), 1)), variance)
        self.inputs = RobustPortfolio(*moments, **model)._inputs

    def check_estimator(self, rows: int) -> None:
        """Raise if the covariance cannot be estimated from so many rows, whatever they hold."""
        # An estimator's limits depend on the smaller side of the table only.
        shape = rows, min(rows, len(self.assets))
        estimate(pd.DataFrame(np.random.default_rng(0).normal(size=shape)), *self.estimation)

    def portfolio(self, past: pd.DataFrame, previous: Floats | None) -> RobustPortfolio:
        """The model for the columns of `past`, which has no gaps."""
        inputs, keep = self.inputs, self.assets.get_indexer(past.columns)
        mean, cov = estimate(past, *self.estimation)
        model = RobustPortfolio(
            pd.Series(mean, past.columns),
            cov,
            utility=inputs.utility,
            cost=inputs.buy_cost[keep],
            sell_cost=inputs.sell_cost[keep],
            previous_weights=previous,
            lower=inputs.lower[keep],
            upper=inputs.upper[keep],
        )
        previous = model._inputs.previous
        turnover = turnover_limit(self.model, previous)
        model._inputs = replace(
            model._inputs,
            limits=_restricted(inputs.limits, keep),
            norm_limits=norm_limits(previous, turnover, self.model.get("max_leverage")),
        )
        return model


def stated_assets(assets: pd.Index, model: Mapping[str, Any]) -> pd.Index:
    """`assets`, and then any others for which `model` has a cost, a bound or a column of D."""
    for name in ("cost", "sell_cost", "lower", "upper", "D"):
        value = model.get(name)
        if isinstance(value, Mapping | pd.Series | pd.DataFrame):
            labels = pd.Index(list(value.keys()))
            assets = assets.append(labels[~labels.isin(assets)].unique())
    return assets


def turnover_limit(model: Mapping[str, Any], previous: Floats) -> float | None:
    """`max_turnover`, plus the trades that restore the budget; none for a portfolio of cash.

    Otherwise the cash at the start, or from a forced sale, could make every window infeasible.
    """
    limit, budget = model.get("max_turnover"), model.get("budget", 1.0)
    if limit is None or not previous.any():
        return None
    return limit if budget is None or limit < 0 else limit + abs(budget - previous.sum())


def _restricted(limits: Limits, keep: Indices) -> Limits:
    """The limits with all other assets at 0, less those that mention only other assets."""
    full = limits.matrix
    if keep.size == full.shape[1]:
        return limits
    matrix = full[:, keep]
    rows = np.flatnonzero(abs(matrix).sum(axis=1))
    names = [limits.names[row] for row in rows]
    return Limits(names, matrix[rows], limits.lower[rows], limits.upper[rows])


def optimal(result: Result) -> Result:
    """Refuse weights from a solve that stopped early."""
    if result.status != "optimal":
        raise RuntimeError(
            f"The solver stopped with status {result.status}. Raise max_iters or time_limit."
        )
    return result
