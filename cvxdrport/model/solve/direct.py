"""Solving the model by the engine, without CVXPY."""

import math
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.solve.assembly import Assembly
from cvxdrport.model.terms.draft import Draft, reachable
from cvxdrport.model.terms.least_trade import LeastTrade
from cvxdrport.model.terms.market import NEGLIGIBLE
from cvxdrport.model.terms.positions import PositionLimits
from cvxdrport.solver import engine
from cvxdrport.solver.engine import WarmStart
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.outcome import Outcome
from cvxdrport.solver.paper import algorithm
from cvxdrport.solver.polish.active_set import SNAP
from cvxdrport.solver.positions import tree
from cvxdrport.solver.positions.relaxations import Rule, Trades
from cvxdrport.solver.progress import Budget
from cvxdrport.solver.settings import SPELLINGS, Settings

# A proof of a conflict that takes more iterations than this is not worth the wait.
PROOF_ITERATIONS = 2000
SECONDS_BEFORE_BAR = 2.0
# The penalties of a solve that took no more steps than this serve the next one too.
FEW_STEPS = 10
OPTIONS = (*Settings.__dataclass_fields__, *SPELLINGS)


@dataclass
class Answer:
    """What any solver found.

    The prices are the objective's derivatives: in the level of each named limit, in the bound on
    which each weight sits, and by keyword in each asset's level of a box. The engine leaves them to
    `priced`, and gives its `point`, which can start a problem of the same `shape`. `plan` and
    `ray`, which proves unboundedness, have a row for each period.
    """

    status: str
    stats: dict[str, Any]
    weights: Floats | None = None
    limit_prices: Floats | None = None
    bound_prices: Floats | None = None
    point: Point | None = None
    ray: Floats | None = None
    shape: tuple[int, ...] = ()
    plan: Floats | None = None
    box_prices: Mapping[str, Floats] | None = None

    def priced(self, inputs: Inputs) -> "Answer":
        """This answer with its prices. To build the problem again is cheaper than to keep it."""
        if self.point is None or self.limit_prices is not None:
            return self
        limits, bounds, boxes = assembled(inputs).prices(self.point)
        return replace(self, limit_prices=limits, bound_prices=bounds, box_prices=boxes)


def assembled(inputs: Inputs) -> Assembly:
    return Assembly(inputs.draft(), inputs)


class Workspace:
    """Solves one model after another, and keeps what the next has in common with the last.

    A solve starts from the answer that it is given, and not from that of the solve before it.
    """

    def __init__(self, options: Mapping[str, Any], verbose: bool = False) -> None:
        self.settings, self.verbose = Settings.from_options(options), verbose
        self._whole: Assembly | None = None
        self._warm = WarmStart()
        self._last: Answer | None = None
        self._anchor: tuple[Answer | None, Floats | None] = None, None

    def anchor(self, inputs: Inputs) -> Answer:
        """Solve a model that many others will start from. They then get its penalties too.

        They also do without the last Newton step, which only adds digits beyond the tolerance.
        """
        answer = self.solve(inputs)
        self._anchor = answer, self._warm.rho
        return answer

    def solve(self, inputs: Inputs, start: Answer | None = None) -> Answer:
        """Solve by the engine, or by Algorithm 1."""
        settings, budget = self.settings, Budget(self.settings, self.verbose)
        whole = self._assembled(inputs)
        problem, shape = whole.problem, whole.problem.shape
        method = "paper" if settings.method == "paper" else "reduced"
        if method == "paper":
            _require_paper_model(inputs)
            problem = Assembly(whole.draft, inputs, objective=False).problem
        if budget.log is not None:
            budget.log.header(settings, method, problem)
        budget.lap("setup")
        searched: dict[str, Any] = {}
        if whole.is_discrete:
            # A linear utility of the active weights has a constant, which the engine leaves out.
            constant = 0.0 if inputs.centre is None else -inputs.centre @ whole.plan(problem.q)[0]
            rule = _rule(whole.draft, inputs)
            outcome, searched = _search(problem, constant, rule, settings, budget)
        elif method == "paper":
            moments = inputs.mean, inputs.root, inputs.utility._envelope
            outcome, _ = algorithm.solve(problem, *moments, settings, budget)
        else:
            outcome = engine.solve(problem, settings, budget, self._started(start, shape))
        status, stats = str(outcome.status), _stats(outcome, method, budget)
        stats.update(searched)
        if outcome.has_no_solution:
            ray = None if outcome.ray is None else whole.plan(outcome.ray)
            return Answer(status, stats, ray=ray)
        # These are copies, so that the kernel can use the vectors of its pool again.
        point = Point(outcome.point.z.copy(), outcome.point.y.copy())
        plan = whole.plan(point.z)
        if searched and whole.draft.counts_trades:
            # The budget leaves rounding errors in a weight that is free but does not move.
            kept = np.clip(inputs.previous, *whole.draft.bounds())
            np.copyto(plan, kept, where=np.abs(plan - kept) <= SNAP * inputs.wealth)
        self._last = Answer(status, stats, plan[0], None, None, point, None, shape, plan)
        return self._last

    def _started(self, start: Answer | None, shape: tuple[int, ...]) -> WarmStart:
        warm, (anchor, rho) = self._warm, self._anchor
        warm.admm_system = warm.scales = warm.point = None
        warm.keeps_penalties, warm.refines = False, True
        if start is not None and start.shape == shape:
            warm.point = start.point
            if start is anchor:
                warm.rho, warm.keeps_penalties, warm.refines = rho, True, False
            elif start is self._last:
                warm.keeps_penalties = start.stats["iterations"] <= FEW_STEPS
        return warm

    def _assembled(self, inputs: Inputs) -> Assembly:
        """The Newton system has no mean in its factor, so it serves while only the mean changes."""
        if (whole := self._whole) is not None and whole.take_mean(inputs):
            return whole
        draft, self._warm.newton_system = inputs.draft(), None
        if whole is None or not whole.update(draft, inputs):
            self._whole = whole = Assembly(draft, inputs)
        return whole


