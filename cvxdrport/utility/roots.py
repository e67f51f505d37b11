"""The root of a falling function of one number."""

import math
from collections.abc import Callable

MOST_STEPS = 200
EXACT = 4e-16


def falling_root(f: Callable[[float], float], low: float, at_low: float, guess: float) -> float:
    """The root above `low` of a function whose value there, `at_low`, is positive.

    Secant steps from `guess`, with bisection whenever they leave the bracket or stall.
    """
    high, x, last, at_last = math.inf, guess, low, at_low
    for step in range(MOST_STEPS):
        value: float = f(x)
        if value > 0:
            low = x
        elif value < 0:
            high = x
        else:
            return x
        falls = (value - at_last) * (x - last) < 0
        new = x - value * (x - last) / (value - at_last) if falls else math.nan
        if abs(new - x) <= EXACT * x or high - low <= EXACT * x:
            return x
        if not low < new < high or (step > 6 and step % 2):
            if high == math.inf:
                new = max(new, 8 * x) if falls else 8 * x
            else:
                new = high / 8 if not low else math.sqrt(low * high)
        last, at_last, x = x, value, new
    return x
