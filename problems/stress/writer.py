"""Typing a well-scaled model into CVXPY, in units that need not be."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

EXPONENTS = (-6, 12)


@dataclass(frozen=True)
class Units:
    """Factors for the variables, rows and objective. The default changes nothing.

    Variables are all in units of one `account`, or `each` entry has a factor of its own. The
    factors of entries and rows come from `seed`.
    """

    account: float = 1.0
    each: bool = False
    rows: bool = False
    objective: float = 1.0
    seed: int = 0

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Units":
        account, objective = 10 ** rng.uniform(*EXPONENTS, 2)
        variables = rng.choice(["as they are", "account", "each"], p=[0.2, 0.45, 0.35])
        return cls(
            account if variables == "account" else 1.0,
            bool(variables == "each"),
            rng.random() < 0.6,
            objective if rng.random() < 0.6 else 1.0,
            int(rng.integers(2**32)),
        )

    @property
    def labels(self) -> list[str]:
        changes = {
            f"account {self.account:.0e}": self.account != 1,
            "each variable rescaled": self.each,
            "rows rescaled": self.rows,
            f"objective times {self.objective:.0e}": self.objective != 1,
        }
        return [label for label, applies in changes.items() if applies]


class Answer(NamedTuple):
    """What a solver returned, in well-scaled units.

    `value` is the maximum that it reported, and `defect` the relative violation of the rows that
    define auxiliary variables.
    """

    status: str
    point: np.ndarray | None = None
    value: float | None = None
    defect: float = 0.0


class Writer:
    """Takes well-scaled variables and rows, and poses them in `units`."""

    def __init__(self, units: Units) -> None:
        self.units, self.constraints = units, []
        self._rng = np.random.default_rng(units.seed)
        self._definitions: list[tuple[cp.Expression, bool]] = []
        self._blocks: list[tuple[cp.Expression, Any]] = []

    def _factors(self, shape: tuple[int, ...]) -> np.ndarray:
        return 10 ** self._rng.uniform(*EXPONENTS, shape)

    def variable(self, shape: Any = (), **attributes: bool) -> cp.Expression:
        raw = cp.Variable(shape, **attributes)
        if attributes.get("nonneg"):
            self._definitions.append((-(scaled := self._in_units(raw)), False))
            return scaled
        return self._in_units(raw)

    def _in_units(self, raw: cp.Variable) -> cp.Expression:
        if not self.units.each:
            return raw if self.units.account == 1 else raw / self.units.account
        factors = self._factors(raw.shape)
        if raw.attributes["symmetric"]:
            factors = np.triu(factors) + np.triu(factors, 1).T
        return cp.multiply(1 / factors, raw)

    def limit(self, left: cp.Expression, right: Any, equal: bool = False) -> None:
        """Require left ≤ right, or left = right."""
        if self.units.rows:
            factors = self._factors(left.shape)
            left, right = cp.multiply(factors, left), cp.multiply(factors, right)
        self.constraints.append(left == right if equal else left <= right)

    def define(self, left: cp.Expression, right: Any, equal: bool = False) -> None:
        """A `limit` on auxiliary variables, which counts in the answer's `defect`."""
        self._definitions.append((left - right, equal))
        self.limit(left, right, equal)

    def cone(self, vector: cp.Expression) -> None:
        """Require that the first entry is at least the norm of the others."""
        vector = self._factors(()) * vector if self.units.rows else vector
        self.constraints.append(cp.SOC(vector[0], vector[1:]))

    def semidefinite(
        self, matrix: cp.Expression, balance: Any = 1.0, rowwise: bool = False
    ) -> None:
        """Require matrix ⪰ 0. It is well scaled once multiplied entrywise by `balance`.

        The block gets one factor, or with `rowwise` a diagonal congruence.
        """
        self._blocks.append((matrix, balance))
        if self.units.rows:
            roots = np.sqrt(self._factors(matrix.shape[:1] if rowwise else ()))
            matrix = cp.multiply(np.multiply.outer(roots, roots), matrix)
        self.constraints.append(matrix >> 0)

    def defect(self, size: float) -> float:
        worst = [0.0]
        for excess, equal in self._definitions:
            worst.append(np.max(np.abs(excess.value) if equal else excess.value) / size)
        for matrix, balance in self._blocks:
            spectrum = np.linalg.eigvalsh(matrix.value * balance)
            worst.append(-spectrum[0] / max(size, spectrum[-1]))
        return float(np.max(worst))

    def maximise(self, gain: Any, point: cp.Expression, unit: float = 1.0) -> "Posed":
        """The finished problem. `gain` is `unit` times the well-scaled objective."""
        factor = self.units.objective
        problem = cp.Problem(cp.Maximize(gain if factor == 1 else factor * gain), self.constraints)
        return Posed(problem, point, unit * factor, self)


class Posed(NamedTuple):
    """A CVXPY problem, and the way back to well-scaled units."""

    problem: cp.Problem
    point: cp.Expression
    unit: float
    writer: Writer

    def solve(self, solver: str = "DRADMM", **options: Any) -> Answer:
        self.problem.solve(solver=solver, **options)
        status = self.problem.status
        if not status.startswith("optimal"):
            return Answer(status)
        point = self.point.value
        defect = self.writer.defect(size_of(point))
        return Answer(status, point, self.problem.value / self.unit, defect)


def size_of(point: np.ndarray) -> float:
    return max(1.0, float(np.abs(point).max()))
