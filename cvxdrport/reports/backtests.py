"""A backtest as CSV files and plots."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cvxdrport._plotting import SIZE
from cvxdrport.backtesting.report.plots import weights_height, worth_drawing
from cvxdrport.backtesting.result import BacktestResult
from cvxdrport.reports.files import Drawing, write_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BAR_GROUPS = 5
BY_PERIOD = ("returns", "wealth", "turnover", "costs")
RECORDS = ("rebalances", "failures", "events", "violations")
PAGE = "report.html"
FILES = [
    PAGE,
    *(f"{name}.csv" for name in ("metrics", "weights", "attribution", *BY_PERIOD, *RECORDS)),
]


def write_backtest(
    result: BacktestResult, folder: str | os.PathLike[str], by: Any = None
) -> list[Path]:
    """Write a backtest's tables, plots and report, each file whole or not at all.

    The names of the files are always the same, so a later run replaces all of them.

    Parameters
    ----------
    result : BacktestResult
    folder : str or path
        It is created if need be.
    by : optional
        Sectors or loadings, for the attribution and the report.

    Returns
    -------
    list of Path
        The files written.

    Warns
    -----
    UserWarning
        If Matplotlib is not installed. The tables are written all the same.
    """
    names = list(result.returns)
    weights = pd.concat({name: result.weights[name] for name in names}, names=["strategy"])
    tables = {
        "metrics": result.metrics(),
        **{name: getattr(result, name) for name in BY_PERIOD},
        "weights": weights,
        **{name: getattr(result, name).set_index("strategy") for name in RECORDS},
    }
    # A result that an earlier release stored lacks what attribution needs.
    if result._charges:
        parts = {name: result.attribution(by, name) for name in names}
        tables["attribution"] = pd.concat(parts, names=["strategy"])

    def draw_weights(figure: "Figure") -> None:
        shown, remark = worth_drawing(result)
        if remark:
            figure.suptitle(remark)
        figure.set_size_inches(SIZE[0], sum(weights_height(result.weights[name]) for name in shown))
        for name, ax in zip(shown, figure.subplots(len(shown), squeeze=False).flat, strict=True):
            result.plot_weights(name, ax=ax)

    block = max(-(-len(result.returns) // BAR_GROUPS), 2)
    drawings: dict[str, Drawing] = {
        "wealth": lambda figure: result.plot_wealth(ax=figure.subplots()),
        "weights": draw_weights,
        "costs": lambda figure: result.plot_costs(ax=figure.subplots()),
        "mean": lambda figure: result.plot_metric("mean", block, ax=figure.subplots()),
        "oce_risk": lambda figure: result.plot_metric("oce_risk", block, ax=figure.subplots()),
    }
    written = write_folder(Path(folder), tables, drawings)
    result.to_html(Path(folder) / PAGE, by=by)
    return [*written, Path(folder) / PAGE]
