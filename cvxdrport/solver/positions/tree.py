"""Best-first branch and bound over which assets are held."""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.outcome import Outcome, Status
from cvxdrport.solver.positions import rounding
from cvxdrport.solver.positions.perspective import Perspective
from cvxdrport.solver.positions.relaxations import (
    IN,
    LONG,
    OPEN,
    OUT,
    SHORT,
    Choices,
    Node,
    Relaxations,
    Rule,
)
from cvxdrport.solver.progress import Budget
from cvxdrport.solver.settings import Settings

# Many searches end within this many nodes, so swaps wait until then. Until a portfolio is known,
# the search goes depth first, and dives again each time it has solved this many.
QUICK = 60


class Search(NamedTuple):
    """How a search ended. No portfolio has an objective below `bound`.

    Unless one was `found`, the outcome's point means nothing.
    """

    outcome: Outcome
    found: bool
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
    _first_portfolio(relaxations, root)
    # `unsolved` is the least bound of the leaves that could not be solved.
    waiting, unsolved, bound, swapped = Waiting(), math.inf, -math.inf, None
    next_row, perspective = 0, Perspective(problem, rule.least.size)
    while True:
        bound = max(bound, node.bound)
        if bound < relaxations.cutoff and not _branch(
            relaxations, node, bound, perspective, waiting
        ):
            if node.outcome.status == Status.UNBOUNDED:
                return Search(node.outcome, False, -math.inf, relaxations.count)
            unsolved = min(unsolved, bound)
        swapped = _heuristics(relaxations, node, swapped)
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
    """Add the node's children that might beat the best. Say whether it has any children."""
    children = list(_children(relaxations, node))
    too_many = node.bound > -math.inf and relaxations.excess(node) > 0
    gradients = perspective.at(node) if too_many else []
    for choices in children:
        gain = sum(each.gain(choices, relaxations.places(choices)) for each in gradients)
        if (own := max(bound, node.bound + gain)) < relaxations.cutoff:
            waiting.add(own, choices, node.outcome.point)
    return bool(children)


def _heuristics(relaxations: Relaxations, node: Node, swapped: Node | None) -> Node | None:
    """Look for a first portfolio, or improve the best. Return the last that swaps have tried."""
    if relaxations.best is None:
        if not relaxations.count % QUICK:
            rounding.dive(relaxations, node)
    elif relaxations.count > QUICK and relaxations.best is not swapped:
        rounding.swap(relaxations, (relaxations.count + relaxations.most_nodes) // 2)
        return relaxations.best
    return swapped


def _ending(relaxations: Relaxations, root: Node, bound: float) -> Search:
    """The result, given the least `bound` of the nodes that are left."""
    best, proven = relaxations.best, bound >= relaxations.cutoff
    if best is None:
        status = Status.INFEASIBLE if proven else Status.LIMIT
        outcome = Outcome(status, root.outcome.point, root.outcome.stage)
        return Search(outcome, False, bound, relaxations.count)
    outcome = best.outcome if proven else replace(best.outcome, status=Status.LIMIT)
    return Search(outcome, True, best.bound if proven else bound, relaxations.count)


def _first_portfolio(relaxations: Relaxations, root: Node) -> None:
    """Round the root. Under costs or a limit on turnover, the assets now held may do better."""
    rounding.dive(relaxations, root)
    held = relaxations.problem.separable.pieces.centre[: root.choices.size]
    few = 0 < np.count_nonzero(held) <= relaxations.rule.most
    if few and root.bound < relaxations.cutoff and relaxations.left:
        choices = rounding.among(relaxations, held)
        rounding.dive(relaxations, relaxations.solve(choices, root.outcome.point))


def _children(relaxations: Relaxations, node: Node) -> Iterator[Choices]:
    """Choices that between them cover the node's portfolios. The most promising comes last."""
    x, choices, least = node.weights, node.choices.copy(), relaxations.rule.least
    known = node.bound > -math.inf
    places, undecided = relaxations.places(choices), (choices == OPEN).nonzero()[0]
    if relaxations.excess(node) > 0 if known else undecided.size > places:
        # Each child drops one of the largest holdings, and keeps those that are larger still.
        for asset in undecided[np.argsort(-np.abs(x[undecided]), kind="stable")[:places]].tolist():
            choices[asset] = OUT
            yield choices.copy()
            choices[asset] = IN
        yield choices
        return
    loose = ((choices == OPEN) | (choices == IN)) & (least > 0)
    small = relaxations.small(node) if known else loose.nonzero()[0]
    if small.size:
        sizes = np.abs(x[small])
        asset = small[np.minimum(sizes, least[small] - sizes).argmax()]
        for side in (SHORT, OUT, LONG) if x[asset] > 0 else (LONG, OUT, SHORT):
            if relaxations.lowers[side, asset] <= relaxations.uppers[side, asset]:
                choices[asset] = side
                yield choices.copy()
