"""One strategy's walk through the returns: what it sees, trades, pays and earns."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxdrport._checks import Floats, Mask
from cvxdrport.backtesting.dates import label
from cvxdrport.model.moments.past import Past
from cvxdrport.model.terms.term import Cost


@dataclass(frozen=True)
class Rules:
    """The checked arguments of `backtest`. Vectors follow the columns of the returns.

    `starts` are the rows before which the portfolio is rebalanced. `riskless` has the return of
    cash in each row from the first of those, and `opening_riskless` that in the row before.
    `frequency` is that of returns which came on a `PeriodIndex`.
    """

    window: int
    hold: int | str
    starts: tuple[int, ...]
    expanding: bool
    drift: bool
    costs: tuple[Cost, ...]
    riskless: Floats
    initial_weights: Floats
    missing_return: float
    raise_failures: bool
    opening_riskless: float = 0.0
    frequency: str | None = None


class Decision(NamedTuple):
    """Weights for the assets that a policy was shown, and how it came to them.

    `volatility` is what its model promises. Without one, that of the past returns counts.
    """

    weights: Floats
    cost_weight: float = math.nan
    note: str = ""
    cautions: tuple[str, ...] = ()
    volatility: float = math.nan


# A strategy during one run. It gets the investable assets' past returns and present weights.
Policy = Callable[[Past, Floats], Decision]


class Rebalance(NamedTuple):
    date: Any
    rows: int
    assets: int
    cost_weight: float
    note: str
    failure: str
    volatility: float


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
    walk = Walk(returns, rules)
    for _ in walk.steps(policy):
        tick()
    return walk.ledger


class Walk:
    """The books of one portfolio. `decision` is the last that its policy made."""

    def __init__(self, returns: pd.DataFrame, rules: Rules) -> None:
        self.dates, self.assets, self.rules = returns.index, returns.columns, rules
        self.labels = returns.index.tolist()
        # The trip to a worker can change the layout, and with it the rounding of every sum.
        self.values = np.ascontiguousarray(returns.to_numpy())
        self.missing = np.isnan(self.values)
        # For each asset, the gaps above each row, and the changes of its return down to each row.
        nothing = np.zeros((1, len(self.assets)), bool)
        self.gaps = np.vstack([nothing, self.missing]).cumsum(axis=0, dtype=np.int32)
        changes = np.vstack([nothing, self.values[1:] != self.values[:-1]])
        self.moves = changes.cumsum(axis=0, dtype=np.int32)
        self.is_cash = ((self.values == 0) | self.missing).all(axis=0)
        self.held = rules.initial_weights.copy()
        self.decision = Decision(self.held)
        self.investable, self.universe = np.ones(len(self.assets), dtype=bool), self.assets
        self.constant = self.stale = np.zeros(len(self.assets), dtype=bool)
        self.traded = self.paid = 0.0
        periods = len(returns) - rules.starts[0]
        weights = np.full((periods, len(self.assets)), np.nan)
        gross, net, turnover, cost = np.full((4, periods), np.nan)
        self.ledger = Ledger(weights, gross, net, turnover, cost)

    def steps(self, policy: Policy) -> Iterator[int]:
        """Pause at each rebalance's row, with the trade made and nothing yet earned on it."""
        for start, stop in pairwise([*self.rules.starts, len(self.values)]):
            self.rebalance(start, policy)
            yield start
            if not all(map(self.earn, range(start, stop))):
                return

    def screen(self, row: int) -> Mask:
        """Which assets are investable before `row`, with an event for each change."""
        complete = self.gaps[row] == self.gaps[row - self.rules.window]
        constant = complete & (self.moves[row - 1] == self.moves[row - self.rules.window])
        constant &= self.rules.window > 1
        # A price that is carried forward gives returns of 0, which look riskless.
        stale = constant & (self.values[row - 1] == 0) & ~self.is_cash
        constant &= ~stale
        investable = complete & ~stale
        self.report(row, constant & ~self.constant, "constant")
        self.report(row, stale & ~self.stale, "stale")
        if np.count_nonzero(investable != self.investable):
            self.report(row, self.investable & ~investable, "excluded")
            self.report(row, investable & ~self.investable, "admitted")
            self.report(row, ~investable & (self.held != 0), "sold")
            self.universe = self.assets[investable]
        self.investable, self.constant, self.stale = investable, constant, stale
        return investable

    def rebalance(self, row: int, policy: Policy) -> None:
        """Trade before `row`, knowing only the rows above it."""
        investable, first, failure = self.screen(row), row - self.rules.window, ""
        if self.rules.expanding:
            gaps = np.flatnonzero(self.missing[:first, investable].any(axis=1))
            first = gaps[-1] + 1 if gaps.size else 0
        # The past is a copy: a view would lead to later rows by its base.
        values = self.values[first:row].compress(investable, axis=1)
        earned = row - self.rules.starts[0]
        riskless = self.rules.riskless[earned - 1] if earned else self.rules.opening_riskless
        past = Past(values, self.universe, self.dates, slice(first, row), riskless)
        decision = Decision(self.held[investable])
        try:
            if not values.size:
                raise ValueError("No asset has a return in every period of the window.")
            decision = policy(past, self.held[investable])
        except Exception as error:
            if self.rules.raise_failures:
                error.add_note(f"It happened in the rebalance before {label(self.dates[row])}.")
                raise
            failure = f"{type(error).__name__}: {error}"
        weights, cost_weight, note, cautions, volatility = self.decision = decision
        if math.isnan(volatility) and row - first > 1:
            volatility = float(self.values[first:row, investable].dot(weights).std(ddof=1))
        self.ledger.rebalances.append(
            Rebalance(
                self.labels[row], len(past), weights.size, cost_weight, note, failure, volatility
            )
        )
        self.ledger.cautions += [f"first at {label(self.dates[row])}: {each}" for each in cautions]
        target = np.zeros(self.held.size)
        target[investable] = weights
        self.traded, self.paid = np.abs(target - self.held).sum(), self.charge(target, False)
        self.held = target

    def charge(self, weights: Floats, recurring: bool) -> float:
        """What it costs to trade to `weights`, or to hold them for a period."""
        terms = (term for term in self.rules.costs if term.recurring == recurring)
        return float(sum(term.charge(weights, self.held).sum() for term in terms))

    def earn(self, row: int) -> bool:
        """Hold the portfolio through `row`. False means that its wealth is gone."""
        returns, missing = self.values[row], self.missing[row]
        if np.count_nonzero(missing):
            vanished = missing & ~self.missing[row - 1]
            self.report(row, vanished & (self.held != 0), "missing while held")
            returns = np.where(missing, self.rules.missing_return * vanished, returns)
        ledger, entry = self.ledger, row - self.rules.starts[0]
        gross = float(self.held @ returns + (1 - self.held.sum()) * self.rules.riskless[entry])
        fee = self.charge(self.held, True)
        # The cost of trading leaves the wealth first, and the weights apply to what remains.
        earned = gross - fee
        net = earned - self.paid * (1 + earned) if self.paid < 1 else -self.paid
        ledger.weights[entry], ledger.gross[entry], ledger.net[entry] = self.held, gross, net
        ledger.turnover[entry], ledger.cost[entry] = self.traded, self.paid + fee
        self.traded = self.paid = 0.0
        if net <= -1 or earned <= -1:
            ledger.events.append(Event(self.dates[row], None, "ruined", math.nan))
            return False
        if self.rules.drift:
            self.held = self.held * (1 + returns) / (1 + earned)
        return True

    def report(self, row: int, which: Mask, event: str) -> None:
        self.ledger.events += [
            Event(self.dates[row], self.assets[i], event, self.held[i]) for i in which.nonzero()[0]
        ]
