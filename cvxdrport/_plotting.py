"""The look that all plots share."""

import io
import re
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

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
    with warnings.catch_warnings():
        # `use_fonts` has said so once, where Matplotlib would for each character.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(image, format="png", dpi=130)
    return image.getvalue()


def in_percent(axis: "Axis") -> None:
    """Show decimals as percentages."""
    axis.set_major_formatter(lambda y, _: f"{round(100 * y, 10) + 0.0:,g}%".replace("-", "−"))


def plain(name: Any) -> str:
    """Text that Matplotlib neither reads as mathematics nor, for an underscore, hides."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def use_fonts(ax: "Axes") -> "Axes":
    """Give names such as Chinese ones an installed font that has their characters, or else warn."""
    from matplotlib.text import Text

    texts = [text for text in ax.findobj(Text) if not text.get_text().isascii()]
    families, lacking = _fonts_for("".join(text.get_text() for text in texts))
    for text in texts if families else ():
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if lacking:
        warnings.warn(missing_font(lacking), stacklevel=4)
    return ax


def missing_font(text: str) -> str:
    """What to tell the user if no installed font can draw `text`, and otherwise nothing."""
    if not (lacking := _fonts_for(text)[1]):
        return ""
    return (
        f"No installed font has the characters {lacking[:8]}, so the plots show boxes in their "
        "place. Install one that has them, such as Noto Sans CJK for Chinese, Japanese or Korean."
    )


def _fonts_for(text: str) -> tuple[list[str], str]:
    """The families that the default font needs beside it, and the characters that none has."""
    from matplotlib import font_manager

    def without(path: str, characters: set[str]) -> set[str]:
        try:
            font = font_manager.get_font(path)
        except (OSError, RuntimeError):
            return characters
        return {each for each in characters if not font.get_char_index(ord(each))}

    wanted = {each for each in text if each.isprintable() and not each.isascii()}
    lacking = without(font_manager.findfont(font_manager.FontProperties()), wanted)
    families = []
    # Matplotlib's own list of fonts lacks those that were installed after it.
    for path in sorted(font_manager.findSystemFonts(), key=_is_styled) if lacking else ():
        if (left := without(path, lacking)) != lacking:
            if all(known.fname != path for known in font_manager.fontManager.ttflist):
                font_manager.fontManager.addfont(path)
            families.append(font_manager.get_font(path).family_name)
            if not (lacking := left):
                break
    return families, "".join(sorted(lacking))


def _is_styled(path: str) -> tuple[bool, str]:
    """Plain fonts sort first."""
    return bool(re.search("bold|italic|oblique|serif|light|thin|black", path.lower())), path
