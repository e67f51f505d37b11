"""Let pandas read a large, plain file in long format by itself.

Such a file has millions of short lines, too many to inspect one by one. Anything irregular is
left to the general reader, which can say on what line it is.
"""

import re
import warnings
from typing import IO

import pandas as pd

from cvxdrport.data.cells.numbers import missing_in

MIN_BYTES = 1_000_000
ASSET_NAMES = (
    *("asset", "ticker", "symbol", "permno", "isin", "cusip", "security", "id", "name"),
    *("tic", "gvkey"),
)


def read_plain_long(stream: IO[bytes]) -> pd.DataFrame | None:
    """The rows indexed by date, or None unless it is plain CSV with ISO dates and named columns."""
    stream.seek(0)
    header = stream.readline(1000)
    if not re.fullmatch(rb"\w[\w ]*(,\w[\w ]*){2,20}\r?\n", header):
        return None
    names = header.decode().strip().split(",")
    keys = [name.lower() for name in names]
    assets = [name for name in names if name.lower() in ASSET_NAMES]
    if "date" not in keys or len(assets) != 1 or len(set(keys)) < len(keys):
        return None
    commas = 0
    while block := stream.read(1 << 24):
        if b'"' in block or b"\0" in block:
            return None
        commas += block.count(b",")
    if stream.tell() < MIN_BYTES:
        return None
    stream.seek(len(header))
    date = names[keys.index("date")]
    labels = (date, assets[0])
    try:
        with warnings.catch_warnings():
            # pandas only warns when it cuts rows that are too long.
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame = pd.read_csv(
                stream,
                names=names,
                index_col=False,
                dtype=dict.fromkeys(names, float) | {date: "category", assets[0]: object},
                na_values={name: missing_in(name) for name in names if name not in labels},
                keep_default_na=False,
            )
        column = frame.pop(date).array
        codes, spelled = column.codes, column.categories.astype(str)
        if not all(re.fullmatch(r"(19|20)\d\d(-\d\d-\d\d|\d{4})", text) for text in spelled):
            return None
        dates = pd.to_datetime(spelled, format="ISO8601").as_unit("us")
    except (ValueError, TypeError, pd.errors.ParserWarning):
        return None
    # pandas pads short rows without a word.
    if commas != len(frame) * (len(names) - 1) or (codes < 0).any():
        return None
    frame.index = dates[codes]
    return frame
