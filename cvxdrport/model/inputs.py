"""The arguments of `RobustPortfolio`, checked and put in one order."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxdrport._checks import Floats, as_floats, finite, reject
from cvxdrport._labels import axis_labels, match, require_unique
from cvxdrport.model.expressions import parse, vocabulary
from cvxdrport.utility.covariance import Root
from cvxdrport.utility.utility import Utility


@dataclass(frozen=True)
class Limits:
    """Named rows lower ≤ matrix · weights ≤ upper. The matrix is an array, or sparse in rows."""

    names: list[str]
    matrix: Any
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class NormLimit:
    """‖weights − centre‖₁ ≤ level."""

    name: str
    centre: Floats
    level: float


@dataclass(frozen=True)
class Inputs:
    """A checked model. Every vector follows the order of `assets`, which may be None."""

    assets: Any
    mean: Floats
    root: Root
    utility: Utility
    buy_cost: Floats
    sell_cost: Floats
    previous: Floats
    lower: Floats
    upper: Floats
    limits: Limits
    norm_limits: list[NormLimit]

    @property
    def limit_names(self) -> list[str]:
        """The names of the linear limits, and then of the norm limits."""
        return self.limits.names + [norm.name for norm in self.norm_limits]

    def names(self, positions: Any) -> list[Any]:
        """The labels at `positions`, or the positions themselves."""
        return [int(i) if self.assets is None else self.assets[i] for i in positions]


class Aligner:
    """Puts per-asset arguments in the order of the first labels seen."""

    def __init__(self, size: int, assets: Any) -> None:
        self.size, self.assets = size, assets

    def order(self, labels: Any, name: str) -> Any:
        if self.assets is None and labels is not None and len(labels) == self.size:
            require_unique(labels, name)
            self.assets = labels
        return match(labels, self.assets, name)

    def vector(self, value: Any, name: str, default: float, *, scalar: bool = True) -> Floats:
        """One number for each asset. Only `default` may be infinite."""
        if value is None:
            return np.full(self.size, default)
        if scalar and isinstance(value, float | int) and math.isfinite(value):
            return np.full(self.size, float(value))
        if isinstance(value, Mapping):
            import pandas as pd

            value = pd.Series(dict(value))
        array = as_floats(value, name)
        rule = "must be finite" + (f" or {default}" if math.isinf(default) else "")
        reject(~np.isfinite(array) & (array != default), array, name, rule, like=value)
        if scalar and not array.ndim:
            return np.full(self.size, array)
        order = self.order(axis_labels(value), name)
        if array.shape != (self.size,):
            raise ValueError(
                f"{name} has shape {array.shape}, but mean has {self.size} assets. "
                f"Give {'a number, or ' if scalar else ''}one number for each asset."
            )
        return array if order is None else array[order]

    def cost(self, value: Any, name: str) -> Floats:
        """A cost for each asset."""
        cost = self.vector(value, name, 0.0)
        if cost.min() < 0:
            worst = int(cost.argmin())
            asset = worst if self.assets is None else self.assets[worst]
            where = "it" if np.ndim(value) == 0 and np.ptp(cost) == 0 else f"{name}[{asset!r}]"
            raise ValueError(f"{name} must not be negative, but {where} is {cost[worst]:g}.")
        return cost


def linear_limits(
    aligner: Aligner, budget: Any, D: Any, d: Any, constraints: Any, groups: Any
) -> Limits:
    """The budget, the rows of D y ≥ d and the constraints in text, in that order."""
    names: list[str] = []
    blocks: list[Any] = [np.zeros((0, aligner.size))]
    lower: list[float] = []
    upper: list[float] = []
    if budget is not None:
        total = budget if budget == 1.0 else float(finite(budget, "budget", 0))
        names, blocks, lower, upper = ["budget"], [np.ones((1, aligner.size))], [total], [total]
    if D is not None or d is not None:
        labels, matrix, levels = _inequalities(aligner, D, d)
        names += labels
        blocks.append(matrix)
        lower += levels.tolist()
        upper += [math.inf] * len(levels)
    texts = (
        [constraints]
        if isinstance(constraints, str)
        else list(() if constraints is None else constraints)
    )
    if texts or groups is not None:
        for limit in parse(dict.fromkeys(texts), vocabulary(aligner.assets, groups)):
            columns, values = list(limit.coefficients), list(limit.coefficients.values())
            blocks.append(sp.csr_array((values, columns, [0, len(values)]), (1, aligner.size)))
            names.append(limit.name)
            lower.append(limit.lower)
            upper.append(limit.upper)
    if any(map(sp.issparse, blocks)):
        stacked = sp.vstack([sp.csr_array(block) for block in blocks], format="csr")
    else:
        stacked = np.concatenate(blocks)
    return Limits(names, stacked, np.array(lower, float), np.array(upper, float))


def _inequalities(aligner: Aligner, D: Any, d: Any) -> tuple[list[str], Any, Floats]:
    if D is None or d is None:
        missing = "D" if D is None else "d"
        raise ValueError(f"D and d come together, as D @ weights >= d, but {missing} is missing.")
    if sp.issparse(D):
        matrix = sp.csr_array(D, dtype=float, copy=True)
        finite(matrix.data, "D (its stored entries)")
    else:
        matrix = finite(D, "D")
    rows = axis_labels(D) if matrix.ndim == 2 else None
    columns = aligner.order(axis_labels(D, matrix.ndim - 1), "D")
    if matrix.ndim == 1:
        matrix = matrix.reshape((1, -1))
    if matrix.ndim != 2 or matrix.shape[1] != aligner.size:
        raise ValueError(
            f"D has shape {np.shape(D)}, but needs one column for each of {aligner.size} assets."
        )
    if rows is not None:
        require_unique(rows, "D (its rows)")
    levels, order = finite(d, "d"), match(axis_labels(d), rows, "d")
    if levels.shape not in ((), matrix.shape[:1]):
        raise ValueError(f"d has shape {levels.shape}, but D has {matrix.shape[0]} rows.")
    levels = np.broadcast_to(levels, matrix.shape[:1]) if order is None else levels[order]
    labels = range(matrix.shape[0]) if rows is None else rows
    names = [label if isinstance(label, str) else f"D[{label}]" for label in labels]
    return names, matrix if columns is None else matrix[:, columns], levels


def norm_limits(previous: Floats, turnover: Any, leverage: Any) -> list[NormLimit]:
    """The limits on turnover and leverage that are set."""
    limits = []
    for name, level in (("max_turnover", turnover), ("max_leverage", leverage)):
        if level is None or level == math.inf:
            continue
        if (level := float(finite(level, name, 0))) < 0:
            raise ValueError(f"{name} must not be negative, got {level:g}.")
        limits.append(NormLimit(name, previous if name == "max_turnover" else 0 * previous, level))
    return limits
