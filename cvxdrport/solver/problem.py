"""The engine's problem: a quadratic plus a sum of terms of affine rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.cones import Cone
from cvxdrport.solver.linear import Weighted
from cvxdrport.solver.rows import DenseRows, DiagonalRows, SparseRows, Stack, equal, spans
from cvxdrport.solver.terms import Intervals, Term, WorstCaseTerm


class Point(NamedTuple):
    """An estimate of the solution. y is a subgradient of the terms at z, and z ≈ Mx + offset.

    x is the leading part of z, so it meets its bounds exactly.
    """

    z: Floats
    y: Floats


class Problem:
    """Minimise x'Px/2 + q'x + Σ f(rows of Mx + offset).

    M stacks the identity, A and the rows of each utility. `intervals` covers x and the first rows
    of Ax + b, and `cones` cover the rest of them.
    """

    def __init__(
        self,
        q: Floats,
        A: DenseRows | SparseRows,
        b: Floats,
        intervals: Intervals,
        cones: Sequence[Cone] = (),
        utilities: Sequence[WorstCaseTerm] = (),
        P: DenseRows | SparseRows | None = None,
    ) -> None:
        self.q, self.P, self.A, self.b = q, P, A, b
        self.intervals, self.cones, self.utilities = intervals, cones, utilities
        self.n = n = q.size
        terms: list[Term] = [intervals, *cones, *utilities]
        self.terms = list(zip(spans([term.size for term in terms]), terms, strict=True))
        self.constraint_rows = slice(n, n + b.size)
        self.utility_rows = [span for span, _ in self.terms[1 + len(cones) :]]
        blocks = [block for term in utilities for block in term.rows.blocks]
        self.rows = Stack([DiagonalRows(np.ones(n)), A, *blocks])
        self.offset = np.concatenate([np.zeros(n), b, *(term.offset for term in utilities)])

    @property
    def is_portfolio(self) -> bool:
        """Whether this is one utility over a polyhedron, with risk or return in every variable."""
        return (
            len(self.utilities) == 1
            and not self.cones
            and self.P is None
            and not self.utilities[0].envelope.linear
            and 2 * int(np.count_nonzero(self.utilities[0].column_squares)) > self.n
        )

    @property
    def has_objective(self) -> bool:
        """Whether some feasible points are better than others."""
        return bool(
            self.utilities or self.P is not None or self.q.any() or self.intervals.cost.any()
        )

    def image(self, x: Floats) -> Floats:
        """Mx + offset."""
        image = self.rows.apply(x)
        image += self.offset
        return image

    def gradient(self, x: Floats, y: Floats) -> Floats:
        """Px + q + M'y, which is 0 at a solution."""
        gradient = self.rows.adjoint(y)
        gradient += self.q
        return gradient if self.P is None else gradient + self.P.apply(x)

    def prox(self, v: Floats, rho: Floats) -> Floats:
        """The prox of the sum of all terms."""
        return np.concatenate([term.prox(v[span], rho[span]) for span, term in self.terms])

    def objective(self, z: Floats) -> float:
        """The objective at a `Point`'s z."""
        x = z[: self.n]
        value = self.q.dot(x) + sum(term.value(z[span]) for span, term in self.terms)
        return float(value if self.P is None else value + x.dot(self.P.apply(x)) / 2)

    def weighted(self, weights: Floats) -> list[Weighted]:
        """M's blocks below the identity, with their parts of `weights`."""
        blocks: list[Weighted] = [(self.A, weights[self.constraint_rows])]
        for span, term in zip(self.utility_rows, self.utilities, strict=True):
            blocks += [(block, weights.item(span.start)) for block in term.rows.blocks]
        return blocks

    def has_matrices_of(self, other: "Problem") -> bool:
        """Whether M and P are those of `other`, so that its factorisations hold."""
        mine, theirs = [self.P, *self.rows.blocks], [other.P, *other.rows.blocks]
        return len(mine) == len(theirs) and all(map(equal, mine, theirs))

    def with_utility(self, term: WorstCaseTerm) -> "Problem":
        """This problem with one more utility."""
        utilities = [*self.utilities, term]
        return Problem(self.q, self.A, self.b, self.intervals, self.cones, utilities, self.P)

    def constraints_only(self) -> "Problem":
        """The problem of finding any feasible point."""
        old = self.intervals
        intervals = Intervals(old.lower, old.upper, old.centre, np.zeros(old.size))
        return Problem(np.zeros(self.n), self.A, self.b, intervals, self.cones)
