"""The prox of `Separable` under limits on sums, by projected Newton steps on the limits' prices."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from cvxdrport._checks import Floats
from cvxdrport.solver.kernel.pieces import Pieces
from cvxdrport.solver.kernel.vectors import entry, gross
from cvxdrport.solver.linalg.line_search import line_search

# Newton steps in one prox, and the relative error that ends them.
MOST_STEPS, EXACT = 30, 1e-15
# Where few entries are free, Newton's step is wild. So a price grows by at most this factor.
GROWTH = 30.0


class Trial:
    """The prox at some prices, and by how much it exceeds each limit."""

    def __init__(self, z: Floats, prices: list[float], excess: list[float]) -> None:
        self.z, self.prices, self.excess = z, prices, excess


class Prices:
    """Finds the weights of the limits ψ_r(z) ≤ levels[r] + z[totals[r]], starting from the last."""

    def __init__(self, pieces: Pieces, totals: list[int], levels: list[float]) -> None:
        self.pieces, self.totals, self.levels = pieces, totals, levels
        self.last, self.steepest = [0.0] * len(totals), list(pieces.steepest[1:])

    def prox(
        self, v: Floats, y: Floats | None, rho: Floats, box: tuple[Floats, Floats]
    ) -> tuple[Floats, list[float]]:
        """The prox from v + y / rho, and the functions' weights there.

        Without a penalty on its row, a limit keeps the price that y gives it.
        """
        pieces, totals, levels = self.pieces, self.totals, self.levels
        pulls = [0.0 if y is None else entry(y, k) for k in totals]
        prices = self.last if y is None else [max(-pull, 0.0) for pull in pulls]
        if not entry(rho, totals[0]):
            z = pieces.prox(v, y, np.where(rho, rho, 1.0), [1.0, *prices], box)
            z[totals] = np.subtract(pieces.values(z)[1:], levels)
            return z, [1.0, *prices]
        rooms, gives = [entry(v, k) for k in totals], [1 / entry(rho, k) for k in totals]
        limits, step = list(range(len(totals))), prices

        def at(tried: list[float]) -> Any:
            point = pieces.prox(v, y, rho, [1.0, *tried], box)
            sums = pieces.values(point)
            over = [
                sums[r + 1] - levels[r] - rooms[r] - (pulls[r] + tried[r]) * gives[r]
                for r in limits
            ]
            return Trial(point, tried, over)

        here: Trial = at(prices)
        ahead: Trial = here

        def slope_at(length: float) -> float:
            nonlocal ahead
            ahead = at([max(here.prices[r] + length * step[r], 0.0) for r in limits])
            return -_dot(step, ahead.excess)

        noise = [abs(rooms[r]) + abs(levels[r]) + gross(self.steepest[r], here.z) for r in limits]
        responses: list[float] = []
        for _ in range(MOST_STEPS):
            moving = [r for r in limits if here.prices[r] > 0 or here.excess[r] > 0]
            if _vanish(here.excess, noise, moving):
                break
            responses = responses or pieces.responses(here.z, rho)
            step = self._step(here, rho, gives, responses, moving)
            if _vanish(step, here.prices, moving):
                break
            if not line_search(slope_at, -_dot(step, here.excess), 0.3):
                break
            here = ahead
        self.last = prices = here.prices
        # Whatever error is left goes to the totals' own rows, where it is measured.
        for r in limits:
            left = here.excess[r] if prices[r] > 0 else max(here.excess[r], 0.0)
            here.z[totals[r]] = rooms[r] + (pulls[r] + prices[r]) * gives[r] + left
        return here.z, [1.0, *prices]

    def _step(
        self,
        here: Trial,
        rho: Floats,
        gives: list[float],
        responses: list[float],
        moving: list[int],
    ) -> list[float]:
        prices, excess, step = here.prices, here.excess, [0.0] * len(gives)
        hessian = self.pieces.sensitivities(here.z, rho, [1.0, *prices])
        for r in moving:
            reach = prices[r]
            if excess[r] > 0:
                reach = GROWTH * max(reach, excess[r] / (responses[r] + gives[r]))
            hessian[r][r] = max(
                hessian[r][r] * (1 + 1e-13) + gives[r], abs(excess[r]) / (reach + 1e-300)
            )
        while len(moving) > 1:
            inner = [[hessian[r][k] for k in moving] for r in moving]
            solved = lapack.dposv(inner, [excess[r] for r in moving])[1].tolist()
            unblocked = [r for k, r in enumerate(moving) if solved[k] >= 0 or prices[r] > 0]
            if len(unblocked) == len(moving):
                break
            moving = unblocked
        for k, r in enumerate(moving):
            step[r] = solved[k] if len(moving) > 1 else excess[r] / hessian[r][r]
        # The step ends exactly where the first price reaches 0.
        if over := [(prices[r] / -step[r], r) for r in moving if prices[r] + step[r] < 0]:
            share, first = min(over)
            step = [share * each for each in step]
            step[first] = -prices[first]
        return step


def _vanish(values: list[float], sizes: list[float], among: list[int]) -> bool:
    return all([abs(values[r]) <= EXACT * sizes[r] for r in among])  # noqa: C419


def _dot(a: list[float], b: list[float]) -> float:
    total: float = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total
