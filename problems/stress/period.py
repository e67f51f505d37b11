"""One period of a portfolio model, as numbers and as CVXPY expressions."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

import cvxdrport as dr
from problems.stress.base import Model
from problems.stress.writer import Writer

TRADES = ("weights only", "buy and sell by an equality", "buy and sell as the only variables")


@dataclass
class Period:
    """The weights `y`, and the `trade` that led to them."""

    model: Model
    y: Any
    trade: Any

    @property
    def mean(self) -> Any:
        return self.model.mean @ self.y

    @property
    def std(self) -> float:
        return float(np.linalg.norm(self.model.root @ self.y))


class TypedPeriod(Period):
    """A period's variables. `form` is "atom", "sdp", or the referee's "socp"."""

    def __init__(self, model: Model, before: Any, writer: Writer, form: str, trades: str) -> None:
        self.writer, self.form, self.split = writer, form, trades != TRADES[0]
        m = model.mean.size
        if not self.split:
            y = writer.variable(m)
            super().__init__(model, y, y - before)
            self.bought, self.sold = cp.pos(self.trade), cp.neg(self.trade)
            return
        self.bought, self.sold = (writer.variable(m, nonneg=True) for _ in range(2))
        y = before + self.bought - self.sold
        if trades == TRADES[1]:
            writer.define(weights := writer.variable(m), y, equal=True)
            y = weights
        super().__init__(model, y, self.bought - self.sold)

    def utility(self, utility: dr.Utility, radius: np.ndarray | None) -> cp.Expression:
        """The worst-case utility, times the model's scale."""
        if self.form == "atom":
            return self._atom(dr.worst_case_utility, utility, radius)
        return self._written(utility, 0.0, radius)

    def oce_risk(self, utility: dr.Utility, radius: np.ndarray | None) -> cp.Expression:
        """The worst-case OCE risk, times the model's scale."""
        if self.form == "atom":
            return self._atom(dr.worst_case_oce_risk, utility, radius)
        consumed = self.writer.variable()
        return -consumed - self._written(utility, consumed, radius)

    def _atom(self, atom: Any, utility: dr.Utility, radius: np.ndarray | None) -> cp.Expression:
        radius = 0.0 if radius is None else self.model.scale * radius
        return atom(self.y, *scaled(self.model, utility), radius=radius)

    def _written(self, utility: dr.Utility, consumed: Any, radius: Any) -> cp.Expression:
        if self.form == "socp":
            return self._socp(utility, consumed, radius)
        assert radius is None, "the SDP has no radius"
        return self._sdp(utility, consumed)

    def _sdp(self, utility: dr.Utility, consumed: Any) -> cp.Expression:
        mean, cov, utility = scaled(self.model, utility)
        m, variable = mean.size, self.writer.variable
        R, r, r0 = variable((m, m), symmetric=True), variable(m), variable()
        balance = self.model.scale ** np.append(np.full(m, 0.5), -0.5)
        for alpha, beta in zip(utility.slopes, utility.intercepts, strict=True):
            border = cp.reshape((alpha * self.y - r) / 2, (m, 1), order="F")
            corner = cp.reshape(beta - alpha * consumed - r0, (1, 1), order="F")
            block = cp.bmat([[-R, border], [border.T, corner]])
            self.writer.semidefinite(block, np.outer(balance, balance))
        return cp.sum(cp.multiply(cov + np.outer(mean, mean), R)) + mean @ r + r0

    def _socp(self, utility: dr.Utility, consumed: Any, radius: Any) -> cp.Expression:
        """The SOCP of Natarajan, Sim and Uichanco, for a model of scale 1, and any radius."""
        alpha, beta, mean = utility.slopes, utility.intercepts, self.mean - consumed
        reach = 0.0 if radius is None else cp.norm(cp.multiply(radius, self.y))
        if np.ptp(alpha) == 0:
            return alpha[0] * mean + beta.min() - abs(alpha[0]) * reach
        t, z = cp.Variable(), cp.Variable()
        shocks = cp.hstack([self.model.root @ self.y, cp.reshape(t, 1, order="F")])
        if radius is not None:
            length, shocks = cp.norm(shocks) + reach, cp.Variable()
            self.writer.define(length, shocks)
        return cp.min(alpha * (mean + t) + beta - alpha**2 * z) - cp.quad_over_lin(shocks, 4 * z)


def scaled(model: Model, utility: dr.Utility) -> tuple[np.ndarray, np.ndarray, dr.Utility]:
    """The mean, covariance and utility for returns times the model's scale."""
    scale = model.scale
    cov = scale**2 * model.root.T @ model.root
    return scale * model.mean, cov, dr.Utility(utility.slopes, scale * utility.intercepts)
