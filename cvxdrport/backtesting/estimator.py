"""The public `RobustEstimator`, for scikit-learn and skfolio."""

# Annotations stay as text, or `help` would spell out each of NumPy's type aliases.
from __future__ import annotations

import importlib.util
import inspect
import multiprocessing
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cvxdrport._compat.workarounds import accept_in_skfolio
from cvxdrport._extras import require
from cvxdrport._inputs.checks import Floats, finite
from cvxdrport._inputs.frames import as_pandas
from cvxdrport._inputs.labels import labelled, match, require_unique
from cvxdrport.backtesting.strategies import aligned_weights
from cvxdrport.backtesting.validation import score
from cvxdrport.data import DataError, check_returns
from cvxdrport.model.arguments.aligner import Aligner, PerAsset
from cvxdrport.model.arguments.keywords import require_known
from cvxdrport.model.cautions import of_violations, warn
from cvxdrport.model.moments.custom import is_estimator
from cvxdrport.model.moments.past import Past
from cvxdrport.model.portfolio import PARAMETERS
from cvxdrport.model.solve.solving import Solver, optimal
from cvxdrport.model.terms.costs import Costs
from cvxdrport.model.windows.mandate import DEFAULTS, Mandate, stated_assets
from cvxdrport.utility.units import paper_units
from cvxdrport.utility.utility import checked_utility

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator
else:
    BaseEstimator = require("sklearn.base", "sklearn", "RobustEstimator").BaseEstimator

DEFAULT_COST = 0.001


def _spelled_out(function: Any) -> inspect.Signature:
    """The signature of `function`, with each of the model's arguments in place of `**model`."""
    signature = inspect.signature(function)
    own = {name: each for name, each in signature.parameters.items() if name != "model"}
    return signature.replace(parameters=list((own | PARAMETERS | own).values()))


