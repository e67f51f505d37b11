"""Tail risk, the sources of risk, and violated constraints, for any weights."""

import math
from typing import TYPE_CHECKING

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.model.draft import Distance, Rows
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.market import NEGLIGIBLE
from cvxdrport.model.terms.bounds import bound_name

if TYPE_CHECKING:
    import pandas as pd


def worst_case_cvar(mean: float, std: float, reach: float, level: float) -> float:
    """The largest CVaR of a return whose mean and deviation lie within `reach` of these."""
    kappa = math.sqrt(level / (1 - level))
    return -mean + kappa * std + reach * math.hypot(1, kappa)


def loss_probability(mean: float, std: float, reach: float, loss: float) -> float:
    """The largest probability that such a return is −`loss` or less.

    By Cantelli's inequality it is the squared sine of the angle of (mean + loss, std).
    """
    if reach >= (length := math.hypot(mean + loss, std)):
        return 1.0
    angle = math.atan2(std, mean + loss) + math.asin(reach / length)
    return math.sin(min(angle, math.pi / 2)) ** 2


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


def violations(inputs: Inputs, weights: Floats) -> "pd.Series":
    """`Result.violations`."""
    import pandas as pd

    draft, tolerance, excesses = inputs.draft(), NEGLIGIBLE * inputs.wealth, [np.zeros(0)]
    for limit in draft.limits:
        if isinstance(limit, Rows):
            values = limit.matrix @ weights
            excesses.append(np.maximum(limit.lower - values, values - limit.upper))
            continue
        own = weights if limit.centre is None else weights - limit.centre
        figure = np.abs(own).sum() if isinstance(limit, Distance) else inputs.root.std(own)
        excesses.append(np.array([figure - limit.level]))
    found = list(zip(inputs.limit_names, np.concatenate(excesses), strict=True))
    by_asset = {"lower": draft.lower - weights, "upper": weights - draft.upper}
    by_asset |= {box.keyword: np.abs(weights - box.centre) - box.level for box in draft.boxes}
    if draft.positions is not None:
        (most, least), held = draft.positions, np.abs(weights) > NEGLIGIBLE
        found.append(("max_positions", np.count_nonzero(held) - most))
        by_asset["min_position"] = (least - np.abs(weights)) * held
    for keyword, excess in by_asset.items():
        places = np.flatnonzero(excess > tolerance)
        names = [bound_name(keyword, asset) for asset in inputs.names(places)]
        found += zip(names, excess[places], strict=True)
    found = [(name, excess) for name, excess in found if excess > tolerance]
    index = pd.Index([name for name, _ in found], dtype=object)
    return pd.Series([excess for _, excess in found], index, float, "violation")
