"""Steps of the iterations that are several operations in one pass."""

import math
from collections.abc import Sequence

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices


def shifted(z: Floats, y: Floats, rho: Floats) -> Floats:
    """z + y / rho."""
    return z + y / rho


def weighted_difference(v: Floats, z: Floats, rho: Floats) -> Floats:
    """rho · (v − z)."""
    return rho * (v - z)


def reflected(v: Floats, z: Floats, rho: Floats) -> Floats:
    """rho · (2z − v)."""
    target = z + z
    target -= v
    target *= rho
    return target


def relaxed(v: Floats, share: float, Mx: Floats, z: Floats) -> Floats:
    """v + share · (Mx − z)."""
    step = Mx - z
    step *= share
    step += v
    return step


def norms(z: Floats, a: int, split: int) -> tuple[float, float, float]:
    """Entry `a`, and the norms of the entries from there to `split` and of those beyond."""
    w = z[a + 1 : split]
    spread = math.sqrt(z[split:].dot(z[split:])) if split < z.size else 0.0
    return z.item(a), math.sqrt(w.dot(w)), spread


def block_scaled_rows(v: Floats, a: int, split: int, rows: Sequence[Sequence[float]]) -> Floats:
    """A row for each (e, a, w, u): e, if a is not first, and a; then v times w, and times u."""
    numbers = np.array(rows)
    found = numbers[:, 2:3] * v
    found[:, : a + 1] = numbers[:, 1 - a : 2]
    if split < v.size:
        np.multiply(numbers[:, 3:], v[split:], out=found[:, split:])
    return found


def block_scaled(
    v: Floats, a: int, split: int, e: float, first: float, w: float, u: float
) -> Floats:
    """One row of `block_scaled_rows`."""
    found = v * w
    found[0], found[a] = e, first
    if split < v.size:
        np.multiply(v[split:], u, out=found[split:])
    return found


def block_filled(size: int, a: int, split: int, e: float, w: float, u: float) -> Floats:
    """e before entry `a`, w from there to `split`, and u beyond."""
    found = np.empty(size)
    found.fill(w)
    found[:a], found[split:] = e, u
    return found


def active_counts(new: Floats, old: Floats, n: int) -> tuple[int, int]:
    """From two Hessians' diagonals, how many variables are active, and how many entries changed."""
    active = new == np.inf
    return int(np.count_nonzero(active[:n])), int(np.count_nonzero(active != (old == np.inf)))


def absorb_residual(dy: Floats, residual: Floats, hessian: Floats) -> None:
    """Subtract `residual` from the leading entries of dy whose hessian is infinite."""
    dy[: residual.size] -= residual * (hessian[: residual.size] == np.inf)


def newton_weights(
    hessian: Floats,
    rho: Floats,
    ends: tuple[int, int],
    damping: tuple[float, float],
    caps: tuple[float, float],
    border_marks: Floats,
) -> tuple[Floats, Indices, Indices]:
    """min(hessian + damping · rho, cap · rho), the free variables, and the rows for the border.

    `ends` are the numbers of variables and of separable entries, for which the first damping and
    the first cap hold. An active variable gets a weight of 0. The rows for the border are those
    that have a weight and a mark.
    """
    n, size = ends
    active = hessian[:n] == np.inf
    weights, most = rho * damping[1], rho * caps[1]
    np.multiply(rho[:size], damping[0], out=weights[:size])
    np.multiply(rho[:size], caps[0], out=most[:size])
    weights += hessian
    np.minimum(weights, most, out=weights)
    np.putmask(weights[:n], active, 0.0)
    return weights, (~active).nonzero()[0], (weights * border_marks).nonzero()[0]


def move_to_border(
    weights: Floats, rows: Indices, hessian: Floats, rho: Floats, size: int, row_damping: float
) -> Floats:
    """Set these rows' weights to 0, and return their regularisations.

    A row before `size` that is active has `row_damping` / rho.
    """
    active = (hessian.take(rows) == np.inf) & (rows < size)
    found = np.where(active, row_damping / rho.take(rows), 1 / weights.take(rows))
    weights[rows] = 0.0
    return found


def excess(errors: Floats, terms: Floats, rounding: float, kept: float) -> Floats:
    """|errors| less `rounding` of their terms, but at least `kept` of themselves."""
    sizes = np.abs(errors)
    return np.maximum(sizes - rounding * terms, kept * sizes)


def capped_sums(terms: Floats, constants: Floats, share: float, least: float) -> Floats:
    """terms + constants + least.

    Beside a constant that is not 0, terms count as at most constant / share + share · terms.
    """
    capped = np.minimum(terms, constants / share + share * terms)
    return np.where(constants, capped, terms) + (constants + least)


def clear_small(values: Floats, marks: Floats, start: int, sizes: Floats, share: float) -> bool:
    """From `start` on, set the marked values below share · sizes to 0. Say if any has changed."""
    own = values[start : marks.size]
    small = (marks[start:] != 0) & (own != 0) & (np.abs(own) < share * sizes[start : marks.size])
    own[small] = 0.0
    return bool(small.any())
