"""Telling when the returns and the paper's utility are in different units."""

import math

import numpy as np

from cvxdrport.utility.covariance import Root
from cvxdrport.utility.utility import TABLE_1_INTERCEPTS, TABLE_1_SLOPES, Utility

# A typical asset's standard deviation per period is above the first in percent, and below the
# second in decimals.
LEAST_PERCENT_RISK, MOST_DECIMAL_RISK = 0.25, 0.6


def paper_units(utility: Utility) -> str | None:
    """The unit of returns that `utility` is for, if it is the paper's."""
    if utility._units is not None:
        return utility._units
    envelope = utility._envelope
    if len(envelope.slopes) == 5 and abs(max(envelope.slopes) - TABLE_1_SLOPES[0]) < 1e-3:
        for units, divisor in (("percent", 1), ("decimal", 100)):
            if abs(max(envelope.intercepts) * divisor - TABLE_1_INTERCEPTS[0]) < 1e-2:
                return units
    return None


def per_decimal(utility: Utility) -> float:
    """What a decimal return of 1 is in the utility's unit, as far as that is known."""
    return 100.0 if paper_units(utility) == "percent" else 1.0


def mixed_units(utility: Utility, root: Root) -> str | None:
    """A caution if the paper's utility is in one unit and the returns seem to be in the other."""
    units = paper_units(utility)
    if units is None:
        return None
    variances = root.variances()
    if units == "decimal" and variances.item(variances.argmax()) <= MOST_DECIMAL_RISK**2:
        return None
    middle = variances.size // 2
    risk = math.sqrt(np.partition(variances, middle)[middle])
    if units == "decimal" and risk > MOST_DECIMAL_RISK:
        seems, fix = "percent", "Divide the returns by 100, or pass Utility.paper(units='percent')"
    elif units == "percent" and 0 < risk < LEAST_PERCENT_RISK:
        seems, fix = "decimals", "Pass Utility.paper()"
    else:
        return None
    return (
        f"The returns seem to be in {seems} (a typical asset's standard deviation is {risk:.3g}), "
        f"but the utility is for {units} returns. {fix}, and give cost in the same unit."
    )
