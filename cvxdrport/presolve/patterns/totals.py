"""Variables that an equality makes a sum of non-negative ones, at a cost that only rises.

That is `square(buy + sell)` or `square(sigma @ abs(w))`. Such a variable may as well be above the
sum, and as an inequality the row no longer keeps `splits` and `kinks` from the others.
"""

from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices, Mask
from cvxdrport.presolve.draft import NONNEG, ZERO, ProgramDraft
from cvxdrport.presolve.reduction import Numbers, Outdated, Reduction, Solution
from cvxdrport.solver.linalg.entries import Entries, marks, some, sums
from cvxdrport.solver.precision import MATCH


@dataclass
class RelaxedTotals(Reduction):
    """Each row was pivot · variable + others + constant = 0. Times the pivot's sign, it is ≥ 0."""

    name = "relaxed totals"
    rows: Indices
    variables: Indices
    pivots: Floats
    others: Entries
    constants: Floats

    def apply(self, numbers: Numbers) -> None:
        numbers.b[self.rows] *= np.sign(self.pivots)

    def undo(self, solution: Solution) -> None:
        rest = self.others.apply(solution.x, solution.y.size).take(self.rows)
        solution.x[self.variables] = (
            -(rest + solution.constant_weight * self.constants) / self.pivots
        )
        solution.y[self.rows] *= np.sign(self.pivots)


@dataclass
class AbsoluteValues(Reduction):
    """Each variable has two `lines`, whose sum must go on saying that it is at least 0."""

    name = "absolute values"
    lines: Entries

    def holding(self, b: Floats) -> Mask:
        """For each of the lines, whether its variable's two say so under the constants b."""
        row, variable, height = self.lines
        constants = b.take(row) / height
        total, size = sums(variable, constants), sums(variable, np.abs(constants))
        return (total <= MATCH * size).take(variable)

    def apply(self, numbers: Numbers) -> None:
        if some(~self.holding(numbers.b)):
            raise Outdated


def match(draft: ProgramDraft) -> None:
    """Turn the equalities into inequalities."""
    if not (draft.P.row.size or draft.live.size):
        return
    G, n, m, lower = draft.G, draft.n, draft.m, draft.lower_bounds()
    rising = _with_rising_costs(draft, lower)
    own = G.where(rising.take(G.column) & (draft.kind.take(G.row) == ZERO))
    # The sign of the total in each row that may qualify, and 0 for the other rows.
    sign = sums(own.row, np.sign(own.value), m) * (np.bincount(own.row, minlength=m) == 1)
    others = G.where((sign != 0).take(G.row) & ~rising.take(G.column))
    sign[others.row[others.value * sign.take(others.row) > 0]] = 0.0
    sign[sign * draft.b > 0] = 0.0
    if some(signed := marks(others.column[sign.take(others.row) != 0], n) & (lower < 0)):
        sign[others.row[(signed & ~_absolute_values(draft, signed)).take(others.column)]] = 0.0
    rows, variables, pivots = own.in_rows(sign != 0)
    if not rows.size:
        return
    others = others.in_rows(sign != 0)
    draft.assume_shapes(marks(np.append(variables, others.column), n))
    draft.assume(rows, variables)
    draft.record(RelaxedTotals(rows, variables, pivots, others, draft.b.take(rows)))
    draft.G, draft.kind[rows] = G.valued(G.value * np.where(sign, sign, 1.0).take(G.row)), NONNEG


def _with_rising_costs(draft: ProgramDraft, lower: Floats) -> Mask:
    """The variables with curved or kinked costs that rise from 0, and one row as lower bound."""
    G, n, hinges = draft.G, draft.n, draft.hinges.at(draft.live)
    rising = marks(np.append(draft.P.row, hinges.column), n) & (draft.q >= 0) & (lower <= 0)
    rising &= ~(draft.in_tails | draft.coupled())
    rising[hinges.column[(hinges.fall > 0) & (hinges.knot > 0)]] = False
    harmless = (G.value < 0) | (draft.lengths().take(G.row) == 1)
    harmless &= draft.kind.take(G.row) == NONNEG
    return rising & (np.bincount(G.column[~harmless], minlength=n) == 1)


def _absolute_values(draft: ProgramDraft, among: Mask) -> Mask:
    """Which of these variables have two inequalities whose sum says that they are at least 0."""
    G, n, m, soft = draft.G, draft.n, draft.m, draft.kind.take(draft.G.row) == NONNEG
    lines = G.where(among.take(G.column) & soft & (G.value > 0))
    # The argument of an `abs` is in such rows too, but it has a budget or a risk besides.
    fits = (np.bincount(lines.column, minlength=n) == 2) & ~(draft.in_tails | marks(draft.P.row, n))
    lines = lines.in_columns(fits & (np.bincount(G.column[~soft], minlength=n) == 1))
    lines = lines.in_rows(np.bincount(lines.row, minlength=m) == 1)
    if not lines.row.size:
        return marks(lines.column, n)
    owner, factor = np.zeros(m, np.intp), np.zeros(m)
    owner[lines.row], factor[lines.row] = lines.column, 1 / lines.value
    row, column, value = whole = G.in_rows(factor != 0)
    total = Entries(owner.take(row), column, value * factor.take(row)).summed()
    lines = lines.in_columns(np.bincount(total.row, minlength=n) == 1)
    lines = lines.where(AbsoluteValues(lines).holding(draft.b))
    draft.used.append(whole)
    draft.record(AbsoluteValues(lines))
    return marks(lines.column, n)
