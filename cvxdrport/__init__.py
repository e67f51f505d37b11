"""Distributionally robust portfolios with transaction costs, for CVXPY.

Importing this package registers the solver "DRADMM". The public API is the names in `__all__`,
and `RobustEstimator`, which is not among them because it needs scikit-learn. The submodules are
private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cvxdrport._compat import migrations as _migrations
from cvxdrport._compat.import_hook import when_imported
from cvxdrport._version import __version__

if TYPE_CHECKING:
    from cvxdrport.backtesting.estimator import RobustEstimator as RobustEstimator
    from cvxdrport.backtesting.result import BacktestResult
    from cvxdrport.backtesting.robust import MinimumVariance, Robust
    from cvxdrport.backtesting.run import backtest
    from cvxdrport.backtesting.strategies import EqualWeight
    from cvxdrport.data import (
        Account,
        DataError,
        DataWarning,
        example_returns,
        read_account,
        read_accounts,
        read_prices,
        read_returns,
        read_weights,
    )
    from cvxdrport.model.errors import InfeasibleError, UnboundedError
    from cvxdrport.model.many.rebalance import rebalance
    from cvxdrport.model.portfolio import RobustPortfolio
    from cvxdrport.model.result import Result
    from cvxdrport.model.terms.costs import Costs
    from cvxdrport.plugin.atoms import worst_case_oce_risk, worst_case_utility
    from cvxdrport.plugin.solver import DRADMM
    from cvxdrport.utility.covariance import FactorCovariance
    from cvxdrport.utility.utility import Utility

__all__ = [
    "DRADMM",
    "Account",
    "BacktestResult",
    "Costs",
    "DataError",
    "DataWarning",
    "EqualWeight",
    "FactorCovariance",
    "InfeasibleError",
    "MinimumVariance",
    "Result",
    "Robust",
    "RobustPortfolio",
    "UnboundedError",
    "Utility",
    "__version__",
    "backtest",
    "example_returns",
    "read_account",
    "read_accounts",
    "read_prices",
    "read_returns",
    "read_weights",
    "rebalance",
    "worst_case_oce_risk",
    "worst_case_utility",
]

# Names load on first use, so that neither pandas nor CVXPY is imported before it is needed.
_HOMES = {
    "backtesting.estimator": ["RobustEstimator"],
    "backtesting.result": ["BacktestResult"],
    "backtesting.robust": ["MinimumVariance", "Robust"],
    "backtesting.run": ["backtest"],
    "backtesting.strategies": ["EqualWeight"],
    "data": ["Account", "DataError", "DataWarning", "example_returns", "read_account"],
    "data.books": ["read_accounts"],
    "data.returns": ["read_prices", "read_returns"],
    "data.weights": ["read_weights"],
    "model.errors": ["InfeasibleError", "UnboundedError"],
    "model.many.rebalance": ["rebalance"],
    "model.portfolio": ["RobustPortfolio"],
    "model.result": ["Result"],
    "model.terms.costs": ["Costs"],
    "plugin.atoms": ["worst_case_oce_risk", "worst_case_utility"],
    "plugin.solver": ["DRADMM"],
    "utility.covariance": ["FactorCovariance"],
    "utility.utility": ["Utility"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"cvxdrport.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'cvxdrport' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


_migrations.install()
when_imported("cvxpy", lambda _: importlib.import_module("cvxdrport.plugin"))
