"""Tables and figures written to a folder."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from cvxdrport._extras import MissingExtraError
from cvxdrport._plotting import png
from cvxdrport.data import atomic_write, write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawing = Callable[["Figure"], object]


def write_folder(
    folder: Path, tables: Mapping[str, pd.DataFrame], drawings: Mapping[str, Drawing]
) -> list[Path]:
    """Write CSV and PNG files, each whole or not at all, and return their paths."""
    # Drawing is slow and can fail, so it ends before the first earlier file is replaced.
    try:
        images = {name: png(draw) for name, draw in drawings.items()}
    except MissingExtraError as error:
        warnings.warn(f"No plots were written. {error}", stacklevel=3)
        images = {}
    paths = []
    for name, table in tables.items():
        paths.append(folder / f"{name}.csv")
        write_csv(table, paths[-1])
    for name, image in images.items():
        paths.append(folder / f"{name}.png")
        with atomic_write(paths[-1]) as temporary:
            temporary.write_bytes(image)
    return paths
