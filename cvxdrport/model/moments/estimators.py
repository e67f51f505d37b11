"""The estimators of the covariance that have names."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from cvxdrport._extras import require
from cvxdrport._inputs.checks import Floats, Mask, count, positive
from cvxdrport.utility.covariance import FactorCovariance, ShortSample

ESTIMATORS = ("sample", "ledoit_wolf", "ewm", "pca")
# Returns computed from steadily growing prices differ by rounding.
CONSTANT = 1e-14


def named_covariance(
    values: Floats, name: str, halflife: float | None, factors: int | None
) -> Floats | FactorCovariance:
    """The covariance of checked returns, by one of `ESTIMATORS`."""
    if name == "ledoit_wolf":
        module = require("sklearn.covariance", "sklearn", "The Ledoit–Wolf covariance")
        return among_risky(values, lambda risky: module.ledoit_wolf(values[:, risky])[0])
    if name == "pca":
        return _principal_components(values, factors)
    weights, scale = _weighing(
        len(values), name, None if halflife is None else positive(halflife, "halflife")
    )
    deviations = (values - weights.dot(values)) * scale
    if np.count_nonzero(values[0] == values[-1]):
        deviations[:, np.ptp(values, axis=0) == 0] = 0.0
    if len(values) <= values.shape[1]:
        return ShortSample(deviations.T, 0.0)
    return deviations.T.dot(deviations)


@lru_cache(maxsize=8)
def _weighing(periods: int, name: str, halflife: float | None) -> tuple[Floats, Floats]:
    """The periods' weights, and the factors on their deviations. Rolling windows share them."""
    weights = period_weights(periods, name, halflife)
    if not (freedom := 1 - weights @ weights) > 0:
        raise ValueError(
            f"halflife={halflife} is so short that only the last period counts, which gives no "
            "covariance. Raise halflife."
        )
    return weights, np.sqrt(weights / freedom)[:, None]


def period_weights(periods: int, name: str, halflife: float | None) -> Floats:
    """Each period's share in the "sample" or "ewm" covariance."""
    weights = np.ones(periods)
    if name == "ewm":
        span = periods / 2 if halflife is None else positive(halflife, "halflife")
        weights = 0.5 ** (np.arange(periods)[::-1] / span)
    return weights / weights.sum()


def among_risky(values: Floats, estimate: Callable[[Mask], Floats]) -> Floats:
    """`estimate` for the columns that vary, and 0 for the rest, which shrinkage would give risk."""
    risky = np.ptp(values, axis=0) >= CONSTANT
    if risky.all():
        return estimate(risky)
    cov = np.zeros((risky.size, risky.size))
    if risky.any():
        cov[np.ix_(risky, risky)] = estimate(risky)
    return cov


def _principal_components(values: Floats, factors: int | None) -> FactorCovariance:
    """The leading components, with each asset's remaining variance as its specific variance."""
    most = min(len(values) - 1, values.shape[1])
    factors = min(3, most) if factors is None else count(factors, "factors")
    if factors > most:
        raise ValueError(
            f"factors is {factors}, but at most {most} factors can be estimated from these "
            "returns. Lower factors."
        )
    module = require("sklearn.decomposition", "sklearn", "The PCA covariance")
    pca = module.PCA(factors, svd_solver="full").fit(values)
    loadings = pca.components_.T * np.sqrt(pca.explained_variance_)
    remaining = values.var(axis=0, ddof=1) - (loadings**2).sum(axis=1)
    return FactorCovariance(loadings, np.maximum(remaining, 0.0))
