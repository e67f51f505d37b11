"""The public `RobustEstimator`, for scikit-learn and skfolio."""

import sys
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cvxdrport._checks import Floats
from cvxdrport._extras import require
from cvxdrport._import_hook import when_imported
from cvxdrport._labels import match
from cvxdrport.backtesting.mandate import optimal, turnover_limit
from cvxdrport.backtesting.strategies import aligned_weights
from cvxdrport.backtesting.validation import score
from cvxdrport.data import check_returns
from cvxdrport.model.portfolio import PerAsset, RobustPortfolio
from cvxdrport.utility.units import paper_units
from cvxdrport.utility.utility import Utility, checked_utility

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator
else:
    BaseEstimator = require("sklearn.base", "sklearn", "RobustEstimator").BaseEstimator


class RobustEstimator(BaseEstimator):
    """`RobustPortfolio` as a scikit-learn estimator, which skfolio accepts as one of its own.

    Parameters
    ----------
    cost : float or one per asset
        The model's penalty on trades. `predict` and `score` do not subtract it.
    utility, covariance, halflife, factors, sell_cost, lower, upper, D, d, constraints, groups, \
budget, max_leverage
        As in `RobustPortfolio.from_returns`.
    previous_weights : one per asset, optional
        The portfolio before trading. skfolio's `cross_val_predict` sets it from fold to fold.
    max_turnover : float, optional
        A limit on trades beyond those that restore the budget. It needs previous weights to apply.
    solver_options : dict, optional
        The arguments of `RobustPortfolio.solve`.
    portfolio_params : dict, optional
        Arguments for the skfolio `Portfolio` that `predict` returns.

    Attributes
    ----------
    weights_ : ndarray, shape (assets,)
    result_ : Result
    n_features_in_, feature_names_in_
        As everywhere in scikit-learn.
    """

    def __init__(
        self,
        cost: PerAsset = 0.001,
        *,
        utility: Utility | None = None,
        covariance: str = "sample",
        halflife: float | None = None,
        factors: int | None = None,
        sell_cost: PerAsset | None = None,
        previous_weights: PerAsset | None = None,
        lower: PerAsset | None = None,
        upper: PerAsset | None = None,
        D: ArrayLike | None = None,
        d: ArrayLike | None = None,
        constraints: list[str] | None = None,
        groups: Mapping[Any, list[Any]] | None = None,
        budget: float | None = 1.0,
        max_turnover: float | None = None,
        max_leverage: float | None = None,
        solver_options: Mapping[str, Any] | None = None,
        portfolio_params: Mapping[str, Any] | None = None,
    ) -> None:
        self.cost, self.sell_cost, self.previous_weights = cost, sell_cost, previous_weights
        self.utility, self.covariance = utility, covariance
        self.halflife, self.factors = halflife, factors
        self.lower, self.upper, self.D, self.d = lower, upper, D, d
        self.constraints, self.groups, self.budget = constraints, groups, budget
        self.max_turnover, self.max_leverage = max_turnover, max_leverage
        self.solver_options, self.portfolio_params = solver_options, portfolio_params

    @property
    def needs_previous_weights(self) -> bool:
        """Tells skfolio to fit the folds in order, each from the portfolio of the one before."""
        return True

    def fit(self, X: ArrayLike, y: None = None) -> "RobustEstimator":
        """Solve the model for the returns `X`, of shape (periods, assets). `y` is ignored.

        Raises
        ------
        RuntimeError
            If the solver stopped early.
        """
        from sklearn.utils.validation import validate_data

        model = self.get_params(deep=False)
        options = model.pop("solver_options") or {}
        del model["portfolio_params"]
        past = self._checked(X, rows=2)
        previous = np.zeros(past.shape[1])
        if self.previous_weights is not None:
            assets = past.columns
            previous = aligned_weights(self.previous_weights, assets, assets, "previous_weights")
        model.update(previous_weights=previous, max_turnover=turnover_limit(model, previous))
        result = optimal(RobustPortfolio.from_returns(X, **model).solve(**options))
        validate_data(self, past, skip_check_array=True)
        self.result_, self.weights_, self._assets = result, np.array(result.weights), past.columns
        return self

    def predict(self, X: ArrayLike) -> Any:
        """The returns of the fitted weights, held constant over `X`, before costs.

        Returns
        -------
        ndarray or skfolio.Portfolio
            A `Portfolio` in a program that has imported skfolio, whose tools need one.
            ``numpy.asarray`` gives the returns from either.
        """
        frame = self._aligned(X, rows=1)
        if (skfolio := sys.modules.get("skfolio")) is None:
            return frame.to_numpy() @ self.weights_
        previous = self.result_._inputs.previous
        defaults = {"name": type(self).__name__, "previous_weights": previous}
        table = frame if isinstance(X, pd.DataFrame) else frame.to_numpy()
        return skfolio.Portfolio(
            table, self.weights_, **defaults | dict(self.portfolio_params or {})
        )

    def score(self, X: ArrayLike, y: None = None) -> float:
        """The worst-case expected utility at the mean and deviation of the returns over `X`."""
        returns: Floats = self._aligned(X, rows=2).to_numpy() @ self.weights_
        return score(returns, checked_utility(self.utility))

    def _checked(self, X: ArrayLike, rows: int) -> pd.DataFrame:
        percent = paper_units(checked_utility(self.utility)) == "percent"
        return check_returns(X, min_rows=rows, percent=percent)

    def _aligned(self, X: ArrayLike, rows: int) -> pd.DataFrame:
        """`X`, checked, with its columns in the order of the weights."""
        from sklearn.utils.validation import check_is_fitted

        check_is_fitted(self, "weights_")
        frame = self._checked(X, rows)
        if isinstance(X, pd.DataFrame) and self.result_._inputs.assets is not None:
            order = match(frame.columns, self._assets, "X")
            return frame if order is None else frame.iloc[:, order]
        if frame.shape[1] != self.weights_.size:
            raise ValueError(
                f"X has {frame.shape[1]} columns, but the fit had {self.weights_.size} assets."
            )
        return frame


def _register(optimization: ModuleType) -> None:
    # skfolio takes only instances of its abstract class. A virtual subclass needs no import of it.
    optimization.BaseOptimization.register(RobustEstimator)


when_imported("skfolio.optimization", _register)
