"""Users' own moments: functions of the past, and scikit-learn's and skfolio's estimators."""

import copy
from typing import Any

import pandas as pd

from cvxdrport._checks import Floats, Indices, all_finite, as_floats, finite
from cvxdrport._extras import require
from cvxdrport._frames import as_matrix
from cvxdrport._labels import axis_labels, listing, require_unique
from cvxdrport.model.aligner import Aligner
from cvxdrport.model.moments.estimators import among_risky
from cvxdrport.utility.covariance import FactorCovariance, rows_of


def is_custom(recipe: Any, name: str) -> bool:
    """Whether the argument `name` is an estimator or a function."""
    if isinstance(recipe, type):
        raise TypeError(f"{name} is a class. Write {recipe.__name__}(), with brackets.")
    return _is_estimator(recipe) or callable(recipe)


def custom_mean(recipe: Any, past: pd.DataFrame) -> Floats:
    """The forecasts, in the order of the columns."""
    found = _fitted(recipe, past, "mean", "mu") if _is_estimator(recipe) else recipe(past.copy())
    name = "mean(past)"
    if found is None:
        raise ValueError(f"{name} is None. Return one forecast for each asset.")
    return Aligner(past.shape[1], past.columns).vector(found, name)


def custom_covariance(recipe: Any, past: pd.DataFrame) -> Floats | FactorCovariance:
    """The covariance without labels, in the order of the columns."""
    if _is_estimator(recipe):
        return among_risky(
            past.to_numpy(),
            lambda risky: as_floats(
                _fitted(recipe, past.loc[:, risky], "covariance", "covariance"), "covariance", 2
            ),
        )
    return for_assets(recipe(past.copy()), past.columns, "covariance(past)")


def for_assets(found: Any, assets: pd.Index, name: str) -> Floats | FactorCovariance:
    """The part of a risk model that covers `assets`, in their order and without their labels."""
    if isinstance(found := as_matrix(found, square=True), FactorCovariance):
        return rows_of(found, _places(found.assets, assets, name))
    matrix = as_floats(found, name, 2)
    for axis in (0, 1):
        if (order := _places(axis_labels(found, axis), assets, name)) is not None:
            matrix = matrix.take(order, axis)
    if matrix.shape != (len(assets),) * 2:
        raise ValueError(
            f"{name} has shape {matrix.shape}, but the returns have {len(assets)} assets. "
            "Return a row and a column for each."
        )
    return matrix if all_finite(matrix) else finite(pd.DataFrame(matrix, assets, assets), name)


def _places(labels: Any, assets: pd.Index, name: str) -> Indices | None:
    """The positions of `assets` among `labels`, which may have more."""
    if labels is None or labels.equals(assets):
        return None
    require_unique(labels, name)
    if (lacking := (places := labels.get_indexer(assets)) < 0).any():
        raise ValueError(f"{name} lacks {listing(assets[lacking])}. Cover each investable asset.")
    return places


def _is_estimator(recipe: Any) -> bool:
    # A Series has an attribute for each of its labels.
    return callable(getattr(recipe, "fit", None))


def _fitted(estimator: Any, past: pd.DataFrame, name: str, moment: str) -> Any:
    """Fit a copy, and find `moment` where scikit-learn or skfolio keeps it."""
    if hasattr(estimator, "get_params"):
        fitted = require("sklearn.base", "sklearn", "An estimator of moments").clone(estimator)
    else:
        fitted = copy.deepcopy(estimator)
    # scikit-learn refuses column names of mixed types.
    named = past.columns.inferred_type == "string"
    fitted.fit(past.copy() if named else past.to_numpy(copy=True))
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
