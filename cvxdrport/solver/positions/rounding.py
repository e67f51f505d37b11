"""Good portfolios without proof: rounding a relaxation, and swapping assets in and out."""

import math
from collections.abc import Iterator

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.outcome import Status
from cvxdrport.solver.positions.relaxations import (
    IN,
    LONG,
    OPEN,
    OUT,
    SHORT,
    Choices,
    Node,
    Relaxations,
)

# The share of the assets at fault that one round settles. The others may yet mend themselves.
SHARE = 0.3
# So many outsiders are tried in the place of an asset that is dropped, and the least tried alone.
STAND_INS, OUTSIDERS = 3, 10


def dive(relaxations: Relaxations, node: Node) -> None:
    """Drop or enlarge the smallest holdings, a few at a time, until the rule is met."""
    while node.bound < relaxations.cutoff and relaxations.left:
        x, choices = node.weights, node.choices.copy()
        choices[(x == 0) & (choices == OPEN)] = OUT
        if (excess := relaxations.excess(node)) > 0:
            held = (choices == OPEN).nonzero()[0]
            sizes = np.abs(x[held]) * _scales(relaxations)[held]
            choices[held[sizes.argsort(kind="stable")[: math.ceil(SHARE * excess)]]] = OUT
        elif (small := relaxations.small(node)).size:
            shares = np.abs(x[small]) / relaxations.rule.least[small]
            surest = np.argsort(-np.abs(shares - 0.5), kind="stable")[
                : math.ceil(SHARE * small.size)
            ]
            sides = np.where(x[small] > 0, LONG, SHORT)
            choices[small[surest]] = np.where(shares < 0.5, OUT, sides)[surest]
        if relaxations.places(choices) < 0 or np.array_equal(choices, node.choices):
            return
        node = relaxations.solve(choices, node.outcome.point)


def among(relaxations: Relaxations, held: Floats) -> Choices:
    """The choices that rule out all that need not be held and is 0 in `held`."""
    start = relaxations.start
    return np.where((held == 0) & (start == OPEN), np.int8(OUT), start)


def swap(relaxations: Relaxations, until: int) -> None:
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
                dive(relaxations, node)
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
    allowed = np.where(factor > 0, relaxations.uppers[OPEN] > 0, relaxations.lowers[OPEN] < 0)
    gains = np.abs(factor) / scales * (allowed & (x == 0))
    held = (base == OPEN).nonzero()[0]
    outsiders = np.argsort(-gains, kind="stable")[: max(OUTSIDERS, held.size)]
    outsiders = outsiders[gains[outsiders] > 0]
    for asset in outsiders.tolist() if relaxations.places(base) else []:
        choices = base.copy()
        choices[asset] = IN
        yield (asset, IN), choices
    for asset in held[np.argsort(np.abs(x[held]) * scales[held], kind="stable")].tolist():
        choices = base.copy()
        choices[asset], choices[outsiders[:STAND_INS]] = OUT, OPEN
        yield (asset, OUT), choices


def _scales(relaxations: Relaxations) -> Floats:
    """What makes the weights comparable in their effect on the objective."""
    rows, size = relaxations.warm_start.rho, relaxations.start.size
    return np.ones(size) if rows is None else np.sqrt(rows[:size])
