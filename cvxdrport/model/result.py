"""The solved portfolio."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import blas

from cvxdrport.model.aligner import PerAsset
from cvxdrport.model.direct import Answer
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.market import NEGLIGIBLE
from cvxdrport.model.orders import Orders, orders
from cvxdrport.model.terms.bounds import Bounds, bound_name
from cvxdrport.model.terms.term import AssetCap
from cvxdrport.model.terms.tracking import Tracking
from cvxdrport.model.worst_case import WorstCase
from cvxdrport.utility.ball import Ball
from cvxdrport.utility.units import per_decimal
from cvxdrport.utility.utility import oce_weighs_risk

if TYPE_CHECKING:
    import pandas as pd

    from cvxdrport.data.account import Account

SHOWN_ASSETS = 20


class Result:
    """The portfolio that `RobustPortfolio.solve` found.

    Vectors are pandas Series if the model has labels, and arrays otherwise. The figures are
    computed from the weights when first used, whichever solver found them. Returns and risks are
    per period. All but `plan` describe the first period. In a relative model, the objective, the
    worst case and the OCE risk are those of the active weights.

    Attributes
    ----------
    status : str
        "optimal", or "optimal_inaccurate" or "user_limit" for a solve that stopped early.
    stats : dict
        "solver", "iterations" and "solve_time"; from DRADMM also the keys of its `extra_stats`,
        and under limits on positions "nodes", "bound" and "gap".
    """

    def __init__(self, inputs: Inputs, answer: Answer) -> None:
        assert answer.weights is not None
        self._inputs, self._answer, self._weights = inputs, answer, answer.weights
        self.status, self.stats = answer.status, answer.stats

    @cached_property
    def weights(self) -> Any:
        """The share of wealth in each asset."""
        return self._inputs.labelled(self._weights, "weight")

    @cached_property
    def trades(self) -> Any:
        """The weights less the previous weights."""
        return self._inputs.labelled(self._weights - self._inputs.previous, "trade")

    @cached_property
    def active_weights(self) -> Any:
        """The weights less the benchmark's; NaN without a benchmark."""
        benchmark = self._inputs.benchmark
        active = self._weights - (math.nan if benchmark is None else benchmark)
        return self._inputs.labelled(active, "active weight")

    @cached_property
    def plan(self) -> Any:
        """The weights, a row for each period. Row 0 is `weights`, and the only one to trade.

        It is a DataFrame if the model has labels. Without `ahead` it has one row.
        """
        plan = (self._weights[None] if self._answer.plan is None else self._answer.plan).copy()
        if self._inputs.assets is None:
            return plan
        import pandas as pd

        return pd.DataFrame(plan, columns=self._inputs.assets).rename_axis("period")

    @cached_property
    def objective(self) -> float:
        """What was maximised: `worst_case_utility`, or else minus `oce_risk`, less `cost`."""
        by_utility = self._inputs.objective == "utility"
        return (self.worst_case_utility if by_utility else -self.oce_risk) - self.cost

    @cached_property
    def worst_case_utility(self) -> float:
        """The least expected utility before the cost, over all that the radius allows."""
        return self._ball.value(*self._moments)

    @cached_property
    def cost(self) -> float:
        """The cost of the trades, and the borrow fees of one period."""
        return self._inputs.cost(self._weights)

    @cached_property
    def expected_return(self) -> float:
        """The mean of the portfolio's return under `mean`, before the cost."""
        return float(self._inputs.mean.dot(self._weights))

    @cached_property
    def volatility(self) -> float:
        """The standard deviation of the portfolio's return under `cov`."""
        return self._inputs.root.std(self._weights)

    @property
    def oce_risk(self) -> float:
        """The worst-case OCE risk before the cost; NaN if the utility's is not finite."""
        if not self._inputs.utility._envelope.has_oce():
            return math.nan
        return self._ball.oce_risk(*self._moments)[0]

    @property
    def tracking_error(self) -> float:
        """The volatility of the weights less the benchmark; NaN without a benchmark."""
        tracking = self._inputs.term(Tracking)
        return math.nan if tracking is None else tracking.error(self._weights, self._inputs)

    @property
    def leverage(self) -> float:
        """The gross exposure: the sum of long and short positions."""
        return blas.dasum(self._weights)

    @property
    def risk_aversion(self) -> float:
        """The γ at which mean − γ · variance / 2 trades risk for return as the objective does here.

        It is for decimal returns, also under the paper's utility in percent. Without risk it is
        NaN.
        """
        if not (std := self._moments[1]):
            return math.nan
        if self._inputs.objective == "utility":
            in_mean, in_std, _ = self._ball.gradient(*self._moments)
        else:
            in_mean, in_std = 1.0, -self._ball.oce_risk(*self._moments)[1]
        unit = per_decimal(self._inputs.utility)
        return abs(in_std) * unit / (std * in_mean) if in_mean > 0 else math.inf

    @cached_property
    def risk_contributions(self) -> Any:
        """Each asset's part y_i (C y)_i / volatility. They sum to `volatility`."""
        root, weights = self._inputs.root, self._weights
        parts = weights * root.adjoint(root.apply(weights)) / (self.volatility or 1.0)
        return self._inputs.labelled(parts + 0.0, "risk contribution")

    @property
    def positions(self) -> int:
        """The number of assets held, long or short: those with a weight beyond ±1e-7."""
        return int(np.count_nonzero(np.abs(self._weights) > NEGLIGIBLE))

    @cached_property
    def worst_case(self) -> WorstCase:
        """The distribution of returns that is worst for the objective."""
        return WorstCase(self._inputs, self._weights)

    @cached_property
    def shadow_prices(self) -> "pd.Series":
        """The rate at which the objective changes as each constraint's level is raised.

        The names are "budget", the rows of D ("D[0]", or their labels), each constraint's text,
        each limit such as "max_turnover", and "lower[asset]" and "upper[asset]" for finite bounds,
        and likewise "max_active[asset]" and "max_trade[asset]".
        A binding upper limit has a positive price, and a binding lower limit a negative one.
        """
        import pandas as pd

        inputs, answer = self._inputs, self._answer.priced(self._inputs)
        assert answer.limit_prices is not None and answer.bound_prices is not None
        names = inputs.limit_names
        prices = [answer.limit_prices]
        if (bounds := inputs.term(Bounds)) is not None:
            for side, levels, part in (
                ("lower", bounds.lower, np.minimum(answer.bound_prices, 0.0)),
                ("upper", bounds.upper, np.maximum(answer.bound_prices, 0.0)),
            ):
                bounded = np.flatnonzero(np.isfinite(levels))
                names += [bound_name(side, asset) for asset in inputs.names(bounded)]
                prices.append(part[bounded])
        for cap in (limit for limit in inputs.limits if isinstance(limit, AssetCap)):
            assert answer.box_prices is not None
            capped = np.flatnonzero(np.isfinite(cap.level))
            names += [bound_name(cap.keyword, asset) for asset in inputs.names(capped)]
            prices.append(answer.box_prices[cap.keyword][capped])
        return pd.Series(np.concatenate(prices) + 0.0, index=names, name="shadow price")

    def orders(self, prices: PerAsset, value: "float | Account", lot: PerAsset = 1) -> Orders:
        """The shares to trade to reach the weights, and the cash that is then left.

        The orders never overspend: the trades and their costs leave no less cash than the budget
        allows. No asset ends further from its target than it is now, unless cash must be raised.
        The model's limits hold up to the rounding.

        Parameters
        ----------
        prices : one per asset
            The price of a share. Labelled prices may cover more assets, and must cover all that
            an account holds.
        value : Account or float
            The account to trade. A target of 0 then sells exactly what it holds, and so are its
            holdings outside the model sold. Or else the portfolio's value before trading, cash
            included, in which case the shares held are worked out from the previous weights.
        lot : float or one per asset
            Each order is a multiple of this many shares, such as 100 or 0.001, unless it closes
            a position of an account.

        Returns
        -------
        Orders
            A named tuple of `shares`, negative for sales, and `cash`.

        Warns
        -----
        UserWarning
            If the model's previous weights are not the account's at these prices.

        Examples
        --------
        >>> model = dr.RobustPortfolio([0.01, 0.01], [[0.002, 0.0], [0.0, 0.006]], lower=0)
        >>> shares, cash = model.solve().orders([70.0, 30.0], 1000)
        >>> shares, round(cash, 2)
        (array([10,  8]), 60.0)
        """
        return orders(self._inputs, self._weights, prices, value, lot)

    @cached_property
    def _moments(self) -> tuple[float, float, float]:
        return self._inputs.moments(self._weights)

    @property
    def _ball(self) -> Ball:
        return Ball(self._inputs.utility._envelope)

    def _tables(self, most: int = SHOWN_ASSETS) -> list[tuple[str, "pd.DataFrame"]]:
        """The titled tables of the printout, with at most `most` assets."""
        import pandas as pd

        trades = self._weights - self._inputs.previous
        traded = np.abs(trades) > NEGLIGIBLE
        oce_risk = self.oce_risk if oce_weighs_risk(self._inputs.utility) else math.nan
        figures = {
            "objective": self.objective,
            "worst-case utility": self.worst_case_utility,
            "cost": self.cost,
            "OCE risk per period": oce_risk,
            "expected return per period": self.expected_return,
            "volatility per period": self.volatility,
            "tracking error per period": self.tracking_error,
            "turnover": np.abs(trades).sum(),
            "leverage": self.leverage,
            "implied risk aversion": self.risk_aversion,
        }
        involved = np.flatnonzero(traded | (np.abs(self._weights) > NEGLIGIBLE))
        shown = involved[np.argsort(-np.abs(self._weights[involved]), kind="stable")][:most]
        holdings = {"weight": self._weights[shown], "trade": trades[shown]}
        holdings["risk contribution"] = np.asarray(self.risk_contributions)[shown]
        scope = f" (the largest {most} of {involved.size})" if involved.size > most else ""
        named = self.shadow_prices.iloc[: len(self._inputs.limit_names)]
        binding = named[named.abs() > NEGLIGIBLE * named.abs().max()].head(most)
        tables = [
            (
                f"{self.status} ({self.stats['solver']}): {self.positions} of {traded.size} "
                f"assets held, {traded.sum()} traded",
                pd.DataFrame({"value": figures}).dropna(),
            ),
            (f"Weights{scope}", pd.DataFrame(holdings, index=self._inputs.names(shown))),
            ("Binding constraints, bounds aside", binding.to_frame()),
            ("Worst-case distribution, per period", self.worst_case.scenarios.rename_axis(None)),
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
