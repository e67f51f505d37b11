"""The options that lead from an account to orders."""

import warnings
from argparse import Namespace
from typing import Any, NamedTuple

import pandas as pd

from cvxdrport._inputs.labels import listing
from cvxdrport.cli import inputs
from cvxdrport.cli.console import note
from cvxdrport.cli.parser import flag
from cvxdrport.data import Account, DataError, DataWarning, read_account, read_prices
from cvxdrport.data.account import Valuation
from cvxdrport.data.messages import row_label
from cvxdrport.model.result import Result

TERMS = ("lot", "commission", "min_order", "trading_cost")


class PricedAccount(NamedTuple):
    """The account after any deposit, and the last price of each asset in the files."""

    account: Account
    prices: pd.Series

    def with_charges(self, options: Namespace) -> Namespace:
        """The options with --commission and --min-order as the model's --fixed and --min-trade."""
        value = Valuation(self.account, self.prices, None).total
        changed = Namespace(**vars(options))
        if (commission := options.commission or 0.0) > 0:
            changed.fixed = commission / value
        if (least := options.min_order or 0.0) > 0:
            changed.min_trade = max(least / value, options.min_trade or 0.0)
        return changed

    def orders(self, result: Result, options: Namespace) -> tuple[pd.DataFrame, float]:
        """A row for each asset of the model or the account, and the cash that is left."""
        shares, cash = result.orders(self.prices, self.account, **terms(options))
        prices = self.prices[shares.index]
        held = self.account.shares.reindex(shares.index, fill_value=0.0)
        columns = {"shares": shares, "price": prices, "amount": shares * prices}
        table = pd.DataFrame(columns | {"held": held, "held_after": (held + shares).round(12)})
        return table.rename_axis("asset"), cash


def terms(options: Namespace) -> dict[str, Any]:
    """The arguments of `Result.orders` and `rebalance` that are given."""
    return {name: value for name in TERMS if (value := getattr(options, name)) is not None}


def check_options(options: Namespace) -> None:
    if options.account is None:
        for name in ("deposit", "orders", "account_columns", *TERMS):
            if getattr(options, name) is not None:
                raise ValueError(f"{flag(name)} needs --account, the file of shares and cash held.")
    elif options.previous is not None:
        raise ValueError("--account already gives the weights held now. Remove --previous.")


def price_table(options: Namespace, returns: pd.DataFrame) -> pd.DataFrame:
    """The prices from which `returns` were taken."""
    if returns.attrs["units"] != "prices":
        instead = ", or give the weights held with --previous" * (options.command == "solve")
        raise DataError(
            f"--account{'s' * (not instead)} needs prices to value the shares, but the data are "
            f"returns. Give a file of prices{instead}."
        )
    files, given = inputs.price_source(options)
    with warnings.catch_warnings():
        # The notes on these files were printed when they were read as returns.
        warnings.simplefilter("ignore", DataWarning)
        return read_prices(files, **given).dropna(axis=1, how="all")


def priced_account(options: Namespace, returns: pd.DataFrame) -> PricedAccount:
    """Read --account, and its prices."""
    table = price_table(options, returns)
    spelling = inputs.spelling(options) | {"columns": options.account_columns}
    account = inputs.read(read_account, options.account, options.verbose, assets=table, **spelling)
    held = account.shares.index[account.shares != 0]
    if len(unpriced := held.difference(table.columns, sort=False)):
        raise DataError(
            f"{options.account} holds {listing(unpriced)}, but the files of prices do not. Check "
            "the spelling, or add those prices. To sell such a holding, also name it in "
            "--exclude."
        )
    prices = last_prices(table, returns.columns.union(held, sort=False))
    return PricedAccount(account.deposit(options.deposit or 0.0), prices)


def last_prices(table: pd.DataFrame, assets: pd.Index) -> pd.Series:
    """Each asset's last known close."""
    needed, closes = table[assets], table.attrs["closes"]
    if len(stale := needed.columns[needed.iloc[-1].isna()]):
        oldest = min(needed[name].last_valid_index() for name in stale)
        warnings.warn(
            f"There is no price of {listing(stale)} at {row_label(table.index[-1])}. The orders "
            f"use each one's last known price. The oldest of those is from {row_label(oldest)}.",
            DataWarning,
            stacklevel=1,
        )
    prices = needed.ffill().iloc[-1]
    if adjusted := [name for name in closes if name in prices]:
        note(f"The orders use the last close of {listing(adjusted)}, and not the adjusted close.")
        prices[adjusted] = [closes[name] for name in adjusted]
    return prices


def printout(table: pd.DataFrame, cash: float) -> str:
    """The orders that are not 0, sales first, and the cash."""
    shown = table[table["shares"] != 0].sort_values("amount").rename_axis(None)
    formats = dict.fromkeys(table, "{:,.12g}".format)
    formats |= {"price": "{:,.8g}".format, "amount": "{:,.2f}".format}
    body = shown.to_string(formatters=formats) if len(shown) else "There are none."
    return f"Orders\n{body}\n\nCash after the orders and their costs: {cash:,.2f}"
