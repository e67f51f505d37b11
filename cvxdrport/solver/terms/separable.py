"""Convex functions of one entry each: bounds, kinks and powers, in the objective or in limits."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from cvxdrport._checks import Floats, Indices, Mask
from cvxdrport.solver.linalg.line_search import line_search
from cvxdrport.solver.terms.power import Power
from cvxdrport.solver.terms.softening import softened
from cvxdrport.solver.terms.term import Curvature, Recession, Tangent

# Newton steps on the limits' multipliers in one prox, and the relative error that ends them.
MOST_STEPS, EXACT = 30, 1e-15
GROWTH = 30.0
NO_TOTALS, NO_LEVELS = np.zeros(0, np.intp), np.zeros(0)
OBJECTIVE_ONLY = np.ones(1)

Box = tuple[Floats, Floats]


class Kinks(NamedTuple):
    """rise · (z − knot)₊ + fall · (knot − z)₊. `rise` and `fall` have a row for each function."""

    knot: Floats
    rise: Floats
    fall: Floats


class Separable:
    """φ(z) on lower ≤ z ≤ upper, with ψ_r(z) ≤ levels[r] + z[totals[r]] for each limit r.

    φ and each ψ_r are sums over the entries of `kinks` and `power`. Function 0 is φ. An entry in
    `totals` has no bounds and no cost, so the domain is never empty.
    """

    def __init__(
        self,
        lower: Floats,
        upper: Floats,
        kinks: Sequence[Kinks] = (),
        power: Power | None = None,
        totals: Indices = NO_TOTALS,
        levels: Floats = NO_LEVELS,
    ) -> None:
        self.lower, self.upper, self.power, self.totals = lower, upper, power, totals
        self.size, self.levels = lower.size, levels
        self.kinks = _sorted(kinks)
        # Each function's slope on each piece between the knots.
        self.slopes = np.zeros((1 + totals.size, len(kinks) + 1, self.size))
        for k, (_, rise, fall) in enumerate(self.kinks):
            self.slopes[:, k + 1 :] += rise[:, None]
            self.slopes[:, : k + 1] -= fall[:, None]
        self._prices = np.zeros(totals.size)

    @property
    def has_cost(self) -> bool:
        power = self.power
        return bool(
            self.slopes[0].any() or (power is not None and (power.rise[0] + power.fall[0]).any())
        )

    @property
    def centre(self) -> Floats:
        """The point within the bounds where trading begins: of several knots, that furthest out."""
        centre = np.zeros(self.size) if self.power is None else self.power.centre
        for knot, _, _ in self.kinks:
            centre = np.where(np.abs(knot) > np.abs(centre), knot, centre)
        return np.minimum(np.maximum(centre, self.lower), self.upper)

    @cached_property
    def plain(self) -> Mask:
        """Which entries have no bound and no part in any function."""
        plain = np.isinf(self.lower) & np.isinf(self.upper)
        if self.kinks:
            plain &= ~self.slopes.any(axis=(0, 1))
        if self.power is not None:
            plain &= ~(self.power.rise + self.power.fall).any(axis=0)
        return plain

    @cached_property
    def steepest(self) -> Floats:
        """The largest size of each function's slope in each entry, powers aside."""
        return np.maximum(-self.slopes[:, 0], self.slopes[:, -1])

    @cached_property
    def _true_knots(self) -> list[Floats]:
        """The knots, with NaN where nothing bends."""
        return [
            np.where((rise + fall).any(axis=0), knot, np.nan) for knot, rise, fall in self.kinks
        ]

    def without_cost(self) -> "Separable":
        """The indicator of the domain."""
        if not self.totals.size:
            return Separable(self.lower, self.upper)
        keep, power = (np.arange(len(self.slopes)) > 0)[:, None], self.power
        if power is not None:
            exponent = np.broadcast_to(power.exponent, self.size)
            power = Power(power.centre, exponent, power.rise * keep, power.fall * keep)
        kinks = [Kinks(knot, rise * keep, fall * keep) for knot, rise, fall in self.kinks]
        return Separable(self.lower, self.upper, kinks, power, self.totals, self.levels)

    def values(self, z: Floats) -> Floats:
        """φ(z) and each ψ_r(z)."""
        total = np.zeros(len(self.slopes)) if self.power is None else self.power.values(z)
        for knot, rise, fall in self.kinks:
            trade = z - knot
            bought = np.maximum(trade, 0.0)
            total += rise.dot(bought) + fall.dot(bought - trade)
        return total

    def value(self, z: Floats) -> float:
        return self.values(z).item(0)

    def prox(self, v: Floats, rho: Floats) -> Floats:
        return self._solve(v, None, rho, (self.lower, self.upper))[0]

    def project(self, z: Floats, y: Floats, rho: Floats) -> tuple[Floats, Floats]:
        return self.tangent(z, y, rho)[:2]

    def curvature(self, v: Floats, rho: Floats) -> Curvature:
        return softened(self.tangent(v, np.zeros(v.size), rho), rho)

    def tangent(self, z: Floats, y: Floats, rho: Floats, last: Tangent | None = None) -> Tangent:
        """The graph at the prox of z + y / rho. Apart, z and y keep digits that their sum loses.

        An entry that would pass a kink on its way from `last` stops there, and one that was held
        goes no more than half way to the next. Otherwise Newton's method can cycle.
        """
        lower, upper = self.lower, self.upper
        if last is not None:
            for knot in self._true_knots:
                lower = np.where(knot < last.z, np.maximum(lower, knot), lower)
                upper = np.where(knot > last.z, np.minimum(upper, knot), upper)
            held = last.stiffness == np.inf
            lower, upper = (np.where(held, (end + last.z) / 2, end) for end in (lower, upper))
        new, mix = self._solve(z, y, rho, (lower, upper))
        left, right = self.derivatives(new, mix)
        np.putmask(left, new == self.lower, -np.inf)
        np.putmask(right, new == self.upper, np.inf)
        stiffness = np.where(left < right, np.inf, 0.0)
        if (power := self.power) is not None:
            weights = mix.dot(power.rise), mix.dot(power.fall)
            stiffness += power.stiffness(new, *weights)
            # Near its centre a power's slope changes much between neighbouring numbers.
            left += power.slopes(np.nextafter(new, -np.inf), *weights)
            right += power.slopes(np.nextafter(new, np.inf), *weights)
        y = np.minimum(np.maximum(y + rho * (z - new), left), right)
        if not self.totals.size:
            return Tangent(new, y, stiffness)
        y[self.totals] = -mix[1:]
        if not (binding := mix[1:].nonzero()[0]).size:
            return Tangent(new, y, stiffness)
        normals = self._gradients(new).take(binding, axis=0) * (stiffness < np.inf)
        normals[np.arange(binding.size), self.totals.take(binding)] = -1.0
        return Tangent(new, y, stiffness, normals, np.zeros(binding.size))

    def mix(self, y: Floats) -> Floats:
        """The functions' weights in the Lagrangian, at a subgradient y."""
        return np.append(1.0, -y.take(self.totals)) if self.totals.size else OBJECTIVE_ONLY

    def derivatives(self, z: Floats, mix: Floats) -> tuple[Floats, Floats]:
        """The slopes to the left and to the right of z of the kinks, weighted by `mix`."""
        slopes = self._mixed(mix)
        if not self.kinks:
            return np.zeros(self.size), np.zeros(self.size)
        left = right = slopes[0]
        for (knot, _, _), beyond in zip(self.kinks, slopes[1:], strict=True):
            left, right = np.where(z > knot, beyond, left), np.where(z >= knot, beyond, right)
        return left, right

    def pressure(self, z: Floats, y: Floats) -> Floats:
        """The part of a subgradient y that the bounds bear."""
        mix = self.mix(y)
        left, right = self.derivatives(z, mix)
        if (power := self.power) is not None:
            y = y - power.slopes(z, mix.dot(power.rise), mix.dot(power.fall))
        above = np.maximum(y - right, 0.0) * (z == self.upper)
        return above + np.minimum(y - left, 0.0) * (z == self.lower)

    def responses(self, give: Floats, z: Floats) -> Floats:
        """Roughly each limit's move per unit of its price, if entries move by `give`."""
        slopes = self.steepest[1:]
        if (power := self.power) is not None:
            trade = np.maximum(np.abs(z - power.centre), np.abs(z))
            slopes = slopes + np.maximum(power.rise, power.fall)[1:] * trade ** (power.exponent - 1)
        return (slopes * slopes).dot(give)

    def snap(self, x: Floats, reach: Floats | float) -> bool:
        """Move leading entries within `reach` of a bound, a knot or 0 onto it. Say if any moved."""
        n = x.size
        ends = [self.lower[:n], self.upper[:n], *(kink.knot[:n] for kink in self.kinks), 0 * x]
        targets = np.array(ends)
        distances = np.abs(targets - x)
        # One that is already on a target stays, or its multiplier would not fit.
        nearest = np.minimum.reduce(distances)
        near = ((nearest <= reach) & (nearest > 0)).nonzero()[0]
        if near.size:
            chosen = targets[distances[:, near].argmin(axis=0), near]
            x[near] = np.clip(chosen, targets[0, near], targets[1, near])
        return bool(near.size)

    def recession(self, d: Floats, rho: Floats) -> Recession:
        up = d > 0
        stopped = np.isfinite(np.where(up, self.upper, self.lower))
        if self.power is not None:
            stopped |= np.where(up, self.power.rise, self.power.fall).any(axis=0)
        defect = np.abs(d) * stopped
        final = np.where(up, self.slopes[:, -1], self.slopes[:, 0]) * ~stopped
        slopes = final.dot(d)
        defect[self.totals] = np.maximum(slopes[1:] - d.take(self.totals), 0.0)
        return Recession(defect, slopes.item(0), float(np.abs(final[0]).dot(np.abs(d))))

    def _mixed(self, mix: Floats) -> Floats:
        if mix.size == 1:
            return self.slopes[0]
        return mix.dot(self.slopes.reshape(mix.size, -1)).reshape(-1, self.size)

    def _gradients(self, z: Floats) -> Floats:
        """Each limit's gradient, from the left."""
        slopes, power = self.slopes[1:, 0], self.power
        for k, (knot, _, _) in enumerate(self.kinks, 1):
            slopes = np.where(z > knot, self.slopes[1:, k], slopes)
        return slopes if power is None else slopes + power.slopes(z, power.rise[1:], power.fall[1:])

    def _prox_at(self, v: Floats, y: Floats | None, rho: Floats, mix: Floats, box: Box) -> Floats:
        """The prox of the Lagrangian: that of each piece, cut off at the knots between."""
        slopes = self._mixed(mix)
        trials = v - (slopes if y is None else slopes - y) / rho
        if (power := self.power) is not None:
            trials = power.prox(trials, rho, mix.dot(power.rise), mix.dot(power.fall))
        z = trials[0]
        for k, kink in enumerate(self.kinks, 1):
            z = np.maximum(np.minimum(z, kink.knot), trials[k])
        return np.minimum(np.maximum(z, box[0]), box[1])

    def _solve(self, v: Floats, y: Floats | None, rho: Floats, box: Box) -> tuple[Floats, Floats]:
        """The prox and the functions' weights, by projected Newton steps on the limits' prices."""
        if not self.totals.size:
            return self._prox_at(v, y, rho, OBJECTIVE_ONLY, box), OBJECTIVE_ONLY
        if y is not None and not rho.item(self.totals[0]):
            # Without a penalty on its row, a limit keeps the price that it is given.
            mix = np.maximum(self.mix(y), 0.0)
            z = self._prox_at(v, y, np.where(rho, rho, 1.0), mix, box)
            z[self.totals] = self.values(z)[1:] - self.levels
            return z, mix
        totals, give = self.totals, 1 / rho.take(self.totals)
        rooms, pulls = v.take(totals), 0 * give if y is None else y.take(totals)

        def at(prices: Floats) -> tuple[Floats, Floats, Floats]:
            mix = np.concatenate([OBJECTIVE_ONLY, prices])
            z = self._prox_at(v, y, rho, mix, box)
            z[totals] = room = rooms + (pulls + prices) * give
            return z, mix, self.values(z)[1:] - self.levels - room

        z, mix, excess = at(self._prices if y is None else np.maximum(-pulls, 0.0))
        noise = EXACT * (np.abs(rooms) + np.abs(self.levels) + self.steepest[1:].dot(np.abs(z)))
        for _ in range(MOST_STEPS):
            prices = mix[1:]
            moving = (prices > 0) | (excess > 0)
            if not (np.abs(excess) * moving > noise).any():
                break
            step = self._price_step(z, rho, mix, excess, moving)
            if not (np.abs(step) > EXACT * prices).any():
                break
            start, trials = -step.dot(excess), {}

            def slope_at(length: float) -> float:
                trials[length] = at(np.maximum(prices + length * step, 0.0))  # noqa: B023
                return -step.dot(trials[length][2])  # noqa: B023

            if not (length := line_search(slope_at, start, closeness=0.3)):
                break
            z, mix, excess = trials[length]
        self._prices = mix[1:]
        # Whatever error is left goes to the totals' own rows, where it is measured.
        z[totals] += np.where(mix[1:] > 0, excess, np.maximum(excess, 0.0))
        return z, mix

    def _price_step(
        self, z: Floats, rho: Floats, mix: Floats, excess: Floats, moving: Mask
    ) -> Floats:
        left, right = self.derivatives(z, mix)
        free = (left == right) & (z > self.lower) & (z < self.upper)
        stiffness, prices = rho, mix[1:]
        if (power := self.power) is not None:
            stiffness = rho + power.stiffness(z, mix.dot(power.rise), mix.dot(power.fall))
        gradients = self._gradients(z)
        hessian = (gradients * (free / stiffness)).dot(gradients.T)
        hessian.flat[:: prices.size + 1] += 1 / rho.take(self.totals)
        # Where few entries are free, Newton's step is wild. So a price grows by steps.
        reach = np.where(
            excess > 0, np.maximum(prices, excess / (self.responses(1 / rho, z) + 1e-300)), prices
        )
        diagonal = hessian.flat[:: prices.size + 1]
        hessian.flat[:: prices.size + 1] = np.maximum(
            diagonal, np.abs(excess) / (np.where(excess > 0, GROWTH, 1.0) * reach + 1e-300) * moving
        )
        if prices.size == 1:
            return np.maximum(excess / hessian[0], -prices)
        step = np.zeros(prices.size)
        while (chosen := moving.nonzero()[0]).size:
            step[:] = 0.0
            inner = hessian[chosen][:, chosen]
            inner.flat[:: chosen.size + 1] *= 1 + 1e-13
            step[chosen] = lapack.dposv(inner, excess.take(chosen))[1]
            if not (blocked := (step < 0) & (prices == 0)).any():
                break
            moving = moving & ~blocked
        # The step ends exactly where the first price reaches 0.
        if (over := (prices + step < 0).nonzero()[0]).size:
            first = over[(prices[over] / -step[over]).argmin()]
            step *= prices[first] / -step[first]
            step[first] = -prices[first]
        return step


def _sorted(kinks: Sequence[Kinks]) -> list[Kinks]:
    """The same kinks, with each entry's knots rising."""
    if len(kinks) < 2:
        return list(kinks)
    knots, rises, falls = map(np.array, zip(*kinks, strict=True))
    order = knots.argsort(axis=0)
    weights = (np.take_along_axis(each, order[:, None], axis=0) for each in (rises, falls))
    return list(map(Kinks, np.take_along_axis(knots, order, axis=0), *weights))
