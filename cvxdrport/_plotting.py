"""The look that all plots share."""

from typing import TYPE_CHECKING

from cvxdrport._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

SIZE = (9.0, 4.5)


def axes(ax: "Axes | None", title: str) -> "Axes":
    """`ax`, or the axes of a new figure, with a title and a light grid."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.set_title(title, loc="left")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="0.9")
    ax.set_axisbelow(True)
    return ax


def in_percent(axis: "Axis") -> None:
    """Show decimals as percentages."""
    axis.set_major_formatter(lambda y, _: f"{round(100 * y, 10) + 0.0:,g}%".replace("-", "−"))
