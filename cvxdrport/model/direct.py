"""The model as an engine problem, without CVXPY. No other file here knows the solver."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxdrport._checks import Floats
from cvxdrport.model.aligner import filled
from cvxdrport.model.draft import Distance, Draft, Kink, Risk, Rows, reachable, stacked
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.terms.names import Names
from cvxdrport.solver import engine
from cvxdrport.solver.engine import WarmStart
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.linalg.rows import DenseRows, from_matrix
from cvxdrport.solver.outcome import Outcome
from cvxdrport.solver.paper import algorithm
from cvxdrport.solver.positions import tree
from cvxdrport.solver.positions.relaxations import Rule
from cvxdrport.solver.progress import Budget
from cvxdrport.solver.settings import Settings
from cvxdrport.solver.terms.moments import Moments, root_rows, utility_terms
from cvxdrport.solver.terms.profiles import Norm
from cvxdrport.solver.terms.separable import Kinks, Power, Separable
from cvxdrport.utility.covariance import Root

# A proof of a conflict that takes more iterations than this is not worth the wait.
PROOF_ITERATIONS = 2000
SECONDS_BEFORE_BAR = 2.0


@dataclass(frozen=True)
class Answer:
    """What any solver found.

    The prices are the objective's derivatives: in the level of each named limit, and in the bound
    on which each weight sits. The engine leaves them to `priced`, and gives its `point`, which can
    start a problem of the same `shape`. `ray` proves unboundedness.
    """

    status: str
    stats: dict[str, Any]
    weights: Floats | None = None
    limit_prices: Floats | None = None
    bound_prices: Floats | None = None
    point: Point | None = None
    ray: Floats | None = None
    shape: tuple[int, ...] = ()

    def priced(self, inputs: Inputs) -> "Answer":
        """This answer with its prices. To build the problem again is cheaper than to keep it."""
        if self.point is None or self.limit_prices is not None:
            return self
        draft = inputs.draft()
        limits, bounds = _prices(draft, _problem(draft, inputs), self.point)
        return replace(self, limit_prices=limits, bound_prices=bounds[: inputs.mean.size])


def solve(
    inputs: Inputs, options: Mapping[str, Any], verbose: bool = False, start: Answer | None = None
) -> Answer:
    """Solve by the engine, or by Algorithm 1."""
    settings, m = Settings.from_options(options), inputs.mean.size
    budget, draft = Budget(settings, verbose), inputs.draft()
    method = "paper" if settings.method == "paper" else "reduced"
    problem = whole = _problem(draft, inputs)
    if method == "paper":
        _require_paper_model(inputs)
        problem = _without_objective(draft, inputs)
    if budget.log is not None:
        budget.log.header(settings, method, problem)
    budget.lap("setup")
    shape = whole.shape
    searched: dict[str, Any] = {}
    if draft.positions is not None:
        outcome, searched = _search(problem, Rule(*draft.positions), settings, budget)
    elif method == "paper":
        envelope = inputs.utility._envelope
        outcome, _ = algorithm.solve(problem, inputs.mean, inputs.root, envelope, settings, budget)
    else:
        point = start.point if start is not None and start.shape == shape else None
        outcome = engine.solve(problem, settings, budget, WarmStart(point))
    budget.lap("solve")

    stats = {"solver": "DRADMM", "iterations": budget.iterations, **budget.report(outcome, method)}
    stats |= {"solve_time": sum(budget.times.values()), **searched}
    status = outcome.status.value
    if outcome.has_no_solution:
        return Answer(status, stats, ray=None if outcome.ray is None else outcome.ray[:m])
    return Answer(status, stats, outcome.point.z[:m].copy(), point=outcome.point, shape=shape)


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


def _search(
    problem: Problem, rule: Rule, settings: Settings, budget: Budget
) -> tuple[Outcome, dict[str, Any]]:
    """Branch and bound, with a progress bar if it is long. Returns its part of the stats too."""
    m, separable = rule.least.size, problem.separable
    problem = problem.within(*reachable(separable.lower[:m], separable.upper[:m], rule.least))
    with closing(_LateBar(settings.nodes_for(m), budget.started)) as bar:
        outcome, found, bound, nodes = tree.solve(problem, rule, settings, budget, bar.tick)
    if outcome.has_no_solution:
        return outcome, {"nodes": nodes}
    if not found:
        raise RuntimeError(
            f"In {nodes:,} nodes, the search found no portfolio within the limits on positions, "
            "and no proof that there is none. Relax them, or raise max_nodes or time_limit."
        )
    value = problem.objective(outcome.point.z)
    gap = (value - bound) / abs(value) if value else math.inf if bound else 0.0
    return outcome, {"nodes": nodes, "bound": -bound, "gap": gap}


def conflict(draft: Draft, inputs: Inputs) -> tuple[Floats, Floats] | None:
    """The multipliers of the limits and of the bounds, in a proof that they cannot all hold."""
    settings, draft = Settings(max_iters=PROOF_ITERATIONS), replace(draft, kinks=[], curve=None)
    problem = _without_objective(draft, inputs)
    outcome = engine.solve(problem, settings, Budget(settings))
    return _prices(draft, problem, outcome.point) if outcome.status.value == "infeasible" else None


def _require_paper_model(inputs: Inputs) -> None:
    misfits = [term.keyword for term in inputs.costs if not term.in_paper]
    misfits += [name for term in inputs.limits if not term.in_paper for name in term.names]
    misfits += [] if (names := inputs.term(Names)) is None else names.stated
    misfits += ["radius"] * (inputs.radius is not None)
    misfits += ["objective='oce_risk'"] * (inputs.objective == "oce_risk")
    if misfits:
        raise ValueError(
            f"Algorithm 1 takes costs, bounds and linear constraints on the weights, and "
            f"{misfits[0]} does not fit. Use the default method."
        )


def _problem(draft: Draft, inputs: Inputs) -> Problem:
    """The whole model. The OCE has one more variable: the sum v that is consumed now."""
    mean, oce = inputs.mean, inputs.objective == "oce_risk"
    if oce:
        # In units of a typical volatility, v is of one size with the weights.
        unit = float(inputs.volatilities().mean()) or float(np.abs(mean).max()) or 1.0
        mean = np.append(mean, -unit)
    q, terms = utility_terms(inputs.utility._envelope, mean, inputs.root, inputs.radius)
    if oce:
        q[-1] -= unit
    return _assembled(draft, inputs, q, terms)


def _without_objective(draft: Draft, inputs: Inputs) -> Problem:
    return _assembled(draft, inputs, np.zeros(inputs.mean.size), [])


def _assembled(draft: Draft, inputs: Inputs, q: Floats, terms: Sequence[Moments]) -> Problem:
    """The entries are the variables, the linear rows, and an empty row for each distance."""
    m, n = inputs.mean.size, q.size
    rows = [limit for limit in draft.limits if isinstance(limit, Rows)]
    distances = [limit for limit in draft.limits if isinstance(limit, Distance)]
    risks = [_risk(limit, inputs.root) for limit in draft.limits if isinstance(limit, Risk)]
    blocks = [each.matrix for each in rows]
    if distances or not rows:
        blocks.append(np.zeros((len(distances), m)))
    matrix = stacked(blocks)
    height = matrix.shape[0]
    if n > m:
        padding = np.zeros((height, n - m))
        sparse = sp.issparse(matrix)
        matrix = sp.hstack([matrix, padding], "csr") if sparse else np.hstack([matrix, padding])

    size, first = n + height, n + height - len(distances)
    lower, upper = filled(size, -math.inf), filled(size, math.inf)
    start = n
    for each in rows:
        span = slice(start, start := start + len(each.lower))
        lower[span], upper[span] = each.lower, each.upper
    lower[:m], upper[:m] = draft.lower, draft.upper
    layers = [(0, kink) for kink in draft.kinks]
    for row, distance in enumerate(distances, 1):
        layers.append((row, Kink(distance.centre, np.ones(m), np.ones(m))))
    shape, power = (1 + len(distances), size), None
    if (curve := draft.curve) is not None:
        rate = _padded(curve.rate, shape, 0)
        power = Power(_padded(curve.centre, (size,), 0), np.full(size, curve.power), rate, rate)
    totals = (
        (np.arange(first, size), np.array([each.level for each in distances])) if distances else ()
    )
    separable = Separable(lower, upper, _kinks(layers, shape), power, *totals)
    return Problem(
        q, from_matrix(matrix), np.zeros(height), separable, [*terms, *risks], alike=True
    )


def _kinks(layers: list[tuple[int, Kink]], shape: tuple[int, int]) -> list[Kinks]:
    """Each kink in the row of its function. Those with one centre share a knot."""
    found: list[Kinks] = []
    for row, (centre, rise, fall) in layers:
        knot = np.zeros(shape[1]) if centre is None else _padded(centre, shape[1:], 0)
        new = Kinks(knot, _padded(rise, shape, row), _padded(fall, shape, row))
        for old in found:
            if not np.count_nonzero(old.knot - knot):
                old.rise[row] += new.rise[row]
                old.fall[row] += new.fall[row]
                break
        else:
            found.append(new)
    return found


def _padded(values: Floats, shape: tuple[int, ...], row: int) -> Floats:
    """Zeros, with `values` at the start of this row."""
    padded = np.zeros(shape)
    padded.reshape(-1, shape[-1])[row, : values.size] = values
    return padded


def _risk(limit: Risk, root: Root) -> Moments:
    blocks = root_rows(root)
    offset = np.zeros(2 + sum(block.height for block in blocks))
    if limit.centre is not None:
        shocks = root.apply(limit.centre)
        offset[offset.size - shocks.size :] = -shocks
    heads = DenseRows(np.zeros((2, 0)))
    return Moments(Norm(), None, heads, blocks, offset=offset, level=limit.level)


def _prices(draft: Draft, problem: Problem, point: Point) -> tuple[Floats, Floats]:
    """The multipliers of the draft's limits, in their order, and those of the variables' bounds."""
    separable, y, first = problem.separable, point.y, problem.n
    bound_multipliers = separable.bound_multipliers(point.z[: separable.size], y[: separable.size])
    totals = iter(separable.totals)
    risks = (span.start for span, term in problem.moments if term.weight is None)
    prices = [np.zeros(0)]
    for limit in draft.limits:
        if isinstance(limit, Rows):
            prices.append(bound_multipliers[first : (first := first + limit.lower.size)])
        else:
            prices.append(-y[[next(totals if isinstance(limit, Distance) else risks)]])
    return np.concatenate(prices), bound_multipliers[: problem.n]
