"""Variables that only stand for a term's value, in the objective or in one inequality."""

import numpy as np

from cvxdrport._checks import Indices
from cvxdrport.presolve.draft import GONE, NONNEG, Draft, Solution
from cvxdrport.solver.linalg.entries import Entries, marks, sums


def fold(draft: Draft) -> bool:
    """Remove one such variable from each term that has one. Say whether any had."""
    limits = {term.e: i for i, term in enumerate(draft.moments) if term.weight is None}
    if not limits:
        return False
    G, n, size = draft.G, draft.n, draft.b.size
    free = ~draft.pinned
    free[draft.P.row] = free[draft.hinges.column[draft.live]] = False
    own = G.where(free.take(G.column))
    counts = np.bincount(own.column, minlength=n)
    in_e = marks(np.array(list(limits)), size).take(own.row)
    row, column, value = own.where(in_e & (counts.take(own.column) <= 2))
    # A variable's other entry, if it has just one.
    plain = (draft.kind == NONNEG) & ~draft.hinged()
    others = own.where(plain.take(own.row))
    other_row, other_value = np.zeros(n, np.intp), np.zeros(n)
    other_row[others.column], other_value[others.column] = others.row, others.value

    chosen: dict[int, tuple[int, float, int, float]] = {}
    for e, variable, unit in zip(row.tolist(), column.tolist(), value.tolist(), strict=True):
        cost, source = draft.q.item(variable), other_row.item(variable)
        if e in chosen:
            continue
        if counts[variable] == 1 and cost * unit > 0:
            chosen[e] = variable, unit, -1, cost / unit
        elif not cost and other_value[variable] * unit < 0 and plain[source]:
            chosen[e] = variable, unit, source, -unit / other_value[variable]
            plain[source] = False
    if not chosen:
        return False
    rows = np.array(list(chosen))
    variables, units, sources, factors = map(np.array, zip(*chosen.values(), strict=True))
    _absorb(draft, [limits[e] for e in chosen], rows, variables, units, sources, factors)
    return True


def _absorb(
    draft: Draft,
    terms: list[int],
    rows: Indices,
    variables: Indices,
    units: np.ndarray,
    sources: Indices,
    factors: np.ndarray,
) -> None:
    """A `source` of −1 is the objective, and the term's weight there is its factor."""
    G, size, priced = draft.G, draft.b.size, sources < 0
    rest, constants = G.where(marks(rows, size).take(G.row)), draft.b.take(rows)
    scale = np.zeros(size)
    scale[rows[priced]] = factors[priced]
    draft.add_costs(-rest.adjoint(scale, draft.n))
    for term, weight in zip(
        np.array(terms)[priced].tolist(), factors[priced].tolist(), strict=True
    ):
        draft.moments[term].weight, draft.moments[term].e = weight, None
    draft.kind[rows[priced]] = GONE

    targets, sources, ratios = rows[~priced], sources[~priced], factors[~priced]
    moved = G.where(marks(sources, size).take(G.row) & ~marks(variables, draft.n).take(G.column))
    draft.b[targets] += ratios * draft.b.take(sources)
    draft.remove(sources, variables)
    if moved.row.size:
        target = np.zeros(size, np.intp)
        target[sources], scale[sources] = targets, ratios
        draft.add_entries(Entries(target[moved.row], moved.column, moved.value * scale[moved.row]))

    def lift(solution: Solution) -> None:
        x, y = solution.x, solution.y
        values = np.array([solution.readings[term].value for term in terms])
        x[variables] = 0.0
        others = sums(rest.row, rest.value * x.take(rest.column), size).take(rows)
        x[variables] = (values - others - solution.unit * constants) / units
        y[rows[priced]] = solution.weight * factors[priced]
        y[sources] = ratios * y.take(targets)

    draft.lifts.append(lift)
