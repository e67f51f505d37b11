"""From weights to orders for shares."""

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Mask, positive, reject
from cvxdrport._inputs.labels import among, axis_labels, labelled, listing
from cvxdrport.model.arguments.aligner import Aligner
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.orders.lots import WHOLE, Knapsack
from cvxdrport.model.terms.market import NEGLIGIBLE
from cvxdrport.model.terms.term import Cost
from cvxdrport.model.terms.trade import trade_caps

if TYPE_CHECKING:
    from cvxdrport.data.account import Account

# Sums of money are exact to this share of the portfolio's value.
ROUNDING = 1e-13
# Brokers print weights to 0.01%, so previous weights this close to an account's agree with it.
PRINTED_WEIGHT = 1e-4
# An order in fractional lots is rounded to these decimals, so that three lots of 0.1 are 0.3.
SHARE_DECIMALS = 12


class Orders(NamedTuple):
    """The outcome of `Result.orders`.

    Attributes
    ----------
    shares : Series or ndarray
        The shares to buy, or if negative to sell. They are integers, unless a lot or a holding
        that is closed is fractional.
    cash : float
        The money left after the trades and their costs.
    """

    shares: Any
    cash: float


@dataclass(frozen=True)
class Holdings:
    """What the orders start from: the model's assets, and then any others that are held.

    `exact` says that the shares come from an account, and were not worked out from weights.
    """

    assets: Any
    shares: Floats
    prices: Floats
    cash: float
    value: float
    exact: bool

    @property
    def weights(self) -> Floats:
        return self.shares * self.prices / self.value

    def names(self, which: Mask) -> str:
        return listing(which.nonzero()[0].tolist() if self.assets is None else self.assets[which])


def orders(inputs: Inputs, weights: Floats, prices: Any, value: Any, lot: Any) -> Orders:
    """`Result.orders`, where `value` is a number or an account."""
    held = _holdings(inputs, prices, value)
    others = held.shares.size - weights.size
    # A holding outside the model is sold whole, so its lot does not matter.
    lots = np.append(_per_asset(inputs, lot, "lot", True), np.ones(others))
    targets, previous = np.pad(weights, (0, others)), np.pad(inputs.previous, (0, others))
    _warn_of_mismatch(inputs, held)

    # An asset that the model leaves alone gets no order, if the model knew what is held of it.
    agreed = np.abs(previous - held.weights) <= PRINTED_WEIGHT
    left_alone = agreed & (np.abs(targets - previous) <= NEGLIGIBLE)
    lower, upper = (np.pad(side, (0, others)) for side in inputs.draft().bounds())
    caps = np.pad(trade_caps(inputs.limits, weights.size), (0, others), constant_values=np.inf)
    frozen = caps == 0
    # The noise in another solver's weights must not open a position that a bound rules out.
    closed = ~frozen & (np.abs(np.clip(targets, lower, upper)) <= NEGLIGIBLE)
    wanted = np.where(closed, 0.0, targets * held.value / held.prices)
    wanted = np.where(frozen | (left_alone & ~closed), held.shares, wanted)
    costs = [_extended(term, others) for term in inputs.costs if not term.recurring]
    before = held.weights

    def outlay(shares: Floats) -> Floats:
        money = shares * held.prices
        charges = (term.charge(before + money / held.value, before) for term in costs)
        return money + sum(charges) * held.value

    def shares_of(counts: Floats) -> Floats:
        return np.where(closed, -held.shares, counts * lots) if held.exact else counts * lots

    exact_trades = wanted - held.shares
    model_cost = float((outlay(exact_trades) - exact_trades * held.prices).sum())
    least_cash = _least_cash(inputs, weights, held, model_cost)
    knapsack = Knapsack(
        trades=exact_trades / lots,
        targets=wanted / lots,
        lot_values=lots * held.prices,
        outlay=lambda counts: outlay(shares_of(counts)),
        available=held.cash - least_cash + ROUNDING * held.value,
    )
    shares = shares_of(
        _lots_to_trade(knapsack, held, lots, caps * held.value / knapsack.lot_values)
    )
    if held.exact:
        # A holding within rounding of a whole number of lots must not be oversold.
        shares = np.where(np.abs(shares + held.shares) <= WHOLE * lots, -held.shares, shares)
    cash = max(held.cash - float(outlay(shares).sum()), least_cash)
    return Orders(_for_users(shares, lots, held), cash)


