"""A model's arguments, checked once for all assets and applied to those of each window."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._checks import Floats, Mask
from cvxdrport._frames import as_matrix
from cvxdrport._labels import labelled, listing
from cvxdrport.model import cautions
from cvxdrport.model.aligner import Aligner
from cvxdrport.model.expressions import UnknownNameError
from cvxdrport.model.inputs import (
    READERS,
    Found,
    Inputs,
    Reader,
    limits_in,
    read_inputs,
    readers_of,
)
from cvxdrport.model.moments.estimation import Estimation
from cvxdrport.model.moments.past import Past
from cvxdrport.model.moments.radius import auto_radius, is_auto
from cvxdrport.model.portfolio import PARAMETERS
from cvxdrport.model.ranks import default_ranks, read_ranks
from cvxdrport.model.result import Result
from cvxdrport.model.terms.costs import RATES, Costs
from cvxdrport.model.terms.term import Limit
from cvxdrport.model.varying import (
    ArgumentError,
    as_argument_errors,
    is_function,
    parts,
    value_at,
    varies,
)
from cvxdrport.utility.covariance import FactorCovariance, Root, checked_moments, rows_of

DEFAULTS = {name: parameter.default for name, parameter in PARAMETERS.items()}
# These have labels too, but not of assets, or not as a statement about the universe.
OTHERWISE_LABELLED = ("d", "groups", "previous_weights", "benchmark", "ahead")


class Mandate:
    """The keyword arguments of `RobustPortfolio.from_returns`, checked by `aligner`.

    Attributes
    ----------
    varying : the arguments that change from window to window, the moments aside.
    stated : the model that the other arguments make, without moments.
    """

    def __init__(self, aligner: Aligner, arguments: Mapping[str, Any]) -> None:
        given, size = DEFAULTS | dict(arguments) | {"risk_model": None}, aligner.size
        moments = [given.pop(name) for name in ("covariance", "halflife", "factors", "mean")]
        self.estimation, self.auto = Estimation(aligner, *moments), is_auto(given["radius"])
        self._given = given = given | ({"radius": None} if self.auto else {})
        self.varying = {name: value for name, value in given.items() if varies(name, value)}
        self._fixed_limits: dict[Reader, Found] = {}
        self._names_factors = False
        for read in readers_of(given):
            if all(READERS.get(name) is not read for name in self.varying):
                self._read_once(read, aligner)
        # Each window brings its own moments and holdings.
        self._no_moments = np.zeros(size), Root(np.zeros((0, size)))
        fixed = given | {name: DEFAULTS[name] for name in self.varying if name not in READERS}
        fixed |= {"budget": None} if "budget" in self.varying else {}
        known = dict.fromkeys(readers_of(given)) | self._fixed_limits
        found = [each for own in self._fixed_limits.values() for each in limits_in(own)]
        given["relax"] = fixed["relax"] = read_ranks(given, found) or default_ranks(given)
        self.stated = read_inputs(*self._no_moments, aligner, fixed, known)
        self._last: tuple[pd.Index, Mask, Inputs] | None = None
        self._windows = 0

    def _read_once(self, read: Reader, aligner: Aligner) -> None:
        try:
            self._fixed_limits[read] = read(self._given, aligner)
        except UnknownNameError:
            # The name may be that of a factor in the user's own risk model.
            if self.estimation.name is not None:
                raise
            self._names_factors = True

    @property
    def reads_returns(self) -> bool:
        """Whether a window needs the past returns of its assets."""
        own = (part for name, value in self.varying.items() for part in parts(name, value))
        return self.estimation.reads_returns or any(map(is_function, own))

    def window(self, past: Past, previous: Floats | None) -> Inputs:
        """The model for `past`, which has all or some of the assets, in their order."""
        mean, root, _ = checked_moments(*self.estimation.moments(past, self._among(past)[0]))
        stated = self._stated_at(past, root.parts)
        inputs = replace(
            stated,
            mean=mean,
            root=root,
            previous=np.zeros(mean.size) if previous is None else previous.copy(),
            radius=auto_radius(root, len(past)) if self.auto else stated.radius,
        )
        if stated.budget is None and past.riskless:
            inputs = inputs.with_cash_return(past.riskless)
        limits = tuple(filter(None, (limit.standing(inputs) for limit in stated.limits)))
        changed = list(map(id, limits)) != list(map(id, stated.limits))
        return replace(inputs, limits=limits) if changed else inputs

    def frozen(self, past: Past) -> Mask:
        """Which of all the assets have a `max_trade` of 0, in the window or not."""
        absent, assets = self._among(past)[0], self.stated.assets
        caps = value_at("max_trade", self._given["max_trade"], past, assets, absent)
        with as_argument_errors():
            return Aligner(absent.size, assets, absent).rates(caps, "max_trade", np.inf) == 0

    def cautions(self, inputs: Inputs, past: Past, result: Result) -> Iterator[str]:
        """All that `from_returns` and `solve` would have warned of, for a window's model."""
        yield from cautions.of_arguments(inputs)
        # This check costs as much as a solve, and what it finds rarely changes. So it is made ever
        # more rarely: in windows 1, 2, 4, 8 and so on.
        self._windows += 1
        if self._windows.bit_count() == 1:
            yield from cautions.of_estimates(inputs, self.estimation, past)
        yield from cautions.of_result(inputs, result)

    def _stated_at(self, past: Past, risk_model: FactorCovariance | None) -> Inputs:
        """The terms for the window's date and assets."""
        (absent, restricted), whole = self._among(past), self.stated
        if self.varying or self._names_factors:
            assets = past.assets if whole.assets is None else whole.assets
            given = self._given | {
                name: value_at(name, value, past, assets, absent)
                for name, value in self.varying.items()
            }
            if risk_model is not None and READERS["constraints"] not in self._fixed_limits:
                # An absent asset gets another's loadings, until it is dropped below.
                given["risk_model"] = rows_of(risk_model, np.maximum((~absent).cumsum() - 1, 0))
            with as_argument_errors():
                aligner = Aligner(absent.size, whole.assets, absent)
                whole = read_inputs(*self._no_moments, aligner, given, self._fixed_limits)
            done = dict(zip(map(id, self.stated.limits), restricted.limits, strict=True))
            restricted = _without(whole, absent, past.assets, done)
        _require_members(whole, past.members)
        if (fixed := past.fixed) is not None:
            budget = None if whole.budget is None else whole.budget - float(fixed.sum())
            limits = tuple(limit.beside(fixed) for limit in whole.limits)
            return _without(replace(whole, budget=budget, limits=limits), absent, past.assets, {})
        return restricted

    def _among(self, past: Past) -> tuple[Mask, Inputs]:
        """Which assets the window lacks, and `stated` without them. They rarely change."""
        if self._last is None or self._last[0] is not past.assets:
            absent = np.zeros(size := self.stated.mean.size, bool)
            if len(past.assets) < size:
                absent = past.assets.get_indexer(self.stated.assets) < 0
            self._last = past.assets, absent, _without(self.stated, absent, past.assets, {})
        return self._last[1:]


