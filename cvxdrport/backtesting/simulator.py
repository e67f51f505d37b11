"""One strategy's walk through the returns: what it sees, trades, pays and earns."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from cvxdrport._inputs.checks import Floats, Mask
from cvxdrport.backtesting.time.dates import label
from cvxdrport.backtesting.trading_cost import COST_KINDS, VaryingCost, paid
from cvxdrport.model.moments.past import Past
from cvxdrport.model.terms.term import Cost
from cvxdrport.model.windows.varying import ArgumentError

NO_CHARGES = [0.0] * len(COST_KINDS)


@dataclass(frozen=True)
class Rules:
    """The checked arguments of `backtest`. Vectors follow the columns of the returns.

    `starts` are the rows before which the portfolio is traded, `delay` rows after each decision.
    `riskless` has the return of cash in each row from the first of those, and `opening_riskless`
    that in the row before the first decision. `frequency` is that of returns which came on a
    `PeriodIndex`. `members` has the universe at each decision, and `varying_cost` is a trading cost
    that changes, in place of `costs`. `needs_history` is that of the strategy that is being run.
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
    delay: int = 0
    members: Mapping[int, Mask] | None = None
    varying_cost: Any = None
    needs_history: bool = True

    @property
    def decisions(self) -> tuple[int, ...]:
        """The rows before which a strategy decides."""
        return tuple(start - self.delay for start in self.starts)


class Decision(NamedTuple):
    """Weights for the assets that a policy was shown, and how it came to them.

    `volatility` is what its model promises. Without one, that of the past returns counts.
    `is_order` says that it came from the weights held, and so stands for a trade in shares.
    `violations` has the name of each limit that the weights exceed, and by how much.
    """

    weights: Floats
    cost_weight: float = math.nan
    note: str = ""
    cautions: tuple[str, ...] = ()
    volatility: float = math.nan
    is_order: bool = False
    violations: tuple[tuple[str, float], ...] = ()


# A strategy during one run. It gets the investable assets' past returns and present weights.
Policy = Callable[[Past, Floats], Decision]


@runtime_checkable
class Freezing(Protocol):
    """A policy that may forbid any trade in some assets, even in those that it cannot see."""

    def frozen(self, past: Past) -> Mask:
        """Those assets, among all."""


class Pending(NamedTuple):
    """A trade that is still to come. Without a `target`, only what is not `investable` is sold."""

    target: Floats | None
    investable: Mask
    frozen: Mask
    is_order: bool

    def from_weights(self, held: Floats) -> Floats:
        """The weights after the trade, if every asset can be traded as planned."""
        wanted = held if self.target is None else self.target
        return np.where(self.frozen, held, np.where(self.investable, wanted, 0.0))


class Rebalance(NamedTuple):
    date: Any
    rows: int
    assets: int
    cost_weight: float
    note: str
    failure: str
    volatility: float


class Violation(NamedTuple):
    date: Any
    limit: str
    violation: float


class Event(NamedTuple):
    date: Any
    asset: Any
    event: str
    weight: float


@dataclass
class Ledger:
    """One entry for each out-of-sample period. After ruin the entries are NaN.

    `charges` splits `cost` into a column for each of `COST_KINDS`. `benchmark` has the weights of
    the strategy's own benchmark, if it has one.
    """

    weights: Floats
    gross: Floats
    net: Floats
    turnover: Floats
    cost: Floats
    charges: Floats
    benchmark: Floats | None = None
    rebalances: list[Rebalance] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    violations: list[Violation] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


def earned_returns(returns: Floats, missing_return: float) -> Floats:
    """What each asset earns in each row: in a gap, `missing_return` once and then nothing."""
    if not (missing := np.isnan(returns)).any():
        return returns
    vanished = missing & ~np.vstack([missing[:1], missing[:-1]])
    return np.where(missing, missing_return * vanished, returns)


