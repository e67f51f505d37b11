"""Variables that are only held above lines in one argument, and so equal a kinked function of it.

This is what CVXPY makes of `abs`, `norm1`, `pos`, `neg`, `maximum` and `sum_largest`. In the
objective, and in a limit on a sum of them, such a variable becomes hinges. A row that has just one
becomes a row for each of its lines, which also opens up nested kinks for the next round.
"""

import numpy as np

from cvxdrport._checks import Indices, Mask
from cvxdrport.presolve.draft import (
    MOST_LIMITS,
    NONNEG,
    OBJECTIVE,
    ZERO,
    Draft,
    Hinges,
    Solution,
    Usage,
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
from cvxdrport.solver.linalg.entries import Entries, marks, runs, sums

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
    if not chosen.any():
        return False
    _Folding(draft, found, hull.at(chosen.take(hull.owner)), limits)
    return True


def _keep_composable(draft: Draft, found: Candidates, hull: Lines) -> None:
    """A variable that has hinges or a square must be a V, on which those only rise."""
    hinges, squared = draft.hinges.at(draft.hinges_on(found.chosen)), draft.P.row
    if not (hinges.row.size or found.chosen.take(squared).any()):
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
    row, column, _ = found.pushing.where(chosen.take(found.pushing.column))
    if not row.size:
        return hinged
    counts = np.bincount(row, minlength=size)
    # Of two in one row, such as an asset's purchase and sale, one waits for the next round.
    last = np.full(size, -1)
    np.maximum.at(last, row, column)
    chosen[last[(counts == 2) & ~hinged]] = False
    limits = hinged | (counts > 2)
    if np.count_nonzero(limits) > MOST_LIMITS:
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
        self.corners = corners(hull, self.left)
        # Each is linear · argument + constant + hinges, where the linear part is 0 if it can be.
        lowest, highest = (
            hull.slope.take(self.starts),
            hull.slope.take(self.starts + self.lengths - 1),
        )
        self.linear = np.minimum(np.maximum(lowest, 0.0), highest)

        pushing = found.pushing.where(found.chosen.take(found.pushing.column))
        in_limit = limits.take(pushing.row)
        self.usage = Usage(owners, draft.q.take(owners), pushing.where(in_limit))
        self.lone = lone = pushing.where(~in_limit)
        others = draft.G.where(
            marks(lone.row, draft.b.size)[draft.G.row] & ~found.chosen[draft.G.column]
        )
        self.arguments = self._arguments(draft, found)
        self._add_hinges(draft)
        self._compose(draft, marks(owners, draft.n))
        self._spell_out(draft, others)
        draft.remove(
            np.append(found.lines.row[found.chosen.take(found.lines.owner)], lone.row), owners
        )
        draft.lifts.append(self)

    def _arguments(self, draft: Draft, found: Candidates) -> Indices:
        """Each owner's argument. One of several entries is given a variable and an equality."""
        n, size, arguments = draft.n, draft.b.size, found.argument.take(self.owners)
        if (long := arguments >= n).any():
            sources, which = np.unique(arguments[long] - n, return_inverse=True)
            new, rows = (
                draft.add_columns(sources.size),
                draft.add_rows(ZERO, np.zeros(sources.size)),
            )
            row, column, value = found.rest.where(marks(sources, size).take(found.rest.row))
            defined = Entries(rows.take(sources.searchsorted(row)), column, value)
            draft.G = Entries.join([draft.G, defined, Entries(rows, new, -np.ones(new.size))])
            arguments[long] = new.take(which)
        return arguments

    def _add_hinges(self, draft: Draft) -> None:
        """Put the functions in the objective and the limits."""
        hull, left, group, used = self.hull, self.left, self.group, self.usage.entries
        before, after = hull.slope.take(left), hull.slope.take(left + 1)
        rise, fall = (
            np.maximum(after, 0) - np.maximum(before, 0),
            np.minimum(after, 0) - np.minimum(before, 0),
        )
        knots = self.corners
        exact = (self.arguments < self.place.size).take(group) & (rise + fall == 1)
        knots = knots - CLEARANCE * np.abs(knots) * np.sign(rise - fall) * (
            ~exact & (rise * fall == 0)
        )

        priced = self.usage.costs.nonzero()[0]
        user = np.append(priced, self.place.take(used.column))
        rows = np.append(np.full(priced.size, OBJECTIVE), used.row)
        weights = np.abs(np.append(self.usage.costs.take(priced), used.value))
        first = self.starts - np.arange(self.starts.size)
        use, corner = runs(first.take(user), self.lengths.take(user) - 1)
        self.parents, share = user.take(use), weights.take(use)
        shapes = knots.take(corner), share * rise.take(corner), share * fall.take(corner)
        columns, ones = self.arguments.take(self.parents), np.ones(use.size)
        self.hinges = draft.add_hinges(Hinges(rows.take(use), columns, *shapes, ones))

        if self.linear.any():
            draft.add_costs(sums(self.arguments, np.abs(self.usage.costs) * self.linear, draft.n))
        if used.row.size:
            heights = (before - self.linear.take(group)) * self.corners + hull.intercept.take(left)
            user, weights = user[priced.size :], weights[priced.size :]
            constants = np.minimum.reduceat(heights, first).take(user)
            draft.b -= sums(used.row, weights * constants, draft.b.size)
            draft.add_entries(Entries(used.row, self.arguments[user], -weights * self.linear[user]))

    def _compose(self, draft: Draft, folded: Mask) -> None:
        """A hinge or a square of a V becomes a hinge on each of its arms."""
        if (squared := folded.take(draft.P.row)).any():
            _, column, value = draft.P.where(squared)
            nothing, rows = np.zeros(column.size), np.full(column.size, OBJECTIVE)
            draft.add_hinges(Hinges(rows, column, nothing, value / 2, nothing, nothing + 2))
            draft.P = draft.P.where(~squared)
        self.outer = draft.hinges_on(folded)
        if not self.outer.size:
            return
        outer, draft.live[self.outer] = draft.hinges.at(self.outer), False
        self.inner = inner = self.place.take(outer.column)
        left = self.starts.take(inner)
        corner, self.arms = corners(self.hull, left), self.hull.slope.take([left, left + 1])
        above = outer.knot - self.arms[0] * corner - self.hull.intercept.take(left)
        above *= above > MATCH * np.abs(self.hull.intercept.take(left))
        knots = corner + above / np.where(self.arms, self.arms, 1.0)
        weights = outer.rise * np.abs(self.arms) ** outer.power
        common = outer._replace(column=self.arguments.take(inner), rise=0 * above, fall=0 * above)
        down = draft.add_hinges(common._replace(knot=knots[0], fall=weights[0]))
        self.halves = np.array(
            [down, draft.add_hinges(common._replace(knot=knots[1], rise=weights[1]))]
        )

    def _spell_out(self, draft: Draft, others: Entries) -> None:
        """Write each row that has one of the variables once for each of its lines."""
        lone, hull = self.lone, self.hull
        if not lone.row.size:
            return
        user = self.place.take(lone.column)
        self.source, self.line = source, line = runs(self.starts[user], self.lengths[user])
        weights = np.abs(lone.value).take(source)
        self.rows = draft.add_rows(
            NONNEG, draft.b[lone.row[source]] - weights * hull.intercept[line]
        )
        first, count = np.zeros((2, draft.b.size), np.intp)
        count[lone.row] = self.lengths.take(user)
        first[lone.row] = self.rows[0] + count[lone.row].cumsum() - count[lone.row]
        entry, row = runs(first.take(others.row), count.take(others.row))
        own = Entries(self.rows, self.arguments[user[source]], -weights * hull.slope.take(line))
        draft.add_entries(others.at(entry)._replace(row=row), own)

    def __call__(self, solution: Solution) -> None:
        x, y, forces, hull = solution.x, solution.y, solution.forces, self.hull
        count, owner = self.owners.size, self.place.take(hull.owner)
        heights = hull.slope * x.take(self.arguments).take(owner) + solution.unit * hull.intercept
        x[self.owners] = self.sign * np.maximum.reduceat(heights, self.starts)

        # A variable's price is shared among its lines so that their slopes add up to its force.
        price = self.sign * self.usage.prices(solution)
        force = self.linear * price + sums(self.parents, forces.take(self.hinges), count)
        if self.outer.size:
            halves = forces.take(self.halves)
            forces[self.outer] = (halves / np.where(self.arms, self.arms, 1.0)).sum(axis=0)
            price += sums(self.inner, forces.take(self.outer), count)
            force += sums(self.inner, halves.sum(axis=0), count)
        left, total, pull = self.left, price.take(self.group), force.take(self.group)
        before, after = hull.slope.take(left), hull.slope.take(left + 1)
        shares = price.take(owner)
        shares[left] = np.minimum(total, (total * after - pull) / (after - before))
        shares[left + 1] = np.minimum(shares[left + 1], (pull - total * before) / (after - before))
        np.maximum(shares, 0.0, out=shares)
        if self.lone.row.size:
            pulls = y.take(self.rows)
            y[self.lone.row] = sums(self.source, pulls)
            shares += sums(self.line, pulls * np.abs(self.lone.value[self.source]), shares.size)
        y[hull.row] = shares / hull.height
