"""The worst-case utility's cones, fused into one term.

The pattern is that of `cvxdrport.plugin.socp.hypograph`: a rotated cone ‖(a − τ, w)‖² ≤ 4 T E and
rows β_k + α_k τ − α_k² T − E ≥ 0, where τ, T and E occur nowhere else. It says g(a, ‖w‖) ≥ 0.
With a radius the cone is (n + r)² ≤ 4 T E, beside ‖(a − τ, w)‖ ≤ n and ‖u‖ ≤ r.
"""

import math
from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.presolve.draft import HEAD, NONNEG, TAIL, Moment, ProgramDraft, Tail
from cvxdrport.presolve.reduction import Reduction, Solution
from cvxdrport.solver.linalg.entries import NO_ENTRIES, Entries, marks, some, sums
from cvxdrport.solver.precision import MATCH
from cvxdrport.solver.terms.profiles import NegatedRobustUtility, NegatedUtility
from cvxdrport.utility.ball import Ball
from cvxdrport.utility.parabolas import Envelope


@dataclass
class Pattern:
    """One occurrence.

    Attributes
    ----------
    cones, norms : the rotated cone, and with a radius those of n and of r, and those variables.
    sides, a : the rows that hold T and E, and a − τ.
    pieces, factors : piece k is `factors[k]` times the row in the module's docstring.
    own, units : the variables for τ, T and E, and the factors that turn them into those.
    columns, table : the other variables in the pieces, and their coefficients in β_k.
    """

    cones: list[int]
    norms: list[int]
    sides: list[int]
    a: int
    pieces: Indices
    factors: Floats
    own: Indices
    units: Floats
    slopes: Floats
    columns: Indices
    table: Floats


@dataclass
class FusedUtility(Reduction):
    """One pattern as the term numbered `term`.

    `shift` is the other variables' part in a, `tails` are the rows of w and u, and `totals` those
    of n + r, n and r.
    """

    name = "worst-case utility"
    pattern: Pattern
    profile: NegatedUtility
    shift: Floats
    tails: list[Indices]
    totals: list[int]
    term: int

    def undo(self, solution: Solution) -> None:
        self._set_variables(solution)
        self._set_multipliers(solution.y)

    def _set_variables(self, solution: Solution) -> None:
        """τ, T and E are those of the best parabola under the utility."""
        x, pattern, (a, s, r, _) = solution.x, self.pattern, solution.term_values[self.term]
        envelope = (self.profile if solution.constant_weight else self.profile.recession()).envelope
        parabola = Ball(envelope).parabola(a, s, r) if r else envelope.parabola(a, s)
        tau, t = parabola.tau, parabola.t
        n, shift = math.hypot(a - tau, s), self.shift.dot(x.take(pattern.columns))
        x[pattern.own] = [tau - shift, t / 2, (n + r) ** 2 / (2 * t) if t else 0.0] / pattern.units
        if pattern.norms:
            x[pattern.norms] = n, r

    def _set_multipliers(self, y: Floats) -> None:
        """The pieces' multipliers are the masses of the worst distribution, times the term's."""
        pattern = self.pattern
        multiplier, masses, root = y.item(pattern.sides[0]), np.zeros(pattern.slopes.size), 0.0
        if multiplier:
            mean = y.item(pattern.a) / multiplier
            squares = [(own := y.take(rows) / multiplier).dot(own) for rows in self.tails]
            variance = max(squares[0], squares[-1] - mean**2)
            masses = multiplier * self.profile.envelope.masses(mean, variance)
            root = multiplier * math.sqrt(mean**2 + variance)
        y[pattern.pieces] = masses / pattern.factors
        y[pattern.sides[0]], y[pattern.sides[1]] = masses.dot(pattern.slopes**2) / 2, multiplier
        if pattern.norms:
            y[self.totals] = -root, root, root