def solve(inputs: Inputs, start: Answer | None = None) -> Answer:
    """One solve with the default options."""
    return Workspace({}).solve(inputs, start)


class _LateBar:
    """A progress bar that is made only in a long search: a short one takes less than its import."""

    def __init__(self, nodes: int, started: float) -> None:
        self.nodes, self.done, self.due = nodes, 0, started + SECONDS_BEFORE_BAR
        self.bar: Any = None

    def tick(self) -> None:
        self.done += 1
        if self.bar is not None:
            self.bar.update()
        elif time.perf_counter() > self.due:
            from tqdm.auto import tqdm

            looks = {"desc": "Search", "unit": "node", "leave": False, "disable": None}
            self.bar = tqdm(total=self.nodes, initial=self.done, **looks)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()


def _rule(draft: Draft, inputs: Inputs) -> Rule:
    none, trades = np.zeros(size := inputs.mean.size), None
    if draft.counts_trades:
        trades = Trades(inputs.previous, *draft.charges_and_least_trades(), NEGLIGIBLE)
    return Rule(*(draft.positions or (size, none)), trades)


def _search(
    problem: Problem, constant: float, rule: Rule, settings: Settings, budget: Budget
) -> tuple[Outcome, dict[str, Any]]:
    """Branch and bound, with a progress bar if it is long. Returns its part of the stats too."""
    m, separable = rule.least.size, problem.separable
    problem = problem.within(*reachable(separable.lower[:m], separable.upper[:m], rule.least))
    with closing(_LateBar(rule.most_nodes(settings), budget.started)) as bar:
        outcome, value, bound, nodes = tree.solve(problem, rule, settings, budget, bar.tick)
    if outcome.has_no_solution:
        return outcome, {"nodes": nodes}
    if value == math.inf:
        raise RuntimeError(
            f"The search stopped after {nodes:,} nodes. It found no portfolio within the limits "
            "on positions and trades, but one may exist. Relax those limits, or raise max_nodes or "
            "time_limit."
        )
    value, bound = value + constant, bound + constant
    gap = (value - bound) / abs(value) if value else math.inf if bound else 0.0
    return outcome, {"nodes": nodes, "bound": -bound, "gap": gap}


def optimum(
    problem: Problem,
    draft: Draft,
    inputs: Inputs,
    options: Mapping[str, Any],
    start: Point | None = None,
) -> Answer | None:
    """For a problem on the weights, with the draft's discrete terms. None if it stops."""
    settings = Settings.from_options(options)
    budget, searched = Budget(settings), dict[str, Any]()
    if not draft.is_discrete:
        outcome = engine.solve(problem, settings, budget, WarmStart(start))
    else:
        try:
            outcome, searched = _search(problem, 0.0, _rule(draft, inputs), settings, budget)
        except RuntimeError:
            return None
    stats = _stats(outcome, "reduced", budget) | searched
    if outcome.has_no_solution:
        return Answer(outcome.status.value, stats)
    if outcome.status == "user_limit" and not searched:
        return None
    weights = outcome.point.z[: draft.lower.size].copy()
    return Answer(outcome.status.value, stats, weights, point=outcome.point)


def _stats(outcome: Outcome, method: str, budget: Budget) -> dict[str, Any]:
    budget.lap("solve")
    stats = {"solver": "DRADMM", "iterations": budget.iterations, **budget.report(outcome, method)}
    stats["solve_time"] = sum(budget.times.values())
    return stats


def conflict(draft: Draft, inputs: Inputs) -> tuple[Floats, Floats] | None:
    """The multipliers of the limits and of the bounds, in a proof that they cannot all hold."""
    settings, draft = Settings(max_iters=PROOF_ITERATIONS), replace(draft, kinks=[], curve=None)
    assembly = Assembly(draft, inputs, objective=False)
    outcome = engine.solve(assembly.problem, settings, Budget(settings))
    return assembly.multipliers(outcome.point) if outcome.status.value == "infeasible" else None


def _require_paper_model(inputs: Inputs) -> None:
    misfits = [term.keyword for term in inputs.costs if not term.in_paper]
    misfits += [name for term in inputs.limits if not term.in_paper for name in term.names]
    misfits += [] if (names := inputs.term(PositionLimits)) is None else names.stated
    misfits += ["min_trade"] * (inputs.term(LeastTrade) is not None)
    misfits += ["radius"] * (inputs.radius is not None)
    misfits += ["objective='oce_risk'"] * (inputs.objective == "oce_risk")
    misfits += ["relative"] * inputs.relative + ["ahead"] * bool(inputs.ahead)
    if misfits:
        raise ValueError(
            "Algorithm 1 (method='paper') takes only proportional costs, bounds and linear "
            f"constraints on the weights, so {misfits[0]} does not fit. Use the default method."
        )
