"""How wrong the moments may be."""

import math
from typing import Any

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.arguments.aligner import is_zero
from cvxdrport.model.arguments.given import Given
from cvxdrport.utility.covariance import Root, refuse_text_radius


def is_auto(radius: Any) -> bool:
    """Whether the argument `radius` is "auto", where the number of periods is known."""
    if isinstance(radius, str) and radius != "auto":
        raise ValueError(f"radius must be 'auto', a number or one for each asset, got {radius!r}.")
    return isinstance(radius, str)


def auto_radius(root: Root, periods: int) -> Floats | None:
    """σ_i √(assets / periods), which has the size of the sampling error in the mean."""
    volatilities = np.sqrt(root.variances())
    return volatilities * math.sqrt(volatilities.size / periods) if volatilities.any() else None


def read_radius(given: Given) -> Floats | None:
    """A radius for each asset, or None if all are 0."""
    if is_zero(radius := given.values["radius"]):
        return None
    refuse_text_radius(radius)
    radii = given["radius"]
    return radii if np.count_nonzero(radii) else None
