"""The reductions that `kinks` matches: how they change the numbers, and how they are undone."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices, Mask
from cvxdrport.presolve.patterns.lines import Lines, corners, envelope, extents
from cvxdrport.presolve.reduction import (
    OBJECTIVE,
    Hinges,
    Numbers,
    Outdated,
    Reduction,
    Solution,
    Usage,
)
from cvxdrport.solver.linalg.entries import runs, same, some, sums
from cvxdrport.solver.precision import MATCH, ROUNDING


class Envelopes(NamedTuple):
    """Each of `owners` is the maximum of `lengths` consecutive `lines`, from its start.

    There is a corner after each of the lines `left`, and `group` has each corner's owner by number.
    An owner is linear · argument + constant + hinges, where the linear part is 0 if it can be.
    """

    lines: Lines
    owners: Indices
    starts: Indices
    lengths: Indices
    group: Indices
    left: Indices
    linear: Floats

    @classmethod
    def of(cls, lines: Lines) -> "Envelopes":
        starts, lengths = extents(lines)
        lowest, highest = lines.slope.take(starts), lines.slope.take(starts + lengths - 1)
        linear = np.minimum(np.maximum(lowest, 0.0), highest)
        return cls(
            lines, lines.owner.take(starts), starts, lengths, *runs(starts, lengths - 1), linear
        )


@dataclass
class SameEnvelope(Reduction):
    """Of variables with over two lines, the same `rows` must stay the highest somewhere."""

    name = "same envelope"
    lines: Lines
    rows: Indices

    def apply(self, numbers: Numbers) -> None:
        if not same(envelope(self.lines.raised(numbers.b)).row, self.rows):
            raise Outdated


@dataclass
class SquaresAsHinges(Reduction):
    """Entries on P's diagonal, as hinges of power 2."""

    name = "squares as hinges"
    columns: Indices
    curvatures: Floats

    def apply(self, numbers: Numbers) -> None:
        zero, half = 0 * self.curvatures, self.curvatures / 2
        numbers.add_hinges(
            Hinges(0 * self.columns + OBJECTIVE, self.columns, zero, half, half, zero + 2)
        )


@dataclass
class Composition:
    """The hinges `outer` were on the V-shaped owners `inner`. Each becomes one on each arm."""

    outer: Indices
    inner: Indices
    arms: Floats = field(init=False)
    halves: Indices = field(init=False)

    def apply(self, numbers: Numbers, hull: Envelopes, arguments: Indices) -> None:
        row, _, knot, rise, fall, power = numbers.hinges.at(self.outer)
        left, columns = hull.starts.take(self.inner), arguments.take(self.inner)
        self.arms = arms = hull.lines.slope.take([left, left + 1])
        corner, intercept = corners(hull.lines, left), hull.lines.intercept.take(left)
        above, room = knot - (arms[0] * corner + intercept), MATCH * np.abs(intercept)
        if some((above < -room) | (fall != 0) & (above > room)):
            raise Outdated
        knots = corner + above * (above > room) / np.where(arms, arms, 1.0)
        (down, up), zero = rise * np.abs(arms) ** power, 0 * rise
        pairs = (row, row), (columns, columns), knots, (zero, up), (down, zero), (power, power)
        self.halves = numbers.add_hinges(Hinges._make(map(np.concatenate, pairs))).reshape(2, -1)

    def undo(self, slopes: Floats, owners: int) -> tuple[Floats, Floats]:
        """Set the outer hinges' slopes. Return each owner's sum of those, and of its halves'."""
        halves = slopes.take(self.halves)
        slopes[self.outer] = outer = (halves / np.where(self.arms, self.arms, 1.0)).sum(axis=0)
        return sums(self.inner, outer, owners), sums(self.inner, halves.sum(axis=0), owners)


class Expansion(NamedTuple):
    """Each of `rows` is the row in `sources`, with a weight times one of `lines` for its owner."""

    rows: Indices
    sources: Indices
    lines: Indices
    weights: Floats


