"""The public `Utility`."""

# Annotations stay as text, or `help` would spell out each of NumPy's type aliases.
from __future__ import annotations

import math
import warnings
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from cvxdrport._inputs.checks import Floats, count, finite, positive
from cvxdrport.utility.parabolas import Envelope

TABLE_1_SLOPES = (86.4266, 26.0312, 7.8404, 2.3615, 0.7113)
TABLE_1_INTERCEPTS = (284.7210, 55.2174, 7.9214, 0.2509, -0.0791)


class Utility:
    """A concave, piecewise-linear utility U(x) = min_k (α_k x + β_k), equation (2.1).

    The methods take the mean and standard deviation of the portfolio's return, because the worst
    case over all distributions depends on nothing else. All are in closed form.

    Parameters
    ----------
    slopes : array_like
        α_k, in any order. Pieces may repeat, or never be the lowest.
    intercepts : array_like
        β_k, in the unit of the returns.

    Examples
    --------
    >>> utility = Utility([2.0, 0.5], [0.0, 0.0])
    >>> round(utility.worst_case_value(0.0, 0.04), 6)
    -0.03
    """

    # The unit of the returns, for a utility from `paper`.
    _units: str | None = None
    # The call that made it, for reports.
    _recipe = ""

    def __init__(self, slopes: ArrayLike, intercepts: ArrayLike) -> None:
        alpha, beta = finite(slopes, "slopes", 1), finite(intercepts, "intercepts", 1)
        if alpha.size != beta.size or not alpha.size:
            raise ValueError(
                "slopes and intercepts need one entry for each piece, and at least one piece, "
                f"but have {alpha.size} and {beta.size} entries."
            )
        self._envelope = Envelope(alpha.tolist(), beta.tolist())

    @classmethod
    def paper(
        cls, units: Literal["decimal", "percent"] = "decimal", *, risk_aversion: float | None = None
    ) -> Utility:
        """The five pieces in Table 1 of Chen, Sun and Zhang (2022).

        As printed they are very averse to risk: like a γ of 100 or more on monthly returns, which
        gives nearly the portfolio of minimum variance.

        Parameters
        ----------
        units : {"decimal", "percent"}
            The unit of the returns. "percent" is the table as printed; "decimal" divides its
            intercepts by 100.
        risk_aversion : float, optional
            γ, such as 5. The table is stretched so that the worst-case utility is nearly
            mean − γ · variance / 2 plus a constant, and a cost weighs as a return does. γ is for
            decimal returns whatever `units` is, so both units give the same portfolio.

        Examples
        --------
        >>> in_mean, in_std = Utility.paper(risk_aversion=5).worst_case_gradient(0.0, 0.04)
        >>> round(in_mean, 2), round(-in_std / 0.04, 1)
        (1.0, 5.0)
        """
        if units not in ("decimal", "percent"):
            hint = "" if isinstance(units, str) else f" Did you mean risk_aversion={units!r}?"
            raise ValueError(f"units must be 'decimal' or 'percent', got {units!r}.{hint}")
        slopes = np.array(TABLE_1_SLOPES)
        intercepts = np.divide(TABLE_1_INTERCEPTS, 100 if units == "decimal" else 1)
        if risk_aversion is not None:
            # At the origin the flattest piece applies, and the curvature is that of a tiny risk.
            own = -PAPER.worst_case_gradient(0.0, 1e-12)[1] / 1e-12 / slopes[-1]
            intercepts *= own / positive(risk_aversion, "risk_aversion") / slopes[-1]
            slopes /= slopes[-1]
        utility = cls(slopes, intercepts)
        utility._units = units
        given = [repr(units)] * (units != "decimal")
        given += [] if risk_aversion is None else [f"risk_aversion={risk_aversion:g}"]
        utility._recipe = f"Utility.paper({', '.join(given)})"
        return utility

    @classmethod
    def exponential(cls, risk_aversion: float, low: float, high: float, pieces: int) -> Utility:
        """The chords of (1 − exp(−a x)) / a over equal parts of [low, high].

        The worst case puts weight on the ends of the range, so the portfolio depends mainly on
        `low` and `high`. For a dial on risk, use ``Utility.paper(risk_aversion=...)``.

        Parameters
        ----------
        risk_aversion : float
            a, per unit of return. Table 1 is ``exponential(1, -5, 1, 5)`` in percent and
            ``exponential(100, -0.05, 0.01, 5)`` in decimals.
        low, high : float
            The range of returns to cover.
        pieces : int
            The number of chords.
        """
        aversion = positive(risk_aversion, "risk_aversion")
        low, high = float(finite(low, "low", 0)), float(finite(high, "high", 0))
        if not low < high:
            raise ValueError(f"low must be below high, got low={low:g} and high={high:g}.")
        if -aversion * low > 200:
            raise ValueError(
                f"risk_aversion × low is {aversion * low:g}, so the slopes overflow. Check the "
                "units: a risk_aversion of 1 for returns in percent equals one of 100 for "
                "returns in decimals."
            )
        knots, width = np.linspace(low, high, count(pieces, "pieces") + 1, retstep=True)
        left = knots[:-1]
        slopes = np.exp(-aversion * left) * -math.expm1(-aversion * width) / (aversion * width)
        utility = cls(slopes, -np.expm1(-aversion * left) / aversion - slopes * left)
        utility._recipe = f"Utility.exponential({aversion:g}, {low:g}, {high:g}, {pieces})"
        return utility

    @classmethod
    def cvar(cls, level: float) -> Utility:
        """U(x) = min(x, 0) / (1 − level), whose OCE risk is the conditional value at risk.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.95.
        """
        level = confidence(level)
        utility = cls([1 / (1 - level), 0.0], [0.0, 0.0])
        utility._recipe = f"Utility.cvar({level:g})"
        return utility

    @property
    def slopes(self) -> Floats:
        """α_k, as given."""
        return np.array(self._envelope.slopes)

    @property
    def intercepts(self) -> Floats:
        """β_k, as given."""
        return np.array(self._envelope.intercepts)

    def __call__(self, x: ArrayLike) -> Any:
        """U(x), for a number or elementwise for an array."""
        return np.min(np.multiply.outer(np.asarray(x), self.slopes) + self.intercepts, axis=-1)

    def __repr__(self) -> str:
        return f"Utility({self._envelope.slopes}, {self._envelope.intercepts})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Utility) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def worst_case_value(self, mean: float, std: float) -> float:
        """g(mean, std): the least E[U(x)] over all x with these moments."""
        return self._envelope.value(*_moments(mean, std))

    def worst_case_gradient(self, mean: float, std: float) -> tuple[float, float]:
        """The derivatives of g in the mean and in the standard deviation.

        Where `std` is 0 and `mean` is a kink of U, this is one of g's supergradients.
        """
        return self._envelope.gradient(*_moments(mean, std))

    def prox(self, mean: float, std: float, step: float) -> tuple[float, float]:
        """The (a, s) that minimises −step · g(a, s) + ((a − mean)² + (s − std)²) / 2."""
        mean, std = _moments(mean, std)
        a, shrink = self._envelope.prox(mean, std, positive(step, "step"))
        return a, shrink * std

    def oce_risk(self, mean: float, std: float) -> float:
        """The worst-case OCE risk, −max over v of (v + g(mean − v, std)): (2.5), negated.

        Raises
        ------
        ValueError
            If the slopes lie all above 1 or all below it, so that the risk is not finite.
        """
        return oce_envelope(self).oce_risk(*_moments(mean, std))[0]

    def worst_case_distribution(self, mean: float, std: float) -> tuple[Floats, Floats]:
        """A distribution with these moments whose expected utility is g(mean, std).

        Returns
        -------
        returns, probabilities : ndarray
            At most three outcomes, from the worst to the best, and their probabilities.
        """
        mean, std = _moments(mean, std)
        envelope = self._envelope
        if std == 0:
            return np.array([mean]), np.ones(1)
        if envelope.linear:
            return np.array([mean - std, mean + std]), np.full(2, 0.5)
        parabola = envelope.parabola(mean, std)
        pieces, edge = envelope.pieces(parabola)[::-1], parabola.edge
        if parabola.triangle:
            returns = parabola.tau - parabola.t * self.slopes[pieces]
        else:
            returns = edge.cross + edge.half * parabola.t * np.array([-1.0, 1.0])
        mass = envelope.probabilities(mean, std)[pieces]
        return returns[mass > 0], mass[mass > 0]


