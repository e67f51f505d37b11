"""The KKT conditions of the conic program that CVXPY made, as the stopping test needs them."""

from typing import Any

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.presolve.program import Program
from cvxdrport.solver.kernel.fused import excess
from cvxdrport.solver.linalg.entries import Entries, firsts, runs, some, sums
from cvxdrport.solver.linalg.norms import abs_dot, largest
from cvxdrport.solver.linalg.scaling import fit_units, row_nodes
from cvxdrport.solver.precision import MATCH, ROUNDING, TINY
from cvxdrport.solver.termination.backward_error import (
    Equations,
    Objective,
    Residuals,
    certificate_error,
    measure,
    ray_row_sizes,
)
from cvxdrport.solver.termination.certificates import TOLERANCE, is_proof
from cvxdrport.solver.termination.form import DELTA
from cvxdrport.solver.termination.sizes import REACH, counted_sizes
from cvxdrport.solver.terms.cone import Cone

# Presolve regroups the terms of a proof, so here it has this much more room than in the engine.
REGROUPING = 10.0
# The test needs the scales only roughly, and a close fit can take longer than the solve. For the
# same reason, the tail of a long cone counts as one row.
ROUGH_FIT = 3e-2


class OriginalKkt:
    """Measures a program's solutions, rays and certificates. It is a `KktForm`.

    The `restored` variables of recognised PSD blocks come from formulas. They cannot drift, and may
    be far larger than any constant suggests, so their sizes have no ceiling.
    """

    def __init__(
        self, program: Program, cones: list[tuple[Any, Cone]], restored: Indices | None = None
    ) -> None:
        self.program, self.cones, self.restored = program, cones, restored
        self._scales: Floats | None = None

    def residuals(self, x: Floats, y: Floats, tolerance: float) -> Residuals:
        """The backward errors of x and y."""
        if self.restored is None and largest(x) > REACH:
            # The ceilings need a fit of the scales. A point that passes the lowest ones does not.
            found = self._residuals(x, y, np.minimum(np.abs(x), REACH), tolerance)
            if found.worst <= tolerance:
                return found
        return self._residuals(x, y, self._counted_sizes(x), tolerance)

    def _residuals(self, x: Floats, y: Floats, sizes: Floats, tolerance: float) -> Residuals:
        program, linear = self.program, self.program.linear
        slack = program.G.apply(x, y.size) + program.b
        rows = Equations(slack, self.row_terms(sizes), np.abs(program.b))
        slope, costs, (Gy, terms, outside) = program.slope(x), np.abs(program.q), self._columns(y)
        value = float(program.q.dot(x))
        size = abs(value) + DELTA * costs.dot(sizes)
        if program.P.row.size:
            Px, bound = slope - program.q, program.P.abs_apply(sizes, x.size)
            terms, costs = terms + DELTA * bound, costs + np.abs(Px)
            size, value = size + abs(Px.dot(x)) + DELTA**2 * bound.dot(sizes), value + Px.dot(x) / 2

        # A cone's rows cancel each other in y'(Gx + b), so all the cones count as one row.
        whole = 2 * rows.terms + rows.constants
        gap = abs_dot(y[:linear], excess(slack[:linear], whole[:linear], ROUNDING, DELTA))
        of_cones = abs(y[linear:].dot(slack[linear:]))
        gap += max(of_cones - ROUNDING * abs_dot(y[linear:], whole[linear:]), DELTA * of_cones)
        columns, objective = Equations(slope - Gy, terms, costs), Objective(size, value, gap)
        found = measure(self, x, y, sizes, rows, columns, objective, tolerance)
        return found._replace(dual=max(found.dual, outside))

    def _counted_sizes(self, x: Floats) -> Floats:
        if self.restored is None:
            return counted_sizes(self, x)
        others = x.copy()
        others[self.restored] = 0.0
        return counted_sizes(self, others) + np.abs(x - others)

    def is_certificate(self, y: Floats) -> bool:
        """Whether y proves that no point is feasible."""
        (Gy, terms, outside), b = self._columns(y), self.program.b
        # Postsolve can move a column's error to a variable that presolve removed, so δ is 1.
        error = max(certificate_error(self, Gy, terms, delta=1.0), outside)
        return is_proof(error / REGROUPING, -b.dot(y), np.abs(b).dot(np.abs(y)))

    def is_ray(self, d: Floats) -> bool:
        """Whether the objective falls for ever along d, and no constraint gets in the way."""
        program, P, q = self.program, self.program.P, self.program.q
        curvature = abs(d.dot(P.apply(d, d.size))) / (abs_dot(P.abs_apply(d, d.size), d) + TINY)
        error = self.violation(
            program.G.apply(d, program.b.size), ray_row_sizes(self, d), TOLERANCE
        )
        error = max(error, curvature * TOLERANCE / MATCH)
        return is_proof(error / REGROUPING, -q.dot(d), np.abs(q).dot(np.abs(d)))

    def _columns(self, y: Floats) -> tuple[Floats, Floats, float]:
        """G'y, |G'| |y|, and how far y is from the dual cones."""
        program = self.program
        outside = float(some(y[program.zero : program.linear] < 0))
        for rows, cone in self.cones:
            own = np.abs(y[rows])
            outside = max(outside, cone.shortfall(y[rows], own, cone.spread(own)))
        return program.G.adjoint(y, program.q.size), self.column_terms(y), outside

    def column_terms(self, y: Floats) -> Floats:
        sizes = np.abs(y)
        for rows, cone in self.cones:
            sizes[rows] = cone.spread(sizes[rows])
        return self.program.G.abs_adjoint(sizes, self.program.q.size)

    def scales(self) -> Floats:
        if self._scales is None:
            self._scales = _fit_scales(self.program, self.cones, self.curvatures())
        return self._scales

    def curvatures(self) -> Floats:
        P = self.program.P
        return np.abs(sums(P.row, P.value * (P.row == P.column), self.program.q.size))

    def constants(self) -> Floats:
        return np.abs(self.program.b)

    def row_terms(self, sizes: Floats) -> Floats:
        return self.program.G.abs_apply(sizes, self.program.b.size)

    def costs_at(self, sizes: Floats) -> Floats:
        return np.concatenate([np.abs(self.program.q) * sizes, self.curvatures() * sizes**2])

    def violation(self, errors: Floats, sizes: Floats, noise: float = MATCH) -> float:
        """`errors` are the slacks Gx + b, of which only the part outside the cones counts."""
        zero, linear = self.program.zero, self.program.linear
        relative = errors[:linear] / sizes[:linear]
        np.minimum(relative[zero:], 0.0, out=relative[zero:])
        worst = [largest(relative)]
        for rows, cone in self.cones:
            own = sizes[rows]
            worst.append(cone.shortfall(errors[rows], own, cone.spread(own), noise))
        return largest(np.array(worst))