@dataclass
class Kinked(Reduction):
    """Each owner, times its `sign`, is replaced by its envelope of its argument.

    `named` marks the arguments that are new variables for sums. `users` has the owner, by number,
    of each of the entries in `usage`. `hinges` are the new ones, and `parents` their owners.
    """

    name = "kinks"
    hull: Envelopes
    sign: Floats
    arguments: Indices
    named: Mask
    usage: Usage
    users: Indices
    composition: Composition | None
    expansion: Expansion | None
    hinges: Indices = field(init=False)
    parents: Indices = field(init=False)

    def apply(self, numbers: Numbers) -> None:
        self.hull = hull = self.hull._replace(lines=self.hull.lines.raised(numbers.b))
        self.usage.read(numbers)
        knots, used = corners(hull.lines, hull.left), self.usage.entries
        first = hull.starts - np.arange(hull.starts.size)
        self.hinges = numbers.add_hinges(self._hinges(knots, first))
        if np.count_nonzero(hull.linear):
            numbers.add_costs(self.arguments, np.abs(self.usage.costs) * hull.linear)
        if used.row.size:
            slopes = hull.lines.slope.take(hull.left) - hull.linear.take(hull.group)
            constants = np.minimum.reduceat(
                slopes * knots + hull.lines.intercept.take(hull.left), first
            )
            numbers.b -= sums(
                used.row, np.abs(used.value) * constants.take(self.users), numbers.b.size
            )
        if self.composition is not None:
            self.composition.apply(numbers, hull, self.arguments)
        if self.expansion is not None:
            rows, sources, lines, weights = self.expansion
            numbers.b[rows] = numbers.b[sources] - weights * hull.lines.intercept[lines]

    def _hinges(self, knots: Floats, first: Indices) -> Hinges:
        """One for each corner, in the objective and in each constraint that has the owner."""
        hull, costs, used = self.hull, self.usage.costs, self.usage.entries
        before, after = hull.lines.slope.take(hull.left), hull.lines.slope.take(hull.left + 1)
        rise = np.maximum(after, 0) - np.maximum(before, 0)
        fall = np.minimum(after, 0) - np.minimum(before, 0)
        # Where the user's own arithmetic rounds, a one-sided kink moves a little to its free side.
        # Under a large penalty, even that much on the wrong side would swamp the objective.
        if some(one_sided := rise * fall == 0):
            one_sided &= self.named.take(hull.group) | (rise + fall != 1)
            knots = knots - ROUNDING * np.sign(rise - fall) * one_sided * np.abs(knots)
        costed = costs.nonzero()[0]
        user, rows = np.append(costed, self.users), np.append(0 * costed + OBJECTIVE, used.row)
        use, corner = runs(first.take(user), hull.lengths.take(user) - 1)
        self.parents, weights = user.take(use), np.abs(np.append(costs[costed], used.value))[use]
        shapes = knots.take(corner), weights * rise.take(corner), weights * fall.take(corner)
        return Hinges(rows.take(use), self.arguments.take(self.parents), *shapes, np.ones(use.size))

    def undo(self, solution: Solution) -> None:
        x, y, hull, lines = solution.x, solution.y, self.hull, self.hull.lines
        count, owner = hull.owners.size, np.arange(hull.owners.size).repeat(hull.lengths)
        heights = lines.slope * x.take(self.arguments).take(owner)
        heights += solution.constant_weight * lines.intercept
        x[hull.owners] = self.sign * np.maximum.reduceat(heights, hull.starts)

        costs = self.sign * self.usage.reduced_costs(solution)
        slopes = sums(self.parents, solution.slopes.take(self.hinges), count) + hull.linear * costs
        if self.composition is not None:
            of_outer, of_halves = self.composition.undo(solution.slopes, count)
            costs, slopes = costs + of_outer, slopes + of_halves
        shares = self._shares(costs, slopes, owner)
        if self.expansion is not None:
            rows, sources, of_lines, weights = self.expansion
            y[sources] = sums(sources, y.take(rows)).take(sources)
            shares += sums(of_lines, y.take(rows) * weights, shares.size)
        y[lines.row] = shares / lines.height

    def _shares(self, costs: Floats, slopes: Floats, owner: Indices) -> Floats:
        """Each owner's cost, shared among its lines so that their slopes add up to its own."""
        hull, left, right = self.hull, self.hull.left, self.hull.left + 1
        before, after = hull.lines.slope.take(left), hull.lines.slope.take(right)
        total, slope, shares = costs.take(hull.group), slopes.take(hull.group), costs.take(owner)
        shares[left] = np.minimum(total, (total * after - slope) / (after - before))
        shares[right] = np.minimum(shares.take(right), (slope - total * before) / (after - before))
        return np.maximum(shares, 0.0)
