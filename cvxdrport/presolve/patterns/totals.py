"""Variables that an equality makes a sum of non-negative ones, at a cost that only rises.

That is `square(buy + sell)` or `power(pos(z) + neg(z), 1.5)`. Such a variable may as well be above
the sum, and as an inequality the row no longer keeps `splits` and `kinks` from the others.
"""

import numpy as np

from cvxdrport.presolve.draft import NONNEG, ZERO, Draft, Solution
from cvxdrport.solver.linalg.entries import marks, sums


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
    sign[rest.row[(rest.value * sign.take(rest.row) > 0) | (lower.take(rest.column) < 0)]] = 0.0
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
