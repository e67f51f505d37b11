"""Variables that an equality makes a copy of another, such as trades: z = y − ỹ."""

from itertools import repeat

import numpy as np

from cvxdrport.presolve.draft import ZERO, Draft, Hinges, Solution, Usage
from cvxdrport.solver.linalg.entries import CANCELLED, Entries, marks, patched, some, sums


def fold(draft: Draft) -> bool:
    """Replace each copy by ratio · original + shift. Say whether there were any."""
    G, n, size = draft.G, draft.n, draft.b.size
    pairs = (draft.kind == ZERO) & (draft.lengths() == 2)
    if not some(pairs):
        return False
    # In each row the copy comes first: the variable that is used less.
    row, column, value = G.in_rows(pairs)
    use = np.bincount(G.column, minlength=n) + G.row.size * draft.pinned
    order = np.lexsort((use.take(column), row))
    first, second = order[::2], order[1::2]
    chosen = np.unique(column.take(first), return_index=True)[1]
    chosen = chosen[~draft.pinned.take(column.take(first.take(chosen)))]
    first, second = first.take(chosen), second.take(chosen)
    apart = ~marks(column.take(first), n).take(column.take(second))
    first, second = first[apart], second[apart]
    if not first.size:
        return False

    rows, copies, pivots = row.take(first), column.take(first), value.take(first)
    original, ratio, shift = np.arange(n), np.ones(n), np.zeros(n)
    original[copies], ratio[copies] = column.take(second), -value.take(second) / pivots
    is_copy, P = marks(copies, n), draft.P
    used = G.where(is_copy.take(G.column) & ~marks(rows, size).take(G.row))
    usage = Usage(draft, copies, used)
    # A hinge keeps its place in the table, and its force is rescaled on the way back.
    moved = draft.hinges_on(is_copy)
    at = draft.hinges.column.take(moved)
    scale = ratio.take(at)

    @draft.perform
    def move(draft: Draft) -> None:
        shift[copies] = -draft.b.take(rows) / pivots
        draft.add_costs(sums(original, ratio * (draft.q * is_copy + P.apply(shift, n)), n))
        if used.row.size:
            b = draft.b + used.apply(shift, size)
            draft.b = b * (np.abs(b) > CANCELLED * np.abs(draft.b))
        if moved.size:
            row, _, knot, rise, fall, power = draft.hinges.at(moved)
            gain = np.abs(scale) ** power
            sides = gain * np.where(scale > 0, (rise, fall), (fall, rise))
            new = row, original.take(at), (knot - shift.take(at)) / scale, *sides, power
            draft.hinges = Hinges(*map(patched, draft.hinges, repeat(moved), new))

    if is_copy.take(P.row).any():
        scaled = P.value * ratio.take(P.row) * ratio.take(P.column)
        draft.P = Entries(original.take(P.row), original.take(P.column), scaled).summed()
    draft.remove(rows, copies)
    draft.add_entries(Entries(used.row, original[used.column], used.value * ratio[used.column]))

    def lift(solution: Solution) -> None:
        x = solution.x
        x[copies] = ratio[copies] * x[original[copies]] + solution.unit * shift[copies]
        solution.forces[moved] /= scale
        bends = solution.weight * P.apply(x, n) + sums(at, solution.forces.take(moved), n)
        solution.y[rows] = (usage.prices(solution) + bends.take(copies)) / pivots

    draft.lifts.append(lift)
    return True