def _fit_scales(program: Program, cones: list[tuple[Any, Cone]], curvatures: Floats) -> Floats:
    """The variables' scales, from G and √diag(P), and where those leave them open from b and q."""
    n, m, every = program.q.size, program.b.size, np.arange(program.b.size)
    order = np.concatenate([every[: program.linear], *(every[rows] for rows, _ in cones)])
    nodes = np.empty((2, m + 2), np.intp)
    nodes[:, order] = row_nodes(program.linear, [cone.nodes for _, cone in cones])
    nodes[:, m:] = 2 * m + np.arange(2)
    table = Entries.of(np.array([np.sqrt(curvatures), program.q]))
    table = table._replace(row=table.row + m)
    constants = Entries(every, np.full(m, n), program.b).where(program.b != 0)
    strong = Entries.join([_with_tails_as_norms(program), table.where(table.row == m)])
    weak = Entries.join([constants, table.where(table.row > m)])
    return fit_units(strong, weak, nodes, n, ROUGH_FIT).columns


def _with_tails_as_norms(program: Program) -> Entries:
    """G, with the tail of each long second-order cone as one row that has its columns' norms."""
    G, long = program.G, program.soc > 4
    if not some(long):
        return G
    cone, rows = runs(program.heads[long] + 2, program.soc[long] - 2)
    first = np.zeros(program.b.size, np.intp)
    first[rows] = program.heads[long].take(cone) + 2
    row, column, value = G.in_rows(first > 0)
    row = first.take(row)
    # The entries come column by column, so those of one cone and one column are neighbours.
    starts = (firsts(row) | firsts(column)).nonzero()[0]
    norms = np.sqrt(np.add.reduceat(value * value, starts)) if starts.size else value
    return Entries.join([G.in_rows(first == 0), Entries(row[starts], column[starts], norms)])
