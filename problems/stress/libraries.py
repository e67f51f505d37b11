"""The models of other portfolio libraries, on small markets."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from problems.libraries import MODELS, Market
from problems.stress.outliers import noise_level
from problems.stress.writer import Answer, Posed, Units, Writer

# The share of these models whose holdings and bounds have noise.
NOISY = 0.8
# The referee wants objectives of about 1. These are daily returns or variances, but for two.
OBJECTIVE_UNIT = 1e-4
OTHER_UNITS = {"maximum Sharpe ratio by a quadratic": 1.0, "atom under tight rows": 0.1}


@dataclass(frozen=True)
class Library:
    """A point has the values of all the problem's variables, which CVXPY evaluates with NumPy."""

    name: str
    assets: int
    seed: int
    noise: float
    confined = True

    def __str__(self) -> str:
        return f"{self.name}, {self.assets} assets, noise of {self.noise:.0e}"

    @cached_property
    def _judged(self) -> Posed:
        return self.reference()

    @property
    def anchor(self) -> np.ndarray:
        return np.zeros(self._judged.point.size)

    def _at(self, point: np.ndarray) -> cp.Problem:
        problem, start = self._judged.problem, 0
        for variable in problem.variables():
            variable.save_value(
                point[start : (start := start + variable.size)].reshape(variable.shape)
            )
        return problem

    def objective(self, point: np.ndarray) -> float:
        return float(self._at(point).objective.value)

    def rounding(self, point: np.ndarray) -> float:
        return 0.0

    def violation(self, point: np.ndarray) -> float:
        problem = self._at(point)
        signed = [variable >= 0 for variable in problem.variables() if variable.is_nonneg()]
        return float(max(np.max(each.violation()) for each in problem.constraints + signed))

    def solve(self, **options: Any) -> Answer:
        return self.posed().solve(**options)

    def posed(self) -> Posed:
        return self._posed(1.0)

    def reference(self) -> Posed:
        return self._posed(1 / OTHER_UNITS.get(self.name, OBJECTIVE_UNIT))

    def _posed(self, factor: float) -> Posed:
        problem = MODELS[self.name](Market(self.assets, self.seed, self.noise, self.noise))
        sense = 1 if isinstance(problem.objective, cp.Maximize) else -1
        writer = Writer(Units(objective=factor))
        writer.constraints = problem.constraints
        point = cp.hstack([cp.vec(variable, order="F") for variable in problem.variables()])
        unit = OTHER_UNITS.get(self.name, OBJECTIVE_UNIT)
        return writer.maximise(sense * problem.objective.expr, point, unit)


def draw(rng: np.random.Generator) -> Library:
    name, assets = str(rng.choice(list(MODELS))), int(rng.choice([8, 13, 21, 34, 55]))
    # A drawdown has two variables for each of ten days an asset.
    assets = min(assets, 13) if "drawdown" in name else assets
    noise = noise_level(rng) if rng.random() < NOISY else 0.0
    return Library(name, assets, int(rng.integers(2**32)), noise)
