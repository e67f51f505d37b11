"""The keyword arguments of one model, each checked as its shape in the table says."""

import copy
import math
from collections.abc import Iterator, Mapping, MappingView
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from cvxdrport._inputs.checks import count, finite
from cvxdrport._inputs.labels import Advice
from cvxdrport.model.arguments.aligner import Aligner
from cvxdrport.model.arguments.keywords import KEYWORDS, Keyword, Shape

PLAIN = (float, int, str)


class Given:
    """`values` has every keyword as the user gave it, and `given[name]` checks one of them.

    A number becomes a float, and a value for each asset an array in the order of the `aligner`.
    Other shapes are left to their readers. `risk_model` is `cov`, if that is a factor model.
    """

    def __init__(self, values: Mapping[str, Any], aligner: Aligner, risk_model: Any = None) -> None:
        self.values, self.aligner, self.risk_model = values, aligner, risk_model

    def has(self, name: str) -> bool:
        return self.values[name] is not None

    def __getitem__(self, name: str) -> Any:
        keyword, value = KEYWORDS[name], self.values[name]
        if (shape := keyword.shape) is Shape.NUMBER:
            return keyword.unset if value is None else _number(value, name, keyword)
        if shape is Shape.PER_ASSET or shape is Shape.WEIGHTS:
            unset, advice = keyword.unset or 0.0, Advice(*keyword.advice)
            if not keyword.signed:
                return self.aligner.rates(value, name, unset)
            scalar = shape is Shape.PER_ASSET
            return self.aligner.vector(value, name, unset, scalar=scalar, advice=advice)
        return count(value, name) if shape is Shape.COUNT and value is not None else value

    def require_benchmark(self, user: str) -> None:
        """Raise if there is no benchmark for `user`, which names what needs one."""
        if not self.has("benchmark"):
            raise ValueError(
                f"{user} needs a benchmark. Give its weights as benchmark (--benchmark)."
            )


def snapshot(value: Any) -> Any:
    """A copy of an argument that its owner's later changes cannot reach."""
    if isinstance(value, PLAIN):
        return value
    if isinstance(value, np.ndarray):
        return value.copy("K")
    if isinstance(value, Mapping):
        return {key: snapshot(each) for key, each in value.items()}
    if isinstance(value, list | Iterator | MappingView):
        return [snapshot(each) for each in value]  # type: ignore[union-attr]
    if is_dataclass(value):
        other: Any = copy.copy(value)
        vars(other).update(snapshot(vars(value)))
        return other
    return value.copy() if hasattr(value, "copy") else value


def _number(value: Any, name: str, keyword: Keyword) -> float:
    if not (isinstance(value, float) and (math.isfinite(value) or value == keyword.unset)):
        value = float(finite(value, name, 0))
    if value < 0 and not keyword.signed:
        raise ValueError(f"{name} must not be negative, got {value:g}.")
    return value
