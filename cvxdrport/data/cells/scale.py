"""What the size and shape of the numbers say about their units."""

import re

import numpy as np
import pandas as pd

from cvxdrport._inputs.frequency import yearly_periods
from cvxdrport.data.cells.currencies import CODES
from cvxdrport.data.messages import first_cell, quoted

# Bounds on the annual volatility that the numbers imply as decimals. Under the first they are
# decimals (as percent they would move under 1% a year); over the second they are percent.
DECIMAL_BELOW = 1.0
PERCENT_ABOVE = 2.5
# One column is noisier than a table, so it needs a wider margin to contradict the rest.
_COLUMN_MARGIN = 2.0
# Fewer rows than this can be all positive by chance.
_ENOUGH_ROWS = 12
_SAMPLE_ROWS = 256
# A column whose relative moves are smaller than this does not hold the returns of a risky asset.
STEADY = 0.25
# A riskless asset seldom earns more than the first of these in a year, and never the second.
_HIGH_RATE, _HIGHEST_RATE = 0.1, 0.6
# Bills have hardly ever earned more than this in a year.
_TOP_RATE = 0.15
_LEVEL = re.compile(r"(?i)(?<![a-z])(exchange|fx|price|close|nav|spot)(?![a-z])")
_RISKLESS = re.compile(r"(?i)(?<![a-z])rf|risk.?(free|less)|bill|cash|money")
_RATE = re.compile(_RISKLESS.pattern + r"|^(d?tb|dgs)\d|(?<!high.)yield\W*$|sofr|[lr]ibor")
_FRENCH, _CRSP = (-99.99, -999.0), (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)


def median(values: np.ndarray) -> np.ndarray:
    """Upper medians down the first axis, ignoring NaN; faster than nanmedian, and quiet."""
    if len(values) == 0:
        return np.full(values.shape[1:], np.nan)
    middle = (~np.isnan(values)).sum(axis=0, keepdims=True) // 2
    return np.take_along_axis(np.sort(values, axis=0), middle, axis=0)[0]


def periods_per_year(index: pd.Index) -> float:
    """For judging units: undated rows count as months, and rows within a day as days."""
    is_dated = isinstance(index, pd.DatetimeIndex) and len(index) > 1
    return min(yearly_periods(index), 252.0) if is_dated else 12.0


