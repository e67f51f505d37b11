"""What `Result.gradient` returns."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.model.inputs import Inputs


class FactorGradient(NamedTuple):
    """The gradient in each argument of a `FactorCovariance`."""

    loadings: Any
    specific_variance: Any
    factor_covariance: Any


class Gradient:
    """The derivatives of one number in the model's inputs, with labels if the model has them.

    For an input that was given as one number for all assets, the derivative is the sum.

    Attributes
    ----------
    mean, radius, previous_weights : Series or ndarray, shape (assets,)
    cost : Series or ndarray, shape (assets,)
        In the cost per unit traded, for purchases and sales together.
    cov : DataFrame, ndarray or named tuple
        A symmetric matrix. For a `FactorCovariance` it has the fields `loadings`,
        `specific_variance` and `factor_covariance` instead.
    ahead : list
        In the forecasts of each later period.
    """

    def __init__(
        self,
        inputs: Inputs,
        means: list[Floats],
        pairs: list[tuple[Floats, Floats]],
        radius: Floats,
        cost: Floats,
        previous_weights: Floats,
    ) -> None:
        self._inputs, self._pairs = inputs, pairs
        self.mean, *self.ahead = [inputs.labelled(each + 0.0, "mean") for each in means]
        self.radius, self.cost = inputs.labelled(radius, "radius"), inputs.labelled(cost, "cost")
        self.previous_weights = inputs.labelled(previous_weights + 0.0, "previous_weights")

    @cached_property
    def cov(self) -> Any:
        """It is (L'R + R'L) / 2, where L and R have a few rows. It is formed when first used."""
        inputs, model = self._inputs, self._inputs.root.parts
        left, right = np.reshape(self._pairs, (-1, 2, inputs.mean.size)).transpose(1, 0, 2)
        if model is None:
            half = left.T @ right
            return inputs.table((half + half.T) / 2, inputs.assets, inputs.assets)
        on_left, on_right = left @ model.loadings, right @ model.loadings
        loadings, half = left.T @ on_right + right.T @ on_left, on_left.T @ on_right
        if model.factor_covariance is not None:
            loadings = loadings @ model.factor_covariance
        return FactorGradient(
            inputs.table(loadings, inputs.assets, model.factors),
            inputs.labelled((left * right).sum(axis=0), "specific_variance"),
            inputs.table((half + half.T) / 2, model.factors, model.factors),
        )

    def __repr__(self) -> str:
        return "<Gradient: mean, cov, radius, cost, previous_weights, ahead>"
