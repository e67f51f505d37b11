"""The public `backtest`: its arguments, and its runs in one process or several."""

# Annotations stay as text, or `help` would spell out each of NumPy's type aliases.
from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cvxdrport._inputs.checks import Floats, count, finite, positive
from cvxdrport._inputs.frames import as_matrix
from cvxdrport._inputs.frequency import yearly_periods
from cvxdrport._inputs.labels import labelled, listing
from cvxdrport.backtesting.metrics import opening_rate, riskless_returns
from cvxdrport.backtesting.report import summary
from cvxdrport.backtesting.report.settings import described
from cvxdrport.backtesting.result import BacktestResult
from cvxdrport.backtesting.simulator import Ledger, Policy, Rules, simulate
from cvxdrport.backtesting.strategies import Strategy, aligned_weights, as_strategy
from cvxdrport.backtesting.time.dated import Schedule, members_at, with_dates
from cvxdrport.backtesting.time.dates import label, rebalance_rows
from cvxdrport.backtesting.time.timing import Timeline, frequency_of, is_dated
from cvxdrport.backtesting.trading_cost import as_argument, warn_of_annual_fee
from cvxdrport.data import DataError, DataWarning, check_returns
from cvxdrport.model.arguments.aligner import Aligner, PerAsset
from cvxdrport.model.many.parallel import joblib_for, progress_bar
from cvxdrport.model.terms.costs import Costs, read_trading_cost

AnyStrategy: TypeAlias = Strategy | Callable[..., Any] | pd.DataFrame
# More periods in a year than this are days, or shorter.
DAILY = 200


