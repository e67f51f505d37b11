"""The engine's problem: a quadratic plus a sum of terms of affine rows."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.kernel.stack import Stack
from cvxdrport.solver.kernel.vectors import (
    add_rows,
    along,
    copied,
    count,
    dot,
    joined,
    part,
    taken,
    zeros,
)
from cvxdrport.solver.linalg.assembly import ALWAYS_DENSE, DENSE_WITH_GRAM, Weighted, factorise
from cvxdrport.solver.linalg.factors import Factor
from cvxdrport.solver.linalg.rows import DenseRows, Rows, SparseRows, equal
from cvxdrport.solver.terms.cone import Cone
from cvxdrport.solver.terms.moments import Moments, utility_terms
from cvxdrport.solver.terms.separable import Separable
from cvxdrport.solver.terms.term import ProxTerm
from cvxdrport.utility.covariance import Root
from cvxdrport.utility.parabolas import Envelope


class Point(NamedTuple):
    """An estimate of the solution. y is a subgradient of the terms at z, and z ≈ Mx + offset.

    x is the leading part of z, so it meets its bounds exactly.
    """

    z: Floats
    y: Floats


class Problem:
    """Minimise x'Px/2 + q'x + Σ f(rows of Mx + offset).

    M stacks the identity, A and the rows of each of `moments`. `separable` covers x and the first
    rows of Ax + b, and `cones` cover the rest of them. `alike` says that all variables are known
    to be in one unit.

    Attributes
    ----------
    curvatures : P's diagonal.
    has_objective : whether some feasible points are better than others.
    is_portfolio : whether there is an objective, no cone, and risk or curvature on most variables.
    """

    def __init__(
        self,
        q: Floats,
        A: DenseRows | SparseRows,
        b: Floats,
        separable: Separable,
        moments: Sequence[Moments] = (),
        cones: Sequence[Cone] = (),
        P: Rows | None = None,
        alike: bool = False,
    ) -> None:
        self.q, self.P, self.A, self.b, self.alike = q, P, A, b, alike
        self.separable, self.n = separable, q.size
        self.separable_rows = slice(0, separable.size)
        self.constraint_rows = slice(self.n, self.n + b.size)
        self.cones: list[tuple[slice, Cone]] = _placed(cones, separable.size)
        self.moments: list[tuple[slice, Moments]] = _placed(moments, self.constraint_rows.stop)
        self.terms: list[tuple[slice, ProxTerm]] = [(self.separable_rows, separable)]
        self.terms += self.cones + self.moments
        self.rows = Stack([A, *[block for term in moments for block in term.blocks]], self.n)
        self._has_large_gram = False
        for block in self.rows.blocks:
            self._has_large_gram |= block.gram is not None and 2 * len(block.gram) > self.n
        # What other modules have worked out about the data, for each of them to keep.
        self.known: dict[str, Any] = {}
        self.offset = joined([zeros(self.n), b, *[term.offset for term in moments]])
        self.curvatures = zeros(self.n)
        if P is not None:
            self.curvatures[P.reach] = np.abs(P.diagonal())
        costs = [term for term in moments if term.weight is not None]
        self.has_objective = bool(costs or P is not None or count(q) or separable.pieces.has_cost)
        self.is_portfolio = self.has_objective and not cones and self._is_curved()

    def _is_curved(self) -> bool:
        """Short norms that only constrain a large linear program give too little curvature."""
        term: Moments
        curved, length = copied(self.curvatures), 0
        for _, term in self.moments:
            length += term.size - term.mean_row - 1
        for _, term in self.moments:
            if term.weight is not None or not length < self.n <= len(self.b):
                add_rows(curved, term.reach.start, term.squares, 0.0, 1.0, 1.0, 1.0)
        return 2 * count(curved) > self.n

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes that must agree for one problem's solution to be a start for another."""
        return self.n, len(self.separable.totals), *[term.size for _, term in self.terms]

    def affine(self, x: Floats) -> Floats:
        """Mx + offset."""
        return self.rows.apply(x, self.offset)

    def times_P(self, x: Floats) -> Floats:
        """Px."""
        Px = zeros(self.n)
        if self.P is not None:
            Px[self.P.reach] = self.P.apply(x)
        return Px

    def smooth_gradient(self, x: Floats) -> Floats:
        """Px + q."""
        return self.q if self.P is None else along(self.q, 1.0, self.times_P(x))

    def dual_residual(self, x: Floats, y: Floats) -> Floats:
        """Px + q + M'y, which is 0 at a solution."""
        return self.rows.adjoint(y, self.smooth_gradient(x))

    def prox(self, v: Floats, rho: Floats) -> Floats:
        """The prox of the sum of all terms."""
        term: Moments
        own = self.separable_rows
        parts = [self.separable.prox(part(v, own), part(rho, own))]
        for span, cone in self.cones:
            parts.append(cone.prox(v[span], rho[span]))
        for span, term in self.moments:
            parts.append(term.prox(part(v, span), part(rho, span)))
        return joined(parts)

    def project(self, z: Floats, y: Floats, rho: Floats) -> Point:
        """The prox of z + y / rho, with a subgradient that rounding has not moved."""
        parts = [term.project(z[span], y[span], rho[span]) for span, term in self.terms]
        return Point(*map(joined, zip(*parts, strict=True)))

    def objective(self, z: Floats) -> float:
        """The objective at a `Point`'s z."""
        x = z[: self.n]
        value = dot(self.q, x) + sum([term.value(z[span]) for span, term in self.terms])
        return value if self.P is None else value + dot(x, self.times_P(x)) / 2

    def weighted(self, weights: Floats) -> list[Weighted]:
        """M's blocks below the identity, with their parts of `weights`."""
        blocks: list[Weighted] = [(self.A, weights[self.constraint_rows])]
        for span, term in self.moments:
            own = weights[span]
            blocks.append((term.heads, own[: term.w.start]))
            blocks += [(block, own.item(term.w.start)) for block in term.risk]
            blocks += [(block, own.item(-1)) for block in term.spread]
        return blocks

    def factorise(self, weights: Floats, ridge: Floats, columns: Indices) -> Factor:
        """The factor of P + M' diag(weights) M on `columns`, with `ridge` added to its diagonal."""
        # For a small matrix, one pass over the blocks is quicker than looking for their structure.
        size = len(columns)
        if size <= ALWAYS_DENSE or (size < DENSE_WITH_GRAM and self._has_large_gram):
            return self.rows.dense_factor(weights, ridge, self.P, columns)
        return factorise(taken(weights, columns) + ridge, self.weighted(weights), self.P, columns)

    def has_matrices_of(self, other: "Problem") -> bool:
        """Whether M and P are those of `other`, so that its factorisations hold."""
        mine, theirs = [self.P, *self.rows.blocks], [other.P, *other.rows.blocks]
        return len(mine) == len(theirs) and all(map(equal, mine, theirs))

    def within(self, lower: Floats, upper: Floats) -> "Problem":
        """This problem with other bounds on its leading variables."""
        other: Problem = copy.copy(self)
        other.separable = self.separable.within(lower, upper)
        other.terms = [(self.separable_rows, other.separable), *self.terms[1:]]
        return other

    def with_utility(self, envelope: Envelope, mean: Floats, root: Root) -> "Problem":
        """This problem, which has no other terms, less the worst-case utility of its variables."""
        slope, terms = utility_terms(envelope, mean, root)
        return Problem(self.q + slope, self.A, self.b, self.separable, terms, alike=self.alike)

    def constraints_only(self) -> tuple["Problem", np.ndarray]:
        """The problem of finding any feasible point, and which rows of z it keeps."""
        kept = np.ones(self.offset.size, bool)
        for span, term in self.moments:
            kept[span] = term.weight is None
        constraints = [term for _, term in self.moments if term.weight is None]
        domain, cones = self.separable.without_cost(), [cone for _, cone in self.cones]
        return Problem(
            0 * self.q, self.A, self.b, domain, constraints, cones, alike=self.alike
        ), kept


def _placed(terms: Sequence[Any], start: int) -> list[tuple[slice, Any]]:
    """Each term with its rows, which follow each other from `start`."""
    placed = []
    for term in terms:
        placed.append((slice(start, start + term.size), term))
        start += term.size
    return placed
