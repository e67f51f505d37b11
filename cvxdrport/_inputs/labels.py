"""Matching pandas objects by label, without importing pandas before it is needed."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cvxdrport._inputs.checks import Indices, Mask
from cvxdrport._inputs.frames import as_vector


class Advice(NamedTuple):
    """What to tell a user whose argument lacks some labels, or has unknown ones."""

    lacking: str = ""
    unknown: str = ""


NO_ADVICE = Advice()


def axis_labels(value: Any, axis: int = 0) -> Any:
    """The pandas index along `axis`, or None for anything that is not a pandas object."""
    axes = getattr(value, "axes", None)
    return axes[axis] if axes is not None and len(axes) > axis else None


def labelled(value: Any) -> Any:
    """A mapping, or a vector in a Polars or Arrow table, as a Series; anything else as it is."""
    if value is None or type(value) is np.ndarray:
        return value
    if not isinstance(value, Mapping):
        return as_vector(value)
    import pandas as pd

    return pd.Series(dict(value), dtype=None if len(value) else float)


def among(labels: Any, others: Any) -> Mask:
    """`labels.isin(others)`, which takes a hundred times as long for text that Arrow holds."""
    if labels is others or labels.equals(others):
        return np.ones(len(labels), bool)
    return np.fromiter(map(set(others.tolist()).__contains__, labels.tolist()), bool, len(labels))


def listing(labels: Iterable[Any], limit: int = 8) -> str:
    """Quote the first few labels."""
    names = [repr(label) for label in labels]
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def require_unique(labels: Any, name: str) -> None:
    """Raise if a label occurs twice."""
    if not labels.is_unique:
        repeated = labels[labels.duplicated()].unique()
        raise ValueError(f"{name} has duplicate labels: {listing(repeated)}. Keep one of each.")


def match(labels: Any, assets: Any, name: str, advice: Advice = NO_ADVICE) -> Indices | None:
    """The positions in `labels` of `assets`, or None when no reordering is needed."""
    if labels is None or assets is None or labels is assets or labels.equals(assets):
        return None
    require_unique(labels, name)
    order = labels.get_indexer(assets)
    faults, fixes = [], []
    if (order < 0).any():
        faults.append(f"lacks {listing(assets[order < 0])}")
        fixes.append(advice.lacking)
    if len(labels) > np.count_nonzero(order >= 0):
        faults.append(f"has unknown labels {listing(labels[~labels.isin(assets)])}")
        fixes.append(advice.unknown)
    if faults:
        message = f"{name} {' and '.join(faults)}. Give it exactly the labels {listing(assets, 4)}."
        raise ValueError(" ".join(filter(None, [message, *fixes])))
    return order
