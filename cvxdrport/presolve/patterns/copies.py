"""Variables that an equality makes a copy of another, such as trades: z = y − ỹ."""

from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.presolve.draft import ZERO, ProgramDraft
from cvxdrport.presolve.reduction import Hinges, Numbers, Reduction, Solution, Usage
from cvxdrport.solver.linalg.entries import Entries, marks, patched, some, sums
from cvxdrport.solver.precision import CANCELLED


@dataclass
class Copies(Reduction):
    """Each of `rows` says that one of `copies` is ratio · original + shift.

    `original`, `ratio` and `shift` cover all variables. `P` is the objective's before this step,
    and `hinges` are those of the copies, which were on the variables `owners`.
    """

    name = "copies"
    rows: Indices
    copies: Indices
    pivots: Floats
    original: Indices
    ratio: Floats
    P: Entries
    usage: Usage
    hinges: Indices
    owners: Indices
    shift: Floats = field(init=False)

    def apply(self, numbers: Numbers) -> None:
        n, copies, used = self.ratio.size, self.copies, self.usage.entries
        self.usage.read(numbers)
        self.shift = patched(np.zeros(n), copies, -numbers.b.take(self.rows) / self.pivots)
        costs = self.P.apply(self.shift, n)
        costs[copies] += self.usage.costs
        numbers.add_costs(self.original, self.ratio * costs)
        if used.row.size:
            b = numbers.b + used.apply(self.shift, numbers.b.size)
            numbers.b = b * (np.abs(b) > CANCELLED * np.abs(numbers.b))
        if self.hinges.size:
            row, _, knot, rise, fall, power = numbers.hinges.at(self.hinges)
            scale, knot = self.ratio.take(self.owners), knot - self.shift.take(self.owners)
            sides = np.abs(scale) ** power * np.where(scale > 0, (rise, fall), (fall, rise))
            new = row, self.original.take(self.owners), knot / scale, *sides, power
            numbers.hinges = Hinges(*map(patched, numbers.hinges, repeat(self.hinges), new))

    def undo(self, solution: Solution) -> None:
        x, n, copies = solution.x, self.ratio.size, self.copies
        x[copies] = self.ratio[copies] * x[self.original[copies]]
        x[copies] += solution.constant_weight * self.shift[copies]
        solution.slopes[self.hinges] /= self.ratio.take(self.owners)
        gradient = solution.objective_weight * self.P.apply(x, n)
        gradient += sums(self.owners, solution.slopes.take(self.hinges), n)
        solution.y[self.rows] = (
            self.usage.reduced_costs(solution) + gradient[copies]
        ) / self.pivots


def match(draft: ProgramDraft) -> bool:
    """Replace each copy by its original. Say whether there were any."""
    G, P, n = draft.G, draft.P, draft.n
    if not some(pairs := (draft.kind == ZERO) & (draft.lengths() == 2)):
        return False
    first, second = _copies_and_originals(draft, G.in_rows(pairs))
    if not first.row.size:
        return False
    rows, copies, pivots = first
    original, ratio, is_copy = np.arange(n), np.ones(n), marks(copies, n)
    original[copies], ratio[copies] = second.column, -second.value / pivots
    used = G.where(is_copy.take(G.column) & ~marks(rows, draft.m).take(G.row))
    hinges = draft.hinges_on(is_copy)
    usage, owners = Usage(copies, used), draft.hinges.column.take(hinges)
    draft.record(Copies(rows, copies, pivots, original, ratio, P, usage, hinges, owners))
    if is_copy.take(P.row).any():
        values = P.value * ratio.take(P.row) * ratio.take(P.column)
        draft.P = Entries(original.take(P.row), original.take(P.column), values).summed()
    draft.remove(rows, copies)
    draft.add_entries(Entries(used.row, original[used.column], used.value * ratio[used.column]))
    return True


def _copies_and_originals(draft: ProgramDraft, pairs: Entries) -> tuple[Entries, Entries]:
    """The two entries of each row that can go now. The copy is the variable that is used less."""
    row, column, _ = pairs
    uses = np.bincount(draft.G.column, minlength=draft.n) + draft.G.row.size * draft.in_tails
    order = np.lexsort((uses.take(column), row))
    first, second = order[::2], order[1::2]
    chosen = np.unique(column.take(first), return_index=True)[1]
    chosen = chosen[~draft.in_tails.take(column.take(first.take(chosen)))]
    first, second = first.take(chosen), second.take(chosen)
    # A copy of a copy waits for the next round.
    apart = ~marks(column.take(first), draft.n).take(column.take(second))
    return pairs.at(first[apart]), pairs.at(second[apart])
