"""What the summaries, the plots and the report read from a `BacktestResult`."""

from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd

from cvxdrport._inputs.checks import Floats
from cvxdrport.backtesting.attribution import Books
from cvxdrport.backtesting.simulator import Rules


class Record(Protocol):
    """`BacktestResult` documents each of these."""

    returns: pd.DataFrame
    wealth: pd.DataFrame
    weights: pd.DataFrame
    turnover: pd.DataFrame
    costs: pd.DataFrame
    rebalances: pd.DataFrame
    failures: pd.DataFrame
    violations: pd.DataFrame
    events: pd.DataFrame
    periods_per_year: float
    _rules: Rules
    _opening: Any
    # Earlier releases stored each recipe as one text.
    _recipes: Mapping[str, Any]
    _settings: Mapping[str, str]
    _benchmark: Floats | None
    _charges: Mapping[str, Floats]
    _benchmark_weights: Mapping[str, Floats]
    _hole: str

    def metrics(self, *arguments: Any, **options: Any) -> pd.DataFrame: ...

    def attribution(self, *arguments: Any, **options: Any) -> pd.DataFrame: ...

    def _books(self, name: str, active: bool = False) -> Books: ...
