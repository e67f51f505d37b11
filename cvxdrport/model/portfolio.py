"""The public `RobustPortfolio`."""

# Annotations stay as text, or `help` would spell out each of NumPy's type aliases.
from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Never

import numpy as np
from numpy.typing import ArrayLike

from cvxdrport._inputs.checks import count
from cvxdrport._inputs.frames import as_pandas
from cvxdrport._inputs.labels import Advice, axis_labels
from cvxdrport.model import cautions
from cvxdrport.model.arguments.aligner import Aligner, PerAsset, is_zero
from cvxdrport.model.arguments.given import Given, snapshot
from cvxdrport.model.arguments.keywords import KEYWORDS, require_known
from cvxdrport.model.cost_search import CostSearch, search
from cvxdrport.model.inputs import read_inputs
from cvxdrport.model.result import Result
from cvxdrport.model.solve import solving
from cvxdrport.model.solve.direct import OPTIONS, Answer
from cvxdrport.model.terms.costs import Costs
from cvxdrport.utility.covariance import FactorCovariance, checked_moments
from cvxdrport.utility.units import paper_units
from cvxdrport.utility.utility import Utility, checked_utility

if TYPE_CHECKING:
    import cvxpy as cp

    from cvxdrport.model.frontier import Frontier
    from cvxdrport.model.many.batch import Batch


def _without_last(signature: inspect.Signature) -> inspect.Signature:
    return signature.replace(parameters=list(signature.parameters.values())[:-1])


