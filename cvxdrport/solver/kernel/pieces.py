"""Several functions that are sums over the same entries, of kinks and powers, within bounds."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.kernel.powers import Powers

Box = tuple[Floats, Floats]


class Pieces:
    """The loops over entries. A `mix` weights the functions, and a `box` replaces the bounds.

    Parameters
    ----------
    kinks : (knot, rise, fall) for each layer, with each entry's knots rising.
    power : (centre, exponent, rise, fall), or None.

    Attributes
    ----------
    slopes : each function's slope on each piece between the knots, for each entry.
    steepest : the largest size among those, for each function and entry.
    plain : 1 for entries that have no bound and no part in any function, and 0 for others.
    fixed : likewise, for entries whose bounds are equal.
    smooth, has_cost : whether all entries are plain or fixed, and whether function 0 is not 0.
    centre : the point within the bounds where trading begins: of several knots, the furthest out.
    """

    def __init__(
        self, lower: Floats, upper: Floats, functions: int, kinks: Sequence[Any], power: Any
    ) -> None:
        self.lower, self.upper, self.kinks = lower, upper, kinks
        self.slopes = np.zeros((functions, len(kinks) + 1, lower.size))
        for k, (_, rise, fall) in enumerate(kinks):
            self.slopes[:, k + 1 :] += rise[:, None]
            self.slopes[:, : k + 1] -= fall[:, None]
        self.steepest: Floats = np.maximum(-self.slopes[:, 0], self.slopes[:, -1])
        free = (lower == -np.inf) & (upper == np.inf)
        self._bare = ~self.steepest.any(axis=0)
        self.power, self.has_cost = None, bool(np.count_nonzero(self.steepest[0]))
        centre = np.zeros(lower.size)
        if power is not None:
            centre, exponent, rise, fall = power
            used = (rise + fall).any(axis=0)
            common = float(exponent[used.argmax()])
            self.power = Powers(
                centre, common if (exponent[used] == common).all() else exponent, rise, fall
            )
            self._bare &= ~used
            self.has_cost |= bool((rise[0] + fall[0]).any())
        self.plain, self._bare = 1.0 * (self._bare & free), self._bare & ~free
        self.fixed: Floats = 1.0 * (lower == upper)
        self.smooth = bool(np.count_nonzero(self.plain + self.fixed) == lower.size)
        for knot, _, _ in kinks:
            centre = np.where(np.abs(knot) > np.abs(centre), knot, centre)
        self.centre: Floats = np.minimum(np.maximum(centre, lower), upper)

    def values(self, z: Floats) -> list[float]:
        """Each function at z."""
        total = np.zeros(len(self.slopes)) if self.power is None else self.power.values(z)
        for knot, rise, fall in self.kinks:
            trade = z - knot
            bought = np.maximum(trade, 0.0)
            total += rise.dot(bought) + fall.dot(bought - trade)
        return total.tolist()

    def prox(self, v: Floats, y: Floats | None, rho: Floats, mix: list[float], box: Box) -> Floats:
        """The prox of the mix from v + y / rho: each piece's, cut off at the knots."""
        slopes = self._mixed(mix)
        trials = v - (slopes if y is None else slopes - y) / rho
        if self.power is not None:
            trials = self.power.mixed(np.array(mix)).prox(trials, rho)
        z = trials[0]
        for k, kink in enumerate(self.kinks, 1):
            z = np.maximum(np.minimum(z, kink[0]), trials[k])
        return np.minimum(np.maximum(z, box[0]), box[1])

    def subgradient(
        self, new: Floats, z: Floats, y: Floats, rho: Floats, mix: list[float]
    ) -> tuple[Floats, Floats]:
        """The subgradient at `new` nearest y + rho (z − new), and the second derivative there."""
        left, right = self._sides(new, mix)
        np.putmask(left, new == self.lower, -np.inf)
        np.putmask(right, new == self.upper, np.inf)
        hessian = np.where(left < right, np.inf, 0.0)
        if self.power is not None:
            power = self.power.mixed(np.array(mix))
            hessian += power.second_derivative(new)
            # Near its centre a power's slope changes much between neighbouring numbers.
            left += power.slopes(np.nextafter(new, -np.inf))
            right += power.slopes(np.nextafter(new, np.inf))
        return np.minimum(np.maximum(y + rho * (z - new), left), right), hessian

    def bound_multipliers(self, z: Floats, y: Floats, mix: list[float]) -> Floats:
        """The part of a subgradient y that the bounds bear."""
        left, right = self._sides(z, mix)
        if self.power is not None:
            y = y - self.power.mixed(np.array(mix)).slopes(z)
        above = np.maximum(y - right, 0.0) * (z == self.upper)
        return above + np.minimum(y - left, 0.0) * (z == self.lower)

    def on_bounds(self, x: Floats) -> Floats:
        """1 for each of the leading entries that is on a bound, and 0 for the others."""
        return 1.0 * ((x == self.lower[: x.size]) | (x == self.upper[: x.size]))

    def absorbable(self, x: Floats, slope: Floats, share: float, near: float) -> Floats:
        """The part of |slope| that the first function's kinks can bear.

        It is at least `share` of it where x is above its lower bound by less than `near` |x|.
        """
        n, steepness = x.size, np.abs(slope)
        cost = (self.slopes[0, -1, :n] - self.slopes[0, 0, :n]) / 2
        tight = x - self.lower[:n] < near * np.abs(x)
        return np.maximum(np.minimum(steepness, cost), share * steepness * tight)

    def around(self, z: Floats, hessian: Floats, gaps: Floats, share: float) -> Box:
        """The next kink or bound on each side of z; where z is on one, `share` of the way.

        A kink or a bound that is within `gaps` of z counts as being at z.
        """
        z, lower, upper = z[: gaps.size], self.lower, self.upper
        active, below, above = hessian[: gaps.size] == np.inf, z - gaps, z + gaps
        for knot in self._true_knots:
            lower = np.where(knot < below, np.maximum(lower, knot), lower)
            upper = np.where(knot > above, np.minimum(upper, knot), upper)
        return (
            np.where(active & (lower < below), share * lower + (1 - share) * z, lower),
            np.where(active & (upper > above), share * upper + (1 - share) * z, upper),
        )

    def gradients(self, z: Floats, hessian: Floats) -> Floats:
        """The gradient of each function but the first, and 0 where the hessian is infinite."""
        slopes = self.slopes[1:, 0]
        for k, kink in enumerate(self.kinks, 1):
            slopes = np.where(z > kink[0], self.slopes[1:, k], slopes)
        if self.power is not None:
            slopes = slopes + self.power.slopes(z)[1:]
        return slopes * (hessian < np.inf)

    def sensitivities(self, z: Floats, rho: Floats, mix: list[float]) -> list[list[float]]:
        """How fast each of those functions falls at the prox z, as each one's weight rises."""
        hessian = self.subgradient(z, z, z, rho, mix)[1]
        gradients = self.gradients(z, hessian)
        return (gradients / (rho + hessian)).dot(gradients.T).tolist()

    def responses(self, z: Floats, rho: Floats) -> list[float]:
        """Roughly what the sensitivities' diagonal would be near z if no entry were active."""
        slopes = self.steepest[1:]
        if (power := self.power) is not None:
            trade = np.maximum(np.abs(z - power.centre), np.abs(z))
            slopes = slopes + np.maximum(power.rise, power.fall)[1:] * trade ** (power.p - 1)
        return (slopes * slopes).dot(1 / rho).tolist()

    def with_slack_rows_exact(self, z: Floats, y: Floats, Mx: Floats) -> Floats:
        """z, in which entries that have only bounds, and a multiplier of 0, are taken from Mx."""
        size, found = self.lower.size, z.copy()
        idle = self._bare & (y[:size] == 0)
        np.copyto(found[:size], Mx[:size].clip(self.lower, self.upper), where=idle)
        return found

    def snap(self, x: Floats, reach: Floats) -> bool:
        """Move leading entries within `reach` of a bound, a knot or 0 onto it. Say if any moved."""
        n = x.size
        ends = [self.lower[:n], self.upper[:n], *(kink[0][:n] for kink in self.kinks), 0 * x]
        targets = np.array(ends)
        distances = np.abs(targets - x)
        # One that is already on a target stays, or its multiplier would not fit.
        nearest = np.minimum.reduce(distances)
        near = ((nearest <= reach) & (nearest > 0)).nonzero()[0]
        if near.size:
            chosen = targets[distances[:, near].argmin(axis=0), near]
            x[near] = np.clip(chosen, targets[0, near], targets[1, near])
        return bool(near.size)

    @cached_property
    def _true_knots(self) -> list[Floats]:
        """The knots, with NaN where nothing bends."""
        return [
            np.where((rise + fall).any(axis=0), knot, np.nan) for knot, rise, fall in self.kinks
        ]

    def _mixed(self, mix: list[float]) -> Floats:
        if len(mix) == 1:
            return self.slopes[0]
        return np.dot(mix, self.slopes.reshape(len(mix), -1)).reshape(-1, self.lower.size)

    def _sides(self, z: Floats, mix: list[float]) -> tuple[Floats, Floats]:
        """The kinks' slopes to the left and to the right of z."""
        if not self.kinks:
            return np.zeros(z.size), np.zeros(z.size)
        slopes = self._mixed(mix)
        left = right = slopes[0]
        for (knot, _, _), beyond in zip(self.kinks, slopes[1:], strict=True):
            left, right = np.where(z > knot, beyond, left), np.where(z >= knot, beyond, right)
        return left, right
