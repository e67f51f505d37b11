"""The few shapes in which terms state themselves for the engine. `direct` assembles them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxdrport._checks import Floats

# A portfolio from which distances are measured. None is 0 in every asset.
Centre = Floats | None


class Kink(NamedTuple):
    """The cost Σ rise · (y − centre)₊ + fall · (centre − y)₊."""

    centre: Centre
    rise: Floats
    fall: Floats


class Curve(NamedTuple):
    """The cost Σ rate · |y − centre|^power."""

    centre: Floats
    rate: Floats
    power: float


class Rows(NamedTuple):
    """The limits lower ≤ matrix · y ≤ upper. The matrix is an array, or sparse in rows."""

    matrix: Any
    lower: Floats
    upper: Floats


class Distance(NamedTuple):
    """The limit Σ |y − centre| ≤ level."""

    centre: Centre
    level: float


class Risk(NamedTuple):
    """The limit that the return of y − centre has a standard deviation of at most `level`."""

    centre: Centre
    level: float


@dataclass
class Draft:
    """Bounds, costs and limits. The limits are in the order of their names and prices.

    `positions` is the most assets that may be held, and the least size of each.
    """

    lower: Floats
    upper: Floats
    kinks: list[Kink] = field(default_factory=list)
    curve: Curve | None = None
    limits: list[Rows | Distance | Risk] = field(default_factory=list)
    positions: tuple[int, Floats] | None = None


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
