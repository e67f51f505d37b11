"""Tables drawn with Matplotlib. Each function draws on `ax`, or in a new figure."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxdrport._plotting import SIZE, axes, in_percent, plain, use_fonts
from cvxdrport.backtesting.report.record import Record
from cvxdrport.backtesting.report.summary import is_benchmark
from cvxdrport.model.terms.market import NEGLIGIBLE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Matplotlib's palette has ten colours, and its grey is kept for the remaining assets.
COLOURS = ("C0", "C1", "C2", "C3", "C4", "C5", "C6", "C8", "C9")
GREY = "0.78"
DASHES = ("-", "--", ":", "-.")
MOST_TICKS = 24
# A heat map has no more assets than this, and a report no more plots of weights.
MOST_ROWS, MOST_PANELS = 50, 12
# Each metric's title, and whether it is shown in percent.
METRICS = {
    "mean": ("Mean return per period", True),
    "std": ("Standard deviation per period", True),
    "oce_risk": ("Worst-case OCE risk", True),
    "sharpe": ("Sharpe ratio", False),
    "total_return": ("Total return", True),
    "max_drawdown": ("Largest drawdown", True),
    "turnover": ("Turnover per period", True),
    "cost": ("Trading cost per period", True),
    "positions": ("Positions", False),
    "annual_return": ("Annual return", True),
    "annual_volatility": ("Annual volatility", True),
    "mean_leverage": ("Mean leverage", False),
    "max_leverage": ("Largest leverage", False),
    "volatility_ratio": ("Realised over promised volatility", False),
    "tracking_error": ("Annual tracking error", True),
    "information_ratio": ("Information ratio", False),
    "relative_wealth": ("Wealth over the benchmark's", False),
    "beta": ("Beta", False),
    "alpha": ("Annual alpha", True),
}


def wealth(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    ax = _lines(table, "Wealth, net of trading costs", ax)
    values = table.to_numpy()
    if values.min() > 0 and values.max() > 10 * values.min():
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:,g}")
    return ax


def costs(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    ax = _lines(table, "Share of wealth lost to trading costs", ax, drawstyle="steps-post")
    in_percent(ax.yaxis)
    return ax


def cost_weights(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    ax = _lines(table, "Cost weight at each rebalance", ax, drawstyle="steps-post", marker=".")
    positive = table.to_numpy()[table.to_numpy() > 0]
    if positive.size and positive.max() > 10 * positive.min():
        # A linear stretch below the smallest decade leaves room for a cost of 0.
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(positive.min())), linscale=0.5)
        ax.yaxis.set_major_formatter("{x:g}")
    return ax


def worth_drawing(result: Record) -> tuple[list[str], str]:
    """The first strategies but those of equal weights, and a remark if there are more."""

    def is_equal(name: str) -> bool:
        own = result.rebalances[result.rebalances["strategy"] == name]
        largest = result.weights[name].loc[own["date"]].max(axis=1).to_numpy()
        smallest = result.weights[name].loc[own["date"]].min(axis=1).to_numpy()
        return bool(np.allclose(largest * own["assets"], 1) and (smallest >= 0).all())

    names = [name for name in result.returns if not is_equal(name)] or list(result.returns)
    remark = f"These are the first {MOST_PANELS} of {len(names)} strategies."
    return names[:MOST_PANELS], remark * (len(names) > MOST_PANELS)


def weights_height(table: pd.DataFrame) -> float:
    """The inches that a plot of these weights needs."""
    held = int((table.abs() > NEGLIGIBLE).any().sum())
    return max(SIZE[1], 1 + 0.13 * min(held, MOST_ROWS))


def weights(table: pd.DataFrame, name: str, ax: "Axes | None") -> "Axes":
    """Long positions stacked above zero and short ones below; or of many assets, a heat map."""
    ax = axes(ax, f"Weights of {plain(name)}")
    table = table.dropna()
    named, rest = _largest(table)
    if rest.size:
        if len(ax.figure.axes) == 1 and tuple(ax.get_figure().bbox_inches.size) == SIZE:  # type: ignore[union-attr]
            ax.figure.set_figheight(weights_height(table))  # type: ignore[union-attr]
        return _heat_map(pd.concat([named, rest], axis=1), ax)
    if named.size:
        for side in (np.minimum, np.maximum):
            layers = side(named.to_numpy(), 0).T
            areas = ax.stackplot(table.index, layers, colors=COLOURS, step="post", linewidth=0)
        _legend(ax, areas[::-1], named.columns[::-1])
    ax.axhline(0, color="black", linewidth=0.6)
    ax.margins(x=0)
    in_percent(ax.yaxis)
    _date_axis(ax, table.index)
    return use_fonts(ax)


def _heat_map(table: pd.DataFrame, ax: "Axes") -> "Axes":
    """A row for each of the first assets: blue where it is long, and red where it is short."""
    shown = table.iloc[:, :MOST_ROWS]
    values = shown.to_numpy().T
    # A few extreme weights must not bleach all the others.
    top = np.quantile(np.abs(values[np.abs(values) > NEGLIGIBLE]), 0.98)
    index = table.index
    times = index if index.inferred_type in ("datetime64", "integer") else np.arange(len(index))
    mesh = ax.pcolormesh(times, np.arange(len(values)), values, cmap="RdBu", vmin=-top, vmax=top)
    mesh.set_rasterized(True)
    bar = ax.figure.colorbar(mesh, ax=ax, extend="both", fraction=0.04, pad=0.02)
    in_percent(bar.ax.yaxis)
    ax.set_yticks(np.arange(len(values)), [plain(asset) for asset in shown], fontsize=7)
    ax.set_ylim(len(values) - 0.5, -0.5)
    ax.grid(False)
    if table.shape[1] > MOST_ROWS:
        ax.set_ylabel(f"The largest {MOST_ROWS} of {table.shape[1]} assets")
    _date_axis(ax, index)
    return use_fonts(ax)


def cost_path(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    """Each asset's weight against the cost weight, with the count of positions along the top."""
    ax = axes(ax, "Weights against the cost weight")
    named, rest = _largest(table)
    others = ax.plot(table.index, rest.to_numpy(), color=GREY, linewidth=0.8) if rest.size else []
    lines = [
        ax.plot(table.index, named[asset], color=colour)[0]
        for asset, colour in zip(named, COLOURS, strict=False)
    ]
    labels = [*named.columns, f"{rest.shape[1]} more"]
    _legend(ax, lines + others[:1], labels[: len(lines) + len(others[:1])])
    ax.set(xscale="log", xlabel="Cost weight")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.margins(x=0)
    in_percent(ax.yaxis)
    marked = table.iloc[np.unique(np.linspace(0, len(table) - 1, 12).round().astype(int))]
    top = ax.secondary_xaxis("top")
    top.set_xticks(marked.index, (marked.abs() > NEGLIGIBLE).sum(axis=1).astype(str))
    top.set_xticks([], minor=True)
    top.set_xlabel("Positions")
    return use_fonts(ax)


