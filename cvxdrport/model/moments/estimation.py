"""The arguments of `from_returns` that turn returns into moments."""

from typing import Any

import numpy as np

from cvxdrport._inputs.checks import Floats, Mask
from cvxdrport.model.arguments.aligner import Aligner
from cvxdrport.model.moments.custom import Selector, custom_covariance, custom_mean, is_custom
from cvxdrport.model.moments.estimators import ESTIMATORS, named_covariance, period_weights
from cvxdrport.model.moments.past import Past
from cvxdrport.model.windows.varying import Varying, as_argument_errors


class Estimation:
    """Checked choices of the mean and covariance. Fixed forecasts are matched by `aligner`."""

    def __init__(
        self, aligner: Aligner, covariance: Any, halflife: Any, factors: Any, mean: Any
    ) -> None:
        self.name = covariance if isinstance(covariance, str) else None
        if self.name not in ESTIMATORS and not _is_own(covariance, "covariance"):
            got = repr(covariance) if self.name else f"a {type(covariance).__name__}"
            raise ValueError(
                f"covariance must be one of {', '.join(ESTIMATORS)}, an estimator or a function "
                f"of the returns, got {got}. For a matrix, call RobustPortfolio(mean, cov)."
            )
        for name, value, owner in (("halflife", halflife, "ewm"), ("factors", factors, "pca")):
            if value is not None and self.name != owner:
                raise ValueError(f"{name} applies only with covariance={owner!r}.")
        if mean is not None and not _is_own(mean, "mean"):
            mean = aligner.vector(mean, "mean")
        self.covariance, self.halflife, self.factors = covariance, halflife, factors
        self.mean, dated = mean, isinstance(covariance, Varying)
        self._selector = Selector("covariance" if dated else "covariance(past)")

    @property
    def reads_returns(self) -> bool:
        """Whether either moment is estimated from the past returns."""
        given = isinstance(self.mean, np.ndarray | Varying) and isinstance(self.covariance, Varying)
        return not given

    def moments(self, past: Past, absent: Mask) -> tuple[Floats, Any]:
        """The mean and covariance for the assets of `past`, which are all but the `absent` ones."""
        values, mean = past.values, self.mean
        if mean is None:
            mean = np.add.reduce(values) / len(values)
        elif isinstance(mean, np.ndarray | Varying):
            mean = mean.at(past.rows.stop, absent) if isinstance(mean, Varying) else mean
            mean = np.broadcast_to(mean, absent.shape)[~absent]
        else:
            mean = custom_mean(mean, past.frame, past.fit_data.get("mean", {}))
        if self.name is not None:
            return mean, named_covariance(values, self.name, self.halflife, self.factors)
        select = self._selector.select
        if not isinstance(self.covariance, Varying):
            data = past.fit_data.get("covariance", {})
            return mean, select(custom_covariance(self.covariance, past.frame, data), past.assets)
        with as_argument_errors():
            return mean, select(self.covariance.at(past.rows.stop, absent), past.assets)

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


def _is_own(recipe: Any, name: str) -> bool:
    return isinstance(recipe, Varying) or is_custom(recipe, name)
