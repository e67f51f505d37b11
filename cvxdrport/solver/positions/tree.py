"""Best-first branch and bound over which assets are held, and which are traded."""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.outcome import Outcome, Status
from cvxdrport.solver.positions import rounding
from cvxdrport.solver.positions.perspective import Perspective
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
    Rule,
)
from cvxdrport.solver.positions.trading import Trading
from cvxdrport.solver.progress import Budget
from cvxdrport.solver.settings import FEW_ASSETS, Settings

# Many searches end within this many nodes, so swaps wait until then. Until a portfolio is known,
# the search goes depth first, and dives again each time it has solved this many.
QUICK = 60


class Search(NamedTuple):
    """How a search ended. No portfolio has an objective below `bound`.

    `value` is that of the best one found. If it is infinite, the outcome's point means nothing.
    """

    outcome: Outcome
    value: float
    bound: float
    nodes: int


class Waiting:
    """The nodes that are still to be solved: the newest first, or once `sort`ed the least bound."""

    def __init__(self) -> None:
        self._entries: list[tuple[float, int, Choices, Point]] = []
        self._order, self._sorted = count(0, -1), False

    def add(self, bound: float, choices: Choices, start: Point) -> None:
        entry = bound, next(self._order), choices, start
        (heapq.heappush if self._sorted else list.append)(self._entries, entry)

    def sort(self) -> None:
        if not self._sorted:
            heapq.heapify(self._entries)
        self._sorted = True

    def pop(self) -> tuple[float, Choices, Point]:
        bound, _, choices, start = (heapq.heappop if self._sorted else list.pop)(self._entries)
        return bound, choices, start

    def has_below(self, cutoff: float) -> bool:
        """Whether the next node has a bound below `cutoff`, which is infinite until `sort`."""
        return bool(self._entries) and self._entries[0][0] < cutoff

    @property
    def bound(self) -> float:
        return min((entry[0] for entry in self._entries), default=math.inf)


def solve(
    problem: Problem,
    rule: Rule,
    settings: Settings,
    budget: Budget,
    tick: Callable[[], object] = lambda: None,
) -> Search:
    """Minimise `problem` under `rule`, where no bound lies between 0 and a least size."""
    relaxations = Relaxations(problem, rule, settings, budget, tick)
    node = root = relaxations.solve(relaxations.start, None)
    trading = None if rule.trades is None else Trading(relaxations)
    _first_portfolio(relaxations, root, trading)
    if _is_hopeless(relaxations, root):
        _improve(relaxations, trading)
        return _ending(relaxations, root, root.bound)
    # `unsolved` is the least bound of the leaves that could not be solved.
    waiting, unsolved, bound, swapped = Waiting(), math.inf, -math.inf, None
    next_row, perspective = 0, Perspective(problem, rule.least.size)
    while True:
        bound = max(bound, node.bound)
        if bound < relaxations.cutoff and not _branch(
            relaxations, node, bound, perspective, waiting
        ):
            if node.outcome.status == Status.UNBOUNDED:
                return Search(node.outcome, math.inf, -math.inf, relaxations.count)
            unsolved = min(unsolved, bound)
        swapped = _heuristics(relaxations, node, swapped, trading)
        if relaxations.best is not None:
            waiting.sort()
        if not (waiting.has_below(relaxations.cutoff) and relaxations.left):
            return _ending(relaxations, root, min(unsolved, waiting.bound))
        bound, choices, start = waiting.pop()
        node = relaxations.solve(choices, start)
        if budget.log is not None and relaxations.count >= next_row:
            budget.log.search(relaxations.count, min(bound, waiting.bound), relaxations.cutoff)
            next_row = 2 * relaxations.count


def _branch(
    relaxations: Relaxations, node: Node, bound: float, perspective: Perspective, waiting: Waiting
) -> bool:
    """Add the node's children that might beat the best. Say whether that settles it.

    A solved node has no children if no size of some position or trade is valid.
    """
    children = [(choices, 0.0) for choices in _by_position(relaxations, node)]
    if children and node.bound > -math.inf and relaxations.excess(node) > 0:
        gradients = perspective.at(node)
        children = [
            (own, sum(each.gain(own[HELD], relaxations.places(own)) for each in gradients))
            for own, _ in children
        ]
    children = children or list(_by_trade(relaxations, node))
    for choices, gain in children:
        if (own := max(bound, node.bound + gain)) < relaxations.cutoff:
            waiting.add(own, choices, node.outcome.point)
    return bool(children) or (node.bound > -math.inf and not relaxations.meets_rule(node))


def _heuristics(
    relaxations: Relaxations, node: Node, swapped: Node | None, trading: Trading | None
) -> Node | None:
    """Look for a first portfolio, or improve the best. Return the last that swaps have tried."""
    if relaxations.best is None:
        if not relaxations.count % QUICK:
            rounding.dive(relaxations, node, trading)
    elif relaxations.count > QUICK and relaxations.best is not swapped:
        _improve(relaxations, trading)
        return relaxations.best
    return swapped


