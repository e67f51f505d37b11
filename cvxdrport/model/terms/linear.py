"""Linear limits: the budget, the rows of D y ≥ d, and constraints in text."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxdrport._checks import Floats, Indices, finite
from cvxdrport._frames import as_matrix
from cvxdrport._labels import axis_labels, labelled, match, require_unique
from cvxdrport.model.aligner import Aligner, filled
from cvxdrport.model.draft import Draft, Rows, stacked
from cvxdrport.model.expressions import parse, vocabulary
from cvxdrport.model.market import Market
from cvxdrport.model.terms.term import Given, Limit, Priced


@dataclass(frozen=True)
class Linear(Limit):
    """Labelled rows lower ≤ matrix · y ≤ upper. The matrix is an array, or sparse in rows."""

    in_paper = True
    labels: list[str]
    matrix: Any
    lower: Floats
    upper: Floats

    @property
    def names(self) -> list[str]:
        return self.labels

    def restricted(self, keep: Indices) -> "Linear":
        """The rows with all other assets at 0, less those that mention only other assets."""
        matrix = self.matrix[:, keep]
        rows = np.flatnonzero(abs(matrix).sum(axis=1))
        labels = [self.labels[row] for row in rows]
        return Linear(labels, matrix[rows], self.lower[rows], self.upper[rows])

    def pose(self, draft: Draft, market: Market) -> None:
        draft.limits.append(Rows(self.matrix, self.lower, self.upper))

    def typed(self, y: Any, market: Market) -> list[Priced]:
        matrix, equal, found = self.matrix, self.lower == self.upper, []
        if (rows := np.flatnonzero(equal)).size:
            found.append(Priced(matrix[rows] @ y == self.lower[rows], rows))
        if (rows := np.flatnonzero(~equal & np.isfinite(self.lower))).size:
            found.append(Priced(matrix[rows] @ y >= self.lower[rows], rows, -1))
        if (rows := np.flatnonzero(~equal & np.isfinite(self.upper))).size:
            found.append(Priced(matrix[rows] @ y <= self.upper[rows], rows))
        return found

    def descriptions(self, market: Market) -> list[str]:
        if market.budget is None:
            return self.labels
        return [f"the budget: the weights sum to {market.budget:g}", *self.labels[1:]]

    def holds_leverage(self, market: Market) -> bool:
        """With a row for each asset, these are most likely bounds."""
        return len(self.labels) - (market.budget is not None) >= market.mean.size


def checked_budget(budget: Any) -> float | None:
    """Validate the argument `budget`."""
    if budget is None or (isinstance(budget, float) and math.isfinite(budget)):
        return budget
    return float(finite(budget, "budget", 0))


def read(given: Given, aligner: Aligner) -> Linear:
    """The budget, the rows of D and the constraints in text, in that order."""
    D, d, constraints, groups = given["D"], given["d"], given["constraints"], given["groups"]
    totals = [] if (budget := checked_budget(given["budget"])) is None else [budget]
    names, lower, upper = ["budget"] * len(totals), totals.copy(), totals.copy()
    blocks: list[Any] = [filled(aligner.size, 1.0)[None][: len(totals)]]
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
    return Linear(names, stacked(blocks), np.array(lower, float), np.array(upper, float))


def _inequalities(aligner: Aligner, D: Any, d: Any) -> tuple[list[str], Any, Floats]:
    if D is None or d is None:
        missing = "D" if D is None else "d"
        raise ValueError(f"D and d come together, as D @ weights >= d, but {missing} is missing.")
    D, d = as_matrix(D), labelled(d)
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
    if not levels.ndim:
        levels = filled(matrix.shape[0], levels.item())
    labels = range(matrix.shape[0]) if rows is None else rows
    names = [label if isinstance(label, str) else f"D[{label}]" for label in labels]
    return (
        names,
        matrix if columns is None else matrix[:, columns],
        levels if order is None else levels[order],
    )
