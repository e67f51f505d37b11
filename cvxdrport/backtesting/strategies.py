"""What a strategy is, equal weights, and users' functions and tables as strategies."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._inputs.checks import Floats, finite
from cvxdrport._inputs.frames import as_matrix
from cvxdrport._inputs.labels import among, labelled, listing, require_unique
from cvxdrport.backtesting.report.settings import described
from cvxdrport.backtesting.simulator import Decision, Policy, Rules
from cvxdrport.backtesting.time.dated import DatedByAsset, Schedule
from cvxdrport.backtesting.time.timing import Timeline
from cvxdrport.model.arguments.keywords import Keyword, Shape
from cvxdrport.model.moments.past import Past
from cvxdrport.model.terms.market import IMPLAUSIBLE
from cvxdrport.model.windows.varying import Argument


class Strategy(ABC):
    """A recipe without state. Whatever a run remembers lives in its policy."""

    @abstractmethod
    def _policy(self, returns: pd.DataFrame, rules: Rules) -> Policy:
        """A new policy for one run. Arguments that do not fit `returns` raise here."""

    def _own_rules(self, rules: Rules, policy: Policy) -> Rules:
        """The rules for its `policy`, which may need less than a whole window of returns."""
        return rules

    def _benchmark_weights(self, policy: Policy, rows: range) -> Floats | None:
        """After a run, the weights of the strategy's own benchmark before each of these rows."""
        return None

    def _sectors(self) -> pd.Series | None:
        """Each asset's sector, if the strategy was given those."""
        return None

    @abstractmethod
    def _recipe(self) -> dict[str, str]:
        """Its settings in words, for the report."""


class EqualWeight(Strategy):
    """The strategy that holds 1/n of each of the n investable assets."""

    def _policy(self, returns: pd.DataFrame, rules: Rules) -> Policy:
        return lambda past, held: Decision(np.full(held.size, 1 / held.size))

    def _own_rules(self, rules: Rules, policy: Policy) -> Rules:
        return replace(rules, needs_history=False)

    def _recipe(self) -> dict[str, str]:
        return {"Method": "the same weight in each asset"}

    def __repr__(self) -> str:
        return "EqualWeight()"


class Function(Strategy):
    """A callable of the past returns, and of the present weights if it asks for them."""

    def __init__(self, function: Any) -> None:
        if isinstance(function, type) and issubclass(function, Strategy):
            raise TypeError(f"strategy is a class. Write {function.__name__}(), with brackets.")
        if not callable(function):
            raise TypeError(
                "strategy must be Robust(...), EqualWeight(), a function of the past returns, a "
                "DataFrame of weights by date, or a dict that gives names to several of those, "
                f"got a {type(function).__name__}."
            )
        self.function, self.wants_weights = function, _wants_weights(function)

    def _policy(self, returns: pd.DataFrame, rules: Rules) -> Policy:
        assets = returns.columns

        def decide(past: Past, held: Floats) -> Decision:
            investable = past.assets
            extra = (
                [pd.Series(held, investable.view(), name="weight")] if self.wants_weights else []
            )
            answer = self.function(past.frame, *extra)
            weights = aligned_weights(answer, investable, assets, "The strategy's answer")
            return Decision(weights, is_order=self.wants_weights)

        return decide

    def _recipe(self) -> dict[str, str]:
        return {"Method": described(self.function)}


class WeightTable(Strategy):
    """Weights by date that were made elsewhere. An asset without a column is never held."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    def _policy(self, returns: pd.DataFrame, rules: Rules) -> Policy:
        assets, name = returns.columns, "The table of weights"
        require_unique(self.table.columns, name)
        table = self.table.reindex(
            columns=self.table.columns.union(assets, sort=False), fill_value=0
        )
        schedule = Schedule(Timeline(returns.index, rules.frequency), rules.decisions, assets)
        dated = DatedByAsset(Argument(name, Keyword(Shape.WEIGHTS), table), schedule)
        if (total := np.median(np.nansum(dated.values, axis=1))) >= IMPLAUSIBLE:
            raise ValueError(
                f"{name} has rows that sum to {total:g}, where the whole portfolio is 1. If they "
                "are in percent, divide them by 100; if they are amounts, by the portfolio's value."
            )

        def decide(past: Past, held: Floats) -> Decision:
            absent = ~among(assets, past.assets)
            weights = np.nan_to_num(dated.at(past.rows.stop, absent))
            if (barred := absent & (weights != 0)).any():
                raise ValueError(
                    f"{name} holds {listing(assets[barred])}, which cannot be bought now because "
                    "its last return is missing, or because universe leaves it out."
                )
            return Decision(weights[~absent])

        return decide

    def _own_rules(self, rules: Rules, policy: Policy) -> Rules:
        return replace(rules, window=1, expanding=False)

    def _recipe(self) -> dict[str, str]:
        return {
            "Method": "weights that were made elsewhere",
            "Weights": described(self.table, True),
        }


def as_strategy(value: Any) -> Strategy:
    if isinstance(value, Strategy):
        return value
    table = as_matrix(value)
    return WeightTable(table) if isinstance(table, pd.DataFrame) else Function(value)


def _wants_weights(function: Callable[..., Any]) -> bool:
    """Whether to pass a second argument. An option such as `lookback=12` must not receive it."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        return False

    def accepts(count: int) -> bool:
        try:
            signature.bind(*[None] * count)
        except TypeError:
            return False
        return True

    if not accepts(1) and not accepts(2):
        raise TypeError(
            f"A strategy takes (past) or (past, previous_weights), but this one takes {signature}. "
            "Set its other arguments with functools.partial."
        )
    asked = not accepts(1) or list(signature.parameters)[1:2] == ["previous_weights"]
    return asked and accepts(2)


def aligned_weights(weights: Any, investable: pd.Index, assets: pd.Index, name: str) -> Floats:
    """Weights in the order of `investable`. Labels that are left out get 0."""
    values = finite(weights := labelled(weights), name, 1)
    if not isinstance(weights, pd.Series):
        if values.size != len(investable):
            raise ValueError(
                f"{name} has {values.size} weights for {len(investable)} investable assets. "
                "Give one for each, or label them with a Series."
            )
        return values
    require_unique(weights.index, name)
    if (unknown := ~among(weights.index, assets)).any():
        raise ValueError(
            f"{name} has unknown labels {listing(weights.index[unknown])}. "
            "Use the names of the columns of returns."
        )
    if (barred := ~among(weights.index, investable) & (values != 0)).any():
        raise ValueError(
            f"{name} holds {listing(weights.index[barred])}, which cannot be held now because of "
            "missing returns in the window, or because universe leaves it out. Choose among the "
            "columns of the past returns."
        )
    return pd.Series(values, weights.index).reindex(investable, fill_value=0.0).to_numpy(copy=True)
