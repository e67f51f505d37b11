"""Convex expressions under a norm, which rises with each entry that cannot be negative.

A norm of norms is one norm: ‖(‖w‖, v)‖ = ‖(w, v)‖. And a sum of absolute values or other such terms
may be replaced by a variable above it: ‖(Σ c|w|, v)‖ is the least ‖(e, v)‖ with e ≥ Σ c|w|. Both
come before the patterns, which do not look under a norm.
"""

from dataclasses import replace

import numpy as np

from cvxdrport._inputs.checks import Indices, Mask
from cvxdrport.presolve.program import Program
from cvxdrport.presolve.reduction import Reduction, Solution
from cvxdrport.solver.linalg.entries import Entries, marks, renumbering, runs, some, sums


class MergedNorms(Reduction):
    """Each of the `inner` cones bounds a norm by a variable, whose one other entry is in `uses`."""

    name = "merged norms"

    def __init__(self, source: Program, inner: Indices, heads: Entries, uses: Entries) -> None:
        self.source, self.heads, self.uses = source, heads, uses
        self.owner, self.tails = runs(heads.row + 1, source.soc[inner] - 1)
        outer, size = source.heads.searchsorted(uses.row, "right") - 1, source.b.size
        # Each inner tail follows the last row of its outer cone.
        places = np.arange(size, dtype=float)
        places[self.tails] = (source.heads + source.soc - 0.5)[outer[self.owner]]
        kept = (~marks(np.append(heads.row, uses.row), size)).nonzero()[0]
        self.rows = kept[places[kept].argsort(kind="stable")]
        self.factors, place = np.ones(size), np.full(size, -1)
        self.factors[self.tails] = np.abs(uses.value / heads.value)[self.owner]
        place[self.rows] = np.arange(self.rows.size)
        self.stays = ~marks(heads.column, source.q.size)
        new, (row, column, value) = renumbering(self.stays), source.G.in_rows(place >= 0)
        lengths = source.soc + sums(outer, source.soc[inner] - 2.0, source.soc.size).astype(np.intp)
        self.program = replace(
            source,
            P=Entries(new[source.P.row], new[source.P.column], source.P.value),
            q=source.q[self.stays],
            G=Entries(place.take(row), new.take(column), value * self.factors.take(row)),
            b=(source.b * self.factors)[self.rows],
            soc=np.delete(lengths, inner),
            rotated=np.delete(source.rotated, inner),
        )

    def undo(self, solution: Solution) -> None:
        source, y = self.source, np.zeros(self.source.b.size)
        y[self.rows] = solution.y * self.factors[self.rows]
        y[self.heads.row] = np.sqrt(sums(self.owner, y[self.tails] ** 2, self.heads.row.size))
        y[self.uses.row] = -y[self.heads.row] * self.heads.value / self.uses.value
        solution.y = y
        if solution.objective_weight:
            x = np.zeros(self.stays.size)
            x[self.stays] = solution.x
            tails = (source.G.apply(x, y.size) + source.b)[self.tails]
            norms = np.sqrt(sums(self.owner, tails * tails, self.heads.row.size))
            x[self.heads.column] = norms / self.heads.value
            solution.x = x


class BoundedSums(Reduction):
    """Each of `rows` of a tail gets a new variable, which an inequality puts above the row."""

    name = "bounded sums"

    def __init__(self, source: Program, rows: Indices) -> None:
        self.size, count, first = source.q.size, rows.size, source.linear
        self.new, variables = np.arange(first, first + count), self.size + np.arange(count)
        place = np.arange(source.b.size) + count * (np.arange(source.b.size) >= first)
        own, signs = place[rows], np.ones(place.size)
        place[rows], signs[rows] = self.new, -1.0
        row, column, value = source.G
        moved = Entries(place.take(row), column, value * signs.take(row))
        added = Entries(np.append(self.new, own), np.tile(variables, 2), np.ones(2 * count))
        self.program = replace(
            source,
            q=np.append(source.q, np.zeros(count)),
            G=Entries.join([moved, added]),
            b=sums(place, source.b * signs, place.size + count),
            nonneg=source.nonneg + count,
        )

    def undo(self, solution: Solution) -> None:
        solution.x, solution.y = solution.x[: self.size], np.delete(solution.y, self.new)


