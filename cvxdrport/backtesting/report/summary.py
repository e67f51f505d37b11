"""A backtest in words: its settings, its table, and what a reader of that must know."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cvxdrport._inputs.labels import listing
from cvxdrport.backtesting import metrics
from cvxdrport.backtesting.report.record import Record
from cvxdrport.backtesting.simulator import Rules
from cvxdrport.backtesting.time.dates import label

# The no-break space keeps it apart from a strategy that has this name.
BENCHMARK = "Benchmark\N{NO-BREAK SPACE}"
# The printed table's headings, and the metric and format of each.
COLUMNS = {
    "return": ("annual_return", "{:.1%}"),
    "volatility": ("annual_volatility", "{:.1%}"),
    "sharpe": ("sharpe", "{:.2f}"),
    "relative_wealth": ("relative_wealth", "{:.3f}"),
    "tracking_error": ("tracking_error", "{:.2%}"),
    "information_ratio": ("information_ratio", "{:.2f}"),
    "leverage": ("mean_leverage", "{:.2f}"),
    "max_leverage": ("max_leverage", "{:.2f}"),
    "max_drawdown": ("max_drawdown", "{:.1%}"),
    "vs_promised": ("volatility_ratio", "{:.2f}"),
    "oce_risk": ("oce_risk", "{:.2%}"),
    "turnover": ("turnover", "{:.1%}"),
    "cost": ("cost", "{:.4%}"),
    "positions": ("positions", "{:.1f}"),
}
# How a rebalance's note begins, and what to say of all such windows.
NOTES = {
    "unproven": (
        "traded a portfolio that was not proven best in {}, because the search among "
        "positions or trades stopped early"
    ),
    "max_turnover": "was kept by max_turnover from reaching its target or its other limits in {}",
    "max_trade": "was kept by max_trade from bringing some weights back within their bounds in {}",
    "relax": "let some limits give way in {}",
    r"\d+ positions": "missed its number of positions in {}, and held the nearest number instead",
}


def _level(rates: np.ndarray, scale: float, unit: str) -> str:
    return "by asset" if np.ptp(rates) else f"{rates[0] * scale:.6g}{unit}"


def paid(rules: Rules) -> str:
    """The trading cost in words."""
    if rules.varying_cost is not None:
        return "varying by date"
    parts = []
    for term in rules.costs:
        rates = np.concatenate([each for each in vars(term).values() if np.ndim(each)])
        if term.keyword == "cost":
            buy, sell = (_level(side, 1e4, " bp") for side in np.split(rates, 2))
            parts.append(buy if buy == sell else f"{buy} to buy and {sell} to sell")
        elif term.discrete:
            parts.append(f"{term.keyword} {_level(rates, 1e4, ' bp of wealth a trade')}")
        elif term.recurring:
            parts.append(f"{term.keyword} {_level(rates, 1e4, ' bp a period')}")
        else:
            parts.append(f"{term.keyword} coefficient {_level(rates, 1.0, '')}")
    return ", ".join(parts) or "0 bp"


def is_benchmark(name: str) -> bool:
    return name == BENCHMARK


def with_benchmark(result: Record) -> pd.DataFrame:
    """The net returns, and beside them the benchmark's unless that is one of the strategies."""
    table, reference = result.returns, result._benchmark
    if reference is None or any(np.array_equal(table[name], reference) for name in table):
        return table
    return table.assign(**{BENCHMARK: reference})


def wealth(result: Record) -> pd.DataFrame:
    """What 1 has grown to, from the opening on."""
    table = with_benchmark(result)
    grown = np.vstack([np.ones(table.shape[1]), metrics.wealth(table.to_numpy())])
    return pd.DataFrame(grown, table.index.insert(0, result._opening), table.columns)


def heading(result: Record) -> str:
    rules, dates = result._rules, result.returns.index
    rate = f", risk-free {rules.riskless.mean():.4%} a period" if rules.riskless.any() else ""
    return (
        f"Backtest of {len(dates)} periods, {label(dates[0])} to {label(dates[-1])}: "
        f"{'expanding' if rules.expanding else 'rolling'} window of {rules.window}, "
        f"hold {rules.hold}, {f'delay {rules.delay}, ' * bool(rules.delay)}"
        f"{'drifting' if rules.drift else 'constant'} weights, "
        f"trading cost {paid(rules)}{rate}"
    )


