"""The public `rebalance`: one model, for a book of accounts."""

# Annotations stay as text, or `help` would spell out each of NumPy's type aliases.
from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._inputs.labels import axis_labels, labelled, listing, require_unique
from cvxdrport.data.account import Account, other_prices
from cvxdrport.model import cautions
from cvxdrport.model.arguments.aligner import PerAsset
from cvxdrport.model.arguments.keywords import KEYWORDS, Shape, require_known
from cvxdrport.model.errors import InfeasibleError
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.many.accounts import Job, Traded, trade_all
from cvxdrport.model.many.changes import Changes, naming
from cvxdrport.model.many.parallel import in_parts, progress_bar
from cvxdrport.model.many.reporting import once_each, status_of
from cvxdrport.model.orders.holdings import of_account, per_asset
from cvxdrport.model.orders.orders import Broker
from cvxdrport.model.portfolio import CASE_ARGUMENTS, RobustPortfolio, require_options
from cvxdrport.model.terms.costs import Costs
from cvxdrport.model.terms.market import Caution

# The summary's columns, each with its value for an account that has failed.
FAILED: dict[str, Any] = {
    "status": "error",
    "orders": 0,
    **dict.fromkeys(("value", "cash"), np.nan),
    "cost": 0.0,
    "turnover": 0.0,
    **dict.fromkeys(("positions", "expected_return", "volatility", "tracking_error"), np.nan),
    **dict.fromkeys(("worst_case_cvar", "gap", "largest_violation"), np.nan),
    "violations": "",
    "error": "",
}


class Rebalance:
    """The orders that `rebalance` found for a book of accounts. Amounts are in currency.

    Attributes
    ----------
    orders : DataFrame
        A row for each order, with its `account`, `asset`, `shares`, `price` and `value`. Sales are
        negative, and come before the same account's purchases.
    summary : DataFrame
        A row for each account. It has the `status`, the number of `orders`, the `value` before
        them, the `cash` after them, and their `cost` and `turnover`. `positions`,
        `expected_return`, `volatility`, `tracking_error`, `worst_case_cvar`, `violations` and
        `largest_violation` describe the holdings after rounding, as shares of that value. `gap` is
        the search's. `error` is empty unless the account has failed.
    """

    def __init__(self, orders: pd.DataFrame, summary: pd.DataFrame) -> None:
        self.orders, self.summary = orders, summary

    def __repr__(self) -> str:
        failed = int((self.summary["error"] != "").sum())
        return (
            f"<Rebalance of {len(self.summary):,} accounts: {len(self.orders):,} orders that cost "
            f"{self.summary['cost'].sum():,.2f}, and {failed:,} failed>"
        )