def flatten(program: Program) -> list[MergedNorms | BoundedSums]:
    """The steps, each of which starts from the `program` of the last."""
    steps: list[MergedNorms | BoundedSums] = []
    if not program.soc.size:
        return steps
    while program.soc.size > 1 and (merged := _merged(program)) is not None:
        steps.append(merged)
        program = merged.program
    rows = _sums_under_norms(program)
    return [*steps, BoundedSums(program, rows)] if rows.size else steps


def _tails(program: Program) -> Mask:
    rows = np.zeros(program.b.size, bool)
    rows[program.linear : program.linear + program.soc.sum()] = True
    rows[program.heads] = rows[program.heads + program.rotated] = False
    return rows


def _merged(program: Program) -> MergedNorms | None:
    """One level of norms. A cone that takes others in waits for the next."""
    G, n, m = program.G, program.q.size, program.b.size
    twice = (np.bincount(G.column, minlength=n) == 2) & (program.q == 0) & ~program.curved
    own = G.in_columns(twice)
    heads = own.where(marks(program.heads[~program.rotated], m).take(own.row) & (own.value > 0))
    uses = own.where(_tails(program).take(own.row) & marks(heads.column, n).take(own.column))
    if not uses.row.size:
        return None
    heads = heads.in_columns(marks(uses.column, n))
    heads, uses = heads.at(heads.column.argsort()), uses.at(uses.column.argsort())
    alone = (np.bincount(G.row, minlength=m) == 1) & (program.b == 0)
    inner, outer = program.heads.searchsorted([heads.row, uses.row], "right") - 1
    chosen = alone[heads.row] & alone[uses.row] & (program.soc[inner] > 1)
    chosen &= ~marks(outer[chosen], program.soc.size)[inner]
    if not some(chosen):
        return None
    return MergedNorms(program, inner[chosen], heads.where(chosen), uses.where(chosen))


def _sums_under_norms(program: Program) -> Indices:
    """The rows of tails that add up variables which are at least 0, and are in no other cone."""
    G, n, m = program.G, program.q.size, program.b.size
    conic = G.in_rows(np.arange(m) >= program.linear)
    once = np.bincount(conic.column, minlength=n) == 1
    row, column, _ = conic.where(once.take(conic.column) & (conic.value > 0))
    counts = np.bincount(row, minlength=m)
    if not some(rows := (counts > 1) & (program.b >= 0)):
        return row[:0]
    rows &= _tails(program) & (counts == np.bincount(conic.row, minlength=m))
    if some(rows):
        proven = _at_least_zero(program, marks(column[rows.take(row)], n))
        rows[row[~proven.take(column)]] = False
    return rows.nonzero()[0]


def _at_least_zero(program: Program, among: Mask) -> Mask:
    """Which of these variables have a bound that says so, or two inequalities whose sum does."""
    G, b, n, m = program.G, program.b, among.size, program.b.size
    soft = (G.row >= program.zero) & (G.row < program.linear)
    lines = G.where(soft & (G.value > 0) & among.take(G.column))
    bounded = marks(lines.in_rows((np.bincount(G.row, minlength=m) == 1) & (b <= 0)).column, n)
    lines = lines.in_rows(np.bincount(lines.row, minlength=m) == 1)
    lines = lines.in_columns((np.bincount(lines.column, minlength=n) == 2) & ~bounded)
    if not lines.row.size:
        return bounded
    owner, factor = np.zeros(m, np.intp), np.zeros(m)
    owner[lines.row], factor[lines.row] = lines.column, 1 / lines.value
    row, column, value = G.in_rows(factor != 0)
    total = Entries(owner.take(row), column, value * factor.take(row)).summed()
    alone = np.bincount(total.row, minlength=n) == 1
    positive = marks(total.row[(total.row == total.column) & (total.value > 0)], n)
    return bounded | alone & positive & (sums(owner, b * factor, n) <= 0)
