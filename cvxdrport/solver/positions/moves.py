"""What it would gain to trade one asset differently, by a quadratic model of a solved node.

When one weight moves, the free weights follow it to hedge its risk and to keep the constraints. The
curvature that is left along it is a Schur complement of the Hessian, as in stepwise regression.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from cvxdrport._inputs.checks import Floats, Mask
from cvxdrport.solver.linalg.rows import DiagonalRows
from cvxdrport.solver.positions.relaxations import (
    CLOSED,
    HELD,
    IN,
    LONG,
    OPEN,
    OUT,
    SHORT,
    TRADED,
    Choices,
    Node,
    Relaxations,
)

KINDS = np.array([OUT, LONG, SHORT, CLOSED], np.int8)
# Each weight has at least this share of a typical curvature as its own, and an active row has this
# many times as much. The two keep the model's matrices well within the range of Cholesky's method.
RIDGE, ROW_PENALTY = 1e-4, 1e3


class Moves(NamedTuple):
    """For each asset, the best choice for its trade but the present one, and what that gains.

    For a trade that is too small, and so cannot stay as it is, that is the best of all choices.
    """

    choices: Choices
    gains: Floats


class Estimator:
    """Estimates the moves from each node of one search."""

    def __init__(self, relaxations: Relaxations) -> None:
        assert relaxations.rule.trades is not None
        self.relaxations, self.trades = relaxations, relaxations.rule.trades
        problem, every = relaxations.problem, relaxations.every
        self.pieces = problem.separable.pieces_at(every)
        self.rows = problem.A.pick(np.arange(problem.b.size), every)
        # The rows of each norm in z, and its blocks: a matrix, or the squares of a diagonal.
        self.norms = [
            (slice(span.start + rows.start, span.start + rows.stop), list(map(_array, blocks)))
            for span, term in problem.moments
            for rows, blocks in ((term.w, term.risk), (term.u, term.spread))
        ]

    def at(self, node: Node) -> Moves:
        """For a solved node."""
        relaxations, trades, x = self.relaxations, self.trades, node.weights
        y, mix = node.outcome.point.y[: x.size], node.problem.separable.mix(node.outcome.point.y)
        held = HELD, node.choices[HELD], relaxations.every
        lowers = np.maximum(relaxations.lowers[TRADED, KINDS], relaxations.lowers[held])
        uppers = np.minimum(relaxations.uppers[TRADED, KINDS], relaxations.uppers[held])
        curvatures, boxes = self._curvatures(node), zip(lowers, uppers, strict=True)
        found = np.array([x, *[self.pieces.prox(x, y, curvatures, mix, box) for box in boxes]])
        steps, made = found - x, trades.made(found)
        costs = steps * (curvatures * steps / 2 - y) + self._separable(found, mix)
        costs += trades.charge * made
        gains = costs[0] - costs[1:]
        # Two choices are the same if they lead to the same weight, or to a trade on the same side.
        same = np.abs(steps[1:]) <= trades.noise
        same[1:3] |= node.choices[TRADED] == KINDS[1:3, None]
        same[1:] |= ~made[2:]
        gains[same | (lowers > uppers)] = -np.inf
        best = gains.argmax(axis=0)
        choices = np.where((best > 0) & (trades.least == 0), np.int8(IN), KINDS[best])
        return Moves(choices, gains.max(axis=0))

    def _separable(self, weights: Floats, mix: list[float]) -> Floats:
        """Each weight's costs, and its part in the constrained sums at their multipliers."""
        separable, m, total = self.relaxations.problem.separable, weights.shape[1], 0 * weights
        parts: list[Any] = [(knot, 1, rise, fall) for knot, rise, fall in separable.kinks]
        for centre, exponent, rise, fall in parts + ([separable.power] if separable.power else []):
            move = weights - centre[:m]
            rates = np.where(move > 0, np.dot(mix, rise)[:m], np.dot(mix, fall)[:m])
            total += rates * (np.abs(move) ** exponent[:m] if np.ndim(exponent) else np.abs(move))
        return total

    def _curvatures(self, node: Node) -> Floats:
        """The Hessian is taken as a diagonal, plus the Gram matrix of some dense rows."""
        (z, y), separable, x = node.outcome.point, node.problem.separable, node.weights
        diagonal, dense, m = np.zeros(x.size), [self.rows[:0]], x.size
        for rows, blocks in self.norms:
            factor = max(y[rows].dot(z[rows]), 0.0) / (z[rows].dot(z[rows]) or 1.0)
            for block in blocks:
                if block.ndim == 1:
                    diagonal += factor * block
                else:
                    dense.append(factor**0.5 * block)
        typical = (diagonal.sum() + sum([np.vdot(each, each) for each in dense])) / m
        # Without any curvature, a move of an equal weight is to cost as much as the largest slope.
        typical = typical or m * np.abs(y[:m]).max() or 1.0
        linear = slice(node.problem.n, separable.size)
        active = self.rows[(y[linear] != 0) | (separable.lower[linear] == separable.upper[linear])]
        largest = np.abs(active).max(axis=1, keepdims=True, initial=0.0)
        dense.append(active * (ROW_PENALTY * typical) ** 0.5 / np.where(largest > 0, largest, 1.0))
        free = (x > separable.lower[:m]) & (x < separable.upper[:m])
        free &= self.trades.made(x) | (node.choices[TRADED] != OPEN) & (self.trades.charge > 0)
        return _schur(diagonal + RIDGE * typical, np.concatenate(dense), free)


def _array(block: object) -> Floats:
    return block.matrix**2 if isinstance(block, DiagonalRows) else block.dense()  # type: ignore[attr-defined]


def _schur(diagonal: Floats, rows: Floats, free: Mask) -> Floats:
    """For diag(diagonal) + rows' rows, the curvature along each entry as the `free` ones follow."""
    own, count = rows[:, free], int(np.count_nonzero(free))
    if not (count and len(rows)):
        return diagonal + np.einsum("ij,ij->j", rows, rows)
    if len(rows) < count:
        solved = _inverse_root(np.eye(len(rows)) + (own / diagonal[free]).dot(own.T)).dot(rows)
        left = np.einsum("ij,ij->j", solved, solved)
        share = np.maximum(1 - left / diagonal, RIDGE / ROW_PENALTY)
        return diagonal + np.where(free, left / share, left)
    cross = own.T.dot(rows)
    inverse = _inverse_root(cross[:, free] + np.diag(diagonal[free]))
    solved = inverse.dot(cross)
    left = np.einsum("ij,ij->j", rows, rows) - np.einsum("ij,ij->j", solved, solved)
    found = diagonal + np.maximum(left, 0.0)
    found[free] = 1 / np.einsum("ij,ij->j", inverse, inverse)
    return found


def _inverse_root(matrix: Floats) -> Floats:
    """The inverse of the lower Cholesky factor."""
    return lapack.dtrtri(lapack.dpotrf(matrix, lower=True)[0], lower=True)[0]
