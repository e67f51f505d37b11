"""Tell prices, percent and decimal returns apart, and convert them to decimal returns."""

import numpy as np
import pandas as pd

from cvxdrport.data.cells.scale import (
    DECIMAL_BELOW,
    PERCENT_ABOVE,
    STEADY,
    Scale,
    doubt_about_units,
    level_columns,
    markers,
    may_be_rate,
    median,
    relative_moves,
)
from cvxdrport.data.messages import DataError, Notes, count, first_cell, listing, option, quoted

UNITS = ("decimal", "percent", "prices")
_MEANINGS = {
    "decimal": "decimal returns (0.01 is 1%)",
    "percent": "percent returns and divided them by 100",
    "prices": "prices and turned them into simple returns, which start on the second date",
}


def to_decimal_returns(
    frame: pd.DataFrame, signed: np.ndarray, units: str | None, hint: str | None, notes: Notes
) -> tuple[pd.DataFrame, str]:
    """Convert a table. `signed` marks percent signs; `hint` is the unit that labels suggest."""
    frame = _without_markers(frame, notes)
    has_signs = bool(signed.any())
    if has_signs and units != "prices" and not (np.abs(frame.to_numpy()[~signed]) > 0).any():
        units, reason = "percent", "they have percent signs"
    else:
        bare = frame.mask(signed) if has_signs else frame
        scale = Scale(bare.to_numpy(), frame.index)
        if units is None:
            units, reason = _infer(bare, scale, hint)
            if (hint, units) == ("decimal", "percent"):
                notes.warn(
                    "The cells are formatted as percent, but are too large for returns. Check "
                    "the units."
                )
            if has_signs:
                _check_same_scale(frame, signed, scale, units)
        else:
            reason = "as asked"
        if units != "prices":
            _warn_of_contradiction(bare, scale, units, notes)
    notes.add(f"Read the numbers as {_MEANINGS[units]}: {reason}.")
    if units == "prices":
        return _from_prices(as_prices(frame, signed, notes), notes), units
    if units == "percent":
        return frame / 100, units
    return (frame.mask(signed, frame / 100) if has_signs else frame), units


