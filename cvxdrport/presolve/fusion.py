"""Recognising the worst-case utility's cone, and fusing it into one term of the objective.

The pattern is that of `cvxdrport.plugin.socp.hypograph`: a cone (T + E, T − E, a − τ, w) and rows
β_k + α_k τ − α_k² T − E ≥ 0, where τ, T and E occur nowhere else. It says that g(a, ‖w‖) ≥ 0.
"""

from dataclasses import dataclass

import numpy as np

from cvxdrport._checks import Floats, Indices
from cvxdrport.presolve.program import MATCH, Program
from cvxdrport.solver.terms import WorstCaseTerm
from cvxdrport.utility.envelope import Envelope


@dataclass
class Pattern:
    """One occurrence.

    Attributes
    ----------
    cone, pieces : its rows. Piece k is `factors[k]` times the row in the module's docstring.
    own, units : the variables for τ, T and E, and the factors that turn them into those.
    columns, table : the other variables in the pieces, and their coefficients in β_k.
    """

    cone: slice
    pieces: Indices
    factors: Floats
    own: Indices
    units: Floats
    slopes: Floats
    columns: Indices
    table: Floats


def patterns(program: Program) -> list[Pattern]:
    """Every occurrence of the pattern."""
    G = program.G
    if not program.soc:
        return []
    heads = np.array([cone.start for cone in program.soc_rows])
    lengths = np.append(np.bincount(G.row, minlength=program.b.size), 0)
    likely = (lengths[heads] == 2) & (lengths[heads + 1] == 2) & (np.array(program.soc) > 2)
    # E and T are in at least two pieces and in the cone's first two rows.
    counts = np.bincount(G.column, minlength=program.q.size)
    private = (counts >= 3) & (program.q == 0) & ~program.curved
    likely &= np.bincount(G.row, private.take(G.column), program.b.size)[heads] == 2
    found = (_pattern(program, program.soc_rows[index]) for index in likely.nonzero()[0])
    return [pattern for pattern in found if pattern is not None]


def _pattern(program: Program, cone: slice) -> Pattern | None:
    G, head = program.G, cone.start
    ends, top = G._replace(row=G.row - head).where((G.row == head) | (G.row == head + 1)).compact(2)
    if ends.size != 2 or program.b[head : head + 2].any():
        return None
    if top[0, 0] != top[1, 0]:
        ends, top = ends[::-1], top[:, ::-1]
    if top[0, 0] != top[1, 0] or top[0, 1] != -top[1, 1]:
        return None
    member = np.zeros(program.b.size, bool)
    member[G.row[(G.column == ends[0]) | (G.column == ends[1])]] = True
    member[head : head + 2] = False
    pieces = member.nonzero()[0]
    if pieces[0] < program.zero or pieces[-1] >= program.linear:
        return None
    inside = member.take(G.row)
    columns, table = (
        G._replace(row=member.cumsum().take(G.row) - 1).where(inside).compact(pieces.size)
    )
    if ends[0] not in columns or ends[1] not in columns:
        return None
    squares, factors = -(table[:, columns.searchsorted(ends)] / top[0]).T
    if factors.min() <= 0:
        return None
    table, squares = table / factors[:, None], squares / factors

    third = G.row == head + 2
    elsewhere = np.bincount(G.column[~(inside | third)], minlength=program.q.size) > 0
    for tau, unit in zip(G.column[third].tolist(), G.value[third].tolist(), strict=True):
        if elsewhere[tau] or program.q[tau] or program.curved[tau] or tau not in columns:
            continue
        slopes = table[:, columns.searchsorted(tau)] / -unit
        if (np.abs(slopes**2 - squares) <= MATCH * squares).all() and slopes.min() < slopes.max():
            own, units = np.array([tau, *ends]), np.array([-unit, *top[0]])
            others = (columns != own[:, None]).all(axis=0)
            return Pattern(
                cone, pieces, factors, own, units, slopes, columns[others], table[:, others]
            )
    return None


@dataclass
class Fused:
    """A pattern whose β_k is constant_k + α_k · shift + level, with the value's variable in level.

    It adds −weight · (g(a + shift, ‖w‖) + level) to the objective. `shift` and `level` are
    coefficients on the pattern's columns, and `envelope` is weight · g.
    """

    pattern: Pattern
    shift: Floats
    level: Floats
    value: int
    weight: float
    envelope: Envelope

    @classmethod
    def of(cls, pattern: Pattern, program: Program) -> "Fused | None":
        """None if the utility is in a constraint, or its intercepts vary in another way."""
        slopes, table, columns = pattern.slopes, pattern.table, pattern.columns
        low, high = slopes.argmin(), slopes.argmax()
        rise = table[high] - table[low]
        rise[np.abs(rise) <= MATCH * np.abs(table[low])] = 0.0
        shift = rise / (slopes[high] - slopes[low])
        level = table[low] - slopes[low] * shift
        level[np.abs(level) <= MATCH * np.abs(table[low])] = 0.0
        if (
            np.abs(table - level - np.outer(slopes, shift)) > MATCH * np.abs(table).max(axis=0)
        ).any():
            return None
        counts = np.bincount(program.G.column, minlength=program.q.size)[columns]
        fits = (counts == slopes.size) & (shift == 0) & (program.q[columns] * level > 0)
        fits &= ~program.curved[columns]
        if not fits.any():
            return None
        value = int(fits.argmax())
        weight = float(program.q[columns[value]] / level[value])
        intercepts = program.b[pattern.pieces] / pattern.factors
        envelope = Envelope((weight * slopes).tolist(), (weight * intercepts).tolist())
        return cls(pattern, shift, level, value, weight, envelope)

    @property
    def hidden(self) -> Indices:
        """The variables that fusing removes."""
        return np.append(self.pattern.own, self.pattern.columns[self.value])

    def lift(self, term: WorstCaseTerm, image: Floats, pull: Floats, x: Floats, y: Floats) -> None:
        """Fill in the hidden variables and the pattern's multipliers.

        `image` is (a + shift, w) at x, and `pull` the term's multiplier.
        """
        pattern, envelope, weight = self.pattern, self.envelope, self.weight
        a, s = term.moments(image)
        tau, t, _, _ = envelope.parabola(a, s)
        others = x[pattern.columns]
        excess = ((a - tau) ** 2 + s * s) / (2 * t * weight) if t else 0.0
        x[pattern.own] = (
            np.array([tau - self.shift @ others, t * weight / 2, excess]) / pattern.units
        )
        worth = envelope.value(a, s) / weight + self.level @ others
        x[pattern.columns[self.value]] = -worth / self.level[self.value]

        # The prox from image + step · pull returns to image, and finds the masses even at a kink.
        spread = np.sqrt(term.column_squares.max()) / envelope.edges[0].half
        step = max(t, 1e-3 * spread) or 1.0
        masses = weight * envelope.probabilities(*term.moments(image + step * pull), step)
        second = masses @ pattern.slopes**2
        y[pattern.pieces] = masses / pattern.factors
        y[pattern.cone] = np.append([(second + weight) / 2, (second - weight) / 2], -pull)
