"""The natural size of each variable and row, whatever units the user chose.

Exponents for the columns and the rows minimise the sum of squared logarithms of the scaled
entries (Curtis and Reid, 1972), so rescaling a row or a column moves them by just as much.
Constants and costs count for little, since among them are inactive bounds and large penalties.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.linalg.entries import Entries, sums
from cvxdrport.solver.precision import CANCELLED

# The weight of an entry that should only settle what the others leave open.
WEAK = 1e-3
# A coefficient may be rounding noise if the fit leaves it this many powers of e too small, or this
# many below its row's largest. It then counts as weak in the next fit.
OUTLIER, FAR_BELOW = 7.0, 25.0
# The most steps of conjugate gradients, and the change in the logarithms that ends them.
MOST_STEPS, TOLERANCE = 300, 1e-4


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
    strong: Entries, weak: Entries, nodes: Indices, n: int, tolerance: float = TOLERANCE
) -> Units:
    """Fit the entries of a matrix with `n` columns, and one more for the constants.

    The fit ends when a step would move the logarithms of the scales by about `tolerance`.
    """
    entries, count = Entries.join([strong, weak]), strong.row.size
    logs, nodes = np.log(np.abs(entries.value)), nodes + (n + 1)
    largest = np.full(nodes.shape[1], -np.inf)
    np.maximum.at(largest, strong.row, logs[:count])
    weights, exponents = np.full(logs.size, WEAK), np.zeros(int(nodes.max(initial=n + 1)) + 1)
    small, trusted = (
        logs[:count] < largest.take(strong.row) + np.log(CANCELLED),
        np.ones(count, bool),
    )
    for _ in range(4):
        weights[:count] = np.where(trusted, 1.0, WEAK)
        exponents = _least_squares(entries.valued(weights), logs, nodes, exponents, tolerance)
        rows = exponents.take(nodes).sum(axis=0)
        misfit = logs[:count] + rows.take(strong.row) + exponents.take(strong.column)
        largest[:] = -np.inf
        np.maximum.at(largest, strong.row, misfit)
        # Noise drags sound entries down with it, so those that were small to begin with go first.
        doubted = small & (misfit < -OUTLIER / 2)
        doubted |= misfit < largest.take(strong.row) - FAR_BELOW
        if not (doubted & trusted).any():
            doubted |= misfit < -OUTLIER
        before, trusted = trusted, ~doubted
        if (trusted == before).all():
            break
    return Units(np.exp(exponents[:n] - exponents[n]), np.exp(-rows - exponents[n]))


def _least_squares(
    weights: Entries, logs: Floats, nodes: Indices, start: Floats, tolerance: float
) -> Floats:
    """The exponents, by conjugate gradients on the normal equations with Jacobi's preconditioner.

    They minimise Σ weight · (log + the column's exponent + those of the row's two nodes)².
    """
    size, (first, second) = start.size, nodes
    in_rows = sums(weights.row, weights.value, first.size)
    in_columns = sums(weights.column, weights.value, size)

    def gathered(of_rows: Floats, of_columns: Floats) -> Floats:
        return of_columns + sums(first, of_rows, size) + sums(second, of_rows, size)

    def product(exponents: Floats) -> Floats:
        rows = exponents.take(first) + exponents.take(second)
        of_rows = in_rows * rows + weights.apply(exponents, first.size)
        return gathered(of_rows, in_columns * exponents + weights.adjoint(rows, size))

    inverse = 1 / (gathered(in_rows * (1 + (first == second)), in_columns) + WEAK**3)
    weighted = weights.value * logs
    constant = gathered(
        sums(weights.row, weighted, first.size), sums(weights.column, weighted, size)
    )
    exponents, residual = start, -constant - product(start)
    direction = move = inverse * residual
    progress = residual.dot(move)
    for _ in range(MOST_STEPS):
        if move.dot(move) <= size * tolerance**2:
            break
        change = product(direction)
        length = progress / direction.dot(change)
        exponents, residual = exponents + length * direction, residual - length * change
        move = inverse * residual
        before, progress = progress, residual.dot(move)
        direction = move + progress / before * direction
    return exponents
