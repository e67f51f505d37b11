"""Judging a solution, a ray or a certificate on the program as it was posed.

The measure is that of `cvxdrport.solver.verdict`, applied to the conic rows.
"""

from functools import cached_property

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.presolve.program import Program
from cvxdrport.solver.kernel.sparse import gross_product
from cvxdrport.solver.kernel.vectors import largest
from cvxdrport.solver.linalg.entries import Entries, sums
from cvxdrport.solver.linalg.scaling import Units, fit_units, row_nodes
from cvxdrport.solver.verdict.certificates import FLATNESS, TOLERANCE, is_proof
from cvxdrport.solver.verdict.floors import SLIGHT, Floors, Smallest
from cvxdrport.solver.verdict.residuals import ROUNDING, TINY, Residuals, yardstick

# Presolve regroups the terms of a proof, so here it has this much more room than in the engine.
REGROUPING = 10.0


class Posed:
    """The judge of one program."""

    def __init__(self, program: Program) -> None:
        self.program, self.cones = program, program.cones()

    def residuals(self, x: Floats, y: Floats, tolerance: float) -> Residuals:
        """The KKT residuals. The floors only lower them, and are left out if `tolerance` is met."""
        program, curvatures = self.program, self._curvatures
        (image, terms), (pull, forces, outside) = self._rows(x), self._columns(y)
        slack, slope, sizes = image + program.b, program.slope(x), np.abs(x)
        pull, constants, costs = np.abs(slope - pull), np.abs(program.b), np.abs(program.q)
        work = abs(program.q.dot(x)) + SLIGHT * costs.dot(sizes)
        if program.P.row.size:
            gross = program.P._replace(value=np.abs(program.P.value)).apply(sizes, x.size)
            forces += gross
            work += abs((slope - program.q).dot(x)) + SLIGHT**2 * gross.dot(sizes)

        # The engine has vouched for the objective, so here rounding excuses all that it can.
        linear, products = program.linear, y * slack
        excuses = ROUNDING * np.abs(y) * (terms + constants)
        gap = np.maximum(np.abs(products[:linear]) - excuses[:linear], 0.0).sum()
        gap += max(abs(products[linear:].sum()) - excuses[linear:].sum(), 0.0)
        gap += sizes.dot(np.maximum(pull - ROUNDING * (forces + costs), 0.0))

        def measure(floors: Floors) -> Residuals:
            rows = yardstick(terms, constants) + floors.rows
            columns = yardstick(forces, costs) + floors.forces + curvatures * floors.sizes
            primal, dual = self._violation(slack, rows), largest(pull / columns)
            return Residuals(primal, max(dual, outside), float(gap / (work + floors.work + TINY)))

        residuals = measure(Floors(0.0, 0.0, 0.0, 0.0))
        if residuals.worst <= tolerance:
            return residuals
        smallest, lengths = self._smallest
        binding = (y != 0) | (np.arange(y.size) >= linear)
        return measure(smallest._replace(offset=largest(lengths * binding)).floors(x))

    def is_certificate(self, y: Floats) -> bool:
        """Whether y proves that no point is feasible."""
        (pull, forces, outside), b = self._columns(y), self.program.b
        defect = max(largest(pull / (forces + TINY)), outside)
        return is_proof(defect / REGROUPING, -b.dot(y), np.abs(b).dot(np.abs(y)))

    def is_ray(self, d: Floats) -> bool:
        """Whether the objective falls for ever along d, and no constraint gets in the way."""
        (image, terms), P, q = self._rows(d), self.program.P, self.program.q
        gross = P._replace(value=np.abs(P.value)).apply(np.abs(d), d.size)
        bend = abs(d.dot(P.apply(d, d.size))) / (gross.dot(np.abs(d)) + TINY)
        defect = max(self._violation(image, terms + TINY, TOLERANCE), bend * TOLERANCE / FLATNESS)
        return is_proof(defect / REGROUPING, -q.dot(d), np.abs(q).dot(np.abs(d)))

    def _rows(self, x: Floats) -> tuple[Floats, Floats]:
        """Gx, and the size of each row's terms."""
        G, size = self.program.G, self.program.b.size
        return G.apply(x, size), gross_product(G.row, G.column, G.value, x, size)

    def _columns(self, y: Floats) -> tuple[Floats, Floats, float]:
        """G'y, the size of each column's terms, and how far y is from the dual cones."""
        program, G, sizes = self.program, self.program.G, np.abs(y)
        outside = float((y[program.zero : program.linear] < 0).any())
        for rows, cone in self.cones:
            outside = max(outside, cone.shortfall(y[rows], sizes[rows]))
            sizes[rows] = cone.spread(sizes[rows])
        terms = gross_product(G.column, G.row, G.value, sizes, program.q.size)
        return G.adjoint(y, program.q.size), terms, outside

    def _violation(self, slack: Floats, sizes: Floats, noise: float = 1e-13) -> float:
        zero, linear = self.program.zero, self.program.linear
        errors = slack[:linear] / sizes[:linear]
        np.minimum(errors[zero:], 0.0, out=errors[zero:])
        shortfalls = [cone.shortfall(slack[rows], sizes[rows], noise) for rows, cone in self.cones]
        return float(np.max([largest(errors), *shortfalls]))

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
