"""The convex problems that are left once some assets are ruled in or out."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cvxdrport._inputs.checks import Floats, Indices, Mask
from cvxdrport.solver import engine
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.linalg.rows import DenseRows
from cvxdrport.solver.outcome import Outcome, Stage, Status
from cvxdrport.solver.progress import Budget
from cvxdrport.solver.settings import Settings

# `Choices` has a column for each asset and two rows: one about its position, which is measured
# from 0, and one about its trade, which is measured from its previous weight.
HELD, TRADED = range(2)
# What is settled in either row. OUT is a size of 0. From IN on, a position takes one of the places
# and a trade pays its charge. LONG and SHORT also hold it to its least size, on that side. CLOSED
# is the trade to a weight of 0, which may have any size.
OPEN, OUT, IN, LONG, SHORT, CLOSED = range(6)
Choices = NDArray[np.int8]
# Bounds rule a linear row out, without a solve, if they miss it by this share of its terms' sizes.
PLAINLY = 1e-7


class Trades(NamedTuple):
    """A move from `previous` by more than `noise` pays its `charge`.

    It also has its `least` size, unless it ends at 0.
    """

    previous: Floats
    charge: Floats
    least: Floats
    noise: float

    def made(self, x: Floats) -> Mask:
        return np.abs(x - self.previous) > self.noise


class Rule(NamedTuple):
    """Of the leading variables, at most `most` are not 0, and those have their `least` sizes."""

    most: int
    least: Floats
    trades: Trades | None = None

    @property
    def limits_positions(self) -> bool:
        return self.most < self.least.size or bool(self.least.any())

    def most_nodes(self, settings: Settings) -> int:
        return settings.nodes_for(self.least.size, self.trades is not None, self.limits_positions)


class Node(NamedTuple):
    """A relaxation's outcome.

    `bound` is its least objective, with the `charges` that its choices make certain, and −∞ where
    that is not known. `value` is its solution's objective, with the charge of every trade.
    """

    choices: Choices
    problem: Problem
    outcome: Outcome
    bound: float
    value: float = math.inf
    charges: float = 0.0

    @property
    def weights(self) -> Floats:
        """The solution, or the direction in which the objective falls for ever."""
        ray = self.outcome.ray
        return (self.outcome.point.z if ray is None else ray)[: self.choices.shape[1]]


class Relaxations:
    """Solves nodes within the limits, and keeps the `best` one that meets the rule.

    `lowers[row, choice]` and `uppers[row, choice]` are the bounds that a choice sets on each asset.
    """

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
        m, trades = rule.least.size, rule.trades
        self.most_nodes = rule.most_nodes(settings)
        lower, upper = problem.separable.lower[:m], problem.separable.upper[:m]
        self.every, zero = np.arange(m), np.zeros(m)
        rows = [(zero, rule.least), *([] if trades is None else [(trades.previous, trades.least)])]
        self.lowers = np.array([[lower, c, lower, c + size, lower, zero] for c, size in rows])
        self.uppers = np.array([[upper, c, upper, upper, c - size, zero] for c, size in rows])
        self.lowers, self.uppers = np.maximum(self.lowers, lower), np.minimum(self.uppers, upper)
        if trades is not None:
            # A weight that is on a bound or at 0, but for noise, can stay without a trade.
            near = np.where(trades.made(zero), trades.previous, 0.0).clip(lower, upper)
            stays = ~trades.made(near)
            self.lowers[TRADED, OUT, stays] = self.uppers[TRADED, OUT, stays] = near[stays]
        self.start = np.full((2, m), IN, np.int8)
        self.start[HELD] = np.select(
            [lower > 0, upper < 0, lower == upper], [LONG, SHORT, OUT], OPEN
        )
        if trades is not None:
            self.start[TRADED, (trades.charge > 0) | (trades.least > 0)] = OPEN

    @property
    def seconds(self) -> float:
        """The time that is left."""
        return self.settings.time_limit - (time.perf_counter() - self.budget.started)

    @property
    def left(self) -> bool:
        return self.count < self.most_nodes and self.seconds > 0

    def places(self, choices: Choices) -> int:
        """How many more assets may be ruled in."""
        return self.rule.most - int(np.count_nonzero(choices[HELD] >= IN))

    def box(self, choices: Choices) -> tuple[Floats, Floats]:
        """The bounds that the choices set. They may cross."""
        held = HELD, choices[HELD], self.every
        if self.rule.trades is None:
            return self.lowers[held], self.uppers[held]
        traded = TRADED, choices[TRADED], self.every
        lower = np.maximum(self.lowers[held], self.lowers[traded])
        return lower, np.minimum(self.uppers[held], self.uppers[traded])

    def solve(self, choices: Choices, start: Point | None, iterations: int | None = None) -> Node:
        """The relaxation for `choices`. With no place left, the open assets are ruled out."""
        if not self.places(choices):
            choices = choices.copy()
            choices[HELD, choices[HELD] == OPEN] = OUT
        (lower, upper), settings, trades = self.box(choices), self.settings, self.rule.trades
        if trades is not None and start is not None and self._is_empty(lower, upper):
            outcome = Outcome(Status.INFEASIBLE, start, Stage.FEASIBILITY)
            return Node(choices, self.problem, outcome, math.inf)
        problem = self.problem.within(lower, upper)
        if settings.time_limit < math.inf:
            settings = replace(settings, time_limit=self.seconds)
        if iterations is not None and iterations < settings.max_iters:
            settings = replace(settings, max_iters=iterations)
        budget, self.warm_start.point, self.warm_start.admm_system = Budget(settings), start, None
        outcome = engine.solve(problem, settings, budget, self.warm_start)
        self.warm_start.keeps_penalties = True
        self.budget.iterations += budget.iterations
        self.count += 1
        self.tick()
        if outcome.status != Status.OPTIMAL:
            bound = math.inf if outcome.status == Status.INFEASIBLE else -math.inf
            return Node(choices, problem, outcome, bound)
        convex, certain, paid = problem.objective(outcome.point.z), 0.0, 0.0
        if trades is not None:
            forced = trades.made(np.minimum(np.maximum(trades.previous, lower), upper))
            certain = float(trades.charge.dot(forced | (choices[TRADED] >= IN)))
            paid = float(trades.charge.dot(trades.made(outcome.point.z[: lower.size])))
        node = Node(choices, problem, outcome, convex + certain, convex + paid, certain)
        if node.value < self.cutoff and self.meets_rule(node):
            self.best, self.cutoff = node, node.value - settings.eps * abs(node.value)
        return node

    def _is_empty(self, lower: Floats, upper: Floats) -> bool:
        """Whether the bounds cross, or leave a linear row out of reach, as few trades often do."""
        if np.count_nonzero(lower > upper):
            return True
        A, n, separable = self.problem.A, self.problem.n, self.problem.separable
        if not isinstance(A, DenseRows) or n > lower.size:
            return False
        with np.errstate(invalid="ignore"):
            ends = A.matrix * lower, A.matrix * upper
        # NaN comes from a coefficient of 0 beside an infinite bound.
        low, high = np.fmin(*ends), np.fmax(*ends)
        misses = [
            np.nansum(low - PLAINLY * np.abs(low), axis=1) > separable.upper[n:],
            np.nansum(high + PLAINLY * np.abs(high), axis=1) < separable.lower[n:],
        ]
        return bool(np.count_nonzero(misses))

    def meets_rule(self, node: Node) -> bool:
        """For a solved node."""
        return self.excess(node) <= 0 and not (self.small(node).size or self.short(node).size)

    def excess(self, node: Node) -> int:
        """How many more assets are held than there are places."""
        return int(np.count_nonzero(node.weights)) - self.rule.most

    def small(self, node: Node) -> Indices:
        """The assets that are held at less than their least size."""
        sizes = np.abs(node.weights)
        return ((sizes > 0) & (sizes < self.rule.least)).nonzero()[0]

    def short(self, node: Node) -> Indices:
        """The assets whose trades fall short of their least size."""
        if (trades := self.rule.trades) is None:
            return self.every[:0]
        x, previous, least = node.weights, trades.previous, trades.least
        between = (x < previous + least) & (x > previous - least) & (x != 0)
        return (between & trades.made(x)).nonzero()[0]
