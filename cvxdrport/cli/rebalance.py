"""`cvxdrport rebalance`."""

import sys
from argparse import Namespace
from collections import defaultdict
from contextlib import redirect_stdout
from typing import Any

from cvxdrport.cli import inputs, orders
from cvxdrport.cli.console import Exit, note
from cvxdrport.data import read_accounts, write_csv
from cvxdrport.model.many.rebalance import rebalance
from cvxdrport.model.portfolio import RobustPortfolio

# The limits that each option sets to 0.
RESTRICTIONS = {"ban": ("lower", "upper"), "freeze": ("max_trade",)}
MOST_ERRORS = 10


def run(options: Namespace) -> Exit:
    if options.out.exists() and not options.out.is_dir():
        raise ValueError(f"--out must be a folder, but {options.out} is a file.")
    paths = [options.out / "orders.csv", options.out / "summary.csv"]
    inputs.protect(paths, options.accounts, *inputs.model_files(options))
    changes, returns = _changes(options), inputs.window(inputs.returns(options), options.window)
    table, assets = orders.price_table(options, returns), returns.columns
    spelling = inputs.spelling(options) | {"columns": options.account_columns}
    accounts = inputs.read(
        read_accounts, options.accounts, options.verbose, assets=table, **spelling
    )
    needed = set(assets).union(*(own.shares.index[own.shares != 0] for own in accounts.values()))
    prices = orders.last_prices(table, table.columns[[name in needed for name in table]])
    arguments = inputs.model(options, assets, inputs.sectors(options, assets))
    model = RobustPortfolio.from_returns(
        returns, **arguments, **inputs.costs(options, options.cost)
    )
    given = orders.terms(options) | inputs.solver(options)
    with redirect_stdout(sys.stderr):
        found = rebalance(model, accounts, prices, changes=changes, n_jobs=options.jobs, **given)
    for path, content in zip(
        paths, (found.orders.set_index("account"), found.summary), strict=True
    ):
        write_csv(content, path)
        note(f"Wrote {path}.")
    errors = found.summary["error"][found.summary["error"] != ""]
    print(
        f"{len(found.orders):,} orders for {len(accounts) - len(errors):,} of {len(accounts):,} "
        f"accounts, at a cost of {found.summary['cost'].sum():,.2f}."
    )
    for name, error in errors.head(MOST_ERRORS).items():
        print(f"Account {name} failed: {error}")
    return Exit.NOT_SOLVED if len(errors) else Exit.OK


def _changes(options: Namespace) -> dict[str, dict[str, Any]]:
    changes: dict[str, dict[str, Any]] = defaultdict(dict)
    for option, limits in RESTRICTIONS.items():
        for text in getattr(options, option) or ():
            account, _, assets = text.rpartition("=")
            if not (account.strip() and assets.strip()):
                raise ValueError(
                    f"--{option} {text!r} needs an account and assets, as in A17=Oil,Coal."
                )
            for limit in limits:
                own = changes[account.strip()].setdefault(limit, {})
                own |= dict.fromkeys(inputs.names_in(assets), 0.0)
    return dict(changes)
