"""Newton's equations for a portfolio problem, on the weights that are free to move.

The stiff part S is factorised: risk, quadratic costs and short rows. The few dense rows, the
terms' own directions and the limits' gradients form a thin border U, so that a step solves

    S Δx + U' λ = −pull,    U Δx − compliance · λ = −error.
"""

import numpy as np
from scipy.linalg import LinAlgError

from cvxdrport._checks import Floats, Indices
from cvxdrport.solver.linalg.assembly import factorise
from cvxdrport.solver.linalg.entries import marks
from cvxdrport.solver.linalg.factors import Bordered, Cholesky, Factor, capacitance, product
from cvxdrport.solver.linalg.rows import DenseRows, DiagonalRows, SparseRows
from cvxdrport.solver.problem import Point, Problem
from cvxdrport.solver.terms.term import Tangent

# The least stiffness of a variable, relative to its penalty, where the risk is known to give it
# some and where it is not. Less would cost digits, and more would cost steps.
RIDGE, FLAT_RIDGE = 1e-13, 1e-8
# The stiffness that stands for a held row, relative to its penalty: in the border, and within S.
RIGID, STIFF = 1e12, 1e7
# How firmly damping ties the terms' rows, and the weights and linear rows.
TERMS_TIE, WEIGHTS_TIE = 1.0, 0.5
# So many rows always go to the border, and more if they are few beside the free variables.
THIN, THIN_SHARE = 40, 0.15
# A factor serves again while no stiffness has changed by more than this, but for a common factor.
SAME = 1e-5
# An earlier dense factor of at least this order is bordered, and not computed anew, if no more
# than this share of its variables have come or gone.
LEAST_ORDER, MOST_CHANGES = 250, 0.06


class Graph:
    """The tangents of all terms at the prox of z + y / rho."""

    def __init__(
        self, problem: Problem, z: Floats, y: Floats, rho: Floats, last: "Graph | None" = None
    ) -> None:
        span = slice(0, problem.separable.size)
        first = problem.separable.tangent(
            z[span], y[span], rho[span], None if last is None else last.tangents[0][1]
        )
        self.tangents: list[tuple[slice, Tangent]] = [(span, first)]
        for span, term in problem.moments:
            self.tangents.append((span, term.tangent(z[span], y[span], rho[span])))
        self.z, self.y, self.stiffness = np.concatenate([t[:3] for _, t in self.tangents], axis=1)
        self.held = self.stiffness == np.inf

    @property
    def point(self) -> Point:
        return Point(self.z, self.y)


