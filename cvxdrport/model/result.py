"""The solved portfolio."""

# Annotations stay as text, or `help` would spell out each of NumPy's type aliases.
from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy.linalg import blas

from cvxdrport._inputs.checks import Floats, finite
from cvxdrport._threads import with_few_threads
from cvxdrport.model.analysis import explanations
from cvxdrport.model.analysis.worst_case import WorstCase
from cvxdrport.model.arguments.aligner import Aligner, PerAsset
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.orders.orders import Orders, orders
from cvxdrport.model.solve.derivatives import Derivatives
from cvxdrport.model.solve.direct import Answer
from cvxdrport.model.solve.gradient import (
    LIMITS_HELD_FIXED,
    NO_DERIVATIVE_IN_MEAN,
    Gradient,
    warn_if,
)
from cvxdrport.model.terms.bounds import Bounds, bound_name
from cvxdrport.model.terms.market import NEGLIGIBLE
from cvxdrport.model.terms.term import AssetCap
from cvxdrport.model.terms.tracking import Tracking
from cvxdrport.utility.ball import Ball
from cvxdrport.utility.units import per_decimal
from cvxdrport.utility.utility import confidence

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from cvxdrport.data.account import Account
    from cvxdrport.model.terms.costs import Costs

SHOWN_ASSETS = 20
T = TypeVar("T")


