"""A conic program, and the KKT residuals of a candidate solution."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxdrport._checks import Floats, Indices, Mask
from cvxdrport.solver.cones import cones_for
from cvxdrport.solver.residuals import Residuals, Yardstick, largest
from cvxdrport.solver.rows import SparseRows, spans, sums

# Two coefficients that should be equal may differ by this much, relatively.
MATCH = 1e-12


class Entries(NamedTuple):
    """The nonzero entries of a matrix, none repeated.

    Presolve works on these arrays, since a call to scipy.sparse costs as much as a dozen to NumPy.
    """

    row: Indices
    column: Indices
    value: Floats

    def where(self, chosen: Mask) -> "Entries":
        index = chosen.nonzero()[0]
        return Entries(self.row.take(index), self.column.take(index), self.value.take(index))

    @classmethod
    def of(cls, matrix: Any) -> "Entries":
        """A dense or sparse matrix's entries, column by column."""
        if isinstance(matrix, np.ndarray):
            column, row = matrix.T.nonzero()
            return cls(row, column, matrix[row, column])
        matrix = matrix.tocsc()
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        column = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        entries = cls(matrix.indices.astype(np.intp), column, matrix.data.astype(float))
        return entries if entries.value.all() else entries.where(entries.value != 0)

    @classmethod
    def join(cls, parts: Sequence["Entries"]) -> "Entries":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def equals(self, other: "Entries") -> bool:
        return all(map(np.array_equal, self, other))

    def apply(self, x: Floats, rows: int) -> Floats:
        return sums(self.row, self.value * x.take(self.column), rows)

    def adjoint(self, y: Floats, columns: int) -> Floats:
        return sums(self.column, self.value * y.take(self.row), columns)

    def compact(self, rows: int) -> tuple[Indices, Floats]:
        """The columns that have entries, and the dense matrix on those columns."""
        columns, place = np.unique(self.column, return_inverse=True)
        matrix = np.zeros((rows, columns.size))
        matrix[self.row, place] = self.value
        return columns, matrix


def renumbering(kept: Mask) -> Indices:
    """For each kept position, its position among those kept."""
    return kept.cumsum() - 1


@dataclass
class Program:
    """Minimise x'Px/2 + q'x, with Gx + b in the zero, non-negative, second-order and PSD cones.

    Multipliers y lie in the dual cones, with Px + q = G'y, as in CVXPY.
    """

    P: Any
    q: Floats
    G: Entries
    b: Floats
    zero: int
    nonneg: int
    soc: list[int]
    psd: list[int]

    @classmethod
    def from_conic(
        cls, P: Any, c: Any, A: Any, b: Any, zero: int, nonneg: int, soc: Any, psd: Any
    ) -> "Program":
        """From CVXPY's data, in which b − Ax lies in the cones."""
        row, column, value = Entries.of(A)
        G, q, b = Entries(row, column, -value), np.array(c, float), np.array(b, float, ndmin=1)
        P = sp.csr_array((P + P.T) / 2) if P is not None and P.count_nonzero() else None
        if (void := b == np.inf).any():
            # A row such as x ≤ ∞ always holds.
            void[:zero] = void[zero + nonneg :] = False
            G, b[void] = G.where(~void[row]), 1.0
        for name, values in (
            ("objective", q),
            ("objective", q[:0] if P is None else P.data),
            ("constraints", value),
            ("constraints", b),
        ):
            if not np.isfinite(values).all():
                kind = "NaN" if np.isnan(values).any() else "an infinite value"
                raise ValueError(
                    f"There is {kind} in the problem's {name}. Check its constants and the values "
                    "of its Parameters."
                )
        return cls(P, q, G, b, int(zero), int(nonneg), list(map(int, soc)), list(map(int, psd)))

    @property
    def linear(self) -> int:
        """The number of linear rows."""
        return self.zero + self.nonneg

    @cached_property
    def soc_rows(self) -> list[slice]:
        return spans([self.linear, *self.soc])[1:]

    @cached_property
    def psd_rows(self) -> list[slice]:
        return spans([self.linear + sum(self.soc), *(n * (n + 1) // 2 for n in self.psd)])[1:]

    @cached_property
    def curved(self) -> Mask:
        """Which variables the quadratic part of the objective holds."""
        return np.zeros(self.q.size, bool) if self.P is None else np.diff(self.P.indptr) > 0

    def matrix(self) -> Any:
        return sp.csc_array((self.G.value, (self.G.row, self.G.column)), (self.b.size, self.q.size))

    def slope(self, x: Floats) -> Floats:
        """The gradient of the objective."""
        return self.q if self.P is None else self.q + self.P @ x

    def objective(self, x: Floats) -> float:
        return float((self.q + self.slope(x)) @ x / 2)

    def residuals(self, x: Floats, y: Floats) -> Residuals:
        """How far (x, y) is from meeting the KKT conditions."""
        G, zero, linear = _EntryRows(self.G, self.b.size, self.q.size), self.zero, self.linear
        terms = cones_for(self.soc, self.psd)
        cones = list(zip(spans([linear, *(term.size for term in terms)])[1:], terms, strict=True))
        slack = G.apply(x) + self.b
        violation = slack.copy()
        np.minimum(slack[zero:linear], 0.0, out=violation[zero:linear])
        # A slack cone's multiplier is rounding noise, which must not be judged by its own size.
        least = 1e-4 * (largest(self.slope(x)) or 1.0)
        signs = y[zero:linear]
        outside = largest(np.minimum(signs, 0.0)) / max(largest(signs), least)
        for span, cone in cones:
            violation[span] = cone.distance(slack[span])
            outside = max(outside, largest(cone.distance(y[span])) / max(largest(y[span]), least))
        P = None if self.P is None else SparseRows(self.P)
        primal, dual, gap = Yardstick(G, np.abs(self.b), cones, self.q, P, x[:0]).measure(
            x, y, violation, self.slope(x) - G.adjoint(y), abs(float(y @ slack))
        )
        return Residuals(primal, max(dual, outside), gap)


class _EntryRows:
    """`Entries` as an operator."""

    def __init__(self, entries: Entries, rows: int, columns: int) -> None:
        self.entries, self.shape = entries, (rows, columns)

    def apply(self, x: Floats) -> Floats:
        return self.entries.apply(x, self.shape[0])

    def adjoint(self, y: Floats) -> Floats:
        return self.entries.adjoint(y, self.shape[1])

    def absolute(self) -> "_EntryRows":
        return _EntryRows(self.entries._replace(value=np.abs(self.entries.value)), *self.shape)
