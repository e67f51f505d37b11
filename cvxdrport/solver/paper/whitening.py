"""The data of SDP (3.6) for Algorithm 1, as original or rescaled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.engine_problem import Problem
from cvxdrport.solver.terms.separable import Kinks, Separable
from cvxdrport.utility.covariance import Root
from cvxdrport.utility.parabolas import Envelope, typical_size

# A portfolio's risk as a share of one asset's, and the congruence's weight on the corner. Both
# were tuned on monthly industry returns; they change the speed and not the answer.
RISK, CORNER = 0.3, 0.5


@dataclass(frozen=True)
class Sdp:
    """Minimise −⟨A, X⟩ + linear'y + trades(y − previous), with D y within `row_bounds`.

    P_k y is α_k · border(y). The original problem's X is unit · T⁻ᵀ X T⁻¹, and its rows of D are
    these divided by `row_scale`.
    """

    A: Floats
    alpha: Floats
    beta: Floats
    J: Floats
    linear: Floats
    previous: Floats
    trades: Separable
    D: Floats
    row_bounds: Separable
    T: Floats
    inverse: Floats
    row_scale: Floats
    unit: float = 1.0

    @classmethod
    def original(cls, constraints: Problem, mean: Floats, root: Root, envelope: Envelope) -> "Sdp":
        """The SDP in the user's units."""
        m, b, box = mean.size, constraints.b, constraints.separable
        moments = np.append(mean, 1.0)
        A = np.outer(moments, moments)
        A[:m, :m] += root.to_dense()
        previous, buy, sell = np.zeros((3, m))
        for knot, rise, fall in box.kinks:
            previous, buy, sell = knot[:m], rise[0, :m], fall[0, :m]
        return cls(
            A,
            np.array(envelope.slopes),
            np.array(envelope.intercepts),
            np.eye(m + 1, m),
            constraints.q,
            previous,
            _trades(box.lower[:m] - previous, box.upper[:m] - previous, buy, sell),
            constraints.A.dense(),
            Separable(box.lower[m:] - b, box.upper[m:] - b),
            np.eye(m + 1),
            np.eye(m + 1),
            np.ones(b.size),
        )

    def whitened(self) -> "Sdp":
        """The same problem under a congruence that makes A diagonal, if it is regular.

        Returns are also measured in units of a typical portfolio's risk, and rows get unit size.
        """
        m = self.previous.size
        mean = self.A[:m, m]
        covariance = self.A[:m, :m] - np.outer(mean, mean)
        typical = np.trace(self.A[:m, :m]) / m or 1.0
        T = np.eye(m + 1)
        T[:m, :m], T[:m, m] = cholesky(covariance + 1e-6 * typical * np.eye(m), lower=True), mean
        inverse = np.eye(m + 1)
        inverse[:m, :m] = solve_triangular(T[:m, :m], np.eye(m), lower=True)
        inverse[:m, m] = -inverse[:m, :m] @ mean
        T[:, m] *= CORNER
        inverse[m] /= CORNER
        slope = typical_size(self.alpha.tolist())
        risk = RISK * np.sqrt(typical)
        unit = float(slope * risk)
        row_scale = 1 / np.where((size := np.abs(self.D).max(axis=1, initial=0)) > 0, size, 1.0)
        trades, row_bounds = self.trades, self.row_bounds
        _, buy, sell = trades.kinks[0]
        return replace(
            self,
            A=inverse @ self.A @ inverse.T,
            alpha=self.alpha / slope,
            beta=CORNER**2 * self.beta / unit,
            J=CORNER * T[:m].T / risk,
            linear=self.linear / unit,
            trades=_trades(trades.lower, trades.upper, buy[0] / unit, sell[0] / unit),
            D=self.D * row_scale[:, None],
            row_bounds=Separable(row_bounds.lower * row_scale, row_bounds.upper * row_scale),
            T=T,
            inverse=inverse,
            row_scale=row_scale,
            unit=unit,
        )

    def border(self, y: Floats) -> Floats:
        """The symmetric matrix with J y / 2 added to its last row and to its last column."""
        half = self.J @ y / 2
        matrix = np.zeros(self.A.shape)
        matrix[-1] = half
        matrix[:, -1] += half
        return matrix

    @cached_property
    def border_gram(self) -> Floats:
        """The matrix of y ↦ ‖border(y)‖²."""
        return (self.J.T @ self.J + np.outer(self.J[-1], self.J[-1])) / 2


def _trades(lower: Floats, upper: Floats, buy: Floats, sell: Floats) -> Separable:
    return Separable(lower, upper, [Kinks(np.zeros(lower.size), buy[None], sell[None])])
