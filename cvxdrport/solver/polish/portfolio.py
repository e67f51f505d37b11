"""The polish for portfolio problems: Newton steps on the free weights.

A step solves the optimality conditions along the terms' tangents, and the prox then says which
weights and rows have changed sides. Where nearly all weights sit on bounds, one wrong guess would
throw an exact step far off. So the steps are damped in proportion to the error, as in Levenberg
and Marquardt's method, and cut back if the error grows. They become exact as it vanishes.
"""

import math

import numpy as np
from scipy.linalg import LinAlgError

from cvxdrport._checks import Floats
from cvxdrport.solver.composite import Point
from cvxdrport.solver.kernel.fused import held_counts, take_up
from cvxdrport.solver.kernel.vectors import (
    along,
    copied,
    distance,
    dual_norm,
    filled,
    head,
    norm,
    reciprocal,
    roots,
)
from cvxdrport.solver.polish.face import Face, Graph
from cvxdrport.solver.progress import AIM, Progress

# The polish hands back to ADMM after so many steps in all, or in a row without a new least error.
MOST_STEPS, PATIENCE = 60, 12
# A point is measured once its error is well below the aim, or below CLOSE and falling slowly.
CLOSE, SLOW = 1e-9, 1e-2
# Kinks and bounds this near each other, relatively, differ only by noise in the data.
SAME_KINK = 1e-8
# Entries this near a bound, a knot or 0, relatively, are there but for rounding.
SNAP = 1e-13
# The damping over the error: at first, and its change after a step that failed or succeeded.
# More caution saves steps on models that are nearly linear, and costs some on all others.
FIRST_CAUTION, WARIER, BOLDER, MOST_DAMPING = 0.07, 2.0, 0.5, 0.2
# Below this error, a step after which nothing changed sides is damped by the error's square.
SMALL_ERROR = 0.03
# A step is cut back while it multiplies the error by more than BLUNDER, and to more than HARMLESS.
# A cut costs a prox, where a wrong guess would cost factorisations.
BLUNDER, HARMLESS, CUT, MOST_CUTS = 3.0, 1e-4, 0.25, 8
# Where hundreds of weights must move together, cuts stall the steps. So each raises that factor, up
# to 1 for so many variables. In smaller problems a higher one lets the steps cycle.
LENIENCY, PER_BLUNDER = 2.0, 300.0
# Free weights are damped only where this share of all is held, since it rules out reusing a factor.
MOSTLY_HELD = 0.5
# A limit's penalty as a share of ADMM's: the prox should keep the price that the step has found.
# The first is for a plain sum, such as turnover, which ADMM holds far more firmly. At the second
# its price would swing from step to step, and at the first the other limits would be met slowly.
SUM_SHARE, PRICE_SHARE = 2e-3, 0.1
# A step this many times the point's size may be along a ray, and one this many is overflowing.
RUNAWAY, WILD = 3.0, 1e100


def polish(face: Face, start: Point, rows: Floats, progress: Progress) -> None:
    """Offer `progress` the points that look optimal, until one is or the steps wander."""
    problem, rho = face.problem, copied(rows)
    if totals := problem.separable.totals.tolist():
        lengths = problem.rows.linear(filled(problem.n, 1.0), 2)
        for total in totals:
            rho[total] *= PRICE_SHARE if lengths[total - problem.n] else SUM_SHARE
    try:
        with np.errstate(all="ignore"):
            _steps(face, start, rho, progress)
    except (LinAlgError, ArithmeticError):
        return


def _steps(face: Face, start: Point, rho: Floats, progress: Progress) -> None:
    problem, n, budget = face.problem, face.problem.n, progress.budget
    graph = Graph(problem, start.z, start.y, rho)
    size = norm(graph.z, rho) or dual_norm(graph.y, rho) or 1.0
    primal = distance(problem.image(head(graph.z, n)), graph.z, rho)
    dual = dual_norm(problem.gradient(head(graph.z, n), graph.y), head(rho, n))
    error = math.hypot(primal, dual) / size
    least, stalls, caution, changes = math.inf, 0, FIRST_CAUTION, 1
    blunder, gaps = BLUNDER, reciprocal(roots(head(rho, problem.separable.size)), SAME_KINK * size)
    held = held_counts(graph.stiffness, graph.stiffness, n)[0]
    for _ in range(MOST_STEPS):
        if not (budget.left and error < WILD):
            return
        budget.tick()
        damping = caution * error * (1 if changes else min(1, error / SMALL_ERROR))
        tied = caution > FIRST_CAUTION or held > MOSTLY_HELD * n
        dz, dy = face.step(graph, rho, min(damping, MOST_DAMPING), tied)
        problem.separable.complete_steps(graph.z, dz, dy)
        if held:
            x, y = along(head(graph.z, n), 1.0, head(dz, n)), along(graph.y, 1.0, dy)
            take_up(dy, problem.gradient(x, y), graph.stiffness)
        move = norm(dz, rho) / size
        if not move + dual_norm(dy, rho) / size < WILD:
            return
        # An entry stops at the next kink, since Newton's method could otherwise cycle.
        box = problem.separable.pieces.around(graph.z, graph.stiffness, gaps)
        before, length = error, 1.0
        for _ in range(MOST_CUTS):
            z = along(graph.z, length, dz)
            new = Graph(problem, z, along(graph.y, length, dy), rho, box)
            error = math.hypot(distance(new.z, z, rho) / size, (1 - length) * before)
            if error <= max(blunder * before, HARMLESS):
                break
            length *= CUT
        if error <= 0.1 * AIM * progress.eps or SLOW * before < error <= CLOSE:
            z = problem.separable.pieces.rested(new.z, new.y, problem.image(head(new.z, n)))
            progress.offer(Point(z, new.y), "polish", rho, SNAP)
            if progress.polished:
                return
        if (
            move > RUNAWAY
            and not progress.settled
            and progress.certify(graph.point, new.point, rho)
        ):
            return
        blunder = min(blunder * (LENIENCY if length < 1 else 1.0), max(BLUNDER, n / PER_BLUNDER))
        caution *= BOLDER if error < before and length == 1 else WARIER
        stalls, least = (0, error) if error < 0.9 * least else (stalls + 1, least)
        if stalls >= (2 if progress.settled else PATIENCE):
            return
        held, changes = held_counts(new.stiffness, graph.stiffness, n)
        graph = new