def find(draft: ProgramDraft) -> list[Pattern]:
    """Every occurrence of the pattern."""
    program, G, size = draft.program, draft.G, draft.m
    if not some(program.rotated):
        return []
    # T and E are each in the cone once, and otherwise in inequalities only.
    rigid = np.bincount(G.column[draft.kind.take(G.row) != NONNEG], minlength=draft.n)
    free = (draft.q == 0) & ~(program.curved | draft.in_tails)
    own = G.where((free & (rigid == 1)).take(G.column))
    single = (draft.lengths() == 1) & (draft.b == 0)
    sides = single & marks(own.row, size)
    cones = program.rotated.nonzero()[0]
    heads = program.heads.take(cones)
    likely = sides.take(heads) & sides.take(heads + 1)
    cones, heads = cones[likely], heads[likely]
    if not cones.size:
        return []
    ends = marks(own.column[marks(np.concatenate([heads, heads + 1]), size).take(own.row)], draft.n)
    near = G.where(marks(own.row[ends.take(own.column)], size).take(G.row))
    taus = own.where(
        (draft.kind.take(own.row) != NONNEG) & marks(near.column, draft.n).take(own.column)
    )
    uses, found = np.bincount(G.column, minlength=draft.n), []
    for cone, head in zip(cones.tolist(), heads.tolist(), strict=True):
        ways: list[tuple[list[int], list[int], int]] = [([cone], [], head + 2)]
        if program.soc[cone] == 3:
            ways += _with_radius(draft, cone, free & (uses == 2), single)
        for own_cones, norms, a in ways:
            pattern = _pattern(draft, near, taus.where(taus.row == a), uses, own_cones, norms, a)
            if pattern is not None:
                found.append(pattern)
                break
    return found


def _with_radius(
    draft: ProgramDraft, cone: int, twice: np.ndarray, single: np.ndarray
) -> list[tuple[list[int], list[int], int]]:
    """If the cone's last row is the sum of two other cones' heads, each way to read those."""
    program, G = draft.program, draft.G
    row = program.heads[cone] + 2
    _, norms, values = G.where(G.row == row)
    if norms.size != 2 or draft.b[row] or not (twice[norms] & (values == 1)).all():
        return []
    heads, norms, values = G.where(marks(norms, draft.n).take(G.column) & (G.row != row))
    cones = program.heads.searchsorted(heads).clip(max=program.soc.size - 1)
    if not (
        (program.heads[cones] == heads) & ~program.rotated[cones] & single[heads] & (values == 1)
    ).all():
        return []
    return [([cone, *cones[::k].tolist()], norms[::k].tolist(), heads[::k][0] + 1) for k in (1, -1)]


def _pattern(
    draft: ProgramDraft,
    near: Entries,
    taus: Entries,
    uses: Indices,
    cones: list[int],
    norms: list[int],
    a: int,
) -> Pattern | None:
    head = draft.program.heads.item(cones[0])
    places = [(near.row == row).argmax() for row in (head, head + 1)]
    tops, ends = [near.value.item(k) for k in places], [near.column.item(k) for k in places]
    rows = near.in_columns(marks(np.array(ends), draft.n)).row.tolist()
    lines = sorted(set(rows) - {head, head + 1})
    pieces = np.array(lines, np.intp)
    inside = near.in_rows(marks(pieces, draft.m))
    inside = Entries(pieces.searchsorted(inside.row), inside.column, inside.value)

    def coefficients(variable: int) -> list[float]:
        return sums(inside.row, inside.value * (inside.column == variable), len(lines)).tolist()

    of_ends = [coefficients(each) for each in ends]
    for tau, unit in zip(taus.column.tolist(), taus.value.tolist(), strict=True):
        rises = coefficients(tau)
        if not any(rises) or uses[tau] != len(lines) - rises.count(0.0) + 1:
            continue
        # The cone's rows are 2T and E, in either order.
        for i, j in ((0, 1), (1, 0)):
            factors = [-each / tops[j] for each in of_ends[j]]
            if min(factors) <= 0:
                continue
            slopes = [rise / -unit / factor for rise, factor in zip(rises, factors, strict=True)]
            squares = [
                -2 * v / tops[i] / factor for v, factor in zip(of_ends[i], factors, strict=True)
            ]
            pairs = zip(slopes, squares, strict=True)
            if min(slopes) < max(slopes) and all(abs(v * v - w) <= MATCH * w for v, w in pairs):
                own, scale = np.array([tau, ends[i], ends[j]]), np.array(factors)
                others, table = inside.in_columns(~marks(own, draft.n)).compact(len(lines))
                units, sides = np.array([-unit, tops[i] / 2, tops[j]]), [head + i, head + j]
                shape = np.array(slopes), others, table / scale[:, None]
                return Pattern(cones, norms, sides, a, pieces, scale, own, units, *shape)
    return None


