"""Linear limits: the budget, the rows of D y ≥ d, and constraints in text."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxdrport._inputs.checks import Floats, Indices, finite
from cvxdrport._inputs.frames import as_matrix
from cvxdrport._inputs.labels import axis_labels, labelled, match, require_unique
from cvxdrport.model.arguments.aligner import Aligner, filled
from cvxdrport.model.arguments.expressions import ParsedLimit, listed, parse
from cvxdrport.model.arguments.given import Given
from cvxdrport.model.arguments.groups import factor_forms, vocabulary
from cvxdrport.model.terms.draft import Draft, Rows, stacked
from cvxdrport.model.terms.gross import Gross
from cvxdrport.model.terms.market import Caution, Market
from cvxdrport.model.terms.term import WIDEST, Excess, Limit

# Up to this many entries, the rows of constraints in text are quicker to handle as an array.
MOST_DENSE = 50_000
# Mandates limit a sum of weights to a few percent, but hardly ever to this many times the wealth.
DOUBLE = 2.0


@dataclass(frozen=True)
class Linear(Limit):
    """Labelled rows lower ≤ matrix · y + on_benchmark · benchmark ≤ upper.

    Each matrix is an array, or sparse in rows. `on_benchmark` is None unless a row is active.
    `keywords` has the argument that each row comes from.
    """

    in_paper = True
    labels: list[str]
    matrix: Any
    lower: Floats
    upper: Floats
    on_benchmark: Any = None
    keywords: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        return self.labels

    @property
    def sources(self) -> Sequence[str]:
        return self.keywords

    def restricted(self, keep: Indices) -> "Linear":
        """The rows with all other assets at 0, less those that mention only other assets."""
        matrix = self.matrix[:, keep]
        rows = np.flatnonzero(abs(matrix).sum(axis=1))
        labels = [self.labels[row] for row in rows]
        active = None if self.on_benchmark is None else self.on_benchmark[:, keep][rows]
        keywords = [self.keywords[row] for row in rows.tolist()]
        return Linear(labels, matrix[rows], self.lower[rows], self.upper[rows], active, keywords)

    def beside_frozen(self, fixed: Floats) -> "Linear":
        """In an active row, an asset outside the model counts as having its benchmark's weight."""
        rows = self.matrix if self.on_benchmark is None else self.matrix + self.on_benchmark
        used = np.asarray(rows @ fixed).ravel()
        return replace(self, lower=self.lower - used, upper=self.upper - used)

    def widened(self, excess: Excess) -> "Linear":
        """An equality stays one."""
        below, above = np.minimum(excess.named, 0.0), np.maximum(excess.named, 0.0)
        equal = self.lower == self.upper
        lower, upper = self.lower + below + equal * above, self.upper + above + equal * below
        return replace(self, lower=lower, upper=upper)

    def levels(self, market: Market) -> tuple[Floats, Floats]:
        """The bounds on matrix · y."""
        if self.on_benchmark is None:
            return self.lower, self.upper
        shift = self.on_benchmark @ market.benchmark
        return self.lower - shift, self.upper - shift

    def add_to(self, draft: Draft, market: Market) -> None:
        draft.limits.append(Rows(self.matrix, *self.levels(market)))

    def descriptions(self, market: Market) -> list[str]:
        if market.budget is None:
            return self.labels
        return [f"the budget: the weights sum to {market.budget:g}", *self.labels[1:]]

    def cautions(self, market: Market) -> Iterator[Caution]:
        """A bound above the wealth on a plain sum of weights looks like percent."""
        if not market.budget or len(self.labels) == 1:
            return
        sizes = np.abs([self.lower, self.upper]) / market.wealth
        large = np.flatnonzero(((sizes >= DOUBLE) & (sizes <= WIDEST)).any(axis=0))
        if not large.size:
            return
        entries = sp.coo_array(self.matrix[large])
        entries.eliminate_zeros()
        # A row is a plain sum if each of its coefficients is 1 or -1.
        plain = np.delete(large, entries.row[np.abs(entries.data) != 1])
        if plain.size:
            yield Caution(
                "constraints",
                f"The constraint {self.labels[plain[0]]!r} has a limit of at least {DOUBLE:.0%} of "
                "the portfolio. If it is in percent, divide it by 100, or add a percent sign.",
            )

    def holds_leverage(self, market: Market) -> bool:
        """With a row for each asset, these are most likely bounds."""
        return len(self.labels) - (market.budget is not None) >= market.mean.size


def read(given: Given) -> tuple[Limit, ...]:
    """The budget, the rows of D and the constraints in text; and then those with gross(...)."""
    D, d, constraints, groups = given["D"], given["d"], given["constraints"], given["groups"]
    aligner, totals = given.aligner, [given["budget"]] if given.has("budget") else []
    names, lower, upper = ["budget"] * len(totals), totals.copy(), totals.copy()
    blocks: list[Any] = [filled(aligner.size, 1.0)[None][: len(totals)]]
    if D is not None or d is not None:
        labels, matrix, levels = _inequalities(aligner, D, d)
        names += labels
        blocks.append(matrix)
        lower += levels.tolist()
        upper += [math.inf] * len(levels)
    keywords = ["budget"] * len(totals) + ["D"] * (len(names) - len(totals))
    texts, on_benchmark, gross = listed(constraints), None, []
    if texts or groups is not None:
        # The names of assets and groups come before those of factors.
        known = factor_forms(given.risk_model, texts) | vocabulary(aligner.assets, groups)
        parsed = parse(dict.fromkeys(texts), known)
        limits = [limit for limit in parsed if not limit.gross]
        gross = [Gross.of(limit, given) for limit in parsed if limit.gross]
        on_weights, active = _coefficients(limits, aligner.size)
        if active is not None:
            given.require_benchmark("active(...) in constraints")
            on_benchmark = stacked([_zeros(len(names), aligner.size), active])
        blocks.append(on_weights)
        names += [limit.name for limit in limits]
        lower += [limit.lower for limit in limits]
        upper += [limit.upper for limit in limits]
    bounds = np.array(lower, float), np.array(upper, float)
    keywords += ["constraints"] * (len(names) - len(keywords))
    return Linear(names, stacked(blocks), *bounds, on_benchmark, keywords), *gross


def _zeros(rows: int, columns: int) -> Any:
    shape = rows, columns
    return np.zeros(shape) if rows * columns <= MOST_DENSE else sp.csr_array(shape)


def _coefficients(limits: list[ParsedLimit], size: int) -> tuple[Any, Any]:
    """The rows on the weights, and those on the benchmark or None."""
    forms = [limit.coefficients for limit in limits]
    rows = np.repeat(np.arange(len(forms)), [len(form) for form in forms])
    keys = np.fromiter(chain.from_iterable(forms), np.intp)
    values = np.fromiter(chain.from_iterable(form.values() for form in forms), float)

    def matrix(own: Any, columns: Indices) -> Any:
        found, places = _zeros(len(forms), size), (rows[own], columns[own])
        if sp.issparse(found):
            return sp.csr_array((values[own], places), found.shape)
        found[places] = values[own]
        return found

    return matrix(keys >= 0, keys), matrix(keys < 0, ~keys) if (keys < 0).any() else None


def _inequalities(aligner: Aligner, D: Any, d: Any) -> tuple[list[str], Any, Floats]:
    if D is None or d is None:
        missing = "D" if D is None else "d"
        raise ValueError(
            f"The constraints D @ weights >= d need both D and d, but {missing} is missing."
        )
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
