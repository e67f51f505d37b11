"""The public `RobustPortfolio`."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from cvxdrport._checks import count
from cvxdrport._labels import axis_labels
from cvxdrport._threads import few_threads
from cvxdrport.model import diagnosis, direct
from cvxdrport.model.inputs import Aligner, Inputs, linear_limits, norm_limits
from cvxdrport.model.positions import CostSearch, search
from cvxdrport.model.result import Result
from cvxdrport.solver.settings import Settings
from cvxdrport.utility.covariance import FactorCovariance, checked_moments
from cvxdrport.utility.units import paper_units, warn_on_mixed_units
from cvxdrport.utility.utility import Utility, checked_utility

if TYPE_CHECKING:
    import cvxpy as cp

PerAsset = ArrayLike | Mapping[Any, float]


class RobustPortfolio:
    """The portfolio with the best worst-case expected utility, net of transaction costs.

    It maximises, over the weights y,

        inf E[U(ξ'y)] − Σ cost_i · |y_i − previous_weights_i|,

    where the infimum is over all distributions of ξ with the given mean and covariance.
    Arguments with labels (Series, DataFrames, dicts) are matched by label, others by position.

    Parameters
    ----------
    mean : array_like or Series, shape (assets,)
        Expected returns per period, as decimals.
    cov : array_like, DataFrame or FactorCovariance
        Their covariance, not their second moment. It may be singular.
    utility : Utility, optional
        The default is ``Utility.paper()``.
    cost : float or one per asset
        The cost per unit traded, in the unit of the returns: 0.001 is 10 basis points.
    sell_cost : float or one per asset, optional
        The cost per unit sold, where it differs. `cost` then applies to purchases.
    previous_weights : one per asset, optional
        The portfolio before trading. The default is 0 in every asset.
    lower, upper : float or one per asset, optional
        Bounds on the weights. Short sales are allowed unless `lower` rules them out.
    D, d : array_like, sparse matrix or pandas objects, optional
        Constraints ``D @ weights >= d``.
    constraints : list of str, optional
        Linear constraints over assets and groups, such as ``"Oil + Coal <= 0.15"``.
    groups : dict, optional
        Names for sums of weights, such as ``{"Energy": ["Oil", "Coal"]}``. They may overlap.
    budget : float or None
        What the weights sum to. None leaves the sum free.
    max_turnover : float, optional
        A limit on Σ |weights − previous_weights|, which counts purchases and sales both.
    max_leverage : float, optional
        A limit on Σ |weights|.

    Raises
    ------
    ValueError
        If an argument is not finite, has the wrong shape or labels, or is out of range.

    Examples
    --------
    >>> model = RobustPortfolio([0.01, 0.01], [[0.002, 0.0], [0.0, 0.006]], lower=0)
    >>> model.solve().weights.round(2)
    array([0.75, 0.25])
    """

    def __init__(
        self,
        mean: ArrayLike,
        cov: ArrayLike | FactorCovariance,
        *,
        utility: Utility | None = None,
        cost: PerAsset = 0.0,
        sell_cost: PerAsset | None = None,
        previous_weights: PerAsset | None = None,
        lower: PerAsset | None = None,
        upper: PerAsset | None = None,
        D: ArrayLike | None = None,
        d: ArrayLike | None = None,
        constraints: Iterable[str] | None = None,
        groups: Mapping[Any, Iterable[Any]] | None = None,
        budget: float | None = 1.0,
        max_turnover: float | None = None,
        max_leverage: float | None = None,
    ) -> None:
        mu, root, assets = checked_moments(mean, cov)
        utility = checked_utility(utility)
        aligner = Aligner(mu.size, assets)
        buy = aligner.cost(cost, "cost")
        sell = buy if sell_cost is None else aligner.cost(sell_cost, "sell_cost")
        previous = aligner.vector(previous_weights, "previous_weights", 0.0, scalar=False)
        bounds = aligner.vector(lower, "lower", -math.inf), aligner.vector(upper, "upper", math.inf)
        limits = linear_limits(aligner, budget, D, d, constraints, groups)
        norms = norm_limits(previous, max_turnover, max_leverage)
        self._inputs = Inputs(
            aligner.assets, mu, root, utility, buy, sell, previous, *bounds, limits, norms
        )
        diagnosis.check_bounds(self._inputs)
        warn_on_mixed_units(utility, root, stacklevel=3)

    @classmethod
    def from_returns(
        cls,
        returns: ArrayLike,
        covariance: Literal["sample", "ledoit_wolf", "ewm", "pca"] = "sample",
        *,
        halflife: float | None = None,
        factors: int | None = None,
        **model: Any,
    ) -> "RobustPortfolio":
        """The model for the sample mean and an estimated covariance of `returns`.

        Parameters
        ----------
        returns : DataFrame or array_like, shape (periods, assets)
            Decimal returns without gaps. An array's rows go from the oldest to the newest.
        covariance : {"sample", "ledoit_wolf", "ewm", "pca"}
            The sample covariance, with divisor T − 1; Ledoit and Wolf's shrinkage; exponential
            weights; or leading principal components plus each asset's remaining variance.
            "ledoit_wolf" and "pca" need the extra `sklearn`.
        halflife : float, optional
            For "ewm", in periods. The default is half of the periods.
        factors : int, optional
            For "pca". The default is 3.
        **model
            The keyword arguments of `RobustPortfolio`.
        """
        import pandas as pd

        from cvxdrport.data import check_returns
        from cvxdrport.model.estimators import estimate

        percent = paper_units(checked_utility(model.get("utility"))) == "percent"
        checked = check_returns(returns, percent=percent)
        mean, cov = estimate(checked, covariance, halflife, factors)
        labelled = axis_labels(returns) is not None
        return cls(pd.Series(mean, index=checked.columns) if labelled else mean, cov, **model)

    def to_cvxpy(self, form: Literal["sdp", "socp"] = "sdp") -> "cp.Problem":
        """The model as a new CVXPY problem, with a variable named "weights".

        Parameters
        ----------
        form : {"sdp", "socp"}
            SDP (2.3), with variables "R", "r" and "r0" and its K matrix inequalities first among
            the constraints; or the equivalent SOCP, which is far smaller.

        Raises
        ------
        MemoryError
            If the SDP would not fit in memory.
        """
        from cvxdrport.model.forms import Form

        return Form(self._inputs, form).problem

    def solve(
        self,
        solver: Any = "DRADMM",
        *,
        warm_start: Result | None = None,
        verbose: bool = False,
        **options: Any,
    ) -> Result:
        """Find the best portfolio.

        Parameters
        ----------
        solver : str
            "DRADMM" goes straight to the engine. Any other CVXPY solver gets the SOCP form.
        warm_start : Result, optional
            The result of a similar model, such as the last window's. It changes the speed of
            DRADMM's default method, and not the answer.
        verbose : bool
            Print the solver's log.
        **options
            The solver's options. DRADMM's are method, eps, max_iters, time_limit and polish,
            and for ``method="paper"`` sigma, tau and adaptive.

        Raises
        ------
        InfeasibleError
            If the constraints conflict. It names those that do.
        UnboundedError
            If there is no best portfolio. It says why.

        Warns
        -----
        UserWarning
            If the solver stopped before it reached its tolerance.
        """
        return _solve(self._inputs, solver, warm_start, verbose, options)

    def find_cost(self, positions: int, **options: Any) -> CostSearch:
        """Search for a cost weight at which the best portfolio holds `positions` assets.

        The weight replaces the model's costs, for every asset. It makes portfolios sparse when
        there are no previous weights, but never sparser than the best long-only portfolio.

        Parameters
        ----------
        positions : int
            The wanted number of assets held.
        **options
            DRADMM's options.

        Returns
        -------
        CostSearch
            A named tuple of `cost`, `result` and `reached`.

        Warns
        -----
        UserWarning
            If no cost was found that gives that number. The nearest is returned.
        """
        found = self._search_cost(positions, options)
        if not found.reached:
            warnings.warn(
                f"No cost was found that gives {positions} positions. The nearest is "
                f"{found.result.positions}, at a cost of {found.cost:.4g}.",
                stacklevel=2,
            )
        return found

    def _search_cost(self, positions: int, options: dict[str, Any]) -> CostSearch:
        inputs = self._inputs
        # No asset's marginal utility is much above this, so no higher cost changes the portfolio.
        scale = np.abs(inputs.utility.slopes).max() * math.sqrt(
            (inputs.root.variances() + inputs.mean**2).mean()
        )

        def solve(cost: float, start: Result | None) -> Result:
            return self._with_cost(cost).solve(warm_start=start, **options)

        return search(solve, count(positions, "positions"), float(scale) / 16 or 1.0)

    def _with_cost(self, cost: float) -> "RobustPortfolio":
        """This model with another cost, sharing the checked and factorised covariance."""
        costs = Aligner(self._inputs.mean.size, self._inputs.assets).cost(cost, "cost")
        model = object.__new__(RobustPortfolio)
        model._inputs = replace(self._inputs, buy_cost=costs, sell_cost=costs)
        return model

    def __repr__(self) -> str:
        inputs = self._inputs
        limits = len(inputs.limit_names)
        return f"<RobustPortfolio: {inputs.mean.size} assets, {limits} constraints beside bounds>"


def _solve(
    inputs: Inputs, solver: Any, start: Result | None, verbose: bool, options: dict[str, Any]
) -> Result:
    if start is not None and not isinstance(start, Result):
        raise TypeError(f"warm_start must be the Result of an earlier solve, got {start!r}.")
    name = solver.name() if hasattr(solver, "name") else str(solver).upper()
    if name != "DRADMM" or options.get("method") == "conic":
        from cvxdrport.model.forms import Form

        return _result(inputs, Form(inputs, "socp").solve(solver, verbose, options))

    point = start._answer.point if start is not None and _alike(inputs, start._inputs) else None
    with few_threads(min(inputs.root.dense.shape)):
        answer = direct.solve(inputs, Settings.from_options(options), verbose, point)
        result = _result(inputs, answer)
    if result.status != "optimal":
        warnings.warn(
            f"DRADMM stopped with status {result.status} and a KKT residual of "
            f"{result.stats['kkt_residual']:.1e}. Raise max_iters or time_limit.",
            stacklevel=3,
        )
    return result


def _result(inputs: Inputs, answer: direct.Answer) -> Result:
    """The result, or the error that explains why there is none."""
    if answer.status == "infeasible_or_unbounded":
        answer = direct.solve(inputs, Settings(), False, None)
    if answer.weights is not None:
        return Result(inputs, answer)
    if answer.status.startswith("unbounded"):
        raise diagnosis.unbounded(inputs, answer.ray)
    raise diagnosis.infeasible(inputs)


def _alike(one: Inputs, other: Inputs) -> bool:
    """Whether the two engine problems have the same variables and linear rows."""
    return one.mean.size == other.mean.size and one.limit_names == other.limit_names
