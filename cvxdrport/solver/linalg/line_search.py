"""A line search for a convex function whose slope is piecewise linear, or nearly so."""

import math
from collections.abc import Callable


def line_search(slope_at: Callable[[float], float], start: float, closeness: float = 0.01) -> float:
    """A length in [0, 1] near the root of a rising slope whose value at 0 is `start`.

    A length short of 1 leaves no more than `closeness` of that slope. Unless it is 0, it is the
    last that was tried.
    """
    if not start < 0:
        return 0.0
    low, low_slope, high, high_slope = 0.0, start, math.inf, math.inf
    length = 1.0
    for trial in range(40):
        slope: float = slope_at(length)
        if slope <= 1e-3 * -start and (length == 1.0 or slope >= closeness * start):
            return length
        previous, previous_slope = math.inf, math.inf
        if slope > 0:
            previous, previous_slope, high, high_slope = high, high_slope, length, slope
        else:
            low, low_slope = length, slope
        # The slope is steeper on the right, so two points there extrapolate to the root better
        # than the bracket interpolates.
        if slope < previous_slope < math.inf:
            length -= slope * (previous - length) / (previous_slope - slope)
        elif trial % 3 == 0:
            length = low - low_slope * (high - low) / (high_slope - low_slope)
        if not low < length < high:
            length = math.sqrt(low * high) if low else high / 4
    slope_at(low)
    return low
