"""Tables and line charts in HTML that fit any width. Every text that is given is escaped here.

A chart's lines stretch, while its labels are ordinary text. So it stays legible on a phone and on
paper, in any script, which a picture of fixed size does not.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._inputs.checks import Floats
from cvxdrport.backtesting.time.dates import label

COLOURS = (
    *("#1f6fb2", "#e0760a", "#2a9444", "#c9302c", "#8256b5", "#8c564b", "#d45fb0", "#0fa3b1"),
    *("#9a9a12", "#6b7785"),
)
DASHES = ("", "7 3", "2 3")
# A line has about this many points at most, on a square grid of this size.
MOST_POINTS, GRID = 500, 1000
# A table with more columns than this becomes a card for each row on a narrow screen.
FEW_COLUMNS = 3
STYLE = """
* { box-sizing: border-box }
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2128; background: #fff; max-width: 72rem;
       margin: 0 auto; padding: 1.5rem 1rem; overflow-wrap: anywhere;
       print-color-adjust: exact; -webkit-print-color-adjust: exact }
h1 { margin: 0 }
h2 { margin: 2.2rem 0 .6rem; border-bottom: 2px solid #1c2128 }
h3 { margin: 1.1rem 0 .4rem; font-size: 1em }
h2, h3, h2 + p { break-after: avoid }
.note { color: #59636e; font-size: .87em; margin: .4rem 0 }
.caution { background: #fff6dd; border-left: 4px solid #d4a017; padding: .4rem .7rem }
.panels { display: grid; gap: 0 2.5rem;
          grid-template-columns: repeat(auto-fit, minmax(min(100%, 26rem), 1fr)) }
.panel, figure, tr { break-inside: avoid }
table { width: 100%; border-collapse: collapse; font-size: .92em;
        font-variant-numeric: tabular-nums }
table + table { margin-top: 1rem }
th, td { padding: .25rem .4rem; text-align: right; border-bottom: 1px solid #e1e5ea }
thead th { vertical-align: bottom; color: #59636e; font-weight: 600; overflow-wrap: break-word }
tbody th, thead th:first-child, .text th, .text td { text-align: left }
tbody th { font-weight: 500; min-width: 3.4em }
td { white-space: nowrap }
.text td { white-space: normal }
.text tbody th { vertical-align: top; min-width: 8em; width: 35% }
.even, .dense { table-layout: fixed }
.even thead th:first-child { width: 4em }
.dense { font-size: .8em }
.dense td, .dense th { padding: .25rem .2rem }
.total tbody tr:last-child > * { font-weight: 700; border-top: 1px solid #1c2128 }
figure { margin: 0 0 .8rem }
.plot { position: relative; height: 15rem; margin: .9rem .2rem 1.7rem 3.6rem;
        font-size: .8em; color: #59636e }
.low .plot { height: 10rem }
.plot svg { display: block; width: 100%; height: 100%; overflow: visible; fill: none }
.plot svg * { vector-effect: non-scaling-stroke; stroke-linejoin: round }
.plot span { position: absolute; white-space: nowrap; line-height: 1 }
.y { right: 100%; padding-right: .4rem; transform: translateY(-50%) }
.x { top: 100%; margin-top: .45rem }
.legend { display: flex; flex-wrap: wrap; gap: .1rem 1rem; font-size: .87em }
.legend svg { width: 1.3rem; height: .6rem; margin-right: .3rem }
@media screen and (max-width: 760px) {
  .cards thead { display: none }
  .cards tr { display: grid; grid-template-columns: repeat(3, minmax(0, 1fr)); padding: .3rem 0;
              border-bottom: 1px solid #e1e5ea }
  .cards.dense tr { grid-template-columns: repeat(5, minmax(0, 1fr)) }
  .cards tbody th { grid-column: 1 / -1; font-weight: 700; border: 0; width: auto }
  .cards td { text-align: left; border: 0; white-space: normal }
  .cards td:empty { display: none }
  .cards td::before { content: attr(data-column); display: block; color: #59636e; font-size: .85em }
}
@page { size: A4; margin: 15mm }
@media print {
  body { font-size: 12px; padding: 0 }
  .panels { grid-template-columns: repeat(auto-fit, minmax(19rem, 1fr)); gap: 0 1.5rem }
  .plot { height: 11rem }
  .low .plot { height: 8rem }
}
"""


def element(tag: str, text: object, kind: str = "") -> str:
    attribute = f' class="{kind}"' * bool(kind)
    return f"<{tag}{attribute}>{escape(str(text))}</{tag}>"


def panels(parts: Iterable[tuple[str, str]]) -> str:
    """Titled pieces of HTML, side by side where there is room."""
    found = "".join(f'<div class="panel">{element("h3", t)}{html}</div>' for t, html in parts)
    return found and f'<div class="panels">{found}</div>'


def percent(value: float, decimals: int = 1) -> str:
    return "" if math.isnan(value) else _signed(f"{round(value, decimals + 2) + 0.0:,.{decimals}%}")


def number(value: float) -> str:
    return "" if math.isnan(value) else _signed(f"{round(value, 2) + 0.0:,.2f}")


def _signed(text: str) -> str:
    return text.replace("-", "−")


def table(cells: pd.DataFrame, kind: str = "", shades: Floats | None = None) -> str:
    """A table of texts. `shades` colours the leading cells, from −1 for red to 1 for green."""
    columns = [escape(str(name)) for name in cells.columns]
    kind += " cards" * (len(columns) > FEW_COLUMNS)
    titles = "".join(f"<th>{name}</th>" for name in [escape(cells.index.name or ""), *columns])
    depths = np.zeros(cells.shape)
    if shades is not None:
        depths[: shades.shape[0], : shades.shape[1]] = shades
    rows = [
        f"<tr>{element('th', name)}{''.join(map(_cell, columns, texts, own))}</tr>"
        for name, texts, own in zip(cells.index, cells.to_numpy(), depths, strict=True)
    ]
    head = f"<thead><tr>{titles}</tr></thead>" * any(columns)
    return f'<table class="{kind}">{head}<tbody>{"".join(rows)}</tbody></table>'


def _cell(column: str, text: object, depth: float) -> str:
    colour = f"rgba({'42,148,68' if depth > 0 else '201,48,44'},{0.4 * min(abs(depth), 1):.2f})"
    style = f' style="background:{colour}"' if abs(depth) > 0 else ""
    return f'<td data-column="{column}"{style}>{escape(str(text))}</td>'


def chart(
    lines: pd.DataFrame,
    in_percent: bool,
    kind: str = "",
    black: Callable[[Any], bool] | None = None,
    styles: dict[Any, int] | None = None,
) -> str:
    """A line for each column. Positive values that span a factor of ten get a logarithmic axis.

    Charts that share `styles`, which they add to, draw a name in the same way.
    """
    values = lines.to_numpy(float)
    low, high = np.nanmin(values), np.nanmax(values)
    is_log = not in_percent and low > 0 and high > 10 * low
    ticks, scale = (_decades(low, high), np.log) if is_log else (_steps(low, high), np.asarray)
    bottom, top = scale(ticks[0]), scale(ticks[-1])

    def height(levels: Any) -> Floats:
        return (top - scale(levels)) / (top - bottom)

    drawn, labels, legend = [], [], []
    for tick, place in zip(ticks, height(ticks), strict=True):
        colour = "#8b949e" if tick == (0 if in_percent else 1) else "#e1e5ea"
        drawn.append(f'<path d="M0 {GRID * place:.0f}H{GRID}" stroke="{colour}"/>')
        text = f"{round(100 * tick, 8) + 0.0:,.5g}%" if in_percent else f"{tick:,.5g}"
        labels.append(f'<span class="y" style="top:{place:.1%}">{_signed(text)}</span>')
    for index, (name, own) in enumerate(_styles(lines.columns, styles).items()):
        colour, dash = COLOURS[own % len(COLOURS)], DASHES[own // len(COLOURS) % len(DASHES)]
        colour, dash = ("#000", "5 3") if black and black(name) else (colour, dash)
        look = f'stroke="{colour}" stroke-dasharray="{dash}" stroke-width="1.7"'
        drawn.append(f'<polyline points="{_points(height(values[:, index]))}" {look}/>')
        legend.append(f'<span><svg><path d="M0 4H20" {look}/></svg>{escape(str(name))}</span>')
    for place, text in _dates(lines.index).items():
        style = f"left:{place:.1%};transform:translateX(-{place:.0%})"
        labels.append(f'<span class="x" style="{style}">{escape(text)}</span>')
    frame = f'viewBox="0 0 {GRID} {GRID}" preserveAspectRatio="none" role="img"'
    return (
        f'<figure class="{kind}"><div class="plot"><svg {frame}>{"".join(drawn)}</svg>'
        f'{"".join(labels)}</div><div class="legend">{"".join(legend)}</div></figure>'
    )


def _styles(names: pd.Index, shared: dict[Any, int] | None) -> dict[Any, int]:
    """Each line's style. If they would run out, the chart starts afresh, to keep its own apart."""
    if shared is None or len({*shared, *names}) > len(COLOURS) * len(DASHES):
        shared = {}
    return {name: shared.setdefault(name, len(shared)) for name in names}


def _points(heights: Floats) -> str:
    """A long line keeps every few points, its ends, and its highest and lowest points."""
    if not (known := np.flatnonzero(~np.isnan(heights))).size:
        return ""
    ends = [known[-1], np.nanargmin(heights), np.nanargmax(heights)]
    rows = np.union1d(known[:: -(-heights.size // MOST_POINTS)], ends)
    xs, ys = GRID * rows / max(heights.size - 1, 1), GRID * heights[rows]
    return " ".join(f"{x:.0f},{y:.0f}" for x, y in zip(xs.tolist(), ys.tolist(), strict=True))


def _steps(low: float, high: float) -> Sequence[float]:
    """Four to seven round numbers that enclose the range."""
    least = max(high - low, 1e-3 * max(abs(high), 1e-2)) / 5
    power = 10 ** math.floor(math.log10(least))
    step = next(power * each for each in (1, 2, 5, 10) if power * each >= least)
    first = math.floor(low / step + 1e-6)
    last = max(math.ceil(high / step - 1e-6), first + 1)
    return [round(step * each, 12) for each in range(first, last + 1)]


def _decades(low: float, high: float) -> Sequence[float]:
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    if last - first > 3:
        step = -(-(last - first) // 6)
        return [10.0**power for power in range(first, last + step, step)]
    ticks = np.outer(10.0 ** np.arange(first, last + 1), [1, 2, 5]).ravel()
    return ticks[ticks.searchsorted(low, "right") - 1 : ticks.searchsorted(high) + 1].tolist()


def _dates(index: pd.Index) -> Mapping[float, str]:
    """Up to five years, or else the first, middle and last dates, by their share of the width."""
    last, is_dated = max(len(index) - 1, 1), isinstance(index, pd.DatetimeIndex)
    starts = np.flatnonzero(np.diff(index.year)) + 1 if is_dated else np.zeros(0, int)
    rows = starts[:: -(-starts.size // 5) or 1]
    if rows.size >= 3 and np.diff(rows).min() > last / 7:
        return {row / last: str(index[row].year) for row in rows}
    shown = index.normalize() if is_dated else index
    middle = [len(index) // 2] * (len(index) > 4)
    return {row / last: label(shown[row])[:10] for row in (0, *middle, len(index) - 1)}
