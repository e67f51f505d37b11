"""A model's arguments, checked once for all assets and applied to those of each window."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvxdrport._checks import Floats, Indices
from cvxdrport._frames import as_matrix
from cvxdrport._labels import labelled, listing
from cvxdrport.model import cautions
from cvxdrport.model.aligner import Aligner
from cvxdrport.model.inputs import Inputs, read_inputs
from cvxdrport.model.moments.estimation import Estimation
from cvxdrport.model.moments.past import Past
from cvxdrport.model.moments.radius import auto_radius, is_auto
from cvxdrport.model.portfolio import RobustPortfolio
from cvxdrport.model.result import Result
from cvxdrport.model.terms.costs import RATES, Costs
from cvxdrport.utility.covariance import Root, checked_moments

# The optional arguments of `from_returns`, with those that it passes on to the constructor.
PARAMETERS = {
    name: parameter.replace(kind=parameter.KEYWORD_ONLY)
    for function in (RobustPortfolio.from_returns, RobustPortfolio)
    for name, parameter in inspect.signature(function).parameters.items()
    if parameter.default is not parameter.empty
}
DEFAULTS = {name: parameter.default for name, parameter in PARAMETERS.items()}
# These have labels too, but not of assets, or not as a statement about the universe.
OTHERWISE_LABELLED = ("d", "groups", "previous_weights", "benchmark")


class Mandate:
    """The keyword arguments of `RobustPortfolio.from_returns`, checked by `aligner`."""

    def __init__(self, aligner: Aligner, arguments: Mapping[str, Any]) -> None:
        given, size = DEFAULTS | dict(arguments), aligner.size
        self.estimation = Estimation(
            aligner, given["covariance"], given["halflife"], given["factors"], given["mean"]
        )
        self.auto = is_auto(given["radius"])
        given |= {"radius": None} if self.auto else {}
        # Each window brings its own moments and holdings.
        self.stated = read_inputs(np.zeros(size), Root(np.zeros((0, size))), aligner, given)
        self._last: tuple[pd.Index, Indices, Inputs] | None = None

    def window(self, past: Past, previous: Floats | None) -> Inputs:
        """The model for `past`, which has no gaps, and all or some of the assets in their order."""
        keep, stated = self._among(past.assets)
        mean, root, _ = checked_moments(*self.estimation.moments(past, keep))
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

    def cautions(self, inputs: Inputs, past: Past, result: Result) -> Iterator[str]:
        """All that `from_returns` and `solve` would have warned of, for a window's model."""
        yield from cautions.of_arguments(inputs)
        yield from cautions.of_estimates(inputs, self.estimation, past)
        yield from cautions.of_result(inputs, result)

    def _among(self, assets: pd.Index) -> tuple[Indices | None, Inputs]:
        """The places of `assets`, and the terms for them. They rarely change between windows."""
        stated = self.stated
        if len(assets) == stated.mean.size:
            return None, stated
        if self._last is None or not self._last[0].equals(assets):
            keep = stated.assets.get_indexer(assets)
            radius = None if stated.radius is None else stated.radius[keep]
            restricted = replace(
                stated,
                assets=assets,
                radius=radius if radius is not None and radius.any() else None,
                costs=tuple(term.restricted(keep) for term in stated.costs),
                limits=tuple(term.restricted(keep) for term in stated.limits),
            )
            self._last = assets, keep, restricted
        return self._last[1:]


def stated_assets(selected: pd.Index, arguments: Mapping[str, Any]) -> pd.Index:
    """The `selected` assets, and then any others that a labelled argument covers."""
    values = [
        as_matrix(value) if name == "D" else value
        for name, value in arguments.items()
        if name not in OTHERWISE_LABELLED
    ]
    if isinstance(cost := arguments.get("cost"), Costs):
        values += [getattr(cost, name) for name in RATES]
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
