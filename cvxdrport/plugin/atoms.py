"""The atoms `worst_case_utility` and `worst_case_oce_risk`."""

# Annotations stay as text, or `help` would spell out each of NumPy's type aliases.
from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom
from numpy.typing import ArrayLike

from cvxdrport._inputs.checks import finite
from cvxdrport._inputs.labels import axis_labels, labelled, match
from cvxdrport.plugin.socp import deviations, hypograph, oce_epigraph, shocks
from cvxdrport.utility.ball import Ball
from cvxdrport.utility.covariance import FactorCovariance, checked_moments, checked_radius
from cvxdrport.utility.units import mixed_units
from cvxdrport.utility.utility import Utility, checked_utility, oce_envelope


def worst_case_utility(
    y: Any,
    mean: Any,
    cov: ArrayLike | FactorCovariance,
    utility: Utility | None = None,
    *,
    radius: ArrayLike | Mapping[Any, float] = 0.0,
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
    radius : float or one per asset
        How wrong the moments may be, in the unit of the returns. The least is then also over all
        distributions that a move Δ of the returns with E Σ (Δ_i / radius_i)² ≤ 1 can reach.

    Examples
    --------
    >>> utility = Utility([2.0, 0.5], [0.0, 0.0])
    >>> round(float(worst_case_utility([1.0], [0.0], [[0.0016]], utility).value), 6)
    -0.03
    """
    return WorstCaseUtility(*_arguments(y, mean, cov, checked_utility(utility), radius))


def worst_case_oce_risk(
    y: Any,
    mean: Any,
    cov: ArrayLike | FactorCovariance,
    utility: Utility | None = None,
    *,
    radius: ArrayLike | Mapping[Any, float] = 0.0,
) -> cp.Expression:
    """The worst-case OCE risk of the portfolio y: equation (2.5), negated.

    It is convex in y. With ``Utility.cvar(level)`` it is the worst-case CVaR. The parameters are
    those of `worst_case_utility`, and the utility needs slopes on both sides of 1.
    """
    utility = checked_utility(utility)
    oce_envelope(utility)
    return WorstCaseOceRisk(*_arguments(y, mean, cov, utility, radius))


def _arguments(y: Any, mean: Any, cov: Any, utility: Utility, radius: Any) -> tuple[Any, ...]:
    """The portfolio's mean, its shocks and any deviations as expressions, and then the utility."""
    if isinstance(cov, cp.Expression):
        raise TypeError(
            "cov must be numbers or a FactorCovariance, not a CVXPY expression, because the atom "
            "needs its square root. Build a new atom for each covariance."
        )
    symbolic = isinstance(mean, cp.Expression)
    mu, root, assets = checked_moments(np.zeros(mean.shape) if symbolic else mean, cov)
    if caution := mixed_units(utility, root):
        warnings.warn(caution, stacklevel=3)
    if isinstance(y, list | tuple) and any(isinstance(entry, cp.Expression) for entry in y):
        y = cp.hstack(y)
    if not isinstance(y, cp.Expression):
        y = labelled(y)
        order, values = match(axis_labels(y), assets, "y"), finite(y, "y")
        y = cp.Constant(values if order is None else values[order])
    if y.shape not in ((mu.size,), (mu.size, 1)) or y.is_complex():
        raise ValueError(f"y has shape {y.shape}, but must be a real vector of {mu.size} weights.")
    if y.ndim == 2:
        y = y[:, 0]
    spread = deviations(checked_radius(radius, mu.size, assets), y)
    return (mean if symbolic else mu) @ y, shocks(root, y), *[spread][: spread is not None], utility


class _TwoMoments(Atom):
    """A function of a return's mean a and its standard deviation ‖w‖, and perhaps a radius ‖u‖."""

    def __init__(self, *arguments: Any) -> None:
        self.utility: Utility = arguments[-1]
        super().__init__(*arguments[:-1])

    def value_and_slopes(self, a: float, s: float, r: float = 0.0) -> tuple[float, ...]:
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
        return np.float64(self.value_and_slopes(*_moments(values))[0])

    def _grad(self, values: list[Any]) -> list[Any]:
        moments = _moments(values)
        _, in_mean, *in_norms = self.value_and_slopes(*moments)
        vectors = (
            np.reshape(vector, (-1, 1)) * (slope / norm if norm else 0.0)
            for vector, norm, slope in zip(values[1:], moments[1:], in_norms, strict=False)
        )
        return [sp.csc_array([[in_mean]]), *map(sp.csc_array, vectors)]


def _moments(values: list[Any]) -> list[float]:
    return [np.asarray(values[0]).item(), *(float(np.linalg.norm(each)) for each in values[1:])]


class WorstCaseUtility(_TwoMoments):
    def is_atom_convex(self) -> bool:
        return False

    def is_atom_concave(self) -> bool:
        return True

    def value_and_slopes(self, a: float, s: float, r: float = 0.0) -> tuple[float, ...]:
        ball = Ball(self.utility._envelope)
        return ball.value(a, s, r), *ball.gradient(a, s, r)

    def canonical(self, args: list[Any], **_: Any) -> tuple[Any, list[Any]]:
        return hypograph(self.utility._envelope, *args)


class WorstCaseOceRisk(_TwoMoments):
    def is_atom_convex(self) -> bool:
        return True

    def is_atom_concave(self) -> bool:
        return False

    def value_and_slopes(self, a: float, s: float, r: float = 0.0) -> tuple[float, ...]:
        risk, *slopes = Ball(self.utility._envelope).oce_risk(a, s, r)
        return risk, -1.0, *slopes

    def canonical(self, args: list[Any], **_: Any) -> tuple[Any, list[Any]]:
        return oce_epigraph(self.utility._envelope, *args)
