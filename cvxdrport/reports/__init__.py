"""Results as files: a backtest's, and the paper's experiments."""

from cvxdrport.reports.backtests import write_backtest
from cvxdrport.reports.reproduction import reproduce

__all__ = ["reproduce", "write_backtest"]
