"""The ways in which users type one function. Each takes the period and a vector."""

from typing import Any

import cvxpy as cp
import numpy as np

from problems.stress.period import TypedPeriod


def _epigraph(p: TypedPeriod, *pieces: Any) -> cp.Expression:
    top = p.writer.variable(p.y.size)
    for piece in pieces:
        p.writer.define(piece - top, 0)
    return top


def _parts(p: TypedPeriod, x: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
    """The positive and the negative part: for the trade, the buy and sell variables if any."""
    return (p.bought, p.sold) if x is p.trade else (cp.pos(x), cp.neg(x))


# |x|
ABSOLUTE = {
    "abs": lambda p, x: cp.abs(x),
    "two parts": lambda p, x: sum(_parts(p, x)),
    "maximum": lambda p, x: cp.maximum(x, -x),
    "epigraph": lambda p, x: _epigraph(p, x, -x),
}
# max(−x, 0)
NEGATIVE_PART = {
    "neg": lambda p, x: cp.neg(x),
    "pos": lambda p, x: cp.pos(-x),
    "maximum": lambda p, x: cp.maximum(-x, 0),
    "minimum": lambda p, x: -cp.minimum(x, 0),
    "abs": lambda p, x: (cp.abs(x) - x) / 2,
    "epigraph": lambda p, x: _epigraph(p, -x, 0),
}
# The sum of w x²
SQUARES = {
    "square": lambda p, x, w: w @ cp.square(x),
    "sum_squares": lambda p, x, w: cp.sum_squares(cp.multiply(np.sqrt(w), x)),
    "quad_form": lambda p, x, w: cp.quad_form(x, np.diag(w)),
    "square of abs": lambda p, x, w: w @ cp.square(cp.abs(x)),
    "two parts": lambda p, x, w: sum(w @ cp.square(part) for part in _parts(p, x)),
}
# |x| to a power
POWER = {
    "abs": lambda p, x, power: cp.power(cp.abs(x), power),
    "maximum": lambda p, x, power: cp.power(_epigraph(p, cp.maximum(x, -x)), power),
    "sum of parts": lambda p, x, power: cp.power(sum(_parts(p, x)), power),
    "two parts": lambda p, x, power: sum(cp.power(part, power) for part in _parts(p, x)),
}
