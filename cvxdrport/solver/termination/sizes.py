"""How large the variables count in the stopping test.

Tolerances are relative to the size of x. But an iterate can drift without end along a direction
that costs nothing, and one huge variable says nothing about the others. No rule that is free of
units can tell (1, 1e12) from (1e-12, 1). So each size has a ceiling, which the data sets in the
user's own units. docs/algorithm.md has the formulas.
"""

import math

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.kernel.vectors import abs_dot, absolute, largest
from cvxdrport.solver.precision import CANCELLED, TINY
from cvxdrport.solver.termination.form import DELTA, KktForm

# A variable counts up to this many times the size that the data suggests. That covers any usual
# leverage, and at the default `eps` it lets a weight add at most 1e-6 to a row's tolerance.
REACH = 100.0
# Beyond that, a variable that the constants make so large counts with this share. At the default
# `eps` this allows for its rounding errors and no more.
ROUNDED = 1e-5
# Where there is no constant, that share is granted up to this size, which no account exceeds.
LARGEST_ACCOUNT = 1e14
# A solution whose entries are all below this may be 0 but for noise, and so shows no scale.
NEGLIGIBLE = 1e-8


def data_sizes(form: KktForm) -> Floats:
    """S: the variables' sizes as the smallest constant suggests them, but at least 1."""
    u = form.scales()
    lengths = _lengths(_without_noise(form.constants()), form.row_terms(u))
    return np.maximum(u * (lengths.min() if lengths.size else 0.0), 1.0)


def counted_sizes(form: KktForm, x: Floats) -> Floats:
    """t: |x| up to `REACH` times S, and beyond that only enough for rounding errors."""
    sizes = absolute(x)
    if not largest(x) > REACH:
        return sizes
    ceilings = REACH * data_sizes(form)
    if (sizes <= ceilings).all():
        return sizes
    return np.minimum(sizes, ceilings + ROUNDED * explained_sizes(form, sizes))


def has_drifted(form: KktForm, x: Floats) -> bool:
    """Whether a variable is beyond `REACH` times S, and the constants do not explain it."""
    if not largest(x) > REACH:
        return False
    sizes = absolute(x)
    beyond = sizes > REACH * data_sizes(form)
    return bool(beyond.any() and (beyond & (explained_sizes(form, sizes) < sizes)).any())


def explained_sizes(form: KktForm, sizes: Floats, share: float = DELTA**2) -> Floats:
    """The `sizes` of the variables that the constants make as large as they are, and otherwise 0.

    Such a variable has a `share` in a row whose terms and constant are within 1 / δ of each other.
    In a second pass, the variables found in the first count as constants too.
    """
    constants, terms = _without_noise(form.constants()), form.row_terms(sizes)
    if not constants.any():
        return np.minimum(sizes, LARGEST_ACCOUNT)
    found = np.zeros(sizes.size)
    for _ in range(2):
        known = constants + form.row_terms(found)
        comparable = (DELTA * terms <= known) & (DELTA * known <= terms) & (known > 0)
        found = sizes * (sizes * form.column_terms(comparable / (terms + TINY)) >= share)
    return found


def solution_scale(form: KktForm, x: Floats, y: Floats, constants: Floats) -> Floats:
    """s, given the rows' multipliers and constants. It is at most S / δ.

    x may be a trade of nearly 0 from holdings that are among the constants. So it counts as at
    least √δ of those, on an average that the multipliers weight. If x is negligible, s is as large
    as the largest of all constants suggests, but at most 1.
    """
    u = form.scales()
    terms, scaled = form.row_terms(u), x / u
    from_constants = abs_dot(y, constants * (terms > 0)) / (abs_dot(y, terms) + TINY)
    # Unlike the largest entry, the root mean square is not ruled by a sum of all other variables.
    length = max(math.sqrt(scaled.dot(scaled) / x.size), math.sqrt(DELTA) * from_constants)
    if largest(x) < NEGLIGIBLE:
        longest = largest(_lengths(form.constants(), terms))
        length = max(length, min(longest or math.inf, 1 / u.max()))
    s = length * u
    return np.minimum(s, data_sizes(form) / DELTA) if largest(s) > 1 / DELTA else s


def _without_noise(constants: Floats) -> Floats:
    """A constant such as 1 − sum(weights) is often rounding noise, and says nothing about sizes."""
    return constants * (constants > CANCELLED)


def _lengths(constants: Floats, terms: Floats) -> Floats:
    """For each row with both, the factor on u at which its terms are as large as its constant."""
    both = (constants > 0) & (terms > 0)
    return constants[both] / terms[both]
