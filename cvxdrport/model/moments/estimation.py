"""The arguments of `from_returns` that turn returns into moments."""

from typing import Any

import numpy as np

from cvxdrport._checks import Floats, Indices
from cvxdrport.model.aligner import Aligner
from cvxdrport.model.moments.custom import custom_covariance, custom_mean, is_custom
from cvxdrport.model.moments.estimators import ESTIMATORS, named_covariance, period_weights
from cvxdrport.model.moments.past import Past


class Estimation:
    """Checked choices of the mean and covariance. Fixed forecasts are matched by `aligner`."""

    def __init__(
        self, aligner: Aligner, covariance: Any, halflife: Any, factors: Any, mean: Any
    ) -> None:
        self.name = covariance if isinstance(covariance, str) else None
        if self.name not in ESTIMATORS and not is_custom(covariance, "covariance"):
            got = repr(covariance) if self.name else f"a {type(covariance).__name__}"
            raise ValueError(
                f"covariance must be one of {', '.join(ESTIMATORS)}, an estimator or a function "
                f"of the returns, got {got}. For a matrix, call RobustPortfolio(mean, cov)."
            )
        for name, value, owner in (("halflife", halflife, "ewm"), ("factors", factors, "pca")):
            if value is not None and self.name != owner:
                raise ValueError(f"{name} applies only with covariance={owner!r}.")
        if mean is not None and not is_custom(mean, "mean"):
            mean = aligner.vector(mean, "mean")
        self.covariance, self.halflife, self.factors = covariance, halflife, factors
        self.mean = mean

    def moments(self, past: Past, keep: Indices | None = None) -> tuple[Floats, Any]:
        """The mean and covariance of checked returns, whose columns are the assets at `keep`."""
        values = past.values
        if self.mean is None:
            mean = np.add.reduce(values) / len(values)
        elif isinstance(self.mean, np.ndarray):
            mean = self.mean if keep is None else self.mean[keep]
        else:
            mean = custom_mean(self.mean, past.frame)
        if self.name is None:
            return mean, custom_covariance(self.covariance, past.frame)
        return mean, named_covariance(values, self.name, self.halflife, self.factors)

    def check_shape(self, periods: int, assets: int) -> None:
        """Raise if a named estimator cannot work with so many periods, whatever they hold."""
        if self.name is not None:
            # Its limits depend on the smaller side of the table only.
            values = np.random.default_rng(0).normal(size=(periods, min(periods, assets)))
            named_covariance(values, self.name, self.halflife, self.factors)

    def sample_size(self, periods: int) -> float | None:
        """How many periods in effect make the covariance; None if it is shrunk, or the user's."""
        if self.name != "ewm":
            return periods if self.name == "sample" else None
        weights = period_weights(periods, self.name, self.halflife)
        return 1 / float(weights @ weights)
