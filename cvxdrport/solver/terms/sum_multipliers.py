"""The prox of `Separable` under constraints on sums, by Newton steps on their multipliers."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.kernel.pieces import Pieces
from cvxdrport.solver.kernel.vectors import abs_dot, entry
from cvxdrport.solver.linalg.line_search import line_search
from cvxdrport.solver.precision import MATCH, ROUNDING, TINY

# The most Newton steps in one prox. Two or three are usual.
MOST_STEPS = 30
# Where few entries are free, Newton's step can be far too long. So a multiplier grows by at most
# this factor.
GROWTH = 30.0
# A line search may leave this share of the slope, since a step costs little more than a trial.
ROUGH_SEARCH = 0.3


class Trial:
    """The prox at some multipliers, and by how much it exceeds each constraint."""

    def __init__(self, z: Floats, multipliers: list[float], excess: list[float]) -> None:
        self.z, self.multipliers, self.excess = z, multipliers, excess


class SumMultipliers:
    """Finds the multipliers of ψ_r(z) ≤ levels[r] + z[totals[r]], starting from the last ones."""

    def __init__(self, pieces: Pieces, totals: list[int], levels: list[float]) -> None:
        self.pieces, self.totals, self.levels = pieces, totals, levels
        self.last, self.steepest = [0.0] * len(totals), list(pieces.steepest[1:])

    def prox(
        self, v: Floats, y: Floats | None, rho: Floats, box: tuple[Floats, Floats]
    ) -> tuple[Floats, list[float]]:
        """The prox from v + y / rho, and the functions' weights there.

        Without a penalty on its row, a constraint keeps the multiplier that y gives it.
        """
        pieces, totals, levels = self.pieces, self.totals, self.levels
        tilts = [0.0 if y is None else entry(y, k) for k in totals]
        multipliers = self.last if y is None else [max(-tilt, 0.0) for tilt in tilts]
        if not entry(rho, totals[0]):
            z = pieces.prox(v, y, np.where(rho, rho, 1.0), [1.0, *multipliers], box)
            z[totals] = np.subtract(pieces.values(z)[1:], levels)
            return z, [1.0, *multipliers]
        allowances, inverse_rho = [entry(v, k) for k in totals], [1 / entry(rho, k) for k in totals]
        constraints, step = list(range(len(totals))), multipliers

        def at(tried: list[float]) -> Any:
            point = pieces.prox(v, y, rho, [1.0, *tried], box)
            sums = pieces.values(point)
            over = [
                sums[r + 1] - levels[r] - allowances[r] - (tilts[r] + tried[r]) * inverse_rho[r]
                for r in constraints
            ]
            return Trial(point, tried, over)

        here: Trial = at(multipliers)
        ahead: Trial = here

        def slope_at(length: float) -> float:
            nonlocal ahead
            ahead = at([max(here.multipliers[r] + length * step[r], 0.0) for r in constraints])
            return -_dot(step, ahead.excess)

        noise = [
            abs(allowances[r]) + abs(levels[r]) + abs_dot(self.steepest[r], here.z)
            for r in constraints
        ]
        responses: list[float] = []
        for _ in range(MOST_STEPS):
            moving = [r for r in constraints if here.multipliers[r] > 0 or here.excess[r] > 0]
            if _vanish(here.excess, noise, moving):
                break
            responses = responses or pieces.responses(here.z, rho)
            if _cleared(here, noise, responses, inverse_rho):
                continue
            step = self._step(here, rho, inverse_rho, responses, moving)
            if _vanish(step, here.multipliers, moving):
                break
            if not line_search(slope_at, -_dot(step, here.excess), ROUGH_SEARCH):
                break
            here = ahead
        self.last = multipliers = here.multipliers
        # Whatever error is left goes to the totals' own rows, where it is measured.
        for r in constraints:
            left = here.excess[r] if multipliers[r] > 0 else max(here.excess[r], 0.0)
            here.z[totals[r]] = allowances[r] + (tilts[r] + multipliers[r]) * inverse_rho[r] + left
        return here.z, [1.0, *multipliers]

    def _step(
        self,
        here: Trial,
        rho: Floats,
        inverse_rho: list[float],
        responses: list[float],
        moving: list[int],
    ) -> list[float]:
        multipliers, excess, step = here.multipliers, here.excess, [0.0] * len(inverse_rho)
        hessian = self.pieces.sensitivities(here.z, rho, [1.0, *multipliers])
        for r in moving:
            reach = multipliers[r]
            if excess[r] > 0:
                reach = GROWTH * max(reach, excess[r] / (responses[r] + inverse_rho[r]))
            hessian[r][r] = max(
                hessian[r][r] * (1 + MATCH) + inverse_rho[r], abs(excess[r]) / (reach + TINY**2)
            )
        while len(moving) > 1:
            inner = [[hessian[r][k] for k in moving] for r in moving]
            solved = lapack.dposv(inner, [excess[r] for r in moving])[1].tolist()
            unblocked = [r for k, r in enumerate(moving) if solved[k] >= 0 or multipliers[r] > 0]
            if len(unblocked) == len(moving):
                break
            moving = unblocked
        for k, r in enumerate(moving):
            step[r] = solved[k] if len(moving) > 1 else excess[r] / hessian[r][r]
        # The step ends exactly where the first multiplier reaches 0.
        if over := [(multipliers[r] / -step[r], r) for r in moving if multipliers[r] + step[r] < 0]:
            share, first = min(over)
            step = [share * each for each in step]
            step[first] = -multipliers[first]
        return step


def _cleared(
    here: Trial, noise: list[float], responses: list[float], inverse_rho: list[float]
) -> bool:
    """Set to 0 the multipliers of slack constraints that move no sum by more than rounding.

    Newton's steps would only shrink them. Say whether there were any.
    """
    before = here.multipliers.copy()
    for r in range(len(before)):
        effect = before[r] * (responses[r] + inverse_rho[r])
        if effect <= ROUNDING * noise[r] < -here.excess[r]:
            here.multipliers[r] = 0.0
    return here.multipliers != before


def _vanish(values: list[float], sizes: list[float], among: list[int]) -> bool:
    return all([abs(values[r]) <= ROUNDING / 2 * sizes[r] for r in among])  # noqa: C419


def _dot(a: list[float], b: list[float]) -> float:
    total: float = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total