class Result:
    """The portfolio that `RobustPortfolio.solve` found.

    Vectors are pandas Series if the model has labels, and arrays otherwise. The figures are
    computed from the weights when first used, whichever solver found them. Returns and risks are
    per period. All but `plan` describe the first period. In a relative model, the objective, the
    worst case, its CVaR and probability of loss, and the OCE risk are those of the active weights.

    Attributes
    ----------
    status : str
        "optimal", or "optimal_inaccurate" or "user_limit" for a solve that stopped early. It is
        "evaluated" for the weights given to `RobustPortfolio.evaluate`.
    stats : dict
        "solver", "iterations" and "solve_time"; from DRADMM also the keys of its `extra_stats`,
        and after a search "nodes", "bound" and "gap".
    """

    # The model as it was stated, if `_inputs` is that model with some limits moved.
    _stated: Inputs | None = None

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
        table = self._inputs.table(plan, None, self._inputs.assets)
        return table if table is plan else table.rename_axis("period")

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
        parts = explanations.risk_contributions(self._inputs, self._weights)
        return self._inputs.labelled(parts, "risk contribution")

    @cached_property
    def factor_contributions(self) -> pd.DataFrame:
        """Each factor's part of the `volatility`, and with a benchmark of the `tracking_error`.

        Those two are the columns, and each sums to its figure. The last row is the "specific"
        risk. It needs a `FactorCovariance`.
        """
        return explanations.factor_contributions(self._inputs, self._weights)

    @cached_property
    def violations(self) -> pd.Series:
        """By how much the weights miss each constraint that they miss by more than 1e-7.

        The names are those of `shadow_prices`, "max_positions", "min_position[asset]" and
        "min_trade[asset]". For a solved model, these are the limits in `relax` that gave way.
        """
        import pandas as pd

        found = explanations.violations(self._stated or self._inputs, self._weights)
        index = pd.Index([name for name, _ in found], dtype=object)
        return pd.Series([amount for _, amount in found], index, float, "violation")

    def worst_case_cvar(self, level: float = 0.95) -> float:
        """The largest mean loss in the worst 1 − `level` of cases, for one period before the cost.

        It is the worst over all distributions with the model's moments, or within its radius of
        them. The worst-case value at risk is the same number.

        Parameters
        ----------
        level : float
            The confidence level, between 0 and 1.
        """
        return explanations.worst_case_cvar(*self._moments, confidence(level))

    def loss_probability(self, loss: float = 0.1) -> float:
        """The largest probability of losing `loss` or more in one period, before the cost.

        It is the worst over the same distributions as `worst_case_cvar`.

        Parameters
        ----------
        loss : float
            In the unit of the returns: 0.1 is a loss of 10%.
        """
        if (loss := float(finite(loss, "loss", 0))) < 0:
            raise ValueError(f"loss must not be negative: 0.1 is a loss of 10%. Got {loss:g}.")
        return explanations.loss_probability(*self._moments, loss)

    def gradient(self, direction: PerAsset) -> Gradient:
        """The derivatives of ``direction @ weights`` in the model's inputs.

        They are exact while the same constraints bind, and the same assets are left untraded. After
        a search, the choice of assets and trades is held fixed. The gradient takes less time than a
        solve, but a result that was pickled or came from another solver is first solved again.

        Parameters
        ----------
        direction : one per asset
            Usually the gradient of your own loss in the weights.

        Returns
        -------
        Gradient
            It has the fields `mean`, `cov`, `radius`, `cost`, `previous_weights` and `ahead`. For a
            `FactorCovariance`, `cov` has the fields `loadings`, `specific_variance` and
            `factor_covariance`.

        Raises
        ------
        ValueError
            If the weights are not the best ones, or `direction` does not fit the assets.

        Warns
        -----
        UserWarning
            If some derivatives do not exist, as can happen where the portfolio has no variance.
            For `cov`, `radius` and `previous_weights`, it warns when you read them.

        Examples
        --------
        >>> cov, utility = [[0.002, 0.0], [0.0, 0.006]], dr.Utility.paper(risk_aversion=5)
        >>> result = dr.RobustPortfolio([0.01, 0.01], cov, utility=utility).solve()
        >>> result.gradient([1, 0]).mean.round()  # The first weight, in each mean.
        array([ 25., -25.])
        """
        if direction is None:
            raise ValueError("direction is None. Give one number for each asset.")
        aligner = Aligner(self._weights.size, self._inputs.assets)
        values = aligner.vector(direction, "direction", scalar=False)
        found = self._differentiated(lambda derivatives: derivatives.gradient(values))
        warn_if(np.isnan([found.mean, *found.ahead]).any(), NO_DERIVATIVE_IN_MEAN)
        return found

    def sensitivity(self) -> Any:
        """The derivative of each weight, in rows, in each asset's mean, in columns.

        It is a DataFrame if the model has labels. It takes a `gradient`'s linear solve for each
        weight that is free to move, and holds under the same conditions.
        """
        assets, found = self._inputs.assets, self._differentiated(Derivatives.sensitivity)
        warn_if(np.isnan(found).any(), NO_DERIVATIVE_IN_MEAN)
        return self._inputs.table(found, assets, assets)

    def _differentiated(self, use: Callable[[Derivatives], T]) -> T:
        warn_if(self._stated is not None, LIMITS_HELD_FIXED, stacklevel=4)
        rows, columns = self._inputs.root.dense.shape
        return with_few_threads(rows, columns, lambda: use(Derivatives(self._inputs, self._answer)))

    def plot(self, *, figure: Figure | None = None) -> Figure:
        """Draw the weights before and after trading, and each asset's share of the volatility.

        Parameters
        ----------
        figure : Figure, optional
            An empty figure to draw in. The default is a new one.
        """
        from cvxdrport.model.analysis import display

        return display.plot(self, self._inputs, figure)

    @property
    def positions(self) -> int:
        """The number of assets held, long or short: those with a weight beyond ±1e-7."""
        return int(np.count_nonzero(np.abs(self._weights) > NEGLIGIBLE))

    @cached_property
    def worst_case(self) -> WorstCase:
        """The distribution of returns that is worst for the objective."""
        return WorstCase(self._inputs, self._weights)

    @cached_property
    def shadow_prices(self) -> pd.Series:
        """The rate at which the objective changes as each constraint's level is raised.

        The names are "budget", the rows of D ("D[0]", or their labels), each constraint's text,
        each limit such as "max_turnover", and "lower[asset]" and "upper[asset]" for finite bounds,
        and likewise "max_active[asset]" and "max_trade[asset]".
        A binding upper limit has a positive price, and a binding lower limit a negative one. If
        limits gave way, these are the prices of the model with those limits moved to the weights.
        They are NaN if no other portfolio is then left.
        """
        inputs, answer = self._inputs, self._answer.priced(self._inputs)
        if answer.limit_prices is None or answer.bound_prices is None:
            # Weights that were only evaluated have no prices, nor have the only ones left.
            unknown = np.full(self._weights.size, math.nan)
            limits = np.full(len(inputs.limit_names), math.nan)
            return self._prices(limits, unknown, defaultdict(lambda: unknown))
        return self._prices(answer.limit_prices, answer.bound_prices, answer.box_prices or {})

    def _prices(self, limits: Floats, of_bounds: Floats, boxes: Mapping[str, Floats]) -> pd.Series:
        import pandas as pd

        inputs = self._stated or self._inputs
        names = inputs.limit_names
        prices = [limits]
        if (bounds := inputs.term(Bounds)) is not None:
            for side, levels, part in (
                ("lower", bounds.lower, np.minimum(of_bounds, 0.0)),
                ("upper", bounds.upper, np.maximum(of_bounds, 0.0)),
            ):
                bounded = np.flatnonzero(np.isfinite(levels))
                names += [bound_name(side, asset) for asset in inputs.names(bounded)]
                prices.append(part[bounded])
        for cap in (limit for limit in inputs.limits if isinstance(limit, AssetCap)):
            capped = np.flatnonzero(np.isfinite(cap.level))
            names += [bound_name(cap.keyword, asset) for asset in inputs.names(capped)]
            prices.append(boxes[cap.keyword][capped])
        return pd.Series(np.concatenate(prices) + 0.0, index=names, name="shadow price")

    def orders(
        self,
        prices: PerAsset,
        value: float | Account,
        lot: PerAsset = 1,
        commission: PerAsset = 0,
        min_order: PerAsset = 0,
        trading_cost: PerAsset | Costs | None = None,
    ) -> Orders:
        """The shares to trade to reach the weights, and the cash that is then left.

        The orders never overspend: the trades and their costs leave no less cash than the budget
        allows. No asset ends further from its target than it is now, unless cash must be raised.
        The model's limits hold up to the rounding, and an asset that `max_trade` freezes is never
        traded.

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
        commission : float or one per asset
            What each order costs, in currency. It takes the place of the `fixed` in `Costs`.
        min_order : float or one per asset
            The least value of an order, in currency, unless it closes a position. A trade below
            this, or below its commission, is left out. For a portfolio that allows for both, use
            `rebalance`, or the model's `min_trade` and `fixed`.
        trading_cost : float, one per asset, or Costs, optional
            What is paid per unit traded, if that is not the model's `cost`.

        Returns
        -------
        Orders
            A named tuple of `shares`, negative for sales, and `cash`.

        Warns
        -----
        UserWarning
            If the model's previous weights are not the account's at these prices, or if only sales
            beyond `max_trade` can raise the cash.

        Examples
        --------
        >>> model = dr.RobustPortfolio([0.01, 0.01], [[0.002, 0.0], [0.0, 0.006]], lower=0)
        >>> shares, cash = model.solve().orders([70.0, 30.0], 1000)
        >>> shares, round(cash, 2)
        (array([10,  8]), 60.0)
        """
        terms = lot, commission, min_order, trading_cost
        found, cautions = orders(self._inputs, self._weights, prices, value, *terms)
        for caution in cautions:
            warnings.warn(caution.text, stacklevel=2)
        return found

    @cached_property
    def _moments(self) -> tuple[float, float, float]:
        return self._inputs.moments(self._weights)

    @property
    def _ball(self) -> Ball:
        return Ball(self._inputs.utility._envelope)

    def to_string(self, max_assets: int | None = None) -> str:
        """The printout, with every asset that is held or traded, or only the largest few."""
        from cvxdrport.model.analysis import display

        return display.as_text(display.tables(self, self._inputs, max_assets or self._weights.size))

    def __repr__(self) -> str:
        return self.to_string(SHOWN_ASSETS)

    def _repr_html_(self) -> str:
        from cvxdrport.model.analysis import display

        return display.as_html(display.tables(self, self._inputs, SHOWN_ASSETS))
