"""The engine's problem as a conic program, on the same blocks of rows.

Each slack is one row of z, shifted and scaled by the root of its penalty. A `Moments` term adds a
few variables and dense rows. Kinks, powers and the constraints on their sums are in `splits.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.interior.scalings import SecondOrderScaling, SemidefiniteScaling
from cvxdrport.solver.kernel.stack import Stack
from cvxdrport.solver.linalg.assembly import Weighted
from cvxdrport.solver.linalg.entries import sums
from cvxdrport.solver.linalg.rows import DenseRows, spans
from cvxdrport.solver.terms.moments import Moments
from cvxdrport.solver.terms.profiles import HalfSquare, NegatedUtility
from cvxdrport.solver.terms.second_order import RotatedCones
from cvxdrport.solver.terms.semidefinite import SemidefiniteCones

NO_ROWS = np.zeros(0, np.intp)
TURN = np.array([[1.0, 1.0], [1.0, -1.0]]) * math.sqrt(0.5)
Scaling = SecondOrderScaling | SemidefiniteScaling


class Epigraph(NamedTuple):
    """h(a, ‖w‖, ‖u‖) ≤ t, as rows on (1, t / gain, a) and on further variables.

    The first `linear` rows must not be negative. Each of `cones` is a number of the following rows,
    and the term's rows that go on from there, which are those of w or u or none.
    """

    rows: Floats
    linear: int
    cones: list[tuple[int, slice]]


def epigraph(term: Moments, z: Floats) -> Epigraph:
    """z has the term's rows at a point that shows their size."""
    profile, has_u, none = term.profile, term.split < term.size, slice(0, 0)
    if isinstance(profile, NegatedUtility):
        # The further variables are τ, T and E, with 4TE ≥ (a − τ)² + ‖w‖² as in `parabolas.py`.
        one, t, a, tau, T, E, *more = np.eye(6 + 2 * has_u)
        envelope = profile.envelope
        alpha, beta = np.array([envelope.slopes, envelope.intercepts]) / profile.gain
        pieces = np.array([beta, alpha, -alpha * alpha]).T.dot([one, tau, T]) + t - E
        pieces /= np.abs(pieces[:, 1:]).max(axis=1, keepdims=True)
        if not has_u:
            return Epigraph(np.array([*pieces, T + E, T - E, a - tau]), alpha.size, [(3, term.w)])
        n, r = more
        rows = np.array([*pieces, T + E, T - E, n + r, n, a - tau, r])
        return Epigraph(rows, alpha.size, [(3, none), (2, term.w), (1, term.u)])
    if isinstance(profile, HalfSquare):
        c = math.sqrt(abs(z[0] + term.level) or term.moments(z)[1] ** 2) or 1.0
        rows = np.array([[c, 1 / c, 0.0], [-c, 1 / c, 0.0]]) / math.sqrt(2)
        return Epigraph(rows, 0, [(2, term.w)])
    if has_u:
        return Epigraph(np.array([[0.0, 1, 0, -1], [0, 0, 0, 1]]), 0, [(1, term.w), (1, term.u)])
    return Epigraph(np.array([[0.0, 1.0, 0.0]]), 0, [(1, term.w)])


