"""The strategies that solve a model: `Robust` and `MinimumVariance`."""

# Annotations stay as text, or `help` would spell out each of NumPy's type aliases.
from __future__ import annotations

import copy
import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cvxdrport._inputs.checks import Floats, Mask, count, finite, reject
from cvxdrport._inputs.labels import listing
from cvxdrport.backtesting.report import plots
from cvxdrport.backtesting.report.settings import in_words
from cvxdrport.backtesting.simulator import Decision, Policy, Rules
from cvxdrport.backtesting.strategies import Strategy, aligned_weights
from cvxdrport.backtesting.time.dated import Schedule, followed, with_dates
from cvxdrport.backtesting.time.timing import Timeline, frequency_of
from cvxdrport.backtesting.validation import Validated
from cvxdrport.data import check_returns
from cvxdrport.model.arguments.aligner import Aligner, PerAsset
from cvxdrport.model.arguments.keywords import require_known
from cvxdrport.model.cautions import gave_way
from cvxdrport.model.cost_search import search
from cvxdrport.model.errors import UnboundedError
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.moments.past import Past
from cvxdrport.model.portfolio import PARAMETERS
from cvxdrport.model.result import Result
from cvxdrport.model.solve.solving import Solver, optimal, unproven, weights_of
from cvxdrport.model.terms.costs import Costs
from cvxdrport.model.terms.market import Caution
from cvxdrport.model.terms.trade import TradeCap
from cvxdrport.model.terms.turnover import Turnover
from cvxdrport.model.windows.mandate import Mandate
from cvxdrport.model.windows.varying import Argument
from cvxdrport.solver.settings import Settings
from cvxdrport.utility.units import paper_units
from cvxdrport.utility.utility import Utility, checked_utility

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DEFAULT_COST = 0.001
DEFAULT_CANDIDATES = (0.0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3)


class _ModelStrategy(Strategy):
    """A strategy that solves a model, and is printed as the call that made it."""

    _given: dict[str, Any]
    _method: ClassVar[str]

    def _own_rules(self, rules: Rules, policy: Any) -> Rules:
        is_plain = isinstance(policy, _Rolling)
        return replace(rules, needs_history=not is_plain or policy.mandate.reads_returns)

    def _benchmark_weights(self, policy: Any, rows: range) -> Floats | None:
        return policy.mandate.benchmark_weights(rows)

    def _sectors(self) -> pd.Series | None:
        groups = self._given.get("groups")
        return groups if isinstance(groups, pd.Series) else None

    def _recipe(self) -> dict[str, str]:
        return {"Method": self._method} | in_words(self._given)

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={_briefly(value)}" for name, value in self._given.items())
        return f"{type(self).__name__}({given})"


def _briefly(value: Any) -> str:
    text = (isinstance(value, Utility) and value._recipe) or repr(value)
    return text if len(text) <= 60 and "\n" not in text else f"<{type(value).__name__}>"


