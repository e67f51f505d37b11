"""`cvxdrport solve`."""

import json
import math
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from typing import Any

import pandas as pd

from cvxdrport.cli import inputs, orders
from cvxdrport.cli.console import Exit, note
from cvxdrport.data import write_csv
from cvxdrport.model.errors import InfeasibleError, UnboundedError
from cvxdrport.model.portfolio import RobustPortfolio
from cvxdrport.model.result import Result
from cvxdrport.model.solve.solving import unproven

JSON_VERSION = 1
VECTORS = ("weights", "trades", "shadow_prices", "risk_contributions", "violations")
FIGURES = (
    *("worst_case_utility", "cost", "oce_risk", "expected_return", "volatility"),
    *("tracking_error", "leverage", "risk_aversion"),
)


class SolverFailure(Exception):
    """Another solver gave up."""


FAILURES: dict[type, tuple[str, Exit]] = {
    InfeasibleError: ("infeasible", Exit.INFEASIBLE),
    UnboundedError: ("unbounded", Exit.UNBOUNDED),
    SolverFailure: ("solver_error", Exit.NOT_SOLVED),
}


def run(options: Namespace) -> Exit:
    orders.check_options(options)
    _check_destinations(options)
    returns = inputs.window(inputs.returns(options), options.window)
    previous, priced = inputs.previous_weights(options, returns.columns), None
    if options.account is not None:
        priced = orders.priced_account(options, returns)
        previous = priced.account.weights(priced.prices, returns.columns)
        options = priced.with_charges(options)
    sectors = inputs.sectors(options, returns.columns)
    arguments = inputs.model(options, returns.columns, sectors) | inputs.costs(
        options, options.cost
    )
    try:
        model = RobustPortfolio.from_returns(returns, previous_weights=previous, **arguments)
        with redirect_stdout(sys.stderr):
            result = _solve(model, options)
    except (InfeasibleError, UnboundedError, SolverFailure) as error:
        status, code = FAILURES[type(error)]
        note(f"error: {error}")
        if options.json:
            _print_json(status, objective=None, weights=None, message=str(error))
        return code

    tradable = result.status == "optimal" or bool(unproven(result))
    table, cash = priced.orders(result, options) if priced and tradable else (None, 0.0)
    weights = pd.concat([result.weights, result.trades], axis=1).rename_axis("asset")
    for path, content in ((options.out, weights), (options.orders, table)):
        if path is not None and tradable:
            write_csv(content, path)
            note(f"Wrote {path}.")
        elif path is not None:
            note(f"{path} was not written, because the status is {result.status}.")
    if options.json:
        _print_json(
            result.status,
            objective=result.objective,
            **{key: _by_name(getattr(result, key)) for key in VECTORS},
            **{}
            if options.benchmark is None
            else {"active_weights": _by_name(result.active_weights)},
            **{key: _finite(getattr(result, key)) for key in FIGURES},
            worst_case_cvar=_finite(result.worst_case_cvar()),
            loss_probability=result.loss_probability(),
            **{key: _finite(result.stats[key]) for key in ("bound", "gap") if key in result.stats},
            **{} if table is None else {"orders": _by_name(table["shares"]), "cash": cash},
        )
    else:
        print(result.to_string())
        if table is not None:
            print(f"\n{orders.printout(table, cash)}")
    return Exit.OK if result.status == "optimal" else Exit.NOT_SOLVED


def _check_destinations(options: Namespace) -> None:
    for option, path, example in (
        ("--out", options.out, "weights.csv"),
        ("--orders", options.orders, "orders.csv"),
    ):
        if path is None:
            continue
        if path.is_dir() or path.suffix.lower() in (".xlsx", ".parquet", ".json"):
            raise ValueError(
                f"{option} writes a CSV file, but {path} is a folder or has the suffix of another "
                f"format. Try {example}."
            )
        # The previous weights may be replaced by the new ones.
        inputs.protect([path], options.account, *inputs.model_files(options), option=option)
    if options.out and options.orders and options.out.resolve() == options.orders.resolve():
        raise ValueError(f"--out and --orders are both {options.out}. Give each its own file.")


def _solve(model: RobustPortfolio, options: Namespace) -> Result:
    given = inputs.solver(options)
    if options.solver == "DRADMM":
        return model.solve(**given)
    import cvxpy as cp

    try:
        return model.solve(**given)
    except cp.SolverError as error:
        raise SolverFailure(str(error)) from None


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _by_name(values: pd.Series) -> dict[str, float | None]:
    return {str(name): _finite(value) for name, value in values.items()}


def _print_json(status: str, **fields: Any) -> None:
    print(json.dumps({"version": JSON_VERSION, "status": status, **fields}, indent=2))
