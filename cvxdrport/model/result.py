"""The solved portfolio."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.model.diagnosis import bound_name
from cvxdrport.model.direct import Answer
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.worst_case import WorstCase

if TYPE_CHECKING:
    import pandas as pd

# Interior-point solvers leave weights of this size where the exact one is 0.
NEGLIGIBLE = 1e-7
SHOWN_ASSETS = 20


class Result:
    """The portfolio that `RobustPortfolio.solve` found.

    Vectors are pandas Series if the model has labels, and arrays otherwise. The figures are
    computed from the weights, whichever solver found them.

    Attributes
    ----------
    status : str
        "optimal", or "optimal_inaccurate" or "user_limit" for a solve that stopped early.
    weights : Series or ndarray
    trades : Series or ndarray
        The weights less the previous weights.
    objective : float
        `worst_case_utility` less `cost`.
    worst_case_utility : float
    cost : float
        The cost of the trades.
    expected_return, volatility : float
        The mean and standard deviation of the portfolio's return, before the cost.
    stats : dict
        "solver", "iterations" and "solve_time"; from DRADMM also the keys of its `extra_stats`.
    """

    def __init__(self, inputs: Inputs, answer: Answer) -> None:
        assert answer.weights is not None
        self._inputs, self._answer, self._weights = inputs, answer, answer.weights
        self._trades = trades = answer.weights - inputs.previous
        self.status, self.stats = answer.status, answer.stats
        self.weights, self.trades = (
            self._labelled(answer.weights, "weight"),
            self._labelled(trades, "trade"),
        )
        self.expected_return = float(inputs.mean.dot(answer.weights))
        self.volatility = inputs.root.std(answer.weights)
        self.worst_case_utility = inputs.utility._envelope.value(
            self.expected_return, self.volatility
        )
        self.cost = float(np.maximum(inputs.buy_cost * trades, -inputs.sell_cost * trades).sum())
        self.objective = self.worst_case_utility - self.cost

    @property
    def oce_risk(self) -> float:
        """The worst-case OCE risk before the cost; NaN if the utility's is not finite."""
        envelope = self._inputs.utility._envelope
        if not envelope.has_oce():
            return math.nan
        return envelope.oce_risk(self.expected_return, self.volatility)[0]

    @property
    def positions(self) -> int:
        """The number of assets held, long or short: those with a weight beyond ±1e-7."""
        return int(np.count_nonzero(np.abs(self._weights) > NEGLIGIBLE))

    @cached_property
    def worst_case(self) -> WorstCase:
        """The distribution of returns that attains `worst_case_utility`."""
        return WorstCase(self._inputs, self._weights)

    @cached_property
    def shadow_prices(self) -> "pd.Series":
        """The rate at which the objective changes as each constraint's level is raised.

        The names are "budget", the rows of D ("D[0]", or their labels), each constraint's text,
        "max_turnover", "max_leverage", and "lower[asset]" and "upper[asset]" for finite bounds.
        A binding upper limit has a positive price, and a binding lower limit a negative one.
        """
        import pandas as pd

        inputs, answer = self._inputs, self._answer
        assert answer.limit_prices is not None and answer.bound_prices is not None
        names = inputs.limit_names
        prices = [answer.limit_prices]
        for side, levels, part in (
            ("lower", inputs.lower, np.minimum(answer.bound_prices, 0.0)),
            ("upper", inputs.upper, np.maximum(answer.bound_prices, 0.0)),
        ):
            bounded = np.flatnonzero(np.isfinite(levels))
            names += [bound_name(side, asset) for asset in inputs.names(bounded)]
            prices.append(part[bounded])
        return pd.Series(np.concatenate(prices) + 0.0, index=names, name="shadow price")

    def _labelled(self, values: Floats, name: str) -> Any:
        if self._inputs.assets is None:
            return values.copy()
        import pandas as pd

        return pd.Series(values, index=self._inputs.assets, name=name, copy=True)

    def _tables(self, most: int = SHOWN_ASSETS) -> list[tuple[str, "pd.DataFrame"]]:
        """The titled tables of the printout, with at most `most` assets."""
        import pandas as pd

        traded = np.abs(self._trades) > NEGLIGIBLE
        figures = {
            "objective": self.objective,
            "worst-case utility": self.worst_case_utility,
            "cost": self.cost,
            "OCE risk": self.oce_risk,
            "expected return": self.expected_return,
            "volatility": self.volatility,
            "turnover": np.abs(self._trades).sum(),
        }
        involved = np.flatnonzero(traded | (np.abs(self._weights) > NEGLIGIBLE))
        shown = involved[np.argsort(-np.abs(self._weights[involved]), kind="stable")][:most]
        holdings = {"weight": self._weights[shown], "trade": self._trades[shown]}
        scope = f" (the largest {most} of {involved.size})" if involved.size > most else ""
        named = self.shadow_prices.iloc[: len(self._inputs.limit_names)]
        binding = named[named.abs() > NEGLIGIBLE * named.abs().max()].head(most)
        tables = [
            (
                f"{self.status} ({self.stats['solver']}): {self.positions} of {traded.size} "
                f"assets held, {traded.sum()} traded",
                pd.DataFrame({"value": figures}),
            ),
            (f"Weights{scope}", pd.DataFrame(holdings, index=self._inputs.names(shown))),
            ("Binding constraints, bounds aside", binding.to_frame()),
            ("Worst-case distribution", self.worst_case.scenarios.rename_axis(None)),
        ]
        return [(title, table) for title, table in tables if len(table)]

    def to_string(self, max_assets: int | None = None) -> str:
        """The printout, with every asset that is held or traded, or only the largest few."""
        return "\n\n".join(
            f"{title}\n{table.to_string(float_format=_number, header='value' not in table)}"
            for title, table in self._tables(max_assets or self._weights.size)
        )

    def __repr__(self) -> str:
        return self.to_string(SHOWN_ASSETS)

    def _repr_html_(self) -> str:
        return "".join(
            f"<p><b>{title}</b></p>"
            + table.to_html(float_format=_number, header="value" not in table)
            for title, table in self._tables()
        )


def _number(value: float) -> str:
    return f"{value:.6f}" if value else "0"
