"""The atoms `worst_case_utility` and `worst_case_oce_risk`."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom
from numpy.typing import ArrayLike

from cvxdrport._checks import finite
from cvxdrport._labels import axis_labels, match
from cvxdrport.plugin.socp import hypograph, shocks
from cvxdrport.utility.covariance import FactorCovariance, checked_moments
from cvxdrport.utility.units import warn_on_mixed_units
from cvxdrport.utility.utility import Utility, checked_utility, oce_envelope


def worst_case_utility(
    y: Any, mean: Any, cov: ArrayLike | FactorCovariance, utility: Utility | None = None
) -> cp.Expression:
    """The least E[U(ξ'y)] over all distributions of ξ with this mean and covariance.

    It is concave in y, and works with every solver that takes second-order cones.

    Parameters
    ----------
    y : cvxpy.Expression or array_like, shape (assets,)
        The weights, in the order of `mean`. With numbers, ``.value`` evaluates the atom.
    mean : array_like, Series or cvxpy.Parameter, shape (assets,)
    cov : array_like, DataFrame or FactorCovariance
        The covariance, not the second moment.
    utility : Utility, optional
        The default is ``Utility.paper()``.

    Examples
    --------
    >>> utility = Utility([2.0, 0.5], [0.0, 0.0])
    >>> round(float(worst_case_utility([1.0], [0.0], [[0.0016]], utility).value), 6)
    -0.03
    """
    return WorstCaseUtility(*_arguments(y, mean, cov, checked_utility(utility)))


def worst_case_oce_risk(
    y: Any, mean: Any, cov: ArrayLike | FactorCovariance, utility: Utility | None = None
) -> cp.Expression:
    """The worst-case OCE risk of the portfolio y: equation (2.5), negated.

    It is convex in y. With ``Utility.cvar(level)`` it is the worst-case CVaR. The parameters are
    those of `worst_case_utility`, and the utility needs slopes on both sides of 1.
    """
    utility = checked_utility(utility)
    oce_envelope(utility)
    return WorstCaseOceRisk(*_arguments(y, mean, cov, utility))


def _arguments(y: Any, mean: Any, cov: Any, utility: Utility) -> tuple[Any, Any, Utility]:
    """The portfolio's mean and shocks as expressions."""
    if isinstance(cov, cp.Expression):
        raise TypeError(
            "cov must be numbers or a FactorCovariance, not a CVXPY expression, because the atom "
            "needs its square root. Build a new atom for each covariance."
        )
    symbolic = isinstance(mean, cp.Expression)
    mu, root, assets = checked_moments(np.zeros(mean.shape) if symbolic else mean, cov)
    warn_on_mixed_units(utility, root, stacklevel=4)
    if isinstance(y, list | tuple) and any(isinstance(entry, cp.Expression) for entry in y):
        y = cp.hstack(y)
    if not isinstance(y, cp.Expression):
        order, values = match(axis_labels(y), assets, "y"), finite(y, "y")
        y = cp.Constant(values if order is None else values[order])
    if y.shape not in ((mu.size,), (mu.size, 1)) or y.is_complex():
        raise ValueError(f"y has shape {y.shape}, but must be a real vector of {mu.size} weights.")
    if y.ndim == 2:
        y = y[:, 0]
    return (mean if symbolic else mu) @ y, shocks(root, y), utility


class _TwoMoments(Atom):
    """A function of a return's mean a and its standard deviation ‖w‖."""

    def __init__(self, a: Any, w: Any, utility: Utility) -> None:
        self.utility = utility
        super().__init__(a, w)

    def value_and_slopes(self, a: float, s: float) -> tuple[float, float, float]:
        raise NotImplementedError

    def get_data(self) -> list[Utility]:
        return [self.utility]

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def numeric(self, values: list[Any]) -> np.float64:
        a, s = np.asarray(values[0]).item(), float(np.linalg.norm(values[1]))
        return np.float64(self.value_and_slopes(a, s)[0])

    def _grad(self, values: list[Any]) -> list[Any]:
        w = np.asarray(values[1], dtype=float).reshape(-1, 1)
        s = float(np.linalg.norm(w))
        _, in_mean, in_std = self.value_and_slopes(np.asarray(values[0]).item(), s)
        return [sp.csc_array([[in_mean]]), sp.csc_array(w * (in_std / s if s else 0.0))]


class WorstCaseUtility(_TwoMoments):
    def is_atom_convex(self) -> bool:
        return False

    def is_atom_concave(self) -> bool:
        return True

    def value_and_slopes(self, a: float, s: float) -> tuple[float, float, float]:
        envelope = self.utility._envelope
        return envelope.value(a, s), *envelope.gradient(a, s)

    def canonical(self, args: list[Any], **_: Any) -> tuple[Any, list[Any]]:
        return hypograph(self.utility._envelope, *args)


class WorstCaseOceRisk(_TwoMoments):
    def is_atom_convex(self) -> bool:
        return True

    def is_atom_concave(self) -> bool:
        return False

    def value_and_slopes(self, a: float, s: float) -> tuple[float, float, float]:
        risk, in_std = self.utility._envelope.oce_risk(a, s)
        return risk, -1.0, in_std

    def canonical(self, args: list[Any], **_: Any) -> tuple[Any, list[Any]]:
        envelope, (a, w) = self.utility._envelope, args
        if min(envelope.slopes) == 1 or max(envelope.slopes) == 1:
            # The best sum to consume now is infinite, and risk no longer counts.
            return envelope.oce_risk(0.0, 0.0)[0] - a, []
        consumed = cp.Variable()
        value, constraints = hypograph(envelope, a - consumed, w)
        return -consumed - value, constraints
