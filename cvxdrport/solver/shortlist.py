"""A large problem on the few variables that may yet move, with all others held where they are.

Where nearly all weights sit on bounds or kinks, each Newton step would pass over all of them to
move a few. The held ones become constants instead.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cvxdrport._checks import Floats, Indices
from cvxdrport.solver.admm.curvature import Curvatures
from cvxdrport.solver.composite import Point, Problem
from cvxdrport.solver.linalg.rows import DenseRows, DiagonalRows, SparseRows, locate, spans
from cvxdrport.solver.progress import Outcome, Status
from cvxdrport.solver.terms.moments import Moments

# Below this many variables, a pass over all of them costs little beside a factorisation.
LEAST_VARIABLES = 8000
# A list has the loose variables, as many again, and this share of all. A shorter one more often
# lacks some that must move, and one beyond the second share saves too little.
SPARE, LONGEST = 0.01, 0.33
MOST_LISTS = 4


def applies(problem: Problem) -> bool:
    """Whether the problem is large, and only linear rows and the objective's terms tie variables.

    The held variables often use up a limit on a sum or on risk, and leave a list no feasible point.
    """
    if problem.n < LEAST_VARIABLES or problem.separable.totals.size:
        return False
    diagonal = problem.P is None or problem.P.matrix.ndim == 1
    return diagonal and all(term.weight is not None for _, term in problem.moments)


def solve(
    curvatures: Curvatures, point: Point, rows: Floats, solver: Callable[[Problem], Outcome]
) -> tuple[Point, Floats] | None:
    """Solve on shortlists until none leaves out a variable that would move.

    Returns the point and penalties for it, or None if too many are loose or a solve fails.
    """
    whole, n, columns = curvatures.problem, curvatures.problem.n, None
    for _ in range(MOST_LISTS):
        firmness = _firmness(whole, point, rows)
        loose = int(np.count_nonzero(firmness <= 0))
        if columns is not None and loose == np.count_nonzero(firmness.take(columns) <= 0):
            return whole.project(*point, rows), rows
        if (size := 2 * loose + int(SPARE * n)) > LONGEST * n:
            return None
        x, columns = point.z[:n].copy(), np.sort(firmness.argpartition(size)[:size])
        part = _part(whole, x, columns)
        if (outcome := solver(part)).status != Status.OPTIMAL:
            return None
        y = np.zeros(whole.rows.height)
        x[columns], y[_priced(whole)] = outcome.point.z[:size], outcome.point.y[_priced(part)]
        (rows, _), point = curvatures.start(x, Point(x, y))
    return None


def _firmness(problem: Problem, point: Point, rows: Floats) -> Floats:
    """How far each variable's multiplier may change before it moves, in the metric `rows`."""
    n, size = problem.n, problem.separable.size
    left, right = problem.separable.sides(point.z[:size], point.y[:size])
    return np.minimum(point.y[:n] - left[:n], right[:n] - point.y[:n]) / np.sqrt(rows[:n])


def _part(whole: Problem, x: Floats, columns: Indices) -> Problem:
    held = x.copy()
    held[columns] = 0.0
    image, P = whole.image(held), None if whole.P is None else _on(whole.P, columns)
    terms = [_term(term, image[span], columns) for span, term in whole.moments]
    A, b = _on(whole.A, columns), image[whole.constraint_rows].copy()
    separable = whole.separable.restricted(columns, whole.n)
    return Problem(whole.q.take(columns), A, b, separable, terms, P=P, alike=whole.alike)


def _priced(problem: Problem) -> Indices:
    """The linear rows, and each term's first."""
    firsts = [span.start for span, _ in problem.moments]
    return np.append(np.arange(problem.n, problem.separable.size), firsts).astype(np.intp)


def _on(block: Any, columns: Indices) -> Any:
    at, own = locate(block, columns)
    if isinstance(block, DiagonalRows):
        return DiagonalRows(block.matrix.take(own), at.start)
    if isinstance(block, SparseRows):
        return SparseRows(block.matrix[:, own], at.start)
    return DenseRows(block.columns(own), at.start)


def _term(term: Moments, image: Floats, columns: Indices) -> Moments:
    """The rows of a diagonal block that become constant count only by their norm, in one row."""
    constants = iter([image[span] for span in spans([block.height for block in term.blocks])])
    offset, groups = [next(constants)], []
    for blocks in (term.risk, term.spread):
        rest = 0.0
        for block in blocks:
            offset.append(next(constants))
            if isinstance(block, DiagonalRows):
                own = locate(block, columns)[1]
                others = np.delete(offset[-1], own)
                offset[-1], rest = offset[-1].take(own), rest + others.dot(others)
        groups.append([_on(block, columns) for block in blocks])
        if rest:
            groups[-1].append(DenseRows(np.zeros((1, 0))))
            offset.append(np.array([math.sqrt(rest)]))
    heads, (risk, spread) = _on(term.heads, columns), groups
    return Moments(term.profile, term.weight, heads, risk, spread, np.concatenate(offset))
