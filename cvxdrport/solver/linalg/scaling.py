"""The natural size of each variable and row, whatever units the user chose.

Exponents for the columns and the rows minimise the sum of squared logarithms of the scaled
entries (Curtis and Reid, 1972), so rescaling a row or a column moves them by just as much.
Constants and costs count for little, since among them are slack limits and large penalties.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvxdrport._checks import Floats, Indices
from cvxdrport.solver.kernel.vectors import along, dot, filled, taken, times
from cvxdrport.solver.linalg.entries import Entries, sums

# The weight of an entry that should only settle what the others leave open.
FAINT = 1e-3
# A coefficient may be rounding noise below this share of its row's largest, or if the fit leaves
# it this many powers of e too small, or this many below its row's largest.
NOISE, OUTLIER, DWARFED = 1e-14, 7.0, 25.0
MOST_STEPS, TOLERANCE, MOST_REFITS = 300, 1e-4, 4


class Units(NamedTuple):
    """Sizes at which the data is balanced, up to one common factor."""

    columns: Floats
    rows: Floats


def row_nodes(plain: int, cones: Sequence[Indices]) -> Indices:
    """The two nodes whose exponents add up to each row's: `plain` rows, and then those of cones."""
    parts, first = [np.arange(plain)[None].repeat(2, axis=0)], plain
    for nodes in cones:
        parts.append(nodes + first)
        first += int(nodes.max()) + 1
    return np.concatenate(parts, axis=1)


def fit_units(
    firm: Entries, faint: Entries, nodes: Indices, n: int, tolerance: float = TOLERANCE
) -> Units:
    """Fit the entries of a matrix with `n` columns, and one more for the constants.

    The fit ends when a step would move the logarithms of the scales by about `tolerance`.
    """
    row, column, value = Entries.join([firm, faint])
    count, size = firm.row.size, n + 2 + int(nodes.max(initial=0))
    logs = np.log(np.abs(value))
    index = np.concatenate([column[None], nodes.take(row, axis=1) + (n + 1)])
    largest = np.full(nodes.shape[1], -np.inf)
    np.maximum.at(largest, firm.row, logs[:count])
    weights, exponents = np.full(row.size, FAINT), np.zeros(size)
    small, trusted = logs[:count] < largest.take(firm.row) + np.log(NOISE), np.ones(count, bool)
    for _ in range(MOST_REFITS):
        weights[:count] = np.where(trusted, 1.0, FAINT)
        misfit = _least_squares(index, logs, weights, exponents, tolerance)[:count]
        largest[:] = -np.inf
        np.maximum.at(largest, firm.row, misfit)
        # Noise drags sound entries down with it, so those that were small to begin with go first.
        doubted = small & (misfit < -OUTLIER / 2)
        doubted |= misfit < largest.take(firm.row) - DWARFED
        if not (doubted & trusted).any():
            doubted |= misfit < -OUTLIER
        before, trusted = trusted, ~doubted
        if (trusted == before).all():
            break
    rows = exponents.take(nodes + (n + 1)).sum(axis=0) + exponents[n]
    return Units(np.exp(exponents[:n] - exponents[n]), np.exp(-rows))


def _least_squares(
    index: Indices, logs: Floats, weights: Floats, exponents: Floats, tolerance: float
) -> Floats:
    """Conjugate gradients on `exponents`, in place. Returns each entry's scaled logarithm."""
    size, entry = exponents.size, np.tile(np.arange(logs.size), 3)
    matrix = Entries(entry, index.ravel(), filled(entry.size, 1.0))
    weighted = matrix.valued(taken(weights, entry))
    doubled = sums(index[1], weights * (index[1] == index[2]), size)
    inverse = 1 / (sums(matrix.column, weighted.value, size) + 2 * doubled + 1e-9)
    residual = -weighted.adjoint(logs + matrix.apply(exponents, logs.size), size)
    direction = move = times(inverse, residual)
    progress, found = dot(residual, move), exponents
    for _ in range(MOST_STEPS):
        if dot(move, move) <= size * tolerance**2:
            break
        bend = weighted.adjoint(matrix.apply(direction, logs.size), size)
        length = progress / dot(direction, bend)
        found, residual = along(found, length, direction), along(residual, -length, bend)
        move = times(inverse, residual)
        before, progress = progress, dot(residual, move)
        direction = along(move, progress / before, direction)
    exponents[:] = found
    return logs + matrix.apply(found, logs.size)
