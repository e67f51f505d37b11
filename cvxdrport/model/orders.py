"""From weights to whole shares."""

from typing import Any, NamedTuple

import numpy as np

from cvxdrport._checks import Floats, positive, reject
from cvxdrport._labels import axis_labels, labelled
from cvxdrport.model.aligner import Aligner
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.market import NEGLIGIBLE

# A number of lots this close to a whole one is whole, and a share of wealth this small is rounding.
WHOLE, ROUNDING = 1e-6, 1e-13
BISECTIONS = 50


class Orders(NamedTuple):
    """The outcome of `Result.orders`.

    Attributes
    ----------
    shares : Series or ndarray of int
        The shares to buy, or if negative to sell.
    cash : float
        The money left after the trades and their costs.
    """

    shares: Any
    cash: float


def orders(inputs: Inputs, weights: Floats, prices: Any, value: Any, lot: Any) -> Orders:
    """Round every trade down, spend less until the costs are covered, and then round up again."""
    value = positive(value, "value")
    prices, lots = _per_asset(inputs, prices, "prices", False), _per_asset(inputs, lot, "lot", True)
    if (lots % 1).any():
        raise ValueError(f"lot must be a whole number of shares, got {lots[lots % 1 > 0][0]:g}.")
    # From here on money is a share of wealth, and `step` is that of one lot.
    previous, step = inputs.previous, prices * lots / value
    trades = np.where(np.abs(weights - previous) > NEGLIGIBLE, weights - previous, 0.0)
    # Rounding neither opens a short position nor turns one into a long one.
    flat = -previous / step
    fewest = np.where(weights >= -NEGLIGIBLE, np.ceil(flat - WHOLE), -np.inf)
    most = np.where((weights <= NEGLIGIBLE) & (previous < 0), np.floor(flat + WHOLE), np.inf)
    borrowed = weights.sum() - 1 if weights.sum() - 1 > NEGLIGIBLE else 0.0
    available = 1 - previous.sum() + borrowed

    def outlay(counts: Floats) -> Floats:
        after = previous + counts * step
        costs = (term.charge(after, previous) for term in inputs.costs if not term.recurring)
        return sum(costs, counts * step)

    def rounded(cut: float) -> Floats:
        """Up to 1, `cut` is taken from the trades, and beyond that from every position."""
        less = min(cut, 1) * np.abs(trades) + max(cut - 1, 0) * np.abs(weights)
        return np.minimum(np.maximum(np.floor((trades - less) / step + WHOLE), fewest), most)

    def affordable(cut: float) -> bool:
        return bool(outlay(rounded(cut)).sum() <= available + ROUNDING)

    low, high = 0.0, 0.0 if affordable(0.0) else 2.0
    if not affordable(high):
        raise ValueError(
            "No orders in whole lots can pay for their costs. Check that the model's cost is what "
            "trades really cost, and that value and prices are in one currency."
        )
    for _ in range(BISECTIONS if high else 0):
        middle = (low + high) / 2
        low, high = (low, middle) if affordable(middle) else (middle, high)

    counts = rounded(high)
    spent, shortfall = outlay(counts), trades - counts * step
    extra, room = outlay(counts + 1) - spent, available - spent.sum()
    uninvested = shortfall.sum() + NEGLIGIBLE
    nearer = np.flatnonzero((shortfall > step / 2) & (counts < most))
    for i in nearer[np.argsort(-shortfall[nearer], kind="stable")]:
        if extra[i] <= room + ROUNDING and step[i] <= uninvested:
            counts[i] += 1
            room -= extra[i]
            uninvested -= step[i]
    shares = inputs.labelled((counts * lots).astype(np.int64), "shares")
    return Orders(shares, float((max(room, 0.0) - borrowed) * value))


def _per_asset(inputs: Inputs, value: Any, name: str, scalar: bool) -> Floats:
    """Positive numbers. A list of prices or lots may cover more assets than the model has."""
    value = labelled(value)
    if (labels := axis_labels(value)) is not None and np.ndim(value) == 1:
        if inputs.assets is None:
            raise ValueError(
                f"{name} has labels, but the model has none to match them with. "
                "Build the model from labelled returns or a labelled mean."
            )
        value = value[labels.isin(inputs.assets)]
    numbers = Aligner(inputs.mean.size, inputs.assets).vector(value, name, scalar=scalar)
    reject(numbers <= 0, numbers, name, "must be positive", like=inputs.labelled(numbers, name))
    return numbers
