"""One strategy's walk through the returns: what it sees, trades, pays and earns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxdrport._checks import Floats, Mask


@dataclass(frozen=True)
class Rules:
    """The checked arguments of `backtest`. Vectors follow the columns of the returns."""

    window: int
    hold: int
    expanding: bool
    drift: bool
    trading_cost: Floats
    initial_weights: Floats
    missing_return: float
    raise_failures: bool

    def starts(self, periods: int) -> range:
        """The rows before which the portfolio is rebalanced."""
        return range(self.window, periods, self.hold)


class Decision(NamedTuple):
    """Weights for the assets that a policy was shown, and how it came to them."""

    weights: Floats
    cost_weight: float = math.nan
    note: str = ""
    cautions: tuple[str, ...] = ()


# A strategy during one run. It gets the investable assets' past returns and present weights.
Policy = Callable[[pd.DataFrame, Floats], Decision]


class Rebalance(NamedTuple):
    date: Any
    rows: int
    assets: int
    cost_weight: float
    note: str
    failure: str


class Event(NamedTuple):
    date: Any
    asset: Any
    event: str
    weight: float


@dataclass
class Ledger:
    """One entry for each out-of-sample period. After ruin the entries are NaN."""

    weights: Floats
    gross: Floats
    net: Floats
    turnover: Floats
    cost: Floats
    rebalances: list[Rebalance] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


def simulate(
    returns: pd.DataFrame, policy: Policy, rules: Rules, tick: Callable[[], Any] = lambda: None
) -> Ledger:
    """Run `policy` over checked returns, calling `tick` after each rebalance."""
    walk = _Walk(returns, rules)
    for start in rules.starts(len(returns)):
        walk.rebalance(start, policy)
        tick()
        for row in range(start, min(start + rules.hold, len(returns))):
            if not walk.earn(row):
                return walk.ledger
    return walk.ledger


class _Walk:
    def __init__(self, returns: pd.DataFrame, rules: Rules) -> None:
        self.dates, self.assets, self.rules = returns.index, returns.columns, rules
        # The trip to a worker can change the layout, and with it the rounding of every sum.
        self.values = np.ascontiguousarray(returns.to_numpy())
        self.missing = np.isnan(self.values)
        self.held = rules.initial_weights.copy()
        self.investable, self.universe = np.ones(len(self.assets), dtype=bool), self.assets
        self.constant = np.zeros(len(self.assets), dtype=bool)
        self.traded = self.paid = 0.0
        periods = len(returns) - rules.window
        weights = np.full((periods, len(self.assets)), np.nan)
        gross, net, turnover, cost = np.full((4, periods), np.nan)
        self.ledger = Ledger(weights, gross, net, turnover, cost)

    def rebalance(self, row: int, policy: Policy) -> None:
        """Trade before `row`, knowing only the rows above it."""
        spread = np.ptp(self.values[row - self.rules.window : row], axis=0)
        investable = ~np.isnan(spread)
        # Prices carried forward after a delisting give returns of 0, which look riskless.
        constant = (spread == 0) & (self.rules.window > 1)
        self.report(row, constant & ~self.constant, "constant")
        self.report(row, self.investable & ~investable, "excluded")
        self.report(row, investable & ~self.investable, "admitted")
        self.report(row, ~investable & (self.held != 0), "sold")
        if (investable != self.investable).any():
            self.universe = self.assets[investable]
        self.investable, self.constant = investable, constant

        past, failure = self.past(row), ""
        (rows, assets), decision = past.shape, Decision(self.held[investable])
        try:
            if not investable.any():
                raise ValueError("No asset has a return in every period of the window.")
            decision = policy(past, self.held[investable])
        except Exception as error:
            if self.rules.raise_failures:
                error.add_note(f"It happened in the rebalance before {label(self.dates[row])}.")
                raise
            failure = f"{type(error).__name__}: {error}"
        self.ledger.rebalances.append(
            Rebalance(self.dates[row], rows, assets, decision.cost_weight, decision.note, failure)
        )
        self.ledger.cautions += [
            f"first at {label(self.dates[row])}: {caution}" for caution in decision.cautions
        ]
        target = np.zeros_like(self.held)
        target[investable] = decision.weights
        trades = np.abs(target - self.held)
        self.held, self.traded = target, trades.sum()
        self.paid = float(trades @ self.rules.trading_cost)

    def past(self, row: int) -> pd.DataFrame:
        """The window without gaps. It is a copy: a view would lead to later rows by its base."""
        first = row - self.rules.window
        if self.rules.expanding:
            gaps = np.flatnonzero(self.missing[:first, self.investable].any(axis=1))
            first = gaps[-1] + 1 if gaps.size else 0
        values = self.values[first:row, self.investable]
        return pd.DataFrame(values, self.dates[first:row], self.universe.view(), copy=False)

    def earn(self, row: int) -> bool:
        """Hold the portfolio through `row`. False means that its wealth is gone."""
        returns, missing = self.values[row], self.missing[row]
        if missing.any():
            vanished = missing & ~self.missing[row - 1]
            self.report(row, vanished & (self.held != 0), "missing while held")
            returns = np.where(missing, self.rules.missing_return * vanished, returns)
        gross = float(self.held @ returns)
        # The cost leaves the wealth first, and the weights apply to what remains.
        net = gross - self.paid * (1 + gross) if self.paid < 1 else -self.paid
        ledger, entry = self.ledger, row - self.rules.window
        ledger.weights[entry], ledger.gross[entry], ledger.net[entry] = self.held, gross, net
        ledger.turnover[entry], ledger.cost[entry] = self.traded, self.paid
        self.traded = self.paid = 0.0
        if net <= -1 or gross <= -1:
            ledger.events.append(Event(self.dates[row], None, "ruined", math.nan))
            return False
        if self.rules.drift:
            self.held = self.held * (1 + returns) / (1 + gross)
        return True

    def report(self, row: int, which: Mask, event: str) -> None:
        self.ledger.events += [
            Event(self.dates[row], self.assets[i], event, self.held[i]) for i in which.nonzero()[0]
        ]


def label(date: Any) -> str:
    """A row's label, without a time of midnight."""
    is_day = isinstance(date, pd.Timestamp) and date == date.normalize()
    return str(date.date() if is_day else date)
