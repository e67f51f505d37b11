"""Judging a solution, a ray or a certificate on the program as it was posed.

The measure is that of `cvxdrport.solver.verdict`, applied to the conic rows.
"""

from functools import cached_property
from typing import Any

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.presolve.program import Program
from cvxdrport.solver.kernel.fused import excess
from cvxdrport.solver.kernel.sparse import gross_product
from cvxdrport.solver.kernel.vectors import absolute, along, dot, gross, largest, ratio, worst_ratio
from cvxdrport.solver.linalg.entries import Entries, some, sums
from cvxdrport.solver.linalg.scaling import Units, fit_units, row_nodes
from cvxdrport.solver.terms.cone import Cone
from cvxdrport.solver.verdict.certificates import FLATNESS, TOLERANCE, is_proof
from cvxdrport.solver.verdict.floors import SLIGHT, Smallest
from cvxdrport.solver.verdict.residuals import ROUNDING, TINY, Residuals, yardstick

# Presolve regroups the terms of a proof, so here it has this much more room than in the engine.
REGROUPING = 10.0


class Posed:
    """The judge of one program, whose `cones` are given."""

    def __init__(self, program: Program, cones: list[tuple[Any, Cone]]) -> None:
        self.program, self.cones = program, cones

    def residuals(self, x: Floats, y: Floats, tolerance: float) -> Residuals:
        """The KKT residuals. The floors only lower them, and are left out if `tolerance` is met."""
        program, linear = self.program, self.program.linear
        (image, terms), (pull, forces, outside) = self._rows(x), self._columns(y)
        slack, slope, sizes = along(image, 1.0, program.b), program.slope(x), absolute(x)
        pull, constants, costs = along(slope, -1.0, pull), absolute(program.b), absolute(program.q)
        work = abs(dot(program.q, x)) + SLIGHT * dot(costs, sizes)
        if program.P.row.size:
            bends = gross_product(*program.P, x, x.size)
            forces += bends
            work += abs(dot(slope, x) - dot(program.q, x)) + SLIGHT**2 * dot(bends, sizes)

        # The engine has vouched for the objective, so here rounding excuses all that it can.
        gross_rows = along(terms, 1.0, constants)
        gap = gross(y[:linear], excess(slack[:linear], gross_rows[:linear], ROUNDING, 0.0))
        excuse = ROUNDING * gross(y[linear:], gross_rows[linear:])
        gap += max(abs(dot(y[linear:], slack[linear:])) - excuse, 0.0)
        gap += dot(sizes, excess(pull, along(forces, 1.0, costs), ROUNDING, 0.0))

        def measure(rows: Floats, columns: Floats, work: float) -> Residuals:
            primal, dual = self._violation(slack, rows), worst_ratio(pull, columns)
            return Residuals(primal, max(dual, outside), gap / (work + TINY))

        rows, columns = yardstick(terms, constants), yardstick(forces, costs)
        residuals = measure(rows, columns, work)
        if residuals.worst <= tolerance:
            return residuals
        smallest, lengths = self._smallest
        binding = (y != 0) | (np.arange(y.size) >= linear)
        floors = smallest._replace(offset=largest(lengths * binding)).floors(x)
        columns += floors.forces + self._curvatures * floors.sizes
        return measure(rows + floors.rows, columns, work + floors.work)

    def is_certificate(self, y: Floats) -> bool:
        """Whether y proves that no point is feasible."""
        (pull, forces, outside), b = self._columns(y), self.program.b
        defect = max(largest(pull / (forces + TINY)), outside)
        return is_proof(defect / REGROUPING, -b.dot(y), np.abs(b).dot(np.abs(y)))

    def is_ray(self, d: Floats) -> bool:
        """Whether the objective falls for ever along d, and no constraint gets in the way."""
        (image, terms), P, q = self._rows(d), self.program.P, self.program.q
        bend = abs(d.dot(P.apply(d, d.size))) / (gross(gross_product(*P, d, d.size), d) + TINY)
        defect = max(self._violation(image, terms + TINY, TOLERANCE), bend * TOLERANCE / FLATNESS)
        return is_proof(defect / REGROUPING, -q.dot(d), np.abs(q).dot(np.abs(d)))

    def _rows(self, x: Floats) -> tuple[Floats, Floats]:
        """Gx, and the size of each row's terms."""
        G, size = self.program.G, self.program.b.size
        return G.apply(x, size), gross_product(G.row, G.column, G.value, x, size)

    def _columns(self, y: Floats) -> tuple[Floats, Floats, float]:
        """G'y, the size of each column's terms, and how far y is from the dual cones."""
        program, G, sizes = self.program, self.program.G, absolute(y)
        outside = float(some(y[program.zero : program.linear] < 0))
        for rows, cone in self.cones:
            own = absolute(y[rows])
            sizes[rows] = scale = cone.spread(own)
            outside = max(outside, cone.shortfall(y[rows], own, scale))
        terms = gross_product(G.column, G.row, G.value, sizes, program.q.size)
        return G.adjoint(y, program.q.size), terms, outside

    def _violation(self, slack: Floats, sizes: Floats, noise: float = 1e-13) -> float:
        zero, linear = self.program.zero, self.program.linear
        errors = ratio(slack[:linear], sizes[:linear])
        np.minimum(errors[zero:], 0.0, out=errors[zero:])
        worst = [largest(errors)]
        for rows, cone in self.cones:
            own = sizes[rows]
            worst.append(cone.shortfall(slack[rows], own, cone.spread(own), noise))
        return largest(np.array(worst))

    @cached_property
    def _curvatures(self) -> Floats:
        P = self.program.P
        return np.abs(sums(P.row, P.value * (P.row == P.column), self.program.q.size))

    @cached_property
    def _smallest(self) -> tuple[Smallest, Floats]:
        """The data's sizes, and each row's constant in its units."""
        program, curvatures = self.program, self._curvatures
        n, m, every = program.q.size, program.b.size, np.arange(program.b.size)
        order = np.concatenate([every[: program.linear], *(every[rows] for rows, _ in self.cones)])
        nodes = np.empty((2, m + 2), np.intp)
        nodes[:, order] = row_nodes(program.linear, [cone.nodes for _, cone in self.cones])
        nodes[:, m:] = 2 * m + np.arange(2)
        table = Entries.of(np.array([np.sqrt(curvatures), program.q]))
        table = table._replace(row=table.row + m)
        constants = Entries(every, np.full(m, n), program.b).where(program.b != 0)
        firm = Entries.join([program.G, table.where(table.row == m)])
        columns, rows = fit_units(
            firm, Entries.join([constants, table.where(table.row > m)]), nodes, n
        )
        rows, absolute = rows[:m], program.G._replace(value=np.abs(program.G.value))
        lengths, terms = (
            program.b / rows,
            (absolute.apply(columns, m), absolute.adjoint(1 / rows, n)),
        )
        costs = program.q * columns, curvatures * columns**2
        return Smallest.of(Units(columns, rows), terms, lengths, *costs), lengths
