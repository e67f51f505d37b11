"""Replacing recognised PSD blocks by one small cone, and lifting the solution back.

docs/model.md has the formulas, and the reason why nothing is lost.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxdrport._inputs.checks import Floats
from cvxdrport.presolve.program import Program
from cvxdrport.presolve.reduction import Reduction, Solution
from cvxdrport.presolve.sdp.blocks import BlockData, Group
from cvxdrport.solver.linalg.entries import Entries, renumbering
from cvxdrport.solver.linalg.norms import largest
from cvxdrport.solver.precision import MATCH, TINY
from cvxdrport.utility.covariance import Root, dense_root
from cvxdrport.utility.parabolas import Envelope, typical_size

# Without risk the supremum in (2.2) may not be attained. It is then approached at this risk,
# relative to the portfolio's gross risk, which balances the gap against rounding in ⟨Σ, R⟩.
LEAST_RISK = 1e-9


@dataclass
class Blocks:
    """A group of blocks with its numbers, and the moments that they imply."""

    group: Group
    reading: BlockData
    mean: Floats
    root: Root

    @classmethod
    def of(cls, group: Group, reading: BlockData, earlier: "Blocks | None" = None) -> "Blocks":
        """Factorise the covariance. Raises `IndefiniteError` if Σ − μμ' is indefinite."""
        moments = reading.moments
        if earlier is not None and np.array_equal(earlier.reading.moments, moments):
            return cls(group, reading, earlier.mean, earlier.root)
        mean, second = moments[:-1, -1], moments[:-1, :-1]
        root = dense_root(second - np.outer(mean, mean), scale=largest(second.diagonal()))
        return cls(group, reading, mean, root)

    @property
    def linear(self) -> bool:
        """Whether all slopes are equal, so that risk does not count."""
        slopes = self.reading.slopes
        return bool(slopes.max() - slopes.min() <= MATCH * largest(slopes))

    def portfolio(self, x: Floats) -> Floats:
        return self.reading.exposure.apply(x, self.mean.size) + self.reading.exposure_offset

    def best_matrix(self, x: Floats) -> Floats:
        """The best X at x, less the part of its corner that the value's variable holds."""
        reading, y = self.reading, self.portfolio(x)
        a, s = float(self.mean @ y), self.root.std(y)
        intercepts = reading.intercepts.apply(x, reading.slopes.size) + reading.intercept_offset
        if self.linear:
            q2, q1, q0 = 0.0, reading.slopes[0], intercepts.min()
            slack = q0 + q1 * a
        else:
            envelope = Envelope(reading.slopes.tolist(), intercepts.tolist())
            gross = math.sqrt(reading.moments.diagonal()[:-1] @ y**2)
            parabola = envelope.parabola(a, max(s, LEAST_RISK * gross, TINY**0.5))
            tau, t, height = parabola.tau, parabola.t, envelope.height(parabola)
            q2, q1, q0 = -1 / (2 * t), tau / t, height - tau * tau / (2 * t)
            slack = height - ((a - tau) ** 2 + s * s) / (2 * t)
        X = np.empty(reading.moments.shape)
        X[:-1, :-1] = np.outer(q2 * y, y)
        X[:-1, -1] = X[-1, :-1] = q1 * y / 2
        X[-1, -1] = q0 - max(slack, 0.0)
        return X

    def multipliers(self, masses: Floats, tail_dual: Floats) -> Floats:
        """Each block's dual, from the multipliers of the K rows and of the cone's shocks."""
        total, slopes = masses.sum(), self.reading.slopes
        duals = np.zeros((slopes.size, *self.reading.moments.shape))
        if total <= 0:
            return duals
        tail_dual = tail_dual / total
        # From the slope with most mass, so that rounding does not swamp a variance near 0.
        deviations = slopes - slopes[masses.argmax()]
        deviations -= masses @ deviations / total
        variance = masses @ deviations**2 / total
        # Equal at an exact solution. The larger keeps the duals PSD at an inexact one.
        divisor = max(variance, tail_dual @ tail_dual) + TINY
        exposure = self.root.adjoint(tail_dual) if tail_dual.size else 0 * self.mean
        within = self.root.to_dense() - np.outer(exposure, exposure * (variance / divisor**2))
        for k in masses.nonzero()[0]:
            centre = np.append(self.mean + exposure * (deviations[k] / divisor), 1.0)
            np.outer(centre, centre, out=duals[k])
            duals[k, :-1, :-1] += within
            duals[k] *= masses[k]
        return duals

    def write(self, X: Floats, duals: Floats, x: Floats | None, y: Floats) -> None:
        """Add X to the program's variables x, and put the duals in y."""
        group, order = self.group, self.reading.order
        if order[-1] != order.size - 1:
            back = np.argsort(order)
            X, duals = X[back][:, back], duals[:, back][:, :, back]
        y[group.rows] = group.layout.pack(duals) / group.scales[:, None]
        if x is not None:
            shares = group.layout.pack(X) / np.bincount(group.positions)
            x[group.columns] -= shares.take(group.positions) / group.coefficients


