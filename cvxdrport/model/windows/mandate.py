"""A model's arguments, checked once for all assets and applied to those of each window."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._inputs.checks import Floats, Mask
from cvxdrport._inputs.frames import as_matrix
from cvxdrport._inputs.labels import among, labelled, listing
from cvxdrport.model import cautions
from cvxdrport.model.arguments.aligner import Aligner
from cvxdrport.model.arguments.expressions import UnknownNameError
from cvxdrport.model.arguments.given import Given
from cvxdrport.model.arguments.keywords import KEYWORDS, Shape
from cvxdrport.model.arguments.ranks import default_ranks, read_ranks
from cvxdrport.model.inputs import READERS, Inputs, Reader, limits_of, read_inputs, readers_of
from cvxdrport.model.moments.past import Past
from cvxdrport.model.portfolio import PARAMETERS
from cvxdrport.model.result import Result
from cvxdrport.model.terms.market import Caution
from cvxdrport.model.terms.term import Limit
from cvxdrport.model.windows.arguments import WindowArguments
from cvxdrport.model.windows.varying import (
    Argument,
    ArgumentError,
    Varying,
    as_argument_errors,
    is_function,
)
from cvxdrport.utility.covariance import FactorCovariance, Root, checked_moments, rows_of

DEFAULTS = {name: parameter.default for name, parameter in PARAMETERS.items()}


class Mandate:
    """The keyword arguments of `RobustPortfolio.from_returns`, for many windows.

    What does not vary is read once, for all assets. Each window reads the rest, leaves out the
    assets that it lacks, and adds its own moments and holdings.
    """

    def __init__(self, aligner: Aligner, arguments: Mapping[str, Any]) -> None:
        self.arguments = own = WindowArguments(aligner, DEFAULTS | dict(arguments))
        self.estimation, given = own.estimation, Given(own.values, aligner)
        self._fixed_limits: dict[Reader, tuple[Limit, ...]] = {}
        self._names_factors = False
        for read in readers_of(given):
            if all(READERS.get(name) is not read for name in own.varying):
                self._read_once(read, given)
        names = [name for limit in sum(self._fixed_limits.values(), ()) for name in limit.names]
        own.values["relax"] = read_ranks(given, names) or default_ranks(given)
        # This model has only what does not vary. Making it checks those arguments at once.
        unset = {name: DEFAULTS[name] for name in own.varying if name not in READERS}
        unset |= {"budget": None} if "budget" in own.varying else {}
        known = dict.fromkeys(readers_of(given), ()) | self._fixed_limits
        self._no_moments = np.zeros(aligner.size), Root(np.zeros((0, aligner.size)))
        self._fixed = read_inputs(*self._no_moments, Given(own.values | unset, aligner), known)
        self._last: tuple[pd.Index, Mask, Inputs] | None = None
        self._windows, self._benchmarks = 0, dict[int, Floats]()

    def _read_once(self, read: Reader, given: Given) -> None:
        try:
            self._fixed_limits[read] = limits_of(read, given)
        except UnknownNameError:
            # The name may be that of a factor in the user's own risk model.
            if self.estimation.name is not None:
                raise
            self._names_factors = True

    @property
    def reads_returns(self) -> bool:
        """Whether a window needs the past returns of its assets."""
        values = (part.value for each in self.arguments.varying.values() for part in each.parts)
        return self.estimation.reads_returns or any(map(is_function, values))

    def window(self, past: Past, previous: Floats | None) -> Inputs:
        """The model for `past`, which has all or some of the assets, in their order."""
        mean, root, _ = checked_moments(*self.estimation.moments(past, self._among(past)[0]))
        held = np.zeros(mean.size) if previous is None else previous.copy()
        inputs = replace(self._terms_at(past, root.parts), mean=mean, root=root, previous=held)
        limits = tuple(filter(None, (limit.in_window(inputs) for limit in inputs.limits)))
        inputs = self.arguments.with_radius(replace(inputs, limits=limits), past)
        has_cash = inputs.budget is None and past.riskless
        return inputs.with_cash_return(past.riskless) if has_cash else inputs

    def frozen(self, past: Past) -> Mask:
        """Which of all the assets have a `max_trade` of 0, in the window or not."""
        absent, assets = self._among(past)[0], self._fixed.assets
        caps = Argument.of("max_trade", self.arguments.values["max_trade"]).at(past, assets, absent)
        with as_argument_errors():
            return (
                Given({"max_trade": caps}, Aligner(absent.size, assets, absent))["max_trade"] == 0
            )

    def benchmark_weights(self, rows: range) -> Floats | None:
        """The benchmark's weights before each of these rows, once all windows have been made.

        A table by date is read for every row. A function is known only at the windows.
        """
        if not self._benchmarks:
            return None
        if isinstance(stated := self.arguments.values["benchmark"], Varying):
            everything = np.ones(self._fixed.mean.size, bool)
            return np.nan_to_num([stated.at(row, everything) for row in rows])
        latest = np.searchsorted(list(self._benchmarks), rows, side="right") - 1
        return np.array(list(self._benchmarks.values()))[np.maximum(latest, 0)]

    def cautions(self, inputs: Inputs, past: Past, result: Result) -> Iterator[Caution]:
        """All that `from_returns` and `solve` would have warned of, for a window's model."""
        yield from cautions.of_arguments(inputs)
        # This check costs as much as a solve, and what it finds rarely changes. So it is made ever
        # more rarely: in windows 1, 2, 4, 8 and so on.
        self._windows += 1
        if self._windows.bit_count() == 1:
            yield from cautions.of_estimates(inputs, self.estimation, past)
        yield from cautions.of_result(inputs, result)

    def _terms_at(self, past: Past, risk_model: FactorCovariance | None) -> Inputs:
        """The costs and limits for the window's date and assets."""
        (absent, restricted), whole = self._among(past), self._fixed
        if self.arguments.varying or self._names_factors:
            given = Given(
                self.arguments.at(past, absent), Aligner(absent.size, whole.assets, absent)
            )
            if risk_model is not None and READERS["constraints"] not in self._fixed_limits:
                # An absent asset gets another's loadings, until it is dropped below.
                given.risk_model = rows_of(risk_model, np.maximum((~absent).cumsum() - 1, 0))
            with as_argument_errors():
                whole = read_inputs(*self._no_moments, given, self._fixed_limits)
        _require_members(whole, past.members)
        if (benchmark := whole.benchmark) is not None:
            self._benchmarks[past.rows.stop] = benchmark
        if (frozen := past.frozen_weights) is not None:
            budget = None if whole.budget is None else whole.budget - float(frozen.sum())
            limits = tuple(limit.beside_frozen(frozen) for limit in whole.limits)
            whole = replace(whole, budget=budget, limits=limits)
        return restricted if whole is self._fixed else _without(whole, absent, past.assets)

    def _among(self, past: Past) -> tuple[Mask, Inputs]:
        """Which assets the window lacks, and the fixed terms without them. They rarely change."""
        if self._last is None or self._last[0] is not past.assets:
            absent = np.zeros(size := self._fixed.mean.size, bool)
            if len(past.assets) < size:
                absent = past.assets.get_indexer(self._fixed.assets) < 0
            self._last = past.assets, absent, _without(self._fixed, absent, past.assets)
        return self._last[1:]


def _without(inputs: Inputs, absent: Mask, assets: pd.Index) -> Inputs:
    """The terms for `assets` alone."""
    if not absent.any():
        return inputs
    keep = (~absent).nonzero()[0]
    radius = None if inputs.radius is None else inputs.radius[keep]
    return replace(
        inputs,
        assets=assets,
        radius=radius if radius is not None and radius.any() else None,
        costs=tuple(term.restricted(keep) for term in inputs.costs),
        limits=tuple(term.restricted(keep) for term in inputs.limits),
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
        as_matrix(part.value) if part.keyword.shape is Shape.MATRIX else part.value
        for name, value in arguments.items()
        if KEYWORDS[name].shape in (Shape.PER_ASSET, Shape.COSTS, Shape.MATRIX, Shape.GROUPS)
        for part in Argument.of(name, value).parts
        if part.keyword.shape is not Shape.EXPOSURES
    ]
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
            assets = assets.append(labels[~among(labels, assets)].unique())
    return assets
