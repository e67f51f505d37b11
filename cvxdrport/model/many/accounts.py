"""One account of a book, from its holdings to its orders."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport._threads import with_few_threads
from cvxdrport.model import cautions
from cvxdrport.model.analysis.explanations import violations
from cvxdrport.model.errors import InfeasibleError
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.many.parallel import Tick
from cvxdrport.model.orders.holdings import Holdings
from cvxdrport.model.orders.orders import Broker, rounded
from cvxdrport.model.result import Result
from cvxdrport.model.solve.direct import Answer
from cvxdrport.model.solve.solving import Solver, optimal
from cvxdrport.model.terms.fixed import Fixed
from cvxdrport.model.terms.least_trade import LeastTrade
from cvxdrport.model.terms.market import Caution
from cvxdrport.utility.units import per_decimal


class Job(NamedTuple):
    """An account's model, which starts from its holdings."""

    model: Inputs
    held: Holdings


class Traded(NamedTuple):
    """The places in the holdings that have an order, those orders, and the account's figures."""

    places: Indices
    shares: Floats
    figures: dict[str, Any]
    cautions: list[Caution]


def with_charges(model: Inputs, broker: Broker, value: float) -> Inputs:
    """The model with the commissions and the least orders of an account of this value."""
    costs, limits = model.costs, model.limits
    if broker.commissions is not None:
        rate = broker.commissions / value * per_decimal(model.utility)
        costs = (*(t for t in costs if type(t) is not Fixed), Fixed(rate))
    if broker.least_orders.any():
        own = model.term(LeastTrade)
        least = np.maximum(broker.least_orders / value, 0.0 if own is None else own.least)
        limits = (*(t for t in limits if t is not own), LeastTrade(least))
    return replace(model, costs=costs, limits=limits)


def trade_all(
    broker: Broker, options: dict[str, Any], jobs: Sequence[Job], tick: Tick
) -> list[Traded | Exception]:
    """An account's failure must not stop the others, so its error takes its place."""
    solver, found = Solver(**options), list[Traded | Exception]()

    def work() -> None:
        for job in jobs:
            try:
                found.append(_trade(solver, broker, *job))
            except Exception as error:
                found.append(error.with_traceback(None))
            tick()

    rows, columns = jobs[0].model.root.dense.shape
    with_few_threads(rows, columns, work)
    return found


def _trade(solver: Solver, broker: Broker, model: Inputs, held: Holdings) -> Traded:
    result = _solved(solver, model := with_charges(model, broker, held.value), held)
    shares, cash, cost, doubts = rounded(result._inputs, result._weights, held, broker)
    places, size = shares.nonzero()[0], model.mean.size
    after = _evaluated(model, ((held.shares + shares) * held.prices / held.value)[:size])
    exceeded = _exceeded(model, after._weights)
    figures = {
        "status": result.status,
        "orders": places.size,
        "cash": cash,
        "cost": cost,
        "turnover": float(np.abs(shares).dot(held.prices)) / held.value,
        "positions": after.positions,
        "expected_return": after.expected_return,
        "volatility": after.volatility,
        "tracking_error": after.tracking_error,
        "worst_case_cvar": after.worst_case_cvar(),
        "gap": result.stats.get("gap", 0.0),
        "largest_violation": max((amount for _, amount in exceeded), default=0.0),
        "violations": cautions.amounts(exceeded),
    }
    doubts += [*cautions.of_violations(result, "run.summary"), *cautions.of_result(model, result)]
    return Traded(places, shares[places], figures, doubts)


def _evaluated(model: Inputs, weights: Floats) -> Result:
    return Result(model, Answer("evaluated", {}, weights))


def _exceeded(model: Inputs, weights: Floats) -> list[tuple[str, float]]:
    """From the largest. The cash that is left tells how far the budget is missed."""
    found = [each for each in violations(model, weights) if each[0] != "budget"]
    return sorted(found, key=lambda each: -each[1])


def _solved(solver: Solver, model: Inputs, held: Holdings) -> Result:
    """The best portfolio, where cash that is too little for an order may stay uninvested.

    Without that, a dividend of 3 would cost a sale and a purchase of the least size.
    """
    if not _may_stay(model, held):
        return optimal(solver.result(model))
    now = Result(model, Answer("optimal", {}, model.previous))
    try:
        result = optimal(solver.result(model))
    except InfeasibleError:
        return now
    if result._stated is not None:
        return now
    if now.objective < result.objective:
        return result
    return Result(model, Answer(result.status, result.stats, model.previous))


def _may_stay(model: Inputs, held: Holdings) -> bool:
    """Whether the holdings meet every limit, and miss the budget by less than an order."""
    if model.budget is None or held.shares.size > model.mean.size:
        return False
    charge, least = model.term(Fixed), model.term(LeastTrade)
    fee = 0.0 if charge is None else charge.rate / per_decimal(model.utility)
    order = np.min(fee + (0.0 if least is None else least.least))
    idle = model.budget - math.fsum(model.previous)
    return 0 < idle < order and not _exceeded(model, model.previous)
