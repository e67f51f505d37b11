"""From weights to orders for shares."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Floats, Mask, as_floats
from cvxdrport._inputs.labels import axis_labels, labelled
from cvxdrport.model.arguments.aligner import Aligner
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.orders.holdings import Holdings, per_asset, read_holdings
from cvxdrport.model.orders.lots import WHOLE, Knapsack
from cvxdrport.model.terms.costs import read_trading_cost
from cvxdrport.model.terms.fixed import Fixed
from cvxdrport.model.terms.market import NEGLIGIBLE, Caution
from cvxdrport.model.terms.term import Cost
from cvxdrport.model.terms.trade import trade_caps
from cvxdrport.utility.units import per_decimal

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
class Broker:
    """The terms on which the model's assets are traded. Amounts are in currency.

    `commissions` and `costs` are None where the model's own apply. `listed` has all commissions
    that were given by label, which may cover holdings outside the model.
    """

    lots: Floats
    commissions: Floats | None
    least_orders: Floats
    costs: tuple[Cost, ...] | None
    listed: dict[Any, float]

    @classmethod
    def read(
        cls, inputs: Inputs, lot: Any, commission: Any, min_order: Any, trading_cost: Any
    ) -> "Broker":
        lots = per_asset(inputs, lot, "lot", True)
        aligner = Aligner(inputs.mean.size, inputs.assets)
        fees = per_asset(inputs, commission, "commission", True, zero=True)
        least = per_asset(inputs, min_order, "min_order", True, zero=True)
        costs = None if trading_cost is None else read_trading_cost(trading_cost, aligner)
        listed = {}
        if (labels := axis_labels(commission := labelled(commission))) is not None:
            pairs = zip(labels, as_floats(commission, "commission").tolist(), strict=True)
            listed = {asset: fee for asset, fee in pairs if 0 <= fee < np.inf}
        return cls(lots, fees if fees.any() else None, least, costs, listed)

    def as_counts(self, shares: Floats) -> Any:
        """The shares as integers, unless a lot or an order has a fraction."""
        has_fractions = (self.lots % 1).any() or (shares % 1).any()
        return shares if has_fractions else shares.astype(np.int64)


class Rounded(NamedTuple):
    """Orders for the assets of some `Holdings`, the cash that they leave, and what they cost."""

    shares: Floats
    cash: float
    cost: float
    cautions: list[Caution]


def orders(
    inputs: Inputs, weights: Floats, prices: Any, value: Any, *terms: Any
) -> tuple[Orders, list[Caution]]:
    """`Result.orders`, and what it warns of. `terms` are those of `Broker.read`."""
    held, broker = read_holdings(inputs, prices, value), Broker.read(inputs, *terms)
    found = rounded(inputs, weights, held, broker)
    shares = broker.as_counts(found.shares)
    if held.assets is not None:
        import pandas as pd

        shares = pd.Series(shares, held.assets, name="shares")
    return Orders(shares, found.cash), [*_of_mismatch(inputs, held), *found.cautions]


def rounded(inputs: Inputs, weights: Floats, held: Holdings, broker: Broker) -> Rounded:
    """The orders that lead from the holdings to these weights of the model's assets."""
    size, before, draft = held.shares.size, held.weights, inputs.draft()
    # A holding outside the model is sold whole, so its lot does not matter.
    lots, targets = _padded(broker.lots, size, 1.0), _padded(weights, size)
    previous, lot_values = _padded(inputs.previous, size), lots * held.prices

    # An asset that the model leaves alone gets no order, if the model knew what is held of it.
    agreed = np.abs(previous - before) <= PRINTED_WEIGHT
    left_alone = agreed & (np.abs(targets - previous) <= NEGLIGIBLE)
    lower, upper = (_padded(side, size) for side in draft.bounds())
    caps = _padded(trade_caps(inputs.limits, weights.size), size, np.inf)
    frozen = caps == 0
    # The noise in another solver's weights must not open a position that a bound rules out.
    closed = ~frozen & (np.abs(np.clip(targets, lower, upper)) <= NEGLIGIBLE)
    wanted = np.where(closed, 0.0, targets * held.value / held.prices)
    costs, fees = _charges(inputs, held, broker, frozen[: weights.size])
    # An order that is worth less than its commission is as needless as one below the least.
    least = np.maximum(_padded(broker.least_orders, size), fees)
    if draft.least_trades is not None:
        least = np.maximum(least, _padded(draft.least_trades, size) * held.value)
    too_small = np.abs(wanted - held.shares) * held.prices < least - NEGLIGIBLE * held.value
    wanted = np.where(frozen | ((left_alone | too_small) & ~closed), held.shares, wanted)
    sold_whole = closed & held.exact

    def outlay(shares: Floats) -> Floats:
        money = shares * held.prices
        charges = (term.charge(before + money / held.value, before) for term in costs)
        return money + sum(charges) * held.value

    def shares_of(counts: Floats) -> Floats:
        return np.where(sold_whole, -held.shares, counts * lots)

    def cost_of(shares: Floats) -> float:
        return float((outlay(shares) - shares * held.prices).sum() + fees.dot(shares != 0))

    least_cash = _least_cash(inputs, weights, held, cost_of(wanted - held.shares))
    certain = fees.dot(sold_whole & (held.shares != 0))
    closing = -np.trunc(held.shares / lots + np.sign(held.shares) * WHOLE)
    knapsack = Knapsack(
        trades=(wanted - held.shares) / lots,
        targets=wanted / lots,
        lot_values=lot_values,
        outlay=lambda counts: outlay(shares_of(counts)),
        available=held.cash - least_cash - certain + ROUNDING * held.value,
        fees=fees * ~sold_whole,
        least=np.maximum(np.ceil(least / lot_values - WHOLE), 1.0),
        closing=closing * ((wanted == 0) | (np.abs(closing + held.shares / lots) <= WHOLE)),
    )
    counts, cautions = _lots_to_trade(knapsack, held, closing, caps * held.value / lot_values)
    shares = shares_of(counts)
    shares = np.where(lots % 1, shares.round(SHARE_DECIMALS), shares) + 0.0
    if held.exact:
        # A holding within rounding of a whole number of lots must not be oversold.
        is_closing = sold_whole | ((np.abs(shares + held.shares) <= WHOLE * lots) & (shares != 0))
        shares = np.where(is_closing, -held.shares, shares) + 0.0
    cost = cost_of(shares)
    cash = max(held.cash - float(shares.dot(held.prices)) - cost, least_cash)
    return Rounded(shares, cash, cost, cautions)


