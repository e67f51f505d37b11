"""A variable that bounds a norm, and whose square is a cost: `square(t)` with `t >= norm(w)`.

This is how skfolio and Riskfolio-Lib write a variance.
"""

from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Indices
from cvxdrport.presolve.draft import NONNEG, ProgramDraft
from cvxdrport.presolve.reduction import Reduction, Solution
from cvxdrport.solver.linalg.entries import Entries, marks
from cvxdrport.solver.terms.profiles import HalfSquare, Norm


@dataclass
class Variances(Reduction):
    """Each of `heads` is the entry of t in the first row of a cone, whose other rows are a tail."""

    name = "variances"
    heads: Entries
    terms: list[int]
    tails: list[Indices]

    def undo(self, solution: Solution) -> None:
        row, column, value = self.heads
        solution.x[column] = [solution.term_values[term].s for term in self.terms] / value
        # The head of each cone's multiplier is the norm of its tail.
        solution.y[row] = [np.linalg.norm(solution.y.take(rows)) for rows in self.tails]


def match(draft: ProgramDraft) -> None:
    """Drop the bounds t ≥ 0 that the norms imply, and put the norms' squares in the objective."""
    terms = {
        term.e: index
        for index, term in enumerate(draft.moments)
        if term.weight is None and isinstance(term.profile, Norm)
    }
    if not terms:
        return
    G, bare = draft.G, (draft.lengths() == 1) & (draft.b == 0)
    heads = G.in_rows(marks(np.array(list(terms)), draft.m) & bare)
    if not (heads := heads.where(heads.value > 0)).row.size:
        return
    bounds = G.in_columns(marks(heads.column, draft.n))
    bounds = bounds.in_rows(bare & (draft.kind == NONNEG) & ~draft.hinged())
    implied = bounds.row[bounds.value > 0]
    draft.assume(np.append(heads.row, implied), heads.column)
    draft.used.append(heads)
    if implied.size:
        draft.remove(implied)

    curvatures = draft.lone_squares() * (draft.q == 0)
    if not (heads := heads.in_columns(curvatures > 0)).row.size:
        return
    chosen = [terms[row] for row in heads.row.tolist()]
    for index, weight in zip(chosen, curvatures.take(heads.column) / heads.value**2, strict=True):
        term = draft.moments[index]
        term.profile, term.weight, term.e = HalfSquare(), float(weight), None
    draft.record(Variances(heads, chosen, [draft.moments[k].tails[0].rows for k in chosen]))
    draft.remove(heads.row, heads.column)
    draft.P = draft.P.in_rows(draft.alive)
