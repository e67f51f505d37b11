"""Woodbury's identity for a factor model over several periods.

Each period's factors touch only that period's weights, and the sparse part S links an asset only
to itself in other periods. So each block of S⁻¹ is diagonal in the assets, one solve finds a whole
column of those blocks, and the factors' rows are never written out over all the variables.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.linalg.entries import Entries
from cvxdrport.solver.linalg.factors import Factor, Paths, Strip, capacitance
from cvxdrport.solver.linalg.rows import spans


def by_period(
    strips: Sequence[Strip], known: Sequence[slice], size: int
) -> tuple[list[Strip], list[Strip]]:
    """One strip for each period, with all the rows that lie within it; and the other strips.

    The periods are the narrow ones among the ranges `known` and those of the strips.
    """
    cells: dict[tuple[int, int], list[Strip]] = {}
    end = 0
    for start, stop in sorted((at.start, at.stop) for at in [*known, *(s.at for s in strips)]):
        if start >= end and 0 < 2 * (stop - start) <= size:
            cells[start, stop], end = [], stop
    rest, starts = [], np.array([start for start, _ in cells])
    ranges = list(cells)
    for strip in strips if len(cells) > 1 else ():
        rows, weights, at = strip._replace(weights=np.broadcast_to(strip.weights, len(strip.rows)))
        if (at.start, at.stop) in cells:
            cells[at.start, at.stop].append(Strip(rows, weights, at))
            continue
        for row, weight in zip(rows, np.reshape(weights, (-1, 1)), strict=True):
            if not (used := row.nonzero()[0] + at.start).size:
                continue
            start, stop = ranges[max(int(starts.searchsorted(used[0], "right")) - 1, 0)]
            if start <= used[0] and used[-1] < stop:
                own = np.zeros((1, stop - start))
                own[0, used - start] = row.take(used - at.start)
                cells[start, stop].append(Strip(own, weight, slice(start, stop)))
            else:
                rest.append(Strip(row[None], weight, at))
    if len(cells) < 2:
        return [], list(strips)
    stacked = [
        Strip(
            np.vstack([s.rows for s in own]), np.concatenate([s.weights for s in own]), slice(*at)
        )
        for at, own in cells.items()
        if own
    ]
    return stacked, rest


def assets(base: Factor, lower: Entries, periods: Sequence[Strip], size: int) -> Indices | None:
    """For each variable, the asset that links make it part of. None if one has two in a period."""
    if isinstance(base, Paths):
        asset = base.first
    else:
        graph = sp.coo_array((np.ones(lower.row.size), (lower.row, lower.column)), (size, size))
        asset = connected_components(graph, directed=False)[1]
    return asset if all(np.bincount(asset[period.at]).max() == 1 for period in periods) else None


class Periods:
    """S plus the `periods`' strips, from a factor of S and each variable's `asset`."""

    def __init__(self, base: Factor, periods: Sequence[Strip], asset: Indices) -> None:
        self.base, self.periods = base, periods
        self.spans = spans([len(period.rows) for period in periods])
        inner = np.zeros((self.spans[-1].stop,) * 2)
        for index, (last, columns) in enumerate(zip(periods, self.spans, strict=True)):
            indicator, place = np.zeros(asset.size), np.zeros(asset.max() + 1, np.intp)
            indicator[last.at], place[asset[last.at]] = 1.0, np.arange(last.rows.shape[1])
            inverse = base.solve(indicator)
            for (first, _, at), rows in zip(periods[: index + 1], self.spans, strict=False):
                own, matched = inverse[at], place.take(asset[at])
                if 2 * (linked := own.nonzero()[0]).size < own.size:
                    first, own, matched = first.take(linked, 1), own.take(linked), matched[linked]
                block = (first * own).dot(last.rows.take(matched, 1).T)
                inner[rows, columns], inner[columns, rows] = block, block.T
        self.inner = capacitance(inner, 1 / np.concatenate([period.weights for period in periods]))

    def solve(self, rhs: Floats) -> Floats:
        first = self.base.solve(rhs)
        inner = self.inner.solve(np.concatenate([rows @ first[at] for rows, _, at in self.periods]))
        back = np.zeros_like(first)
        for (rows, _, at), span in zip(self.periods, self.spans, strict=True):
            back[at] = rows.T @ inner[span]
        return first - self.base.solve(back)
