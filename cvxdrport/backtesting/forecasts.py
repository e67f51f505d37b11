"""Forecasts by date, as a function of the past."""

import numpy as np
import pandas as pd

from cvxdrport._checks import Floats, as_floats
from cvxdrport._labels import listing
from cvxdrport.backtesting.dates import label
from cvxdrport.backtesting.timing import Timeline
from cvxdrport.model.aligner import Aligner


class Forecasts:
    """Gives the last row of `table` that was known when the last return of the past ended."""

    def __init__(self, table: pd.DataFrame, timeline: Timeline, assets: pd.Index) -> None:
        table, self.rows = timeline.known_rows(table, "mean")
        self.dates, self.labels, self.assets = timeline.dates, table.index, assets
        order = Aligner(len(assets), assets).order(table.columns, "mean")
        values = as_floats(table, "mean", 2)
        self.values = values if order is None else values[:, order]
        if self.rows[-1] < 0:
            raise ValueError(f"mean has no forecast dated up to {label(self.dates[-1])}.")

    def __call__(self, past: pd.DataFrame) -> Floats:
        last = past.index[-1]
        if (known := self.rows[self.dates.get_loc(last)]) < 0:
            raise ValueError(f"mean has no forecast dated {label(last)} or earlier.")
        row = self.values[known, self.assets.get_indexer(past.columns)]
        if (absent := ~np.isfinite(row)).any():
            raise ValueError(
                f"mean has no forecast for {listing(past.columns[absent])} at "
                f"{label(self.labels[known])}. Fill it, as with ffill()."
            )
        return row
