"""What `Result.gradient` returns."""

import warnings
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.inputs import Inputs

NO_DERIVATIVE_IN_MEAN = (
    "The best portfolio has no variance, and its return lies on a kink of the utility. So the "
    "weights have a kink in the means of its assets, and those derivatives are NaN."
)
LIMITS_HELD_FIXED = (
    "Some limits gave way. These derivatives hold each of them where it was moved to, so they "
    "leave out how the inputs change what must give way."
)
NO_DERIVATIVE_IN_PREVIOUS = (
    "The best portfolio has no variance or no exposure to the radius, and that holds some weights "
    "exactly where the terms on trading hold them too. So they may have a kink in their previous "
    "weights, and those derivatives are NaN."
)
NO_DERIVATIVE_IN_RADIUS = (
    "The assets that are held all have a radius of 0, where the weights have a kink in the radius. "
    "The gradient counts that as 0, which is not the rate at which they change as the radius "
    "rises. Give a small positive radius to find that rate."
)
NO_DERIVATIVE_IN_COV = (
    "The best portfolio has no variance or no tracking error, and the weights may move with the "
    "square root of any that it is given. So the gradient in cov holds only for changes that keep "
    "the covariance's rank, and is NaN where even those may meet a kink."
)


class InCovariance(NamedTuple):
    """The gradient in the covariance, as the symmetric part of the `pairs`' outer products' sum.

    `riskless` marks the assets of a portfolio without variance, for which it holds only if the rank
    is kept. `kinked` marks those of them for which it does not hold even then.
    """

    pairs: list[tuple[Floats, Floats]]
    riskless: np.ndarray
    kinked: np.ndarray


class FactorGradient(NamedTuple):
    """The gradient in each argument of a `FactorCovariance`."""

    loadings: Any
    specific_variance: Any
    factor_covariance: Any


class Gradient:
    """The derivatives of one number in the model's inputs, with labels if the model has them.

    For an input that was given as one number for all assets, the derivative is the sum. Reading a
    field warns if some of its derivatives do not exist.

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

    # A pickle of an earlier release has no marks.
    _riskless = _kinked = np.zeros(0, int)

    def __init__(
        self,
        inputs: Inputs,
        means: list[Floats],
        cov: InCovariance,
        radius: Floats,
        has_kink_in_radius: bool,
        cost: Floats,
        previous_weights: Floats,
    ) -> None:
        self._inputs, self._pairs = inputs, cov.pairs
        self._riskless, self._kinked = np.flatnonzero(cov.riskless), np.flatnonzero(cov.kinked)
        self._radius, self._has_kink_in_radius = radius, has_kink_in_radius
        self._previous_weights = previous_weights
        self.mean, *self.ahead = [inputs.labelled(each + 0.0, "mean") for each in means]
        self.cost = inputs.labelled(cost, "cost")

    @cached_property
    def radius(self) -> Any:
        """The derivative in each asset's radius."""
        warn_if(self._has_kink_in_radius, NO_DERIVATIVE_IN_RADIUS, stacklevel=4)
        return self._inputs.labelled(self._radius, "radius")

    @cached_property
    def previous_weights(self) -> Any:
        """The derivative in each previous weight."""
        warn_if(np.isnan(self._previous_weights).any(), NO_DERIVATIVE_IN_PREVIOUS, stacklevel=4)
        return self._inputs.labelled(self._previous_weights + 0.0, "previous_weights")

    @cached_property
    def cov(self) -> Any:
        """It is (L'R + R'L) / 2, where L and R have a few rows. It is formed when first used."""
        warn_if(self._riskless.size, NO_DERIVATIVE_IN_COV, stacklevel=4)
        inputs, model = self._inputs, self._inputs.root.parts
        left, right = np.reshape(self._pairs, (-1, 2, inputs.mean.size)).transpose(1, 0, 2)
        if model is None:
            half = left.T @ right
            half[self._kinked] = np.nan
            return inputs.table((half + half.T) / 2, inputs.assets, inputs.assets)
        on_left, on_right = left @ model.loadings, right @ model.loadings
        loadings, half = left.T @ on_right + right.T @ on_left, on_left.T @ on_right
        if model.factor_covariance is not None:
            loadings = loadings @ model.factor_covariance
        specific = (left * right).sum(axis=0)
        loadings[self._kinked] = specific[self._riskless] = np.nan
        return FactorGradient(
            inputs.table(loadings, inputs.assets, model.factors),
            inputs.labelled(specific, "specific_variance"),
            inputs.table((half + half.T) / 2, model.factors, model.factors),
        )

    def __repr__(self) -> str:
        return "<Gradient: mean, cov, radius, cost, previous_weights, ahead>"


def warn_if(condition: Any, message: str, stacklevel: int = 3) -> None:
    """Warn, by default at the line that called the caller."""
    if condition:
        warnings.warn(message, stacklevel=stacklevel)
