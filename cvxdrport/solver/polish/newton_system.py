"""The linear equations of one step of the active-set polish.

Along each term, Δy = H Δz, where H is its generalised Hessian: a diagonal plus rank-one terms.
An infinite diagonal entry marks an active bound or kink. Active variables drop out. On the free
ones, S = P + M' diag(D) M is factorised, where D is H's diagonal, damped and capped. The few dense
rows of M and the rank-one terms form a border U, so that a step solves

    S Δx + U' ν = −g,    U Δx − diag(regularisation) ν = −(U's part of r),

where r = Mx + offset − z, and g = Px + q + M'(y + D r).
"""

import numpy as np
from scipy.linalg import LinAlgError

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.engine_problem import Point, Problem
from cvxdrport.solver.kernel.fused import move_to_border, newton_weights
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
from cvxdrport.solver.linalg.factor_updates import LEAST_ORDER, CovarianceFactors
from cvxdrport.solver.linalg.factors import Factor
from cvxdrport.solver.linalg.rows import DenseRows, DiagonalRows, RankOnes, SparseRows
from cvxdrport.solver.terms.moments import Moments
from cvxdrport.solver.terms.term import Tangent

# The ridge on S's diagonal, relative to rho, where the risk is known to curve a variable and where
# it is not. Less would cost digits, and more would cost steps.
CURVED_RIDGE, FLAT_RIDGE = 1e-13, 1e-8
# The weight that stands for an infinite one, relative to rho: for a row in the border, for a linear
# row in S, and for a term's row in S. The more a weight is mixed with others, the more digits it
# costs. Linear rows need enough to tell apart kinks that lie within 1e-10 of each other.
BORDER_CAP, LINEAR_CAP, TERM_CAP = 1e12, 1e10, 1e7
# So many rows always go to the border, and more if they are at most this share of the free
# variables. Beyond that, they cost less within S.
BORDER_ROWS, BORDER_SHARE = 40, 0.15
# A factor serves again while no weight has changed by more than this, but for a common factor.
SAME_WEIGHTS = 1e-5


class Linearisation:
    """The prox of z + y / rho within `box`, with a subgradient and a generalised Hessian there.

    `hessian` is the diagonal of that. `tangents` has each term's own part, with its rank-one terms.
    """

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
        self.hessian = joined([tangent[2] for tangent in tangents])

    @property
    def point(self) -> Point:
        return Point(self.z, self.y)