def simulate(
    returns: pd.DataFrame, policy: Policy, rules: Rules, tick: Callable[[], Any] = lambda: None
) -> Ledger:
    """Run `policy` over checked returns, calling `tick` after each rebalance."""
    walk = Walk(returns, rules)
    for _ in walk.steps(policy):
        tick()
    return walk.ledger


class Walk:
    """The books of one portfolio.

    `decision` is the last that its policy made, before row `decided`. `kept` marks the holdings
    that were then excluded, but frozen.
    """

    def __init__(self, returns: pd.DataFrame, rules: Rules) -> None:
        self.dates, self.assets, self.rules = returns.index, returns.columns, rules
        self.labels = returns.index.tolist()
        # The trip to a worker can change the layout, and with it the rounding of every sum.
        self.values = np.ascontiguousarray(returns.to_numpy())
        self.missing = np.isnan(self.values)
        self.earned = earned_returns(self.values, rules.missing_return)
        # For each asset, the gaps above each row, and the changes of its return down to each row.
        nothing = np.zeros((1, len(self.assets)), bool)
        self.gaps = np.vstack([nothing, self.missing]).cumsum(axis=0, dtype=np.int32)
        changes = np.vstack([nothing, self.values[1:] != self.values[:-1]])
        self.moves = changes.cumsum(axis=0, dtype=np.int32)
        # The rows at the top in which an asset has had no return but 0, as cash has.
        self.rows_as_cash = np.logical_and.accumulate((self.values == 0) | self.missing).sum(axis=0)
        self.held = rules.initial_weights.copy()
        self.decision = Decision(self.held)
        self.investable, self.universe = np.ones(len(self.assets), dtype=bool), self.assets
        self.constant = self.stale = self.kept = np.zeros(len(self.assets), dtype=bool)
        self.members, self.costs = self.investable, rules.costs
        given = rules.varying_cost
        self.varying_cost = None if given is None else VaryingCost(given, self.assets)
        self.pending: dict[int, Pending] = {}
        self.traded, self.paid = 0.0, NO_CHARGES
        self.decided = rules.decisions[0]
        periods = len(returns) - rules.starts[0]
        weights = np.full((periods, len(self.assets)), np.nan)
        gross, net, turnover, cost = np.full((4, periods), np.nan)
        charges = np.full((periods, len(COST_KINDS)), np.nan)
        self.ledger = Ledger(weights, gross, net, turnover, cost, charges)

    def steps(self, policy: Policy) -> Iterator[int]:
        """Pause at each decision's row, with any trade made and nothing yet earned on it."""
        decisions, self.policy = set(self.rules.decisions), policy
        for row in range(min(decisions), len(self.values)):
            # An earlier decision's trade comes first, and one without a delay follows at once.
            self.trade(row)
            if row in decisions:
                self.decide(row)
                self.trade(row)
                yield row
            if row >= self.rules.starts[0]:
                if not self.earn(row):
                    return
            elif any(trade.is_order for trade in self.pending.values()):
                # The results have not begun, but the first order is for shares at earlier prices.
                returns, riskless = np.nan_to_num(self.values[row]), self.rules.opening_riskless
                self.drift(returns, self.held @ returns + (1 - self.held.sum()) * riskless)

    def screen(self, row: int) -> Mask:
        """Which assets are investable before `row`, with an event for each change."""
        rules = self.rules
        members = self.members if rules.members is None else rules.members[row]
        complete = self.gaps[row] == self.gaps[row - rules.window]
        constant = complete & (self.moves[row - 1] == self.moves[row - rules.window]) & members
        constant &= rules.window > 1
        # A price that is carried forward gives returns of 0, which look riskless.
        stale = constant & (self.values[row - 1] == 0) & (self.rows_as_cash < row)
        constant &= ~stale
        if rules.members is not None and not rules.needs_history:
            complete = ~self.missing[row - 1]
        investable = complete & ~stale & members
        self.report(row, constant & ~self.constant, "constant")
        self.report(row, stale & ~self.stale, "stale")
        if np.count_nonzero((investable != self.investable) | (members != self.members)):
            joined = members & ~self.members
            self.report(row, joined, "joined")
            self.report(row, self.members & ~members & (row > rules.decisions[0]), "left")
            self.report(row, (self.investable | joined) & members & ~investable, "excluded")
            self.report(row, investable & ~self.investable & ~joined, "admitted")
            self.universe = self.assets[investable]
        self.investable, self.constant, self.stale = investable, constant, stale
        self.members = members
        return investable

    def expected(self) -> Floats:
        """The weights that a new decision will trade from: the last target, if that is pending."""
        weights = self.held
        for trade in self.pending.values():
            weights = trade.from_weights(weights)
        return weights

    def past(self, row: int, which: Mask) -> Past:
        """What is known of these assets before `row`."""
        rules, first = self.rules, row - self.rules.window
        if rules.expanding:
            gaps = np.flatnonzero(self.missing[:first, which].any(axis=1))
            first = gaps[-1] + 1 if gaps.size else 0
        # The past is a copy: a view would lead to later rows by its base.
        values = self.values[first:row].compress(which, axis=1)
        earned = row - rules.starts[0]
        riskless = rules.riskless[earned - 1] if earned > 0 else rules.opening_riskless
        members = None if rules.members is None else self.members
        assets = self.universe if np.array_equal(which, self.investable) else self.assets[which]
        return Past(values, assets, self.dates, slice(first, row), riskless, members)

    def decide(self, row: int) -> None:
        """Choose weights, knowing only the rows above `row`."""
        investable, failure, start = self.screen(row), "", row + self.rules.delay
        past, expected, self.decided = self.past(row, investable), self.expected(), row
        self.keep_or_sell(row, ~investable & (expected != 0))
        past.frozen_weights = expected * self.kept if self.kept.any() else None
        decision = Decision(held := expected[investable])
        try:
            if not past.values.size:
                raise ValueError("No asset has a return in every period of the window.")
            decision = self.policy(past, held.copy())
        except ArgumentError as error:
            raise self.dated(error, row, start) from None
        except Exception as error:
            if self.rules.raise_failures:
                error.add_note(f"It happened in the rebalance before {label(self.dates[start])}.")
                raise
            failure = f"{type(error).__name__}: {error}"
        self.decision = decision
        weights, cost_weight, note, cautions, volatility, is_order, exceeded = decision
        if math.isnan(volatility) and len(past) > 1:
            returns = self.values[past.rows, investable]
            volatility = float(np.nan_to_num(returns, copy=False).dot(weights).std(ddof=1))
        self.ledger.rebalances.append(
            Rebalance(
                self.labels[start], len(past), weights.size, cost_weight, note, failure, volatility
            )
        )
        self.ledger.violations += [Violation(self.labels[start], *each) for each in exceeded]
        self.ledger.cautions += [f"first at {label(self.dates[start])}: {c}" for c in cautions]
        target = np.zeros(self.held.size)
        target[investable] = weights
        self.pending[start] = Pending(None if failure else target, investable, self.kept, is_order)

    def keep_or_sell(self, row: int, excluded: Mask) -> None:
        """Of the holdings that are `excluded`, those that are frozen are kept."""
        before, self.kept = self.kept, excluded
        if excluded.any():
            self.kept = excluded & self.frozen(row)
            self.report(row, self.kept & ~before, "frozen")
            self.report(row, excluded & ~self.kept, "sold")

    def frozen(self, row: int) -> Mask:
        """The members of the universe that the policy forbids to trade before `row`."""
        if isinstance(self.policy, Freezing):
            # A cap that cannot be read is reported when the policy decides, as any argument is.
            with suppress(Exception):
                return self.policy.frozen(self.past(row, self.unbroken(row))) & self.members
        return np.zeros(self.held.size, bool)

    def unbroken(self, row: int) -> Mask:
        """The investable assets that have had no gap since the last decision."""
        return self.investable & (self.gaps[row] == self.gaps[self.decided])

    def dated(self, error: ArgumentError, row: int, start: int) -> ArgumentError:
        """The error, saying which values were read before `row`."""
        dated = ArgumentError(
            f"{error} The last return then seen is of {label(self.dates[row - 1])}."
        )
        dated.add_note(f"It happened in the rebalance before {label(self.dates[start])}.")
        return dated

    def trade(self, row: int) -> None:
        """Make any trade that is due before `row`. An asset without a price is not bought."""
        if row not in self.pending:
            return
        pending, priced = self.pending.pop(row), ~self.missing[row - 1]
        wanted = pending.from_weights(self.held)
        # An asset may have been frozen since the decision.
        frozen = pending.frozen | self.frozen(row) if self.rules.delay else pending.frozen
        target = np.where(frozen, self.held, np.where(priced, wanted, 0.0))
        for later, order in self.pending.items():
            if order.is_order and order.target is not None:
                # It keeps its number of shares, but cannot sell what was never bought.
                moved = order.target + (target - wanted)
                moved[moved * order.target <= 0] = 0.0
                self.pending[later] = order._replace(target=moved)
        if self.varying_cost is not None:
            self.read_costs(row, self.varying_cost.terms, pending.investable & priced)
        self.traded, self.paid = np.abs(target - self.held).sum(), self.charge(row, target, False)
        self.held = target

    def read_costs(
        self, row: int, read: Callable[[Past, Mask], tuple[Cost, ...]], seen: Mask
    ) -> None:
        """Take the costs that are known before `row`, from the past of the assets `seen`."""
        try:
            self.costs = read(self.past(row, seen), ~seen)
        except ArgumentError as error:
            raise self.dated(error, row, row) from None

    def charge(self, row: int, weights: Floats, recurring: bool) -> list[float]:
        """What each kind of cost charges for trading to `weights`, or for holding them a period."""
        terms = {term.keyword: term for term in self.costs if term.recurring == recurring}
        try:
            return [
                paid(terms[keyword], weights, self.held, self.assets) if keyword in terms else 0.0
                for keyword in COST_KINDS
            ]
        except ArgumentError as error:
            raise self.dated(error, row, row) from None

    def earn(self, row: int) -> bool:
        """Hold the portfolio through `row`. False means that its wealth is gone."""
        returns, missing = self.earned[row], self.missing[row]
        if np.count_nonzero(missing):
            vanished = missing & ~self.missing[row - 1]
            self.report(row, vanished & (self.held != 0), "missing while held")
        ledger, entry = self.ledger, row - self.rules.starts[0]
        gross = float(self.held @ returns + (1 - self.held.sum()) * self.rules.riskless[entry])
        if self.varying_cost is not None and self.varying_cost.has_fees and self.held.min() < 0:
            self.read_costs(row, self.varying_cost.fees, self.unbroken(row))
        fees = self.charge(row, self.held, True)
        # The cost of trading leaves the wealth first, and the weights apply to what remains.
        earned, spent = gross - sum(fees), sum(self.paid)
        net = earned - spent * (1 + earned) if spent < 1 else -spent
        ledger.weights[entry], ledger.gross[entry], ledger.net[entry] = self.held, gross, net
        ledger.turnover[entry], ledger.cost[entry] = self.traded, spent + sum(fees)
        ledger.charges[entry] = np.add(self.paid, fees)
        self.traded, self.paid = 0.0, NO_CHARGES
        if net <= -1 or earned <= -1:
            ledger.events.append(Event(self.dates[row], None, "ruined", math.nan))
            return False
        self.drift(returns, earned)
        return True

    def drift(self, returns: Floats, earned: float) -> None:
        """Move the weights with prices, and with them the target of each order in shares."""
        if not self.rules.drift:
            return
        self.held = self.held * (1 + returns) / (1 + earned)
        for row, trade in self.pending.items():
            if trade.is_order and trade.target is not None:
                moved = trade.target * (1 + returns) / (1 + earned)
                self.pending[row] = trade._replace(target=moved)

    def report(self, row: int, which: Mask, event: str) -> None:
        self.ledger.events += [
            Event(self.dates[row], self.assets[i], event, self.held[i]) for i in which.nonzero()[0]
        ]
