"""Folding rows into the variables' own term: bounds, and the epigraphs of ℓ1 costs."""

import numpy as np

from cvxdrport._checks import Floats, Indices, Mask
from cvxdrport.presolve.program import MATCH, Entries, Program


def _extremes(groups: Indices, values: Floats) -> tuple[Indices, Indices]:
    """For each distinct group, in rising order, where its lowest and its highest value are."""
    order = np.lexsort((values, groups))
    ranked = groups.take(order)
    change = np.ones(ranked.size + 1, bool)
    change[1:-1] = ranked[1:] != ranked[:-1]
    return order[change[:-1]], order[change[1:]]


class Kinks:
    """Variables e that are only held above lines in one other variable, and so equal a kink.

    This is what CVXPY makes of `abs`, `norm1`, `pos` and `neg`. `G` holds the live entries, `q`
    the current objective, and `fixed` marks the variables that must stay.

    Attributes
    ----------
    cost, centre, tilt : each variable gains cost · |x − centre| + tilt · x in the objective.
    rows, columns : what is folded away.
    """

    def __init__(self, program: Program, G: Entries, q: Floats, fixed: Mask) -> None:
        n, size = q.size, program.b.size
        row, column, value = G
        # A variable that the objective pushes up is held below its lines: flip it.
        sign = np.where(q < 0, -1.0, 1.0)
        height = value * sign.take(column)
        lengths = np.bincount(row, minlength=size)
        is_line = (row >= program.zero) & (row < program.linear) & (lengths.take(row) <= 2)
        is_line &= (height > 0) & ~fixed.take(column)
        stays = fixed.copy()
        stays[column[~is_line]] = True

        # A row's other entry is found from the sum of the two entries' indices.
        lines = is_line.nonzero()[0]
        sums = np.bincount(row, np.arange(row.size), size).astype(np.intp)
        row, column, height = row.take(lines), column.take(lines), height.take(lines)
        single = lengths.take(row) == 1
        others = sums.take(row) - lines
        partner = G.column.take(others)
        slope = np.where(single, 0.0, -value.take(others) / height)
        intercept = -program.b.take(row) / height

        low, high = _extremes(column, slope)
        owners = column.take(low)
        partners = np.where(single.take(high), partner.take(low), partner.take(high))
        half = (slope.take(high) - slope.take(low)) / 2
        corner = (intercept.take(low) - intercept.take(high)) / np.where(half > 0, 2 * half, 1.0)
        group = owners.searchsorted(column)
        at_corner = slope * corner.take(group) + intercept
        peak = at_corner.take(low).take(group)
        stray = (partner != partners.take(group)) & ~single
        stray |= at_corner - peak > MATCH * (np.abs(intercept) + np.abs(peak))
        kinked = (half > 0) & (np.bincount(group, stray, owners.size) == 0)
        folds = kinked & ~stays.take(owners) & stays.take(partners)

        # Each variable takes the centre of its dearest kink. One that is not folded, such as a
        # turnover limit's, still marks where an exact zero trade lies.
        weight = np.abs(q.take(owners)) * half
        marks = (kinked & stays.take(partners)).nonzero()[0]
        rank = np.where(folds, weight + np.abs(q).max(), weight) + 1e-300 * (corner != 0)
        _, dearest = _extremes(partners.take(marks), rank.take(marks))
        self.centre = np.zeros(n)
        self.centre[partners[marks[dearest]]] = corner[marks[dearest]]
        folds &= np.abs(corner - self.centre.take(partners)) <= MATCH * np.abs(corner)

        low, high = low[folds], high[folds]
        self.columns, self.partners, self.rows = owners[folds], partners[folds], row[folds[group]]
        self.sign, self.price = sign[self.columns], np.abs(q[self.columns])
        self.sides = [(row[end], height[end], slope[end], intercept[end]) for end in (low, high)]
        self.cost = np.bincount(self.partners, weight[folds], n).astype(float)
        self.tilt = np.bincount(self.partners, self.price * (slope[low] + slope[high]) / 2, n)

    def lift(self, x: Floats, trading: Floats, y: Floats) -> None:
        """Fill in each e, and share out the costs' multipliers `trading` among their rows."""
        at, cost = x[self.partners], self.cost[self.partners]
        levels = [slope * at + intercept for _, _, slope, intercept in self.sides]
        x[self.columns] = self.sign * np.maximum(*levels)
        lean = trading[self.partners] / np.where(cost > 0, cost, 1.0)
        for (rows, height, _, _), share in zip(self.sides, (1 - lean, 1 + lean), strict=True):
            y[rows] = self.price * share / (2 * height)


class Bounds:
    """Linear rows with one entry, as bounds. Those that contradict each other stay as rows."""

    def __init__(self, program: Program, G: Entries) -> None:
        n = program.q.size
        lengths = np.bincount(G.row, minlength=program.b.size)
        row, column, value = G.where((G.row < program.linear) & (lengths.take(G.row) == 1))
        level = 0.0 - program.b.take(row) / value
        self.lower, self.upper = np.full(n, -np.inf), np.full(n, np.inf)
        self.sides = []
        for end, (limits, sign) in enumerate(((self.upper, -1), (self.lower, 1))):
            side = ((sign * value > 0) | (row < program.zero)).nonzero()[0]
            tightest = side.take(_extremes(column.take(side), level.take(side))[end])
            limits[column.take(tightest)] = level.take(tightest)
            self.sides.append((Entries(row[tightest], column[tightest], value[tightest]), -sign))
        crossed = self.lower > self.upper
        self.lower[crossed], self.upper[crossed] = -np.inf, np.inf
        self.rows = row[~crossed.take(column)]

    def lift(self, pressure: Floats, y: Floats) -> None:
        """Give each bound's multiplier to the tightest of its rows."""
        for (row, column, value), sign in self.sides:
            y[row] -= sign * np.maximum(sign * pressure.take(column), 0.0) / value