class RobustPortfolio:
    """The portfolio with the best worst-case expected utility, net of transaction costs.

    It maximises, over the weights y,

        inf E[U(ξ'y)] − Σ cost_i · |y_i − previous_weights_i|,

    where the infimum is over all distributions of ξ with the given mean and covariance, and all
    within `radius` of those.
    Arguments with labels (Series, DataFrames, dicts) are matched by label, others by position.

    Parameters
    ----------
    mean : array_like or Series, shape (assets,)
        Expected returns per period, as decimals.
    cov : array_like, DataFrame or FactorCovariance
        Their covariance, not their second moment. It may be singular.
    utility : Utility, optional
        The default is ``Utility.paper()``, which is very averse to risk. Its `risk_aversion` is
        the dial.
    objective : {"utility", "oce_risk"}
        "oce_risk" minimises the worst-case OCE risk plus the cost. With ``Utility.cvar(level)``
        that risk is the worst-case CVaR.
    radius : float or one per asset
        How wrong the moments may be, in the unit of the returns: any move Δ of the returns with
        E Σ (Δ_i / radius_i)² ≤ 1 is allowed. `from_returns` also takes "auto".
    cost : float, one per asset, or Costs
        The cost per unit traded, in the unit of the returns: 0.001 is 10 basis points. `Costs`
        adds market impact, borrow fees and commissions.
    sell_cost : float or one per asset, optional
        The cost per unit sold, where it differs. `cost` then applies to purchases. It does not
        go with `Costs`, which has its own.
    previous_weights : one per asset, optional
        The portfolio before trading. The default is 0 in every asset.
    lower, upper : float or one per asset, optional
        Bounds on the weights. Short sales are allowed unless `lower` rules them out.
    D, d : array_like, sparse matrix or pandas objects, optional
        Constraints ``D @ weights >= d``.
    constraints : list of str, optional
        Linear constraints over assets and groups, such as ``"Oil + Coal <= 0.15"``.
        ``active(Oil)`` is the weight less the benchmark's, and a factor's name is its exposure.
        ``gross(Banks)`` is the sum of a group's absolute weights, and takes an upper limit.
    groups : dict or Series, optional
        Names for sums of weights, such as ``{"Energy": ["Oil", "Coal"]}``. They may overlap. A
        dict or a Series of numbers gives exposures, as in ``{"beta": {"Oil": 0.5, "Coal": 2}}``,
        and an asset that it leaves out has none. One Series that gives each asset's sector makes
        a group of each sector.
    budget : float or None
        What the weights sum to. None leaves the sum free.
    max_turnover : float, optional
        A limit on Σ |weights − previous_weights|, which counts purchases and sales both.
    max_leverage : float, optional
        A limit on Σ |weights|.
    benchmark : one per asset, optional
        The weights against which the tracking error is measured.
    max_tracking_error, max_volatility : float, optional
        Limits on the standard deviation per period, under `cov`, of the return less the
        benchmark's, and of the return.
    max_positions : int, optional
        The most assets that may be held, long or short.
    min_position : float or one per asset, optional
        The least size of a weight that is not 0. With this or `max_positions`, `solve` searches
        by branch and bound, and "optimal" means that the search has proven it.
    relative : bool
        Apply the utility, the OCE risk and the radius to the weights less the benchmark's. With a
        mean of 0, that minimises the tracking error.
    max_active, max_trade : float or one per asset, optional
        Limits on each |weight − benchmark|, and on each |weight − previous weight|. A `max_trade`
        of 0 freezes an asset, and an infinite level is no limit.
    ahead : list of forecasts, optional
        The mean in each of the following periods. The model then maximises the sum of all periods'
        objectives, with every constraint in each period. `Result.plan` has the weights.
    min_return : float, optional
        The least expected return per period, before costs. With `relative`, over the benchmark's.
    max_cvar, cvar_level : float, optional
        A limit on ``Result.worst_case_cvar(cvar_level)``, which allows for `radius` and `relative`.
        The level is 0.95 by default.
    relax : list, optional
        The limits that may give way if the model is infeasible, from the first to give way. An
        entry is a keyword such as "max_turnover", a constraint's text, or a list of those with
        equal rank. Each rank's violations have the least sum that the later ranks allow.
    min_trade : float or one per asset, optional
        The least size of a trade, unless it is 0 or closes a position. It too needs the search.

    Raises
    ------
    ValueError
        If an argument is not finite, has the wrong shape or labels, or is out of range.

    Warns
    -----
    UserWarning
        If an argument seems to be in the wrong unit, such as percent.

    Examples
    --------
    >>> model = RobustPortfolio([0.01, 0.01], [[0.002, 0.0], [0.0, 0.006]], lower=0)
    >>> model.solve().weights.round(2)
    array([0.75, 0.25])
    """

    # The keyword arguments, for `solve_many`. Earlier releases did not store them.
    _arguments: dict[str, Any] | None = None

    def __init__(
        self,
        mean: ArrayLike,
        cov: ArrayLike | FactorCovariance,
        *,
        utility: Utility | None = None,
        objective: Literal["utility", "oce_risk"] = "utility",
        radius: PerAsset = 0.0,
        cost: PerAsset | Costs = 0.0,
        sell_cost: PerAsset | None = None,
        previous_weights: PerAsset | None = None,
        lower: PerAsset | None = None,
        upper: PerAsset | None = None,
        D: ArrayLike | None = None,
        d: ArrayLike | None = None,
        constraints: Iterable[str] | None = None,
        groups: Mapping[Any, Iterable[Any]] | ArrayLike | None = None,
        budget: float | None = 1.0,
        max_turnover: float | None = None,
        max_leverage: float | None = None,
        benchmark: PerAsset | None = None,
        max_tracking_error: float | None = None,
        max_volatility: float | None = None,
        max_positions: int | None = None,
        min_position: PerAsset | None = None,
        relative: bool = False,
        max_active: PerAsset | None = None,
        max_trade: PerAsset | None = None,
        ahead: Sequence[PerAsset] | None = None,
        min_return: float | None = None,
        max_cvar: float | None = None,
        cvar_level: float | None = None,
        relax: Sequence[str | Sequence[str]] | None = None,
        min_trade: PerAsset | None = None,
        **unknown: Never,
    ) -> None:
        if unknown:
            _refuse(unknown)
        # Each term takes its own arguments from these.
        values = dict(locals())
        mu, root, assets = checked_moments(mean, cov)
        self._arguments = {k: snapshot(values[k]) for k in TERMS if values[k] is not None}
        values |= self._arguments
        self._inputs = read_inputs(mu, root, Given(values, Aligner(mu.size, assets), root.parts))
        cautions.warn(cautions.of_arguments(self._inputs))

    # `unknown` is there only for the advice, so it stays out of the signature that users see.
    __init__.__signature__ = _without_last(inspect.signature(__init__))  # type: ignore[attr-defined]

    @classmethod
    def from_returns(
        cls,
        returns: ArrayLike,
        covariance: Any = "sample",
        *,
        mean: Any = None,
        radius: PerAsset | Literal["auto"] | Callable[..., Any] = 0.0,
        halflife: float | None = None,
        factors: int | None = None,
        **model: Any,
    ) -> RobustPortfolio:
        """The model for moments that are estimated from `returns`.

        Parameters
        ----------
        returns : DataFrame or array_like, shape (periods, assets)
            Decimal returns without gaps. An array's rows go from the oldest to the newest.
        covariance : {"sample", "ledoit_wolf", "ewm", "pca"}, estimator or callable
            The sample covariance, with divisor T − 1; Ledoit and Wolf's shrinkage; exponential
            weights; or leading principal components plus each asset's remaining variance.
            "ledoit_wolf" and "pca" need the extra `sklearn`. Of a scikit-learn or skfolio
            estimator, a copy is fitted. A function gets the returns as a DataFrame, and returns
            a matrix or a `FactorCovariance`.
        mean : one per asset, estimator or callable, optional
            Forecasts per period, a skfolio estimator of them, or a function from the returns to
            them. The default is the sample mean.
        radius : "auto", float, one per asset or callable
            How wrong the moments may be. "auto" is each asset's volatility times
            √(assets / periods), which suits the sample mean and is too large for most forecasts.
            A function gets the returns as a DataFrame. The default takes the moments as exact.
        halflife : float, optional
            For "ewm", in periods. The default is half of the periods.
        factors : int, optional
            For "pca". The default is 3.
        **model
            The keyword arguments of `RobustPortfolio`. Each may be a function of the returns.

        Warns
        -----
        UserWarning
            If the sample covariance has fewer than three periods an asset, and nothing holds
            leverage down; or if forecasts or a covariance of your own are far from the size of the
            returns, as annual ones are.
        """
        import pandas as pd

        from cvxdrport.data import check_returns
        from cvxdrport.model.moments.past import Past
        from cvxdrport.model.windows.arguments import WindowArguments

        if cls is RobustPortfolio:
            # A subclass may take further arguments.
            require_known("from_returns", model, PARAMETERS)
        percent = paper_units(checked_utility(model.get("utility"))) == "percent"
        checked = check_returns(returns := as_pandas(returns), percent=percent)
        aligner = Aligner(
            checked.shape[1], None if axis_labels(returns) is None else checked.columns
        )
        own = {"covariance": covariance, "halflife": halflife, "factors": factors, "mean": mean}
        arguments = WindowArguments(aligner, own | {"radius": radius} | model)
        past, absent = Past.of(checked), np.zeros(aligner.size, bool)
        mu, cov = arguments.estimation.moments(past, absent)
        if is_zero((model := arguments.at(past, absent))["radius"]):
            del model["radius"]
        made = cls(mu if aligner.assets is None else pd.Series(mu, aligner.assets), cov, **model)
        made._inputs = replace(arguments.with_radius(made._inputs, past), dates=checked.index)
        cautions.warn(cautions.of_estimates(made._inputs, arguments.estimation, past))
        return made

    def to_cvxpy(self, form: Literal["sdp", "socp"] = "sdp") -> cp.Problem:
        """The model as a new CVXPY problem, with a variable named "weights".

        With `ahead`, that variable has a row for each period, and the objective is their sum.

        Parameters
        ----------
        form : {"sdp", "socp"}
            SDP (2.3), with variables "R", "r" and "r0" and its K matrix inequalities first among
            the constraints; or the equivalent SOCP, which is far smaller. Only the SOCP can have
            a radius. Limits on positions, `min_trade` and fixed costs add boolean variables, and
            need finite bounds.

        Raises
        ------
        MemoryError
            If the SDP would not fit in memory.
        """
        from cvxdrport.model.solve.forms import Form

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
            max_nodes for a search, and for ``method="paper"`` sigma, tau and adaptive.

        Raises
        ------
        InfeasibleError
            If the constraints that are not in `relax` conflict. It names those that do.
        UnboundedError
            If there is no best portfolio. It says why.

        Warns
        -----
        UserWarning
            If the solver stopped before it reached its tolerance, or if a low risk aversion
            without a radius has made the leverage explode, or if the radius outweighs the mean,
            or if limits gave way.
        """
        inputs = self._inputs
        result = solving.Solver(solver, verbose=verbose, **options).solve(inputs, warm_start)
        cautions.warn([*cautions.of_violations(result), *cautions.of_result(inputs, result)])
        if doubt := solving.unproven(result):
            warnings.warn(
                "The search stopped with status user_limit. Its portfolio meets every limit, but "
                f"a better one may exist: it is {doubt}. To search further, raise max_nodes or "
                "time_limit.",
                stacklevel=2,
            )
        return result

    def solve_many(
        self, *, n_jobs: int | None = None, progress: bool | None = None, **arguments: Any
    ) -> Batch:
        """Solve many cases of this model, which differ in some of its arguments.

        What the cases share is checked and factorised once. Each answer passes the same stopping
        test as that of `solve`. A case that has none gets its status, and the others go on.

        Parameters
        ----------
        n_jobs : int, optional
            How many workers joblib uses; −1 is one for each core. The default is one, unless
            ``joblib.parallel_config`` says otherwise.
        progress : bool, optional
            Whether to show a progress bar. By default, a terminal gets one on long runs.
        **arguments
            Any arguments of the model but `cov`, each with a row for each case: a DataFrame, an
            array, a Series, a list, or a dict by case. They replace the model's own. Labelled rows
            are matched by label. The solver and its options are given as for `solve`.

        Returns
        -------
        Batch
            It has the DataFrame `weights` and the Series `status` and `objective`.
            ``batch[label]`` is a case's `Result`.

        Raises
        ------
        ValueError
            If an argument is wrong. It names the case, and nothing has been solved.

        Warns
        -----
        UserWarning
            If some cases are not optimal. Other warnings are given once for all cases.

        Examples
        --------
        >>> model = RobustPortfolio([0.01, 0.01], [[0.002, 0.0], [0.0, 0.006]], lower=0)
        >>> model.solve_many(upper={"wide": 1.0, "tight": 0.6}).weights.round(2)
                  0     1
        wide   0.75  0.25
        tight  0.60  0.40
        """
        from cvxdrport.model.many.batch import solve_many
        from cvxdrport.model.many.changes import Changes

        tables = {name: arguments.pop(name) for name in [*arguments] if name in CASE_ARGUMENTS}
        require_options("solve_many", arguments, CASE_ARGUMENTS)
        changes = Changes(self._inputs, self._arguments)
        batch, doubts = solve_many(changes, tables, arguments, n_jobs, progress)
        cautions.warn(doubts)
        return batch

    def evaluate(self, weights: PerAsset) -> Result:
        """The figures of any portfolio, such as the one that is held now.

        Parameters
        ----------
        weights : one per asset
            The trades, and their cost, are those from the model's previous weights to these.

        Returns
        -------
        Result
            Its status is "evaluated", and its `violations` list the constraints that it does not
            meet. Its shadow prices are NaN, and it has no derivatives.

        Examples
        --------
        >>> model = RobustPortfolio([0.01, 0.01], [[0.002, 0.0], [0.0, 0.006]], upper=0.8)
        >>> model.evaluate([1.0, 0.0]).violations.round(2).to_dict()
        {'upper[0]': 0.2}
        """
        inputs = self._inputs
        if weights is None:
            raise ValueError("weights is None. Give one weight for each asset.")
        advice = Advice(KEYWORDS["previous_weights"].advice[0])
        aligner = Aligner(inputs.mean.size, inputs.assets)
        values = aligner.vector(weights, "weights", scalar=False, advice=advice)
        cautions.warn(inputs.doubts(values, "weights"))
        return Result(inputs, Answer("evaluated", {}, values))

    def frontier(self, points: int = 20, **options: Any) -> Frontier:
        """The best portfolios over a range of risk aversions.

        Each is this model's, with ``Utility.paper(risk_aversion=γ)`` in place of its utility and
        objective. They run from nearly the least risk, until the limits stop them or their
        volatility has passed the riskiest asset's.

        Parameters
        ----------
        points : int
            The number of portfolios, at least 2.
        **options
            The arguments of `solve`.

        Returns
        -------
        Frontier
            It has the DataFrames `table` and `weights`, by risk aversion, and `plot()`.
        """
        from cvxdrport.model.frontier import trace

        if (points := count(points, "points")) < 2:
            raise ValueError(
                "points must be at least 2 for a frontier. For one portfolio, use solve."
            )
        return trace(self._inputs, points, options)

    def find_cost(self, positions: int, **options: Any) -> CostSearch:
        """Search for a cost weight at which the best portfolio holds `positions` assets.

        The weight replaces the model's cost per unit traded, for every asset. It makes portfolios
        sparse when there are no previous weights, but never sparser than the best long-only one.
        For an exact limit, use `max_positions`.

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
        found = search(self._inputs, count(positions, "positions"), options)
        cautions.warn(cautions.of_violations(found.result))
        if not found.reached:
            warnings.warn(
                f"No cost was found that gives {positions} positions. The nearest is "
                f"{found.result.positions}, at a cost of {found.cost:.4g}.",
                stacklevel=2,
            )
        return found

    def __repr__(self) -> str:
        inputs = self._inputs
        limits = len(inputs.limit_names)
        return f"<RobustPortfolio: {inputs.mean.size} assets, {limits} constraints beside bounds>"