def rebalance(
    model: RobustPortfolio,
    accounts: Mapping[Any, Account],
    prices: PerAsset,
    lot: PerAsset = 1,
    commission: PerAsset = 0,
    min_order: PerAsset = 0,
    trading_cost: PerAsset | Costs | None = None,
    changes: Mapping[Any, Mapping[str, Any]] | None = None,
    n_jobs: int | None = None,
    *,
    progress: bool | None = None,
    **options: Any,
) -> Rebalance:
    """Solve a model for each account, from its own holdings, and work out the orders.

    An account that fails gets no orders and an error in its row of the summary. Holdings outside
    the model are sold. Taxes are not modelled.

    Parameters
    ----------
    model : RobustPortfolio
        Each account's holdings take the place of its `previous_weights`.
    accounts : dict of Account
        As `read_accounts` gives them.
    prices, lot, trading_cost
        As for `Result.orders`.
    commission, min_order : float or one per asset
        What each order costs, and its least value unless it closes a position, in currency. Both
        enter each account's optimisation, as `fixed` and `min_trade`, and then its rounding.
    changes : dict, optional
        For some accounts, arguments that replace the model's, such as
        ``{"A17": {"upper": {"Oil": 0}, "max_trade": {"Gold": 0}}}``. An asset that a dict or a
        Series leaves out keeps the model's limit.
    n_jobs, progress
        As for `RobustPortfolio.solve_many`.
    **options
        The solver and its options, as for `RobustPortfolio.solve`.

    Returns
    -------
    Rebalance
        It has the DataFrames `orders` and `summary`.

    Raises
    ------
    ValueError
        If an argument is wrong. It names the account, and nothing has been solved.

    Warns
    -----
    UserWarning
        If accounts fail. Other warnings are given once for all accounts.

    Examples
    --------
    >>> model = dr.RobustPortfolio({"Oil": 0.01, "Gas": 0.01}, [[0.002, 0.0], [0.0, 0.006]])
    >>> book = {"A1": dr.Account({"Gas": 40}, cash=50.0)}
    >>> rebalance(model, book, {"Oil": 70.0, "Gas": 30.0}, commission=5).orders
      account asset  shares  price  value
    0      A1   Gas     -30   30.0 -900.0
    1      A1   Oil      13   70.0  910.0
    """
    _check(model, accounts, changes := {} if changes is None else changes)
    require_options("rebalance", options, ["lot", "commission", "min_order", "changes", "n_jobs"])
    inputs, prices = model._inputs, labelled(prices)
    quotes = per_asset(inputs, prices, "prices", False)
    broker = Broker.read(inputs, lot, commission, min_order, trading_cost)
    _require_one_period(inputs, broker)
    shared, known = Changes(inputs, model._arguments), set(cautions.of_arguments(inputs))
    jobs: list[Job | Exception] = []
    doubts: list[tuple[int, Caution]] = []
    for place, (name, account) in enumerate(accounts.items()):
        with naming(f"the changes for account {name!r}"):
            jobs.append(job := _job(shared, changes.get(name, {}), account, prices, quotes, broker))
        if isinstance(job, Job):
            doubts += [(place, each) for each in _doubts(job, account) if each not in known]
    valid = [job for job in jobs if isinstance(job, Job)]
    bar = partial(progress_bar, len(valid), "Rebalancing", "accounts", progress)
    work = partial(trade_all, broker, options)
    solved = iter(in_parts(work, valid, n_jobs, bar()) if valid else ())
    found = [next(solved) if isinstance(job, Job) else job for job in jobs]
    names = pd.Index(list(accounts), name="account", tupleize_cols=False)
    run = Rebalance(_orders(names, jobs, found, broker), _summary(names, accounts, jobs, found))
    for place, each in enumerate(found):
        doubts += [(place, caution) for caution in getattr(each, "cautions", ())]
    cautions.warn([*once_each(doubts, names, "account"), *_of_failures(run.summary)])
    return run


def _check(model: Any, accounts: Any, changes: Any) -> None:
    if not isinstance(model, RobustPortfolio):
        raise TypeError(f"model must be a RobustPortfolio, got a {type(model).__name__}.")
    if not isinstance(accounts, Mapping) or not all(
        isinstance(each, Account) for each in accounts.values()
    ):
        raise TypeError("accounts must be a dict of Account by name, as read_accounts gives.")
    if not isinstance(changes, Mapping) or not all(
        isinstance(v, Mapping) for v in changes.values()
    ):
        raise TypeError("changes must have a dict for each account, as in {'A17': {'upper': 0.1}}.")
    if unknown := [name for name in changes if name not in accounts]:
        raise ValueError(
            f"changes has {listing(unknown)}, which accounts does not have. Its names are like "
            f"{listing(accounts, 3)}."
        )
    allowed = [name for name in CASE_ARGUMENTS if name != "previous_weights"]
    for name, own in changes.items():
        require_known(f"The entry of changes for {name!r}", own, allowed)