def _without(inputs: Inputs, absent: Mask, assets: pd.Index, done: dict[int, Limit]) -> Inputs:
    """The terms for `assets` alone. `done` has some limits in that form, by the id of the whole."""
    if not absent.any():
        return inputs
    keep = (~absent).nonzero()[0]
    radius = None if inputs.radius is None else inputs.radius[keep]
    return replace(
        inputs,
        assets=assets,
        radius=radius if radius is not None and radius.any() else None,
        costs=tuple(term.restricted(keep) for term in inputs.costs),
        limits=tuple(done.get(id(term)) or term.restricted(keep) for term in inputs.limits),
        ahead=tuple(mean[keep] for mean in inputs.ahead),
    )


def _require_members(inputs: Inputs, members: Mask | None) -> None:
    if members is None or (benchmark := inputs.benchmark) is None:
        return
    if (outside := (benchmark != 0) & ~members).any():
        raise ArgumentError(
            f"benchmark holds {listing(inputs.assets[outside])}, which universe leaves out, so "
            "the tracking error is unknown. Give such an asset a weight of 0 in the benchmark, "
            "or keep it in universe with lower and upper at 0."
        )


def stated_assets(selected: pd.Index, arguments: Mapping[str, Any]) -> pd.Index:
    """The `selected` assets, and then any others that a labelled argument covers."""
    values = [
        as_matrix(value) if name == "D" else value
        for name, value in arguments.items()
        if name not in OTHERWISE_LABELLED
    ]
    if isinstance(cost := arguments.get("cost"), Costs):
        values += [getattr(cost, name) for name in RATES]
    if isinstance(groups := arguments.get("groups"), pd.Series):
        values.append(groups)
    if isinstance(benchmark := labelled(arguments.get("benchmark")), pd.Series):
        if len(absent := benchmark.index[benchmark != 0].difference(selected, sort=False)):
            raise ValueError(
                f"benchmark holds {listing(absent)}, whose returns are not given, so the tracking "
                "error is unknown. Keep those columns, with lower and upper at 0."
            )
        values.append(benchmark)
    assets = selected
    for value in map(labelled, values):
        if isinstance(value, pd.Series | pd.DataFrame):
            labels = pd.Index(list(value.keys()))
            assets = assets.append(labels[~labels.isin(assets)].unique())
    return assets
