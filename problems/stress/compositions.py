"""Random compositions of CVXPY's atoms, with flat directions, huge variables and re-solves.

A flat direction changes neither the objective nor any constraint, so iterates may drift along it.
The referee gets the same model without that direction or that variable.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import cvxdrport as dr
from problems.stress.writer import Answer, Posed, Units, Writer


def sum_largest(v: cp.Expression, count: int) -> cp.Expression:
    """CVXPY's atom, or the plain sum where an old CVXPY cannot evaluate it on all entries."""
    try:
        cp.sum_largest(np.zeros(v.size), count).value  # noqa: B018
    except ValueError:
        return cp.sum(v)
    return cp.sum_largest(v, count)


CASH_RATE = 0.002
# Returns are on one of these scales. Iterates drift most where they are small, as monthly ones are.
SCALES = (0.04, 0.04, 0.4)
# The share of solves that get limits in conflict, and the exponents of the conflict's size.
INFEASIBLE, MARGINS = 0.5, (-4, -0.3)
# The exponents of a huge variable's size.
HUGE = (6, 15)

ATOMS: dict[str, Callable[[cp.Expression], cp.Expression]] = {
    "norm1": cp.norm1,
    "norm2": cp.norm2,
    "norm_inf": cp.norm_inf,
    "max": cp.max,
    "sum_squares": cp.sum_squares,
    "sum of pos": lambda v: cp.sum(cp.pos(v)),
    "norm of neg": lambda v: cp.norm2(cp.neg(v)),
    "squares of pos": lambda v: cp.sum_squares(cp.pos(v)),
    "huber": lambda v: cp.sum(cp.huber(v, 0.1)),
    "power of abs": lambda v: cp.sum(cp.power(cp.abs(v), 1.5)),
    "two largest": lambda v: sum_largest(v, 2),
    "all largest": lambda v: sum_largest(v, v.size),
    "range": lambda v: cp.max(v) - cp.min(v),
    "larger norm": lambda v: cp.maximum(cp.norm2(v), 0.5 * cp.norm1(v)),
    "squared norm1": lambda v: cp.square(cp.norm1(v)),
    "utility": lambda v: -dr.worst_case_utility(v, np.full(v.size, 0.01), np.eye(v.size) / 400),
}


class Typed(NamedTuple):
    """The weights and the cash as a user has written them, and what that adds to the problem.

    Each of `rows` comes with the size of the numbers that the user wrote in it.
    """

    weights: cp.Expression
    cash: cp.Expression
    rows: tuple[tuple[cp.Constraint, float], ...] = ()
    cost: Any = 0.0


Spelling = Callable[[cp.Variable, cp.Variable, float], Typed]


def _long_and_short(w: cp.Variable, cash: cp.Variable, _: float) -> Typed:
    long, short = cp.Variable(w.size), cp.Variable(w.size)
    return Typed(long - short, cash, ((long >= 0, 1), (short >= 0, 1)))


def _parts_by_an_equality(w: cp.Variable, cash: cp.Variable, size: float) -> Typed:
    parts = _long_and_short(w, cash, size)
    return Typed(w, cash, (*parts.rows, (w == parts.weights, 1)))


def _dependent_funds(w: cp.Variable, cash: cp.Variable, _: float) -> Typed:
    funds = np.hstack([np.eye(w.size), np.full((w.size, 1), 1 / w.size)])
    return Typed(funds @ cp.Variable(w.size + 1), cash)


def _credit_lines(w: cp.Variable, cash: cp.Variable, size: float) -> Typed:
    accounts = cp.Variable(2)
    return Typed(w, cp.sum(accounts), ((accounts >= -size, size),))


def _in_a_range(w: cp.Variable, cash: cp.Variable, size: float) -> Typed:
    z = cp.Variable()
    return Typed(w, cash, ((z >= size + w[0], size), (z <= 2 * size, size)))


def _with_a_cost(w: cp.Variable, cash: cp.Variable, size: float) -> Typed:
    z = cp.Variable()
    return Typed(w, cash, ((z >= size + w[0], size),), z / size - 1)


