"""The shapes of a draft as CVXPY expressions and constraints, for the weights y."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.terms.draft import Distance, Draft, Risk, Rows
from cvxdrport.plugin.socp import deviations, shocks


class Priced(NamedTuple):
    """A constraint whose dual, times `sign`, is the price at `places`, if it has any.

    The places are among the draft's named limits, or with `on_weights` among the assets.
    """

    constraint: Any
    places: Any = 0
    sign: float = 1.0
    on_weights: bool = False


def costs(draft: Draft, y: Any) -> Iterator[Any]:
    for centre, rise, fall, _ in draft.kinks:
        own, skew = _from(centre, y), (rise - fall) / 2
        yield (rise + fall) / 2 @ cp.abs(own) + (skew @ own if skew.any() else 0.0)
    # Free assets stay out, or their epigraph variables would have no best value.
    if (curve := draft.curve) is not None and (paying := np.flatnonzero(curve.rate)).size:
        yield curve.rate[paying] @ cp.power(cp.abs((y - curve.centre)[paying]), curve.power)


def limits(draft: Draft, y: Any, inputs: Inputs) -> Iterator[Priced]:
    """For the draft of one limit."""
    for levels, sign in ((draft.lower, -1), (draft.upper, 1)):
        if (rows := np.flatnonzero(np.isfinite(levels))).size:
            part = y if rows.size == y.size else y[rows]
            yield Priced(
                part >= levels[rows] if sign < 0 else part <= levels[rows], rows, sign, True
            )
    for box in draft.boxes:
        if (rows := np.flatnonzero(np.isfinite(box.level))).size:
            own = (y - box.centre)[rows]
            yield from (Priced(side <= box.level[rows], rows, 1, True) for side in (own, -own))
    for limit in draft.limits:
        if isinstance(limit, Rows):
            yield from _rows(limit, y)
        else:
            yield Priced(_figure(limit, _from(limit.centre, y), inputs) <= limit.level)
    if draft.positions is not None:
        yield from (Priced(row, None) for row in _positions(*draft.positions, y, inputs))


def _from(centre: Any, y: Any) -> Any:
    return y if centre is None else y - centre


def _rows(limit: Rows, y: Any) -> Iterator[Priced]:
    matrix, lower, upper, _ = limit
    if (rows := np.flatnonzero(equal := lower == upper)).size:
        yield Priced(matrix[rows] @ y == lower[rows], rows)
    if (rows := np.flatnonzero(~equal & np.isfinite(lower))).size:
        yield Priced(matrix[rows] @ y >= lower[rows], rows, -1)
    if (rows := np.flatnonzero(~equal & np.isfinite(upper))).size:
        yield Priced(matrix[rows] @ y <= upper[rows], rows)


def _figure(limit: Distance | Risk, y: Any, inputs: Inputs) -> Any:
    if isinstance(limit, Distance):
        return cp.norm1(y if np.all(limit.rates == 1) else cp.multiply(limit.rates, y))
    if limit.kappa is None:
        return cp.norm2(shocks(inputs.root, y))
    reach = 0.0 if inputs.radius is None else cp.norm2(deviations(inputs.radius, y))
    cvar = limit.kappa * cp.norm2(shocks(inputs.root, y)) - inputs.mean @ y
    return cvar + math.hypot(1, limit.kappa) * reach


def _positions(most: int, least: Floats, y: Any, inputs: Inputs) -> list[Any]:
    lower, upper = _finite_bounds(inputs.draft(), inputs)
    if lower.min() >= 0 or not least.any():
        held = cp.Variable(y.size, boolean=True, name="held")
        low = np.where(lower < 0, lower, least)
        rows = [y >= cp.multiply(low, held), y <= cp.multiply(np.maximum(upper, 0), held)]
    else:
        long, short = (cp.Variable(y.size, boolean=True, name=n) for n in ("long", "short"))
        held = long + short
        rows = [
            y >= cp.multiply(least, long) + cp.multiply(np.minimum(lower, 0), short),
            y <= cp.multiply(np.maximum(upper, 0), long) - cp.multiply(least, short),
            held <= 1,
        ]
    return rows + [cp.sum(held) <= most] * (most < y.size)


def trades(draft: Draft, y: Any, inputs: Inputs) -> tuple[Any, list[Any]]:
    """Whether each asset is traded, and the constraints that define that, for a whole draft."""
    (lower, upper), previous = _finite_bounds(draft, inputs), inputs.previous
    rise, fall = np.maximum(upper - previous, 0), np.maximum(previous - lower, 0)
    if (least := draft.least_trades) is None:
        traded = cp.Variable(y.size, boolean=True, name="traded")
        rows = [
            y - previous <= cp.multiply(rise, traded),
            previous - y <= cp.multiply(fall, traded),
        ]
        return traded, rows
    bought, sold, closed = (
        cp.Variable(y.size, boolean=True, name=name) for name in ("bought", "sold", "closed")
    )
    move, traded = y - cp.multiply(previous, 1 - closed), bought + sold + closed
    return traded, [
        move >= cp.multiply(least, bought) - cp.multiply(fall, sold),
        move <= cp.multiply(rise, bought) - cp.multiply(least, sold),
        traded <= 1,
        closed <= (np.abs(previous) < least) * (previous != 0),
    ]


def _finite_bounds(draft: Draft, market: Inputs) -> tuple[Floats, Floats]:
    """The bounds, tightened by each `Distance`, such as a limit on turnover, and by the budget."""
    lower, upper = draft.bounds()
    for limit in draft.limits:
        if isinstance(limit, Distance):
            centre = 0.0 if limit.centre is None else limit.centre
            counts = np.broadcast_to(limit.rates, lower.shape) > 0
            reach = np.where(counts, limit.level / np.where(counts, limit.rates, 1.0), np.inf)
            lower, upper = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
    if market.budget is not None and math.isfinite(lower.sum()):
        upper = np.minimum(upper, market.budget - lower.sum() + lower)
    if market.budget is not None and math.isfinite(upper.sum()):
        lower = np.maximum(lower, market.budget - upper.sum() + upper)
    if not np.isfinite(upper - lower).all():
        raise ValueError(
            "The mixed-integer form of limits on positions, min_trade and fixed costs needs finite "
            "bounds on every weight. Give lower and upper, or max_leverage. DRADMM's own search "
            "needs none."
        )
    return lower, upper