def _improve(relaxations: Relaxations, trading: Trading | None) -> None:
    if relaxations.rule.limits_positions:
        rounding.swap(relaxations, (relaxations.count + relaxations.most_nodes) // 2, trading)
    if trading is not None:
        trading.exchange(relaxations.most_nodes)


def _is_hopeless(relaxations: Relaxations, root: Node) -> bool:
    """Whether a proof is out of reach of the default limit on nodes.

    It takes about 2^k of them if k charges are needed to lift the root's bound to the best value.
    """
    trades, best = relaxations.rule.trades, relaxations.best
    if trades is None or best is None or relaxations.settings.max_nodes is not None:
        return False
    if trades.charge.size <= FEW_ASSETS:
        return False
    charges = np.sort(trades.charge * trades.made(root.weights))[::-1].cumsum()
    needed = min(int(charges.searchsorted(best.value - root.bound)), int(charges.argmax()))
    return 2**needed > relaxations.most_nodes


def _ending(relaxations: Relaxations, root: Node, bound: float) -> Search:
    """The result, given the least `bound` of the nodes that are left."""
    best, proven = relaxations.best, bound >= relaxations.cutoff
    if best is None:
        status = Status.INFEASIBLE if proven else Status.LIMIT
        outcome = Outcome(status, root.outcome.point, root.outcome.stage)
        return Search(outcome, math.inf, bound, relaxations.count)
    outcome = best.outcome if proven else replace(best.outcome, status=Status.LIMIT)
    return Search(outcome, best.value, best.value if proven else bound, relaxations.count)


def _first_portfolio(relaxations: Relaxations, root: Node, trading: Trading | None) -> None:
    """Round the root. Under costs or a limit on turnover, the assets now held may do better."""
    rounding.dive(relaxations, root, trading)
    rule, held = relaxations.rule, relaxations.problem.separable.pieces.centre
    held = held[: rule.least.size] if rule.trades is None else rule.trades.previous
    few = rule.limits_positions and 0 < np.count_nonzero(held) <= rule.most
    if few and root.bound < relaxations.cutoff and relaxations.left:
        choices = rounding.among(relaxations, held)
        rounding.dive(relaxations, relaxations.solve(choices, root.outcome.point), trading)


def _by_position(relaxations: Relaxations, node: Node) -> Iterator[Choices]:
    """Choices that between them cover the node's portfolios. The most promising comes last."""
    x, choices, least = node.weights, node.choices.copy(), relaxations.rule.least
    known, own = node.bound > -math.inf, choices[HELD]
    places, undecided = relaxations.places(choices), (own == OPEN).nonzero()[0]
    if relaxations.excess(node) > 0 if known else undecided.size > places:
        # Each child drops one of the largest holdings, and keeps those that are larger still.
        for asset in undecided[np.argsort(-np.abs(x[undecided]), kind="stable")[:places]].tolist():
            own[asset] = OUT
            yield choices.copy()
            own[asset] = IN
        yield choices
        return
    loose = ((own == OPEN) | (own == IN)) & (least > 0)
    small = relaxations.small(node) if known else loose.nonzero()[0]
    yield from _by_side(relaxations, choices, HELD, small, x, least)


def _by_trade(relaxations: Relaxations, node: Node) -> Iterator[tuple[Choices, float]]:
    """The same for a node whose positions meet the rule, with what each child adds in charges."""
    if (trades := relaxations.rule.trades) is None or node.bound == -math.inf:
        return
    choices, moves, added = node.choices.copy(), node.weights - trades.previous, 0.0
    lower, upper = relaxations.box(choices)
    optional = (choices[TRADED] == OPEN) & ~trades.made(trades.previous.clip(lower, upper))
    unpaid = (optional & trades.made(node.weights) & (trades.charge > 0)).nonzero()[0]
    # Each child cancels one of the trades, and pays for those that are larger.
    for asset in unpaid[np.argsort(-np.abs(moves[unpaid]), kind="stable")].tolist():
        choices[TRADED, asset] = OUT
        yield choices.copy(), added
        choices[TRADED, asset], added = IN, added + trades.charge[asset]
        if node.bound + added >= relaxations.cutoff:
            return
    for child in _by_side(
        relaxations, choices, TRADED, relaxations.short(node), moves, trades.least
    ):
        yield child, added


def _by_side(
    relaxations: Relaxations, choices: Choices, row: int, small: Indices, x: Floats, least: Floats
) -> Iterator[Choices]:
    """Branch on the one of the `small` positions or trades that is furthest from a valid size."""
    if not small.size:
        return
    sizes = np.abs(x[small])
    asset = small[np.minimum(sizes, least[small] - sizes).argmax()]
    sides = [SHORT, OUT, LONG] if x[asset] > 0 else [LONG, OUT, SHORT]
    if row == TRADED and (trades := relaxations.rule.trades) is not None:
        closes = bool(0 < abs(trades.previous[asset]) < least[asset])
        sides = [CLOSED] * closes + [s for s in sides if s != OUT or choices[row, asset] == OPEN]
    for side in sides:
        if relaxations.lowers[row, side, asset] <= relaxations.uppers[row, side, asset]:
            child = choices.copy()
            child[row, asset] = side
            yield child
