"""Powers of one variable, which CVXPY writes as trees of cones w² ≤ 2 u v.

In logarithms each cone is linear: log |w| ≤ (log 2 + log u + log v) / 2. A side is a constant,
the power's argument, the variable t that bounds the power, or the w of another cone. So a unit of
flow that halves at each cone finds the exponent, and at a solution it gives the multipliers too.
"""

from dataclasses import dataclass

import numpy as np

from cvxdrport._checks import Floats, Indices, Mask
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
from cvxdrport.presolve.patterns.families import families
from cvxdrport.presolve.program import MATCH
from cvxdrport.solver.linalg.entries import Entries, marks, some, sums

# CVXPY's default approximates an exponent with a denominator up to 2^10.
DEEPEST = 16
LOG_2 = np.log(2.0)


@dataclass
class Trees:
    """Cones of three rows, each with at most one entry. Tables have rows for u, v and w.

    `child` is the cone that defines a side's variable, or −1. `root` is the cone whose w is the
    argument, and `flow` the share of that one's flow. `base` marks the sides that are the
    argument, and `top` those that are t.
    """

    rows: Indices
    variable: Indices
    value: Floats
    constant: Floats
    child: Indices
    root: Indices
    flow: Floats
    depth: int
    base: Mask
    top: Mask

    def shifted(self) -> Mask:
        """Which sides are the argument's variable, but with another constant."""
        ratio = self.value / self.value[2, self.root]
        misfit = self.constant - ratio * self.constant[2, self.root]
        return self.base & (np.abs(misfit) > MATCH * np.abs(self.constant))

    def logs(self, of_base: Floats, of_top: Floats, unit: float) -> Floats:
        """The logarithm of each side, given those of each root's |w| and t."""
        root, inner, sizes = self.root, self.child >= 0, np.log(np.abs(self.value))
        logs = np.log(np.abs(self.constant * unit))
        logs = np.where(self.base, of_base[root] + sizes - sizes[2, root], logs)
        logs = np.where(self.top, of_top[root] + sizes, logs)
        for _ in range(self.depth):
            defined = (LOG_2 + logs[0] + logs[1]) / 2 - sizes[2]
            logs = np.where(inner, defined[self.child] + sizes, logs)
        return logs


def fold(draft: Draft) -> None:
    """Replace each t that nothing pushes up by its power of the argument, as hinges."""
    program = draft.program
    cones = (draft.cones & program.rotated & (program.soc == 3)).nonzero()[0]
    if not cones.size:
        return
    rows = program.heads.take(cones) + np.arange(3)[:, None]
    _name_sums(draft, rows.ravel())
    with np.errstate(all="ignore"):
        _fold(draft, cones, *_trees(draft, rows))


def _name_sums(draft: Draft, rows: Indices) -> None:
    """Give a variable to each sum of several in these rows. Its multiples share it."""
    if not (rows := np.sort(rows[draft.lengths().take(rows) > 1])).size:
        return
    inside = marks(rows, draft.b.size).take(draft.G.row)
    row, column, value = draft.G.where(inside)
    owner = rows.searchsorted(row)
    family, leads = families(owner, column, value, rows.size)
    sources, which = np.unique(family, return_inverse=True)
    new, equalities = draft.add_columns(sources.size), draft.add_rows(ZERO, sources.size)
    defined = Entries(equalities[which[owner]], column, value / leads.take(owner))
    named = Entries(rows, new.take(which), leads), Entries(equalities, new, -np.ones(new.size))
    draft.G = Entries.join([draft.G.where(~inside), defined.where(family[owner] == owner), *named])


def _trees(draft: Draft, rows: Indices) -> tuple[Trees, Mask]:
    """The trees, and the roots of those that are well formed."""
    G, n, count = draft.G, draft.n, rows.shape[1]
    variable, value = np.full(draft.b.size, -1), np.ones(draft.b.size)
    variable[G.row], value[G.row] = G.column, G.value
    variable, value, constant = variable.take(rows), value.take(rows), draft.b.take(rows)
    used = variable >= 0
    inner = np.bincount(variable[used], minlength=n) == np.bincount(G.column, minlength=n)
    inner &= (np.bincount(variable[2, used[2]], minlength=n) == 1) & (draft.q == 0)
    inner &= ~(draft.pinned | marks(draft.P.row, n))
    inner[variable[used & ((constant != 0) | (value < 0))]] = False
    defining = np.full(n + 1, -1)
    defining[variable[2]] = np.arange(count)
    child = np.where(np.append(inner, False).take(variable), defining.take(variable), -1)

    is_root = used[2] & (child[2] < 0)
    root, flow, depth = np.arange(count), np.zeros(count), 0
    front, shares, sound = is_root.nonzero()[0], is_root[is_root].astype(float), is_root.copy()
    while front.size and depth < DEEPEST:
        flow += sums(front, shares, count)
        below = child[:2, front]
        parent = (below >= 0).nonzero()[1]
        sources, front = root.take(front.take(parent)), below[below >= 0]
        root[front], shares, depth = sources, shares.take(parent) / 2, depth + 1
    sound[root.take(front)] = False

    base = (variable == variable[2, root]) & used
    top = used & ~base & (child < 0)
    trees = Trees(rows, variable, value, constant, child, root, flow, depth, base, top)
    stray = trees.shifted() | top & ((constant != 0) | (value < 0)) | ~used & (constant <= 0)
    # A cone that two trees share belongs to neither.
    shared = (child >= 0) & (root.take(child) != root)
    sound[root[(stray | shared).any(axis=0)]] = sound[root.take(child[shared])] = False
    return trees, sound


