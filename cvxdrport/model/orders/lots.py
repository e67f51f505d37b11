"""Rounding trades to lots, as near to their targets as the cash allows.

The distance is the sum over the assets of |order − trade| in money, so this is a knapsack problem.
It is solved greedily, and then improved by trying the other rounding of the worst orders.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Floats, Mask

# A number of lots this close to a whole one is whole.
WHOLE = 1e-6
# Enough halvings to resolve one lot in a trade of a billion lots.
BISECTIONS = 32
# The orders whose other roundings are tried. Each trial solves the greedy problem again, and once
# the largest errors are settled, the rest are small lots that the greedy solution fits well.
TRIALS = 12
# The greedy solution is within about one lot of the best, which among many assets is a small part
# of the error that remains. So the trials times the assets are at most this.
TRIAL_ASSETS = 480


@dataclass(frozen=True)
class Knapsack:
    """Trades to be rounded. Every vector has one entry for each asset.

    Attributes
    ----------
    trades, targets
        The wanted trade and the wanted position, in lots.
    lot_values
        The money in one lot.
    outlay
        The money that orders of so many lots take from the cash, with their costs. It is convex.
    available
        The most that the outlays and the fees may sum to.
    fees
        What an order of any size costs.
    least, closing
        An order is 0, or has the least number of lots, or is the one that closes the position.
    """

    trades: Floats
    targets: Floats
    lot_values: Floats
    outlay: Callable[[Floats], Floats]
    available: float
    fees: Floats
    least: Floats
    closing: Floats

    def solve(self, fewest: Floats, most: Floats) -> Floats | None:
        """Whole numbers of lots between the bounds, or None if no such orders can be paid for."""
        fewest, most = self._inwards(fewest), self._inwards(most)
        best = self._greedy(fewest, most)
        if best is None:
            return None
        least_errors = self._errors(self._nearest(self.trades, fewest, most))
        for _ in range(min(TRIALS, TRIAL_ASSETS // best.size)):
            errors = self._errors(best)
            if (errors <= least_errors).all() or (fewest == most).all():
                break
            # An order can be improved by its own error, or can free cash with one large lot.
            asset = int(np.where(fewest < most, errors + self.lot_values, -1.0).argmax())
            counts = {best[asset] + 1, best[asset] - 1, np.floor(self.trades[asset] + 0.5)}
            for count in sorted(n for n in counts if fewest[asset] <= n <= most[asset]):
                if 0 < abs(count) < self.least[asset] and count != self.closing[asset]:
                    continue
                trial_fewest, trial_most = fewest.copy(), most.copy()
                trial_fewest[asset] = trial_most[asset] = count
                trial = self._greedy(trial_fewest, trial_most)
                gain = 0.0 if trial is None else (self._errors(best) - self._errors(trial)).sum()
                if trial is not None and gain > WHOLE * self.lot_values[asset]:
                    best = trial
            fewest[asset] = most[asset] = best[asset]
        return best

    def _errors(self, counts: Floats) -> Floats:
        return np.abs(counts - self.trades) * self.lot_values

    def _cash_left(self, counts: Floats) -> float:
        return self.available - float(self.outlay(counts).sum() + self.fees.dot(counts != 0))

    def _too_small(self, counts: Floats) -> Mask:
        return (np.abs(counts) < self.least) & (counts != 0) & (counts != self.closing)

    def _inwards(self, bounds: Floats) -> Floats:
        """The bounds, moved towards 0 until they are valid orders."""
        closes = (self.closing * np.sign(bounds) > 0) & (np.abs(self.closing) < np.abs(bounds))
        return np.where(self._too_small(bounds), self.closing * closes, bounds)

    def _nearest(self, trades: Floats, fewest: Floats, most: Floats) -> Floats:
        """A tie goes to the smaller order."""
        rounded = np.sign(trades) * np.floor(np.abs(trades) + 0.5 - WHOLE)
        rounded = np.minimum(np.maximum(rounded, fewest), most)
        if (small := self._too_small(rounded).nonzero()[0]).size:
            own = [0 * small, self.closing[small], np.sign(rounded[small]) * self.least[small]]
            valid = np.minimum(np.maximum(own, fewest[small]), most[small])
            rounded[small] = np.choose(np.abs(valid - trades[small]).argmin(axis=0), valid)
        return rounded

    def _greedy(self, fewest: Floats, most: Floats) -> Floats | None:
        """Round to the nearest lots, buy less until that is affordable, and spend what is left."""
        nearest = self._nearest(self.trades, fewest, most)
        shortfall = -self._cash_left(nearest)
        if shortfall <= 0:
            return nearest
        # To round down a lot that is larger than the shortfall would raise cash for nothing.
        half_lots = (self.lot_values <= shortfall) * (0.5 - 2 * WHOLE)
        reductions = np.array([half_lots, np.abs(self.trades), np.abs(self.targets)])

        def reduced(cut: float) -> Floats:
            """From 0 to 1 `cut` rounds down, up to 2 it cuts trades, and up to 3 positions."""
            shares = [min(max(cut - stage, 0.0), 1.0) for stage in range(3)]
            return self._nearest(self.trades - np.dot(shares, reductions), fewest, most)

        low, high, too_dear, affordable = 0.0, 3.0, nearest, reduced(3.0)
        if self._cash_left(affordable) < 0:
            return self._spend(fewest.copy(), nearest) if self._cash_left(fewest) >= 0 else None
        for _ in range(BISECTIONS):
            if self._cash_left(counts := reduced(middle := (low + high) / 2)) >= 0:
                high, affordable = middle, counts
            else:
                low, too_dear = middle, counts
            apart = too_dear - affordable
            if apart.sum() <= self.least[apart.argmax()] and np.count_nonzero(apart) == 1:
                break
        return self._spend(affordable, nearest)

    def _spend(self, counts: Floats, nearest: Floats) -> Floats:
        """Raise orders towards `nearest` with the cash left, by most gain for the money first."""
        cash, lacking = self._cash_left(counts), nearest - counts
        # By convexity, fewer than all the lacking lots cost no more than this each.
        lot_costs = (self.outlay(nearest) - self.outlay(counts)) / np.maximum(lacking, 1.0)
        gains = (self._errors(counts) - self._errors(counts + 1)) / self.lot_values
        candidates = np.flatnonzero((lacking > 0) & (lot_costs <= cash))
        order = np.lexsort((-self.lot_values[candidates], -gains[candidates].round(6)))
        parts = counts, nearest, lot_costs, self.fees, self.least
        rows = np.array([part[candidates[order]] for part in parts]).T.tolist()
        for asset, (count, wanted, cost, fee, least) in zip(candidates[order], rows, strict=True):
            spare = cash - fee * (not count)
            new = wanted if cost <= 0 <= spare else min(wanted, count + spare // abs(cost or 1.0))
            if new != wanted and abs(new) < least:
                new = 0.0 if new >= 0 else -least
            paid = (new - count) * cost + fee * (bool(new) - bool(count))
            if new > count:
                counts[asset], cash = new, cash - paid
        return counts