class ConicForm:
    """Minimise x'Px/2 + q'x with s = scale · z[rows] + shift in the cones, where z = Mx + offset.

    x and z go on beyond the problem's own, which are at `places`. The slacks are `inequalities`
    that must not be negative, then equations s + inverse_weights · λ = 0, and then the `cones`. An
    inverse weight of 0 makes an equality, and any other a square in the objective.
    """

    def __init__(self, problem: Problem, start: Point, rho: Floats) -> None:
        self.problem, n = problem, problem.n
        terms = [
            (span, term, epigraph(term, start.z[span]))
            for span, term in problem.moments
            if not _is_square(term)
        ]
        self._extend(terms, rho)
        first = self.offset.size - self.extra.height
        self.places = np.append(np.arange(n), np.arange(self.n, first))
        linear, cones = [NO_ROWS], []
        for span, _, graph in terms:
            linear.append(np.arange(first, first := first + graph.linear))
            for count, tail in graph.cones:
                heads = np.arange(first, first := first + count)
                cones.append(np.append(heads, self.places[span][tail]))
                self.rho[heads] = self.rho[cones[-1][-1]]
        self.term_cones = len(cones)
        rows, levels, flipped = self._place_linear(np.concatenate(linear))
        self.rows = np.concatenate([*rows, *self._place_cones(cones)])
        self.scale, self.shift = np.sqrt(self.rho[self.rows]), np.zeros(self.rows.size)
        self.scale[:flipped] *= -1
        self.shift[: levels.size] = -self.scale[: levels.size] * levels

    def _extend(self, terms: list[tuple[slice, Moments, Epigraph]], rho: Floats) -> None:
        """Add the epigraphs' variables and rows. `heads` has those rows' parts in each e and a.

        For a cost, t is the first of the new variables. For a constraint it is level + e.
        """
        problem, n = self.problem, self.problem.n
        counts = [graph.rows.shape[1] - 2 - term.mean_row for _, term, graph in terms]
        heights = [len(graph.rows) for *_, graph in terms]
        self.n = n + sum(counts)
        matrix, offset = np.zeros((sum(heights), self.n)), np.zeros(sum(heights))
        self.q, self.heads = np.append(problem.q, np.zeros(self.n - n)), []
        parts = zip(terms, spans(heights), spans([n, *counts])[1:], strict=True)
        for (span, term, (rows, _, _)), down, across in parts:
            if term.weight is None:
                on_heads, matrix[down, across] = rows[:, 1:3] / [term.profile.gain, 1], rows[:, 3:]
                offset[down] = on_heads[:, 0] * term.level
            else:
                on_heads, matrix[down, across] = rows[:, 2:3], np.delete(rows, [0, 2], axis=1)
                self.q[across.start] = term.weight * term.profile.gain
            matrix[down, term.heads.reach] = on_heads.dot(term.heads.matrix)
            offset[down] += rows[:, 0] + on_heads.dot(term.offset[: term.w.start])
            self.heads.append((slice(span.start, span.start + term.w.start), down, on_heads))
        self.extra = DenseRows(matrix)
        self.stack = Stack([*problem.rows.blocks, *[self.extra] * bool(terms)], self.n)
        own = np.array([rho[span.start + term.w.start] for span, term, _ in terms])
        self.offset = np.concatenate([np.zeros(self.n), problem.offset[n:], offset])
        self.rho = np.concatenate([rho[:n], own.repeat(counts), rho[n:], own.repeat(heights)])

    def _place_linear(self, linear: Indices) -> tuple[list[Indices], Floats, int]:
        """The rows of the inequalities and equations, their levels, and how many are upper ones."""
        problem, places = self.problem, self.places
        lower, upper = problem.separable.lower, problem.separable.upper
        fixed = (lower == upper).nonzero()[0]
        below = ((lower > -np.inf) & (lower != upper)).nonzero()[0]
        above = ((upper < np.inf) & (lower != upper)).nonzero()[0]
        squares = [(places[span][t.w], t.weight) for span, t in problem.moments if _is_square(t)]
        self.inequalities = above.size + below.size + linear.size
        inverses = [self.rho[own] / weight for own, weight in squares]
        self.inverse_weights = np.concatenate([np.zeros(fixed.size), *inverses])
        rows = [places[above], places[below], linear, places[fixed], *(own for own, _ in squares)]
        levels = np.concatenate([upper[above], lower[below], np.zeros(linear.size), lower[fixed]])
        return rows, levels, above.size

    def _place_cones(self, of_terms: list[Indices]) -> list[Indices]:
        """The rows of all second-order cones, and then of the PSD cones."""
        first, scalings = self.inequalities + self.inverse_weights.size, list[Scaling]()
        second, matrices, lengths, turned = list[Indices](), [], [NO_ROWS], [NO_ROWS]
        for span, cone in self.problem.cones:
            if isinstance(cone, SemidefiniteCones):
                matrices.append(self.places[span])
                scalings.append(SemidefiniteScaling(cone.layout.order, cone.lengths.size))
                continue
            if isinstance(cone, RotatedCones):
                turned.append(first + sum(map(len, second)) + cone.starts)
            second.append(self.places[span])
            lengths.append(cone.lengths)
        if second or of_terms:
            lengths += [np.array([own.size]) for own in of_terms]
            scalings.insert(0, SecondOrderScaling(np.concatenate(lengths)))
        places = spans([first, *(each.size for each in scalings)])[1:]
        self.cones, self.turned = list(zip(places, scalings, strict=True)), np.concatenate(turned)
        self.ends = self.turned + np.array([[0], [1]])
        return [*second, *of_terms, *matrices]

    def turn(self, v: Floats) -> Floats:
        """Between rotated cones and plain ones, in place. It is its own inverse."""
        if self.turned.size:
            for row in v if v.ndim == 2 else [v]:
                row[self.ends] = TURN.dot(row.take(self.ends))
        return v

    def balance(self, pair: Floats) -> None:
        """Scale u up and v down in each rotated cone, or the reverse, until they are alike.

        That keeps the cone, and changes no step. But the turn loses the digits of the smaller one.
        """
        ends = self.ends
        (s_u, s_v), (y_u, y_v) = self.turn(pair)[:, ends]
        factors = (s_v * y_u / (s_u * y_v)) ** np.array([[0.25], [-0.25]])
        factors = np.where(factors > 0, factors, 1.0)
        pair[:, ends] *= [factors, 1 / factors]
        self.turn(pair)
        self.scale[ends] *= factors
        self.rho[self.rows[ends]] *= factors * factors

    def slacks(self, z: Floats) -> Floats:
        """Without the shift."""
        return self.turn(self.scale * z.take(self.rows))

    def subgradient(self, multipliers: Floats) -> Floats:
        """The y of z that these multipliers of the slacks make."""
        own = self.turn(-multipliers) * self.scale
        return sums(self.rows, own, self.offset.size)

    def weighted(self, weights: Floats) -> list[Weighted]:
        """M's blocks below the identity, with their parts of the weights of z."""
        blocks = self.problem.weighted(weights[self.n - self.problem.n :])
        return [*blocks, (self.extra, weights[weights.size - self.extra.height :])]

    def point(self, z: Floats, y: Floats) -> Point:
        """On the problem's own rows."""
        own, of_extra = y.take(self.places), y[y.size - self.extra.height :]
        for rows, down, on_heads in self.heads:
            own[rows] = of_extra[down].dot(on_heads)
        return Point(z.take(self.places), own)


def _is_square(term: Moments) -> bool:
    return term.weight is not None and isinstance(term.profile, HalfSquare)