def _lots_to_trade(knapsack: Knapsack, holdings: Holdings, lots: Floats, caps: Floats) -> Floats:
    """The orders in lots, where `caps` is `max_trade` in lots."""
    frozen = caps == 0
    trades, targets, held = knapsack.trades, knapsack.targets, holdings.shares / lots
    # Rounding does not open a position on the other side of 0 from the target.
    closing = -np.trunc(held + np.sign(held) * WHOLE)
    fewest = np.where(targets >= 0, np.minimum(closing, 0.0), -np.inf)
    most = np.where(targets <= 0, np.maximum(closing, 0.0), np.inf)
    fewest, most = (np.where(targets == 0, closing, bound) for bound in (fewest, most))
    fewest[frozen] = most[frozen] = 0.0
    # At first no asset may end further from its target than it is now. Only if that leaves too
    # little cash may any position be sold off, or a short one be doubled: within `max_trade` if
    # that is enough, and otherwise beyond it.
    no_further = trades - np.abs(trades)
    sold_off, bounded = no_further - np.abs(targets), np.floor(np.minimum(-caps, trades) + WHOLE)
    for lowest, bound in ((no_further, bounded), (sold_off, bounded), (sold_off, -np.inf)):
        allowed = np.maximum(np.ceil(lowest - WHOLE), bound)
        if (counts := knapsack.solve(np.clip(allowed, fewest, most), most)) is None:
            continue
        if (beyond := counts < np.minimum(bounded, most)).any():
            warnings.warn(
                f"To raise enough cash, the orders sell more of {holdings.names(beyond)} than "
                "max_trade allows. Check them before you trade.",
                stacklevel=4,
            )
        return counts
    without = f", without selling the frozen {holdings.names(frozen)}" if frozen.any() else ""
    raise ValueError(
        f"No orders in whole lots can pay for their costs and leave enough cash{without}. Check "
        "that the model's cost is what trades really cost, that the cash and the prices are in one "
        "currency, and that lot is no larger than the holdings."
    )


def _least_cash(inputs: Inputs, weights: Floats, held: Holdings, model_cost: float) -> float:
    """The cash that the orders must leave: a budget's reserve, 0, or minus the model's loan."""
    uninvested = 1 - float(weights.sum() if inputs.budget is None else inputs.budget)
    if abs(uninvested) <= NEGLIGIBLE:
        return 0.0
    if uninvested < 0:
        return uninvested * held.value
    if inputs.budget is None or inputs.budget <= 0:
        return 0.0
    return max(uninvested * held.value - (0.0 if held.exact else model_cost), 0.0)


def _holdings(inputs: Inputs, prices: Any, value: Any) -> Holdings:
    quotes = _per_asset(inputs, prices, "prices", False)
    if not isinstance(value, int | float):
        # Accounts need pandas, which a model on arrays does not import.
        from cvxdrport.data.account import Account

        if isinstance(value, Account):
            return _of_account(inputs, prices, quotes, value)
    value = positive(value, "value")
    cash = (1 - float(inputs.previous.sum())) * value
    return Holdings(inputs.assets, inputs.previous * value / quotes, quotes, cash, value, False)


def _of_account(inputs: Inputs, prices: Any, quotes: Floats, account: "Account") -> Holdings:
    from cvxdrport.data.account import Account, Valuation

    if inputs.assets is None:
        if axis_labels(account.shares) is not None and len(account.shares):
            raise _unlabelled_model("The account")
        if not len(account.shares):
            account = Account(np.zeros(quotes.size), account.cash)
        if account.shares.size != quotes.size:
            raise ValueError(
                f"The account lists the shares of {account.shares.size} assets, but the model has "
                f"{quotes.size} assets. Give a number of shares for each asset."
            )
    valued = Valuation(account, prices, inputs.assets)
    quotes = np.append(quotes, valued.prices[quotes.size :])
    return Holdings(valued.assets, valued.shares, quotes, account.cash, valued.total, True)


def _warn_of_mismatch(inputs: Inputs, held: Holdings) -> None:
    actual = held.weights[: inputs.previous.size]
    worst = int(np.abs(actual - inputs.previous).argmax())
    if abs(actual[worst] - inputs.previous[worst]) > PRINTED_WEIGHT:
        warnings.warn(
            "The model's previous_weights do not match the account at these prices: "
            f"{inputs.names([worst])[0]!r} is {inputs.previous[worst]:.2%} in the model and "
            f"{actual[worst]:.2%} in the account. The orders lead from the account to the model's "
            "weights, but those were chosen for other trades. Solve again with "
            "previous_weights=account.weights(prices, assets).",
            stacklevel=4,
        )


def _extended(term: Cost, others: int) -> Cost:
    """The cost with entries for the holdings outside the model, which pay its highest rates."""
    return replace(term, **{k: np.pad(v, (0, others), "maximum") for k, v in term.rates().items()})


def _for_users(shares: Floats, lots: Floats, held: Holdings) -> Any:
    if (lots % 1).any() or (shares % 1).any():
        shares = np.where(shares == -held.shares, shares, shares.round(SHARE_DECIMALS)) + 0.0
    else:
        shares = shares.astype(np.int64)
    if held.assets is None:
        return shares
    import pandas as pd

    return pd.Series(shares, held.assets, name="shares")


def _unlabelled_model(name: str) -> ValueError:
    return ValueError(
        f"{name} has labels, but the model has none to match them with. "
        "Build the model from labelled returns or a labelled mean."
    )


def _per_asset(inputs: Inputs, value: Any, name: str, scalar: bool) -> Floats:
    """Positive numbers. A list of prices or lots may cover more assets than the model has."""
    if np.ndim(value := labelled(value)) == 2:
        raise ValueError(f"{name} is a table. Give its last row, as {name}.iloc[-1].")
    if (labels := axis_labels(value)) is not None and np.ndim(value) == 1:
        if inputs.assets is None:
            raise _unlabelled_model(name)
        value = value[among(labels, inputs.assets)]
    numbers = Aligner(inputs.mean.size, inputs.assets).vector(value, name, scalar=scalar)
    reject(numbers <= 0, numbers, name, "must be positive", like=inputs.labelled(numbers, name))
    return numbers
