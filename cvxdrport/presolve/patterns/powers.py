"""Powers of one variable, which CVXPY writes as trees of cones w² ≤ 2 u v.

In logarithms each cone is linear: log |w| ≤ (log 2 + log u + log v) / 2. A side is a constant,
the power's argument, the variable t that bounds the power, or the w of another cone. So a unit of
flow that halves at each cone finds the exponent, and at a solution it gives the multipliers too.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices, Mask
from cvxdrport.presolve.draft import NONNEG, ZERO, ProgramDraft, are_few_sums
from cvxdrport.presolve.patterns.families import families
from cvxdrport.presolve.reduction import (
    OBJECTIVE,
    Hinges,
    Numbers,
    Outdated,
    Reduction,
    Solution,
    Usage,
)
from cvxdrport.solver.linalg.entries import Entries, marks, some, sums
from cvxdrport.solver.precision import MATCH

# CVXPY's default approximates an exponent with a denominator up to 2^10.
DEEPEST = 16
LOG_2 = np.log(2.0)
# This stands for log 0. Its exponential is 0, and its differences are still numbers.
LOG_OF_ZERO = -1e5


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

    def total(self, sides: np.ndarray) -> Floats:
        """For each root, the sum over its tree of this table's rows for u and v."""
        return sums(self.root, sides[:2].sum(axis=0), self.root.size)


class Shapes(NamedTuple):
    """For each root of a tree of cones, the inequality t ≥ exp(log_factor) · |w|^exponent.

    `t_share` is t's exponent in the tree's geometric mean. If the argument is a side of a cone as
    well, it cannot be negative. The function then only rises, or only falls.
    """

    t: Indices
    t_share: Floats
    exponent: Floats
    log_factor: Floats
    rising: Mask
    falling: Mask


@dataclass
class PowerHinges(Reduction):
    """The trees that grow from `roots`, whose cones `member` marks, as hinges.

    There is a hinge for each cost of a t and each of its entries, and `tree` has each one's root.
    The (side, cone) pairs in `signs` keep an argument from being negative, and stay as `bounds`.
    """

    name = "powers"
    trees: Trees
    shapes: Shapes
    roots: Indices
    member: Mask
    usage: Usage
    costed: Mask
    tree: Indices
    signs: tuple[Indices, Indices]
    bounds: Indices
    hinges: Indices = field(init=False)

    @property
    def inner(self) -> Mask:
        """The members whose w is a variable of the tree's own."""
        return self.member & (self.trees.root != np.arange(self.member.size))

    def apply(self, numbers: Numbers) -> None:
        trees, shapes, tree, used = self.trees, self.shapes, self.tree, self.usage.entries
        self.usage.read(numbers)
        trees.constant = numbers.b.take(trees.rows)
        if self.bounds.size and some(trees.shifted() & self.member):
            raise Outdated
        numbers.b[self.bounds] = trees.constant[self.signs]
        value, exponent = trees.value[2, tree], shapes.exponent[tree]
        weights = np.concatenate([self.usage.costs[self.costed], -used.value])
        weights *= np.exp(shapes.log_factor[tree] + exponent * np.log(np.abs(value)))
        rows = np.append(np.full(np.count_nonzero(self.costed), OBJECTIVE), used.row)
        sides = weights * ~shapes.falling[tree], weights * ~shapes.rising[tree]
        knots = -(trees.constant[2, tree] / value)
        self.hinges = numbers.add_hinges(
            Hinges(rows, trees.variable[2, tree], knots, *sides, exponent)
        )

    @np.errstate(all="ignore")
    def undo(self, solution: Solution) -> None:
        trees, inner, (t, t_share, exponent, log_factor, _, _) = self.trees, self.inner, self.shapes
        x, value, unit = trees.variable[2], trees.value[2], solution.constant_weight
        log_w = np.log(np.abs(value * solution.x[x] + unit * trees.constant[2]))
        log_t = log_factor + exponent * log_w
        solution.x[t[self.roots]] = np.exp(log_t[self.roots])
        solution.x[x[inner]] = (np.exp(trees.logs(log_w, log_t, unit)[2]) / value)[inner]

        # The multipliers are those of the point at which the power has the hinges' slope.
        costs = sums(self.roots, self.usage.reduced_costs(solution), x.size)
        slopes = sums(self.tree, solution.slopes.take(self.hinges), x.size)
        log_slope = np.log(np.abs(slopes / (costs * exponent * value))) - log_factor
        log_w = np.fmax(log_slope / (exponent - 1), LOG_OF_ZERO)
        log_t = log_factor + exponent * log_w
        log_product = (np.log(costs / t_share) + log_t)[trees.root]
        y = trees.flow * np.exp(log_product - trees.logs(log_w, log_t, 1.0)) / [[2], [2], [-1]]
        y[2] *= np.where(inner, 1.0, np.sign(slopes * value))
        y[self.signs] += solution.y.take(self.bounds)
        solution.y[trees.rows[:, self.member]] = y[:, self.member]


