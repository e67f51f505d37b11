"""Good choices of trades without proof: rounding a relaxation, and a local search.

`moves.py` proposes each change, and a solve decides whether it is kept.
"""

import math

import numpy as np

from cvxdrport._inputs.checks import Indices
from cvxdrport.solver.positions.moves import Estimator, Moves
from cvxdrport.solver.positions.relaxations import (
    CLOSED,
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

# The share of the promising moves that one round makes. Each changes what the others would gain.
SHARE = 0.5
# A trial that takes more iterations than this is most likely infeasible, and is given up.
TRIAL_ITERATIONS = 200
# A descent ends when so many single moves in a row have failed.
FAILURES = 2
# After a forced move, at most so many others may make up for it.
REPAIRS = 3


class Trading:
    """Chooses the trades of a node's portfolio, and leaves its choice of positions alone."""

    def __init__(self, relaxations: Relaxations) -> None:
        self.relaxations, self.estimator = relaxations, Estimator(relaxations)
        self.trades = self.estimator.trades

    def round(self, node: Node) -> Node:
        """Cancel the trades that do not pay, and settle those that are too small, a few at a time.

        The limit on nodes does not stop it while no portfolio is known.
        """
        relaxations = self.relaxations
        while node.bound < relaxations.cutoff and node.value < math.inf:
            if not (relaxations.left or (relaxations.best is None and relaxations.seconds > 0)):
                break
            moves, made = self.estimator.at(node), self.trades.made(node.weights)
            undecided = node.choices[TRADED] == OPEN
            assets = (undecided & made & (moves.choices == OUT) & (moves.gains > 0)).nonzero()[0]
            if not assets.size and not (assets := relaxations.short(node)).size:
                break
            choices = node.choices.copy()
            choices[TRADED, undecided & ~made] = OUT
            node = self._settled(node, choices, moves, _by_gain(assets, moves))
        return node

    def _settled(self, node: Node, choices: Choices, moves: Moves, assets: Indices) -> Node:
        """Make the first of these moves, or fewer. If even one is infeasible, do otherwise."""
        count = math.ceil(SHARE * assets.size)
        while count:
            if (new := self._moved(node, choices, moves, assets[:count])).value < math.inf:
                return new
            count //= 2
        asset, trades = assets[0], self.trades
        sides = (LONG, SHORT) if node.weights[asset] > trades.previous[asset] else (SHORT, LONG)
        for choice in (sides[0], OUT, CLOSED, sides[1]) if trades.least[asset] else (IN,):
            # The assets that are not traded stay open, since one of them may now be needed.
            choices = node.choices.copy()
            choices[TRADED, asset] = choice
            new = self.relaxations.solve(choices, node.outcome.point, TRIAL_ITERATIONS)
            if new.value < math.inf:
                break
        return new

    def descend(self, node: Node) -> Node:
        """Make the moves that gain, from a node that meets the rule, until none does."""
        while self.relaxations.left:
            moves, choices = self.estimator.at(node), self._decided(node)
            assets = _by_gain((moves.gains > 0).nonzero()[0], moves)
            halves = int(math.log2(SHARE * assets.size or 1))
            trials = [assets[: int(SHARE * assets.size) >> k] for k in range(halves)]
            for trial in [*trials, *assets[:FAILURES, None]]:
                if not self.relaxations.left:
                    return node
                if self._beats(new := self._moved(node, choices, moves, trial), node):
                    node = new
                    break
            else:
                break
        return node

    def exchange(self, until: int) -> None:
        """Force each move that loses little, and try to gain more by the moves that it opens up.

        It ends when no such exchange improves the best portfolio, or at `until` nodes.
        """
        relaxations, tried = self.relaxations, np.zeros(self.trades.least.size)
        while (best := relaxations.best) is not None:
            moves, choices = self.estimator.at(best), self._decided(best)
            # Moves that have failed before come last.
            order = np.lexsort((-moves.gains, tried))
            for asset in order[np.isfinite(moves.gains[order])].tolist():
                if not (relaxations.left and relaxations.count < until):
                    return
                tried[asset] += 1
                self._repair(self._moved(best, choices, moves, np.array([asset])), asset, best)
                if (new := relaxations.best) is not best and new is not None:
                    self.descend(new)
                    break
            else:
                return

    def _repair(self, node: Node, forced: int, best: Node) -> None:
        fixed = [forced]
        while len(fixed) <= REPAIRS and best.value <= node.value < math.inf:
            moves = self.estimator.at(node)
            moves.gains[fixed] = -np.inf
            fixed.append(asset := int(moves.gains.argmax()))
            if moves.gains[asset] <= 0 or not self.relaxations.left:
                return
            node = self._moved(node, self._decided(node), moves, np.array([asset]))

    def _beats(self, new: Node, old: Node) -> bool:
        gain = self.relaxations.settings.eps * abs(old.value)
        return new.value < old.value - gain and self.relaxations.meets_rule(new)

    def _decided(self, node: Node) -> Choices:
        """The node's choices, with each trade as its solution has it."""
        x, trades, choices = node.weights, self.trades, node.choices.copy()
        sides = np.where(x > trades.previous, LONG, SHORT)
        sides[(x == 0) & (np.abs(trades.previous) < trades.least)] = CLOSED
        found = np.where(trades.made(x), np.where(trades.least > 0, sides, IN), OUT)
        choices[TRADED] = np.where(self.relaxations.start[TRADED] == OPEN, found, IN)
        return choices

    def _moved(self, node: Node, choices: Choices, moves: Moves, assets: Indices) -> Node:
        choices = choices.copy()
        choices[TRADED, assets] = moves.choices[assets]
        return self.relaxations.solve(choices, node.outcome.point, TRIAL_ITERATIONS)


def _by_gain(assets: Indices, moves: Moves) -> Indices:
    return assets[np.argsort(-moves.gains[assets], kind="stable")]