class RobustEstimator(BaseEstimator):
    """`RobustPortfolio` as a scikit-learn estimator, which skfolio accepts as one of its own.

    Parameters
    ----------
    cost : float, one per asset, or Costs
        The model's penalty on trades. `predict` and `score` do not subtract it.
    previous_weights : one per asset, optional
        The portfolio before trading. skfolio's `cross_val_predict` sets it from fold to fold.
        Labelled holdings that are not among the columns of `X` count as sold.
    max_turnover : float, optional
        A limit on trades beyond those that restore the budget. It needs previous weights to apply.
    solver_options : dict, optional
        The arguments of `RobustPortfolio.solve`.
    portfolio_params : dict, optional
        Arguments for the skfolio `Portfolio` that `predict` returns.
    **model
        The other arguments of `RobustPortfolio.from_returns`, such as ``radius="auto"``. Each is a
        parameter of the estimator. Labelled costs, bounds, radii, forecasts and `D` may cover more
        assets than `X` has, as after a pre-selection. Those count as 0 in constraints and groups.

    Attributes
    ----------
    weights_ : ndarray, shape (assets,)
    result_ : Result
    n_features_in_, feature_names_in_
        As everywhere in scikit-learn.
    """

    _sold: pd.Series | None = None
    # Whether this is a worker's copy, from a program that had imported skfolio.
    _sent_with_skfolio = False

    def __init__(
        self,
        cost: PerAsset | Costs = DEFAULT_COST,
        *,
        solver_options: Mapping[str, Any] | None = None,
        portfolio_params: Mapping[str, Any] | None = None,
        **model: Any,
    ) -> None:
        require_known("RobustEstimator", model, PARAMETERS)
        for name, value in (DEFAULTS | model | {"cost": cost}).items():
            setattr(self, name, value)
        self.solver_options, self.portfolio_params = solver_options, portfolio_params

    # scikit-learn finds an estimator's parameters in this signature.
    __init__.__signature__ = _spelled_out(__init__)  # type: ignore[attr-defined]

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    @property
    def needs_previous_weights(self) -> bool:
        """Tells skfolio to fit the folds in order, each from the portfolio of the one before."""
        return True

    def fit(self, X: ArrayLike, y: ArrayLike | None = None, **metadata: Any) -> RobustEstimator:
        """Solve the model for the returns `X`, of shape (periods, assets).

        `metadata`, such as ``factors=``, is routed to the estimators `mean` and `covariance` that
        request it. They get `y` only if their `fit` requires it.

        Raises
        ------
        RuntimeError
            If the solver stopped early.
        """
        from sklearn.utils.validation import validate_data

        model, options = self._model(), getattr(self, "solver_options", None) or {}
        past = self._checked(X := as_pandas(X), rows=2)
        named = isinstance(X, pd.DataFrame | pd.Series)
        previous, sold = _holdings(model.pop("previous_weights"), past.columns, named)
        assets = stated_assets(past.columns, model) if named else past.columns
        mandate = Mandate(Aligner(len(assets), assets if named else None), model)
        window = Past.of(past)
        window.fit_data = self._routed(y, metadata)
        inputs = mandate.window(window, previous)
        result = optimal(Solver(**options).solve(inputs))
        warn([*of_violations(result), *mandate.cautions(inputs, window, result)])
        validate_data(self, past, skip_check_array=True)
        self.result_, self.weights_, self._assets = result, np.array(result.weights), past.columns
        self._sold = sold
        return self

    def fit_predict(self, X: ArrayLike, y: ArrayLike | None = None, **metadata: Any) -> Any:
        """`fit` to `X`, and `predict` over the same returns."""
        return self.fit(X, y, **metadata).predict(X)

    def get_metadata_routing(self) -> Any:
        """Tells scikit-learn that `fit` passes metadata on to the estimators of the moments."""
        from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping

        fits = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__)
        return router.add(**self._estimators(), method_mapping=fits)

    def predict(self, X: ArrayLike) -> Any:
        """The returns of the fitted weights, held constant over `X`, before costs.

        Returns
        -------
        ndarray or skfolio.Portfolio
            A `Portfolio` in a program that has imported skfolio, whose tools need one, and in
            that program's workers. ``numpy.asarray`` gives the returns from either.
        """
        frame = self._aligned(X := as_pandas(X), rows=1)
        if not self._uses_skfolio():
            return frame.to_numpy() @ self.weights_
        import skfolio

        previous: Any = np.asarray(self.result_.weights - self.result_.trades)
        if self._sold is not None:
            # By name, so that skfolio counts the sales in its turnover and costs.
            previous = dict(zip(self._assets, previous, strict=True)) | self._sold.to_dict()
        defaults = {"name": type(self).__name__, "previous_weights": previous}
        named = isinstance(X, pd.DataFrame) or self._sold is not None
        table = frame if named else frame.to_numpy()
        return skfolio.Portfolio(
            table, self.weights_, **defaults | dict(getattr(self, "portfolio_params", None) or {})
        )

    def score(self, X: ArrayLike, y: None = None) -> float:
        """The worst-case utility, or minus the OCE risk, at the moments of the returns over `X`."""
        frame = self._aligned(as_pandas(X), rows=2)
        model = self._model()
        weights = np.asarray(self.result_.active_weights) if model["relative"] else self.weights_
        returns: Floats = frame.to_numpy() @ weights
        return score(returns, checked_utility(model["utility"]), model["objective"])

    def _model(self) -> dict[str, Any]:
        """The model's arguments. A subclass's parameters may be fewer, or other ones."""
        defaults = DEFAULTS | {"cost": DEFAULT_COST}
        return {name: getattr(self, name, default) for name, default in defaults.items()}

    def _estimators(self) -> dict[str, Any]:
        model = self._model()
        return {name: model[name] for name in ("mean", "covariance") if is_estimator(model[name])}

    def _routed(self, y: Any, metadata: dict[str, Any]) -> dict[str, dict[str, Any]]:
        """For each estimator of a moment, the further arguments of its `fit`."""
        from sklearn.utils.metadata_routing import process_routing

        routed = process_routing(self, "fit", **metadata)
        return {name: {"y": y, **routed[name]["fit"]} for name in self._estimators()}

    def _uses_skfolio(self) -> bool:
        return self._sent_with_skfolio or sys.modules.get("skfolio") is not None

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_sent_with_skfolio": self._uses_skfolio()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A worker inherits its sender's skfolio. A program that opens a stored fit does not."""
        # What an earlier release stored lacks the parameters that were added since.
        state = DEFAULTS | state
        sent = state.pop("_sent_with_skfolio", False)
        super().__setstate__(state)
        # A cluster's workers may have no parent. What they are sent is yet to be fitted.
        if sent and (_is_child_process() or "weights_" not in state):
            self._sent_with_skfolio = importlib.util.find_spec("skfolio") is not None

    def __sklearn_clone__(self) -> RobustEstimator:
        clone = super().__sklearn_clone__()
        if self._sent_with_skfolio:
            clone._sent_with_skfolio = True
        return clone

    def _checked(self, X: ArrayLike, rows: int) -> pd.DataFrame:
        from sklearn.utils import check_array

        percent = paper_units(checked_utility(self._model()["utility"])) == "percent"
        try:
            return check_returns(X, min_rows=rows, percent=percent)
        except DataError as ours:
            # Tools built on scikit-learn know a bad array by its wording.
            if not isinstance(X, pd.DataFrame | pd.Series | str):
                try:
                    check_array(X, ensure_min_samples=rows, input_name="X")
                except (TypeError, ValueError) as theirs:
                    raise DataError(f"{ours} In scikit-learn's words: {theirs}") from None
            raise

    def _aligned(self, X: ArrayLike, rows: int) -> pd.DataFrame:
        """`X`, checked, with its columns in the order of the weights."""
        from sklearn.utils.validation import check_is_fitted

        check_is_fitted(self, "weights_")
        frame = self._checked(X, rows)
        if isinstance(X, pd.DataFrame) and isinstance(self.result_.weights, pd.Series):
            order = match(frame.columns, self._assets, "X")
            return frame if order is None else frame.iloc[:, order]
        if frame.shape[1] != self.weights_.size:
            raise ValueError(
                f"X has {frame.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.weights_.size} features as input. Give one column for each asset that it "
                "was fitted on."
            )
        return frame.set_axis(self._assets, axis=1) if self._sold is not None else frame


def _holdings(weights: Any, assets: pd.Index, named: bool) -> tuple[Floats, pd.Series | None]:
    """The previous weights of `assets`, and those of any other assets that are held."""
    if weights is None:
        return np.zeros(len(assets)), None
    weights, sold = labelled(weights), None
    if named and isinstance(weights, pd.Series):
        require_unique(weights.index, "previous_weights")
        weights = pd.Series(finite(weights, "previous_weights", 1), weights.index)
        kept = weights.index.isin(assets)
        weights, gone = weights[kept], weights[~kept & (weights != 0)]
        sold = gone if len(gone) else None
    return aligned_weights(weights, assets, assets, "previous_weights"), sold


def _is_child_process() -> bool:
    # A spawned process unpickles its arguments before it knows its parent.
    starting = getattr(multiprocessing.current_process(), "_inheriting", False)
    return starting or multiprocessing.parent_process() is not None


accept_in_skfolio(RobustEstimator)
