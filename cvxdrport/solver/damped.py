"""Damped active-set steps, for when exact ones overshoot.

Where nearly all weights sit on bounds the model is close to a linear program, and one wrong guess
throws the exact solve far off. Here the parabola is held fixed and x is pulled towards its last
value. The dual of that problem is smooth, so Newton's method with a line search converges on it.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import LinAlgError, lapack

from cvxdrport._checks import Floats
from cvxdrport.solver.line_search import line_search
from cvxdrport.solver.linear import factorise
from cvxdrport.solver.problem import Point, Problem
from cvxdrport.solver.progress import Budget
from cvxdrport.solver.rows import to_dense

ROUNDS = 10
STEPS_PER_ROUND = 12
# The first round's damping as a share of ADMM's penalty, and each later round's of the last.
FIRST_DAMPING, EASING = 0.4, 0.3
# A round ends when a step promises less than this share of what its first step did.
CLOSE = 0.01


def guesses(
    problem: Problem, start: Point, rows: Floats, budget: Budget
) -> Iterator[tuple[Point, int]]:
    """Points under ever weaker damping, each with the number of entries that changed sides."""
    intervals, size = problem.intervals, problem.intervals.size
    term, span = problem.utilities[0], problem.utility_rows[0]
    damping = FIRST_DAMPING * rows[:size]
    z, y, image = start.z[:size], start.y.copy(), start.z
    y[: problem.n] = 0.0
    for _ in range(ROUNDS):
        tau, t, _, _ = term.envelope.parabola(*term.moments(image[span]))
        if not t > 0:
            return
        before = intervals.held(z)
        v = z + np.append(-problem.gradient(z[: problem.n], y), y[problem.n : size]) / damping
        first = None
        for _ in range(STEPS_PER_ROUND):
            if not budget.left:
                return
            budget.tick()
            try:
                v, rise = _step(problem, v, y, damping, tau, t)
            except LinAlgError:
                return
            first = first or rise
            if rise <= CLOSE * first:
                break
        z = intervals.prox(v, damping)
        image = problem.image(z[: problem.n])
        changes = int(np.count_nonzero(intervals.held(z) != before))
        yield Point(z, np.append(damping * (v - z), y[span])), changes
        damping = damping * EASING


def _step(
    problem: Problem, v: Floats, y: Floats, damping: Floats, tau: float, t: float
) -> tuple[Floats, float]:
    """One Newton step on the multipliers y, in place. Return the new v and the promised gain."""
    n, intervals = problem.n, problem.intervals
    term, span = problem.utilities[0], problem.utility_rows[0]
    z = intervals.prox(v, damping)
    held, image = intervals.held(z), problem.image(z[:n])
    free, shortfall = (~held[:n]).nonzero()[0], z[n:] - image[n : span.start]
    lag = image[span] / t - y[span]
    lag[0] -= tau / t

    # A row on its limit gives way a little, in case none of its variables is free to move.
    schur = np.diag(np.where(held[n:], 0.1 / n, 1.0) / damping[n:])
    excess = -shortfall
    if free.size:
        blocks = [(block, 1.0) for block in term.rows.blocks]
        factor = factorise(t * damping.take(free), blocks, columns=free)
        on_free = to_dense(problem.A.columns(free))
        solved = t * factor.solve(np.vstack([-term.rows.adjoint_on(lag, free), on_free]).T)
        schur += on_free @ solved[:, 1:]
        excess += on_free @ solved[:, 0]
    change = np.zeros(y.size)
    if shortfall.size:
        _, change[n : span.start], failed = lapack.dposv(schur, excess)
        if failed:
            raise LinAlgError("not positive definite")
    change[span] = lag
    if free.size:
        move = solved[:, 0] - solved[:, 1:] @ change[n : span.start]
        change[span] += term.rows.apply_on(move, free) / t

    push = np.append(-problem.rows.adjoint(change), change[n : span.start])
    drift, bend = push / damping, t * change[span].dot(change[span])
    start = change[n : span.start].dot(shortfall) - t * change[span].dot(lag)
    length = line_search(
        lambda at: start + at * bend + push.dot(intervals.prox(v + at * drift, damping) - z), start
    )
    y += length * change
    v = v + length * drift
    settled = length == 1 and np.array_equal(intervals.held(intervals.prox(v, damping)), held)
    return v, 0.0 if settled else -start
