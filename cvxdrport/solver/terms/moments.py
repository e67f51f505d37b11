"""A function of a mean and a norm or two, in the objective or as a limit."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.kernel.stack import Stack
from cvxdrport.solver.kernel.vectors import levelled, norms, pattern, patterned, shifted
from cvxdrport.solver.linalg.rows import DenseRows, DiagonalRows, Rows
from cvxdrport.solver.terms.profiles import Norm, Profile, Response, Widened, WorstCase
from cvxdrport.solver.terms.softening import softened
from cvxdrport.solver.terms.term import Curvature, Recession, Tangent
from cvxdrport.utility.covariance import Root
from cvxdrport.utility.envelope import Envelope
from cvxdrport.utility.roots import falling_root

# A first move is taken to change each variable by this share of its size.
NEAR = 0.3


class Moments:
    """weight · h(a, ‖w‖, ‖u‖); or, if `weight` is None, the limit h(a, ‖w‖, ‖u‖) ≤ level + e.

    The term's rows are (e, a, w, u), where only a limit has e, and only u may be empty. a and w
    share one penalty, and u has one of its own.

    Parameters
    ----------
    heads : the rows for e and a.
    risk, spread : the blocks for w and for u.
    offset : the constants of all rows. That of e is `level`, apart, since it may dwarf the rest.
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
        self.size = sum(block.height for block in self.blocks)
        self.offset = np.zeros(self.size) if offset is None else offset
        self.a = int(weight is None)
        self.split = split = self.size - sum(block.height for block in spread)
        self.w, self.u = slice(self.a + 1, split), slice(split, self.size)
        starts, stops = zip(*((b.reach.start, b.reach.stop) for b in self.blocks), strict=True)
        self.reach = slice(min(starts), max(stops))

    @cached_property
    def squares(self) -> Floats:
        """On `reach`, the squared norms of the columns of e, of a, of w and of u."""
        groups = [-1] + [2] * len(self.risk) + [3] * len(self.spread)
        return Stack(self.blocks, self.reach.stop).squares(groups, self.reach)

    @cached_property
    def norms(self) -> Floats:
        return np.sqrt(self.squares)

    def image(self, x: Floats) -> Floats:
        return np.concatenate([block.apply(x) for block in self.blocks]) + self.offset

    def moments(self, z: Floats) -> tuple[float, float, float]:
        """a, ‖w‖ and ‖u‖."""
        return norms(z, self.a, self.split)

    def sizes(self, z: Floats) -> Floats:
        """|e|, |a|, ‖w‖ and ‖u‖, to go with `norms`."""
        a, s, r = self.moments(z)
        return np.array([abs(z.item(0)) * self.a, abs(a), s, r])

    def value(self, z: Floats) -> float:
        return 0.0 if self.weight is None else self.weight * self.profile.value(*self.moments(z))

    def gradient(self, z: Floats, y: Floats) -> Floats:
        """A subgradient at z. A limit takes its price from the multipliers y."""
        response = self.profile.respond(*self.moments(z), 0.0, 0.0)
        price = -y.item(0) if self.weight is None else self.weight
        _, slope, _, pull, _, _, pull_r = response
        return self._vector(z, -price, price * slope, price * pull, price * pull_r)

    def probe(self, z: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """At a weight of 1, a subgradient at z and penalties that suit the curvature near it.

        Where z has little or no risk, they are for the risk of a move in proportion to `sizes`.
        """
        a, s, r = self.moments(z)
        least_s, least_r = np.sqrt(self.squares[2:].dot(sizes * sizes)).tolist()
        s_near, r_near = max(s, NEAR * least_s) or 1.0, max(r, NEAR * least_r)
        if self.a and not isinstance(self.profile, WorstCase) and z.item(0) > -self.level:
            # A limit on a norm that binds says how large the norm is.
            degree = self.profile.degree
            s_near = min(
                (degree * (z.item(0) + self.level)) ** (1 / degree),
                max(s, 10 * least_s) or math.inf,
            )
        here = self.profile.respond(a, s, r, 0.0, 0.0)
        near = here if (s, r) == (s_near, r_near) else self.profile.respond(a, s_near, r_near, 0, 0)
        on_e = near.pull / (near.slope**2 + (near.pull * s_near) ** 2)
        penalties = self._levelled(on_e, near.pull, near.pull_r or near.pull)
        return self._vector(z, -1.0, here.slope, here.pull, here.pull_r), penalties

    def stiffness(self, v: Floats, rho: Floats) -> float:
        """The curvature across w at the prox of v, over its penalty; NaN if there is none."""
        price, response, _ = self._respond(v, rho)
        if not price:
            return math.nan
        return (
            price * response.pull / response.keep / rho.item(self.a) if response.keep else math.inf
        )

    def prox(self, v: Floats, rho: Floats) -> Floats:
        price, response, level = self._respond(v, rho)
        return self._vector(v, level, response.a, response.keep, response.keep_r) if price else v

    def project(self, z: Floats, y: Floats, rho: Floats) -> tuple[Floats, Floats]:
        return self.tangent(z, y, rho)[:2]

    def curvature(self, v: Floats, rho: Floats) -> Curvature:
        return softened(self.tangent(v, 0 * v, rho), rho)

    def tangent(self, z: Floats, y: Floats, rho: Floats) -> Tangent:
        """The graph at the prox of z + y / rho."""
        v = shifted(z, y, rho)
        price, (a, slope, keep, pull, bends, keep_r, pull_r), level = self._respond(v, rho)
        if not price:
            return v, np.zeros(v.size), np.zeros(v.size), None, None
        rows = [(0.0, bend[1], bend[2], bend[3]) for bend in bends]
        compliance = [bend[0] / price for bend in bends]
        if self.a:
            rows.append((-1.0, slope, pull, pull_r))
            compliance.append(0.0)
        on_w = price * pull / keep if keep else math.inf
        on_u = price * pull_r / keep_r if keep_r else math.inf
        return (
            self._vector(v, level, a, keep, keep_r),
            self._vector(v, -price, price * slope, price * pull, price * pull_r),
            self._levelled(0.0, on_w, on_u),
            patterned(v, self.a, self.split, rows) if rows else None,
            compliance,
        )

    def recession(self, d: Floats, rho: Floats) -> Recession:
        defect, (a, s, r) = np.zeros(d.size), self.moments(d)
        slope = 0.0
        if self.profile.degree > 1:
            defect[self.w] = np.abs(d[self.w])
        else:
            slope = self.profile.recession().value(a, s, r)
        if self.weight is None:
            defect[0] = max(slope - d.item(0), 0.0)
            return Recession(defect)
        gross = self.weight * self.profile.gain * (abs(a) + s + r) * (self.profile.degree == 1)
        return Recession(defect, self.weight * slope, gross)

    def _vector(self, v: Floats, e: float, a: float, on_w: float, on_u: float) -> Floats:
        return pattern(v, self.a, self.split, e, a, on_w, on_u)

    def _levelled(self, on_e: float, on_w: float, on_u: float) -> Floats:
        return levelled(self.size, self.a, self.split, on_e, on_w, on_u)

    def _respond(self, v: Floats, rho: Floats) -> tuple[float, Response, float]:
        """h's weight in the Lagrangian, the prox at that weight, and for a limit e there."""
        profile, (a, s, r) = self.profile, self.moments(v)
        step, step_r = 1 / rho.item(self.a), 1 / rho.item(-1)
        if self.weight is not None:
            return (
                self.weight,
                profile.respond(a, s, r, self.weight * step, self.weight * step_r),
                0,
            )
        level, give = v.item(0) + self.level, 1 / rho.item(0)
        price, response, value = 0.0, profile.respond(a, s, r, 0.0, 0.0), profile.value(a, s, r)
        if value > level:

            def excess(trial: float) -> float:
                nonlocal price, response, value
                price, response = trial, profile.respond(a, s, r, trial * step, trial * step_r)
                value = profile.value(response.a, s * response.keep, r * response.keep_r)
                return value - level - price * give

            _, slope, _, pull, _, _, pull_r = response
            rate = (slope**2 + (pull * s) ** 2) * step + (pull_r * r) ** 2 * step_r + give
            falling_root(excess, 0.0, value - level, (value - level) / rate)
        return price, response, value - self.level


def root_rows(root: Root) -> list[Rows]:
    """The blocks whose image's norm is a portfolio's standard deviation."""
    common = root.dense if root.dense.size else np.zeros((1, root.dense.shape[1]))
    dense: list[Rows] = [DenseRows(common, 0, root.matrix, root.triangular)]
    return dense if root.diagonal is None else [*dense, DiagonalRows(root.diagonal)]


def utility_terms(
    envelope: Envelope, mean: Floats, root: Root, radius: Floats | None = None
) -> tuple[Floats, list[Moments]]:
    """Minus the worst-case utility of the variables, as a linear part and at most one term.

    `mean` may cover more variables than `root` and `radius` do.
    """
    spread = [] if radius is None or not radius.any() else [DiagonalRows(radius)]
    if not envelope.linear:
        profile = Widened(envelope) if spread else WorstCase(envelope)
        return 0 * mean, [Moments(profile, 1.0, DenseRows(mean[None]), root_rows(root), spread)]
    slope = envelope.slopes[0]
    if not (spread and slope):
        return -slope * mean, []
    return -slope * mean, [Moments(Norm(), abs(slope), DenseRows(np.zeros((1, 0))), spread)]
