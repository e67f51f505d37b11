"""`cvxdrport backtest`."""

from argparse import Namespace
from typing import Any

from cvxdrport.backtesting.robust import Robust
from cvxdrport.backtesting.run import backtest
from cvxdrport.backtesting.strategies import EqualWeight
from cvxdrport.cli import inputs
from cvxdrport.cli.console import Exit, note
from cvxdrport.model.errors import InfeasibleError, UnboundedError
from cvxdrport.reports.backtests import CSV_FILES, write_backtest

FAILURES = {InfeasibleError.__name__: Exit.INFEASIBLE, UnboundedError.__name__: Exit.UNBOUNDED}


def run(options: Namespace) -> Exit:
    if options.out.exists() and not options.out.is_dir():
        raise ValueError(f"--out must be a folder, but {options.out} is a file.")
    inputs.protect(
        [options.out / name for name in CSV_FILES],
        *inputs.model_files(options),
        options.previous,
    )
    returns = inputs.returns(options)
    model = inputs.model(options, returns.columns)
    costs = options.cost or ([] if options.positions else [0.001])
    strategies: dict[str, Any] = {
        f"robust, cost {cost}": Robust(**inputs.costs(options, cost), **model) for cost in costs
    }
    for count in options.positions or ():
        strategies[f"robust, {count} positions"] = Robust(
            positions=count, **inputs.costs(options, None), **model
        )
    try:
        result = backtest(
            returns,
            strategies | {"equal weight": EqualWeight()},
            options.window,
            options.hold,
            expanding=options.expanding,
            trading_cost=options.trading_cost,
            drift=not options.no_drift,
            initial_weights=inputs.previous_weights(options, returns.columns),
            missing_return=options.missing_return,
            n_jobs=options.jobs,
        )
    except InfeasibleError as error:
        note(f"error: {error}")
        return Exit.INFEASIBLE

    windows = result.rebalances[result.rebalances["strategy"].isin(list(strategies))]
    if (windows["failure"] != "").all():
        note("error: No robust strategy solved any window, so nothing was written.")
        return FAILURES.get(windows["failure"].iloc[0].partition(":")[0], Exit.NOT_SOLVED)
    written = write_backtest(result, options.out)
    # The remaining notes have gone to stderr, as warnings.
    heading, table, (units, *_) = result._parts()
    print(heading, table.to_string(), units, sep="\n\n")
    if options.periods:
        print(f"\n{result.metrics(options.periods).to_string(float_format='{:.4f}'.format)}")
    note(f"Wrote {', '.join(path.name for path in written)} in {options.out}.")
    return Exit.OK
