"""Variables that are only held above lines in one argument, and so equal a kinked function of it.

This is what CVXPY makes of `abs`, `norm1`, `pos`, `neg`, `maximum` and `sum_largest`. In the
objective, and in a limit on a sum of them, such a variable becomes hinges. A row that has just one
becomes a row for each of its lines, which also opens up nested kinks for the next round.
"""

import numpy as np

from cvxdrport._checks import Indices, Mask
from cvxdrport.presolve.draft import (
    NONNEG,
    OBJECTIVE,
    ZERO,
    Draft,
    Hinges,
    Outdated,
    Solution,
    Usage,
    are_few_limits,
)
from cvxdrport.presolve.patterns.lines import (
    Candidates,
    Lines,
    candidates,
    corners,
    envelope,
    extents,
)
from cvxdrport.presolve.program import MATCH
from cvxdrport.solver.kernel.vectors import (
    absolute,
    along,
    count,
    filled,
    joined,
    maximum,
    ratio,
    taken,
    times,
    zeros,
)
from cvxdrport.solver.linalg.entries import Entries, marks, runs, some, sums

# A one-sided kink moves this far to its free side where the user's own arithmetic would round:
# under a large penalty, even that much on the wrong side would swamp the objective.
CLEARANCE = 2e-15


def fold(draft: Draft) -> bool:
    """One round. Says whether anything was folded."""
    if (found := candidates(draft)) is None:
        return False
    chosen = found.chosen
    hull = envelope(found.lines.at(chosen.take(found.lines.owner)))
    chosen &= np.bincount(hull.owner, minlength=draft.n) > 1
    _keep_composable(draft, found, hull)
    limits = _keep_few_limits(draft, found)
    if not some(chosen):
        return False
    if np.count_nonzero(own := chosen.take(found.lines.owner)) > 2 * np.count_nonzero(chosen):
        lines = found.lines.at(own)
        draft.rely(lambda draft: envelope(lines.raised(draft.b)).row)
    _Folding(draft, found, hull.at(chosen.take(hull.owner)), limits)
    return True


def _keep_composable(draft: Draft, found: Candidates, hull: Lines) -> None:
    """A variable that has hinges or a square must be a V, on which those only rise."""
    hinges, squared = draft.hinges.at(draft.hinges_on(found.chosen)), draft.P.row
    if not (hinges.row.size or some(found.chosen.take(squared))):
        return
    starts, lengths = extents(hull)
    left = starts[lengths == 2]
    left = left[(hull.slope[left] <= 0) & (hull.slope[left + 1] >= 0)]
    at = corners(hull, left)
    vertex, room = np.full((2, draft.n), np.nan)
    vertex[hull.owner[left]] = hull.slope[left] * at + hull.intercept[left]
    room[hull.owner[left]] = MATCH * np.abs(hull.intercept[left])
    vertex[found.sign < 0] = np.nan
    above, room_of = hinges.knot - vertex.take(hinges.column), room.take(hinges.column)
    fits = (above >= -room_of) & ((hinges.fall == 0) | (above <= room_of))
    found.chosen[hinges.column[~fits]] = False
    found.chosen[squared] &= np.abs(vertex.take(squared)) <= room.take(squared)


def _keep_few_limits(draft: Draft, found: Candidates) -> Mask:
    """Which rows become limits on sums of hinges. Variables that would make too many must stay."""
    chosen, size, hinged = found.chosen, draft.b.size, draft.hinged()
    row, column, _ = found.pushing.in_columns(chosen)
    if not row.size:
        return hinged
    counts = np.bincount(row, minlength=size)
    # Of two in one row, such as an asset's purchase and sale, one waits for the next round.
    last = np.full(size, -1)
    np.maximum.at(last, row, column)
    chosen[last[(counts == 2) & ~hinged]] = False
    limits = hinged | (counts > 2)
    counts += np.bincount(draft.hinges.row[draft.live] + 1, minlength=size + 1)[1:]
    if not are_few_limits(counts[limits]):
        chosen[column[(limits & ~hinged).take(row)]] = False
        return hinged
    return limits