class Elimination(Reduction):
    """The program with each group of blocks in the form of `cvxdrport.plugin.socp.hypograph`.

    With `replace` false the blocks are just left out, with the variables for their values.
    """

    name = "elimination"

    def __init__(self, source: Program, found: list[Blocks], replace: bool = True) -> None:
        self.source, self.found = source, found
        self.kept_rows, self.kept_columns = (
            np.ones(source.b.size, bool),
            np.ones(source.q.size, bool),
        )
        for blocks in found:
            self.kept_rows[blocks.group.rows] = self.kept_columns[blocks.group.columns] = False
            self.kept_columns[blocks.group.columns[blocks.reading.value]] = replace
        self.restored = np.concatenate([blocks.group.columns for blocks in found])
        self._column = column = renumbering(self.kept_columns)
        n = int(column[-1]) + 1

        # New linear rows go after the old ones, and new cones before the old ones.
        pieces: list[tuple[Entries, Floats]] = []
        cones: list[tuple[Entries, Floats]] = []
        for blocks in found if replace else ():
            if blocks.linear:
                pieces.append(self._lines(blocks))
            else:
                pieces.append(self._pieces(blocks, n))
                cones.append(self._cone(blocks, n))
                n += 3
        split = start = source.linear
        parts, self.new_rows = [], []
        for entries, constants in pieces + cones:
            parts.append(entries._replace(row=entries.row + start))
            self.new_rows.append(slice(start, start + constants.size))
            start += constants.size
        self.row = renumbering(self.kept_rows)
        self.row[split:] += start - split
        old = source.G.where(
            self.kept_rows.take(source.G.row) & self.kept_columns.take(source.G.column)
        )
        parts.append(Entries(self.row.take(old.row), column.take(old.column), old.value))

        kept, b = self.kept_columns.nonzero()[0], source.b[self.kept_rows]
        q, P = np.zeros(n), source.P
        q[: kept.size] = source.q[kept]
        gone = {cone for blocks in found for cone in blocks.group.cones}
        self.program = Program(
            Entries(column.take(P.row), column.take(P.column), P.value),
            q,
            Entries.join(parts),
            np.concatenate([b[:split], *(constants for _, constants in pieces + cones), b[split:]]),
            source.zero,
            source.nonneg + sum(constants.size for _, constants in pieces),
            np.append(np.array([constants.size for _, constants in cones], np.intp), source.soc),
            np.append(np.ones(len(cones), bool), source.rotated),
            [order for cone, order in enumerate(source.psd) if cone not in gone],
        )

    def _through(self, blocks: Blocks, matrix: Floats) -> tuple[Entries, Floats]:
        """matrix · y, as entries on the new variables and constants."""
        exposure = blocks.reading.exposure
        if exposure.row.size == blocks.mean.size and np.bincount(exposure.column).max() == 1:
            columns, product = exposure.column, matrix.take(exposure.row, axis=1) * exposure.value
        else:
            columns, dense = exposure.compact(blocks.mean.size)
            product = matrix @ dense
        row, place, value = Entries.of(product)
        entries = Entries(row, self._column.take(columns).take(place), value)
        return entries, matrix @ blocks.reading.exposure_offset

    def _intercepts(self, blocks: Blocks) -> Entries:
        intercepts = blocks.reading.intercepts
        return intercepts._replace(column=self._column.take(intercepts.column))

    def _lines(self, blocks: Blocks) -> tuple[Entries, Floats]:
        """The rows α a + β_k ≥ 0."""
        entries, constants = self._through(blocks, np.outer(blocks.reading.slopes, blocks.mean))
        row, column, value = Entries.join([entries, self._intercepts(blocks)])
        summed = Entries.of(sp.coo_array((value, (row, column))))
        return summed, constants + blocks.reading.intercept_offset

    def _pieces(self, blocks: Blocks, first: int) -> tuple[Entries, Floats]:
        """The rows β_k + α_k τ − α_k² T / slope − slope E ≥ 0. τ, T and E start at `first`."""
        alpha = blocks.reading.slopes
        slope = typical_size(alpha.tolist())
        own = Entries.of(np.array([alpha, -(alpha**2) / slope, np.full(alpha.size, -slope)]).T)
        entries = Entries.join([self._intercepts(blocks), own._replace(column=own.column + first)])
        return entries, blocks.reading.intercept_offset

    def _cone(self, blocks: Blocks, first: int) -> tuple[Entries, Floats]:
        """The rows (2T, E, a − τ, w) of a rotated cone."""
        entries, constants = self._through(blocks, np.vstack([blocks.mean, blocks.root.dense]))
        own = Entries(np.arange(3), first + np.array([1, 2, 0]), np.array([2, 1, -1.0]))
        return Entries.join([own, entries._replace(row=entries.row + 2)]), np.append(
            [0, 0], constants
        )

    def undo(self, solution: Solution) -> None:
        """Blocks that were only left out get multipliers of 0."""
        y, solution.y = solution.y, np.zeros(self.source.b.size)
        solution.y[self.kept_rows], x = y[self.row[self.kept_rows]], None
        if solution.objective_weight:
            x = np.zeros(self.source.q.size)
            x[self.kept_columns], solution.x = solution.x[: self._column[-1] + 1], x
        cones = iter(self.new_rows[len(self.found) :])
        matrices = [b.reading.moments if x is None else b.best_matrix(x) for b in self.found]
        for blocks, X, rows in zip(self.found, matrices, self.new_rows, strict=False):
            tail_dual = y[:0] if blocks.linear else y[next(cones)][3:]
            blocks.write(X, blocks.multipliers(y[rows], tail_dual), x, solution.y)
