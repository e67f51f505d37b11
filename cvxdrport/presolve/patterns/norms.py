"""Second-order cones as terms: utilities, norms and sums of squares.

This comes first, and takes the cones' many entries out of the way of all other patterns.
"""

from functools import partial

import numpy as np

from cvxdrport._checks import Indices
from cvxdrport.presolve.draft import GONE, HEAD, TAIL, Draft, Moment, Solution, Tail
from cvxdrport.presolve.patterns import utilities
from cvxdrport.solver.kernel.vectors import filled
from cvxdrport.solver.linalg.entries import Entries, marks, runs, some
from cvxdrport.solver.terms.profiles import Norm, Square

# A term costs some calls in each iteration, so many short cones are better left together.
MOST_TERMS, LONG = 64, 30


def fold(draft: Draft, fuse: bool) -> bool:
    """Make terms of the cones. With `fuse`, look for utilities, and say whether there are any."""
    program = draft.program
    chosen = (program.soc > 3) | ~program.rotated & (program.soc > 1)
    if np.count_nonzero(chosen) > MOST_TERMS:
        chosen &= program.soc >= LONG
    cones = chosen.nonzero()[0]
    deep = dict(zip(cones.tolist(), _deep_entries(draft, cones), strict=True))
    found = utilities.find(draft) if fuse else []
    utilities.fuse(draft, found, deep)
    if deep:
        _norms(draft, deep)
    _gather_tails(draft)
    return bool(found)


def _deep_entries(draft: Draft, cones: Indices) -> list[Entries]:
    """Take the entries of each cone's rows beyond the third out of G."""
    if not cones.size:
        return []
    program, G = draft.program, draft.G
    cone, rows = runs(program.heads[cones] + 3, np.maximum(program.soc[cones] - 3, 0))
    if cones.size <= 2:
        deep = [G.in_rows(marks(rows[cone == each], draft.b.size)) for each in range(cones.size)]
        draft.G = G.in_rows(~marks(rows, draft.b.size))
    else:
        owner = np.zeros(draft.b.size, np.int16 if cones.size < 2**15 else np.intp)
        owner[rows] = cone + 1
        owners = owner.take(G.row)
        ends = np.bincount(owners, minlength=cones.size + 1).cumsum()
        draft.G, *deep = map(G.at, np.split(owners.argsort(kind="stable"), ends[:-1]))
    for entries in deep:
        draft.pinned[entries.column] = True
    return deep


def _norms(draft: Draft, deep: dict[int, Entries]) -> None:
    program, lengths = draft.program, draft.lengths()
    levels, kept, read = filled(draft.b.size, 1.0), [], []
    for cone, entries in deep.items():
        e, rotated = program.heads.item(cone), program.rotated[cone]
        tail = Tail(np.arange(e + 1 + rotated, e + program.soc[cone]), entries)
        if rotated:
            fixed, e = (e + 1, e) if lengths[e] else (e, e + 1)
            if lengths[fixed] or draft.b[fixed] <= 0:
                kept.append(entries)
                continue
            levels[e], draft.kind[fixed] = draft.b[fixed], GONE
            read.append(fixed)
            draft.lifts.append(partial(_lift_square, e, tail.rows, fixed, draft.b.item(fixed)))
        draft.kind[e], draft.kind[tail.rows], draft.cones[cone] = HEAD, TAIL, False
        draft.moments.append(Moment(Square() if rotated else Norm(), None, e, None, [tail]))
    if kept or read:
        draft.G = Entries.join([draft.G.valued(draft.G.value * levels.take(draft.G.row)), *kept])
        draft.rely(lambda draft: draft.b[read])

        @draft.perform
        def move(draft: Draft) -> None:
            draft.b *= levels


def _gather_tails(draft: Draft) -> None:
    """Move what is left in G of the tails' first rows to them."""
    in_tail = draft.kind.take(draft.G.row) == TAIL
    if some(in_tail):
        shallow, draft.G = draft.G.where(in_tail), draft.G.where(~in_tail)
        draft.pinned[shallow.column] = True
        for tail in draft.tails():
            if (own := shallow.in_rows(marks(tail.rows[:2], draft.b.size))).row.size:
                tail.entries = Entries.join([own, tail.entries])


def _lift_square(e: int, w: Indices, fixed: int, level: float, solution: Solution) -> None:
    """For ‖w‖² ≤ 2 · level · v, whose row v became the term's e = level · v."""
    y, pull = solution.y, solution.y.take(w)
    y[e] *= level
    y[fixed] = pull.dot(pull) / (2 * y[e]) if y[e] else 0.0
