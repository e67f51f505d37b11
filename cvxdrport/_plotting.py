"""The look that all plots share."""

import io
from collections.abc import Callable
from typing import TYPE_CHECKING

from cvxdrport._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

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


def png(draw: Callable[["Figure"], object]) -> bytes:
    """What `draw` puts in a new figure, as an image."""
    # A figure made without pyplot needs no display, and is not kept alive.
    figure = require("matplotlib.figure", "plot", "Plotting").Figure(SIZE, layout="constrained")
    draw(figure)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    return image.getvalue()


def in_percent(axis: "Axis") -> None:
    """Show decimals as percentages."""
    axis.set_major_formatter(lambda y, _: f"{round(100 * y, 10) + 0.0:,g}%".replace("-", "−"))
