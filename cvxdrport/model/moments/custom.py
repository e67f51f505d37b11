"""Users' own moments: functions of the past, and scikit-learn's and skfolio's estimators."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any

import pandas as pd

from cvxdrport._extras import require
from cvxdrport._inputs.checks import Floats, Indices, all_finite, as_floats, finite
from cvxdrport._inputs.frames import as_matrix
from cvxdrport._inputs.labels import listing, require_unique
from cvxdrport.model.arguments.aligner import Aligner
from cvxdrport.model.moments.estimators import among_risky
from cvxdrport.utility.covariance import FactorCovariance, in_order, rows_of


def is_custom(recipe: Any, name: str) -> bool:
    """Whether the argument `name` is an estimator or a function."""
    if isinstance(recipe, type):
        raise TypeError(f"{name} is a class. Write {recipe.__name__}(), with brackets.")
    return is_estimator(recipe) or callable(recipe)


def custom_mean(recipe: Any, past: pd.DataFrame, data: Mapping[str, Any]) -> Floats:
    """The forecasts, in the order of the columns. An estimator's `fit` also gets `data`."""
    fits = is_estimator(recipe)
    found = _fitted(recipe, past, data, "mean", "mu") if fits else recipe(past.copy())
    name = "mean(past)"
    if found is None:
        raise ValueError(f"{name} is None. Return one forecast for each asset.")
    return Aligner(past.shape[1], past.columns).vector(found, name)


def custom_covariance(recipe: Any, past: pd.DataFrame, data: Mapping[str, Any]) -> Any:
    """What the estimator or the function gives."""
    if is_estimator(recipe):

        def of_risky(risky: Any) -> Floats:
            found = _fitted(recipe, past.loc[:, risky], data, "covariance", "covariance")
            return as_floats(found, "covariance", 2)

        return among_risky(past.to_numpy(), of_risky)
    return recipe(past.copy())


class Selector:
    """Takes from each window's risk model the part that covers its assets.

    Matching labels takes longer than much of a solve, so the last match is kept.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self._last: tuple[pd.Index, pd.Index, Indices | None] | None = None

    def select(self, found: Any, assets: pd.Index) -> Floats | FactorCovariance:
        """The model for `assets`, in their order and without their labels."""
        if isinstance(found := as_matrix(found, square=True), FactorCovariance):
            return rows_of(found, self._places(found.assets, assets))
        matrix = as_floats(found, self.name, 2)
        matrix = in_order(matrix, found, lambda labels: self._places(labels, assets))
        if matrix.shape != (len(assets),) * 2:
            raise ValueError(
                f"{self.name} has shape {matrix.shape}, but the returns have {len(assets)} assets. "
                "Return a row and a column for each."
            )
        if all_finite(matrix):
            return matrix
        return finite(pd.DataFrame(matrix, assets, assets), self.name)

    def _places(self, labels: Any, assets: pd.Index) -> Indices | None:
        """The positions of `assets` among `labels`, which may have more."""
        if labels is None:
            return None
        if self._last is None or self._last[0] is not assets or not self._last[1].equals(labels):
            require_unique(labels, self.name)
            if (lacking := (places := labels.get_indexer(assets)) < 0).any():
                raise ValueError(
                    f"{self.name} lacks {listing(assets[lacking])}. It needs an entry for each "
                    "investable asset."
                )
            self._last = assets, labels, None if labels.equals(assets) else places
        return self._last[2]


def is_estimator(recipe: Any) -> bool:
    # A Series has an attribute for each of its labels.
    return callable(getattr(recipe, "fit", None))


def _fitted(
    estimator: Any, past: pd.DataFrame, data: Mapping[str, Any], name: str, moment: str
) -> Any:
    """Fit a copy, and find `moment` where scikit-learn or skfolio keeps it."""
    if hasattr(estimator, "get_params"):
        fitted = require("sklearn.base", "sklearn", "An estimator of moments").clone(estimator)
    else:
        fitted = copy.deepcopy(estimator)
    # scikit-learn refuses column names of mixed types.
    named = past.columns.inferred_type == "string"
    fitted.fit(past.copy() if named else past.to_numpy(copy=True), **_for_fit(fitted, data, name))
    if hasattr(fitted, f"{moment}_"):
        return getattr(fitted, f"{moment}_")
    if hasattr(fitted, f"get_{moment}"):
        return getattr(fitted, f"get_{moment}")()
    if hasattr(fitted, "return_distribution_"):
        return getattr(fitted.return_distribution_, moment)
    raise TypeError(
        f"{name} is a {type(estimator).__name__}, which has no {moment}_ once fitted. "
        f"Pass an estimator of the {name}, or a function of the past returns."
    )


def _for_fit(estimator: Any, data: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The keywords for `fit`. It gets `y` only if it cannot do without."""
    _, *others = inspect.signature(estimator.fit).parameters.values()
    needed = [
        each.name
        for each in others
        if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    for key in needed:
        if data.get(key) is None:
            raise TypeError(
                f"{name} is a {type(estimator).__name__}, whose fit needs {key} beside the "
                f"returns. Call RobustEstimator.fit(X, {key}=...), or pass as {name} a function of "
                "the past returns that fits the estimator itself."
            )
    return {key: value for key, value in data.items() if key != "y" or key in needed}