def _in_currency(w: cp.Variable, cash: cp.Variable, size: float) -> Typed:
    return Typed(w, cash, ((cp.Variable(w.size) == size * w, size),))


def _in_a_chain(w: cp.Variable, cash: cp.Variable, size: float) -> Typed:
    z = cp.Variable(2)
    return Typed(w, cash, ((z[0] == size, size), (z[1] >= z[0] + cp.norm2(w), size)))


def _beside_two_accounts(w: cp.Variable, cash: cp.Variable, size: float) -> Typed:
    return _in_a_range(w, cp.sum(cp.Variable(2)), size)


PLAIN = "plain"
SPELLINGS: dict[str, dict[str, Spelling]] = {
    "flat": {
        "two cash accounts": lambda w, cash, _: Typed(w, cp.sum(cp.Variable(2))),
        "two sleeves": lambda w, cash, _: Typed(w + cp.Variable(w.size), cash),
        "a loose epigraph": lambda w, cash, _: Typed(w, cash, ((cp.abs(w) <= cp.Variable(), 1),)),
        "long and short parts": _long_and_short,
        "parts by an equality": _parts_by_an_equality,
        "dependent funds": _dependent_funds,
        "two credit lines": _credit_lines,
    },
    "huge": {
        "a variable in a range": _in_a_range,
        "a variable with a cost": _with_a_cost,
        "a copy in currency": _in_currency,
        "a chain of variables": _in_a_chain,
        "a variable beside two cash accounts": _beside_two_accounts,
    },
    "atoms": {PLAIN: lambda w, cash, _: Typed(w, cash)},
}


class Part(NamedTuple):
    """An atom of `matrix` times the trade, or times the weights if not `of_trade`.

    It is a cost with this `weight`, or else a limit.
    """

    atom: str
    matrix: np.ndarray
    weight: float | None
    of_trade: bool

    def of(self, weights: cp.Expression, held: Any) -> cp.Expression:
        return ATOMS[self.atom](self.matrix @ (weights - held if self.of_trade else weights))


class Values(NamedTuple):
    """The Parameters of one solve. Without a `conflict`, the holdings are feasible."""

    mean: np.ndarray
    held: np.ndarray
    upper: np.ndarray
    invested: float
    least_cash: float
    turnover: float
    conflict: str


