"""A conic program as an engine problem: utilities fused, costs and bounds folded."""

import numpy as np

from cvxdrport._checks import Floats, Indices
from cvxdrport.presolve.folding import Bounds, Kinks
from cvxdrport.presolve.fusion import Fused, Pattern
from cvxdrport.presolve.program import Entries, Program, renumbering
from cvxdrport.solver.cones import cones_for
from cvxdrport.solver.problem import Point, Problem
from cvxdrport.solver.rows import SMALL, DenseRows, Rows, from_entries, from_matrix
from cvxdrport.solver.terms import Intervals, WorstCaseTerm


class Reduction:
    """`problem` is equivalent to `program`. The variables `keep` are never folded away."""

    def __init__(
        self, program: Program, patterns: list[Pattern], keep: Indices | None = None
    ) -> None:
        self.program = program
        G, q = program.G, program.q.copy()
        self.rows, self.columns = np.ones(program.b.size, bool), np.ones(q.size, bool)
        self.fused = [fused for p in patterns if (fused := Fused.of(p, program)) is not None]
        if sum(fused.hidden.size for fused in self.fused) == q.size:
            # With constant weights no variable would be left for the engine.
            self.fused = []
        for fused in self.fused:
            pattern = fused.pattern
            self.rows[pattern.cone] = self.rows[pattern.pieces] = self.columns[fused.hidden] = False
            q[pattern.columns] -= fused.weight * fused.level
        fixed = program.curved.copy()
        if keep is not None:
            fixed[keep] = True
        live = self.rows.take(G.row)
        fixed[G.column[~live]] = True

        G = G.where(live)
        self.kinks = kinks = Kinks(program, G, q, fixed)
        self.rows[kinks.rows] = self.columns[kinks.columns] = False
        self.bounds = bounds = Bounds(program, G.where(self.rows.take(G.row)))
        self.rows[bounds.rows] = False
        G = G.where(self.rows.take(G.row))

        self._column = renumbering(self.columns)
        kept = self.columns.nonzero()[0]
        b = program.b[self.rows]
        linear, zero = int(self.rows[: program.linear].sum()), int(self.rows[: program.zero].sum())
        A = from_entries(
            renumbering(self.rows).take(G.row),
            self._column.take(G.column),
            G.value,
            (b.size, kept.size),
        )
        nothing = np.zeros(linear)
        intervals = Intervals(
            np.concatenate([bounds.lower.take(kept), nothing]),
            np.concatenate([bounds.upper.take(kept), nothing[:zero], nothing[zero:] + np.inf]),
            np.concatenate([kinks.centre.take(kept), nothing]),
            np.concatenate([kinks.cost.take(kept), nothing]),
        )
        soc = [rows.stop - rows.start for rows in program.soc_rows if self.rows[rows.start]]
        self.problem = Problem(
            (q + kinks.tilt).take(kept),
            A,
            b,
            intervals,
            cones_for(soc, program.psd),
            [self._term(fused, kept.size) for fused in self.fused],
            None if program.P is None else from_matrix(program.P[kept][:, kept]),
        )

    def _term(self, fused: Fused, n: int) -> WorstCaseTerm:
        G, pattern = self.program.G, fused.pattern
        first, stop = pattern.cone.start + 2, pattern.cone.stop
        mean = np.zeros(self.columns.size)
        in_mean = G.row == first
        mean[G.column[in_mean]] = G.value[in_mean]
        mean[pattern.columns] += fused.shift
        shocks = G.where((G.row > first) & (G.row < stop))
        shocks = Entries(shocks.row - first - 1, self._column.take(shocks.column), shocks.value)
        risk: Rows = from_entries(*shocks, (stop - first - 1, n))
        if isinstance(risk, DenseRows) and risk.matrix.size > SMALL and 4 * risk.shape[0] > n:
            risk = risk.with_gram()
        mean, offset = mean[self.columns], self.program.b[first:stop]
        return WorstCaseTerm(fused.envelope, mean, DenseRows(mean[None]), risk, offset=offset)

    def lift(self, point: Point) -> tuple[Floats, Floats]:
        """The program's variables and multipliers."""
        problem, (z, pull) = self.problem, point
        n, size = problem.n, problem.intervals.size
        x, trading, pressure = np.zeros((3, self.columns.size))
        x[self.columns] = z[:n]
        parts = problem.intervals.split(z[:size], pull[:size])
        trading[self.columns], pressure[self.columns] = parts[0][:n], parts[1][:n]
        y = self._multipliers(np.concatenate([parts[1], pull[size:]]), pressure)
        self.kinks.lift(x, trading, y)
        for fused, term, span in zip(
            self.fused, problem.utilities, problem.utility_rows, strict=True
        ):
            fused.lift(term, term.image(z[:n]), pull[span], x, y)
        return x, y

    def lift_certificate(self, pull: Floats) -> Floats:
        """The program's certificate of infeasibility."""
        pressure = np.zeros(self.columns.size)
        pressure[self.columns] = pull[: self.problem.n]
        return self._multipliers(pull, pressure)

    def _multipliers(self, pull: Floats, pressure: Floats) -> Floats:
        y = np.zeros(self.rows.size)
        y[self.rows] = -pull[self.problem.constraint_rows]
        self.bounds.lift(pressure, y)
        return y
