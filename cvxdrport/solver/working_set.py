"""A large problem on a working set: the few variables that may yet move.

Where nearly all weights are on bounds or kinks, each Newton step would pass over all of them to
move a few. The others become constants instead, and their multipliers are checked afterwards.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.admm.curvature import CurvaturePenalties
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.linalg.rows import DenseRows, DiagonalRows, SparseRows, spans
from cvxdrport.solver.outcome import Outcome, Status
from cvxdrport.solver.terms.moments import Moments

# Below this many variables, a pass over all of them costs little beside a factorisation.
LEAST_VARIABLES = 8000
# A working set has the free variables, as many again, and this share of all. A smaller one more
# often lacks some that must move.
SPARE_SHARE = 0.01
# A working set with more than this share of the variables would save too little.
LARGEST_SHARE = 1 / 3
# After so many iterations on working sets, the whole problem is taken up again.
MOST_ITERATIONS = 400


def applies(problem: Problem) -> bool:
    """Whether the problem is large, and only linear rows and the objective's terms tie variables.

    Under a cap on a sum or on risk, the fixed variables often leave the rest no feasible point.
    """
    if problem.n < LEAST_VARIABLES or problem.separable.totals.size:
        return False
    diagonal = problem.P is None or problem.P.matrix.ndim == 1
    return diagonal and all(term.weight is not None for _, term in problem.moments)


def solve(
    rule: CurvaturePenalties, point: Point, rho: Floats, solver: Callable[[Problem], Outcome]
) -> tuple[Point, Floats] | None:
    """Solve on up to four working sets, until one leaves out no variable that would move.

    Return the point and penalties for it. Return None if a solve fails, or if a working set would
    be too large.
    """
    whole, n, columns = rule.problem, rule.problem.n, None
    for _ in range(4):
        margins = _margins(whole, point, rho)
        free = int(np.count_nonzero(margins <= 0))
        if columns is not None and free == np.count_nonzero(margins.take(columns) <= 0):
            return whole.project(*point, rho), rho
        if (size := 2 * free + int(SPARE_SHARE * n)) > LARGEST_SHARE * n:
            return None
        x, columns = point.z[:n].copy(), np.sort(margins.argpartition(size)[:size])
        part = _restricted(whole, x, columns)
        if (outcome := solver(part)).status != Status.OPTIMAL:
            return None
        y = np.zeros(whole.rows.height)
        x[columns] = outcome.point.z[:size]
        y[_shared_rows(whole)] = outcome.point.y[_shared_rows(part)]
        (rho, _), point = rule.start(x, Point(x, y))
    return None


def _margins(problem: Problem, point: Point, rho: Floats) -> Floats:
    """How far each variable's multiplier may change before it moves, in the norm of `rho`."""
    n, size = problem.n, problem.separable.size
    left, right = problem.separable.sides(point.z[:size], point.y[:size])
    return np.minimum(point.y[:n] - left[:n], right[:n] - point.y[:n]) / np.sqrt(rho[:n])


def _restricted(whole: Problem, x: Floats, columns: Indices) -> Problem:
    """The problem in the variables `columns`, with the others fixed as in x."""
    fixed = x.copy()
    fixed[columns] = 0.0
    constants, P = whole.affine(fixed), None if whole.P is None else _on(whole.P, columns)
    terms = [_restricted_term(term, constants[span], columns) for span, term in whole.moments]
    A, b = _on(whole.A, columns), constants[whole.constraint_rows].copy()
    separable = whole.separable.restricted(columns, whole.n)
    return Problem(whole.q.take(columns), A, b, separable, terms, P=P, alike=whole.alike)


def _shared_rows(problem: Problem) -> Indices:
    """The rows whose multipliers carry over: the linear ones, and each term's first."""
    firsts = [span.start for span, _ in problem.moments]
    return np.append(np.arange(problem.n, problem.separable.size), firsts).astype(np.intp)


def _on(block: Any, columns: Indices) -> Any:
    at, own = block.locate(columns)
    if isinstance(block, DiagonalRows):
        return DiagonalRows(block.matrix.take(own), at.start)
    if isinstance(block, SparseRows):
        return SparseRows(block.matrix[:, own], at.start)
    return DenseRows(block.columns(own), at.start)


def _restricted_term(term: Moments, offsets: Floats, columns: Indices) -> Moments:
    """The rows of a diagonal block that become constant count only by their norm, in one row."""
    constants = iter([offsets[span] for span in spans([block.height for block in term.blocks])])
    offset, groups = [next(constants)], []
    for blocks in (term.risk, term.spread):
        rest = 0.0
        for block in blocks:
            offset.append(next(constants))
            if isinstance(block, DiagonalRows):
                own = block.locate(columns)[1]
                others = np.delete(offset[-1], own)
                offset[-1], rest = offset[-1].take(own), rest + others.dot(others)
        groups.append([_on(block, columns) for block in blocks])
        if rest:
            groups[-1].append(DenseRows(np.zeros((1, 0))))
            offset.append(np.array([math.sqrt(rest)]))
    heads, (risk, spread) = _on(term.heads, columns), groups
    return Moments(term.profile, term.weight, heads, risk, spread, np.concatenate(offset))