def backtest(
    returns: pd.DataFrame | ArrayLike,
    strategy: AnyStrategy | Mapping[Any, AnyStrategy],
    window: int = 60,
    hold: int | Literal["W", "M", "Q", "Y"] | Iterable[Any] = 3,
    *,
    expanding: bool = False,
    trading_cost: PerAsset | Costs | Callable[..., Any] = 0.001,
    risk_free: float | pd.Series = 0.0,
    drift: bool = True,
    initial_weights: PerAsset | Literal["equal"] | None = None,
    missing_return: float = 0.0,
    periods_per_year: float | None = None,
    on_failure: Literal["keep", "raise"] = "keep",
    n_jobs: int | None = None,
    progress: bool | None = None,
    universe: pd.DataFrame | None = None,
    delay: int = 0,
    benchmark: str | pd.Series | None = None,
) -> BacktestResult:
    """Rebalance on past returns, hold, and repeat, for out-of-sample returns net of costs.

    At each rebalance an asset is investable if it has a return in each of the last `window`
    periods, and its price has moved in them. Any other is sold, unless a `max_trade` of 0 freezes
    it. What is not invested is cash.

    Parameters
    ----------
    returns : DataFrame or array_like, shape (periods, assets)
        Simple decimal returns, with NaN where one is missing.
    strategy : Robust, EqualWeight, MinimumVariance, callable, DataFrame, or a dict of them by name
        A callable takes ``(past)`` or ``(past, previous_weights)``, a DataFrame and a Series over
        the investable assets. It returns weights: an array, or a Series or dict in which an asset
        that is left out gets 0. A DataFrame has weights by date, and each rebalance trades to its
        last row that is known.
    window : int
        The number of past periods that a strategy sees.
    hold : int, {"W", "M", "Q", "Y"} or list of dates
        The number of periods between rebalances; or trade at the last close of each calendar week,
        month, quarter or year, from the first that has a full window; or at the last close on or
        before each of the dates.
    expanding : bool
        Show all the past over which the investable assets have no gaps, not just `window`.
    trading_cost : float, one per asset, or Costs
        What is paid per unit bought or sold; 10 basis points by default. `Costs` adds market impact
        and borrow fees. It is apart from the penalty in a strategy's model. It may change over
        time, as the arguments of `Robust` may, and is read anew for each trade. Borrow fees are
        read in each period.
    risk_free : float or Series
        The return per period that cash earns and that borrowed cash costs. It is also the Sharpe
        ratio's rate, and `Robust` allows for it where ``budget=None``. A Series needs the
        frequency of `returns` or a finer one, and is compounded over each of their periods.
    drift : bool
        Let the weights move with prices between rebalances. False keeps them constant, for free.
        The paper's conventions are ``drift=False, trading_cost=0``.
    initial_weights : one per asset or "equal", optional
        The portfolio before the first rebalance. The default is cash.
    missing_return : float
        What a held asset earns in the first period of a gap or a delisting, such as −0.3. It
        earns 0 in the rest.
    periods_per_year : float, optional
        The rows of `returns` in a year, for annual figures. The default is told from the dates.
    on_failure : {"keep", "raise"}
        When a strategy raises or a solve is not optimal: record why and keep the portfolio, or
        stop.
    n_jobs : int, optional
        How many strategies joblib runs at once; −1 is one for each core. The default is one,
        unless ``joblib.parallel_config`` says otherwise.
    progress : bool, optional
        Show a progress bar. By default one appears after two seconds, in a terminal or notebook.
    universe : DataFrame, optional
        By date, True for each asset that may be held. Give the returns from before an asset joins,
        so that it is investable at once. Equal weights, and a model whose moments are given by
        date, need only its last return.
    delay : int
        The periods from a decision to its trade. The results begin with the first trade. A strategy
        that sees its holdings trades the shares that it ordered, and any other to its weights.
    benchmark : Series or str, optional
        The returns of an index by date, or a strategy's name. It adds figures such as the
        tracking error to the metrics, the printout and the report.

    Returns
    -------
    BacktestResult

    Raises
    ------
    DataError
        If `returns` is not a table of returns, or has no rows beyond the first window.
    ValueError
        If an argument of the backtest or of a strategy is wrong.

    Warns
    -----
    UserWarning
        If windows failed, a number of positions was missed, or a strategy lost all its wealth;
        and of what a `Robust` strategy's model warns of, for the first window where it does.
    DataWarning
        If returns are missing, or constant over a window, or the dates have a hole.

    Examples
    --------
    >>> from cvxdrport import EqualWeight
    >>> returns = [[0.01, -0.02], [0.02, 0.04], [-0.01, 0.03]]
    >>> backtest(returns, EqualWeight(), window=1, hold=1).gross_returns.round(3)
       EqualWeight
    1         0.03
    2         0.01
    """
    window = count(window, "window")
    strategies = _named(strategy)
    _check_options(expanding, drift, on_failure, n_jobs)
    if (missing_return := float(finite(missing_return, "missing_return", 0))) < -1:
        raise ValueError(
            "missing_return must be a decimal of at least -1, such as -0.3 for a loss of 30%, "
            f"got {missing_return:g}."
        )
    frame = check_returns(returns, allow_missing=True, min_rows=window + 1)
    if not frame.index.is_unique:
        raise DataError(
            "The rows of returns have duplicate labels. Give dates, or reset the index."
        )
    timeline = Timeline(frame.index, frequency_of(returns))
    hold, decisions = _decisions(timeline, window, hold, delay)
    starts, assets = tuple(row + delay for row in decisions), frame.columns
    if periods_per_year is None:
        periods_per_year = yearly_periods(frame.index)
    yearly = positive(periods_per_year, "periods_per_year")
    if (window, hold) == (60, 3) and yearly > DAILY:
        warnings.warn(
            "window=60 and hold=3 are meant for monthly returns, and these have "
            f"{yearly:.4g} periods a year. For daily ones, try window=252 and hold='M'.",
            stacklevel=2,
        )
    schedule = Schedule(timeline, decisions, assets)
    paid = with_dates(as_argument(trading_cost), schedule._replace(decisions=starts))
    changes = as_argument(paid).varies
    members = None if universe is None else members_at(universe, schedule)
    first_window = frame.iloc[decisions[0] - window : decisions[0]]
    if members is not None:
        first_window = first_window.where(
            np.broadcast_to(members[decisions[0]], first_window.shape)
        )
    riskless = riskless_returns(risk_free, timeline, starts[0], yearly)
    rules = Rules(
        window,
        hold,
        starts,
        expanding,
        drift,
        () if changes else read_trading_cost(paid, Aligner(len(assets), assets)),
        riskless,
        _initial_weights(initial_weights, first_window),
        missing_return,
        on_failure == "raise",
        opening_rate(risk_free, timeline, decisions[0], riskless),
        timeline.frequency,
        int(delay),
        members,
        paid if changes else None,
    )
    warn_of_annual_fee(rules.costs, yearly)
    reference = _benchmark(benchmark, strategies, timeline, starts[0])
    # A mistake in the last strategy should not wait for the others to finish.
    policies = {}
    for name, each in strategies.items():
        with _blamed(name):
            policies[name] = each._policy(frame, rules)

    ledgers = _run_all(frame, strategies, policies, rules, n_jobs, progress)
    for name, ledger in ledgers.items():
        for caution in ledger.cautions:
            warnings.warn(f"{name!r}, {caution}", stacklevel=2)
    recipes = {name: each._recipe() for name, each in strategies.items()}
    given = {"trading_cost": trading_cost, "universe": universe, "benchmark": benchmark}
    given["initial_weights"] = initial_weights
    settings = {name: described(value, True) for name, value in given.items() if value is not None}
    result = BacktestResult(frame, rules, ledgers, recipes, yearly, settings, reference)
    sectors = (each._sectors() for each in strategies.values())
    result._sectors = next((each for each in sectors if each is not None), None)
    for message, about_data in summary.cautions(result):
        warnings.warn(message, DataWarning if about_data else UserWarning, stacklevel=2)
    return result


