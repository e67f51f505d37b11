"""A draft's hinges as the layers of a `Separable`, and their forces at a solution."""

import numpy as np

from cvxdrport._checks import Floats, Indices
from cvxdrport.presolve.draft import ZERO, Draft, Hinges
from cvxdrport.solver.linalg.entries import Entries, firsts, sums
from cvxdrport.solver.terms.separable import Kinks, Power, Separable

# Every entry pays for as many kinks as the one that has most.
MOST_KINKS = 8
# Knots this close, relatively, are one knot that was computed in two ways.
SAME_KNOT = 1e-14


def rank(draft: Draft) -> tuple[Indices, Indices]:
    """The live hinges, and each one's layer: a variable's kinks from 0, and its power as −1.

    Hinges that do not fit are moved to copies of their variables.
    """
    hinges, live = draft.hinges, draft.live.nonzero()[0]
    column, knot, power = hinges.column.take(live), hinges.knot.take(live), hinges.power.take(live)
    if np.bincount(column, minlength=1).max() <= 1:
        return live, (power == 1) - 1
    order = np.lexsort((knot, power, column))
    live, column, knot, power = live.take(order), column[order], knot[order], power[order]
    kind = firsts(2 * column + (power > 1))
    new = kind | firsts(power)
    new[1:] |= knot[1:] - knot[:-1] > SAME_KNOT * np.abs(knot[1:])
    group = new.cumsum() - 1
    hinges.knot[live] = knot[new].take(group)
    layer = group - group[kind].take(kind.cumsum() - 1)
    if (extra := layer >= np.where(power > 1, 1, MOST_KINKS)).any():
        originals = column[extra & new]
        copies, ones = draft.add_columns(originals.size), np.ones(originals.size)
        rows = draft.add_rows(ZERO, 0 * ones)
        draft.add_entries(Entries(rows, originals, ones), Entries(rows, copies, -ones))
        hinges.column[live[extra]], layer[extra] = copies.take(new[extra].cumsum() - 1), 0
    return live, np.where(power > 1, -1, layer)


def build(
    hinges: Hinges, layer: Indices, functions: int, size: int
) -> tuple[list[Kinks], Power | None]:
    """The layers, from hinges whose rows are functions and whose columns are entries."""
    kinks, power = [], None
    for index in range(int(layer.min(initial=0)), int(layer.max(initial=-1)) + 1):
        row, entry, at, rise, fall, exponents = hinges.at(layer == index)
        knot, cell = np.zeros(size), row * size + entry
        knot[entry] = at
        weights = (sums(cell, each, functions * size).reshape(-1, size) for each in (rise, fall))
        if index >= 0:
            kinks.append(Kinks(knot, *weights))
        else:
            exponent = np.full(size, 2.0)
            exponent[entry] = exponents
            power = Power(knot, exponent, *weights)
    return kinks, power


def forces(
    hinges: Hinges, separable: Separable, z: Floats, y: Floats, weight: float
) -> tuple[Floats, Floats]:
    """Share out the subgradient y: each hinge's force, and what is left for each entry's bounds."""
    rest, found = y, hinges.knot
    if hinges.row.size:
        mix = np.append(weight, -y.take(separable.totals)).take(hinges.row)
        entry, rise, fall = hinges.column, mix * hinges.rise, mix * hinges.fall
        at = z.take(entry)
        left, right = (
            np.where(at > hinges.knot, rise, -fall),
            np.where(at >= hinges.knot, rise, -fall),
        )
        if (smooth := (hinges.power > 1).nonzero()[0]).size:
            p = hinges.power.take(smooth)
            for slopes, end in ((left, -np.inf), (right, np.inf)):
                trade = np.nextafter(at[smooth], end) - hinges.knot[smooth]
                weights = np.where(trade > 0, rise[smooth], -fall[smooth])
                slopes[smooth] = weights * p * np.abs(trade) ** (p - 1)
        # Each starts from the force nearest 0, so that a steep kink costs no digits.
        found = np.minimum(np.maximum(left, 0.0), right)
        rest = y - sums(entry, found, y.size)
        rooms = np.where(rest.take(entry) > 0, right, left) - found
        room = sums(entry, rooms, y.size)
        share = np.minimum(np.abs(rest), np.abs(room)) / (np.abs(room) + 1e-300)
        found += share.take(entry) * rooms
        rest = np.where(np.abs(rest) > np.abs(room), rest - room, 0.0)
        # An entry that was put on a power's centre keeps the slope that it had just beside it.
        if smooth.size:
            loose = rest * (z != np.where(rest > 0, separable.upper, separable.lower))
            rooms = (
                np.where(loose.take(entry) > 0, rise, fall)
                * (hinges.power > 1)
                * (np.abs(at - hinges.knot) <= 1e-9 * np.abs(at))
            )
            found += loose.take(entry) * (rooms / (sums(entry, rooms, y.size).take(entry) + 1e-300))
    return found, rest * (z == np.where(rest > 0, separable.upper, separable.lower))
