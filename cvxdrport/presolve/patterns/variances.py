"""A variable that bounds a norm, and whose square is a cost: `square(t)` with `t >= norm(w)`.

This is how skfolio and Riskfolio-Lib write a variance.
"""

import numpy as np

from cvxdrport._checks import Indices
from cvxdrport.presolve.draft import NONNEG, Draft, Solution
from cvxdrport.solver.linalg.entries import Entries, marks, some, sums
from cvxdrport.solver.terms.profiles import Norm, Square


def fold(draft: Draft) -> None:
    """Drop the bounds t ≥ 0 that the norms imply, and put the norms' squares in the objective."""
    terms = {
        term.e: index
        for index, term in enumerate(draft.moments)
        if term.weight is None and isinstance(term.profile, Norm)
    }
    if not terms:
        return
    G, P, n, single = draft.G, draft.P, draft.n, draft.lengths() == 1
    tops = G.in_rows(marks(np.array(list(terms)), draft.b.size) & single & (draft.b == 0))
    if not (tops := tops.where(tops.value > 0)).row.size:
        return
    bounds = G.in_columns(marks(tops.column, n)).in_rows(
        single & (draft.kind == NONNEG) & (draft.b == 0) & ~draft.hinged()
    )
    implied = bounds.row[bounds.value > 0]
    read = np.append(tops.row, implied)
    draft.rely(lambda draft: np.append(draft.b.take(read), draft.q.take(tops.column)) == 0)
    draft.held.append(tops)
    if implied.size:
        draft.remove(implied, implied[:0])

    curvatures = sums(P.row, P.value * (P.row == P.column), n)
    squared = (curvatures > 0) & (draft.q == 0) & (np.bincount(draft.G.column, minlength=n) == 1)
    squared &= ~(draft.pinned | draft.coupled())
    squared[draft.hinges.column[draft.live]] = False
    if some(squared.take(tops.column)):
        tops = tops.in_columns(squared)
        indices = np.array([terms[row] for row in tops.row.tolist()])
        _square(draft, tops, indices, curvatures.take(tops.column) / tops.value**2)


def _square(draft: Draft, tops: Entries, terms: Indices, weights: np.ndarray) -> None:
    for index, weight in zip(terms.tolist(), weights.tolist(), strict=True):
        term = draft.moments[index]
        term.profile, term.weight, term.e = Square(), weight, None
    draft.remove(tops.row, tops.column)
    draft.P = draft.P.in_rows(draft.alive)

    def lift(solution: Solution) -> None:
        solution.x[tops.column] = [solution.readings[index].s for index in terms] / tops.value
        # The head of each cone's multiplier is the norm of its tail.
        tails = [draft.moments[index].tails[0].rows for index in terms]
        solution.y[tops.row] = [np.linalg.norm(solution.y.take(rows)) for rows in tails]

    draft.lifts.append(lift)
