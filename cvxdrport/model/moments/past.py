"""A window of returns."""

from functools import cached_property
from typing import Any

import pandas as pd

from cvxdrport._inputs.checks import Floats, Mask


class Past:
    """Checked returns for the `rows` of `dates`. They have no gaps, unless nothing will read them.

    `riskless` is what cash is expected to earn in the next period. `members` marks the universe
    among all assets, if one was given. To make a DataFrame takes as long as to estimate the
    moments, so it waits until one is needed. `fit_data` has, under "mean" and "covariance", further
    arguments for the `fit` of those estimators. `frozen_weights` has, among all assets, the weights
    of those that are frozen and not in the window, if there are any.
    """

    def __init__(
        self,
        values: Floats,
        assets: pd.Index,
        dates: pd.Index,
        rows: slice,
        riskless: float = 0.0,
        members: Mask | None = None,
    ) -> None:
        self.values, self.assets, self._dates, self.rows = values, assets, dates, rows
        self.riskless, self.members = riskless, members
        self.frozen_weights: Floats | None = None
        self.fit_data: dict[str, dict[str, Any]] = {}

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Past":
        return cls(frame.to_numpy(), frame.columns, frame.index, slice(0, len(frame)))

    @cached_property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.values, self._dates[self.rows], self.assets.view(), copy=False)

    def __len__(self) -> int:
        return len(self.values)
