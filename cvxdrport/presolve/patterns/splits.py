"""Purchases and sales: two variables, bounded below, of which the model sees only the difference.

The difference takes the place of one of them. The other then lies above two lines in it, which
`kinks` folds.
"""

import math
from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices, Mask
from cvxdrport.presolve.draft import NONNEG, ProgramDraft
from cvxdrport.presolve.patterns.families import families, hashed
from cvxdrport.presolve.reduction import MovedHinges, Numbers, Outdated, Reduction, Solution
from cvxdrport.solver.linalg.entries import Entries, marks, some, sums
from cvxdrport.solver.precision import MATCH, ROUNDING

# The difference has the purchase's cost. With new costs, that may grow to this many times the
# sale's, beyond which the sale's own would be lost in rounding.
MOST_COST_RATIO = 1e3


@dataclass
class Splits(Reduction):
    """Each of `buy`, which is at least `lower`, now stands for buy − ratio · sell."""

    name = "splits"
    buy: Indices
    sell: Indices
    ratios: Floats
    lower: Floats

    def apply(self, numbers: Numbers) -> None:
        costs = self.ratios * numbers.q.take(self.buy)
        if some(np.abs(costs) > MOST_COST_RATIO * np.abs(numbers.q.take(self.sell))):
            raise Outdated
        numbers.add_costs(self.sell, costs)

    def undo(self, solution: Solution) -> None:
        x, least = solution.x, solution.constant_weight * self.lower
        difference = x.take(self.buy)
        bought = difference + self.ratios * x.take(self.sell)
        # The sum cancels where there is only a sale, and must then be exactly on its bound.
        x[self.buy] = np.where(bought - least > ROUNDING * np.abs(difference), bought, least)


def match(draft: ProgramDraft) -> bool:
    """Put buy = difference + ratio · sell for each pair. Say whether there were any."""
    G, n = draft.G, draft.n
    # A pair has only rows with entries of both signs. A budget rules out all the weights.
    shared, size = G.in_rows(draft.kind != NONNEG), draft.m
    mixed = marks(shared.row[shared.value > 0], size) & marks(shared.row[shared.value < 0], size)
    barred = marks(shared.in_rows(~mixed).column, n)
    if (shared := shared.in_columns(~barred)).row.size < 2:
        return False
    lower, in_inequality = draft.lower_bounds(), draft.kind.take(G.row) == NONNEG
    lower[barred] = -np.inf
    shared = shared.in_columns(lower > -np.inf)
    if not shared.row.size or not _may_have_opposites(shared, n, size):
        return False
    buy, sell, ratios = _pairs(draft, shared, lower)
    if not buy.size:
        return False

    partner, ratio, is_sale = np.arange(n), np.zeros(n), marks(sell, n)
    partner[buy], ratio[buy] = sell, ratios
    paired = is_sale | (ratio > 0)
    draft.assume_shapes(paired)
    draft.record(Splits(buy, sell, ratios, lower.take(buy)))
    for tail in draft.tails():
        draft.used.append(tail.entries.in_columns(paired))
        tail.entries = tail.entries.where(~is_sale.take(tail.entries.column))
    draft.in_tails[sell] = False
    draft.G = G.where(in_inequality | ~is_sale.take(G.column))
    row, column, value = G.where(in_inequality & (ratio > 0).take(G.column))
    draft.add_entries(Entries(row, partner.take(column), value * ratio.take(column)))
    _keep_curved_costs(draft, ratio, partner)
    return True


def _may_have_opposites(shared: Entries, n: int, size: int) -> bool:
    """A quick test on two sums of each column, which opposite columns always pass."""
    hashes = hashed(np.arange(size), 2) + 1
    first, second = shared.adjoint(hashes, n), shared.adjoint(hashes[::-1], n)
    used = second.nonzero()[0]
    keys = first.take(used) / second.take(used)
    ups, downs = np.sort(keys[second[used] > 0]), keys[second[used] < 0]
    room = math.sqrt(MATCH) * np.abs(downs)
    return bool((ups.searchsorted(downs - room) < ups.searchsorted(downs + room, "right")).any())


def _pairs(draft: ProgramDraft, shared: Entries, lower: Floats) -> tuple[Indices, Indices, Floats]:
    """Variables whose columns are opposite, outside the inequalities, with no third like them."""
    fits: Mask = (lower > -np.inf) & ~draft.coupled()
    # What is not linear in a variable must rise with it.
    fits[draft.P.row] &= lower.take(draft.P.row) >= 0
    hinges = draft.hinges.at(draft.live)
    fits[hinges.column[(hinges.fall > 0) & (hinges.knot > lower.take(hinges.column))]] = False
    row, column, value = Entries.join([shared, *(tail.entries for tail in draft.tails())])
    family, leads = families(column, row, value, draft.n)
    fits &= leads != 0
    sizes = np.bincount(family[fits], minlength=draft.n)
    other = (fits & (sizes.take(family) == 2) & (family != np.arange(draft.n))).nonzero()[0]
    one = family.take(other)
    opposite = fits.take(one) & (leads.take(one) * leads.take(other) < 0)
    one, other = one[opposite], other[opposite]
    # The difference takes the smaller cost, which a large penalty on the other must not swamp.
    swap = np.abs(draft.q[one] / leads[one]) > np.abs(draft.q[other] / leads[other])
    buy, sell = np.where(swap, other, one), np.where(swap, one, other)
    return buy, sell, -leads.take(sell) / leads.take(buy)


def _keep_curved_costs(draft: ProgramDraft, ratio: Floats, partner: Indices) -> None:
    """Move squares and powers of purchases to new variables, which are at least the purchases."""
    n, P = draft.n, draft.P
    moved = draft.hinges_on(ratio > 0)
    curved = (ratio > 0) & (sums(P.row, None, n) + sums(draft.hinges.column[moved], None, n) > 0)
    if not (buy := curved.nonzero()[0]).size:
        return
    place = np.arange(n)
    place[buy] = new = draft.add_columns(buy.size)
    draft.record(MovedHinges(moved, place.take(draft.hinges.column.take(moved))))
    draft.P = Entries(place.take(P.row), place.take(P.column), P.value)
    rows, ones = draft.add_rows(NONNEG, buy.size), np.ones(buy.size)
    draft.add_entries(
        Entries(rows, new, ones),
        Entries(rows, buy, -ones),
        Entries(rows, partner[buy], -ratio[buy]),
    )