@dataclass(frozen=True)
class Composition:
    """A point has the weights and then the cash. `solves` has the values of each solve in turn."""

    family: str
    spelling: str
    size: float
    parts: tuple[Part, ...]
    room: float
    limits: tuple[str, ...]
    solves: tuple[Values, ...] = field(repr=False)
    confined = True

    def __str__(self) -> str:
        labels = [self.spelling, f"size {self.size:.0e}", f"{self.anchor.size - 1} assets"]
        labels += [part.atom + " as a limit" * (part.weight is None) for part in self.parts]
        conflicts = " then ".join(values.conflict or "no conflict" for values in self.solves)
        return ", ".join([*labels, *self.limits, conflicts])

    @property
    def anchor(self) -> np.ndarray:
        return np.append(self.solves[0].held, 1 - self.solves[0].held.sum())

    @cached_property
    def _judged(self) -> Posed:
        return self.reference()

    def _at(self, point: np.ndarray) -> cp.Problem:
        weights, cash = self._judged.point.variables()
        weights.value, cash.value = point[:-1], point[-1]
        return self._judged.problem

    def objective(self, point: np.ndarray) -> float:
        return float(self._at(point).objective.value)

    def rounding(self, point: np.ndarray) -> float:
        return 0.0

    def violation(self, point: np.ndarray) -> float:
        return float(max(np.max(each.violation()) for each in self._at(point).constraints))

    def answers(self, **options: Any) -> Iterator[tuple["Composition", Answer]]:
        """Solve one CVXPY problem again and again. Each answer comes with a case for it alone."""
        parameters = [cp.Parameter(np.shape(value)) for value in self.solves[0][:-1]]
        posed, rows = self._posed(self.family, self.spelling, Values(*parameters, ""))
        for values in self.solves:
            for parameter, value in zip(parameters, values, strict=False):
                parameter.value = value
            answer = posed.solve(**options)
            if answer.point is not None:
                defect = max(np.max(row.violation()) / size for row, size in rows)
                answer = answer._replace(defect=float(defect))
            yield replace(self, solves=(values,)), answer

    def posed(self) -> Posed:
        return self._posed(self.family, self.spelling, self.solves[0])[0]

    def reference(self) -> Posed:
        return self._posed("atoms", PLAIN, self.solves[0])[0]

    def _posed(self, family: str, spelling: str, given: Values) -> tuple[Posed, list]:
        count = self.anchor.size - 1
        typed = SPELLINGS[family][spelling](cp.Variable(count), cp.Variable(), self.size)
        w, cash, trade = typed.weights, typed.cash, typed.weights - given.held
        optional = {
            "long only": w >= 0,
            "least cash": cash >= given.least_cash,
            "turnover": cp.norm1(trade) <= given.turnover,
        }
        limits = [cp.sum(w) + cash == 1, cp.sum(w) >= given.invested, w <= given.upper]
        limits += [optional[name] for name in self.limits]
        gain = given.mean @ w + CASH_RATE * cash - typed.cost
        for part in self.parts:
            if part.weight is None:
                limits.append(
                    part.of(w, given.held) <= part.of(np.zeros(count), 0).value + self.room
                )
            else:
                gain -= part.weight * part.of(w, given.held)
        rows, writer = [*((limit, 1.0) for limit in limits), *typed.rows], Writer(Units())
        writer.constraints = [row for row, _ in rows]
        return writer.maximise(gain, cp.hstack([w, cash])), rows


def draw(rng: np.random.Generator, family: str) -> Composition:
    """A problem of one of the families in `SPELLINGS`."""
    count, scale = int(rng.choice([2, 3, 5, 8, 13])), rng.choice(SCALES)
    weights = [
        *10 ** rng.uniform(-2, 0.5, rng.choice([1, 1, 2, 3])),
        *[None] * (rng.random() < 0.3),
    ]
    parts = [_part(rng, count, scale, weight) for weight in weights]
    limits = tuple(name for name in ("long only", "least cash", "turnover") if rng.random() < 0.3)
    solves = 3 if family == "atoms" else rng.integers(1, 3)
    return Composition(
        family,
        str(rng.choice(list(SPELLINGS[family]))),
        10 ** rng.uniform(*HUGE),
        tuple(parts),
        rng.uniform(0.01, 0.2),
        limits,
        tuple(_values(rng, count, scale, limits) for _ in range(solves)),
    )


def _part(rng: np.random.Generator, count: int, scale: float, weight: float | None) -> Part:
    scenarios = rng.normal(0, scale, (rng.integers(2, 5 * count + 1), count)).round(3)
    matrix = np.eye(count) if rng.random() < 0.3 else scenarios
    return Part(str(rng.choice(list(ATOMS))), matrix, weight, weight is None or rng.random() < 0.5)


def _values(rng: np.random.Generator, count: int, scale: float, limits: tuple[str, ...]) -> Values:
    held = rng.dirichlet(np.ones(count + 1))[:-1]
    upper, turnover = held + rng.uniform(0, 0.3, count), rng.uniform(0.05, 0.5)
    invested, least_cash = held.sum() - rng.uniform(0, 0.3), 1 - held.sum() - rng.uniform(0, 0.3)
    # The most that each limit lets the weights add up to.
    most = {"upper": upper.sum(), "least cash": 1 - least_cash, "turnover": held.sum() + turnover}
    conflict = ""
    if rng.random() < INFEASIBLE:
        conflict = min((name for name in most if name in ("upper", *limits)), key=most.get)
        invested = most[conflict] + 10 ** rng.uniform(*MARGINS)
    return Values(
        scale * rng.normal(0.15, 0.3, count), held, upper, invested, least_cash, turnover, conflict
    )
