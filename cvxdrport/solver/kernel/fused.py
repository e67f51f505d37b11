"""Steps of the iterations that are several operations in one pass."""

import math
from collections.abc import Sequence

import numpy as np

from cvxdrport._checks import Floats, Indices


def shifted(z: Floats, y: Floats, rho: Floats) -> Floats:
    """z + y / rho."""
    return z + y / rho


def tension(v: Floats, z: Floats, rho: Floats) -> Floats:
    """rho · (v − z)."""
    return rho * (v - z)


def reflected(v: Floats, z: Floats, rho: Floats) -> Floats:
    """rho · (2z − v)."""
    target = z + z
    target -= v
    target *= rho
    return target


def relaxed(v: Floats, share: float, image: Floats, z: Floats) -> Floats:
    """v + share · (image − z)."""
    step = image - z
    step *= share
    step += v
    return step


def norms(z: Floats, a: int, split: int) -> tuple[float, float, float]:
    """Entry `a`, and the norms of the entries from there to `split` and of those beyond."""
    w = z[a + 1 : split]
    spread = math.sqrt(z[split:].dot(z[split:])) if split < z.size else 0.0
    return z.item(a), math.sqrt(w.dot(w)), spread


def patterned(v: Floats, a: int, split: int, rows: Sequence[Sequence[float]]) -> Floats:
    """A row for each (e, a, w, u): e, if a is not first, and a; then v times w, and times u."""
    numbers = np.array(rows)
    found = numbers[:, 2:3] * v
    found[:, : a + 1] = numbers[:, 1 - a : 2]
    if split < v.size:
        np.multiply(numbers[:, 3:], v[split:], out=found[:, split:])
    return found


def pattern(v: Floats, a: int, split: int, e: float, first: float, w: float, u: float) -> Floats:
    """One row of `patterned`."""
    found = v * w
    found[0], found[a] = e, first
    if split < v.size:
        np.multiply(v[split:], u, out=found[split:])
    return found


def levelled(size: int, a: int, split: int, e: float, w: float, u: float) -> Floats:
    """e before entry `a`, w from there to `split`, and u beyond."""
    found = np.empty(size)
    found.fill(w)
    found[:a], found[split:] = e, u
    return found


def held_counts(new: Floats, old: Floats, n: int) -> tuple[int, int]:
    """How many of the first n stiffnesses are infinite, and how many of all became or ceased so."""
    held = new == np.inf
    return int(np.count_nonzero(held[:n])), int(np.count_nonzero(held != (old == np.inf)))


def take_up(dy: Floats, imbalance: Floats, stiffness: Floats) -> None:
    """Subtract `imbalance` from the leading entries of dy whose stiffness is infinite."""
    dy[: imbalance.size] -= imbalance * (stiffness[: imbalance.size] == np.inf)


def stiffened(
    stiffness: Floats,
    rho: Floats,
    ends: tuple[int, int],
    ties: tuple[float, float],
    caps: tuple[float, float],
    thin: Floats,
) -> tuple[Floats, Indices, Indices]:
    """min(stiffness + tie · rho, cap · rho), with the first tie and cap up to the second end.

    Up to the first end, it is 0 where the stiffness is infinite. Also returns the entries there
    where it is not, and those that have both a weight and a mark in `thin`.
    """
    n, size = ends
    held = stiffness[:n] == np.inf
    weights, most = rho * ties[1], rho * caps[1]
    np.multiply(rho[:size], ties[0], out=weights[:size])
    np.multiply(rho[:size], caps[0], out=most[:size])
    weights += stiffness
    np.minimum(weights, most, out=weights)
    np.putmask(weights[:n], held, 0.0)
    return weights, (~held).nonzero()[0], (weights * thin).nonzero()[0]


def taken_out(
    weights: Floats, rows: Indices, stiffness: Floats, rho: Floats, size: int, ease: float
) -> Floats:
    """Set these rows' weights to 0, and return their compliances.

    A row before `size` that is held has `ease` / rho.
    """
    held = (stiffness.take(rows) == np.inf) & (rows < size)
    found = np.where(held, ease / rho.take(rows), 1 / weights.take(rows))
    weights[rows] = 0.0
    return found


def sum_sizes(terms: Floats, constant: Floats, depth: float, kept: float, tiny: float) -> Floats:
    """|constant| + terms + tiny. Beside a constant, terms ≤ depth · |constant| + kept · terms."""
    size = np.abs(constant)
    return np.minimum(terms, np.where(size, depth * size + kept * terms, terms)) + size + tiny


def excess(errors: Floats, terms: Floats, rounding: float, kept: float) -> Floats:
    """|errors| less `rounding` of their terms, but at least `kept` of themselves."""
    sizes = np.abs(errors)
    return np.maximum(sizes - rounding * terms, kept * sizes)
