"""Sharper bounds, from the risk that only many assets can diversify.

This is the dual of the perspective relaxation. Let a norm in the objective have the part
Σ d_i x_i². At a node's solution that part has a gradient f, and any f with no larger Σ f_i² / d_i
is dual feasible too. But only the assets that are held count in that sum: those ruled in, and as
many others as there are places. The room that this leaves allows a higher multiplier ν on the
budget, and so a higher bound.
"""

import math

import numpy as np
from scipy.linalg import eigvalsh, lapack

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.engine_problem import Problem
from cvxdrport.solver.linalg.rows import DenseRows, DiagonalRows, Rows
from cvxdrport.solver.positions.relaxations import IN, OPEN, OUT, Choices, Node
from cvxdrport.solver.precision import ROUNDING

# Beyond this order, to find the diagonal in a dense covariance takes longer than a search.
MOST_DENSE = 1500
# Up to this order, the diagonal is enlarged in so many rounds.
MOST_REFINED, REFINEMENTS = 300, 10
# Secant steps towards the highest multiplier. Each of them stays below it.
STEPS = 2


class Perspective:
    """The diagonals of one problem's objective: specific variances, and the radius squared."""

    def __init__(self, problem: Problem, assets: int) -> None:
        self.diagonals: list[tuple[slice, Floats]] = []
        separable, n = problem.separable, problem.n
        equalities = (separable.lower[n:] == separable.upper[n:]).nonzero()[0][:1]
        self.budget = problem.A.pick(equalities, np.arange(n)).sum(axis=0)
        if self.budget[assets:].any():
            return
        self.budget = self.budget[:assets]
        for span, term in problem.moments:
            if term.weight is None or term.offset.any():
                continue
            for rows, blocks in ((term.w, term.risk), (term.u, term.spread)):
                if blocks and (diagonal := _diagonal(blocks[-1])).size == assets:
                    own = slice(span.start + rows.start, span.start + rows.stop)
                    self.diagonals += [(own, diagonal)] if diagonal.any() else []

    def at(self, node: Node) -> list["Gradients"]:
        """For a solved node. The gains from each of these add up."""
        (z, y), x, size = node.outcome.point, node.weights, node.problem.separable.size
        factors = [
            (y[rows].dot(z[rows]) / square, diagonal)
            for rows, diagonal in self.diagonals
            if (square := z[rows].dot(z[rows]))
        ]
        factors.sort(key=lambda each: -each[0] * each[1].dot(x * x))
        left, right = node.problem.separable.sides(z[:size], y[:size])
        # The slack can be spent only once, so it goes to the diagonal with the largest gradient.
        slacks = [((y[:size] - right)[: x.size], (y[:size] - left)[: x.size]), (0 * x, 0 * x)]
        return [
            Gradients(x, factor, diagonal, self.budget, slacks[min(k, 1)])
            for k, (factor, diagonal) in enumerate(factors)
        ]


class Gradients:
    """Gives the gain in the bound for each child of one node.

    `slack` is how far each gradient may fall and rise while its weight stays optimal.
    """

    def __init__(
        self,
        x: Floats,
        factor: float,
        diagonal: Floats,
        budget: Floats,
        slack: tuple[Floats, Floats],
    ) -> None:
        # An asset with no part in the diagonal is as one with a part too small to matter.
        self.roots = roots = np.sqrt(np.maximum(diagonal, ROUNDING**2 * diagonal.max()))
        self.x, self.sign = x, math.copysign(1.0, budget.dot(x))
        self.gradients, self.budget = factor * roots * x, self.sign * budget / roots
        self.low, self.high = (self.gradients + side / roots for side in slack)
        self.room = math.sqrt(self.gradients.dot(self.gradients))

    def gain(self, choices: Choices, places: int) -> float:
        """What every portfolio with these positions, and so many more, adds to the bound."""
        order = np.concatenate([(choices >= IN).nonzero()[0], (choices == OPEN).nonzero()[0]])
        counted = order.size - int(np.count_nonzero(choices == OPEN))
        low, high, budget = self.low.take(order), self.high.take(order), self.budget.take(order)
        skipped = max(order.size - counted - places, 0)

        def least(multiplier: float) -> tuple[Floats, float]:
            """The smallest gradients at this multiplier, and the norm of those that can count."""
            gradients = np.minimum(
                np.maximum(low + multiplier * budget, 0.0), high + multiplier * budget
            )
            squares = gradients * gradients
            squares[counted:].sort()
            return gradients, math.sqrt(
                squares[:counted].sum() + squares[counted + skipped :].sum()
            )

        gradients, used = least(multiplier := 0.0)
        if reach := float(np.abs(budget).max(initial=0.0, where=self.x.take(order) != 0)):
            # The norm is convex in the multiplier, so a secant from within its limit stays within.
            top = self.room / reach
            trial, beyond = least(top)
            if beyond <= self.room:
                gradients, multiplier = trial, top
            for _ in range(STEPS if used < self.room < beyond else 0):
                multiplier += (top - multiplier) * (self.room - used) / (beyond - used)
                gradients, used = least(multiplier)
        moved = self.roots * self.x
        dropped = moved.dot(self.budget * (choices == OUT))
        return max(
            float(
                (gradients - self.gradients.take(order)).dot(moved.take(order))
                + multiplier * dropped
            ),
            0.0,
        )


def _diagonal(block: Rows) -> Floats:
    """A diagonal that can be taken from the block's Gram matrix, and leave it semidefinite."""
    if isinstance(block, DiagonalRows) and not block.reach.start:
        return block.matrix**2
    if not (isinstance(block, DenseRows) and block.upper and block.height <= MOST_DENSE):
        return np.zeros(0)
    inverse = lapack.dtrtri(block.matrix)[0]
    precision = inverse.dot(inverse.T)
    # D fits if no eigenvalue of √D C⁻¹ √D exceeds 1. Start from what the other assets leave
    # unexplained, and shrink each entry by the large eigenvalues that it takes part in.
    roots = precision.diagonal() ** -0.5
    for _ in range(REFINEMENTS if block.height <= MOST_REFINED else 0):
        scaled = precision * roots * roots[:, None]
        power = np.linalg.matrix_power(scaled / np.linalg.norm(scaled, 1), 8)
        roots /= (
            np.einsum("ij,ij->i", power.dot(scaled), power) / (power * power).sum(axis=1)
        ) ** 0.25
    scaled = precision * roots * roots[:, None]
    top = eigvalsh(scaled, subset_by_index=[block.height - 1] * 2).item()
    return roots**2 / (top * (1 + 1e-6))
