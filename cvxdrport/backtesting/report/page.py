"""A backtest as one HTML page, for a reader who does not program."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._version import __version__
from cvxdrport.backtesting import metrics
from cvxdrport.backtesting.report import holdings, summary
from cvxdrport.backtesting.report.markup import (
    STYLE,
    chart,
    element,
    number,
    panels,
    percent,
    table,
)
from cvxdrport.backtesting.report.record import Record
from cvxdrport.backtesting.report.settings import title
from cvxdrport.backtesting.time.dates import label
from cvxdrport.backtesting.trading_cost import COST_KINDS

# So many strategies get tables and charts of their own, and so many fit side by side in a table.
MOST_DETAILED, MOST_COLUMNS = 12, 7
MOST_ROWS = 20
MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
COST_TITLES = {
    "spread": "Spread",
    "impact": "Market impact",
    "borrow": "Borrow fees",
    "fixed": "Fixed",
}
# The programmer's words in a caution, and the reader's.
PLAIN: dict[str, str | Callable[[re.Match[str]], str]] = {
    "kept by max_turnover": "kept by the limit on turnover",
    "kept by max_trade": "kept by the caps on trades",
    "unless max_trade freezes it": "unless the strategy may not trade it",
    r"(?<=while held earns )\S+": lambda found: percent(float(found[0])),
    r"( of \d+) windows": r"\1 rebalances",
    # These are advice to the programmer, and the names of the model's errors.
    r" If the (prices are stale, mark them as NaN|gaps are holidays, read .*)\.$": "",
    r"\s+To get a portfolio all the same, .*": "",
    "; relax one of them": "",
    r"(^|(?<=: ))(Infeasible|Unbounded)Error: ": "",
}
CALENDAR = {"W": "week", "M": "month", "Q": "quarter", "Y": "year"}


def render(result: Record, by: Any) -> str:
    """The whole page. A section that has nothing to show is left out."""
    dates, names = result.returns.index, list(result.returns)[:MOST_DETAILED]
    sections = {
        "Key figures": _key_figures(result),
        "Wealth and drawdown": _wealth(result),
        "Returns by year and month": _calendar(result, names),
        "Exposures over time": holdings.exposures(result, names, by),
        "Largest active weights" if result._benchmark_weights else "Largest holdings": (
            holdings.largest(result, names)
        ),
        "Where the return came from": holdings.attribution(result, names, by),
        "Costs": _costs(result),
        "Limits that were exceeded": _violations(result),
        "Failures and events in the data": _incidents(result),
        "Settings": _settings(result),
    }
    span = f"{label(dates[0])} to {label(dates[-1])}. All returns are simulated, and net of costs."
    if (count := result.returns.shape[1]) > len(names):
        span += f" Holdings and months are shown for the first {len(names)} of {count} strategies."
    parts = [element("h1", "Backtest"), element("p", span, "note")]
    for heading, content in sections.items():
        if html := "\n".join(content):
            parts.append(f"<section>{element('h2', heading)}\n{html}</section>")
    body = "\n".join([*parts, element("p", f"Made by cvxdrport {__version__}.", "note")])
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>Backtest</title>\n<style>{STYLE}</style>\n</head>\n<body>\n{body}\n</body>\n</html>\n"
    )


def _year(result: Record) -> str:
    is_dated = isinstance(result.returns.index, pd.DatetimeIndex)
    return "a year" if is_dated or result.periods_per_year != 1 else "a period"


def _key_figures(result: Record) -> Iterator[str]:
    figures, yearly, year = result.metrics(), result.periods_per_year, _year(result)
    states = summary.states(result, figures)
    figures = figures.astype(float)
    if (reference := summary.with_benchmark(result).get(summary.BENCHMARK)) is not None:
        own = reference.to_numpy()
        more = metrics.growth(own) | {
            "annual_return": metrics.annual_return(own, yearly),
            "annual_volatility": metrics.moments(own)[1] * yearly**0.5,
            "sharpe": metrics.sharpe_ratio(own - result._rules.riskless, yearly),
        }
        figures.loc[summary.BENCHMARK] = pd.Series(more)
    figures.loc[states.index[states.str.startswith("RUINED")], "annual_volatility"] = np.nan
    figures.loc[states.index[states.str.startswith("FAILED")]] = np.nan
    figures.index = [
        f"{name} ({states[name]})" if states.get(name) else name for name in figures.index
    ]
    main = {
        f"Return {year}": figures["annual_return"].map(percent),
        "Total return": figures["total_return"].map(percent),
        f"Volatility {year}": figures["annual_volatility"].map(percent),
        "Sharpe ratio": figures["sharpe"].map(number),
        "Largest drawdown": (-figures["max_drawdown"]).map(percent),
    }
    yield table(pd.DataFrame(main))
    legend = "The Sharpe ratio is the return over that of cash, for each unit of volatility. "
    legend += "A drawdown is a fall from the last peak."
    if result._benchmark is not None:
        relative = {
            f"Tracking error {year}": figures["tracking_error"].map(lambda x: percent(x, 2)),
            "Information ratio": figures["information_ratio"].map(number),
            "Beta": figures["beta"].map(number),
            f"Alpha {year}": figures["alpha"].map(lambda x: percent(x, 2)),
        }
        yield element("h3", "Against the benchmark") + table(pd.DataFrame(relative)[: len(states)])
        legend += (
            " The tracking error is the volatility of the return over the benchmark's, and the "
            "information ratio is that return for each unit of it. Beta is how strongly a strategy "
            "moves with the benchmark, and alpha is the return that this leaves unexplained."
        )
    yield element("p", legend, "note")
    for text, _ in summary.cautions(result, see=""):
        yield element("p", _plain(text), "caution")


def _plain(text: str) -> str:
    for pattern, words in PLAIN.items():
        text = re.sub(pattern, words, text)
    return text


def _wealth(result: Record) -> Iterator[str]:
    wealth = summary.wealth(result)
    yield element("h3", "What 1 has grown to") + chart(wealth, False, black=summary.is_benchmark)
    parts = {"Fall from the last peak": wealth / wealth.cummax() - 1}
    if result._benchmark is not None:
        reference = np.append(1.0, metrics.wealth(result._benchmark))
        ahead = wealth[result.returns.columns].div(np.where(reference, reference, np.nan), axis=0)
        parts["Wealth ahead of the benchmark's"] = ahead - 1
    yield panels((key, chart(own, True, "low", summary.is_benchmark)) for key, own in parts.items())


def _calendar(result: Record, names: list[str]) -> Iterator[str]:
    if not isinstance(dates := result.returns.index, pd.DatetimeIndex):
        return
    growth = (1 + summary.with_benchmark(result)).clip(lower=0)
    years = growth.groupby(dates.year).prod(min_count=1) - 1
    for first in range(0, years.shape[1], MOST_COLUMNS):
        cells = years.iloc[:, first : first + MOST_COLUMNS].map(percent)
        yield table(cells.rename_axis("Year"), "even")
    yield element("p", "The first and the last year may be incomplete.", "note")
    if result.periods_per_year < len(MONTHS):
        return
    months = growth.groupby([dates.year, dates.month]).prod(min_count=1) - 1
    # A few extreme months must not bleach all the others.
    strong = np.nanquantile(months.abs(), 0.95) or 1.0
    for name in [*names, *filter(summary.is_benchmark, growth)]:
        own = months[name].unstack().reindex(columns=range(1, 13)).set_axis(MONTHS, axis=1)
        cells = own.assign(Year=years[name]).map(percent).rename_axis(None)
        yield panels([(name, table(cells, "dense", own.to_numpy() / strong))])


def _costs(result: Record) -> Iterator[str]:
    yearly, names = result.periods_per_year, result.returns.columns
    costs = pd.DataFrame(index=names)
    if result._charges:
        means = [np.nanmean(result._charges[name], axis=0) for name in names]
        costs = pd.DataFrame(means, names, [COST_TITLES[kind] for kind in COST_KINDS.values()])
    costs = costs.loc[:, costs.any()].assign(**{"All costs": result.costs.mean()})
    cells = (yearly * costs).map(lambda share: percent(share, 3))
    cells.insert(0, "Turnover", (yearly * result.turnover.mean()).map(lambda x: percent(x, 0)))
    yield table(cells.rename_axis(None))
    note = f"Each figure is a share of wealth {_year(result)}. Turnover counts purchases and sales."
    yield element("p", note, "note")


def _violations(result: Record) -> Iterator[str]:
    parts = []
    for name, own in result.violations.groupby("strategy", sort=False):
        found = own.groupby("limit").agg(
            times=("date", "size"), most=("violation", "max"), last=("date", "max")
        )
        shown = found.sort_values(["times", "most"], ascending=False).head(MOST_ROWS // 2)
        sizes = [
            f"{most:g}" if limit == "max_positions" else f"{100 * most:.2g}%"
            for limit, most in shown["most"].items()
        ]
        cells = {"Times": shown["times"], "By at most": sizes, "Last": shown["last"].map(label)}
        html = table(pd.DataFrame(cells).rename(index=title).rename_axis("Limit"))
        more = f"{len(found) - len(shown):,} more limits were exceeded less often."
        parts.append((str(name), html + element("p", more, "note") * (len(found) > len(shown))))
    if parts:
        yield panels(parts)


def _incidents(result: Record) -> Iterator[str]:
    for name, own in result.failures.groupby("strategy", sort=False):
        reasons = (
            own.groupby("reason", sort=False)["date"].agg(["size", "first"]).head(MOST_ROWS // 4)
        )
        when = [
            f"{n:,} time{'s' * (n > 1)}, from {label(first)}" for n, first in reasons.to_numpy()
        ]
        cells = pd.DataFrame({"": reasons.index.map(_plain)}, when)
        yield element("h3", f"Rebalances of {name} that failed") + table(cells, "text")
    events = result.events.dropna(subset="asset").drop_duplicates(["asset", "event"])
    if len(events):
        assets = events.groupby("event", sort=False)["asset"].agg(list)
        cells = assets.map(
            lambda own: (
                ", ".join(map(str, own[:MOST_ROWS]))
                + f" and {len(own) - MOST_ROWS:,} more" * (len(own) > MOST_ROWS)
            )
        )
        yield element("h3", "Assets by what happened to them") + table(cells.to_frame(""), "text")


def _settings(result: Record) -> Iterator[str]:
    rules, rate, given = result._rules, result._rules.riskless, result._settings
    hold, cost = rules.hold, summary.paid(rules)
    often = f"every {hold} period{'s' * (hold != 1)}" if not isinstance(hold, str) else hold
    is_detailed = "by " in cost and "trading_cost" in given
    settings = {
        "Assets": rules.initial_weights.size,
        "Periods a year": f"{result.periods_per_year:.6g}",
        "History used": f"{'at least ' if rules.expanding else 'the last '}{rules.window} periods",
        "Rebalancing": f"at the end of each {CALENDAR[often]}" if often in CALENDAR else often,
        "Delay": f"{rules.delay} period{'s' * (rules.delay != 1)} from a decision to its trade",
        "Between rebalances": f"weights {'move with prices' if rules.drift else 'stay constant'}",
        "Universe": given.get("universe", "every asset with a whole window of returns"),
        "Benchmark": given.get("benchmark", "none"),
        "Trading cost": given["trading_cost"] if is_detailed else cost,
        "Cash earns": f"{rate.mean():.4%} a period{' on average' * bool(np.ptp(rate))}",
        "First holdings": given.get(
            "initial_weights", "as given" * bool(rules.initial_weights.any())
        )
        or "cash",
        "An asset that goes missing earns": percent(rules.missing_return),
    }
    own = {name: r if isinstance(r, dict) else {"Method": r} for name, r in result._recipes.items()}
    for name, rows in [("The simulation", settings), *own.items()]:
        yield panels([(name, table(pd.Series(rows, dtype=object).to_frame(""), "text"))])
