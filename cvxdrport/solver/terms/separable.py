"""Convex functions of one entry each: bounds, kinks and powers, as costs or in constraints."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.solver.kernel.pieces import Pieces
from cvxdrport.solver.kernel.vectors import joined
from cvxdrport.solver.terms.sum_multipliers import SumMultipliers
from cvxdrport.solver.terms.term import Recession, Tangent

# A step ends on a centre if it leaves less than the first share of the distance. The slope then
# makes the second share of its change. With all of it, rounding would decide the side of a kink.
ON_CENTRE, SHORT_OF_CENTRE = 0.05, 0.95
NO_TOTALS, NO_LEVELS = np.zeros(0, np.intp), np.zeros(0)


class Kinks(NamedTuple):
    """rise · (z − knot)₊ + fall · (knot − z)₊. `rise` and `fall` have a row for each function."""

    knot: Floats
    rise: Floats
    fall: Floats


class Power(NamedTuple):
    """rise · (z − centre)₊^exponent + fall · (centre − z)₊^exponent, with exponents above 1."""

    centre: Floats
    exponent: Floats
    rise: Floats
    fall: Floats


class Separable:
    """φ(z) on lower ≤ z ≤ upper, with ψ_r(z) ≤ levels[r] + z[totals[r]] for each constraint r.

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
        self.lower, self.upper, self.power = lower, upper, power
        self.size, self.totals, self.levels = lower.size, totals, levels
        self.kinks = _sorted(kinks)
        self.pieces = pieces = Pieces(lower, upper, 1 + totals.size, self.kinks, power)
        self.slopes, self.steepest = pieces.slopes, pieces.steepest
        self._box = lower, upper
        self._multipliers = (
            SumMultipliers(pieces, totals.tolist(), levels.tolist()) if totals.size else None
        )

    def without_cost(self) -> "Separable":
        """The indicator of the domain."""
        if not self.totals.size:
            return Separable(self.lower, self.upper)
        keep, power = (np.arange(len(self.slopes)) > 0)[:, None], self.power
        if power is not None:
            power = power._replace(rise=power.rise * keep, fall=power.fall * keep)
        kinks = [Kinks(knot, rise * keep, fall * keep) for knot, rise, fall in self.kinks]
        return Separable(self.lower, self.upper, kinks, power, self.totals, self.levels)

    def within(self, lower: Floats, upper: Floats) -> "Separable":
        """The same functions, with other bounds on the leading entries."""
        lower, upper = (
            joined([lower, self.lower[lower.size :]]),
            joined([upper, self.upper[upper.size :]]),
        )
        return Separable(lower, upper, self.kinks, self.power, self.totals, self.levels)

    def restricted(self, columns: Indices, n: int) -> "Separable":
        """On these of the first n entries and all later ones. No sum may be constrained."""
        return Separable(*self._at(np.append(columns, np.arange(n, self.size))))

    def pieces_at(self, entries: Indices) -> Pieces:
        """The functions of these entries alone."""
        lower, upper, kinks, power = self._at(entries)
        return Pieces(lower, upper, len(self.slopes), kinks, power)

    def _at(self, kept: Indices) -> tuple[Floats, Floats, list[Kinks], Power | None]:
        kinks = [Kinks(*[part.take(kept, -1) for part in kink]) for kink in self.kinks]
        power = self.power and Power(*[part.take(kept, -1) for part in self.power])
        return self.lower.take(kept), self.upper.take(kept), kinks, power

    def value(self, z: Floats) -> float:
        return self.pieces.values(z)[0]

    def prox(self, v: Floats, rho: Floats) -> Floats:
        if self._multipliers is None:
            return self.pieces.prox(v, None, rho, [1.0], self._box)
        return self._multipliers.prox(v, None, rho, self._box)[0]

    def project(self, z: Floats, y: Floats, rho: Floats) -> tuple[Floats, Floats]:
        return self.tangent(z, y, rho)[:2]

    def tangent(self, z: Floats, y: Floats, rho: Floats, box: tuple | None = None) -> Tangent:
        """The prox of z + y / rho within `box`, with a subgradient and a generalised Hessian there.

        Apart, z and y keep digits that their sum loses.
        """
        pieces, box = self.pieces, box or self._box
        if self._multipliers is None:
            new = pieces.prox(z, y, rho, [1.0], box)
            y, hessian = pieces.subgradient(new, z, y, rho, [1.0])
            return new, y, hessian, None, None
        new, mix = self._multipliers.prox(z, y, rho, box)
        y, hessian = pieces.subgradient(new, z, y, rho, mix)
        normals, active = pieces.gradients(new, hessian), []
        for constraint, total in enumerate(self._multipliers.totals):
            y[total], normals[constraint, total] = -mix[constraint + 1], -1.0
            if mix[constraint + 1]:
                active.append(constraint)
        if not active:
            return new, y, hessian, None, None
        return new, y, hessian, normals.take(active, axis=0), [0.0] * len(active)

    def complete_steps(self, z: Floats, dz: Floats, dy: Floats) -> None:
        """Where a Newton step ends on a power's centre, make dy nearly the slope's whole change.

        Other constraints then fix the entry. The tangent gives only exponent − 1 of that change,
        and Newton's method would converge linearly.
        """
        if (power := self.power) is not None:
            offsets, steps = z[: self.size] - power.centre, dz[: self.size]
            ending = (np.abs(offsets + steps) < ON_CENTRE * np.abs(offsets)).nonzero()[0]
            ending = ending[(power.rise[:, ending] + power.fall[:, ending]).any(axis=0)]
            dy[ending] *= SHORT_OF_CENTRE / np.minimum(power.exponent[ending] - 1, 1.0)

    def bound_multipliers(self, z: Floats, y: Floats) -> Floats:
        """The part of a subgradient y that the bounds bear."""
        return self.pieces.bound_multipliers(z, y, self.mix(y))

    def sides(self, z: Floats, y: Floats) -> list[Floats]:
        """The least and greatest subgradients at z, with the constraints' multipliers as in y."""
        ends = [np.full(self.size, end) for end in (-np.inf, np.inf)]
        return [self.pieces.subgradient(z, z, end, z, self.mix(y))[0] for end in ends]

    def cost_slopes(self, z: Floats, y: Floats) -> list[Floats]:
        """The same without the bounds: the slopes to the left and to the right of z."""
        everywhere = np.full(self.size, np.inf)
        return self.within(-everywhere, everywhere).sides(z, y)

    def mix(self, y: Floats) -> list[float]:
        """The weights of φ and of each ψ in the Lagrangian."""
        return [1.0, *(-y.item(k) for k in self.totals.tolist())]

    def recession(self, d: Floats, rho: Floats) -> Recession:
        up = d > 0
        stopped = np.isfinite(np.where(up, self.upper, self.lower))
        if self.power is not None:
            stopped |= np.where(up, self.power.rise, self.power.fall).any(axis=0)
        violation = np.abs(d) * stopped
        final = np.where(up, self.slopes[:, -1], self.slopes[:, 0]) * ~stopped
        slopes = final.dot(d)
        violation[self.totals] = np.maximum(slopes[1:] - d.take(self.totals), 0.0)
        return Recession(violation, slopes.item(0), float(np.abs(final[0]).dot(np.abs(d))))


def _sorted(kinks: Sequence[Kinks]) -> list[Kinks]:
    """The same kinks, with each entry's knots rising."""
    layers = list(kinks)
    for last in range(len(layers) - 1, 0, -1):
        for k in range(last):
            one, other = layers[k], layers[k + 1]
            if np.count_nonzero(swap := one.knot > other.knot):
                layers[k] = Kinks(*map(np.where, [swap] * 3, other, one))
                layers[k + 1] = Kinks(*map(np.where, [swap] * 3, one, other))
    return layers
