"""`cvxdrport backtest`."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from cvxdrport.backtesting.report import summary
from cvxdrport.backtesting.robust import Robust
from cvxdrport.backtesting.run import backtest
from cvxdrport.backtesting.strategies import EqualWeight
from cvxdrport.cli import inputs
from cvxdrport.cli.console import Exit, note
from cvxdrport.data import DataError, read_returns
from cvxdrport.model.errors import InfeasibleError, UnboundedError
from cvxdrport.reports.backtests import FILES, write_backtest

FAILURES = {InfeasibleError.__name__: Exit.INFEASIBLE, UnboundedError.__name__: Exit.UNBOUNDED}
ADVISED = "robust, radius auto"
DIFFERENCE = (
    "The first row takes the estimated moments as exact, as the paper does; the last allows for "
    "their errors (--radius auto)."
)


def _has_no_strategy_options(options: Namespace, model: dict[str, Any]) -> bool:
    stated = {name for name, value in model.items() if value is not None}
    own = ("cost", "positions", "sell_cost", "impact", "borrow", "fixed", "risk_aversion")
    return (
        stated == {"utility", "covariance"}
        and (options.utility, options.covariance) == ("paper", "sample")
        and all(getattr(options, name) is None for name in own)
    )


def _is_index(options: Namespace) -> bool:
    """Whether --benchmark names a file of one series by date, and not a list of weights."""
    if options.benchmark in (None, "equal"):
        return False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            given = {"dayfirst": options.dayfirst, **inputs.spelling(options)}
            table = read_returns(options.benchmark, **given)
    except DataError:
        return False
    return table.shape[1] == 1 and isinstance(table.index, pd.DatetimeIndex)


def _sort_out_benchmark(options: Namespace) -> None:
    """Move an index's returns to --benchmark-returns."""
    if options.benchmark_returns is None and _is_index(options):
        options.benchmark, options.benchmark_returns = None, Path(options.benchmark)
        if options.relative or (options.max_tracking_error, options.max_active) != (None, None):
            raise ValueError(
                f"--benchmark {options.benchmark_returns} holds an index's returns or levels, but "
                "--relative, --max-tracking-error and --max-active need its weights. Give a file "
                "of weights as --benchmark, and this one as --benchmark-returns."
            )


def _benchmark_returns(options: Namespace, returns: pd.DataFrame, weights: Any) -> pd.Series | None:
    """The index's returns, or else those of constant `weights` in the assets that have a return."""
    if options.benchmark_returns is not None:
        return inputs.series(options, options.benchmark_returns, "--benchmark-returns")
    if not isinstance(weights, pd.Series):
        return None
    earned, present = returns.fillna(0.0) @ weights, returns.notna().astype(float) @ weights
    if weights.min() < 0:
        return earned
    return earned * (weights.sum() / present.where(present > 0)).fillna(1.0)


def _model(options: Namespace, assets: pd.Index, sectors: pd.Series | None) -> dict[str, Any]:
    model = inputs.model(options, assets, sectors)
    if isinstance(model.get("benchmark"), pd.Series) and options.benchmark != "equal":
        note(
            f"The weights in {options.benchmark} apply on every date. If they are today's, they "
            "favour the assets that have risen, and flatter the results."
        )
    return model | {"drift_benchmark": options.drift_benchmark}


def run(options: Namespace) -> Exit:
    if options.out.exists() and not options.out.is_dir():
        raise ValueError(f"--out must be a folder, but {options.out} is a file.")
    inputs.protect(
        [options.out / name for name in FILES],
        *inputs.model_files(options),
        options.previous,
        options.benchmark_returns,
        options.risk_free if isinstance(options.risk_free, Path) else None,
    )
    returns = inputs.returns(options)
    _sort_out_benchmark(options)
    sectors = inputs.sectors(options, returns.columns)
    model = _model(options, returns.columns, sectors)
    costs = options.cost or ([] if options.positions else [0.001])
    strategies: dict[str, Any] = {
        f"robust, cost {cost}": Robust(**inputs.costs(options, cost), **model) for cost in costs
    }
    for count in options.positions or ():
        strategies[f"robust, {count} positions"] = Robust(
            positions=count, **inputs.costs(options, None), **model
        )
    everything = strategies | {"equal weight": EqualWeight()}
    if plain := _has_no_strategy_options(options, model):
        everything[ADVISED] = strategies[ADVISED] = Robust(radius="auto")
    try:
        result = backtest(
            returns,
            everything,
            options.window,
            options.hold,
            expanding=options.expanding,
            trading_cost=options.trading_cost,
            risk_free=inputs.risk_free(options),
            drift=not options.no_drift,
            initial_weights=inputs.previous_weights(options, returns.columns),
            missing_return=options.missing_return,
            periods_per_year=options.periods_per_year,
            n_jobs=options.jobs,
            delay=options.delay,
            benchmark=_benchmark_returns(options, returns, model.get("benchmark")),
        )
    except InfeasibleError as error:
        note(f"error: {error}")
        return Exit.INFEASIBLE

    windows = result.rebalances[result.rebalances["strategy"].isin(list(strategies))]
    if (windows["failure"] != "").all():
        note("error: No robust strategy solved any window, so nothing was written.")
        return FAILURES.get(windows["failure"].iloc[0].partition(":")[0], Exit.NOT_SOLVED)
    result = result._compared()
    written = write_backtest(result, options.out, sectors)
    # The remaining notes have gone to stderr, as warnings.
    print(summary.heading(result), summary.table(result).to_string(), sep="\n\n", end="\n\n")
    print(summary.legend(result))
    if plain:
        print(DIFFERENCE)
    if options.periods:
        print(f"\n{result.metrics(options.periods).to_string(float_format='{:.4f}'.format)}")
    note(f"Wrote {', '.join(path.name for path in written)} in {options.out}.")
    return Exit.OK
