"""What every term is stated against."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas

from cvxdrport._inputs.checks import Floats
from cvxdrport.utility.covariance import Root

# Interior-point solvers leave weights of this size where the exact one is 0.
NEGLIGIBLE = 1e-7
# Weights that sum to this many times the wealth look like percent, or amounts of money.
IMPLAUSIBLE = 10.0


class Caution(NamedTuple):
    """A sign that a valid model is not what its user meant. A backtest gives each `kind` once."""

    kind: str
    text: str


@dataclass(frozen=True)
class Market:
    """The moments and the holdings. Every vector follows `assets`, which may be None."""

    assets: Any
    mean: Floats
    root: Root
    previous: Floats
    budget: float | None

    @property
    def wealth(self) -> float:
        """The size of a weight that is the whole portfolio."""
        return abs(self.budget or 1.0)

    @property
    def whole(self) -> float:
        """The most that users write for "all of it". Beside a cash buffer, that is still 1."""
        return max(self.wealth, 1.0)

    @property
    def benchmark(self) -> Floats | None:
        """The benchmark's weights, of which a bare market has none."""
        return None

    @property
    def centre(self) -> Floats | None:
        """The weights from which return and risk are measured. None stands for 0."""
        return None

    def exposed(self, weights: Any) -> Any:
        """The weights whose return the objective values: the active ones, if it is relative."""
        return weights if self.centre is None else weights - self.centre

    def volatilities(self) -> Floats:
        """Each asset's standard deviation."""
        return np.sqrt(self.root.variances())

    def doubts(self, weights: Floats, name: str) -> list[Caution]:
        """A caution if the argument `name` does not seem to hold shares of wealth."""
        if self.budget is not None and blas.dasum(weights) < IMPLAUSIBLE * self.wealth:
            return []
        total = weights.sum()
        if abs(total - 100) > 1 if self.budget is None else total < IMPLAUSIBLE * self.wealth:
            return []
        text = (
            f"The weights in {name} sum to {total:g}, where the whole portfolio is "
            f"{self.wealth:g}. If they are in percent, divide them by 100; if they are amounts of "
            "money, by the portfolio's value."
        )
        return [Caution(name, text)]

    def names(self, positions: Any) -> list[Any]:
        """The labels at `positions`, or the positions themselves."""
        return [int(i) if self.assets is None else self.assets[i] for i in positions]

    def labelled(self, values: Any, name: str) -> Any:
        """A copy of a vector for users: a Series if the assets have labels."""
        if self.assets is None:
            return values.copy()
        import pandas as pd

        return pd.Series(values, index=self.assets, name=name, copy=True)

    def table(self, values: Floats, index: Any, columns: Any) -> Any:
        """A matrix for users: a DataFrame if the assets have labels."""
        if self.assets is None:
            return values
        import pandas as pd

        return pd.DataFrame(values, index, columns)
