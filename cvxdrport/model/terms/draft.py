"""The few shapes in which terms state themselves.

`solve/assembly.py` turns them into an engine problem, and `solve/cvxpy_terms.py` into CVXPY's.

A shape `on_trades` has the previous weights as its centre. In the later periods of a plan, it
applies to the trades from the period before.
"""

from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxdrport._inputs.checks import Floats, Mask

# A portfolio from which distances are measured. None is 0 in every asset.
Centre = Floats | None


class Kink(NamedTuple):
    """The cost Σ rise · (y − centre)₊ + fall · (centre − y)₊."""

    centre: Centre
    rise: Floats
    fall: Floats
    on_trades: bool = False


class Curve(NamedTuple):
    """The cost Σ rate · |y − centre|^power, which is always on the trades."""

    centre: Floats
    rate: Floats
    power: float


class Rows(NamedTuple):
    """The limits lower ≤ matrix · y ≤ upper. The matrix is an array, or sparse in rows.

    If it `is_mean`, it is one row that holds the first period's means.
    """

    matrix: Any
    lower: Floats
    upper: Floats
    is_mean: bool = False


class Distance(NamedTuple):
    """The limit Σ rates · |y − centre| ≤ level."""

    centre: Centre
    level: float
    on_trades: bool = False
    rates: Floats | float = 1.0


class Box(NamedTuple):
    """The limits |y − centre| ≤ level, one for each asset, from the argument `keyword`."""

    keyword: str
    centre: Floats
    level: Floats
    on_trades: bool = False

    def ends(self, trades: int = 1) -> tuple[Floats, Floats]:
        """The least and the greatest weights, after so many trades."""
        return self.centre - trades * self.level, self.centre + trades * self.level


class Risk(NamedTuple):
    """The limit that the return of y − centre has a standard deviation of at most `level`.

    With `kappa` the limit is on its worst-case CVaR, −mean + κ · deviation + √(1 + κ²) · reach.
    """

    centre: Centre
    level: float
    kappa: float | None = None


@dataclass
class Draft:
    """Bounds, costs and limits. The limits are in the order of their names and prices.

    `positions` is the most assets that may be held, and the least size of each. `charges` are paid
    for each asset that is traded, and `least_trades` are the least sizes of trades.
    """

    lower: Floats
    upper: Floats
    kinks: list[Kink] = field(default_factory=list)
    curve: Curve | None = None
    limits: list[Rows | Distance | Risk] = field(default_factory=list)
    boxes: list[Box] = field(default_factory=list)
    positions: tuple[int, Floats] | None = None
    charges: Floats | None = None
    least_trades: Floats | None = None

    @property
    def counts_trades(self) -> bool:
        return self.charges is not None or self.least_trades is not None

    @property
    def is_discrete(self) -> bool:
        return self.positions is not None or self.counts_trades

    def charges_and_least_trades(self) -> tuple[Floats, Floats]:
        """Both for each asset, with zeros in place of one that is not given."""
        zeros = np.zeros(self.lower.size)
        charges = zeros if self.charges is None else self.charges
        return charges, zeros if self.least_trades is None else self.least_trades

    def bounds(self, period: int = 0) -> tuple[Floats, Floats]:
        """The bounds on a period's weights, from `lower`, `upper` and the boxes. They may cross."""
        lower, upper = self.lower, self.upper
        for box in self.boxes:
            low, high = box.ends(1 + period * box.on_trades)
            if not (period and box.on_trades):
                lower, upper = np.maximum(lower, low), np.minimum(upper, high)
        return lower, upper

    def only(self, kept: Mask) -> "Draft":
        """With some of the limits. `kept` marks the named ones, lower, upper, and the boxes."""
        limits: list[Rows | Distance | Risk] = []
        first = 0
        for limit in self.limits:
            if isinstance(limit, Rows):
                rows = np.flatnonzero(kept[first : (first := first + limit.lower.size)])
                limits.append(Rows(limit.matrix[rows], limit.lower[rows], limit.upper[rows]))
            else:
                limits += [limit] if kept[first] else []
                first += 1
        has_lower, has_upper, *has_boxes = kept[first:]
        lower = np.where(has_lower, self.lower, -np.inf)
        upper, boxes = np.where(has_upper, self.upper, np.inf), compress(self.boxes, has_boxes)
        return replace(self, lower=lower, upper=upper, limits=limits, boxes=list(boxes))

    def equals(self, other: "Draft") -> bool:
        """Whether the two state the same. Sparse matrices count only if they are one object."""
        return all(map(_same, vars(self).values(), vars(other).values()))

    def has_terms_on_trades(self) -> bool:
        distances = [limit for limit in self.limits if isinstance(limit, Distance)]
        shapes: list[Any] = [*self.kinks, *self.boxes, *distances]
        return (
            self.curve is not None or self.counts_trades or any(shape.on_trades for shape in shapes)
        )


def _same(one: Any, other: Any) -> bool:
    if one is other or type(one) is not type(other):
        return one is other
    if isinstance(one, np.ndarray):
        return one.shape == other.shape and one.tobytes() == other.tobytes()
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    return isinstance(one, float | int | str) and one == other


def stacked(blocks: list[Any]) -> Any:
    """Blocks of rows as one matrix, which is sparse if any of them is."""
    if len(blocks) == 1:
        return blocks[0]
    if all(isinstance(block, np.ndarray) for block in blocks):
        return np.concatenate(blocks)
    return sp.vstack([sp.csr_array(block) for block in blocks], format="csr")


def reachable(lower: Floats, upper: Floats, least: Floats) -> tuple[Floats, Floats]:
    """The bounds, without what lies between 0 and the least size. They may then cross."""
    lower = np.where(lower > 0, np.maximum(lower, least), np.where(lower > -least, 0.0, lower))
    upper = np.where(upper < 0, np.minimum(upper, -least), np.where(upper < least, 0.0, upper))
    return lower, upper
