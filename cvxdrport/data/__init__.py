"""Reading, checking and writing data."""

from cvxdrport.data.account import Account
from cvxdrport.data.books import read_accounts
from cvxdrport.data.checks import check_returns
from cvxdrport.data.constraints import read_constraints
from cvxdrport.data.datasets import example_returns, fetch_industries
from cvxdrport.data.messages import DataError, DataWarning
from cvxdrport.data.returns import read_prices, read_returns
from cvxdrport.data.statements import read_account
from cvxdrport.data.weights import read_weights
from cvxdrport.data.writing import atomic_write, write_csv

__all__ = [
    "Account",
    "DataError",
    "DataWarning",
    "atomic_write",
    "check_returns",
    "example_returns",
    "fetch_industries",
    "read_account",
    "read_accounts",
    "read_constraints",
    "read_prices",
    "read_returns",
    "read_weights",
    "write_csv",
]
