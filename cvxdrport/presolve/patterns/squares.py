"""Variables that an equality defines and the objective only squares: `sum_squares(L @ y)`."""

import numpy as np

from cvxdrport.presolve.draft import TAIL, ZERO, Draft, Moment, Solution, Tail
from cvxdrport.solver.linalg.entries import marks, sums
from cvxdrport.solver.terms.profiles import Square


def fold(draft: Draft) -> None:
    """Make one term ‖w‖² / 2 of them all, with their equalities as its rows."""
    G, P, n, size = draft.G, draft.P, draft.n, draft.b.size
    if not P.row.size:
        return
    curvatures = sums(P.row, P.value * (P.row == P.column), n)
    alone = (curvatures > 0) & (np.bincount(G.column, minlength=n) == 1)
    alone &= ~(draft.coupled() | draft.pinned)
    alone[draft.hinges.column[draft.live]] = False
    own = G.in_columns(alone)
    fits = (
        (draft.kind == ZERO) & (np.bincount(own.row, minlength=size) == 1) & (draft.lengths() > 2)
    )
    own = own.in_rows(fits)
    if not own.row.size:
        return
    rows, variables, pivots = own.at(own.row.argsort())
    roots, constants = np.sqrt(curvatures.take(variables)), draft.b.take(rows)
    scale = np.zeros(size)
    scale[rows] = -roots / pivots

    @draft.perform
    def move(draft: Draft) -> None:
        nonlocal constants
        constants = draft.b.take(rows)
        draft.b[rows] = scale.take(rows) * constants + draft.q.take(variables) / roots

    rest = G.in_rows(fits).in_columns(~marks(variables, n))
    draft.held.append(rest)
    draft.remove(rows, variables)
    draft.kind[rows], draft.pinned[rest.column] = TAIL, True
    draft.P = P.in_rows(draft.alive)
    tail = rest._replace(value=rest.value * scale.take(rest.row))
    draft.moments.append(Moment(Square(), 1.0, None, None, [Tail(rows, tail)]))

    def lift(solution: Solution) -> None:
        others = rest.apply(solution.x, size).take(rows)
        solution.x[variables] = -solution.unit * (others + constants) / pivots
        solution.y[rows] *= scale.take(rows)

    draft.lifts.append(lift)