def _job(
    shared: Changes,
    changed: Mapping[str, Any],
    account: Account,
    prices: Any,
    quotes: Any,
    broker: Broker,
) -> Job | Exception:
    """Wrong changes raise an error, and what is wrong with the account itself is returned."""
    changed = {name: _completed(shared, name, value) for name, value in changed.items()}
    try:
        held = of_account(shared.inputs, prices, quotes, account)
    except ValueError as error:
        return error.with_traceback(None)
    try:
        model = shared.apply(changed | {"previous_weights": held.weights[: quotes.size]})
    except InfeasibleError as error:
        return error.with_traceback(None)
    _require_one_period(model, broker)
    return Job(model, held)


def _require_one_period(model: Inputs, broker: Broker) -> None:
    if model.ahead and (broker.commissions is not None or broker.least_orders.any()):
        raise ValueError(
            "ahead cannot be combined with commission or min_order, because the search covers one "
            "period only. Remove one of them."
        )


def _completed(shared: Changes, name: str, value: Any) -> Any:
    """A limit on some assets, with the model's own for the others."""
    keyword, assets = KEYWORDS[name], shared.inputs.assets
    if keyword.shape is not Shape.PER_ASSET or not keyword.file or assets is None:
        return value
    if (labels := axis_labels(value := labelled(value))) is None or np.ndim(value) != 1:
        return value
    require_unique(labels, name)
    if ((places := assets.get_indexer(labels)) < 0).any():
        raise ValueError(
            f"{name} has {listing(labels[places < 0])}, which the model does not have. Check the "
            "spelling. A holding outside the model is always sold, so add it to keep it."
        )
    whole = shared.given[name].astype(object)
    whole[places] = value.to_numpy()
    return whole


def _doubts(job: Job, account: Account) -> Iterator[Caution]:
    yield from cautions.of_arguments(job.model)
    held = job.held
    if held.assets is not None and (
        text := other_prices(account, held.assets, held.prices * (held.shares != 0))
    ):
        yield Caution("prices", text)


def _orders(names: pd.Index, jobs: list[Any], found: list[Any], broker: Broker) -> pd.DataFrame:
    owners, assets, shares, prices = [np.zeros(0, int)], [], [np.zeros(0)], [np.zeros(0)]
    for place, (job, traded) in enumerate(zip(jobs, found, strict=True)):
        if isinstance(traded, Traded):
            order = np.argsort(traded.shares > 0, kind="stable")
            held, places = job.held, traded.places[order]
            owners.append(np.full(places.size, place))
            assets.append(pd.Index(places) if held.assets is None else held.assets.take(places))
            shares.append(traded.shares[order])
            prices.append(held.prices[places])
    counts, quotes = np.concatenate(shares), np.concatenate(prices)
    columns = {
        "account": names.take(np.concatenate(owners)),
        "asset": assets[0].append(assets[1:]) if assets else pd.Index([], dtype=object),
        "shares": broker.as_counts(counts),
    }
    return pd.DataFrame(columns | {"price": quotes, "value": counts * quotes})


def _summary(
    names: pd.Index, accounts: Mapping[Any, Account], jobs: list[Any], found: list[Any]
) -> pd.DataFrame:
    rows = []
    for account, job, traded in zip(accounts.values(), jobs, found, strict=True):
        row = FAILED | {"cash": account.cash}
        row |= {"value": job.held.value} if isinstance(job, Job) else {}
        if isinstance(traded, Traded):
            row |= traded.figures
        else:
            row |= {"status": status_of(traded, "error"), "error": str(traded) or repr(traded)}
        rows.append(row)
    return pd.DataFrame(rows, names, list(FAILED))


def _of_failures(summary: pd.DataFrame) -> Iterator[Caution]:
    if len(errors := summary["error"][summary["error"] != ""]):
        yield Caution(
            "failures",
            f"{len(errors):,} of {len(summary):,} accounts failed and have no orders: "
            f"{listing(errors.index, 3)}. See run.summary. The first error is: {errors.iloc[0]}",
        )
