"""Reading, checking and writing data."""

from ._checks import check_returns
from ._datasets import example_returns, fetch_industries
from ._messages import DataError, DataWarning
from ._writing import atomic_write, write_csv

__all__ = [
    "DataError",
    "DataWarning",
    "atomic_write",
    "check_returns",
    "example_returns",
    "fetch_industries",
    "write_csv",
]
