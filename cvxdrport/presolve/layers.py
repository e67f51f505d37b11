"""A draft's hinges as the layers of a `Separable`, and their slopes at a solution."""

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.presolve.draft import ZERO, ProgramDraft
from cvxdrport.presolve.reduction import Hinges, MovedHinges, Outdated
from cvxdrport.solver.linalg.entries import Entries, extent, firsts, patched, some, sums
from cvxdrport.solver.precision import CANCELLED, TINY
from cvxdrport.solver.terms.separable import Kinks, Power, Separable

# Every entry pays for as many kinks as the one that has most.
MOST_KINKS = 8


def fit(draft: ProgramDraft) -> None:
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
        draft.record(MovedHinges(live[extra], copies.take(which)))


def _ranked(hinges: Hinges) -> tuple[Indices, Indices, Floats]:
    """Each hinge's group of like ones, its rank in its variable's kinks or powers, and its knot."""
    order = np.lexsort((hinges.knot, hinges.power, hinges.column))
    knot, power = hinges.knot.take(order), hinges.power.take(order)
    kind = firsts(2 * hinges.column.take(order) + (power > 1))
    new = kind | firsts(power)
    new[1:] |= knot[1:] - knot[:-1] > CANCELLED * np.abs(knot[1:])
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
        knot, cell = np.zeros(size), row * size + entry
        knot[entry] = at
        weights = [sums(cell, each, functions * size).reshape(-1, size) for each in (rise, fall)]
        if exponents.item(0) == 1:
            kinks.append(Kinks(knot, *weights))
        else:
            power = Power(knot, patched(np.full(size, 2.0), entry, exponents), *weights)
    return hinges, kinks, power


def split_subgradient(
    hinges: Hinges, separable: Separable, z: Floats, y: Floats, objective_weight: float
) -> tuple[Floats, Floats]:
    """Split the subgradient y into the hinges' slopes and the multipliers of the bounds."""
    rest, slopes = y, hinges.knot
    if hinges.row.size:
        weights = np.append(objective_weight, -y.take(separable.totals)).take(hinges.row)
        hinges = hinges._replace(rise=weights * hinges.rise, fall=weights * hinges.fall)
        entry, (left, right) = hinges.column, _one_sided_slopes(hinges, z.take(hinges.column))
        # Each starts from the slope nearest 0, so that a steep kink costs no digits.
        slopes = np.minimum(np.maximum(left, 0.0), right)
        rest = y - sums(entry, slopes, y.size)
        ups, downs = right - slopes, left - slopes
        rising, falling = sums(entry, ups, y.size), sums(entry, downs, y.size)
        taken = np.minimum(np.maximum(rest, falling), rising)
        for rooms, room in ((ups, rising), (downs, falling)):
            slopes += np.maximum(taken / np.where(room, room, 1.0), 0.0).take(entry) * rooms
        rest -= taken
        # Near its centre a power's slope changes much with rounding, so the powers take the rest.
        if some(curved := hinges.power > 1):
            loose = (rest * (z != np.where(rest > 0, separable.upper, separable.lower))).take(entry)
            rooms = np.where(loose > 0, hinges.rise, hinges.fall) * curved
            slopes += loose * (rooms / (sums(entry, rooms, y.size).take(entry) + TINY**2))
    return slopes, rest * (z == np.where(rest > 0, separable.upper, separable.lower))


def _one_sided_slopes(hinges: Hinges, at: Floats) -> tuple[Floats, Floats]:
    """Each hinge's slope just to the left of `at`, and just to its right."""
    rise, down = hinges.rise, -hinges.fall
    left, right = np.where(at > hinges.knot, rise, down), np.where(at >= hinges.knot, rise, down)
    if (curved := (hinges.power > 1).nonzero()[0]).size:
        p = hinges.power.take(curved)
        for slopes, end in ((left, -np.inf), (right, np.inf)):
            trade = np.nextafter(at[curved], end) - hinges.knot[curved]
            weights = np.where(trade > 0, rise[curved], down[curved])
            slopes[curved] = weights * p * np.abs(trade) ** (p - 1)
    return left, right
