"""Forecasts by date, as a function of the past."""

import numpy as np
import pandas as pd

from cvxdrport._checks import Floats, as_floats
from cvxdrport._labels import listing
from cvxdrport.backtesting.dates import by_date, label
from cvxdrport.model.aligner import Aligner


class Forecasts:
    """Gives the last row of `table` that is dated no later than the last return of the past."""

    def __init__(self, table: pd.DataFrame, returns: pd.DataFrame) -> None:
        table, self.assets = by_date(table, returns.index, "mean"), returns.columns
        order = Aligner(len(self.assets), self.assets).order(table.columns, "mean")
        values = as_floats(table, "mean", 2)
        self.dates, self.values = table.index, values if order is None else values[:, order]
        if not len(table) or self.dates[0] > returns.index[-1]:
            raise ValueError(f"mean has no forecast dated up to {label(returns.index[-1])}.")

    def __call__(self, past: pd.DataFrame) -> Floats:
        last = past.index[-1]
        if not (known := self.dates.searchsorted(last, side="right")):
            raise ValueError(f"mean has no forecast dated {label(last)} or earlier.")
        row = self.values[known - 1, self.assets.get_indexer(past.columns)]
        if (absent := ~np.isfinite(row)).any():
            raise ValueError(
                f"mean has no forecast for {listing(past.columns[absent])} at "
                f"{label(self.dates[known - 1])}. Fill it, as with ffill()."
            )
        return row
