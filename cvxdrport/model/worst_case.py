"""The distribution of returns that is worst for a portfolio."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cvxdrport._checks import Floats, count
from cvxdrport.model.inputs import Inputs

if TYPE_CHECKING:
    import pandas as pd


class WorstCase:
    """A distribution with the given mean and covariance under which the portfolio fares worst.

    It is a mixture of at most three scenarios. In each, the portfolio's return is certain, and
    the assets vary about their scenario's mean in ways that the portfolio does not feel.
    `Result.worst_case` makes it.
    """

    def __init__(self, inputs: Inputs, weights: Floats) -> None:
        self._inputs = inputs
        mean, std = float(inputs.mean @ weights), inputs.root.std(weights)
        self._returns, self._probabilities = inputs.utility.worst_case_distribution(mean, std)
        # The portfolio's direction among the uncorrelated shocks, and the assets' exposure to it.
        self._direction = inputs.root.apply(weights) / (std or 1.0)
        self._exposure = inputs.root.adjoint(self._direction)
        self._surprises = (self._returns - mean) / (std or 1.0)

    @property
    def scenarios(self) -> "pd.DataFrame":
        """Each scenario's `probability`, `portfolio_return` and `utility`, the worst first."""
        import pandas as pd

        columns = {
            "probability": self._probabilities,
            "portfolio_return": self._returns,
            "utility": self._inputs.utility(self._returns),
        }
        return pd.DataFrame(columns).rename_axis("scenario")

    @property
    def means(self) -> Any:
        """The assets' mean returns in each scenario, one row a scenario."""
        return self._table(self._inputs.mean + np.outer(self._surprises, self._exposure))

    @property
    def covariance(self) -> Any:
        """The assets' covariance within each scenario, the same for all, as a full matrix."""
        matrix = self._inputs.root.to_dense() - np.outer(self._exposure, self._exposure)
        return self._table(matrix, index=self._inputs.assets)

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Any:
        """Draw asset returns, normally distributed within each scenario.

        Parameters
        ----------
        size : int
            The number of draws.
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        DataFrame or ndarray, shape (size, assets)
            A DataFrame if the model has labels.
        """
        size, rng = count(size, "size"), np.random.default_rng(seed)
        surprises = rng.choice(self._surprises, size, p=self._probabilities)
        shocks = rng.standard_normal((size, self._direction.size))
        shocks += np.outer(surprises - shocks @ self._direction, self._direction)
        return self._table(self._inputs.mean + self._inputs.root.adjoint(shocks))

    def _table(self, values: Floats, index: Any = None) -> Any:
        if self._inputs.assets is None:
            return values
        import pandas as pd

        return pd.DataFrame(values, index=index, columns=self._inputs.assets)

    def __repr__(self) -> str:
        return self.scenarios.to_string(float_format="{:.4g}".format)

    def _repr_html_(self) -> str:
        return self.scenarios.to_html(float_format="{:.4g}".format)
