"""A function of a mean and a norm or two, in the objective or as a limit."""

import math
from collections.abc import Sequence

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.kernel.fused import levelled, norms, pattern, patterned, shifted
from cvxdrport.solver.kernel.stack import Stack
from cvxdrport.solver.kernel.vectors import across, count, entry, roots, zeros
from cvxdrport.solver.linalg.rows import DenseRows, DiagonalRows, Rows
from cvxdrport.solver.terms.profiles import Norm, Profile, Response, Widened, WorstCase
from cvxdrport.solver.terms.softening import softened
from cvxdrport.solver.terms.term import Curvature, Recession, Tangent
from cvxdrport.utility.covariance import Root
from cvxdrport.utility.parabolas import Envelope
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

    Attributes
    ----------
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
        self.a, self.size = int(weight is None), 0
        start, stop = heads.reach.start, heads.reach.stop
        for block in self.blocks:
            self.size += block.height
            start, stop = min(start, block.reach.start), max(stop, block.reach.stop)
        self.offset = zeros(self.size) if offset is None else offset
        self.split = self.size - sum([block.height for block in spread])
        self.w, self.u = slice(self.a + 1, self.split), slice(self.split, self.size)
        self.reach, groups = slice(start, stop), [-1] + [2] * len(risk) + [3] * len(spread)
        self.squares = Stack(self.blocks, stop).squares(groups, self.reach)
        self.norms = roots(self.squares).reshape(4, -1)

    def moments(self, z: Floats) -> tuple[float, float, float]:
        """a, ‖w‖ and ‖u‖."""
        return norms(z, self.a, self.split)

    def value(self, z: Floats) -> float:
        a, s, r = norms(z, self.a, self.split)
        return 0.0 if self.weight is None else self.weight * self.profile.value(a, s, r)

    def gradient(self, z: Floats, y: Floats) -> Floats:
        """A subgradient at z. A limit takes its price from the multipliers y."""
        a, s, r = norms(z, self.a, self.split)
        price: float = -entry(y, 0) if self.weight is None else self.weight
        return self._subgradient(z, self.profile.respond(a, s, r, 0.0, 0.0), price)

    def probe(self, z: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """At a weight of 1, a subgradient at z and penalties that suit the curvature near it.

        Where z has little or no risk, they are for the risk of a move with these `variances`.
        """
        a, s, r = norms(z, self.a, self.split)
        _, _, of_w, of_u = across(self.squares, variances, self.reach.start)
        least_s, least_r = math.sqrt(of_w), math.sqrt(of_u)
        s_near, r_near = max(s, NEAR * least_s) or 1.0, max(r, NEAR * least_r)
        if self.a and not isinstance(self.profile, WorstCase) and entry(z, 0) > -self.level:
            # A limit on a norm that binds says how large the norm is.
            degree = self.profile.degree
            s_near = min(
                (degree * (entry(z, 0) + self.level)) ** (1 / degree),
                max(s, 10 * least_s) or math.inf,
            )
        here = near = self.profile.respond(a, s, r, 0.0, 0.0)
        if s != s_near or r != r_near:
            near = self.profile.respond(a, s_near, r_near, 0.0, 0.0)
        on_e = near.pull / (near.slope**2 + (near.pull * s_near) ** 2)
        on_u = near.pull_r or near.pull
        penalties = levelled(self.size, self.a, self.split, on_e, near.pull, on_u)
        return self._subgradient(z, here, 1.0), penalties

    def stiffness(self, v: Floats, rho: Floats) -> float:
        """The curvature across w at the prox of v, over its penalty; NaN if there is none."""
        response: Response
        price, response, _ = self._respond(v, rho)
        if not price:
            return math.nan
        if not response.keep:
            return math.inf
        return price * response.pull / response.keep / entry(rho, self.a)

    def prox(self, v: Floats, rho: Floats) -> Floats:
        price, response, level = self._respond(v, rho)
        return self._moved(v, response, level) if price else v

    def project(self, z: Floats, y: Floats, rho: Floats) -> tuple[Floats, Floats]:
        return self.tangent(z, y, rho)[:2]

    def curvature(self, v: Floats, rho: Floats) -> Curvature:
        return softened(self.tangent(v, 0 * v, rho), rho)

    def tangent(self, z: Floats, y: Floats, rho: Floats) -> Tangent:
        """The graph at the prox of z + y / rho."""
        response: Response
        price: float
        v = shifted(z, y, rho)
        price, response, level = self._respond(v, rho)
        if not price:
            return v, zeros(self.size), zeros(self.size), None, None
        rows = [(0.0, bend[1], bend[2], bend[3]) for bend in response.bends]
        compliance = [bend[0] / price for bend in response.bends]
        if self.a:
            rows.append((-1.0, response.slope, response.pull, response.pull_r))
            compliance.append(0.0)
        on_w = price * response.pull / response.keep if response.keep else math.inf
        on_u = price * response.pull_r / response.keep_r if response.keep_r else math.inf
        return (
            self._moved(v, response, level),
            self._subgradient(v, response, price),
            levelled(self.size, self.a, self.split, 0.0, on_w, on_u),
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

    def _moved(self, v: Floats, response: Response, e: float) -> Floats:
        return pattern(v, self.a, self.split, e, response.a, response.keep, response.keep_r)

    def _subgradient(self, v: Floats, response: Response, price: float) -> Floats:
        on_w, on_u = price * response.pull, price * response.pull_r
        return pattern(v, self.a, self.split, -price, price * response.slope, on_w, on_u)

    def _respond(self, v: Floats, rho: Floats) -> tuple[float, Response, float]:
        """h's weight in the Lagrangian, the prox at that weight, and for a limit e there."""
        if self.weight is None:
            return self._enforce(v, rho)
        a, s, r = norms(v, self.a, self.split)
        weight: float = self.weight
        step, step_r = weight / entry(rho, 0), weight / entry(rho, -1)
        return weight, self.profile.respond(a, s, r, step, step_r), 0.0

    def _enforce(self, v: Floats, rho: Floats) -> tuple[float, Response, float]:
        """A limit's weight is the price at which the prox meets it."""
        profile, price = self.profile, 0.0
        a, s, r = norms(v, self.a, self.split)
        step, step_r = 1 / entry(rho, 1), 1 / entry(rho, -1)
        level, give = entry(v, 0) + self.level, 1 / entry(rho, 0)
        response: Response = profile.respond(a, s, r, 0.0, 0.0)
        value: float = profile.value(a, s, r)
        if value > level:

            def excess(trial: float) -> float:
                nonlocal price, response, value
                price, response = trial, profile.respond(a, s, r, trial * step, trial * step_r)
                value = profile.value(response.a, s * response.keep, r * response.keep_r)
                return value - level - price * give

            rate = (response.slope**2 + (response.pull * s) ** 2) * step
            rate += (response.pull_r * r) ** 2 * step_r + give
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
    spread = [] if radius is None or not count(radius) else [DiagonalRows(radius)]
    if not envelope.linear:
        profile = Widened(envelope) if spread else WorstCase(envelope)
        return zeros(mean.size), [
            Moments(profile, 1.0, DenseRows(mean[None]), root_rows(root), spread)
        ]
    slope = envelope.slopes[0]
    if not (spread and slope):
        return -slope * mean, []
    return -slope * mean, [Moments(Norm(), abs(slope), DenseRows(np.zeros((1, 0))), spread)]
