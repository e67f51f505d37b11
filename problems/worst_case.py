"""The worst-case utility and OCE risk in plain NumPy, for judging answers.

Let the piece k of the utility apply with probability p_k. The worst expected utility of a return
with mean a and standard deviation s is the least of E[β] + a E[α] − s std[α] over all p. The OCE
risk is the same, negated, over the p with E[α] = 1. Three pieces suffice, so every pair and triple
is tried. This shares neither code nor method with cvxdrport.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

import cvxdrport as dr


class Tangent(NamedTuple):
    """A value, and its slopes in the mean and in the standard deviation."""

    value: float
    in_mean: float
    in_std: float


def expected_utility(utility: dr.Utility, mean: float, std: float) -> Tangent:
    alpha, beta = _distinct(utility)
    heights = beta + alpha * mean
    pairs = _subsets(alpha.size, 2)
    rise = np.diff(heights[pairs])
    length = np.hypot(rise, std * np.diff(alpha[pairs]))
    tilt = np.divide(rise, length, out=np.zeros_like(rise), where=length > 0)
    mixtures = [
        (_subsets(alpha.size, 1), np.ones((alpha.size, 1))),
        (pairs, np.hstack([1 + tilt, 1 - tilt]) / 2),
        _triples(alpha, heights, std),
    ]
    return _lowest(mixtures, alpha, heights, std)


def oce_risk(utility: dr.Utility, mean: float, std: float) -> Tangent:
    """For a utility with slopes on both sides of 1."""
    alpha, beta = _distinct(utility)
    pairs = _subsets(alpha.size, 2)
    share = (1 - alpha[pairs[:, :1]]) / np.diff(alpha[pairs])
    mixtures = [(pairs, np.hstack([1 - share, share])), _triples(alpha, beta, std, centre=1.0)]
    lowest = _lowest(mixtures, alpha, beta, std)
    return Tangent(-mean - lowest.value, -1.0, -lowest.in_std)


def worst_moments(
    loss: Callable[[float, float], float], mean: float, std: float, radius: float
) -> tuple[float, float]:
    """The mean and deviation within `radius` of these at which `loss` is highest.

    A search along the upper half of the circle finds them, since the loss has one peak there.
    """
    if not radius:
        return mean, std

    def at(angle: float) -> tuple[float, float]:
        return mean + radius * np.cos(angle), std + radius * np.sin(angle)

    found = minimize_scalar(
        lambda angle: -loss(*at(angle)), bounds=(0, np.pi), options={"xatol": 1e-10}
    )
    return max(map(at, (found.x, 0.0, np.pi)), key=lambda moments: loss(*moments))


def _distinct(utility: dr.Utility) -> tuple[np.ndarray, np.ndarray]:
    """Each slope once, with its lowest intercept."""
    order = np.argsort(utility.intercepts)
    alpha, first = np.unique(utility.slopes[order], return_index=True)
    return alpha, utility.intercepts[order][first]


@cache
def _subsets(count: int, size: int) -> np.ndarray:
    return np.array(list(combinations(range(count), size)), dtype=int).reshape(-1, size)


def _triples(
    alpha: np.ndarray, heights: np.ndarray, std: float, centre: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The stationary p on each three pieces, from the parabola through their (slope, height)."""
    triples = _subsets(alpha.size, 3)
    own, second, third = (alpha[np.roll(triples, shift, axis=1)] for shift in range(3))
    spans = (own - second) * (own - third)
    curvature = (heights[triples] / spans).sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        if centre is None:
            moment = (heights[triples] * (second + third) / spans).sum(axis=1, keepdims=True)
            centre = moment / (2 * curvature)
        p = ((std / (2 * curvature)) ** 2 + (centre - second) * (centre - third)) / spans
        return triples, p / p.sum(axis=1, keepdims=True)


def _lowest(mixtures: list, alpha: np.ndarray, heights: np.ndarray, std: float) -> Tangent:
    found = []
    for pieces, p in mixtures:
        valid = (p >= 0).all(axis=1)
        if valid.any():
            pieces, p = pieces[valid], p[valid]
            slope = (p * alpha[pieces]).sum(axis=1)
            spread = np.sqrt((p * (alpha[pieces] - slope[:, None]) ** 2).sum(axis=1))
            values = (p * heights[pieces]).sum(axis=1) - std * spread
            best = values.argmin()
            found.append(Tangent(float(values[best]), float(slope[best]), -float(spread[best])))
    return min(found)
