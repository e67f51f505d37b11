"""Variables that an equality makes a copy of another, such as trades: z = y − ỹ."""

import numpy as np

from cvxdrport.presolve.draft import ZERO, Draft, Solution, Usage
from cvxdrport.solver.linalg.entries import CANCELLED, Entries, marks, sums


def fold(draft: Draft) -> bool:
    """Replace each copy by ratio · original + shift. Say whether there were any."""
    G, n, size = draft.G, draft.n, draft.b.size
    pairs = (draft.kind == ZERO) & (draft.lengths() == 2)
    if not pairs.any():
        return False
    # In each row the copy comes first: the variable that is used less.
    row, column, value = G.where(pairs.take(G.row))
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
    shift[copies] = -draft.b.take(rows) / pivots
    is_copy, P = marks(copies, n), draft.P
    used = G.where(is_copy.take(G.column) & ~marks(rows, size).take(G.row))
    usage = Usage(copies, draft.q.take(copies), used)

    draft.add_costs(sums(original, ratio * (draft.q * is_copy + P.apply(shift, n)), n))
    if is_copy.take(P.row).any():
        scaled = P.value * ratio.take(P.row) * ratio.take(P.column)
        draft.P = Entries(original.take(P.row), original.take(P.column), scaled).summed()
    b = draft.b + used.apply(shift, size)
    draft.b = b * (np.abs(b) > CANCELLED * np.abs(draft.b))
    draft.remove(rows, copies)
    draft.add_entries(Entries(used.row, original[used.column], used.value * ratio[used.column]))

    # A hinge keeps its place in the table, and its force is rescaled on the way back.
    moved, hinges = draft.hinges_on(is_copy), draft.hinges
    at = hinges.column.take(moved)
    scale, rise, fall = ratio.take(at), hinges.rise.take(moved), hinges.fall.take(moved)
    hinges.column[moved] = original.take(at)
    hinges.knot[moved] = (hinges.knot.take(moved) - shift.take(at)) / scale
    gain = np.abs(scale) ** hinges.power.take(moved)
    hinges.rise[moved] = gain * np.where(scale > 0, rise, fall)
    hinges.fall[moved] = gain * np.where(scale > 0, fall, rise)

    def lift(solution: Solution) -> None:
        x = solution.x
        x[copies] = ratio[copies] * x[original[copies]] + solution.unit * shift[copies]
        solution.forces[moved] /= scale
        bends = solution.weight * P.apply(x, n) + sums(at, solution.forces.take(moved), n)
        solution.y[rows] = (usage.prices(solution) + bends.take(copies)) / pivots

    draft.lifts.append(lift)
    return True