def bars(figures: pd.Series, metric: str, ax: "Axes | None") -> "Axes":
    """A group of bars for each period, from figures indexed by period and strategy."""
    title, percent = METRICS[metric]
    ax = axes(ax, title)
    periods, names = figures.index.unique(0), figures.index.unique(1)
    table = figures.unstack().loc[periods, names]
    middles, width = np.arange(len(periods)), 0.8 / len(names)
    groups = [
        ax.bar(middles - 0.4 + (i + 0.5) * width, table[name], width, color=f"C{i % 10}")
        for i, name in enumerate(names)
    ]
    _legend(ax, groups, names)
    step = -(-len(periods) // MOST_TICKS)
    shown = [plain(period) for period in periods[::step]]
    if len(shown) > 7:
        ax.set_xticks(middles[::step], shown, rotation=45, ha="right", rotation_mode="anchor")
    else:
        ax.set_xticks(middles, [text.replace(" to ", " to\n") for text in shown])
    ax.axhline(0, color="black", linewidth=0.6)
    if percent:
        in_percent(ax.yaxis)
    return use_fonts(ax)


def _lines(table: pd.DataFrame, title: str, ax: "Axes | None", **style: Any) -> "Axes":
    """A line for each column with values. A strategy has the same colour in every plot."""
    ax, lines = axes(ax, title), {}
    for i, name in enumerate(table):
        if table[name].notna().any():
            look = {"color": f"C{i % 10}", "linestyle": DASHES[i // 10 % len(DASHES)], **style}
            look |= {"color": "black", "linestyle": "--"} if is_benchmark(name) else {}
            (lines[name],) = ax.plot(table.index, table[name], **look)
    _legend(ax, list(lines.values()), lines)
    _date_axis(ax, table.index)
    return use_fonts(ax)


def _largest(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The assets that get a colour each, and the others that are ever held."""
    # Shares of each row's gross exposure, so that the most leveraged rows do not decide alone.
    sizes = table.abs().div(table.abs().sum(axis=1).clip(lower=1), axis=0).to_numpy().sum(axis=0)
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > NEGLIGIBLE)]
    return table.iloc[:, order[: len(COLOURS)]], table.iloc[:, order[len(COLOURS) :]]


def _legend(ax: "Axes", handles: Any, names: Any) -> None:
    labels = [plain(name) for name in names]
    columns = -(-len(labels) // 16)
    ax.legend(
        handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, ncols=columns
    )


def _date_axis(ax: "Axes", index: pd.Index) -> None:
    if isinstance(index, pd.DatetimeIndex):
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
