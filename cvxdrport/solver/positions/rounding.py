"""Good portfolios without proof: rounding a relaxation, and swapping assets in and out."""

import math
from collections.abc import Iterator

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.outcome import Status
from cvxdrport.solver.positions.relaxations import (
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
from cvxdrport.solver.positions.trading import Trading

# The share of the assets at fault that one round settles. The others may yet mend themselves.
SHARE = 0.3
# So many outsiders are tried in the place of an asset that is dropped, and the least tried alone.
STAND_INS, OUTSIDERS = 3, 10


def dive(relaxations: Relaxations, node: Node, trading: Trading | None) -> None:
    """Round the positions and then the trades, until the rule is met."""
    node = _round_positions(relaxations, node)
    if trading is None:
        return
    while (rounded := trading.round(node)) is not node:
        node = _round_positions(relaxations, rounded)
    if node.value < math.inf and relaxations.meets_rule(node):
        trading.descend(node)


def _round_positions(relaxations: Relaxations, node: Node) -> Node:
    """Drop or enlarge the smallest holdings, a few at a time."""
    while node.bound < relaxations.cutoff and relaxations.left and not _fits(relaxations, node):
        x, choices = node.weights, node.choices.copy()
        own = choices[HELD]
        own[(x == 0) & (own == OPEN)] = OUT
        if (excess := relaxations.excess(node)) > 0:
            held = (own == OPEN).nonzero()[0]
            sizes = np.abs(x[held]) * _scales(relaxations)[held]
            assets = held[sizes.argsort(kind="stable")[: math.ceil(SHARE * excess)]]
            own[assets] = OUT
        else:
            small = relaxations.small(node)
            shares = np.abs(x[small]) / relaxations.rule.least[small]
            surest = np.argsort(-np.abs(shares - 0.5), kind="stable")[
                : math.ceil(SHARE * small.size)
            ]
            sides = np.where(x[small] > 0, LONG, SHORT)
            own[assets := small[surest]] = np.where(shares < 0.5, OUT, sides)[surest]
        if relaxations.places(choices) < 0 or np.array_equal(choices, node.choices):
            break
        choices[TRADED, assets] = relaxations.start[TRADED, assets]
        node = relaxations.solve(choices, node.outcome.point)
    return node


def _fits(relaxations: Relaxations, node: Node) -> bool:
    return relaxations.excess(node) <= 0 and not relaxations.small(node).size


def among(relaxations: Relaxations, held: Floats) -> Choices:
    """The choices that rule out all that need not be held and is 0 in `held`."""
    choices = relaxations.start.copy()
    choices[HELD, (held == 0) & (choices[HELD] == OPEN)] = OUT
    return choices


def swap(relaxations: Relaxations, until: int, trading: Trading | None) -> None:
    """Improve the best portfolio until no swap does, or the count of nodes is `until`."""
    tried: set[tuple[int, int]] = set()
    while (best := relaxations.best) is not None:
        # Swaps that have failed before come last.
        for key, choices in sorted(_swaps(relaxations, best), key=lambda swap: swap[0] in tried):
            if not (relaxations.left and relaxations.count < until):
                return
            tried.add(key)
            node = relaxations.solve(choices, best.outcome.point)
            if node.outcome.status == Status.OPTIMAL:
                dive(relaxations, node, trading)
            if relaxations.best is not best:
                break
        else:
            return


def _swaps(relaxations: Relaxations, best: Node) -> Iterator[tuple[tuple[int, int], Choices]]:
    """Bring in each outsider that the multipliers favour, or drop each asset in turn."""
    x, scales, separable = best.weights, _scales(relaxations), relaxations.problem.separable
    z, y = (part[: separable.size] for part in best.outcome.point)
    fixed = relaxations.problem.within(x, x).separable
    factor, base = fixed.bound_multipliers(z, y)[: x.size], among(relaxations, x)
    lower, upper = relaxations.box(relaxations.start)
    allowed = np.where(factor > 0, upper > 0, lower < 0)
    gains = np.abs(factor) / scales * (allowed & (x == 0))
    held = (base[HELD] == OPEN).nonzero()[0]
    outsiders = np.argsort(-gains, kind="stable")[: max(OUTSIDERS, held.size)]
    outsiders = outsiders[gains[outsiders] > 0]
    for asset in outsiders.tolist() if relaxations.places(base) else []:
        choices = base.copy()
        choices[HELD, asset] = IN
        yield (asset, IN), choices
    for asset in held[np.argsort(np.abs(x[held]) * scales[held], kind="stable")].tolist():
        choices = base.copy()
        choices[HELD, asset], choices[HELD, outsiders[:STAND_INS]] = OUT, OPEN
        yield (asset, OUT), choices


def _scales(relaxations: Relaxations) -> Floats:
    """What makes the weights comparable in their effect on the objective."""
    rows, size = relaxations.warm_start.rho, relaxations.every.size
    return np.ones(size) if rows is None else np.sqrt(rows[:size])