# The optional arguments of `from_returns`, with those that it passes on to the constructor.
PARAMETERS = {
    name: parameter.replace(kind=parameter.KEYWORD_ONLY)
    for function in (RobustPortfolio.from_returns, RobustPortfolio)
    for name, parameter in inspect.signature(function).parameters.items()
    if parameter.default is not parameter.empty
}
# The constructor's arguments but for the moments, and those that may differ between cases.
TERMS = list(inspect.signature(RobustPortfolio).parameters)[2:]
CASE_ARGUMENTS = ["mean", *TERMS]


def require_options(owner: str, options: Mapping[str, Any], others: Iterable[str]) -> None:
    """Check the arguments for `solve` that `owner` has been given beside its `others`."""
    if "cov" in options:
        raise TypeError(
            f"{owner} cannot change cov, which all cases share. Build a model for each covariance."
        )
    if solving.is_dradmm(solver := options.get("solver", "DRADMM")):
        require_known(owner, options, [*others, "solver", "verbose", *OPTIONS])
    elif isinstance(solver, str):
        import cvxpy as cp

        if solver.upper() not in (installed := cp.installed_solvers()):
            raise ValueError(f"{solver} is not installed. These are: {', '.join(installed)}.")
    solving.Solver(**options)


def _refuse(keywords: Iterable[str]) -> None:
    """Raise for keywords that the constructor does not take, with a suggestion."""
    known = inspect.signature(RobustPortfolio).parameters.keys()
    for name in sorted((PARAMETERS.keys() - known).intersection(keywords)):
        raise TypeError(
            f"RobustPortfolio has no argument {name!r}. It belongs to from_returns, which "
            "estimates the moments. The constructor takes them as mean and cov."
        )
    require_known("RobustPortfolio", keywords, known)
