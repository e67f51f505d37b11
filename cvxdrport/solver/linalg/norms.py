"""Norms of vectors, for the modules that are not compiled."""

import math

import numpy as np

from cvxdrport._inputs.checks import Floats


def largest(values: Floats) -> float:
    """The largest absolute value, or 0 if there is none. It is NaN if any is."""
    return float(np.maximum.reduce(np.abs(values), initial=0.0))


def norm(values: Floats, weights: Floats) -> float:
    """The Euclidean norm that `weights` scales."""
    return math.sqrt(weights.dot(values * values))


def abs_dot(a: Floats, b: Floats) -> float:
    """|a|'|b|."""
    return float(np.abs(a).dot(np.abs(b)))
