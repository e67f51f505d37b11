"""Tail risk, the sources of risk, and violated constraints, for any weights."""

import math
from typing import TYPE_CHECKING

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.terms.bounds import bound_name
from cvxdrport.model.terms.draft import Distance, Draft, Rows
from cvxdrport.model.terms.market import NEGLIGIBLE
from cvxdrport.model.terms.term import Excess

if TYPE_CHECKING:
    import pandas as pd


def worst_case_cvar(mean: float, std: float, reach: float, level: float) -> float:
    """The largest CVaR of a return whose mean and deviation lie within `reach` of these."""
    return _cvar(mean, std, reach, math.sqrt(level / (1 - level)))


def _cvar(mean: float, std: float, reach: float, kappa: float) -> float:
    return -mean + kappa * std + reach * math.hypot(1, kappa)


def loss_probability(mean: float, std: float, reach: float, loss: float) -> float:
    """The largest probability that such a return is −`loss` or less.

    By Cantelli's inequality it is the squared sine of the angle of (mean + loss, std).
    """
    if reach >= (length := math.hypot(mean + loss, std)):
        return 1.0
    angle = math.atan2(std, mean + loss) + math.asin(reach / length)
    return math.sin(min(angle, math.pi / 2)) ** 2


def risk_contributions(inputs: Inputs, weights: Floats) -> Floats:
    """Each asset's part in the standard deviation of these weights."""
    root = inputs.root
    return weights * root.adjoint(root.apply(weights)) / (root.std(weights) or 1.0) + 0.0


def factor_contributions(inputs: Inputs, weights: Floats) -> "pd.DataFrame":
    """`Result.factor_contributions`."""
    import pandas as pd

    if (model := inputs.root.parts) is None:
        raise ValueError(
            "factor_contributions needs a factor model. Pass a FactorCovariance as cov, or use "
            "covariance='pca'. For a part from each asset, see risk_contributions."
        )

    def parts(own: Floats) -> Floats:
        exposures, F = own @ model.loadings, model.factor_covariance
        of_factors = exposures * (exposures if F is None else F @ exposures)
        variances = np.append(of_factors, model.specific_variance @ own**2)
        return variances / (inputs.root.std(own) or 1.0) + 0.0

    columns = {"volatility": parts(weights)}
    if inputs.benchmark is not None:
        columns["tracking_error"] = parts(weights - inputs.benchmark)
    factors = range(model.loadings.shape[1]) if model.factors is None else model.factors
    return pd.DataFrame(columns, pd.Index([*factors, "specific"], name="factor"))


def excess(draft: Draft, inputs: Inputs, weights: Floats) -> Excess:
    """How far the weights are beyond each limit of the draft, those on positions aside."""
    named = [np.zeros(0)]
    for limit in draft.limits:
        if isinstance(limit, Rows):
            values = limit.matrix @ weights
            named.append(values - np.clip(values, limit.lower, limit.upper))
            continue
        own = weights if limit.centre is None else weights - limit.centre
        if isinstance(limit, Distance):
            figure = float((limit.rates * np.abs(own)).sum())
        elif limit.kappa is None:
            figure = inputs.root.std(own)
        else:
            figure = _cvar(*inputs.moments(weights), limit.kappa)
        named.append(np.array([max(figure - limit.level, 0.0)]))
    by_asset = {"lower": draft.lower - weights, "upper": weights - draft.upper}
    for box in draft.boxes:
        low, high = box.ends()
        by_asset[box.keyword] = np.maximum(low - weights, weights - high)
    return Excess(np.concatenate(named), {k: np.maximum(v, 0.0) for k, v in by_asset.items()})


def violations(inputs: Inputs, weights: Floats) -> list[tuple[str, float]]:
    """The names and the entries of `Result.violations`."""
    draft, tolerance = inputs.draft(), NEGLIGIBLE * inputs.wealth
    named, by_asset = excess(draft, inputs, weights)
    found = list(zip(inputs.limit_names, np.abs(named).tolist(), strict=True))
    if draft.positions is not None:
        (most, least), held = draft.positions, np.abs(weights) > NEGLIGIBLE
        found.append(("max_positions", float(np.count_nonzero(held) - most)))
        by_asset["min_position"] = (least - np.abs(weights)) * held
    if draft.least_trades is not None:
        sizes = np.abs(weights - inputs.previous)
        counts = (sizes > NEGLIGIBLE) & (np.abs(weights) > NEGLIGIBLE)
        by_asset["min_trade"] = (draft.least_trades - sizes) * counts
    for keyword, amounts in by_asset.items():
        places = np.flatnonzero(amounts > tolerance)
        names = [bound_name(keyword, asset) for asset in inputs.names(places)]
        found += zip(names, amounts[places].tolist(), strict=True)
    return [(name, float(amount)) for name, amount in found if amount > tolerance]
