"""The data of SDP (3.6) for Algorithm 1, as posed or rescaled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from cvxdrport._checks import Floats
from cvxdrport.solver.problem import Problem
from cvxdrport.solver.terms import Intervals
from cvxdrport.utility.covariance import Root
from cvxdrport.utility.envelope import Envelope, typical_size

# A portfolio's risk as a share of one asset's, and the congruence's weight on the corner. Both
# were tuned on monthly industry returns; they change the speed and not the answer.
RISK, CORNER = 0.3, 0.5


@dataclass(frozen=True)
class Sdp:
    """Minimise −⟨A, X⟩ + linear'y + trades(y − previous), with D y within `limits`.

    P_k y is α_k · border(y). The posed problem's X is unit · T⁻ᵀ X T⁻¹, and its rows of D are
    these divided by `row_scale`.
    """

    A: Floats
    alpha: Floats
    beta: Floats
    J: Floats
    linear: Floats
    previous: Floats
    trades: Intervals
    D: Floats
    limits: Intervals
    T: Floats
    inverse: Floats
    row_scale: Floats
    unit: float = 1.0

    @classmethod
    def posed(cls, constraints: Problem, mean: Floats, root: Root, envelope: Envelope) -> "Sdp":
        """The SDP in the user's units."""
        m, b, box = mean.size, constraints.b, constraints.intervals
        moments = np.append(mean, 1.0)
        A = np.outer(moments, moments)
        A[:m, :m] += root.to_dense()
        previous = box.centre[:m]
        return cls(
            A,
            np.array(envelope.slopes),
            np.array(envelope.intercepts),
            np.eye(m + 1, m),
            constraints.q,
            previous,
            Intervals(box.lower[:m] - previous, box.upper[:m] - previous, 0 * mean, box.cost[:m]),
            constraints.A.dense(),
            Intervals(box.lower[m:] - b, box.upper[m:] - b, 0 * b, 0 * b),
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
        trades, limits = self.trades, self.limits
        return replace(
            self,
            A=inverse @ self.A @ inverse.T,
            alpha=self.alpha / slope,
            beta=CORNER**2 * self.beta / unit,
            J=CORNER * T[:m].T / risk,
            linear=self.linear / unit,
            trades=Intervals(trades.lower, trades.upper, trades.centre, trades.cost / unit),
            D=self.D * row_scale[:, None],
            limits=Intervals(
                limits.lower * row_scale, limits.upper * row_scale, limits.centre, limits.cost
            ),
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