def fuse(draft: ProgramDraft, found: list[Pattern], deep: dict[int, Entries]) -> None:
    """Make terms of those that allow it. They take their cones' entries out of `deep`."""
    rows, columns, entries, levels = [], [], [], []
    for pattern in found:
        program = draft.program
        whole = all(cone in deep or program.soc[cone] <= 3 for cone in pattern.cones)
        if not whole or (moves := _moves(pattern)) is None:
            continue
        e, a, (level, shift) = pattern.sides[0], pattern.a, moves
        heads = program.heads.take(pattern.cones)
        stops = heads + program.soc.take(pattern.cones)
        own = [deep.pop(cone, NO_ENTRIES) for cone in pattern.cones]
        tails = [Tail(np.arange(a + 1, stops[0]), own[0])]
        if pattern.norms:
            starts = a + 1, heads[2] + 1
            tails = list(map(Tail, map(np.arange, starts, stops[1:]), own[1:]))
        totals = [heads[0] + 2, *heads[1:]] if pattern.norms else []
        draft.kind[[e, a]], draft.cones[pattern.cones] = HEAD, False
        for tail in tails:
            draft.kind[tail.rows] = TAIL
        rows += [*pattern.pieces.tolist(), pattern.sides[1], *totals]
        columns += [*pattern.own.tolist(), *pattern.norms]
        levels.append(e)
        entries.append(Entries(0 * pattern.columns + e, pattern.columns, level))
        entries.append(Entries(0 * pattern.columns + a, pattern.columns, shift))

        intercepts = draft.b[pattern.pieces] / pattern.factors
        envelope = Envelope(pattern.slopes.tolist(), intercepts.tolist())
        profile = NegatedRobustUtility(envelope) if pattern.norms else NegatedUtility(envelope)
        tail_rows = [tail.rows for tail in tails]
        draft.record(FusedUtility(pattern, profile, shift, tail_rows, totals, len(draft.moments)))
        draft.moments.append(Moment(profile, None, e, a, tails))
    if entries:
        draft.assume(np.array(rows + levels), np.array(columns))
        draft.remove(np.array(rows), np.array(columns))
        draft.add_entries(*entries)


def _moves(pattern: Pattern) -> tuple[Floats, Floats] | None:
    """If each β_k is constant + level + α_k · shift, those two. Then −g(a + shift) ≤ level."""
    slopes, table = pattern.slopes, pattern.table
    low, high = slopes.argmin(), slopes.argmax()
    rise = table[high] - table[low]
    rise[np.abs(rise) <= MATCH * np.abs(table[low])] = 0.0
    shift = rise / (slopes[high] - slopes[low])
    level = table[low] - slopes[low] * shift
    level[np.abs(level) <= MATCH * np.abs(table[low])] = 0.0
    misfit = np.abs(table - level - np.outer(slopes, shift)) > MATCH * np.abs(table).max(axis=0)
    return None if some(misfit) else (level, shift)