def _fold(draft: Draft, cones: Indices, trees: Trees, sound: Mask) -> None:
    G, n, count, root = draft.G, draft.n, cones.size, trees.root

    def total(sides: np.ndarray) -> Floats:
        return sums(root, sides[:2].sum(axis=0), count)

    halves = trees.flow / 2
    on_top, on_base = total(trees.top * halves), total(trees.base * halves)
    exponent = (1 - on_base) / on_top
    # With |w| and t at 1, the root's cone shows the factor in t ≥ factor · |w|^exponent.
    logs = trees.logs(np.zeros(count), np.zeros(count), 1.0)
    log_factor = -(LOG_2 + logs[0] + logs[1]) / 2 / on_top
    # An argument that is a side as well cannot be negative.
    rising, falling = (total(trees.base & (sign * trees.value > 0)) > 0 for sign in (1, -1))

    t = np.zeros(count, np.intp)
    t[np.broadcast_to(root, (3, count))[trees.top]] = trees.variable[trees.top]
    pushing = (draft.kind.take(G.row) == NONNEG) & (G.value < 0)
    elsewhere = np.bincount(G.column[~pushing], minlength=n)
    own = total(trees.top & (trees.variable == t[root]))
    sound &= (own == total(trees.top)) & (own == elsewhere[t]) & (own > 0) & (draft.q[t] >= 0)
    sound &= ~(draft.pinned | marks(draft.P.row, n))[t] & ~(rising & falling) & (exponent > 1)
    used = G.where(pushing & marks(t[sound], n).take(G.column))
    if not are_few_limits(np.unique(used.row, return_counts=True)[1]):
        sound &= ~marks(used.column, n)[t]
        used = used.at(used.row[:0])
    if not (roots := sound.nonzero()[0]).size:
        return

    place, t = np.zeros(n, np.intp), t[roots]
    place[t] = roots
    usage, priced = Usage(draft, t, used), draft.q.take(t) > 0
    tree = np.append(roots[priced], place.take(used.column))
    x, value = trees.variable[2], trees.value[2]
    gains = np.exp(log_factor + exponent * np.log(np.abs(value)))[tree]
    hinge_rows = np.append(np.full(np.count_nonzero(priced), OBJECTIVE), used.row)
    member = sound[root] & (trees.flow > 0)
    inner = member & (root != np.arange(count))
    gone, fixed = np.append(t, x[inner]), trees.rows[member & ~trees.base]
    draft.rely(lambda draft: np.concatenate([np.sign(draft.q.take(gone)), draft.b.take(fixed)]))
    # One side that is the argument keeps it from being negative, as a bound.
    side, cone = (trees.base[:2] & member).nonzero()
    chosen = np.unique(root[cone], return_index=True)[1]
    side, cone = side[chosen], cone[chosen]
    bounds = draft.add_rows(NONNEG, side.size)

    def powers(draft: Draft) -> Hinges:
        trees.constant = draft.b.take(trees.rows)
        if side.size and some(trees.shifted() & member):
            raise Outdated
        draft.b[bounds] = trees.constant[side, cone]
        weights = np.concatenate([usage.costs[priced], -used.value]) * gains
        shapes = weights * ~falling[tree], weights * ~rising[tree], exponent[tree]
        return Hinges(hinge_rows, x[tree], -(trees.constant[2] / value)[tree], *shapes)

    hinges = draft.add_hinges(powers)
    draft.cones[cones[member]] = False
    draft.remove(trees.rows[:, member].ravel(), gone)
    draft.add_entries(Entries(bounds, trees.variable[side, cone], trees.value[side, cone]))

    @np.errstate(all="ignore")
    def lift(solution: Solution) -> None:
        size = np.log(np.abs(value * solution.x[x] + solution.unit * trees.constant[2]))
        logs = trees.logs(size, log_factor + exponent * size, solution.unit)
        solution.x[t] = np.exp(log_factor + exponent * size)[roots]
        solution.x[x[inner]] = (np.exp(logs[2]) / value)[inner]

        # The multipliers are those of the point that has the hinges' force as its slope.
        price, force = np.zeros(count), sums(tree, solution.forces.take(hinges), count)
        price[roots] = usage.prices(solution)
        slope = np.log(np.abs(force / (price * exponent * value))) - log_factor
        size = np.fmax(slope / (exponent - 1), -1e5)
        height = log_factor + exponent * size
        strength = (np.log(price / on_top) + height)[root]
        pulls = trees.flow * np.exp(strength - trees.logs(size, height, 1.0)) / [[2], [2], [-1]]
        pulls[2] *= np.where(inner, 1.0, np.sign(force * value))
        pulls[side, cone] += solution.y.take(bounds)
        solution.y[trees.rows[:, member]] = pulls[:, member]

    draft.lifts.append(lift)