def _decisions(
    timeline: Timeline, window: int, hold: Any, delay: Any
) -> tuple[int | str, tuple[int, ...]]:
    """`hold` as it is printed, and the rows before which to decide."""
    if not isinstance(delay, Integral) or isinstance(delay, bool) or delay < 0:
        raise ValueError(f"delay must be a whole number of periods, such as 0 or 1, got {delay!r}.")
    dates, delay = timeline.dates, int(delay)
    if isinstance(hold, str) or not isinstance(hold, Iterable):
        rows = rebalance_rows(dates, window, hold)
    else:
        rows = tuple(np.unique(timeline.rows_after(list(hold), "hold")).tolist())
        rows = tuple(row for row in rows if window <= row < len(dates))
        if not rows:
            raise ValueError(
                "hold has no date on which to trade. The first window ends on "
                f"{label(dates[window - 1])}, and the returns end on {label(dates[-1])}. Give "
                "dates between the two, or shorten window."
            )
        hold = f"between {len(rows)} given dates"
    if rows[0] + delay >= len(dates):
        raise ValueError(
            f"With delay={delay}, no trade comes before the returns end. Shorten the delay."
        )
    return hold, tuple(row for row in rows if row + delay < len(dates))


def _benchmark(
    benchmark: Any, strategies: dict[str, Strategy], timeline: Timeline, first: int
) -> str | Floats | None:
    """A strategy's name, or a return for each period of the results."""
    if isinstance(benchmark := labelled(benchmark), pd.DataFrame) and benchmark.shape[1] == 1:
        benchmark = benchmark.iloc[:, 0]
    returns_are_dated = isinstance(timeline.dates, pd.DatetimeIndex)
    if isinstance(benchmark, pd.Series) and (is_dated(benchmark.index) or not returns_are_dated):
        return timeline.compounded(benchmark, "benchmark", first)
    if benchmark is None or (isinstance(benchmark, Hashable) and str(benchmark) in strategies):
        return None if benchmark is None else str(benchmark)
    raise ValueError(
        f"benchmark must be a Series of returns by date, or one of {listing(strategies)}. "
        "A benchmark's weights go to the strategy, as Robust(benchmark=...)."
    )


def _check_options(expanding: Any, drift: Any, on_failure: Any, n_jobs: Any) -> None:
    for name, flag in (("expanding", expanding), ("drift", drift)):
        if not isinstance(flag, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, got {flag!r}.")
    if on_failure not in ("keep", "raise"):
        raise ValueError(f"on_failure must be 'keep' or 'raise', got {on_failure!r}.")
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all, got {n_jobs!r}.")


def _named(strategy: Any) -> dict[str, Strategy]:
    if not isinstance(strategy, Mapping):
        is_table = isinstance(strategy := as_matrix(strategy), pd.DataFrame)
        name = "weights" if is_table else getattr(strategy, "__name__", type(strategy).__name__)
        strategy = {"strategy" if name == "<lambda>" else name: strategy}
    if not strategy:
        raise ValueError("strategy is an empty dict. Give at least one strategy.")
    named = {str(name): as_strategy(each) for name, each in strategy.items()}
    if len(named) < len(strategy):
        raise ValueError(
            "Two strategies have names that read the same as text, such as 1 and '1'. Rename one."
        )
    return named


def _initial_weights(value: Any, first_window: pd.DataFrame) -> Floats:
    assets = first_window.columns
    if value is None:
        return np.zeros(len(assets))
    if not isinstance(value, str):
        return aligned_weights(value, assets, assets, "initial_weights")
    if value != "equal":
        raise ValueError(f"initial_weights must be weights or 'equal', got {value!r}.")
    investable = first_window.notna().all().to_numpy()
    return investable / max(investable.sum(), 1)


def _run_all(
    returns: pd.DataFrame,
    strategies: dict[str, Strategy],
    policies: dict[str, Policy],
    rules: Rules,
    n_jobs: int | None,
    progress: bool | None,
) -> dict[str, Ledger]:
    joblib, rebalances = joblib_for(n_jobs), len(rules.starts)
    with progress_bar(rebalances * len(strategies), "Backtest", "windows", progress) as bar:
        jobs = [(name, each, returns, rules) for name, each in strategies.items()]
        if joblib is None or len(jobs) == 1:
            return {job[0]: _run(*job, policies.pop(job[0]), bar.update) for job in jobs}
        parallel = joblib.Parallel(n_jobs, return_as="generator")
        ledgers = []
        for ledger in parallel(joblib.delayed(_run)(*job) for job in jobs):
            ledgers.append(ledger)
            bar.update(rebalances)
        return dict(zip(strategies, ledgers, strict=True))


def _run(
    name: str,
    strategy: Strategy,
    returns: pd.DataFrame,
    rules: Rules,
    policy: Policy | None = None,
    tick: Callable[[], Any] = lambda: None,
) -> Ledger:
    """A worker makes its own `policy`."""
    with _blamed(name):
        policy = policy or strategy._policy(returns, rules)
        ledger = simulate(returns, policy, strategy._own_rules(rules, policy), tick)
        ledger.benchmark = strategy._benchmark_weights(policy, range(rules.starts[0], len(returns)))
        return ledger


@contextmanager
def _blamed(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        error.add_note(f"The strategy is {name!r}.")
        raise