class NewtonSystem:
    """Solves those equations, and keeps the factor of S for as long as it serves."""

    def __init__(self, problem: Problem, least_ridge: float = 0.0) -> None:
        term: Moments
        self.problem = problem
        n, risks = problem.n, [b for _, term in problem.moments if term.weight for b in term.risk]
        self.ridges = _ridges(n, [*risks, problem.P] if type(problem.P) is DiagonalRows else risks)
        if least_ridge:
            self.ridges = np.maximum(self.ridges, least_ridge)
        # The rows that may go to the border: the linear ones, and each term's e and a.
        self.border_marks = zeros(problem.rows.height)
        put(self.border_marks, n, filled(len(problem.b), 1.0), 1.0)
        for span, term in problem.moments:
            marks = filled(term.mean_row + 1, 1.0)
            put(self.border_marks, span.start, marks, term.heads.matrix.size > 0)
        self.last: tuple[bytes, Floats, Factor] | None = None
        # Where one dense covariance is all of S, its factor can be updated.
        alone = len(problem.moments) == len(risks) == 1 and problem.P is None
        alone = alone and n >= LEAST_ORDER and not problem.moments[0][1].spread
        self.updates = CovarianceFactors.of(risks[0], n) if alone else None

    def step(
        self, at: Linearisation, rho: Floats, damping: float, damp_variables: bool
    ) -> tuple[Floats, Floats]:
        """Δz and Δy."""
        problem, x = self.problem, head(at.z, self.problem.n)
        r = along(problem.affine(x), -1.0, at.z)
        return self.solve(at, rho, damping, damp_variables, r, at.y, problem.smooth_gradient(x))

    def solve(
        self,
        at: Linearisation,
        rho: Floats,
        damping: float,
        damp_variables: bool,
        r: Floats,
        y: Floats,
        gradient: Floats,
    ) -> tuple[Floats, Floats]:
        """The step that removes the primal residual r and the dual residual gradient + M'y.

        The damping λ adds λ rho to the weights of the terms' rows, and with `damp_variables` half
        of that to the others. It also lowers the weight of an active row to rho / `row_damping`,
        which is λ but never 0.
        """
        problem, n, size = self.problem, self.problem.n, self.problem.separable.size
        row_damping = max(damping, 1 / BORDER_CAP)
        separable_damping = damping * damp_variables / 2
        linear_cap = min(LINEAR_CAP, 1 / row_damping)
        added, caps = (separable_damping, damping), (linear_cap, TERM_CAP)
        D, free, rows = newton_weights(at.hessian, rho, (n, size), added, caps, self.border_marks)
        if len(rows) > BORDER_ROWS:
            rows = self._fewer(rows, len(free))
        regularisation = move_to_border(D, rows, at.hessian, rho, size, row_damping)
        rank_ones, scale = self._rank_ones(at, D, rho, row_damping), 1.0
        if len(free):
            factor, scale, D = self._factor(free, D, rho)
        y_plus_Dr = along(y, 1.0, times(D, r))
        g_and_U = problem.rows.border(rows, rank_ones, y_plus_Dr, gradient, free)
        solved = factor.solve(g_and_U.T).T if len(free) else g_and_U
        return problem.rows.solve_newton(
            g_and_U, solved, scale, free, r, D, (rows, regularisation), rank_ones
        )

    def _fewer(self, rows: Indices, free: int) -> Indices:
        """Of many linear rows, only the long ones go to the border, and only if those are few."""
        problem, last = self.problem, rows.searchsorted(self.problem.separable.size)
        linear = rows[:last]
        if last > BORDER_ROWS and isinstance(problem.A, SparseRows):
            linear = linear[problem.A.long.take(linear - problem.n)]
        if linear.size > max(BORDER_ROWS, BORDER_SHARE * free):
            return rows[last:]
        return np.concatenate([linear, rows[last:]])

    def _rank_ones(self, at: Linearisation, D: Floats, rho: Floats, row_damping: float) -> RankOnes:
        """Each term's part of the border."""
        found = []
        for index, (span, term) in enumerate(self.problem.terms):
            _, _, hessian, vectors, regularisation = at.tangents[index]
            if vectors is None or regularisation is None:
                continue
            # A negative rank-one term cancels part of the diagonal. If that part has been capped,
            # the term is dropped, so that the matrix stays positive definite.
            if isinstance(term, Moments) and (
                entry(hessian, term.w.start) > entry(D, span.start + term.w.start)
                or entry(hessian, -1) > entry(D, span.stop - 1)
            ):
                capped = hessian > D[span]
                # Row a may have gone to the border. It is capped only if w is.
                capped[: term.w.start] = capped[term.w.start]
                cancels = np.count_nonzero(vectors[:, capped], axis=1)
                kept = [k for k, own in enumerate(regularisation) if own >= 0 or not cancels[k]]
                vectors, regularisation = vectors[kept], [regularisation[k] for k in kept]
            # An active constraint has none of its own, and gets that of an active row.
            regularisation = [
                own or row_damping * dual_norm(vectors[k], rho[span]) ** 2
                for k, own in enumerate(regularisation)
            ]
            if regularisation:
                found.append((span.start, vectors, regularisation))
        return found

    def _factor(self, free: Indices, D: Floats, rho: Floats) -> tuple[Factor, float, Floats]:
        """A factor of S / scale, that scale, and the weights that the two stand for."""
        problem, scale = self.problem, 1.0
        if problem.P is None and problem.moments:
            span, term = problem.moments[0]
            scale = entry(D, span.start + term.w.start) or 1.0
        relative, key = scaled(D, 1 / scale), free.tobytes()
        if self.last is not None:
            columns, before, factor = self.last
            if columns == key and are_near(relative, before, SAME_WEIGHTS):
                return factor, scale, scaled(before, scale)
        ridge = scaled(taken(times(self.ridges, head(rho, problem.n)), free), 1 / scale)
        only_risk = entry(D, -1) == scale
        if self.updates is not None and only_risk and not count(relative[: problem.separable.size]):
            found = self.updates.update(free, ridge)
            found = found or self.updates.keep(free, self._factorise(relative, ridge, free))
        else:
            found = self._factorise(relative, ridge, free)
        self.last = key, relative, found
        return found, scale, D

    def _factorise(self, D: Floats, ridge: Floats, free: Indices) -> Factor:
        """While rounding makes S indefinite, the ridge is raised, for later steps too."""
        while True:
            try:
                return self.problem.factorise(D, ridge, free)
            except LinAlgError:
                if self.ridges.min() >= FLAT_RIDGE**0.5:
                    raise
                self.ridges, ridge = self.ridges * 1e3, ridge * 1e3


def _ridges(n: int, curving: list) -> Floats:
    """Each variable's ridge. A block curves its variables only if it is at least square."""
    ridges = filled(n, FLAT_RIDGE)
    for block in curving:
        if isinstance(block, DenseRows) and block.upper:
            put(ridges, block.reach.start, filled(block.height, CURVED_RIDGE), 1.0)
        elif block.height >= block.reach.stop - block.reach.start:
            np.putmask(ridges[block.reach], block.column_squares() > 0, CURVED_RIDGE)
    return ridges