class _Folding:
    """Replaces each owner of the lines `hull`, and is its own lift."""

    def __init__(self, draft: Draft, found: Candidates, hull: Lines, limits: Mask) -> None:
        self.hull, (self.starts, self.lengths) = hull, extents(hull)
        self.owners = owners = hull.owner.take(self.starts)
        self.place = np.zeros(draft.n, np.intp)
        self.place[owners] = np.arange(owners.size)
        self.sign = found.sign.take(owners)
        self.group, self.left = runs(self.starts, self.lengths - 1)
        self.before, self.after = hull.slope.take(self.left), hull.slope.take(self.left + 1)
        draft.perform(self._place_lines)
        draft.rely(lambda draft: np.sign(draft.q.take(owners)))
        # Each is linear · argument + constant + hinges, where the linear part is 0 if it can be.
        lowest, highest = (
            hull.slope.take(self.starts),
            hull.slope.take(self.starts + self.lengths - 1),
        )
        self.linear = np.minimum(np.maximum(lowest, 0.0), highest)

        pushing = found.pushing.in_columns(found.chosen)
        in_limit = limits.take(pushing.row)
        self.usage = Usage(draft, owners, pushing.where(in_limit))
        self.lone = lone = pushing.where(~in_limit)
        others = draft.G.in_rows(marks(lone.row, draft.b.size)).in_columns(~found.chosen)
        self.arguments = self._arguments(draft, found)
        self._add_hinges(draft)
        self._compose(draft, marks(owners, draft.n))
        self._spell_out(draft, others)
        draft.remove(
            np.concatenate([found.lines.row[found.chosen.take(found.lines.owner)], lone.row]),
            owners,
        )
        draft.lifts.append(self)

    def _place_lines(self, draft: Draft) -> None:
        self.hull = self.hull.raised(draft.b)
        self.corners = corners(self.hull, self.left)

    def _arguments(self, draft: Draft, found: Candidates) -> Indices:
        """Each owner's argument. One of several entries is given a variable and an equality."""
        n, size, arguments = draft.n, draft.b.size, found.argument.take(self.owners)
        if some(long := arguments >= n):
            sources, which = np.unique(arguments[long] - n, return_inverse=True)
            new, rows = (
                draft.add_columns(sources.size),
                draft.add_rows(ZERO, sources.size),
            )
            row, column, value = found.rest.in_rows(marks(sources, size))
            defined = Entries(rows.take(sources.searchsorted(row)), column, value)
            draft.G = Entries.join([draft.G, defined, Entries(rows, new, -np.ones(new.size))])
            arguments[long] = new.take(which)
        return arguments

    def _add_hinges(self, draft: Draft) -> None:
        """Put the functions in the objective and the limits."""
        before, after, used = self.before, self.after, self.usage.entries
        rise, fall = (
            np.maximum(after, 0) - np.maximum(before, 0),
            np.minimum(after, 0) - np.minimum(before, 0),
        )
        clearance = CLEARANCE * np.sign(rise - fall) * (rise * fall == 0)
        if count(clearance):
            clearance *= (self.arguments >= self.place.size).take(self.group) | (rise + fall != 1)

        priced, limited = self.usage.costs.nonzero()[0], self.place.take(used.column)
        user = np.concatenate([priced, limited])
        rows = np.concatenate([0 * priced + OBJECTIVE, used.row])
        first = self.starts - np.arange(self.starts.size)
        use, corner = runs(first.take(user), self.lengths.take(user) - 1)
        self.parents, rows, powers = user.take(use), rows.take(use), filled(use.size, 1.0)
        columns, rise, fall = (
            self.arguments.take(self.parents),
            rise.take(corner),
            fall.take(corner),
        )

        def hinges(draft: Draft) -> Hinges:
            knots = along(self.corners, -1.0, times(clearance, absolute(self.corners)))
            share = taken(absolute(joined([taken(self.usage.costs, priced), used.value])), use)
            shapes = taken(knots, corner), times(share, rise), times(share, fall)
            return Hinges(rows, columns, *shapes, powers)

        self.hinges, weights = draft.add_hinges(hinges), absolute(used.value)
        sloping = count(self.linear)

        @draft.perform
        def move(draft: Draft) -> None:
            if sloping:
                costs = np.abs(self.usage.costs) * self.linear
                draft.add_costs(sums(self.arguments, costs, draft.n))
            if used.row.size:
                heights = (before - self.linear.take(self.group)) * self.corners
                constants = np.minimum.reduceat(
                    heights + self.hull.intercept.take(self.left), first
                )
                draft.b -= sums(used.row, weights * constants.take(limited), draft.b.size)

        if sloping and used.row.size:
            slopes = -weights * self.linear.take(limited)
            draft.add_entries(Entries(used.row, self.arguments.take(limited), slopes))

    def _compose(self, draft: Draft, folded: Mask) -> None:
        """A hinge or a square of a V becomes a hinge on each of its arms."""
        others = draft.live.size
        if some(squared := folded.take(draft.P.row)):
            _, column, value = draft.P.where(squared)
            nothing, rows = np.zeros(column.size), np.full(column.size, OBJECTIVE)
            draft.add_hinges(
                lambda _: Hinges(rows, column, nothing, value / 2, nothing, nothing + 2)
            )
            draft.P = draft.P.where(~squared)
        self.outer = draft.hinges_on(folded)
        if not self.outer.size:
            return
        draft.live[self.outer] = False
        self.inner = inner = self.place.take(draft.hinges.column.take(self.outer))
        left, columns = self.starts.take(inner), self.arguments.take(inner)
        self.arms = arms = self.hull.slope.take([left, left + 1])
        two_sided = (draft.hinges.fall.take(self.outer) != 0) | (self.outer >= others)

        def halves(draft: Draft) -> Hinges:
            row, _, knot, rise, _, power = draft.hinges.at(self.outer)
            corner, intercept = corners(self.hull, left), self.hull.intercept.take(left)
            above, room = knot - (arms[0] * corner + intercept), MATCH * np.abs(intercept)
            if some((above < -room) | two_sided & (above > room)):
                raise Outdated
            knots = corner + above * (above > room) / np.where(arms, arms, 1.0)
            down, up = rise * np.abs(arms) ** power
            pairs = (
                (row, row),
                (columns, columns),
                knots,
                (0 * up, up),
                (down, 0 * down),
                (power, power),
            )
            return Hinges._make(map(np.concatenate, pairs))

        self.halves = draft.add_hinges(halves).reshape(2, -1)

    def _spell_out(self, draft: Draft, others: Entries) -> None:
        """Write each row that has one of the variables once for each of its lines."""
        lone, hull = self.lone, self.hull
        if not lone.row.size:
            return
        user = self.place.take(lone.column)
        self.source, self.line = source, line = runs(self.starts[user], self.lengths[user])
        weights = np.abs(lone.value).take(source)
        self.rows = draft.add_rows(NONNEG, line.size)

        @draft.perform
        def move(draft: Draft) -> None:
            draft.b[self.rows] = draft.b[lone.row[source]] - weights * self.hull.intercept[line]

        first, copies = np.zeros((2, draft.b.size), np.intp)
        copies[lone.row] = self.lengths.take(user)
        first[lone.row] = self.rows[0] + copies[lone.row].cumsum() - copies[lone.row]
        entry, row = runs(first.take(others.row), copies.take(others.row))
        own = Entries(self.rows, self.arguments[user[source]], -weights * hull.slope.take(line))
        draft.add_entries(others.at(entry)._replace(row=row), own)

    def __call__(self, solution: Solution) -> None:
        x, y, forces, hull = solution.x, solution.y, solution.forces, self.hull
        size, owner = self.owners.size, self.place.take(hull.owner)
        arguments = taken(taken(x, self.arguments), owner)
        heights = along(times(hull.slope, arguments), solution.unit, hull.intercept)
        x[self.owners] = times(self.sign, np.maximum.reduceat(heights, self.starts))

        # A variable's price is shared among its lines so that their slopes add up to its force.
        price = times(self.sign, self.usage.prices(solution))
        force = sums(self.parents, taken(forces, self.hinges), size)
        force = along(force, 1.0, times(self.linear, price))
        if self.outer.size:
            halves = forces.take(self.halves)
            forces[self.outer] = (halves / np.where(self.arms, self.arms, 1.0)).sum(axis=0)
            price += sums(self.inner, forces.take(self.outer), size)
            force += sums(self.inner, halves.sum(axis=0), size)
        left, total, pull = self.left, taken(price, self.group), taken(force, self.group)
        rise, right = along(self.after, -1.0, self.before), left + 1
        lower = ratio(along(times(total, self.after), -1.0, pull), rise)
        upper = ratio(along(pull, -1.0, times(total, self.before)), rise)
        shares = taken(price, owner)
        shares[left] = np.minimum(total, lower)
        shares[right] = np.minimum(taken(shares, right), upper)
        shares = maximum(shares, zeros(shares.size))
        if self.lone.row.size:
            pulls = y.take(self.rows)
            y[self.lone.row] = sums(self.source, pulls)
            shares += sums(self.line, pulls * np.abs(self.lone.value[self.source]), shares.size)
        y[hull.row] = ratio(shares, hull.height)
