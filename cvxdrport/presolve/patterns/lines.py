"""Variables that are bounded below by lines in one argument, and the lines' upper envelope."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices, Mask
from cvxdrport.presolve.draft import NONNEG, ProgramDraft
from cvxdrport.presolve.patterns.families import families
from cvxdrport.solver.linalg.entries import Entries, firsts, marks, some
from cvxdrport.solver.precision import MATCH

# A variable that is bounded by more rows than this is a shared one, such as a level of risk.
MOST_LINES = 16
LAST = np.iinfo(np.intp).max


class Lines(NamedTuple):
    """Each `row` is height · (sign · owner − slope · argument − intercept) ≥ 0.

    An argument below n is a variable. Any other is n plus the row that has its entries.
    """

    owner: Indices
    row: Indices
    height: Floats
    slope: Floats
    intercept: Floats

    def at(self, index: Indices | Mask) -> "Lines":
        return Lines._make([values[index] for values in self])

    def raised(self, b: Floats) -> "Lines":
        """With the intercepts that the constants b give."""
        return Lines(*self[:-1], -(b.take(self.row) / self.height))


@dataclass
class Candidates:
    """`chosen` variables, with all their lines and their other entries, which push against them.

    `rest` has the lines' other entries, scaled so that the first in each row is 1.
    """

    chosen: Mask
    sign: Floats
    argument: Indices
    lines: Lines
    rest: Entries
    pushing: Entries


def candidates(draft: ProgramDraft) -> Candidates | None:
    """The variables that are only in inequalities, and whose lines hold no other such variable."""
    G, n, size = draft.G, draft.n, draft.m
    chosen = draft.alive & ~draft.in_tails
    chosen[G.column[draft.kind.take(G.row) != NONNEG]] = False
    if not some(chosen):
        return None
    own = G.in_columns(chosen)
    ups = np.bincount(own.column[own.value > 0], minlength=n)
    sign = np.where((draft.q < 0) | (draft.q == 0) & (ups < 2), -1.0, 1.0)
    holding = own.value * sign.take(own.column) > 0
    row, column, value = own.where(holding)
    counts = np.bincount(column, minlength=n)
    chosen &= (counts >= 2) & (counts <= MOST_LINES) & ~draft.coupled()
    chosen[column[draft.hinged().take(row)]] = False
    # A row that holds several is the line of the one with the fewest.
    rank = np.where(chosen, counts * n + np.arange(n), LAST).take(column)
    best = np.full(size, LAST)
    np.minimum.at(best, row, rank)
    chosen[column[rank > best.take(row)]] = False
    row, column, value = Entries(row, column, value).where(chosen.take(column))
    if not row.size:
        return None

    owner = np.full(size, -1)
    owner[row] = column
    owners = owner.take(G.row)
    rest = G.where((owners >= 0) & (owners != G.column))
    leads, arguments = np.zeros(size), np.full(size, -1)
    leads[rest.row], arguments[rest.row] = rest.value, rest.column
    if some(long := np.bincount(rest.row, minlength=size) > 1):
        rows = long.nonzero()[0]
        part = rest.in_rows(long)
        family, leads[rows] = families(rows.searchsorted(part.row), *part[1:], rows.size)
        arguments[rows] = n + rows.take(family)
    argument = np.full(n, -1)
    np.maximum.at(argument, column, arguments.take(row))
    chosen[column[(arguments.take(row) >= 0) & (arguments.take(row) != argument.take(column))]] = (
        False
    )
    chosen[owner.take(rest.row[chosen.take(rest.column)])] = False

    height = np.abs(value)
    lines = Lines(column, row, height, -leads.take(row) / height, -draft.b.take(row) / height)
    rest = rest._replace(value=rest.value / leads.take(rest.row))
    return Candidates(chosen, sign, argument, lines, rest, own.where(~holding))


def envelope(lines: Lines) -> Lines:
    """The lines that are the highest somewhere, in the order of their owners and slopes."""
    lines = lines.at(np.lexsort((lines.slope, lines.owner)))
    # Of lines that are parallel but for rounding, only the highest counts.
    new = firsts(lines.owner)
    new[1:] |= np.diff(lines.slope) > MATCH * np.abs(lines.slope[1:])
    if some(~new):
        order = np.lexsort((-lines.intercept, new.cumsum()))
        lines = lines.at(order[new])
    while (middle := (lines.owner[2:] == lines.owner[:-2]).nonzero()[0]).size:
        left, right = corners(lines, middle), corners(lines, middle + 1)
        hidden = middle[right - left <= MATCH * np.abs(left)] + 1
        if not hidden.size:
            break
        lines = lines.at(~marks(hidden, lines.row.size))
    return lines


def corners(lines: Lines, left: Indices) -> Floats:
    """Where each of the lines `left` meets the next."""
    right = left + 1
    rise = lines.slope.take(right) - lines.slope.take(left)
    fall = lines.intercept.take(left) - lines.intercept.take(right)
    return np.zeros(left.size) + fall / rise


def extents(lines: Lines) -> tuple[Indices, Indices]:
    """Where each owner's lines begin, and how many it has."""
    starts = firsts(lines.owner).nonzero()[0]
    return starts, np.bincount(lines.owner).take(lines.owner.take(starts))