def match(draft: ProgramDraft) -> None:
    """Replace each t that nothing pushes up by its power of the argument, as hinges."""
    program = draft.program
    cones = (draft.cones & program.rotated & (program.soc == 3)).nonzero()[0]
    if not cones.size:
        return
    rows = program.heads.take(cones) + np.arange(3)[:, None]
    _name_sums(draft, rows.ravel())
    with np.errstate(all="ignore"):
        _replace(draft, cones, *_trees(draft, rows))


def _name_sums(draft: ProgramDraft, rows: Indices) -> None:
    """Give a variable to each sum of several in these rows. Its multiples share it."""
    if not (rows := np.sort(rows[draft.lengths().take(rows) > 1])).size:
        return
    inside = marks(rows, draft.m).take(draft.G.row)
    row, column, value = draft.G.where(inside)
    owner = rows.searchsorted(row)
    family, leads = families(owner, column, value, rows.size)
    sources, which = np.unique(family, return_inverse=True)
    new, equalities = draft.add_columns(sources.size), draft.add_rows(ZERO, sources.size)
    defined = Entries(equalities[which[owner]], column, value / leads.take(owner))
    named = Entries(rows, new.take(which), leads), Entries(equalities, new, -np.ones(new.size))
    draft.G = Entries.join([draft.G.where(~inside), defined.where(family[owner] == owner), *named])


def _trees(draft: ProgramDraft, rows: Indices) -> tuple[Trees, Mask]:
    """The trees, and the roots of those that are well formed."""
    G, n, count = draft.G, draft.n, rows.shape[1]
    variable, value = np.full(draft.m, -1), np.ones(draft.m)
    variable[G.row], value[G.row] = G.column, G.value
    variable, value, constant = variable.take(rows), value.take(rows), draft.b.take(rows)
    used = variable >= 0
    inner = np.bincount(variable[used], minlength=n) == np.bincount(G.column, minlength=n)
    inner &= (np.bincount(variable[2, used[2]], minlength=n) == 1) & (draft.q == 0)
    inner &= ~(draft.in_tails | marks(draft.P.row, n))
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


def _shapes(trees: Trees) -> Shapes:
    count, halves = trees.root.size, trees.flow / 2
    t_share, w_share = trees.total(trees.top * halves), trees.total(trees.base * halves)
    # With |w| and t at 1, the root's cone shows the factor.
    logs = trees.logs(np.zeros(count), np.zeros(count), 1.0)
    log_factor = -(LOG_2 + logs[0] + logs[1]) / 2 / t_share
    rising, falling = (trees.total(trees.base & (sign * trees.value > 0)) > 0 for sign in (1, -1))
    t = np.zeros(count, np.intp)
    t[np.broadcast_to(trees.root, (3, count))[trees.top]] = trees.variable[trees.top]
    return Shapes(t, t_share, (1 - w_share) / t_share, log_factor, rising, falling)


def _uses(draft: ProgramDraft, trees: Trees, shapes: Shapes, sound: Mask) -> Entries:
    """Keep those roots `sound` whose t is only ever pushed down. Return the entries of those t."""
    G, n, t = draft.G, draft.n, shapes.t
    pushing = (draft.kind.take(G.row) == NONNEG) & (G.value < 0)
    elsewhere = np.bincount(G.column[~pushing], minlength=n)
    own = trees.total(trees.top & (trees.variable == t[trees.root]))
    sound &= (own == trees.total(trees.top)) & (own == elsewhere[t]) & (own > 0) & (draft.q[t] >= 0)
    sound &= ~(draft.in_tails | marks(draft.P.row, n))[t]
    sound &= ~(shapes.rising & shapes.falling) & (shapes.exponent > 1)
    used = G.where(pushing & marks(t[sound], n).take(G.column))
    if are_few_sums(np.unique(used.row, return_counts=True)[1]):
        return used
    sound &= ~marks(used.column, n)[t]
    return used.at(used.row[:0])


def _replace(draft: ProgramDraft, cones: Indices, trees: Trees, sound: Mask) -> None:
    shapes = _shapes(trees)
    used = _uses(draft, trees, shapes, sound)
    if not (roots := sound.nonzero()[0]).size:
        return
    root_of, t = np.zeros(draft.n, np.intp), shapes.t[roots]
    root_of[t], costed = roots, draft.q.take(t) > 0
    tree = np.append(roots[costed], root_of.take(used.column))
    member = sound[trees.root] & (trees.flow > 0)
    side, cone = (trees.base[:2] & member).nonzero()
    chosen = np.unique(trees.root[cone], return_index=True)[1]
    signs, bounds = (side[chosen], cone[chosen]), draft.add_rows(NONNEG, chosen.size)
    found = PowerHinges(trees, shapes, roots, member, Usage(t, used), costed, tree, signs, bounds)
    gone = np.append(t, trees.variable[2, found.inner])
    draft.assume(trees.rows[member & ~trees.base], gone)
    draft.record(found)
    draft.cones[cones[member]] = False
    draft.remove(trees.rows[:, member].ravel(), gone)
    draft.add_entries(Entries(bounds, trees.variable[signs], trees.value[signs]))
