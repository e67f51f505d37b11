"""Variables that one equality defines, and that matter only through their own bounds and costs.

Each becomes that row's value, so that the engine puts its function on the row.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.presolve.draft import ZERO, ProgramDraft
from cvxdrport.presolve.reduction import OBJECTIVE, Hinges, Numbers, Reduction
from cvxdrport.solver.linalg.entries import Entries, marks


class Slacks(NamedTuple):
    """Each of `variables` is its factor times what is left of its row."""

    rows: Indices
    variables: Indices
    factors: Floats


@dataclass
class LinearHinges(Reduction):
    """The slacks' `entries` in constraints on sums, and their costs, as linear hinges."""

    name = "linear hinges"
    entries: Entries
    costed: Indices

    def apply(self, numbers: Numbers) -> None:
        row, column, value = self.entries
        rows, columns = np.append(row, 0 * self.costed + OBJECTIVE), np.append(column, self.costed)
        slopes = np.append(-value, numbers.q.take(self.costed))
        numbers.add_hinges(Hinges(rows, columns, 0 * slopes, slopes, -slopes, 0 * slopes + 1))


def match(draft: ProgramDraft) -> Slacks:
    """Take the variables out of G."""
    G, n, in_sum = draft.G, draft.n, draft.hinged().take(draft.G.row)
    alone = (np.bincount(G.column[~in_sum], minlength=n) == 1) & ~draft.in_tails
    alone[draft.P.row] = False
    own = G.in_columns(alone)
    if own.row.size:
        own = own.in_rows((draft.kind == ZERO) & (draft.lengths() > 1))
        # Of several in a row, the last is taken, since those that presolve has added come last.
        last = np.full(draft.m, -1)
        np.maximum.at(last, own.row, own.column)
        own = own.where(last.take(own.row) == own.column)
    if own.row.size:
        entries, first = G.where(in_sum & marks(own.column, n).take(G.column)), draft.live.size
        costed = draft.q.take(own.column) != 0
        draft.assume(columns=own.column[~costed])
        draft.record(LinearHinges(entries, own.column[costed]))
        draft.live[first:] = True
        draft.remove(own.row[:0], own.column)
    return Slacks(own.row, own.column, -1 / own.value)
