"""Reading, checking and writing data."""

from ._checks import check_returns
from ._constraints import read_constraints
from ._datasets import example_returns, fetch_industries
from ._messages import DataError, DataWarning
from ._returns import read_returns
from ._weights import read_weights
from ._writing import atomic_write, write_csv

__all__ = [
    "DataError",
    "DataWarning",
    "atomic_write",
    "check_returns",
    "example_returns",
    "fetch_industries",
    "read_constraints",
    "read_returns",
    "read_weights",
    "write_csv",
]
