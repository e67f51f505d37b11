"""Newton's equations for a portfolio problem, on the weights that are free to move.

The stiff part S is factorised: risk, quadratic costs and short rows. The few dense rows, the
terms' own directions and the limits' gradients form a thin border U, so that a step solves

    S Δx + U' λ = −pull,    U Δx − compliance · λ = −error.
"""

import numpy as np
from scipy.linalg import LinAlgError

from cvxdrport._checks import Floats, Indices
from cvxdrport.solver.composite import Point, Problem
from cvxdrport.solver.kernel.fused import stiffened, taken_out
from cvxdrport.solver.kernel.vectors import (
    along,
    are_near,
    count,
    dual_norm,
    entry,
    filled,
    head,
    joined,
    part,
    put,
    scaled,
    taken,
    times,
    zeros,
)
from cvxdrport.solver.linalg.entries import marks
from cvxdrport.solver.linalg.factors import Bordered, Cholesky, Factor
from cvxdrport.solver.linalg.rows import DenseRows, DiagonalRows, Directions, SparseRows
from cvxdrport.solver.terms.moments import Moments
from cvxdrport.solver.terms.term import Tangent

# The least stiffness of a variable, relative to its penalty, where the risk is known to give it
# some and where it is not. Less would cost digits, and more would cost steps.
RIDGE, FLAT_RIDGE = 1e-13, 1e-8
# The stiffness that stands for a held row, relative to its penalty: in the border, and within S.
# Linear rows need more than a term's rows to tell apart kinks that lie within 1e-10 of each other.
RIGID, STIFF_ROW, STIFF = 1e12, 1e10, 1e7
# How firmly damping ties the terms' rows, and the weights and linear rows.
TERMS_TIE, WEIGHTS_TIE = 1.0, 0.5
# So many rows always go to the border, and more if they are few beside the free variables.
THIN, THIN_SHARE = 40, 0.15
# A factor serves again while no stiffness has changed by more than this, but for a common factor.
SAME = 1e-5
# An earlier dense factor of at least this order is bordered, and not computed anew, if no more
# than this share of its variables have come or gone.
LEAST_ORDER, MOST_CHANGES = 150, 0.06


class Graph:
    """The tangents of all terms at the prox of z + y / rho."""

    def __init__(
        self, problem: Problem, z: Floats, y: Floats, rho: Floats, box: tuple | None = None
    ) -> None:
        term: Moments
        span = problem.separable_rows
        tangents = [problem.separable.tangent(part(z, span), part(y, span), part(rho, span), box)]
        for span, term in problem.moments:
            tangents.append(term.tangent(part(z, span), part(y, span), part(rho, span)))
        self.tangents: list[Tangent] = tangents
        self.z = joined([tangent[0] for tangent in tangents])
        self.y = joined([tangent[1] for tangent in tangents])
        self.stiffness = joined([tangent[2] for tangent in tangents])

    @property
    def point(self) -> Point:
        return Point(self.z, self.y)


