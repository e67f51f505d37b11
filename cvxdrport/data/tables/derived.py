"""Columns that are computed from a price: an adjusted close, a change, a yield."""

import re

import numpy as np
import pandas as pd

from cvxdrport.data.cells.scale import median
from cvxdrport.data.messages import DataError, Notes, option, quote, quoted

# A high-yield fund is an asset, and so is any name that goes on after the measure.
_MEASURE = re.compile(
    r"(?i)(?!.*high)(?P<subject>.*?)[\W_]*(?<![a-z])"
    r"((dividend|div|dvd|earnings)?[\W_]*(yield|yld)"
    r"|p/e( ratio)?|pe[ _]ratio|eps|m(arket|kt) ?cap)\W*"
)
# A step of the logarithm by more than this is a split, and a smaller one is a dividend.
_SPLIT = 0.2
# Every pair of columns is compared only in tables up to this width.
_PAIRED_COLUMNS = 500


def _last_digit(values: np.ndarray) -> float:
    """The unit to which a column has been rounded, such as 0.01."""
    known = values[np.isfinite(values)]
    return next((10.0**-k for k in range(6) if np.allclose(known.round(k), known, 0, 1e-9)), 1e-6)


def _rounding(pair: np.ndarray) -> np.ndarray:
    """How far rounding alone can move the logarithm of two columns' ratio, in each row."""
    return (np.array([_last_digit(column) for column in pair.T]) / pair).sum(axis=1) + 1e-6


def adjustment(close: np.ndarray, other: np.ndarray) -> np.ndarray | None:
    """The factor by which `other` adjusts `close`, if it does. Rows are oldest first.

    The factor is constant between dividends and splits. It rises at a dividend, and at a split it
    takes away the jump in the close.
    """
    pair = np.column_stack([close, other])
    if len(pair := pair[((pair > 0) & np.isfinite(pair)).all(axis=1)]) < 5:
        return None
    moves, rounding = np.diff(np.log(pair), axis=0), _rounding(pair)
    steps = moves[:, 1] - moves[:, 0]
    changes = np.abs(steps) > np.maximum(rounding[1:], rounding[:-1])
    visible = median(np.abs(moves[:, 0])) > 2 * median(rounding)
    differs = np.abs(np.log(pair[:, 1] / pair[:, 0])) > rounding
    if not (visible and differs.sum() > 2 and 0 < changes.mean() < 0.45):
        return None
    largest = np.abs(steps).argmax()
    if abs(steps[largest]) > _SPLIT:
        adjusts = abs(moves[largest, 1]) < abs(moves[largest, 0])
    else:
        adjusts = steps[changes].sum() > 0.8 * np.abs(steps[changes]).sum()
    return pair[:, 1] / pair[:, 0] if adjusts else None


def is_adjusted(close: pd.Series, other: pd.Series, notes: Notes) -> bool:
    """Whether `other` is surely `close` adjusted. If it only may be, there is a warning."""
    if (factor := adjustment(close.to_numpy(), other.to_numpy())) is None:
        return False
    found = f"{quote(other.name)} is {quote(close.name)} times a factor that changes in steps"
    # Prices are adjusted to agree with the close on the last date, or on the first.
    if np.isclose(factor[[0, -1]], 1, rtol=0.002).any():
        notes.add(f"The column {found}, so it was read as the adjusted close.")
        return True
    notes.warn(
        f"The column {found}. If it is the close adjusted for dividends and splits, read it with "
        f"{option('columns', str(other.name))}."
    )
    return False


def is_change(price: np.ndarray, other: np.ndarray) -> bool:
    """Whether `other` is the change of `price` from row to row, in money or as a return."""
    differences, before, given = np.diff(price), price[:-1], other[1:]
    known = np.isfinite(differences) & np.isfinite(given) & (before > 0)
    if known.sum() < 5 or not (given < 0).any():
        return False
    differences, before, given = differences[known], before[known], given[known]
    for scale in (1, 1 / before, 100 / before):
        errors = np.abs(differences * scale - given)
        rounding = _last_digit(price) * scale + _last_digit(other)
        if (errors <= rounding).mean() > 0.9 and errors.sum() < 0.2 * np.abs(given).sum():
            return True
    return False


def check_measures(prices: pd.DataFrame, notes: Notes) -> None:
    """Refuse yields and ratios that stand among prices, or warn if the evidence is weaker.

    The evidence is a column's name, a name that it shares with another column, and its numbers:
    a yield is a dividend over a price, so it mirrors that price.
    """
    names = [str(name).casefold() for name in prices.columns]
    certain, likely = list[str](), list[str]()
    mirrors = _mirrors(prices.to_numpy()) if 1 < len(names) <= _PAIRED_COLUMNS else {}
    for j, name in enumerate(names):
        if measure := _MEASURE.fullmatch(name):
            subject = re.compile(rf"{re.escape(measure['subject'])}(?![^\W_])")
            paired = any(subject.match(each) and not _MEASURE.fullmatch(each) for each in names)
            sure = j in mirrors or (paired and bool(measure["subject"]))
            (certain if sure else likely).append(prices.columns[j])
        elif mirrors.get(j):
            # A fund that sells an index short can mirror it as closely.
            likely.append(prices.columns[j])
    if certain:
        raise DataError(
            f"the columns {quoted(certain)} look like yields or ratios, and the others like "
            "prices. Name the columns of prices with columns= (--columns)."
        )
    if likely:
        notes.warn(
            f"Read {quoted(likely)} as prices, but they may be yields or ratios. If they are, "
            "name the columns of prices with columns= (--columns)."
        )


def _mirrors(values: np.ndarray) -> dict[int, bool]:
    """For each column that moves against a larger one, whether their product is constant."""
    values = np.where(values > 0, values, np.nan)
    logs, levels, found = np.log(values), median(values), {}
    directions = np.nan_to_num(np.sign(np.diff(logs, axis=0)))
    agreement = directions.T @ directions
    for j, price in enumerate(agreement.argmin(axis=1).tolist()):
        opposed = -agreement[j, price] > 0.7 * agreement[j, j] > 7
        if opposed and levels[j] < levels[price]:
            # An inverse fund mirrors its index for a day, but drifts away over several.
            product, lag = logs[:, j] + logs[:, price], max(2, min(10, len(logs) // 12))
            drift = median(np.abs(product[lag:] - product[:-lag]))
            rounding = median(_rounding(values[:, [j, price]]))
            found[j] = bool(drift <= rounding / 2 and levels[j] < 20)
    return found