class Robust(_ModelStrategy):
    """The strategy that solves `RobustPortfolio` on each window, from the weights then held.

    Parameters
    ----------
    cost : float, one per asset, Costs, or "cv"
        The cost weight ρ, the model's penalty on trades; 0.001 by default. What trades really
        cost is `backtest`'s `trading_cost`. "cv" runs each candidate on paper from the start, and
        trades to the one that has done best over the last `window` periods.
    positions : int, optional
        In place of `cost`: search in each window for the cost weight that gives this many
        positions. The penalty then applies to the weights and not to the trades (ỹ = 0).
    candidates : list of float, optional
        For "cv". The default is 0, 0.001, 0.003, 0.01, 0.03, 0.1 and 0.3.
    folds : int, optional
        Accepted with "cv", and without effect.
    solver_options : dict, optional
        The arguments of `RobustPortfolio.solve`, such as ``{"time_limit": 1}``.
    drift_benchmark : bool, optional
        For a `benchmark` by date: whether its weights move with prices between its rows, as an
        index's do. By default they stay, with a warning if the rows are rarer than the rebalances.
    **model
        The arguments of `RobustPortfolio.from_returns`, such as ``radius="auto"``, `covariance`,
        `lower` and `constraints`, but not `previous_weights`. State them for all columns of the
        returns: an asset that is not investable counts as 0, and its share of a benchmark goes to
        the others. With ``budget=None``, cash is expected to earn the last `risk_free` seen.

        Any of them, and `cost`, may change over time. Give a function of the past returns, a
        DataFrame by date with a column for each asset, a Series by date for a single number, or for
        `covariance` a dict of risk models by date. The rates of `Costs`, each group's exposures and
        each forecast in `ahead` take the same. A rebalance uses the last row that is dated no later
        than the last return it has seen. A row on a `PeriodIndex` is dated at its period's end.

    Examples
    --------
    >>> Robust(cost="cv", lower=0, covariance="ewm")
    Robust(cost='cv', lower=0, covariance='ewm')
    """

    _method = "the best expected utility in the worst case, net of costs"

    def __init__(
        self,
        cost: PerAsset | Costs | Literal["cv"] | None = None,
        *,
        positions: int | None = None,
        candidates: ArrayLike | None = None,
        folds: int | None = None,
        solver_options: Mapping[str, Any] | None = None,
        drift_benchmark: bool | None = None,
        **model: Any,
    ) -> None:
        own = {"cost": cost, "positions": positions, "candidates": candidates, "folds": folds}
        own |= {"solver_options": solver_options, "drift_benchmark": drift_benchmark}
        given: dict[str, Any] = {k: v for k, v in own.items() if v is not None} | model
        _check_combination(given)
        self._given = given = copy.deepcopy(given)
        self._options = dict(given.get("solver_options", {}))
        if "solver" not in self._options:
            Settings.from_options({k: v for k, v in self._options.items() if k != "verbose"})
        self._positions = None if positions is None else count(positions, "positions")
        self._candidates = None
        if isinstance(cost, str):
            self._candidates = _costs(given.get("candidates", DEFAULT_CANDIDATES), "candidates")
        if folds is not None and count(folds, "folds") < 2:
            raise ValueError("folds must be at least 2, got 1.")
        fixed = given.get("cost", DEFAULT_COST) if self._candidates is None else 0.0
        self._model = {name: given[name] for name in model} | {"cost": fixed}

    def _policy(self, returns: pd.DataFrame, rules: Rules) -> Policy:
        assets = returns.columns
        # Where the portfolio's own weights do not drift, neither is the benchmark expected to.
        drift = self._given.get("drift_benchmark", None if rules.drift else False)
        when = rules.window, rules.frequency, rules.decisions
        mandate = _mandate(returns, self._model, *when, drift)
        if self._positions is not None:
            if self._positions > len(assets):
                raise ValueError(
                    f"positions is {self._positions}, but there are only {len(assets)} assets."
                )
            return _Sparse(mandate, self._positions, self._options)
        if self._candidates is None:
            return _Rolling(mandate, self._options, gives_orders=True)
        solvers = {
            cost: _Rolling(mandate, self._options, cost) for cost in self._candidates.tolist()
        }
        return Validated(returns, solvers, mandate, rules)

    def plot_cost_path(
        self,
        returns: pd.DataFrame,
        previous_weights: PerAsset | None = None,
        *,
        costs: ArrayLike | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the best weights for one window against the cost weight.

        Parameters
        ----------
        returns : DataFrame
            The window, without gaps.
        previous_weights : one per asset, optional
            The portfolio before trading. The default is 0 in every asset.
        costs : list of float, optional
            Positive cost weights, which replace the strategy's cost per unit traded. The default
            runs from 0.0001 to 1. Those at which the model is unbounded are left out.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        past = check_returns(returns)
        assets, previous = past.columns, None
        if previous_weights is not None:
            previous = aligned_weights(previous_weights, assets, assets, "previous_weights")
        grid = _costs(np.geomspace(1e-4, 1, 60) if costs is None else costs, "costs")
        reject(grid == 0, grid, "costs", "must be positive for a logarithmic axis")
        when = len(past), frequency_of(returns), (len(past),)
        mandate = _mandate(past, self._model, *when, self._given.get("drift_benchmark"))
        model = mandate.window(Past.of(past), previous)
        solver, path, result = Solver(**self._options), {}, None
        for cost in grid[::-1]:
            try:
                result = optimal(solver.solve(model.with_cost(cost), result))
            except UnboundedError:
                if result is None:
                    raise
                break
            path[cost] = result.weights
        return plots.cost_path(pd.DataFrame(path).T.sort_index(), ax)


class MinimumVariance(_ModelStrategy):
    """The strategy that holds the fully invested portfolio of least variance, whatever it costs.

    Parameters
    ----------
    covariance : str, estimator or callable
        As for `RobustPortfolio.from_returns`.
    lower, upper : float or one per asset, optional
        Bounds on the weights. It is long only unless `lower` is None or negative.

    Examples
    --------
    >>> MinimumVariance("ledoit_wolf", lower=None)
    MinimumVariance(covariance='ledoit_wolf', lower=None, upper=None)
    """

    _method = "the least variance"

    def __init__(
        self,
        covariance: Any = "sample",
        *,
        lower: PerAsset | None = 0.0,
        upper: PerAsset | None = None,
    ) -> None:
        self._given = copy.deepcopy({"covariance": covariance, "lower": lower, "upper": upper})

    def _policy(self, returns: pd.DataFrame, rules: Rules) -> Policy:
        # At a mean of 0, the worst-case utility only falls with the variance.
        model = self._given | {"mean": 0.0}
        return _Rolling(
            _mandate(returns, model, rules.window, rules.frequency, rules.decisions), {}
        )


def _mandate(
    returns: pd.DataFrame,
    model: dict[str, Any],
    window: int,
    frequency: str | None,
    decisions: tuple[int, ...],
    drift_benchmark: bool | None = None,
) -> Mandate:
    schedule = Schedule(Timeline(returns.index, frequency), decisions, assets := returns.columns)
    model = {name: with_dates(Argument.of(name, each), schedule) for name, each in model.items()}
    benchmark = model.get("benchmark")
    model["benchmark"] = followed(benchmark, drift_benchmark, returns.to_numpy(), schedule)
    mandate = Mandate(Aligner(len(assets), assets), model)
    if window < 2:
        raise ValueError("The strategy needs a window of at least 2 periods, for the covariance.")
    mandate.estimation.check_shape(window, len(assets))
    return mandate


class _Rolling:
    """The policy with a given cost weight, or else the mandate's. It warm-starts each window.

    Its decisions are orders in shares if it `gives_orders`, or if the model has terms on trades.
    """

    def __init__(
        self,
        mandate: Mandate,
        options: dict[str, Any],
        cost: float | None = None,
        gives_orders: bool = False,
    ) -> None:
        self.mandate, self.solver, self.cost = mandate, Solver(**options), cost
        self.gives_orders = gives_orders
        self.last: Result | None = None
        self.cautioned: set[str] = set()

    def __call__(self, past: Past, held: Floats) -> Decision:
        model = self.mandate.window(past, held)
        if self.cost is not None:
            model = model.with_cost(self.cost)
        self.last = last = optimal(self.solver.solve(model, self.last))
        weights, cautions = weights_of(last), self._new(self.mandate.cautions(model, past, last))
        exceeded = tuple(gave_way(last))
        note = unproven(last) or _note(exceeded, model)
        is_order = self.gives_orders or model.draft().has_terms_on_trades()
        volatility = model.root.std(weights)
        return Decision(weights, model.cost_weight, note, cautions, volatility, is_order, exceeded)

    def frozen(self, past: Past) -> Mask:
        return self.mandate.frozen(past)

    def _new(self, cautions: Iterable[Caution]) -> tuple[str, ...]:
        """The texts of those of a kind that no earlier window had."""
        new = {kind: text for kind, text in cautions if kind not in self.cautioned}
        self.cautioned.update(new)
        return tuple(new.values())


def _note(exceeded: tuple[tuple[str, float], ...], model: Inputs) -> str:
    """What `result.rebalances` says of limits that gave way."""
    if not exceeded or model.relax is None:
        return ""
    names = listing([name for name, _ in exceeded], 3)
    if not model.relax.for_trades:
        return f"relax let {names} give way"
    causes = [kind.keyword for kind in (Turnover, TradeCap) if model.term(kind) is not None]
    return f"{' and '.join(causes)} allowed too little trading to meet {names}"


@dataclass
class _Sparse:
    """The policy that searches for the cost weight that gives so many `positions`."""

    mandate: Mandate
    positions: int
    options: dict[str, Any]

    def __call__(self, past: Past, held: Floats) -> Decision:
        cost, result, reached = search(
            self.mandate.window(past, None), self.positions, self.options
        )
        note = "" if reached else f"{result.positions} positions, the nearest to {self.positions}"
        weights, exceeded = weights_of(optimal(result)), tuple(gave_way(result))
        return Decision(weights, cost, note, (), result.volatility, violations=exceeded)


def _costs(values: Any, name: str) -> Floats:
    costs = finite(values, name, 1)
    if not costs.size:
        raise ValueError(f"{name} is empty. Give at least one cost weight.")
    reject(costs < 0, costs, name, "must not be negative")
    return np.unique(costs)


def _check_combination(given: dict[str, Any]) -> None:
    """Refuse arguments that are unknown, or that would be ignored."""
    if "previous_weights" in given:
        raise TypeError(
            "Robust takes its previous weights from the backtest. "
            "For the first window, pass initial_weights to backtest."
        )
    known = {*inspect.signature(Robust).parameters, *PARAMETERS} - {"model", "previous_weights"}
    require_known("Robust", given, known)
    _check_choice_of_cost(given)
    if not isinstance(drift := given.get("drift_benchmark", False), bool | np.bool_):
        raise ValueError(f"drift_benchmark must be True or False, got {drift!r}.")
    if paper_units(checked_utility(given.get("utility"))) == "percent":
        raise ValueError("Backtests compound decimal returns. Pass Utility.paper(), for decimals.")


def _check_choice_of_cost(given: dict[str, Any]) -> None:
    validated = isinstance(given.get("cost"), str)
    if validated and given["cost"] != "cv":
        raise ValueError(
            f"cost must be a number, one per asset, Costs or 'cv', got {given['cost']!r}."
        )
    for name in ("candidates", "folds"):
        if name in given and not validated:
            raise ValueError(f"{name} applies only with cost='cv'.")
    if validated and given.get("sell_cost") is not None:
        raise ValueError("cost='cv' chooses one cost weight for all trades. Remove sell_cost.")
    for name, size in (("max_trade", "larger"), ("min_trade", "smaller")):
        if validated and given.get(name) is not None:
            raise ValueError(
                f"cost='cv' cannot be combined with {name}, because a change of cost weight may "
                f"need a {size} trade than that allows. Compare several values of cost in a dict "
                "of strategies instead."
            )
    for name in ("cost", "sell_cost", "max_turnover", "max_trade", "min_trade"):
        if "positions" in given and given.get(name) is not None:
            raise ValueError(
                "positions chooses the cost weight itself and ignores the previous portfolio, so "
                f"it cannot be combined with {name}. To limit the number of assets, use "
                f"max_positions. Remove either {name} or positions."
            )
