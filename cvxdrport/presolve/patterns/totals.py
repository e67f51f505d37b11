"""Variables that an equality makes a sum of non-negative ones, at a cost that only rises.

That is `square(buy + sell)` or `square(sigma @ abs(w))`. Such a variable may as well be above the
sum, and as an inequality the row no longer keeps `splits` and `kinks` from the others.
"""

import numpy as np

from cvxdrport._checks import Mask
from cvxdrport.presolve.draft import NONNEG, ZERO, Draft, Solution
from cvxdrport.presolve.program import MATCH
from cvxdrport.solver.linalg.entries import Entries, marks, some, sums


def fold(draft: Draft) -> None:
    """Turn the equalities into inequalities."""
    if not (draft.P.row.size or draft.live.size):
        return
    G, n, size, lower = draft.G, draft.n, draft.b.size, draft.lower_bounds()
    hinges, kinds = draft.hinges.at(draft.live), draft.kind.take(G.row)
    rises = marks(np.append(draft.P.row, hinges.column), n) & (draft.q >= 0) & (lower <= 0)
    rises &= ~(draft.pinned | draft.coupled())
    rises[hinges.column[(hinges.fall > 0) & (hinges.knot > 0)]] = False
    pushed = (kinds == NONNEG) & ((G.value < 0) | (draft.lengths().take(G.row) == 1))
    rises &= np.bincount(G.column[~pushed], minlength=n) == 1
    own = G.where(rises.take(G.column) & (kinds == ZERO))
    sign = sums(own.row, np.sign(own.value), size) * (np.bincount(own.row, minlength=size) == 1)
    rest = G.where((sign != 0).take(G.row) & ~rises.take(G.column))
    sign[rest.row[rest.value * sign.take(rest.row) > 0]] = 0.0
    signed = marks(rest.column[sign.take(rest.row) != 0], n) & (lower < 0)
    if some(signed):
        sign[rest.row[(signed & ~_absolute_values(draft, signed)).take(rest.column)]] = 0.0
    sign[sign * draft.b > 0] = 0.0
    rows, variables, pivots = own.where(sign.take(own.row) != 0)
    if not rows.size:
        return
    rest, constants = rest.where(sign.take(rest.row) != 0), draft.b.take(rows)
    flips = np.where(sign, sign, 1.0)
    draft.rely_on_shapes(marks(np.append(variables, rest.column), n))
    draft.rely(lambda draft: np.append(draft.q.take(variables) >= 0, draft.b.take(rows)))
    draft.G, draft.kind[rows] = G.valued(G.value * flips.take(G.row)), NONNEG

    @draft.perform
    def move(draft: Draft) -> None:
        draft.b *= flips

    def lift(solution: Solution) -> None:
        others = rest.apply(solution.x, size).take(rows)
        solution.x[variables] = -(others + solution.unit * constants) / pivots
        solution.y[rows] *= sign.take(rows)

    draft.lifts.append(lift)


def _absolute_values(draft: Draft, among: Mask) -> Mask:
    """Which of these variables have two inequalities whose sum says that they are at least 0."""
    G, n, size = draft.G, draft.n, draft.b.size
    holding = G.where(among.take(G.column) & (draft.kind.take(G.row) == NONNEG) & (G.value > 0))
    # The argument of an `abs` is in such rows too, but it has a budget or a risk besides.
    rigid = np.bincount(G.column[draft.kind.take(G.row) != NONNEG], minlength=n)
    twice = (np.bincount(holding.column, minlength=n) == 2) & (rigid == 1) & ~draft.pinned
    holding = holding.in_columns(twice & ~marks(draft.P.row, n))
    rows, variables, heights = holding.in_rows(np.bincount(holding.row, minlength=size) == 1)
    if not rows.size:
        return marks(variables, n)
    owner, factor = np.zeros(size, np.intp), np.zeros(size)
    owner[rows], factor[rows] = variables, 1 / heights
    lines = G.in_rows(factor != 0)
    total = Entries(owner.take(lines.row), lines.column, lines.value * factor.take(lines.row))
    alone = np.bincount(total.summed().row, minlength=n) == 1

    def at_least_zero(draft: Draft) -> Mask:
        constants = draft.b.take(rows) / heights
        return sums(variables, constants, n) <= MATCH * sums(variables, np.abs(constants), n)

    draft.held.append(lines)
    draft.rely(at_least_zero)
    return alone & at_least_zero(draft)
