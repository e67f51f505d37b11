"""What a strategy is, equal weights, and users' functions as strategies."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._inputs.checks import Floats, finite
from cvxdrport._inputs.labels import labelled, listing, require_unique
from cvxdrport.backtesting.simulator import Decision, Policy, Rules
from cvxdrport.model.moments.past import Past


class Strategy(ABC):
    """A recipe without state. Whatever a run remembers lives in its policy."""

    @abstractmethod
    def _policy(self, returns: pd.DataFrame, rules: Rules) -> Policy:
        """A new policy for one run. Arguments that do not fit `returns` raise here."""

    def _needs_history(self, policy: Policy) -> bool:
        """Whether the `policy` that it made needs a whole window of each asset's returns."""
        return True

    def _recipe(self) -> str:
        """Its settings in full, for the report."""
        return repr(self)


class EqualWeight(Strategy):
    """The strategy that holds 1/n of each of the n investable assets."""

    def _policy(self, returns: pd.DataFrame, rules: Rules) -> Policy:
        return lambda past, held: Decision(np.full(held.size, 1 / held.size))

    def _needs_history(self, policy: Policy) -> bool:
        return False

    def __repr__(self) -> str:
        return "EqualWeight()"


class Function(Strategy):
    """A callable of the past returns, and of the present weights if it asks for them."""

    def __init__(self, function: Any) -> None:
        if isinstance(function, type) and issubclass(function, Strategy):
            raise TypeError(f"strategy is a class. Write {function.__name__}(), with brackets.")
        if not callable(function):
            raise TypeError(
                "strategy must be Robust(...), EqualWeight(), a function of the past returns, or "
                f"a dict that gives names to several of those, got a {type(function).__name__}."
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

    def __repr__(self) -> str:
        return f"the function {getattr(self.function, '__name__', type(self.function).__name__)}"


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
    if (unknown := ~weights.index.isin(assets)).any():
        raise ValueError(
            f"{name} has unknown labels {listing(weights.index[unknown])}. "
            "Use the names of the columns of returns."
        )
    if (barred := ~weights.index.isin(investable) & (values != 0)).any():
        raise ValueError(
            f"{name} holds {listing(weights.index[barred])}, which cannot be held now because of "
            "missing returns in the window, or because universe leaves it out. Choose among the "
            "columns of the past returns."
        )
    return pd.Series(values, weights.index).reindex(investable, fill_value=0.0).to_numpy(copy=True)