class Scale:
    """Robust statistics of each column, from a bounded sample of rows."""

    def __init__(self, values: np.ndarray, index: pd.Index) -> None:
        self.lowest = np.fmin.reduce(values, axis=0)
        self.highest = np.fmax.reduce(values, axis=0)
        self.varies = self.highest > self.lowest
        self.long_enough = len(values) >= _ENOUGH_ROWS
        rows = np.arange(0, len(values), -(-len(values) // _SAMPLE_ROWS))
        sizes = np.abs(values[rows])
        sizes[sizes == 0] = np.nan
        self.size = median(sizes)
        self._sampled = (~np.isnan(sizes)).sum(axis=0)
        # 1.48 turns a median absolute value into a normal standard deviation.
        self.volatility = 1.48 * self.size * np.sqrt(periods_per_year(index))

        # Prices stay above zero and move little from one row to the next; returns do neither.
        self.smooth = np.zeros(values.shape[1], dtype=bool)
        positive = np.flatnonzero(self.varies & (self.lowest >= 0))
        if positive.size:
            rows = rows[rows < len(values) - 1]
            steps = np.abs(values[np.ix_(rows + 1, positive)] - values[np.ix_(rows, positive)])
            self.smooth[positive] = median(steps) < 0.25 * self.size[positive]

    @property
    def typical_size(self) -> float:
        return self._typical(self.size)

    @property
    def typical_volatility(self) -> float:
        return self._typical(self.volatility)

    @property
    def never_negative(self) -> bool:
        return not (self.lowest < 0).any()

    @property
    def all_prices(self) -> bool:
        """Whether the table is prices, or gross returns, beyond reasonable doubt."""
        return bool(
            self.never_negative
            and 2 * self.smooth.sum() > self.varies.sum()
            and self.typical_size > (0.5 if self.long_enough else 10)
        )

    def price_columns(self, percent: bool) -> np.ndarray:
        """Columns too high and steady to be returns, even riskless ones."""
        return self.smooth & (self.size > (20 if percent else 0.8))

    def percent_columns(self) -> np.ndarray:
        wild = self.volatility > PERCENT_ABOVE * _COLUMN_MARGIN
        if self.long_enough:
            return wild & (self._sampled >= _ENOUGH_ROWS // 2)
        return wild & (self.size > 20 * np.fmin.reduce(self.size))

    def decimal_columns(self) -> np.ndarray:
        """Columns that would be too quiet for a risky asset if they were in percent."""
        # A riskless rate is as quiet, but its rare dips below zero are tiny.
        two_sided = -10 * self.lowest > self.highest
        return two_sided & (self.volatility < DECIMAL_BELOW / _COLUMN_MARGIN)

    def _typical(self, statistic: np.ndarray) -> float:
        return float(median(statistic[self.varies] if self.varies.any() else statistic))


def relative_moves(values: np.ndarray) -> np.ndarray:
    """Each column's mean change from one row to the next, as a fraction of its value.

    It is about 0.8 for the returns of a risky asset, and NaN where too few rows show it.
    """
    rows = np.arange(0, len(values) - 1, -(-len(values) // _SAMPLE_ROWS))
    # Zeros stand for stale or missing data, and would make any column look steady.
    before = np.where(values[rows], values[rows], np.nan)
    moves = np.minimum(np.abs(values[rows + 1] / before - 1), 1)
    counts = (~np.isnan(moves)).sum(axis=0)
    means = np.nansum(moves, axis=0) / np.maximum(counts, 1)
    enough = counts >= np.where(means < STEADY / 3, _ENOUGH_ROWS // 2, _ENOUGH_ROWS) - 1
    return np.where(enough, means, np.nan)


def level_columns(
    frame: pd.DataFrame, scale: Scale, percent: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Which columns surely hold a level, such as a price or a yield, and which others may.

    A level changes little from one row to the next, whatever its sign. The return of a riskless
    asset does so too, so the numbers prove a level only if they are too large for such a return.
    """
    moves = relative_moves(values := frame.to_numpy())
    steady = scale.varies & (moves < STEADY)
    rate = scale.size / (100 if percent else 1)
    yearly = rate * periods_per_year(frame.index)
    # Rows without dates may be as much as a year apart.
    least = yearly if isinstance(frame.index, pd.DatetimeIndex) else rate
    sure = scale.price_columns(percent) | (steady & (least > _HIGHEST_RATE))
    possible = steady & (yearly > _HIGHEST_RATE)
    # An exchange rate near 1 is as large as a rate of interest in percent, and can move as little.
    for j in np.flatnonzero(steady & (scale.size > 0.5) & ((moves < 0.05) | (yearly > _HIGH_RATE))):
        name, steps = str(frame.columns[j]), np.diff(values[:, j])
        if (steps > 0).any() and (steps < 0).any() and not _RISKLESS.search(name):
            possible[j] = True
            sure[j] |= _names_level(name) and yearly[j] > _HIGH_RATE
    return sure, possible & ~sure


def may_be_rate(frame: pd.DataFrame, scale: Scale) -> bool:
    """Whether a lone column is hardly ever negative, and too large for a rate but in percent."""
    name, yearly = str(frame.columns[0]), frame.iloc[:, 0].mean() * periods_per_year(frame.index)
    positive = -10 * scale.lowest[0] < scale.highest[0] or (frame.iloc[:, 0] < 0).mean() < 0.08
    alone = frame.shape[1] == 1 and positive and scale.highest[0] < 100 * _TOP_RATE
    named = _RATE.search(name) or (scale.long_enough and not scale.all_prices)
    return bool(alone and named and yearly > _TOP_RATE)


def _names_level(name: str) -> bool:
    """Whether a name is that of a price, or of a pair of currencies such as EUR/USD."""
    pair = re.match(r"([A-Z]{3})[\W_]?([A-Z]{3})", name.upper())
    return bool(_LEVEL.search(name) or (pair and CODES.issuperset(pair.groups())))


def doubt_about_units(frame: pd.DataFrame, scale: Scale, percent: bool) -> str | None:
    """Why the returns may not be in the unit that they are taken to be in."""
    if percent:
        if (quiet := scale.decimal_columns()).any():
            names = quoted(frame.columns[quiet])
            return f"The returns of {names} are tiny for percent and may be decimals."
    elif scale.typical_volatility > PERCENT_ABOVE:
        return (
            f"The returns look like percent: their typical size is {scale.typical_size:.3g}, "
            f"which as a decimal is {scale.typical_size:.0%} a period."
        )
    elif (wild := scale.percent_columns()).any():
        return f"The returns of {quoted(frame.columns[wild])} look like percent."
    elif (scale.lowest < -1).any():
        cell = first_cell(frame, frame.to_numpy() < -1)
        return f"{cell}, a loss of over 100% as a decimal, and may be in percent."
    return None


def markers(values: np.ndarray, decimal: bool) -> np.ndarray:
    """The numbers that stand for a missing value. Among `decimal` returns there are more."""

    def equal_to(*targets: float) -> np.ndarray:
        # This survives single precision.
        return np.isin(values.astype(np.float32), np.array(targets, np.float32))

    if not decimal:
        return equal_to(*_FRENCH)
    # An asset can truly lose 99.99% once, but not twice.
    divided = equal_to(_FRENCH[0] / 100)
    divided &= divided.sum(axis=0) > 1
    return equal_to(*_FRENCH, *_CRSP) | divided | (equal_to(_FRENCH[1] / 100) & divided.any())
