"""Sorting sparse vectors into families of multiples, by hashing."""

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.linalg.entries import sums
from cvxdrport.solver.precision import MATCH


def hashed(index: Indices, salt: int) -> Floats:
    """A hash below 2³¹ for each index. The constants are SplitMix64's."""
    mixed = (index.astype(np.uint64) + np.uint64(salt)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(33)).astype(float)


def families(owner: Indices, index: Indices, value: Floats, count: int) -> tuple[Indices, Floats]:
    """For each of `count` vectors, the first one that it is a multiple of, and its first value."""
    first = np.full(count, np.iinfo(np.intp).max)
    np.minimum.at(first, owner, index)
    leads = sums(owner, value * (index == first.take(owner)), count)
    ratios = value / leads.take(owner)
    hashes = hashed(2 * index + (ratios < 0), 1)
    pattern = sums(owner, hashes, count)
    logs = np.log(np.abs(ratios))
    shape = sums(owner, logs * (1 + hashes / 2**31), count)
    room = MATCH / 4 * sums(owner, 1 + np.abs(logs), count)
    order = np.lexsort((shape, pattern))
    new = np.ones(count, bool)
    new[1:] = (np.diff(pattern[order]) != 0) | (np.diff(shape[order]) > room[order[1:]])
    family = np.empty(count, np.intp)
    family[order] = np.minimum.reduceat(order, new.nonzero()[0]).take(new.cumsum() - 1)
    return family, leads
