"""The natural sizes of an engine problem's variables and rows, and its constants."""

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.engine_problem import Problem
from cvxdrport.solver.kernel import ABSOLUTE, SQUARED
from cvxdrport.solver.linalg.entries import Entries
from cvxdrport.solver.linalg.scaling import Units, fit_units, row_nodes
from cvxdrport.solver.precision import MATCH


def constants(problem: Problem) -> Entries:
    """Offsets, bounds, knots and levels, each in the row of z that has it and in column n."""
    separable, size = problem.separable, problem.separable.size
    levels = [separable.lower, separable.upper, *(kink.knot for kink in separable.kinks)]
    table = np.array(levels) - problem.offset[:size]
    table[2:] *= separable.slopes.any(axis=(0, 1))
    table[0, separable.totals] = separable.levels
    others = problem.offset.copy()
    for span, term in problem.moments:
        own = others[span]
        own[term.mean_row], own[term.mean_row + 1 :] = np.abs(own[term.mean_row :]).max(), 0.0
        own[0] += term.level
    values = np.append(table, others[size:])
    row = np.append(np.tile(np.arange(size), len(levels)), np.arange(size, others.size))
    return Entries(row, np.full(row.size, problem.n), values).where(
        np.isfinite(values) & (values != 0)
    )


def units(problem: Problem) -> Units:
    """The sizes of x and of z. They are fitted once."""
    if "units" not in problem.known:
        problem.known["units"] = _fit(problem)
    return problem.known["units"]


def variable_scales(problem: Problem) -> Floats:
    """The sizes of x, up to a common factor. They need no fit if all are known to be alike."""
    return np.ones(problem.n) if has_one_unit(problem) else units(problem).columns


def has_one_unit(problem: Problem) -> bool:
    """Whether all variables are alike. A row that adds them all up, as a budget does, shows it."""
    if problem.alike:
        return True
    ones = np.ones(problem.n)
    sizes, squares = problem.rows.linear(ones, ABSOLUTE), problem.rows.linear(ones, SQUARED)
    return bool((sizes * sizes > (1 - MATCH) * problem.n * squares).any())


def _sums_of_kinks(problem: Problem) -> Entries:
    """The variables' slopes in each constraint on a sum, directly and by way of linear rows."""
    n, separable = problem.n, problem.separable
    slopes, through_rows = separable.steepest[1:, :n].copy(), np.zeros(problem.b.size)
    for own, steepest in zip(slopes, separable.steepest[1:], strict=True):
        through_rows[: separable.size - n] = steepest[n:]
        own += problem.rows.linear_adjoint(through_rows, ABSOLUTE)
    row, column, value = Entries.of(slopes)
    return Entries(separable.totals.take(row), column, value)


def _fit(problem: Problem) -> Units:
    n, separable, height = problem.n, problem.separable, problem.offset.size
    nodes = [row_nodes(separable.size, [cone.nodes for _, cone in problem.cones])]
    row, column, value = problem.A.entries()
    strong = [Entries(row + n, column, value), Entries(np.arange(n), np.arange(n), np.ones(n))]
    weak = [constants(problem)]
    if separable.totals.size:
        strong.append(_sums_of_kinks(problem))

    # A term's w and u each count as one row, which holds the norms of the columns. Rows beyond
    # those of z have a pair of nodes each in `extra`: P's, q's, and the 1 in each e · 1 ≥ ‖w‖².
    node = 2 * problem.constraint_rows.stop
    extra, node = [(node, node), (node + 1, node + 1)], node + 2
    for span, term in problem.moments:
        own = np.full((2, term.size), node)
        own[:, term.u] = node + 1
        if term.weight is None and term.profile.degree == 2:
            own[1, 1:] = node + 1
            strong.append(Entries(np.array([height + len(extra)]), np.array([n]), np.ones(1)))
            extra.append((node + 1, node + 1))
        nodes.append(own)
        node += 2
        row, column, value = Entries.of(term.norms / [[term.profile.gain], [1], [1], [1]])
        places = np.array([0, term.mean_row, term.w.start, term.u.start]) + span.start
        entries = Entries(places.take(row), column + term.reach.start, value)
        strong.append(entries.where(row != 1))
        weak.append(entries.where(row == 1))
    for parts, values, place in (
        (strong, np.sqrt(problem.curvatures), height),
        (weak, problem.q, height + 1),
    ):
        used = values.nonzero()[0]
        parts.append(Entries(np.full(used.size, place), used, values.take(used)))
    matrix, others, width = Entries.join(strong), Entries.join(weak), n
    if has_one_unit(problem):
        # All variables then share one column, and the constants have the next.
        matrix, others = (each._replace(column=each.column // n) for each in (matrix, others))
        width = 1
    found = fit_units(matrix, others, np.hstack([*nodes, np.transpose(extra)]), width)
    return Units(np.resize(found.columns, n), found.rows[:height])
