"""A backtest's arguments as text, for its report."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._inputs.frames import as_matrix
from cvxdrport.backtesting.time.dates import label
from cvxdrport.model.terms.costs import Costs
from cvxdrport.utility.utility import Utility

# Up to so many values are listed one by one. More are described by their number and their range.
MOST_LISTED = 60


def described(value: Any) -> str:
    """An argument in full, but for large tables."""
    if isinstance(value, Costs):
        given = {each.name: getattr(value, each.name) for each in fields(value)}
        return call("Costs", {name: each for name, each in given.items() if each is not None})
    if isinstance(value, Utility):
        return value._recipe or repr(value)
    if isinstance(value := as_matrix(value), pd.Series | pd.DataFrame | np.ndarray):
        return _table(value)
    if isinstance(value, Mapping):
        return _listed([f"{_key(key)}: {described(each)}" for key, each in value.items()], "{}")
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(described, value))}]"
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    return f"the function {value.__name__}" if hasattr(value, "__name__") else repr(value)


def _table(table: Any) -> str:
    if table.ndim < 2 and table.size <= MOST_LISTED:
        return described(table.to_dict() if isinstance(table, pd.Series) else table.tolist())
    text, values = f"a table of {' × '.join(map(str, table.shape))}", np.asarray(table)
    if hasattr(table, "index") and len(table):
        text += f" from {_key(table.index[0])} to {_key(table.index[-1])}"
    if values.dtype.kind in "fiu" and (known := values[~np.isnan(values)]).size:
        text += f", with values from {known.min():.6g} to {known.max():.6g}"
    return f"<{text}>"


def _key(key: Any) -> str:
    return repr(key) if isinstance(key, str) else label(key)


def _listed(items: list[str], brackets: str) -> str:
    more = [f"and {len(items) - MOST_LISTED} more"] * (len(items) > MOST_LISTED)
    return f"{brackets[0]}{', '.join(items[:MOST_LISTED] + more)}{brackets[1]}"


def call(
    name: str, arguments: Mapping[str, Any], describe: Callable[[Any], str] = described
) -> str:
    """The text of a call with these keyword arguments."""
    return f"{name}({', '.join(f'{key}={describe(value)}' for key, value in arguments.items())})"
