"""The solver's options."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from cvxdrport._inputs.checks import count, positive

METHODS = ("auto", "reduced", "paper", "conic")
PAPER_OPTIONS = ("sigma", "tau", "adaptive")
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
# A search among the trades of so many assets usually ends within 10,000 nodes.
FEW_ASSETS = 16
# SCS's and Clarabel's names for our options. Of several values for one option, the least counts.
SPELLINGS = {
    **dict.fromkeys(["eps_abs", "eps_rel", "tol_feas", "tol_gap_abs", "tol_gap_rel"], "eps"),
    "max_iter": "max_iters",
    "time_limit_secs": "time_limit",
}


@dataclass(frozen=True)
class Settings:
    """Validated options. docs/solver.md describes each."""

    method: str = "auto"
    eps: float = 1e-8
    max_iters: int = 20_000
    time_limit: float = math.inf
    polish: bool = True
    sigma: float = 1.0
    tau: float = 1.618
    adaptive: bool = True
    max_nodes: int | None = None

    def nodes_for(self, assets: int, on_trades: bool = False, on_positions: bool = True) -> int:
        """The limit on a search's nodes. By default it falls as the nodes get dearer.

        Among trades, only a small search ends in a proof, and a large one gains little by waiting.
        Rounding takes about 10 nodes for trades, and several times as many beside positions.
        """
        if on_trades and assets > FEW_ASSETS:
            fewest = 100 if on_positions else 16
            return self.max_nodes or max(min(1000, 4_000_000 // assets**2), fewest)
        return self.max_nodes or max(min(10_000, 2_000_000 // assets), 200)

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> "Settings":
        """Check the options that a user passed. None stands for the default."""
        if not options:
            return _DEFAULTS
        names = [field.name for field in fields(cls)]
        for name in options:
            if name not in names and name not in SPELLINGS:
                close = difflib.get_close_matches(name, [*names, *SPELLINGS], n=1, cutoff=0.5)
                hint = f" Did you mean {close[0]!r}?" if close else ""
                raise ValueError(
                    f"Unknown option {name!r} for DRADMM.{hint} The options are {', '.join(names)}."
                )
        given: dict[str, Any] = {}
        for spelling, value in options.items():
            if value is not None and not _switches_off(spelling, value):
                name, checked = SPELLINGS.get(spelling, spelling), _checked(spelling, value)
                given[name] = min(given[name], checked) if name in given else checked
        if given.get("method") == "paper":
            given = {"eps": 1e-5, "max_iters": 50_000, **given}
        elif misplaced := [name for name in PAPER_OPTIONS if name in given]:
            raise ValueError(f"{misplaced[0]} is an option of Algorithm 1. Add method='paper'.")
        return cls(**given)


_DEFAULTS = Settings()


def _switches_off(spelling: str, value: Any) -> bool:
    """In the other solvers, a tolerance or a time limit of 0 is one that does not apply."""
    is_zero = isinstance(value, Real) and not isinstance(value, bool) and value == 0
    return is_zero and SPELLINGS.get(spelling) in ("eps", "time_limit")


def _checked(spelling: str, value: Any) -> Any:
    name = SPELLINGS.get(spelling, spelling)
    if name == "method":
        if value not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, got {value!r}.")
        return value
    if name in ("polish", "adaptive"):
        if not isinstance(value, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, got {value!r}.")
        return bool(value)
    if name in ("max_iters", "max_nodes"):
        return count(value, spelling)
    number = positive(value, spelling, infinite=name == "time_limit")
    if name == "tau" and number >= GOLDEN_RATIO:
        raise ValueError(f"tau must be below (1 + √5)/2 for Algorithm 1 to converge, got {value}.")
    return number
