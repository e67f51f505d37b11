"""The convex problems that are left once some assets are ruled in or out."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver import engine
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.outcome import Outcome, Status
from cvxdrport.solver.progress import Budget
from cvxdrport.solver.settings import Settings

# What is settled about an asset. From IN on it takes one of the places, and LONG and SHORT also
# hold it to its least size.
OPEN, OUT, IN, LONG, SHORT = range(5)
Choices = NDArray[np.int8]


class Rule(NamedTuple):
    """Of the leading variables, at most `most` are not 0, and those have their `least` sizes."""

    most: int
    least: Floats


class Node(NamedTuple):
    """A relaxation's outcome. `bound` is its least objective, and −∞ where that is not known."""

    choices: Choices
    problem: Problem
    outcome: Outcome
    bound: float

    @property
    def weights(self) -> Floats:
        """The solution, or the direction in which the objective falls for ever."""
        ray = self.outcome.ray
        return (self.outcome.point.z if ray is None else ray)[: self.choices.size]


class Relaxations:
    """Solves nodes within the limits, and keeps the `best` one that meets the rule."""

    def __init__(
        self,
        problem: Problem,
        rule: Rule,
        settings: Settings,
        budget: Budget,
        tick: Callable[[], object],
    ) -> None:
        self.problem, self.rule, self.settings, self.budget = problem, rule, settings, budget
        self.count, self.tick = 0, tick
        self.best: Node | None = None
        self.cutoff = math.inf
        self.warm_start = engine.WarmStart()
        least, m = rule.least, rule.least.size
        self.most_nodes = settings.nodes_for(m)
        lower, upper = problem.separable.lower[:m], problem.separable.upper[:m]
        self.lowers = np.array([lower, 0 * least, lower, np.maximum(lower, least), lower])
        self.uppers = np.array([upper, 0 * least, upper, upper, np.minimum(upper, -least)])
        self.start = np.select([lower > 0, upper < 0, lower == upper], [LONG, SHORT, OUT], OPEN)
        self.start = self.start.astype(np.int8)

    @property
    def seconds(self) -> float:
        """The time that is left."""
        return self.settings.time_limit - (time.perf_counter() - self.budget.started)

    @property
    def left(self) -> bool:
        return self.count < self.most_nodes and self.seconds > 0

    def places(self, choices: Choices) -> int:
        """How many more assets may be ruled in."""
        return self.rule.most - int(np.count_nonzero(choices >= IN))

    def solve(self, choices: Choices, start: Point | None) -> Node:
        """The relaxation for `choices`. With no place left, the open assets are ruled out."""
        if not self.places(choices):
            choices = np.where(choices == OPEN, np.int8(OUT), choices)
        every, settings = np.arange(choices.size), self.settings
        problem = self.problem.within(self.lowers[choices, every], self.uppers[choices, every])
        if settings.time_limit < math.inf:
            settings = replace(settings, time_limit=self.seconds)
        budget, self.warm_start.point, self.warm_start.admm_system = Budget(settings), start, None
        outcome = engine.solve(problem, settings, budget, self.warm_start)
        self.warm_start.keeps_penalties = True
        self.budget.iterations += budget.iterations
        self.count += 1
        self.tick()
        if outcome.status != Status.OPTIMAL:
            bound = math.inf if outcome.status == Status.INFEASIBLE else -math.inf
            return Node(choices, problem, outcome, bound)
        node = Node(choices, problem, outcome, problem.objective(outcome.point.z))
        if node.bound < self.cutoff and self.excess(node) <= 0 and not self.small(node).size:
            self.best, self.cutoff = node, node.bound - settings.eps * abs(node.bound)
        return node

    def excess(self, node: Node) -> int:
        """How many more assets are held than there are places."""
        return int(np.count_nonzero(node.weights)) - self.rule.most

    def small(self, node: Node) -> Indices:
        """The assets that are held at less than their least size."""
        sizes = np.abs(node.weights)
        return ((sizes > 0) & (sizes < self.rule.least)).nonzero()[0]
