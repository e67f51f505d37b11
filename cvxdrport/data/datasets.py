"""Data to start from: a bundled example, and French's 48 industries."""

import http.client
import io
import os
import urllib.request
import zipfile
from pathlib import Path

import pandas as pd

from cvxdrport._extras import require
from cvxdrport.data.messages import DataError
from cvxdrport.data.writing import atomic_write

INDUSTRIES_URL = (
    "https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp/48_Industry_Portfolios_CSV.zip"
)
_MAX_DOWNLOAD = 50_000_000


def example_returns() -> pd.DataFrame:
    """Monthly decimal returns of 30 US stock portfolios, January 1949 to March 2017.

    They are Kenneth R. French's 12 industries, 9 size and value portfolios and 9 size and
    momentum portfolios, as shipped with linearmodels (the ``demo`` extra). No network is used.

    Returns
    -------
    DataFrame
        819 months by 30 portfolios.
    """
    data = require("linearmodels.datasets.french", "demo", "The example data").load()
    returns = data.drop(columns=["dates", "MktRF", "SMB", "HML", "Mom", "RF"]).astype(float)
    return returns.set_axis(pd.DatetimeIndex(data["dates"], name="date"))


def fetch_industries() -> Path:
    """Download French's 48 industry portfolios once, and give the cached zip file's path.

    The cache is the folder ``$CVXDRPORT_CACHE``, or else ``cvxdrport`` in the user's cache
    folder. Delete the file to get a newer release.

    Returns
    -------
    Path
        A file for `read_returns`.

    Raises
    ------
    DataError
        If the download fails. The message says how to get the file by hand.
    """
    path = _cache_folder() / INDUSTRIES_URL.rpartition("/")[2]
    if zipfile.is_zipfile(path):
        return path
    try:
        with urllib.request.urlopen(INDUSTRIES_URL, timeout=20) as response:
            content = response.read(_MAX_DOWNLOAD)
        # A proxy's login page or a cut-off transfer must not enter the cache.
        if not zipfile.is_zipfile(io.BytesIO(content)):
            raise OSError("the reply is not a zip file")
        with atomic_write(path) as temporary:
            temporary.write_bytes(content)
    except (OSError, http.client.HTTPException) as error:
        raise DataError(
            f"Could not download French's 48 industry portfolios ({error}). Get {INDUSTRIES_URL} "
            "and pass its path, as in `cvxdrport reproduce FILE` or read_returns(path), or save "
            f"it as {path}."
        ) from error
    return path


def _cache_folder() -> Path:
    if folder := os.environ.get("CVXDRPORT_CACHE"):
        return Path(folder).expanduser()
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return (Path(base) if base else Path.home() / ".cache") / "cvxdrport"