def _without_markers(frame: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    values = frame.to_numpy()
    if not (values < -0.999).any():
        return frame
    missing = markers(values, decimal=True)
    # Among percent returns, -0.9999 and -66 are ordinary losses.
    if missing.any() and not median(np.abs(values[~missing])) < 0.2:
        missing = markers(values, decimal=False)
    if missing.any():
        found = listing(f"{value:g}" for value in np.unique(values[missing]))
        notes.add(f"Read {found} as missing, in {count(int(missing.sum()), 'cell')}.")
    return frame.mask(missing) if missing.any() else frame


def _ask(reason: str) -> DataError:
    choices = [option("units", units) for units in UNITS]
    return DataError(
        f"the units are unclear. {reason} Pass {choices[0]}, {choices[1]} or {choices[2]}."
    )


def _infer(frame: pd.DataFrame, scale: Scale, hint: str | None) -> tuple[str, str]:
    if np.isnan(scale.lowest).all():
        raise DataError("every value is missing. Check the export.")
    size, volatility = scale.typical_size, scale.typical_volatility
    typical = f"their typical size is {size:.3g}"
    if hint is None and may_be_rate(frame, scale):
        raise _ask(f"The one column may be a rate of interest in percent: {typical}.")
    if scale.never_negative and (reason := _why_prices(frame, scale, hint, typical)):
        return "prices", reason
    _refuse_levels(frame, scale, hint)
    if hint == "percent":
        return hint, "the file's labels say so"
    if volatility <= DECIMAL_BELOW or (hint == "decimal" and volatility < PERCENT_ABOVE):
        if doubt := doubt_about_units(frame, scale, percent=False):
            raise _ask(f"Most numbers look like decimals. {doubt}")
        return "decimal", typical
    impossible_losses = (frame.to_numpy() < -1).mean() > 0.005
    if size < 50 and (volatility >= PERCENT_ABOVE or impossible_losses):
        return "percent", typical
    raise _ask(f"The numbers could be in more than one unit: {typical}.")


def _refuse_levels(frame: pd.DataFrame, scale: Scale, hint: str | None) -> None:
    """In a table that is not all prices, refuse the columns that cannot be returns."""
    percent = hint == "percent" or scale.typical_volatility > DECIMAL_BELOW
    levels, _ = level_columns(frame, scale, percent)
    # A steady column passes for a riskless return only beside the returns of risky assets.
    if percent and not hint and (relative_moves(frame.to_numpy())[scale.varies] < STEADY).all():
        levels |= scale.varies
    if levels.any():
        raise DataError(
            f"the values of {quoted(frame.columns[levels])} look like prices or rates, because "
            "they change little from row to row, but other values or the labels rule out a table "
            "of prices. Name the columns of one kind with columns= (--columns). If all columns "
            f"are of one kind, say which, as in {option('units', 'prices')}."
        )


def _may_be_gross(frame: pd.DataFrame, scale: Scale) -> bool:
    """Prices near 1 wander, while gross returns jump about 1 afresh in each row."""
    if not (np.abs(scale.size[~np.isnan(scale.size)] - 1) < 0.25).all():
        return False
    return not (scale.long_enough and (frame.diff().std() / frame.std()).median() < 0.7)


def _check_same_scale(frame: pd.DataFrame, signed: np.ndarray, bare: Scale, units: str) -> None:
    size = median(np.abs(frame.to_numpy()[signed])) / (100 if units == "decimal" else 1)
    if units == "prices" or not size / 10 < bare.typical_size < size * 10:
        raise _ask(f"{first_cell(frame, signed)}%, but other numbers have no percent sign.")


def _warn_of_contradiction(frame: pd.DataFrame, scale: Scale, units: str, notes: Notes) -> None:
    percent = units == "percent"
    sure, possible = level_columns(frame, scale, percent)
    levels = sure | (scale.all_prices & scale.smooth)
    if levels.any():
        notes.warn(
            f"The values of {quoted(frame.columns[levels])} look like prices, but were read as "
            f"returns. If all columns are prices, pass {option('units', 'prices')}. Otherwise "
            "name the columns of returns with columns= (--columns)."
        )
    elif doubt := doubt_about_units(frame, scale, percent):
        notes.warn(f"{doubt} They were read as {units} returns: check the file and its units.")
    elif percent and (scale.lowest < -100).any():
        notes.warn(f"{first_cell(frame, frame.to_numpy() < -100)}%, a loss of over 100%.")
    if possible.any() and not levels.any():
        notes.warn(
            f"The values of {quoted(frame.columns[possible])} look like prices or rates, but were "
            "read as returns. That is right if they are what a riskless asset earns in each "
            "period. Otherwise name the columns of returns with columns= (--columns), or pass "
            f"{option('units', 'prices')} if all columns are prices."
        )


def as_prices(frame: pd.DataFrame, signed: np.ndarray, notes: Notes) -> pd.DataFrame:
    if signed.any():
        raise DataError(f"{first_cell(frame, signed)}%, which is not a price. Read it as returns.")
    if (faults := (frame := _without_markers(frame, notes)).to_numpy() <= 0).any():
        raise DataError(
            f"{first_cell(frame, faults)}, but prices must be positive. "
            "Correct the cell, or empty it if the price is missing."
        )
    return frame


def _from_prices(frame: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    prices = frame.to_numpy()
    # The first return after a gap carries the whole move across it.
    before = frame.ffill().to_numpy() if np.isnan(prices).any() else prices
    values = prices[1:] / before[:-1]
    values -= 1
    returns = pd.DataFrame(values, index=frame.index[1:], columns=frame.columns, copy=False)
    jumps = (values > 4) | (values < -0.8)
    # A split of two for one stands out only where the usual move is small.
    for j in np.flatnonzero((halved := (values < -0.45) | (values > 0.85)).any(axis=0)):
        jumps[:, j] |= halved[:, j] & (median(np.abs(values[:, j])) < 0.02)
    if jumps.any():
        notes.warn(
            f"The return of {first_cell(returns, jumps)}: the price jumped "
            f"({count(int(jumps.sum()), 'such move')}). Check for splits and typing errors."
        )
    return returns


def _why_prices(frame: pd.DataFrame, scale: Scale, hint: str | None, typical: str) -> str | None:
    """For numbers that are never negative, the reason to take them for prices, if there is one."""
    size = scale.typical_size
    if hint == "prices":
        return "they are positive and labelled as prices"
    if _may_be_gross(frame, scale):
        raise _ask("The numbers stay near 1: if they are gross returns, subtract 1 first.")
    if scale.all_prices and hint is None:
        return "they are positive and change little from row to row"
    if hint is None and not (size < 0.1 and not (scale.long_enough and scale.smooth.any())):
        raise _ask(f"No number is negative, and {typical}.")
    return None
