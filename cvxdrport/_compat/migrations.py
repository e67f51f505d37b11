"""Opening the pickles of every release, whatever has become of the classes that they name.

A pickle names each class by module and name, and holds its attributes. The tables say what to do
with each, and take effect as modules are imported. `.ci/released` checks them.
"""

import pkgutil
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

from cvxdrport._compat.import_hook import when_imported

State = dict[str, Any]

# Classes that load as `Retired`, whether or not today's code has the module. No module may use such
# a name again.
RETIRED = {
    "model.inputs": "NormLimit",
    "presolve.blocks": "Group NoMatch Reading",
    "presolve.driver": "Memory",
    "presolve.elimination": "Blocks",
    "presolve.program": "Entries",
    "solver.admm": "System",
    "solver.cones": "SecondOrderCones SemidefiniteCones Triangle",
    "solver.engine": "Workspace",
    "solver.face": "Face _Bordered",
    "solver.linear": "Cholesky Woodbury _Diagonal _SparseLU",
    "solver.problem": "Point Problem",
    "solver.rows": "DenseRows DiagonalRows SparseRows Stack",
    "solver.scaling": "Metric",
    "solver.terms": "Intervals WorstCaseTerm",
    "utility.envelope": "Envelope",
}

# Classes that live on elsewhere, as "old.module:Name": "new.module:Name".
MOVED = {
    **{f"data._messages:{name}": f"data.messages:{name}" for name in ("DataError", "DataWarning")},
    "data._datasets:example_returns": "data.datasets:example_returns",
    "data._returns:read_returns": "data.returns:read_returns",
    "model.diagnosis:InfeasibleError": "model.errors:InfeasibleError",
    "model.diagnosis:UnboundedError": "model.errors:UnboundedError",
    "model.direct:Answer": "model.solve.direct:Answer",
    **{
        f"model.gradient:{name}": f"model.solve.gradient:{name}"
        for name in ("FactorGradient", "Gradient", "InCovariance")
    },
    "model.orders:Orders": "model.orders.orders:Orders",
    "model.positions:CostSearch": "model.cost_search:CostSearch",
    "model.terms.names:Names": "model.terms.positions:PositionLimits",
    "model.worst_case:WorstCase": "model.analysis.worst_case:WorstCase",
    "model.inputs:Limits": "model.terms.linear:Linear",
    "utility.envelope:Edge": "_compat.migrations:RetiredTuple",
}


def _without_point(state: State) -> State:
    return state | {"point": None}


def _with_prices(state: State) -> State:
    """Prices are worked out from the solver's point, which is not stored."""
    return state | {"_answer": state["_answer"].priced(state["_inputs"])}


def _with_labels_and_array(state: State) -> State:
    state = {"labels" if name == "names" else name: value for name, value in state.items()}
    return state | {"matrix": getattr(state["matrix"], "matrix", state["matrix"])}


def _with_terms(state: State) -> State:
    """The first release had an attribute for each cost and limit."""
    if "costs" in state:
        return state
    from cvxdrport.model.terms import bounds, leverage, spread, turnover

    linear, kinds = state["limits"], (turnover.Turnover, leverage.Leverage)
    caps = [k(old.level) for old in state["norm_limits"] for k in kinds if k.keyword == old.name]
    cost = spread.Spread(state["buy_cost"], state["sell_cost"])
    return {name: state[name] for name in ("assets", "mean", "root", "previous", "utility")} | {
        "budget": float(linear.lower[0]) if linear.labels[:1] == ["budget"] else None,
        "objective": "utility",
        "radius": None,
        "costs": (cost,) if cost.buy.any() or cost.sell.any() else (),
        "limits": (bounds.Bounds(state["lower"], state["upper"]), linear, *caps),
    }


def _with_costs(state: State) -> State:
    if "trading_cost" not in state:
        return state
    from cvxdrport.model.terms.spread import Spread

    rates = state.pop("trading_cost")
    return state | {"costs": (Spread(rates, rates),), "starts": (state["window"],)}


def _with_promises(state: State) -> State:
    if "_recipes" in state:
        return state
    import numpy as np

    object.__setattr__(state["_rules"], "riskless", np.zeros(len(state["returns"])))
    rebalances = state["rebalances"].assign(volatility=np.nan)
    return state | {"rebalances": rebalances, "_hole": "", "_recipes": {}}


def _with_violations(state: State) -> State:
    """Earlier releases left a note where a limit was exceeded, but did not record by how much."""
    import pandas as pd

    none = pd.DataFrame(columns=["strategy", "date", "limit", "violation"])
    return {"violations": none} | _with_promises(state)


def _with_envelope(state: State) -> State:
    from cvxdrport.utility.parabolas import Envelope

    stored = state["_envelope"]
    return state | {"_envelope": Envelope(stored.slopes, stored.intercepts)}


# By today's name: from the attributes that any release stored, or today's code does, to today's.
ON_LOAD: dict[str, Callable[[State], State]] = {
    "backtesting.result:BacktestResult": _with_violations,
    "backtesting.simulator:Rules": _with_costs,
    "model.solve.direct:Answer": _without_point,
    "model.inputs:Inputs": _with_terms,
    "model.terms.linear:Linear": _with_labels_and_array,
    "utility.utility:Utility": _with_envelope,
}

# By today's name: from today's attributes to those stored, which hold nothing of the solver's.
ON_SAVE: dict[str, Callable[[State], State]] = {
    "model.solve.direct:Answer": _without_point,
    "model.result:Result": _with_prices,
}


class Retired:
    """An object of a retired class. It has its attributes, and is stored again as None."""

    def __init__(self, *arguments: Any) -> None:
        """Take whatever built the original."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


class RetiredTuple(tuple):
    """A named tuple of a retired class. Protocols 0 and 1 can build it only as a tuple."""

    def __new__(cls, *fields: Any) -> "RetiredTuple":
        return super().__new__(cls, fields)


def _add_old_names(homes: dict[str, str], module: ModuleType) -> None:
    """Make the old names aliases, which import their new homes only when they are used."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        return pkgutil.resolve_name(f"cvxdrport.{homes[name]}")

    if homes:
        vars(module)["__getattr__"] = find


def _load_through(change: Callable[[State], State], name: str, module: ModuleType) -> None:
    def set_state(self: Any, state: State) -> None:
        for attribute, value in change(state).items():
            object.__setattr__(self, attribute, value)

    vars(module)[name].__setstate__ = set_state


def _save_through(change: Callable[[State], State], name: str, module: ModuleType) -> None:
    def get_state(self: Any) -> State:
        state: Any = object.__getstate__(self)
        # With slots it is a pair: the attributes outside them, if any, and those in them.
        return change((state[0] or {}) | state[1] if isinstance(state, tuple) else state)

    vars(module)[name].__getstate__ = get_state


def install() -> None:
    """Put the tables into effect. This imports none of the modules that they name."""
    retired = [f"{module}:{name}" for module, names in RETIRED.items() for name in names.split()]
    modules: dict[str, dict[str, str]] = {}
    for old, home in (dict.fromkeys(retired, "_compat.migrations:Retired") | MOVED).items():
        module, name = old.split(":")
        modules.setdefault(module, {})[name] = home
        while module := module.rpartition(".")[0]:
            modules.setdefault(module, {})
    for module, names in modules.items():
        when_imported(f"cvxdrport.{module}", partial(_add_old_names, names), or_empty=True)
    for table, attach in ((ON_LOAD, _load_through), (ON_SAVE, _save_through)):
        for home, change in table.items():
            module, name = home.split(":")
            when_imported(f"cvxdrport.{module}", partial(attach, change, name))
