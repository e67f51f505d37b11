"""Second-order cones as terms: utilities, norms and sums of squares.

This comes first, and takes the cones' many entries out of the way of all other patterns.
"""

from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Indices
from cvxdrport.presolve.draft import GONE, HEAD, MOST_SUMS, TAIL, Moment, ProgramDraft, Tail
from cvxdrport.presolve.patterns import utilities
from cvxdrport.presolve.reduction import Numbers, Reduction, Solution
from cvxdrport.solver.linalg.entries import Entries, marks, runs, some
from cvxdrport.solver.terms.profiles import HalfSquare, Norm

# A term costs some calls in each iteration. So where there are many cones, those that are shorter
# than this are left together.
LONG = 30


@dataclass
class BoundedSquare(Reduction):
    """The cone ‖w‖² ≤ 2 · level · v, as ‖w‖² / 2 ≤ e. Row v becomes e, and `fixed` has level."""

    name = "bounded square"
    e: int
    w: Indices
    fixed: int
    level: float

    def apply(self, numbers: Numbers) -> None:
        numbers.b[self.e] *= self.level

    def undo(self, solution: Solution) -> None:
        y, of_tail = solution.y, solution.y.take(self.w)
        y[self.e] *= self.level
        y[self.fixed] = of_tail.dot(of_tail) / (2 * y[self.e]) if y[self.e] else 0.0


def match(draft: ProgramDraft, fuse: bool) -> bool:
    """Make terms of the cones. With `fuse`, look for utilities, and say whether there are any."""
    program = draft.program
    chosen = (program.soc > 3) | ~program.rotated & (program.soc > 1)
    if np.count_nonzero(chosen) > MOST_SUMS:
        chosen &= program.soc >= LONG
    cones = chosen.nonzero()[0]
    deep = dict(zip(cones.tolist(), _deep_entries(draft, cones), strict=True))
    found = utilities.find(draft) if fuse else []
    utilities.fuse(draft, found, deep)
    if deep:
        _norms(draft, deep)
    _gather_tails(draft)
    return bool(found)


def _deep_entries(draft: ProgramDraft, cones: Indices) -> list[Entries]:
    """Take the entries of each cone's rows beyond the third out of G."""
    if not cones.size:
        return []
    program, G = draft.program, draft.G
    cone, rows = runs(program.heads[cones] + 3, np.maximum(program.soc[cones] - 3, 0))
    # One pass for each of a few cones is quicker than a sort.
    if cones.size <= 2:
        deep = [G.in_rows(marks(rows[cone == each], draft.m)) for each in range(cones.size)]
        draft.G = G.in_rows(~marks(rows, draft.m))
    else:
        owner = np.zeros(draft.m, np.min_scalar_type(cones.size))
        owner[rows] = cone + 1
        owners = owner.take(G.row)
        ends = np.bincount(owners, minlength=cones.size + 1).cumsum()
        draft.G, *deep = map(G.at, np.split(owners.argsort(kind="stable"), ends[:-1]))
    for entries in deep:
        draft.in_tails[entries.column] = True
    return deep


def _norms(draft: ProgramDraft, deep: dict[int, Entries]) -> None:
    """A rotated cone becomes a term only if one of its first two rows is a positive constant."""
    program, lengths = draft.program, draft.lengths()
    levels, kept, squares = np.ones(draft.m), [], []
    for cone, entries in deep.items():
        e, rotated = program.heads.item(cone), program.rotated[cone]
        tail = Tail(np.arange(e + 1 + rotated, e + program.soc[cone]), entries)
        if rotated:
            fixed, e = (e + 1, e) if lengths[e] else (e, e + 1)
            if lengths[fixed] or draft.b[fixed] <= 0:
                kept.append(entries)
                continue
            levels[e], draft.kind[fixed] = draft.b[fixed], GONE
            squares.append(BoundedSquare(e, tail.rows, fixed, draft.b.item(fixed)))
        draft.kind[e], draft.kind[tail.rows], draft.cones[cone] = HEAD, TAIL, False
        draft.moments.append(Moment(HalfSquare() if rotated else Norm(), None, e, None, [tail]))
    if kept or squares:
        draft.G = Entries.join([draft.G.valued(draft.G.value * levels.take(draft.G.row)), *kept])
        draft.assume(np.array([square.fixed for square in squares], np.intp))
        for square in squares:
            draft.record(square)


def _gather_tails(draft: ProgramDraft) -> None:
    """Move what is left in G of the tails' first rows to them."""
    in_tail = draft.kind.take(draft.G.row) == TAIL
    if some(in_tail):
        shallow, draft.G = draft.G.where(in_tail), draft.G.where(~in_tail)
        draft.in_tails[shallow.column] = True
        for tail in draft.tails():
            if (own := shallow.in_rows(marks(tail.rows[:2], draft.m))).row.size:
                tail.entries = Entries.join([own, tail.entries])
