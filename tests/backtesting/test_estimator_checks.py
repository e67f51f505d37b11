"""scikit-learn's own checks of an estimator."""

import sys

import numpy as np
import pytest
from sklearn.utils.estimator_checks import estimator_checks_generator

import cvxdrport as dr

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::cvxdrport.DataWarning")]

# Their data are not returns: we refuse them as prices, or find an unbounded model.
NEED_RETURNS = {
    "check_dict_unchanged",
    "check_dont_overwrite_parameters",
    "check_f_contiguous_array_estimator",
    "check_fit2d_predict1d",
    "check_fit_check_is_fitted",
    "check_fit_idempotent",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
    "check_n_features_in",
    "check_positive_only_tag_during_fit",
}


class OnReturns(dr.RobustEstimator):
    """Turns each number into a plausible return first."""

    def fit(self, X, y=None):
        return super().fit(np.sin(1000 * X) / 20)

    def predict(self, X):
        return super().predict(np.sin(1000 * X) / 20)


CHECKS = [check for _, check in estimator_checks_generator(dr.RobustEstimator())]


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.func.__name__)
def test_check(check, monkeypatch):
    # The checks expect arrays from `predict`.
    monkeypatch.delitem(sys.modules, "skfolio", raising=False)
    name = check.func.__name__
    if name == "check_dtype_object":
        # It wants a TypeError for a cell that is no number.
        with pytest.raises(dr.DataError, match=r"'foo'.* is not a number"):
            check(dr.RobustEstimator())
    else:
        check(OnReturns() if name in NEED_RETURNS else dr.RobustEstimator())
