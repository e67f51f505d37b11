"""A line search for a convex function whose slope is piecewise linear, or nearly so."""

import math
from collections.abc import Callable

# A length is accepted if the slope there is no more than CLOSENESS of the first one, or on the far
# side of the root no more than OVERSHOOT of it. Newton's method needs no better.
CLOSENESS, OVERSHOOT = 1e-2, 1e-3
# After so many trials, the last length before the root is taken.
MOST_TRIALS = 40


def line_search(
    slope_at: Callable[[float], float], start: float, closeness: float = CLOSENESS
) -> float:
    """A length in [0, 1] near the root of a rising slope whose value at 0 is `start`.

    A length short of 1 leaves no more than `closeness` of that slope. Unless it is 0, it is the
    last that was tried.
    """
    if not start < 0:
        return 0.0
    low, low_slope, high, high_slope = 0.0, start, math.inf, math.inf
    length = 1.0
    for trial in range(MOST_TRIALS):
        slope: float = slope_at(length)
        if slope <= OVERSHOOT * -start and (length == 1.0 or slope >= closeness * start):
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
