"""Purchases and sales: two variables, bounded below, of which the model sees only the difference.

The difference takes the place of one of them. The other is then held above two lines in it, which
`kinks` folds.
"""

import numpy as np

from cvxdrport._checks import Floats, Indices, Mask
from cvxdrport.presolve.draft import NONNEG, Draft, Solution
from cvxdrport.presolve.patterns.families import families, probe
from cvxdrport.solver.linalg.entries import Entries, marks, sums
from cvxdrport.solver.termination.backward_error import ROUNDING

# With new costs, a purchase's may grow to this many times its sale's before they must trade places.
SWAMPING = 1e3


def fold(draft: Draft) -> bool:
    """Put buy = difference + ratio · sell for each pair. Say whether there were any."""
    G, n = draft.G, draft.n
    # A pair has only rows with entries of both signs. A budget rules out all the weights.
    rigid, size = G.in_rows(draft.kind != NONNEG), draft.b.size
    mixed = marks(rigid.row[rigid.value > 0], size) & marks(rigid.row[rigid.value < 0], size)
    barred = marks(rigid.in_rows(~mixed).column, n)
    if (rigid := rigid.in_columns(~barred)).row.size < 2:
        return False
    lower, soft = draft.lower_bounds(), draft.kind.take(G.row) == NONNEG
    lower[barred] = -np.inf
    rigid = rigid.in_columns(lower > -np.inf)
    if not rigid.row.size or not _may_have_opposites(rigid, n, size):
        return False
    buy, sell, ratios = _pairs(draft, rigid, lower)
    if not buy.size:
        return False

    partner, ratio, is_sale = np.arange(n), np.zeros(n), marks(sell, n)
    partner[buy], ratio[buy] = sell, ratios
    paired = is_sale | (ratio > 0)
    draft.rely_on_shapes(paired)
    draft.rely(lambda draft: np.abs(ratios * draft.q[buy]) > SWAMPING * np.abs(draft.q[sell]))
    draft.perform(lambda draft: draft.add_costs(sums(sell, ratios * draft.q.take(buy), n)))
    for tail in draft.tails():
        draft.held.append(tail.entries.in_columns(paired))
        tail.entries = tail.entries.where(~is_sale.take(tail.entries.column))
    draft.pinned[sell] = False
    draft.G = G.where(soft | ~is_sale.take(G.column))
    row, column, value = G.where(soft & (ratio > 0).take(G.column))
    draft.add_entries(Entries(row, partner.take(column), value * ratio.take(column)))
    _keep_curved_costs(draft, ratio, partner)

    def lift(solution: Solution) -> None:
        x, least = solution.x, solution.unit * lower.take(buy)
        bought = x.take(buy) + ratios * x.take(sell)
        # The sum cancels where there is only a sale, and must then be exactly on its bound.
        x[buy] = np.where(bought - least > ROUNDING * np.abs(x.take(buy)), bought, least)

    draft.lifts.append(lift)
    return True


def _may_have_opposites(rigid: Entries, n: int, size: int) -> bool:
    """A quick test on two sums of each column, which opposite columns always pass."""
    probes = probe(np.arange(size), 2) + 1
    first, second = rigid.adjoint(probes, n), rigid.adjoint(probes[::-1], n)
    used = second.nonzero()[0]
    keys = first.take(used) / second.take(used)
    ups, downs = np.sort(keys[second[used] > 0]), keys[second[used] < 0]
    room = 1e-9 * np.abs(downs)
    return bool((ups.searchsorted(downs - room) < ups.searchsorted(downs + room, "right")).any())


def _pairs(draft: Draft, rigid: Entries, lower: Floats) -> tuple[Indices, Indices, Floats]:
    """Variables whose columns are opposite, outside the inequalities, with no third like them."""
    fits: Mask = (lower > -np.inf) & ~draft.coupled()
    # What is not linear in a variable must rise with it.
    fits[draft.P.row] &= lower.take(draft.P.row) >= 0
    hinges = draft.hinges.at(draft.live)
    fits[hinges.column[(hinges.fall > 0) & (hinges.knot > lower.take(hinges.column))]] = False
    row, column, value = Entries.join([rigid, *(tail.entries for tail in draft.tails())])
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


def _keep_curved_costs(draft: Draft, ratio: Floats, partner: Indices) -> None:
    """Move squares and powers of purchases to new variables, which are held above the purchases."""
    n, P = draft.n, draft.P
    moved = draft.hinges_on(ratio > 0)
    curved = (ratio > 0) & (sums(P.row, None, n) + sums(draft.hinges.column[moved], None, n) > 0)
    if not (buy := curved.nonzero()[0]).size:
        return
    place = np.arange(n)
    place[buy] = new = draft.add_columns(buy.size)
    draft.move_hinges(moved, place.take(draft.hinges.column.take(moved)))
    draft.P = Entries(place.take(P.row), place.take(P.column), P.value)
    rows, ones = draft.add_rows(NONNEG, buy.size), np.ones(buy.size)
    draft.add_entries(
        Entries(rows, new, ones),
        Entries(rows, buy, -ones),
        Entries(rows, partner[buy], -ratio[buy]),
    )