class Face:
    """Takes Newton steps, and keeps the factor of S for as long as it serves."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        regular = np.zeros(problem.n, bool)
        if isinstance(problem.P, DiagonalRows):
            regular[problem.P.reach] = problem.P.matrix > 0
        blocks = [b for _, term in problem.moments if term.weight for b in term.risk]
        for block in blocks:
            if isinstance(block, DiagonalRows):
                regular[block.reach] |= block.matrix != 0
            elif block.height >= block.matrix.shape[1]:
                regular[block.reach] |= block.column_squares() > 0
        self.ridges = np.where(regular, RIDGE, FLAT_RIDGE)
        self.last: tuple[Indices, Floats, Factor] | None = None
        # Where one dense covariance is all of S: its block, and a factor of it on some variables.
        alone = len(problem.moments) == len(blocks) == 1 and problem.P is None
        alone = alone and problem.n >= LEAST_ORDER and not problem.moments[0][1].spread
        self.root = blocks[0] if alone and blocks[0].reach == slice(0, problem.n) else None
        self.base: tuple[Indices, Factor] | None = None

    def step(self, graph: Graph, rho: Floats, give: float, tied: bool) -> Point:
        """The change in z and y that meets the equations along the tangents.

        A held row yields by `give` over its `rho`. The terms' rows, and if `tied` all others, are
        tied to where they are in proportion to it.
        """
        problem, n, size = self.problem, self.problem.n, self.problem.separable.size
        z, y, free = graph.z, graph.y, (~graph.held[:n]).nonzero()[0]
        error = problem.image(z[:n]) - z
        weights = graph.stiffness + (TERMS_TIE * give) * rho
        weights[:size] = graph.stiffness[:size] + (WEIGHTS_TIE * give * tied) * rho[:size]
        thin = self._thin_rows(weights[n:size], free.size)
        border, slack = [problem.A.pick(thin, free)], [error.take(thin + n)]
        thin = thin + n
        yielding = [1 / weights.take(thin) + max(give, 1 / RIGID) / rho.take(thin)]
        weights[thin] = 0.0
        most = rho * STIFF
        if give * STIFF > 1:
            most[:size] *= 1 / (give * STIFF)
        np.minimum(weights, most, out=weights)
        weights[:n] *= ~graph.held[:n]

        directions = []
        for span, vectors, compliance in self._directions(graph, weights, rho):
            border.append(problem.rows.adjoint_on(vectors, free, span))
            slack.append(vectors.dot(error[span]))
            if not compliance.all():
                ease = (vectors * vectors).dot(max(give, 1 / RIGID) / rho[span])
                compliance = np.where(compliance, compliance, ease)
            yielding.append(compliance)
            directions.append((span, vectors))

        U, shortfall = np.concatenate(border), np.concatenate(slack)
        if free.size:
            factor, scale, weights = self._factor(free, weights, rho)
            pull = problem.rows.adjoint_on((y + weights * error)[None], free, slice(0, z.size))
            pull += (problem.q if problem.P is None else problem.q + problem.bend(z[:n])).take(free)
            solved = factor.solve(np.concatenate([pull, U]).T) / scale
        else:
            solved = np.zeros((0, 1 + len(U)))
        move, prices = -solved[:, 0], shortfall
        if len(U):
            inner = product(U, solved) if free.size else np.zeros((len(U), 1 + len(U)))
            compliance = np.concatenate(yielding)
            # Rows that depend on each other need more give than the rounding in their products.
            compliance += 1e-15 * inner[:, 1:].diagonal() * (compliance > 0)
            prices = capacitance(inner[:, 1:], compliance).solve(shortfall - inner[:, 0])
            move -= solved[:, 1:].dot(prices)

        dz = problem.rows.apply_on(move, free)
        dz += error
        dy = weights * dz
        dy[thin], first = prices[: thin.size], thin.size
        for span, vectors in directions:
            dy[span] += prices[first : first + len(vectors)].dot(vectors)
            first += len(vectors)
        return Point(dz, dy)

    def _thin_rows(self, weights: Floats, free: int) -> Indices:
        """Those of the linear rows with any stiffness that go to the border."""
        active, A = weights.nonzero()[0], self.problem.A
        if active.size <= THIN:
            return active
        if isinstance(A, SparseRows):
            active = active[A.long.take(active)]
        return active if active.size <= max(THIN, THIN_SHARE * free) else active[:0]

    def _directions(
        self, graph: Graph, weights: Floats, rho: Floats
    ) -> list[tuple[slice, Floats, Floats]]:
        """Each term's part of the border. Its rows e and a move there from `weights`."""
        span, (_, _, _, vectors, compliance) = graph.tangents[0]
        found = [] if vectors is None or compliance is None else [(span, vectors, compliance)]
        for (span, term), (_, tangent) in zip(
            self.problem.moments, graph.tangents[1:], strict=True
        ):
            own, heads = weights[span], term.w.start
            used = own[:heads].nonzero()[0] if term.heads.matrix.size else own[:0].nonzero()[0]
            vectors, compliance = np.zeros((used.size, term.size)), 1 / own.take(used)
            vectors[np.arange(used.size), used], own[used] = 1.0, 0.0
            if tangent.vectors is not None and tangent.compliance is not None:
                vectors = np.concatenate([vectors, tangent.vectors])
                compliance = np.concatenate([compliance, tangent.compliance])
                # A bend takes back part of the stiffness, so it goes where that has been cut.
                cut = any(tangent.stiffness.item(k) > own.item(k) for k in (term.w.start, -1))
                if cut:
                    vectors, compliance = vectors[compliance >= 0], compliance[compliance >= 0]
            if len(vectors):
                found.append((span, vectors, compliance))
        return found

    def _factor(self, free: Indices, weights: Floats, rho: Floats) -> tuple[Factor, float, Floats]:
        """A factor of S over a scale, that scale, and the weights that the two stand for."""
        problem, scale = self.problem, 1.0
        if problem.P is None and problem.moments:
            span, term = problem.moments[0]
            scale = weights.item(span.start + term.w.start) or 1.0
        relative = weights / scale
        if self.last is not None:
            columns, before, factor = self.last
            same = columns.tobytes() == free.tobytes()
            if same and (np.abs(relative - before) <= SAME * before).all():
                return factor, scale, before * scale
        ridge = self.ridges.take(free) * rho.take(free) / scale
        plain = self.root is not None and not relative[: problem.separable.size].any()
        plain = plain and relative.item(-1) == 1.0
        found = self._bordered(free, ridge) if plain and free.size >= LEAST_ORDER else None
        while found is None:
            try:
                diagonal = relative.take(free) + ridge
                found = factorise(diagonal, problem.weighted(relative), problem.P, free)
                self.base = (free, found) if plain else self.base
            except LinAlgError:
                if self.ridges.min() >= FLAT_RIDGE**0.5:
                    raise
                self.ridges, ridge = self.ridges * 1e3, ridge * 1e3
        self.last = free, relative, found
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