def table(result: Record) -> pd.DataFrame:
    """The figures as text. A strategy that was ruined, or never ran, has none that flatter it."""
    figures = result.metrics().rename_axis(None)
    text = pd.DataFrame(
        {
            name: ["-" if np.isnan(value) else form.format(value) for value in figures[metric]]
            for name, (metric, form) in COLUMNS.items()
            if metric in figures
        },
        figures.index,
    )
    found = states(result, figures)
    text.loc[found.str.startswith("RUINED"), ["volatility", "vs_promised", "oce_risk"]] = "-"
    text.loc[found.str.startswith("FAILED")] = "-"
    if found.any():
        text.insert(0, "status", found.replace("", "ok"))
    return text


def states(result: Record, figures: pd.DataFrame) -> pd.Series:
    """What went wrong for each strategy, or else nothing."""
    windows, found = result.rebalances["strategy"].value_counts(), []
    for name, failures, ruined in figures[["failures", "ruined"]].itertuples():
        found.append(f"failed {failures} of {windows[name]}" if failures else "")
        if ruined:
            found[-1] = f"RUINED {label(result.returns[name].last_valid_index())}"
        elif failures == windows[name]:
            found[-1] = "FAILED in every window"
    return pd.Series(found, figures.index, object)


def legend(result: Record) -> str:
    yearly = result.periods_per_year
    span = "per period" if yearly == 1 else f"per year of {yearly:.4g} periods"
    relative = (
        " So are the tracking error and the information ratio against the benchmark, and "
        "relative wealth is the final wealth divided by the benchmark's."
    ) * (result._benchmark is not None)
    return (
        f"Compound return, volatility and Sharpe ratio are {span}.{relative} OCE risk, turnover "
        "and cost are per period. vs_promised is the realised volatility divided by the one that "
        "the model predicted."
    )


def cautions(result: Record, see: str = "; see the result's {}") -> Iterator[tuple[str, bool]]:
    """What the reader of the metrics must know, and whether the data is the cause.

    `see` refers the reader to one of the result's tables.
    """
    for name, own in result.rebalances.groupby("strategy", sort=False):
        if len(failed := own[own["failure"] != ""]):
            first = failed.iloc[0]
            message = (
                f"{name!r} failed in {len(failed)} of {len(own)} windows, where it kept its "
                f"portfolio{see.format('failures')}. The first failure was at "
                f"{label(first['date'])}: {first['failure']}"
            )
            yield message, False
        marked = {opening: own["note"].str.match(opening) for opening in NOTES}
        # A window has one note, which may be about something else than the limits that gave way.
        exceeded = own["date"].isin(
            result.violations["date"][result.violations["strategy"] == name]
        )
        marked["relax"] = exceeded & ~(marked["max_turnover"] | marked["max_trade"])
        for opening, text in NOTES.items():
            if noted := marked[opening].sum():
                share = f"{noted} of {len(own)} windows"
                yield f"{name!r} {text.format(share)}{see.format('rebalances')}.", False
    events = result.events
    for row in events[events["event"] == "ruined"].itertuples():
        yield (
            f"{row.strategy!r} lost all its wealth at {label(row.date)}, and stopped there.",
            False,
        )
    yield from ((message, True) for message in _data_cautions(result, see.format("events")))


def _data_cautions(result: Record, see: str) -> Iterator[str]:
    def assets(*kinds: str) -> list[object]:
        return result.events["asset"][result.events["event"].isin(kinds)].unique().tolist()

    if result._hole:
        yield result._hole
    if constant := assets("constant"):
        yield (
            f"The returns of {listing(constant, 4)} are constant over a whole window, where they "
            f"count as riskless{see}. If the prices are stale, mark them as "
            "NaN."
        )
    if stale := assets("stale"):
        yield (
            f"The prices of {listing(stale, 4)} did not move for a whole window, so they were "
            f"treated as stale and left out until they moved again{see}."
        )
    lost = assets("missing while held")
    if gaps := [a for a in assets("excluded", "missing while held") if a in lost or a not in stale]:
        yield (
            f"Returns are missing for {listing(gaps, 4)}. An asset is left out while its window "
            "has a gap, and one that goes missing while held earns "
            f"{result._rules.missing_return:g} and is sold, unless max_trade freezes it{see}."
        )
        admitted, first = assets("admitted"), result.events["date"] <= result.returns.index[0]
        at_once = result.events["asset"][first & (result.events["event"] == "excluded")].unique()
        if never := [asset for asset in at_once.tolist() if asset not in admitted]:
            yield (
                f"{len(never)} of {result._rules.initial_weights.size} assets never had a whole "
                f"window, so no strategy saw them: {listing(never, 4)}. If the gaps are holidays, "
                "read the prices with common_dates=True (--common-dates)."
            )
