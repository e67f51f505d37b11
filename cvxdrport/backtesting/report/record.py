"""What the summaries, the plots and the report read from a `BacktestResult`."""

from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd

from cvxdrport._inputs.checks import Floats
from cvxdrport.backtesting.simulator import Rules


class Record(Protocol):
    """`BacktestResult` documents each of these."""

    returns: pd.DataFrame
    wealth: pd.DataFrame
    weights: pd.DataFrame
    turnover: pd.DataFrame
    rebalances: pd.DataFrame
    failures: pd.DataFrame
    events: pd.DataFrame
    periods_per_year: float
    _rules: Rules
    _recipes: dict[str, str]
    _settings: Mapping[str, str]
    _benchmark: Floats | None
    _hole: str

    @property
    def leverage(self) -> pd.DataFrame: ...

    @property
    def relative_wealth(self) -> pd.DataFrame: ...

    def metrics(self, *arguments: Any, **options: Any) -> pd.DataFrame: ...

    def plot_wealth(self, *arguments: Any, **options: Any) -> Any: ...

    def plot_weights(self, *arguments: Any, **options: Any) -> Any: ...
