"""A portfolio model as a list of costs and limits, and the terms of the base model."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np

import cvxdrport as dr
from problems import worst_case
from problems.stress.base import Model
from problems.stress.period import Period, TypedPeriod

# The error in an entry of a well-scaled covariance, once it is formed and taken apart again.
COVARIANCE_ROUNDING = 1e-15


@dataclass(frozen=True)
class Term:
    """A convex function of each period: a cost, or with a `level` a limit.

    `value` computes it in NumPy and `typed` spells it in CVXPY; with `in_returns`, the spelling is
    times the model's scale. `rounding` is how far floating point alone may move the value.
    If Clarabel cannot be trusted with the term, it gets the `stand_ins`. A linear limit that
    `RobustPortfolio` can take has its `matrix`, and any other such term its `keywords`.
    """

    label: str
    value: Callable[[Period], Any]
    typed: Callable[[TypedPeriod], cp.Expression]
    level: Any = None
    equal: bool = False
    in_returns: bool = False
    rounding: Callable[[Period], float] = lambda _: 0.0
    stand_ins: "tuple[Term, ...] | None" = None
    matrix: np.ndarray | None = None
    keywords: dict[str, Any] = field(default_factory=dict)

    def times(self, weight: float) -> "Term":
        return replace(
            self,
            value=lambda p: weight * self.value(p),
            typed=lambda p: weight * self.typed(p),
            rounding=lambda p: weight * self.rounding(p),
        )


def rows(label: str, matrix: np.ndarray, level: np.ndarray) -> Term:
    """matrix @ y ≤ level."""
    return Term(label, lambda p: matrix @ p.y, lambda p: matrix @ p.y, level, matrix=matrix)


def lost_utility(utility: dr.Utility, radius: np.ndarray | None = None) -> Term:
    return Term(
        "utility",
        _at_worst(lambda *moments: -worst_case.expected_utility(utility, *moments).value, radius),
        lambda p: -p.utility(utility, radius),
        in_returns=True,
        rounding=lambda p: _risk_rounding(p, utility),
    )


def oce_risk(utility: dr.Utility, radius: np.ndarray | None = None) -> Term:
    return Term(
        "OCE risk",
        _at_worst(lambda *moments: worst_case.oce_risk(utility, *moments).value, radius),
        lambda p: p.oce_risk(utility, radius),
        in_returns=True,
        rounding=lambda p: _risk_rounding(p, utility),
    )


def _at_worst(loss: Callable[..., float], radius: np.ndarray | None) -> Callable[[Period], float]:
    def value(p: Period) -> float:
        reach = 0.0 if radius is None else float(np.linalg.norm(radius * p.y))
        return loss(*worst_case.worst_moments(loss, p.mean, p.std, reach))

    return value


def lost_return() -> Term:
    return Term("return", lambda p: -p.mean, lambda p: -p.mean)


def _risk_rounding(p: Period, utility: dr.Utility) -> float:
    """Near zero risk, the root magnifies the rounding in the covariance."""
    blurred = np.sqrt(p.std**2 + COVARIANCE_ROUNDING * (p.y @ p.y))
    return float(np.ptp(utility.slopes) / 2 * (blurred - p.std))


def base_terms(model: Model) -> list[Term]:
    """The trading cost and the limits of `model`."""
    low, high = np.isfinite(model.lower), np.isfinite(model.upper)
    terms = [
        Term(
            "trading cost",
            lambda p: np.maximum(model.buy * p.trade, -model.sell * p.trade).sum(),
            lambda p: model.buy @ p.bought + model.sell @ p.sold,
        ),
        Term("budget", lambda p: p.y.sum(), lambda p: cp.sum(p.y), 1.0, equal=True),
    ]
    if low.any():
        terms.append(Term("lower", lambda p: -p.y[low], lambda p: -p.y[low], -model.lower[low]))
    if high.any():
        terms.append(Term("upper", lambda p: p.y[high], lambda p: p.y[high], model.upper[high]))
    if model.d.size:

        def shortfall(p: TypedPeriod) -> cp.Expression:
            factors = p.model.row_scales
            return model.d * factors - (model.D.T * factors).T @ p.y

        terms.append(Term(f"{model.d.size} rows", lambda p: model.d - model.D @ p.y, shortfall, 0))
    if model.turnover is not None:

        def traded(p: TypedPeriod) -> cp.Expression:
            return cp.sum(p.bought + p.sold) if p.split else cp.norm1(p.trade)

        terms.append(Term("turnover", lambda p: np.abs(p.trade).sum(), traded, model.turnover))
    if model.leverage is not None:
        terms.append(
            Term("leverage", lambda p: np.abs(p.y).sum(), lambda p: cp.norm1(p.y), model.leverage)
        )
    return terms
