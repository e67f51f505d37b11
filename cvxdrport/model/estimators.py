"""Means and covariances from a table of returns."""

from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._checks import Floats, count, positive
from cvxdrport._extras import require
from cvxdrport.utility.covariance import FactorCovariance

ESTIMATORS = ("sample", "ledoit_wolf", "ewm", "pca")


def estimate(
    returns: pd.DataFrame, covariance: str, halflife: float | None, factors: int | None
) -> tuple[Floats, Any]:
    """The sample mean of checked returns, and their covariance by the named estimator."""
    if not isinstance(covariance, str) or covariance not in ESTIMATORS:
        raise ValueError(f"covariance must be one of {', '.join(ESTIMATORS)}, got {covariance!r}.")
    for name, value, owner in (("halflife", halflife, "ewm"), ("factors", factors, "pca")):
        if value is not None and covariance != owner:
            raise ValueError(f"{name} applies only with covariance={owner!r}.")
    values = returns.to_numpy()
    periods, mean = len(values), values.mean(axis=0)
    if covariance == "ledoit_wolf":
        module = require("sklearn.covariance", "sklearn", "The Ledoit–Wolf covariance")
        return mean, module.ledoit_wolf(values)[0]
    if covariance == "pca":
        return mean, _principal_components(values, factors)
    weights = np.ones(periods)
    if covariance == "ewm":
        span = periods / 2 if halflife is None else positive(halflife, "halflife")
        weights = 0.5 ** (np.arange(periods)[::-1] / span)
    weights /= weights.sum()
    if not (freedom := 1 - weights @ weights) > 0:
        raise ValueError(f"halflife={halflife} leaves weight on one period only. Lengthen it.")
    deviations = (values - weights @ values) * np.sqrt(weights / freedom)[:, None]
    deviations[:, np.ptp(values, axis=0) == 0] = 0.0
    if periods <= values.shape[1]:
        return mean, FactorCovariance(deviations.T, 0.0)
    return mean, deviations.T @ deviations


def _principal_components(values: Floats, factors: int | None) -> FactorCovariance:
    """The leading components, with each asset's remaining variance as its specific variance."""
    most = min(len(values) - 1, values.shape[1])
    factors = min(3, most) if factors is None else count(factors, "factors")
    if factors > most:
        raise ValueError(f"factors is {factors}, but these returns have at most {most}.")
    module = require("sklearn.decomposition", "sklearn", "The PCA covariance")
    pca = module.PCA(factors, svd_solver="full").fit(values)
    loadings = pca.components_.T * np.sqrt(pca.explained_variance_)
    remaining = values.var(axis=0, ddof=1) - (loadings**2).sum(axis=1)
    return FactorCovariance(loadings, np.maximum(remaining, 0.0))
