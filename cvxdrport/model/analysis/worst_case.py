"""The distribution of returns that is worst for a portfolio."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cvxdrport._inputs.checks import Floats, count
from cvxdrport.model.inputs import Inputs
from cvxdrport.utility.ball import Ball

if TYPE_CHECKING:
    import pandas as pd


class WorstCase:
    """A distribution of returns, among those the model allows, under which a portfolio fares worst.

    It is a mixture of at most three scenarios. In each, the portfolio's return is certain, and
    the assets vary about their scenario's mean in ways that the portfolio does not feel. It has
    the model's mean and covariance, or with a radius the worst that are within reach.
    `Result.worst_case` makes it. For a relative model, the portfolio is the active one.
    """

    # What a radius adds to the assets' means, and the sum that the OCE consumes now.
    _shift: Floats | float = 0.0
    _stretch: Floats | float = 0.0
    _consumed = 0.0

    def __init__(self, inputs: Inputs, weights: Floats) -> None:
        self._inputs, ball = inputs, Ball(inputs.utility._envelope)
        (mean, std, reach), weights = inputs.moments(weights), inputs.exposed(weights)
        if inputs.objective == "oce_risk":
            self._consumed = ball.consumed(mean, std, reach)
            mean -= self._consumed
        worst_mean, worst_std, _ = ball.worst(mean, std, reach)
        returns, self._probabilities = inputs.utility.worst_case_distribution(worst_mean, worst_std)
        self._returns = returns + self._consumed
        # The portfolio's direction among the uncorrelated shocks, and the assets' exposure to it.
        self._direction = inputs.root.apply(weights) / (std or 1.0)
        self._exposure = inputs.root.adjoint(self._direction)
        self._surprises = (returns - worst_mean) / (worst_std or 1.0)
        if inputs.radius is not None and reach:
            # The least move of the assets' returns that raises the portfolio's by 1.
            move = inputs.radius**2 * weights / reach**2
            self._shift, self._stretch = move * (worst_mean - mean), move * (worst_std - std)

    @property
    def scenarios(self) -> "pd.DataFrame":
        """Each scenario's `probability`, `portfolio_return` and `utility`, the worst first.

        The mean utility is `worst_case_utility`, or for ``objective="oce_risk"`` minus `oce_risk`.
        """
        import pandas as pd

        columns = {
            "probability": self._probabilities,
            "portfolio_return": self._returns,
            "utility": self._inputs.utility(self._returns - self._consumed) + self._consumed,
        }
        return pd.DataFrame(columns).rename_axis("scenario")

    @property
    def means(self) -> Any:
        """The assets' mean returns in each scenario, one row a scenario."""
        return self._table(self._moved(self._surprises) + np.outer(self._surprises, self._exposure))

    @property
    def covariance(self) -> Any:
        """The assets' covariance within each scenario, the same for all, as a full matrix."""
        matrix = self._inputs.root.to_dense() - np.outer(self._exposure, self._exposure)
        return self._table(matrix, index=self._inputs.assets)

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Any:
        """Draw asset returns, normally distributed within each scenario.

        A sample can miss a rare scenario that carries most of the portfolio's variance. Its
        moments are then far from the model's, so compare `size` with the least probability in
        `scenarios`.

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
        return self._table(self._moved(surprises) + self._inputs.root.adjoint(shocks))

    def _moved(self, surprises: Floats) -> Floats:
        """The model's mean plus the radius's move, a row for each surprise."""
        return self._inputs.mean + self._shift + np.outer(surprises, self._stretch)

    def _table(self, values: Floats, index: Any = None) -> Any:
        return self._inputs.table(values, index, self._inputs.assets)

    def __repr__(self) -> str:
        return self.scenarios.to_string(float_format="{:.4g}".format)

    def _repr_html_(self) -> str:
        return self.scenarios.to_html(float_format="{:.4g}".format)
