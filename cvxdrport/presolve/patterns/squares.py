"""Variables that an equality defines and the objective only squares: `sum_squares(L @ y)`."""

from dataclasses import dataclass, field

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.presolve.draft import TAIL, ZERO, Moment, ProgramDraft, Tail
from cvxdrport.presolve.reduction import Numbers, Reduction, Solution
from cvxdrport.solver.linalg.entries import Entries, marks
from cvxdrport.solver.terms.profiles import HalfSquare


@dataclass
class SumOfSquares(Reduction):
    """Variables that an equality defines, and whose only cost is a square.

    Each row is pivot · variable + others + constant = 0, and the cost is (root · variable)² / 2.
    The rows become those of w in a term ‖w‖² / 2, with any linear cost completed into the square.
    """

    name = "sum of squares"
    rows: Indices
    variables: Indices
    pivots: Floats
    roots: Floats
    others: Entries
    constants: Floats = field(init=False)

    @property
    def scales(self) -> Floats:
        """What turns the rest of each row into w."""
        return -self.roots / self.pivots

    def apply(self, numbers: Numbers) -> None:
        self.constants, costs = numbers.b.take(self.rows), numbers.q.take(self.variables)
        numbers.b[self.rows] = self.scales * self.constants + costs / self.roots

    def undo(self, solution: Solution) -> None:
        rest = self.others.apply(solution.x, solution.y.size).take(self.rows) + self.constants
        solution.x[self.variables] = -solution.constant_weight * rest / self.pivots
        solution.y[self.rows] *= self.scales


def match(draft: ProgramDraft) -> None:
    """Make one term of all such variables. Rows of two entries are left to `copies`."""
    if not draft.P.row.size:
        return
    G, curvatures = draft.G, draft.lone_squares()
    own = G.in_columns(curvatures > 0)
    fits = (draft.kind == ZERO) & (np.bincount(own.row, minlength=draft.m) == 1)
    fits &= draft.lengths() > 2
    if not (own := own.in_rows(fits)).row.size:
        return
    rows, variables, pivots = own.at(own.row.argsort())
    others = G.in_rows(fits).in_columns(~marks(variables, draft.n))
    found = SumOfSquares(rows, variables, pivots, np.sqrt(curvatures.take(variables)), others)
    draft.record(found)
    draft.used.append(others)
    draft.remove(rows, variables)
    draft.kind[rows], draft.in_tails[others.column] = TAIL, True
    draft.P, scales = draft.P.in_rows(draft.alive), np.zeros(draft.m)
    scales[rows] = found.scales
    tail = Tail(rows, others.valued(others.value * scales.take(others.row)))
    draft.moments.append(Moment(HalfSquare(), 1.0, None, None, [tail]))