def _charges(
    inputs: Inputs, held: Holdings, broker: Broker, frozen: Mask
) -> tuple[list[Cost], Floats]:
    """The costs that grow with an order, and each order's commission.

    The holdings outside the model pay the highest rates, unless their commission is listed.
    """
    size, fees = held.shares.size, broker.commissions
    terms = inputs.costs if broker.costs is None else broker.costs
    terms = tuple(term for term in terms if not term.recurring)
    if broker.costs is not None:
        terms = tuple(term.finite(frozen, inputs) for term in terms)
    elif (unit := per_decimal(inputs.utility)) != 1:
        terms = tuple(replace(t, **{k: v / unit for k, v in t.rates().items()}) for t in terms)
    if fees is None:
        rates = (term.rate * held.value for term in terms if isinstance(term, Fixed))
        fees = next(rates, np.zeros(1))
    costs = [
        replace(term, **{k: _padded(v, size, v.max()) for k, v in term.rates().items()})
        for term in terms
        if not isinstance(term, Fixed)
    ]
    fees = _padded(fees, size, fees.max())
    if broker.listed and size > frozen.size:
        others = held.assets[frozen.size :]
        fees[frozen.size :] = [broker.listed.get(asset, fees[-1]) for asset in others]
    return costs, fees


def _padded(values: Floats, size: int, filler: float = 0.0) -> Floats:
    return values if values.size == size else np.append(values, [filler] * (size - values.size))


def _lots_to_trade(
    knapsack: Knapsack, holdings: Holdings, closing: Floats, caps: Floats
) -> tuple[Floats, list[Caution]]:
    """The orders in lots. `closing` sells all whole lots, and `caps` is `max_trade` in lots."""
    frozen, trades, targets = caps == 0, knapsack.trades, knapsack.targets
    # Rounding does not open a position on the other side of 0 from the target.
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
        if not (beyond := counts < np.minimum(bounded, most)).any():
            return counts, []
        text = (
            f"To raise enough cash, the orders sell more of {holdings.names(beyond)} than "
            "max_trade allows. Check them before you trade."
        )
        return counts, [Caution("max_trade exceeded", text)]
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


def _of_mismatch(inputs: Inputs, held: Holdings) -> Iterator[Caution]:
    actual = held.weights[: inputs.previous.size]
    worst = int(np.abs(actual - inputs.previous).argmax())
    if abs(actual[worst] - inputs.previous[worst]) > PRINTED_WEIGHT:
        yield Caution(
            "previous_weights",
            "The model's previous_weights do not match the account at these prices: "
            f"{inputs.names([worst])[0]!r} is {inputs.previous[worst]:.2%} in the model and "
            f"{actual[worst]:.2%} in the account. The orders lead from the account to the model's "
            "weights, but those were chosen for other trades. Solve again with "
            "previous_weights=account.weights(prices, assets).",
        )
