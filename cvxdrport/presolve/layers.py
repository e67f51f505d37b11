"""A draft's hinges as the layers of a `Separable`, and their forces at a solution."""

import numpy as np

from cvxdrport._checks import Floats, Indices
from cvxdrport.presolve.draft import ZERO, Draft, Hinges, Outdated
from cvxdrport.solver.kernel.vectors import (
    along,
    clipped,
    filled,
    joined,
    maximum,
    scaled,
    taken,
    times,
    zeros,
)
from cvxdrport.solver.linalg.entries import Entries, extent, firsts, patched, some, sums
from cvxdrport.solver.terms.separable import Kinks, Power, Separable

# Every entry pays for as many kinks as the one that has most.
MOST_KINKS = 8
# Knots this close, relatively, are one knot that was computed in two ways.
SAME_KNOT = 1e-14


def fit(draft: Draft) -> None:
    """Move the hinges that would take too many layers to copies of their variables."""
    live = draft.live.nonzero()[0]
    column, curved = draft.hinges.column.take(live), draft.hinges.power.take(live) > 1
    if not (some(np.bincount(column) > MOST_KINKS) or some(np.bincount(column[curved]) > 1)):
        return
    group, layer, _ = _ranked(draft.hinges.at(live))
    if some(extra := layer >= np.where(curved, 1, MOST_KINKS)):
        _, first, which = np.unique(group[extra], return_index=True, return_inverse=True)
        originals, ones = column[extra].take(first), np.ones(first.size)
        copies, rows = draft.add_columns(first.size), draft.add_rows(ZERO, first.size)
        draft.add_entries(Entries(rows, originals, ones), Entries(rows, copies, -ones))
        draft.move_hinges(live[extra], copies.take(which))


def _ranked(hinges: Hinges) -> tuple[Indices, Indices, Floats]:
    """Each hinge's group of like ones, its rank in its variable's kinks or powers, and its knot."""
    order = np.lexsort((hinges.knot, hinges.power, hinges.column))
    knot, power = hinges.knot.take(order), hinges.power.take(order)
    kind = firsts(2 * hinges.column.take(order) + (power > 1))
    new = kind | firsts(power)
    new[1:] |= knot[1:] - knot[:-1] > SAME_KNOT * np.abs(knot[1:])
    group, back = new.cumsum() - 1, order.argsort()
    layer = group - group[kind].take(kind.cumsum() - 1)
    return group.take(back), layer.take(back), knot[new].take(group).take(back)


def build(hinges: Hinges, functions: int, size: int) -> tuple[Hinges, list[Kinks], Power | None]:
    """The layers, from hinges whose rows are functions and whose columns are entries.

    First come the hinges again, with knots that differ only by rounding made one.
    """
    curved, layers = hinges.power > 1, [hinges] if hinges.row.size else []
    if some(np.bincount(hinges.column) > 1) or some(curved):
        _, rank, knots = _ranked(hinges)
        if some(rank[curved] > 0):
            raise Outdated
        hinges, rank = hinges._replace(knot=knots), rank - curved
        layers = [hinges.at(rank == index) for index in range(*extent(rank))]
    kinks, power = [], None
    for row, entry, at, rise, fall, exponents in layers:
        knot, cell = zeros(size), row * size + entry
        knot[entry] = at
        weights = [sums(cell, each, functions * size).reshape(-1, size) for each in (rise, fall)]
        if exponents.item(0) == 1:
            kinks.append(Kinks(knot, *weights))
        else:
            power = Power(knot, patched(filled(size, 2.0), entry, exponents), *weights)
    return hinges, kinks, power


def forces(
    hinges: Hinges, separable: Separable, z: Floats, y: Floats, weight: float
) -> tuple[Floats, Floats]:
    """Share out the subgradient y: each hinge's force, and what is left for each entry's bounds."""
    rest, found = y, hinges.knot
    if hinges.row.size:
        mix = taken(
            joined([filled(1, weight), scaled(taken(y, separable.totals), -1.0)]), hinges.row
        )
        entry, rise, fall = hinges.column, times(mix, hinges.rise), times(mix, hinges.fall)
        at, down = taken(z, entry), scaled(fall, -1.0)
        left, right = (
            np.where(at > hinges.knot, rise, down),
            np.where(at >= hinges.knot, rise, down),
        )
        if (smooth := (hinges.power > 1).nonzero()[0]).size:
            p = hinges.power.take(smooth)
            for slopes, end in ((left, -np.inf), (right, np.inf)):
                trade = np.nextafter(at[smooth], end) - hinges.knot[smooth]
                weights = np.where(trade > 0, rise[smooth], -fall[smooth])
                slopes[smooth] = weights * p * np.abs(trade) ** (p - 1)
        # Each starts from the force nearest 0, so that a steep kink costs no digits.
        found = clipped(zeros(entry.size), left, right)
        rest = along(y, -1.0, sums(entry, found, y.size))
        ups, downs = along(right, -1.0, found), along(left, -1.0, found)
        rising, falling = sums(entry, ups, y.size), sums(entry, downs, y.size)
        borne = clipped(rest, falling, rising)
        for rooms, room in ((ups, rising), (downs, falling)):
            share = maximum(borne / np.where(room, room, 1.0), zeros(y.size))
            found = along(found, 1.0, times(taken(share, entry), rooms))
        rest = along(rest, -1.0, borne)
        # Near its centre a power's slope changes much with rounding, so the powers take the rest.
        if smooth.size:
            loose = rest * (z != np.where(rest > 0, separable.upper, separable.lower))
            rooms = np.where(loose.take(entry) > 0, rise, fall) * (hinges.power > 1)
            found += loose.take(entry) * (rooms / (sums(entry, rooms, y.size).take(entry) + 1e-300))
    return found, rest * (z == np.where(rest > 0, separable.upper, separable.lower))
