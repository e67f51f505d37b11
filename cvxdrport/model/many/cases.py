"""The arguments of `solve_many`, which have a row for each case."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._inputs.checks import all_finite, as_floats
from cvxdrport._inputs.frames import as_matrix
from cvxdrport._inputs.labels import Advice, listing, match, require_unique
from cvxdrport.model.arguments.aligner import Aligner
from cvxdrport.model.arguments.keywords import KEYWORDS, Shape
from cvxdrport.model.errors import InfeasibleError
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.many.changes import Changes, naming

BY_ASSET = (Shape.PER_ASSET, Shape.WEIGHTS, Shape.COSTS)
# Bounds that cross are found as they are read, and make their case infeasible and not wrong.
Case = Inputs | InfeasibleError


def read_cases(changes: Changes, tables: Mapping[str, Any]) -> tuple[pd.Index, list[Case]]:
    """The labels of the cases, and the checked model of each."""
    if not tables:
        raise TypeError(
            "solve_many needs an argument with a row for each case, such as mean=forecasts."
        )
    labels, columns = _aligned({k: _rows(k, v, changes.aligner) for k, v in tables.items()})
    means = columns.get("mean")
    if len(columns) == 1 and isinstance(means, np.ndarray) and all_finite(means):
        return labels, list(map(changes.inputs.with_mean, means))
    cases: list[Case] = []
    for place, label in enumerate(labels.tolist()):
        try:
            with naming(f"case {label!r}"):
                cases.append(changes.apply({name: rows[place] for name, rows in columns.items()}))
        except InfeasibleError as error:
            cases.append(error)
    return labels, cases


def _aligned(
    found: dict[str, tuple[pd.Index | None, Any]],
) -> tuple[pd.Index, dict[str, Sequence[Any]]]:
    """The labels of the first argument that has any, and all rows in their order."""
    first = next((name for name, (own, _) in found.items() if own is not None), next(iter(found)))
    labels, count = found[first][0], len(found[first][1])
    if not count:
        raise ValueError(f"{first} has no rows. Give at least one case.")
    labels, columns = pd.RangeIndex(count) if labels is None else labels, {}
    require_unique(labels, f"{first} (its rows)")
    for name, (own, rows) in found.items():
        if (order := match(own, labels, f"{name} (its rows)")) is not None:
            rows = [rows[place] for place in order]
        if len(rows) != count:
            raise ValueError(
                f"{name} has {len(rows)} rows, but {first} has {count}. Give a row for each case."
            )
        columns[name] = rows
    return labels, columns


def _rows(name: str, value: Any, aligner: Aligner) -> tuple[pd.Index | None, Any]:
    """The labels of an argument's cases, if it has any, and its value in each."""
    value, by_asset = as_matrix(value), KEYWORDS[name].shape in BY_ASSET
    if isinstance(value, pd.DataFrame) or (isinstance(value, np.ndarray) and value.ndim == 2):
        return getattr(value, "index", None), _table(name, value, aligner)
    if isinstance(value, Mapping):
        labels, rows = pd.Index(list(value)), list(value.values())
    elif (
        isinstance(value, Iterable)
        and not isinstance(value, str)
        and getattr(value, "shape", None) != ()
    ):
        labels, rows = value.index if isinstance(value, pd.Series) else None, list(value)
    else:
        raise ValueError(
            f"{name} needs a row for each case. Give what all cases share to the model itself."
        )
    if by_asset and rows and all(isinstance(row, Number) for row in rows):
        _require_numbers_for_cases(name, labels, len(rows), aligner)
    if KEYWORDS[name].shape is Shape.TEXTS and any(isinstance(row, str) for row in rows):
        raise ValueError(f"{name} needs a list of constraints for each case.")
    return labels, rows


def _table(name: str, table: Any, aligner: Aligner) -> Any:
    """The rows of a table, with its columns in the order of the assets."""
    keyword, labels = KEYWORDS[name], getattr(table, "columns", None)
    if keyword.shape not in (*BY_ASSET, Shape.NUMBER, Shape.COUNT):
        return list(table) if labels is None else [row for _, row in table.iterrows()]
    values = np.ascontiguousarray(as_floats(table, name))
    one_asset = (
        labels is not None and aligner.assets is not None and labels.isin(aligner.assets).any()
    )
    if values.shape[1] == 1 and not one_asset and _takes_number(name):
        return values[:, 0].tolist()
    if keyword.shape not in BY_ASSET:
        raise ValueError(f"{name} has shape {values.shape}, but takes one number for each case.")
    order = aligner.order(labels, f"{name} (its columns)", Advice(*keyword.advice))
    if values.shape[1] != aligner.size:
        raise ValueError(
            f"{name} has shape {values.shape}, but needs a row for each case and a column for each "
            f"of {aligner.size} assets."
        )
    return values if order is None else values.take(order, axis=1)


def _takes_number(name: str) -> bool:
    return name != "mean" and KEYWORDS[name].shape is not Shape.WEIGHTS


def _require_numbers_for_cases(
    name: str, labels: pd.Index | None, count: int, aligner: Aligner
) -> None:
    """Refuse a vector that may have been meant as a number for each asset."""
    if not _takes_number(name):
        raise ValueError(
            f"{name} is one vector, but needs a row for each case and a column for each asset."
        )
    assets = pd.RangeIndex(aligner.size) if aligner.assets is None else aligner.assets
    # Whole numbers may be the default labels of rows, but names of assets are no accident.
    by_name = labels is not None and labels.dtype.kind not in "iu"
    if (by_name or count == aligner.size) and (labels is None or labels.isin(assets).all()):
        raise ValueError(
            f"{name} has {count} numbers, which may be one for each case or one for each of "
            f"{listing(assets, 3)}. If they are for the assets, give them to the model itself. If "
            "they are for the cases, give them as a table with one column."
        )
