"""A backtest as one HTML page that needs no other file."""

import base64
import re
from functools import partial
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._extras import MissingExtraError
from cvxdrport._plotting import missing_font, png
from cvxdrport._version import __version__
from cvxdrport.backtesting.report import plots, summary
from cvxdrport.backtesting.report.record import Record
from cvxdrport.backtesting.time.dates import label
from cvxdrport.model.terms.market import NEGLIGIBLE

# Longer tables start folded, and beyond the second figure they are cut short.
SHORT_TABLE, LONGEST_TABLE = 15, 5000
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2rem; border-bottom: 1px solid #d0d7de }
img { width: 100%; height: auto }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .55rem; text-align: right; border-bottom: 1px solid #e6e9ed }
tbody th, .text th, .text td { text-align: left; vertical-align: top }
tbody th { white-space: nowrap }
.caution { background: #fff6dd; border-left: 4px solid #d4a017; padding: .4rem .7rem }
.small { color: #59636e; font-size: 13px }
"""


def render(result: Record) -> tuple[str, str]:
    """The whole page, with every name escaped; and why it has no plots, if so."""
    try:
        drawn, lack = _plots(result), ""
    except MissingExtraError as error:
        drawn, lack = [_paragraph(f"There are no plots. {error}", "caution")], str(error)
    parts = [
        "<h1>Backtest</h1>",
        _paragraph(summary.heading(result)),
        _table(summary.table(result).rename(columns=lambda name: name.replace("_", " "))),
        _paragraph(summary.legend(result).replace("vs_", "Vs "), "small"),
        *(_paragraph(text, "caution") for text, _ in summary.cautions(result)),
        "<h2>Settings</h2>",
        _table(_settings(result).to_frame(), "text", header=False),
        *drawn,
        "<h2>Last weights</h2>",
        _records(_last_weights(result), "assets", index=True),
    ]
    noted = result.rebalances.loc[result.rebalances["note"] != "", ["strategy", "date", "note"]]
    events = result.events.assign(weight=_percent(result.events["weight"]))
    for title, records in (("Events", events), ("Failures", result.failures), ("Notes", noted)):
        records = records.assign(date=[label(date) for date in records["date"]])
        records = records.astype(object).where(records.notna(), "")
        parts += [f"<h2>{title}</h2>", _records(records, title.lower(), "text", index=False)]
    body = "\n".join([*parts, _paragraph(f"Made by cvxdrport {__version__}.", "small")])
    text = (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>Backtest</title>\n<style>{STYLE}</style>\n</head>\n<body>\n{body}\n</body>\n</html>\n"
    )
    return text, lack


def _settings(result: Record) -> pd.Series:
    rules, rate, given = result._rules, result._rules.riskless, result._settings
    cost, initial = summary.paid(rules), "as given" if rules.initial_weights.any() else "cash"
    is_plain = re.fullmatch(r"[\d.e+-]*", given.get("trading_cost", ""))
    settings = {
        "Assets": rules.initial_weights.size,
        "Window": f"{rules.window} periods, {'expanding' if rules.expanding else 'rolling'}",
        "Hold": rules.hold,
        "Delay": f"{rules.delay} period{'s' * (rules.delay != 1)} from a decision to its trade",
        "Universe": given.get("universe", "every asset with a whole window of returns"),
        "Benchmark": given.get("benchmark", "none"),
        "Periods a year": f"{result.periods_per_year:.6g}",
        "Between rebalances": "weights drift" if rules.drift else "weights stay constant",
        "Trading cost": cost if is_plain else f"{cost}: {given['trading_cost']}",
        "Risk-free rate": f"{rate.mean():.4%} a period{' on average' * bool(np.ptp(rate))}",
        "Initial weights": given.get("initial_weights", initial),
        "A missing return earns": f"{rules.missing_return:.4g}",
    }
    recipes = {f"Strategy {name!r}": text for name, text in result._recipes.items()}
    return pd.Series(settings | recipes, dtype=object)


def _plots(result: Record) -> list[str]:
    shown, remark = plots.worth_drawing(result)
    traded = result.turnover.where(result.turnover > 0).dropna(how="all")
    sections: dict[str, list[Any]] = {
        "Wealth": [result.plot_wealth],
        "Relative wealth": [partial(plots.relative_wealth, result.relative_wealth)],
        "Drawdown": [partial(plots.drawdown, result.wealth)],
        "Leverage": [partial(plots.leverage, result.leverage)],
        "Turnover": [partial(plots.turnover, traded)],
        "Weights": [partial(result.plot_weights, name) for name in shown],
    }
    if result._benchmark is None:
        del sections["Relative wealth"]
    parts = []
    for title, drawings in sections.items():
        parts.append(f"<h2>{title}</h2>")
        for draw in drawings:
            image = png(lambda figure, draw=draw: draw(ax=figure.subplots()))  # type: ignore[misc]
            source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
            parts.append(f'<img alt="{title} over time" src="{source}">')
    if lack := missing_font("".join(map(str, [*result.returns, *result.weights[shown[0]]]))):
        parts.insert(0, _paragraph(lack, "caution"))
    return [*parts, _paragraph(remark, "small")] if remark else parts


def _last_weights(result: Record) -> pd.DataFrame:
    last = pd.DataFrame({name: result.weights[name].iloc[-1] for name in result.returns})
    sizes = last.abs().max(axis=1)
    last = last.loc[sizes[sizes > NEGLIGIBLE].sort_values(ascending=False, kind="stable").index]
    return pd.DataFrame({name: _percent(last[name]) for name in last}, last.index.rename(None))


def _percent(values: pd.Series) -> list[str]:
    return ["" if np.isnan(value) else f"{value + 0.0:.2%}" for value in values]


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def _table(table: pd.DataFrame, kind: str = "", **options: Any) -> str:
    with pd.option_context("display.max_colwidth", None):
        return f'<div class="table {kind}">{table.to_html(border=0, **options)}</div>'


def _records(table: pd.DataFrame, noun: str, kind: str = "", **options: Any) -> str:
    if not len(table):
        return _paragraph("None.")
    shown = _table(table.head(LONGEST_TABLE), kind, **options)
    if len(table) <= SHORT_TABLE:
        return shown
    cut = f", of which the first {LONGEST_TABLE:,} are here" * (len(table) > LONGEST_TABLE)
    return f"<details><summary>{len(table):,} {noun}{cut}</summary>{shown}</details>"
