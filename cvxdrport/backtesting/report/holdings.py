"""The report's sections on what each strategy held, and on what that earned."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport.backtesting.attribution import COSTS, as_sectors, by_sector
from cvxdrport.backtesting.report.markup import chart, element, panels, percent, table
from cvxdrport.backtesting.report.record import Record
from cvxdrport.model.terms.market import NEGLIGIBLE

MOST_LINES, MOST_ROWS = 8, 12
# Short positions or cash below this share of wealth do not get a chart.
NOTICEABLE = 0.01


def _largest(sizes: pd.Series, most: int) -> pd.Index:
    return sizes[sizes > NEGLIGIBLE].nlargest(most).index


def exposures(result: Record, names: list[str], by: Any) -> Iterator[str]:
    parts, sectors = [], None if by is None or not result._charges else as_sectors(by)
    styles: dict[Any, int] = {}
    for name in names:
        weights, kind = result.weights[name], "weights"
        values = weights.to_numpy()
        if sectors is not None:
            index = result._benchmark_weights.get(name)
            own, books = values if index is None else values - index, result._books(name)
            weights = by_sector(own, own, sectors, books).set_axis(weights.index)
            kind = "weights by sector" if index is None else "active weights by sector"
        sizes = weights.abs().mean()
        if len(shown := _largest(sizes, MOST_LINES)):
            scope = f", the {len(shown)} largest" * bool((sizes > NEGLIGIBLE).sum() > len(shown))
            lines = chart(weights[shown], True, "low", styles=styles)
            parts.append((f"{name}: {kind}{scope}", lines))
        long, short = np.maximum(values, 0).sum(axis=1), np.minimum(values, 0).sum(axis=1)
        sides = pd.DataFrame(
            {"Long": long, "Short": short, "Cash": 1 - long - short}, weights.index
        )
        if sides[["Short", "Cash"]].abs().max(axis=None) > NOTICEABLE:
            parts.append((f"{name}: long, short and cash", chart(sides, True, "low")))
    yield panels(parts)


def largest(result: Record, names: list[str]) -> Iterator[str]:
    parts = []
    for name in names:
        last = pd.DataFrame({"Weight": result.weights[name].iloc[-1]})
        if (index := result._benchmark_weights.get(name)) is not None:
            last = last.assign(Benchmark=index[-1], Active=last["Weight"] - index[-1])
        if len(shown := _largest(last.iloc[:, -1].abs(), MOST_ROWS - 2)):
            cells = last.loc[shown].map(lambda weight: percent(weight, 2)).rename_axis("Asset")
            scope = ": the largest holdings" * (index is None and bool(result._benchmark_weights))
            parts.append((name + scope, table(cells)))
    if parts:
        note = "These are the weights in the last period."
        note += " An active weight is the weight less the benchmark's." * bool(
            result._benchmark_weights
        )
        yield element("p", note, "note") + panels(parts)


def attribution(result: Record, names: list[str], by: Any) -> Iterator[str]:
    if not result._charges:
        return
    parts = []
    for name in names:
        totals = {"Return": result.attribution(by, name, periods="all").iloc[0]}
        if name in result._benchmark_weights:
            totals["Over the benchmark"] = result.attribution(
                by, name, active=True, periods="all"
            ).iloc[0]
        found = _condensed(
            pd.DataFrame(totals).fillna(0.0), by is not None and as_sectors(by) is None
        )
        shades = found.to_numpy()[:-1] / (
            np.abs(found.to_numpy()[:-1]).max(axis=0, initial=NEGLIGIBLE)
        )
        cells = found.map(lambda part: percent(part, 2))
        parts.append((name, table(cells, "total", shades)))
    note = "The parts are compounded over the whole run, so that they add up to the total return."
    if result._benchmark_weights:
        note += " The benchmark here is made of the weights that the strategy was given to track."
    yield element("p", note, "note") + panels(parts)


def _condensed(totals: pd.DataFrame, by_factor: bool) -> pd.DataFrame:
    """The largest parts from best to worst, then all others, cash, the costs and the total."""
    own = totals[: -len(COSTS) - 1 - by_factor]
    shown = own.loc[_largest(own.iloc[:, -1].abs(), MOST_ROWS)]
    further = {
        "All others": own.drop(shown.index).sum(),
        **({"Specific to the assets": totals.loc["specific"]} if by_factor else {}),
        "Interest on cash": totals.loc["cash"],
        "Costs": totals.loc[COSTS].sum(),
    }
    rest = pd.DataFrame(further).T
    parts = [
        shown.sort_values(shown.columns[-1], ascending=False),
        rest[rest.abs().max(axis=1) > NEGLIGIBLE],
    ]
    return pd.concat([*parts, totals.sum().to_frame("Total").T])