PAPER = Utility.paper()


def shifted(utility: Utility, offset: float) -> Utility:
    """The utility x ↦ U(x + offset)."""
    moved = Utility(utility.slopes, utility.intercepts + offset * utility.slopes)
    moved._units = utility._units
    return moved


def checked_utility(utility: Any) -> Utility:
    """Return the argument `utility`, with the paper's as the default."""
    if utility is None:
        return PAPER
    if not isinstance(utility, Utility):
        raise TypeError(f"utility must be a Utility, such as Utility.paper(), got {utility!r}.")
    return utility


def oce_weighs_risk(utility: Utility) -> bool:
    """Whether the OCE risk is finite, and rises with the standard deviation."""
    envelope = utility._envelope
    return envelope.has_oce() and not envelope.oce_is_linear()


def oce_envelope(utility: Utility) -> Envelope:
    """The envelope of a utility whose OCE risk is finite."""
    envelope = utility._envelope
    if not envelope.has_oce():
        raise ValueError(
            f"The OCE risk is finite only if utility has slopes on both sides of 1, but they run "
            f"from {min(envelope.slopes):g} to {max(envelope.slopes):g}. Rescale the utility."
        )
    return envelope


def _moments(mean: float, std: float) -> tuple[float, float]:
    mean, std = float(finite(mean, "mean", 0)), float(finite(std, "std", 0))
    if std < 0:
        raise ValueError(f"std must not be negative, got {std:g}.")
    return mean, std


def confidence(level: Any, name: str = "level", warn: bool = True) -> float:
    """Check the level of a CVaR. It warns the caller's caller of one that looks like the tail."""
    if not 0 < (checked := float(finite(level, name, 0))) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.95, got {checked:g}.")
    for caution in tail_for_level(checked, name) if warn else ():
        warnings.warn(caution, stacklevel=3)
    return checked


def tail_for_level(level: float, name: str) -> list[str]:
    """A caution if a CVaR's level seems to be the share of cases in its tail."""
    advice = f"For the worst {100 * level:g}%, pass {name}={1 - level:g}."
    return [f"{name}={level:g} averages the worst {1 - level:.0%} of cases. {advice}"] * (
        level < 0.5
    )
