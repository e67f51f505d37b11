"""A function of a mean and a norm or two, in the objective or as a constraint."""

import math
from collections.abc import Sequence

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.kernel.fused import (
    block_filled,
    block_scaled,
    block_scaled_rows,
    norms,
    shifted,
)
from cvxdrport.solver.kernel.stack import Stack
from cvxdrport.solver.kernel.vectors import across, count, entry, roots, zeros
from cvxdrport.solver.linalg.rows import DenseRows, DiagonalRows, Rows
from cvxdrport.solver.terms.profiles import (
    NegatedRobustUtility,
    NegatedUtility,
    Norm,
    Profile,
    ProfileProx,
)
from cvxdrport.solver.terms.term import Recession, Tangent
from cvxdrport.utility.covariance import Root
from cvxdrport.utility.parabolas import Envelope
from cvxdrport.utility.roots import falling_root

# A first move is taken to change each variable by this share of its size.
NEAR = 0.3


class Moments:
    """weight · h(a, ‖w‖, ‖u‖); or, if `weight` is None, the constraint h(a, ‖w‖, ‖u‖) ≤ level + e.

    The term's rows are (e, a, w, u), where only a constraint has e, and only u may be empty.
    a and w share one penalty, and u has one of its own.

    Parameters
    ----------
    heads : the rows for e and a.
    risk, spread : the blocks for w and for u.
    offset : the constants of all rows. That of e is `level`, apart, since it may dwarf the rest.

    Attributes
    ----------
    mean_row, split : the places of a and of u's first row. `mean_row` is 1 if there is an e.
    norms, squares : on `reach`, the norms of the columns of e, a, w and u, and their squares.
    """

    def __init__(
        self,
        profile: Profile,
        weight: float | None,
        heads: DenseRows,
        risk: Sequence[Rows],
        spread: Sequence[Rows] = (),
        offset: Floats | None = None,
        level: float = 0.0,
    ) -> None:
        self.profile, self.weight, self.level = profile, weight, level
        self.heads, self.risk, self.spread = heads, risk, spread
        self.blocks: list[Rows] = [heads, *risk, *spread]
        self.mean_row, self.size = int(weight is None), 0
        start, stop = heads.reach.start, heads.reach.stop
        for block in self.blocks:
            self.size += block.height
            start, stop = min(start, block.reach.start), max(stop, block.reach.stop)
        self.offset = zeros(self.size) if offset is None else offset
        self.split = self.size - sum([block.height for block in spread])
        self.w, self.u = slice(self.mean_row + 1, self.split), slice(self.split, self.size)
        self.reach, groups = slice(start, stop), [-1] + [2] * len(risk) + [3] * len(spread)
        self.squares = Stack(self.blocks, stop).squares(groups, self.reach)
        self.norms = roots(self.squares).reshape(4, -1)

    def moments(self, z: Floats) -> tuple[float, float, float]:
        """a, ‖w‖ and ‖u‖."""
        return norms(z, self.mean_row, self.split)

    def value(self, z: Floats) -> float:
        a, s, r = norms(z, self.mean_row, self.split)
        return 0.0 if self.weight is None else self.weight * self.profile.value(a, s, r)

    def gradient(self, z: Floats, y: Floats) -> Floats:
        """A subgradient at z. A constraint takes its own multiplier from y."""
        a, s, r = norms(z, self.mean_row, self.split)
        multiplier: float = -entry(y, 0) if self.weight is None else self.weight
        return self._subgradient(z, self.profile.prox(a, s, r, 0.0, 0.0), multiplier)

    def probe(self, z: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """At a weight of 1, a subgradient at z and penalties that suit the curvature near it.

        Where z has little or no risk, they are for the risk of a move with these `variances`.
        """
        a, s, r = norms(z, self.mean_row, self.split)
        _, _, of_w, of_u = across(self.squares, variances, self.reach.start)
        least_s, least_r = math.sqrt(of_w), math.sqrt(of_u)
        s_near, r_near = max(s, NEAR * least_s) or 1.0, max(r, NEAR * least_r)
        if (
            self.weight is None
            and not isinstance(self.profile, NegatedUtility)
            and entry(z, 0) > -self.level
        ):
            # An active constraint on a norm says how large the norm is.
            degree = self.profile.degree
            s_near = min(
                (degree * (entry(z, 0) + self.level)) ** (1 / degree),
                max(s, 10 * least_s) or math.inf,
            )
        here = near = self.profile.prox(a, s, r, 0.0, 0.0)
        if s != s_near or r != r_near:
            near = self.profile.prox(a, s_near, r_near, 0.0, 0.0)
        on_e = near.dual_factor / (near.slope**2 + (near.dual_factor * s_near) ** 2)
        on_u = near.dual_factor_r or near.dual_factor
        penalties = block_filled(self.size, self.mean_row, self.split, on_e, near.dual_factor, on_u)
        return self._subgradient(z, here, 1.0), penalties

    def curvature_ratio(self, v: Floats, rho: Floats) -> float:
        """The curvature across w at the prox of v, over its penalty; NaN if there is none."""
        found: ProfileProx
        multiplier, found, _ = self._profile_prox(v, rho)
        if not multiplier:
            return math.nan
        if not found.shrink:
            return math.inf
        return multiplier * found.dual_factor / found.shrink / entry(rho, self.mean_row)

    def prox(self, v: Floats, rho: Floats) -> Floats:
        multiplier, found, level = self._profile_prox(v, rho)
        return self._moved(v, found, level) if multiplier else v

    def project(self, z: Floats, y: Floats, rho: Floats) -> tuple[Floats, Floats]:
        return self.tangent(z, y, rho)[:2]

    def tangent(self, z: Floats, y: Floats, rho: Floats) -> Tangent:
        """The prox of z + y / rho, with a subgradient and a generalised Hessian there."""
        found: ProfileProx
        multiplier: float
        v = shifted(z, y, rho)
        multiplier, found, level = self._profile_prox(v, rho)
        if not multiplier:
            return v, zeros(self.size), zeros(self.size), None, None
        rows = [(0.0, rank_one[1], rank_one[2], rank_one[3]) for rank_one in found.rank_ones]
        regularisation = [rank_one[0] / multiplier for rank_one in found.rank_ones]
        if self.weight is None:
            rows.append((-1.0, found.slope, found.dual_factor, found.dual_factor_r))
            regularisation.append(0.0)
        on_w = multiplier * found.dual_factor / found.shrink if found.shrink else math.inf
        on_u = multiplier * found.dual_factor_r / found.shrink_r if found.shrink_r else math.inf
        hessian = block_filled(self.size, self.mean_row, self.split, 0.0, on_w, on_u)
        if found.frees_a:
            hessian[self.mean_row] = 0.0
        return (
            self._moved(v, found, level),
            self._subgradient(v, found, multiplier),
            hessian,
            block_scaled_rows(v, self.mean_row, self.split, rows) if rows else None,
            regularisation,
        )

    def recession(self, d: Floats, rho: Floats) -> Recession:
        violation, (a, s, r) = np.zeros(d.size), self.moments(d)
        slope = 0.0
        if self.profile.degree > 1:
            violation[self.w] = np.abs(d[self.w])
        else:
            slope = self.profile.recession().value(a, s, r)
        if self.weight is None:
            violation[0] = max(slope - d.item(0), 0.0)
            return Recession(violation)
        terms = self.weight * self.profile.gain * (abs(a) + s + r) * (self.profile.degree == 1)
        return Recession(violation, self.weight * slope, terms)

    def _moved(self, v: Floats, found: ProfileProx, e: float) -> Floats:
        return block_scaled(v, self.mean_row, self.split, e, found.a, found.shrink, found.shrink_r)

    def _subgradient(self, v: Floats, found: ProfileProx, multiplier: float) -> Floats:
        on_w, on_u = multiplier * found.dual_factor, multiplier * found.dual_factor_r
        return block_scaled(
            v, self.mean_row, self.split, -multiplier, multiplier * found.slope, on_w, on_u
        )

    def _profile_prox(self, v: Floats, rho: Floats) -> tuple[float, ProfileProx, float]:
        """h's weight in the Lagrangian, the prox at that weight, and for a constraint e there."""
        if self.weight is None:
            return self._enforce(v, rho)
        a, s, r = norms(v, self.mean_row, self.split)
        weight: float = self.weight
        step, step_r = weight / entry(rho, 0), weight / entry(rho, -1)
        return weight, self.profile.prox(a, s, r, step, step_r), 0.0

    def _enforce(self, v: Floats, rho: Floats) -> tuple[float, ProfileProx, float]:
        """A constraint's weight is the multiplier at which the prox meets it."""
        profile, multiplier = self.profile, 0.0
        a, s, r = norms(v, self.mean_row, self.split)
        step, step_r = 1 / entry(rho, 1), 1 / entry(rho, -1)
        level, inverse_rho = entry(v, 0) + self.level, 1 / entry(rho, 0)
        found: ProfileProx = profile.prox(a, s, r, 0.0, 0.0)
        value: float = profile.value(a, s, r)
        if value > level:

            def excess(trial: float) -> float:
                nonlocal multiplier, found, value
                multiplier, found = trial, profile.prox(a, s, r, trial * step, trial * step_r)
                value = profile.value(found.a, s * found.shrink, r * found.shrink_r)
                return value - level - multiplier * inverse_rho

            rate = (found.slope**2 + (found.dual_factor * s) ** 2) * step
            rate += (found.dual_factor_r * r) ** 2 * step_r + inverse_rho
            falling_root(excess, 0.0, value - level, (value - level) / rate)
        return multiplier, found, value - self.level


def root_rows(root: Root, start: int = 0) -> list[Rows]:
    """The blocks of a matrix G such that ‖Gx‖ is the standard deviation of x, from `start` on."""
    common = root.dense if root.dense.size else np.zeros((1, root.dense.shape[1]))
    dense: list[Rows] = [DenseRows(common, start, root.matrix, root.triangular)]
    return dense if root.diagonal is None else [*dense, DiagonalRows(root.diagonal, start)]


def utility_terms(
    envelope: Envelope, mean: Floats, root: Root, radius: Floats | None = None, start: int = 0
) -> tuple[Floats, list[Moments]]:
    """Minus the worst-case utility of the variables from `start` on: a slope and at most one term.

    `mean` may cover more variables than `root` and `radius` do.
    """
    spread = [] if radius is None or not count(radius) else [DiagonalRows(radius, start)]
    if not envelope.linear:
        profile = NegatedRobustUtility(envelope) if spread else NegatedUtility(envelope)
        heads = DenseRows(mean[None], start)
        return zeros(mean.size), [Moments(profile, 1.0, heads, root_rows(root, start), spread)]
    slope = envelope.slopes[0]
    if not (spread and slope):
        return -slope * mean, []
    return -slope * mean, [Moments(Norm(), abs(slope), DenseRows(np.zeros((1, 0)), start), spread)]


def centred(term: Moments, centre: Floats) -> Moments:
    """The term as a function of x − centre."""
    offset = term.offset - np.concatenate([block.apply(centre) for block in term.blocks])
    return Moments(
        term.profile, term.weight, term.heads, term.risk, term.spread, offset, term.level
    )