class Face:
    """Takes Newton steps, and keeps the factor of S for as long as it serves."""

    def __init__(self, problem: Problem) -> None:
        term: Moments
        self.problem = problem
        n, blocks = problem.n, [b for _, term in problem.moments if term.weight for b in term.risk]
        self.ridges = filled(n, FLAT_RIDGE)
        for block in [*blocks, problem.P] if isinstance(problem.P, DiagonalRows) else blocks:
            if isinstance(block, DenseRows) and block.upper:
                put(self.ridges, block.reach.start, filled(block.height, RIDGE), 1.0)
            elif block.height >= block.reach.stop - block.reach.start:
                np.putmask(self.ridges[block.reach], block.column_squares() > 0, RIDGE)
        # The rows that go to the border if they have any stiffness: linear ones, and e and a.
        self.thin = zeros(problem.rows.height)
        put(self.thin, n, filled(len(problem.b), 1.0), 1.0)
        for span, term in problem.moments:
            put(self.thin, span.start, filled(term.a + 1, 1.0), term.heads.matrix.size > 0)
        self.last: tuple[bytes, Floats, Factor] | None = None
        # Where one dense covariance is all of S: its block, and a factor of it on some variables.
        alone = len(problem.moments) == len(blocks) == 1 and problem.P is None
        alone = alone and n >= LEAST_ORDER and not problem.moments[0][1].spread
        self.root = blocks[0] if alone and blocks[0].reach == slice(0, n) else None
        self.base: tuple[Indices, Factor] | None = None

    def step(self, graph: Graph, rho: Floats, give: float, tied: bool) -> tuple[Floats, Floats]:
        """The change in z and y that meets the equations along the tangents.

        A held row yields by `give` over its `rho`. The terms' rows, and if `tied` all others, are
        tied to where they are in proportion to it.
        """
        problem, n, size = self.problem, self.problem.n, self.problem.separable.size
        x, ease = head(graph.z, n), max(give, 1 / RIGID)
        error = along(problem.image(x), -1.0, graph.z)
        ties, caps = (
            (WEIGHTS_TIE * give * tied, TERMS_TIE * give),
            (min(STIFF_ROW, 1 / ease), STIFF),
        )
        weights, free, thin = stiffened(graph.stiffness, rho, (n, size), ties, caps, self.thin)
        if len(thin) > THIN:
            thin = self._fewer(thin, len(free))
        compliance = taken_out(weights, thin, graph.stiffness, rho, size, ease)
        directions = self._directions(graph, weights, rho, ease)
        scale = 1.0
        if len(free):
            factor, scale, weights = self._factor(free, weights, rho)
        y = along(graph.y, 1.0, times(weights, error))
        border = problem.rows.border(thin, directions, y, problem.slope(x), free)
        solved = factor.solve(border.T).T if len(free) else border
        return problem.rows.respond(
            border, solved, scale, free, error, weights, (thin, compliance), directions
        )

    def _fewer(self, thin: Indices, free: int) -> Indices:
        """Of many linear rows, only the long ones go to the border, and only if those are few."""
        problem, last = self.problem, thin.searchsorted(self.problem.separable.size)
        linear = thin[:last]
        if last > THIN and isinstance(problem.A, SparseRows):
            linear = linear[problem.A.long.take(linear - problem.n)]
        if linear.size > max(THIN, THIN_SHARE * free):
            return thin[last:]
        return np.concatenate([linear, thin[last:]])

    def _directions(self, graph: Graph, weights: Floats, rho: Floats, ease: float) -> Directions:
        """Each term's own part of the border."""
        found = []
        for index, (span, term) in enumerate(self.problem.terms):
            _, _, stiffness, vectors, compliance = graph.tangents[index]
            if vectors is None or compliance is None:
                continue
            # A bend takes back part of the stiffness, so it goes where that has been cut.
            if isinstance(term, Moments) and (
                entry(stiffness, term.w.start) > entry(weights, span.start + term.w.start)
                or entry(stiffness, -1) > entry(weights, span.stop - 1)
            ):
                kept = [k for k, own in enumerate(compliance) if own >= 0]
                vectors, compliance = vectors[kept], [compliance[k] for k in kept]
            compliance = [
                own or ease * dual_norm(vectors[k], rho[span]) ** 2
                for k, own in enumerate(compliance)
            ]
            if compliance:
                found.append((span.start, vectors, compliance))
        return found

    def _factor(self, free: Indices, weights: Floats, rho: Floats) -> tuple[Factor, float, Floats]:
        """A factor of S over a scale, that scale, and the weights that the two stand for."""
        problem, scale = self.problem, 1.0
        if problem.P is None and problem.moments:
            span, term = problem.moments[0]
            scale = entry(weights, span.start + term.w.start) or 1.0
        relative, key = scaled(weights, 1 / scale), free.tobytes()
        if self.last is not None:
            columns, before, factor = self.last
            if columns == key and are_near(relative, before, SAME):
                return factor, scale, scaled(before, scale)
        ridge = scaled(taken(times(self.ridges, head(rho, problem.n)), free), 1 / scale)
        plain = self.root is not None and entry(weights, -1) == scale
        plain = plain and not count(relative[: problem.separable.size])
        found = self._bordered(free, ridge) if plain and len(free) >= LEAST_ORDER else None
        while found is None:
            try:
                found = problem.factorise(relative, ridge, free)
                self.base = (free, found) if plain else self.base
            except LinAlgError:
                if self.ridges.min() >= FLAT_RIDGE**0.5:
                    raise
                self.ridges, ridge = self.ridges * 1e3, ridge * 1e3
        self.last = key, relative, found
        return found, scale, weights

    def _bordered(self, free: Indices, ridge: Floats) -> Factor | None:
        """The covariance on `free` from a factor at hand: the last one, or its own."""
        root, n = self.root, self.problem.n
        if not isinstance(root, DenseRows) or root.gram is None:
            return None
        bases, wanted = [] if self.base is None else [self.base], marks(free, n)
        # The border's algebra loses the digits that an ill-conditioned covariance needs.
        if root.upper and (root.matrix.diagonal() ** 2 > 1e-6 * root.gram.diagonal()).all():
            bases.append((np.arange(n), Cholesky(root.matrix.T)))
        for columns, factor in bases:
            kept, old = wanted.take(columns), marks(columns, n).take(free)
            came = free[~old]
            changes = came.size + columns.size - np.count_nonzero(kept)
            if not changes:
                return factor
            if changes <= MOST_CHANGES * free.size:
                further = root.gram[:, came]
                corner = further[came] + np.diag(ridge[~old])
                return Bordered(factor, kept, old, further[columns], corner)
        return None
