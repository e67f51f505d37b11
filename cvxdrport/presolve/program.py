"""A conic program."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxdrport._inputs.checks import Floats, Indices, Mask

# Old pickles name a retired class `Entries` in this module, so today's is not imported by name.
from cvxdrport.solver.linalg import entries
from cvxdrport.solver.linalg.entries import NO_ENTRIES, marks, runs, same, some
from cvxdrport.solver.linalg.norms import largest
from cvxdrport.solver.linalg.rows import spans
from cvxdrport.solver.terms.cone import Cone
from cvxdrport.solver.terms.second_order import RotatedCones, SecondOrderCones
from cvxdrport.solver.terms.semidefinite import SemidefiniteCones


@dataclass
class Program:
    """Minimise x'Px/2 + q'x, with Gx + b in the zero, non-negative, second-order and PSD cones.

    `soc` has the second-order cones' lengths, `rotated` marks those that are `RotatedCones`, and
    `psd` has the orders. Multipliers y lie in the dual cones, with Px + q = G'y, as in CVXPY.
    """

    P: entries.Entries
    q: Floats
    G: entries.Entries
    b: Floats
    zero: int
    nonneg: int
    soc: Indices
    rotated: Mask
    psd: list[int]

    @classmethod
    def from_conic(
        cls, P: Any, c: Any, A: Any, b: Any, zero: int, nonneg: int, soc: Any, psd: Any
    ) -> "Program":
        """From CVXPY's data, in which b − Ax lies in the cones."""
        G, q, b = entries.Entries.of(A), np.array(c, float), np.array(b, float, ndmin=1)
        np.negative(G.value, out=G.value)
        P = NO_ENTRIES if P is None else entries.Entries.of(P)
        if some(P.row != P.column):
            P = entries.Entries.of(
                _sparse(entries.Entries(P.column, P.row, P.value / 2), q.size, q.size)
                + _sparse(P, q.size, q.size) / 2
            )
        if some(void := b == np.inf):
            # A row such as x ≤ ∞ always holds.
            void[:zero] = void[zero + nonneg :] = False
            G, b[void] = G.where(~void[G.row]), 1.0
        for name, values in (
            ("objective", q),
            ("objective", P.value),
            ("constraints", G.value),
            ("constraints", b),
        ):
            if not largest(values) < np.inf:
                kind = "NaN" if np.isnan(values).any() else "an infinite value"
                raise ValueError(
                    f"There is {kind} in the problem's {name}. Check its constants and the values "
                    "of its Parameters."
                )
        lengths = np.array(soc, np.intp)
        return cls(P, q, G, b, int(zero), int(nonneg), lengths, lengths < 0, list(map(int, psd)))

    def has_pattern_of(self, other: "Program") -> bool:
        """Whether it differs from `other` in no more than q, b and the values in G."""
        mine, theirs = ((each.q.size, each.zero, each.nonneg, each.psd) for each in (self, other))
        places = ((*each.G[:2], each.soc, each.rotated, *each.P) for each in (self, other))
        return mine == theirs and all(map(same, *places))

    @property
    def linear(self) -> int:
        """The number of linear rows."""
        return self.zero + self.nonneg

    @cached_property
    def heads(self) -> Indices:
        """The first row of each second-order cone."""
        return self.linear + self.soc.cumsum() - self.soc

    @cached_property
    def psd_rows(self) -> list[slice]:
        first = self.linear + int(self.soc.sum())
        return spans([first, *(n * (n + 1) // 2 for n in self.psd)])[1:]

    @cached_property
    def curved(self) -> Mask:
        """Which variables the quadratic part of the objective holds."""
        return marks(self.P.row, self.q.size)

    def cones(self, chosen: Mask | bool = True) -> list[tuple[Any, Cone]]:
        """The `chosen` second-order cones and the PSD cones, as terms, each with its rows."""
        found: list[tuple[Any, Cone]] = []
        for kind, these in ((SecondOrderCones, ~self.rotated), (RotatedCones, self.rotated)):
            if some(these := these & chosen):
                lengths = self.soc[these]
                found.append((runs(self.heads[these], lengths)[1], kind(lengths)))
        first = 0
        for stop, order in enumerate(self.psd, 1):
            if self.psd[stop : stop + 1] != [order]:
                rows = slice(self.psd_rows[first].start, self.psd_rows[stop - 1].stop)
                found.append((rows, SemidefiniteCones(order, stop - first)))
                first = stop
        return found

    def matrix(self) -> Any:
        return _sparse(self.G, self.b.size, self.q.size)

    def hessian(self) -> Any:
        return _sparse(self.P, self.q.size, self.q.size)

    def slope(self, x: Floats) -> Floats:
        """The gradient of the objective."""
        return self.q + self.P.apply(x, x.size) if self.P.row.size else self.q

    def objective(self, x: Floats) -> float:
        return float(self.q.dot(x) + self.slope(x).dot(x)) / 2


def _sparse(given: entries.Entries, *shape: int) -> Any:
    return sp.csc_array((given.value, (given.row, given.column)), shape)
