"""What the names in constraints stand for: assets, groups, sectors and factors."""

import re
from collections.abc import Iterable, Mapping
from numbers import Number
from typing import Any

import numpy as np

from cvxdrport._inputs.checks import finite
from cvxdrport._inputs.labels import Advice, among, axis_labels, labelled, listing, match
from cvxdrport.model.arguments.expressions import Form, short
from cvxdrport.utility.covariance import FactorCovariance

SECTORS = Advice("Give each asset a sector, such as 'Other'.")
HOW_TO_COMBINE_SECTORS = (
    "To combine a Series of sectors with other groups, write "
    "groups={**sectors.groupby(sectors).groups, 'beta': beta}."
)


def vocabulary(assets: Any, groups: Any) -> dict[str, Form]:
    """What each asset's and each group's name stands for."""
    if assets is None:
        raise ValueError(
            "constraints and groups refer to assets by name, but this model has no labels. "
            "Pass mean as a pandas Series, or use D and d."
        )
    positions = {asset: position for position, asset in enumerate(assets.tolist())}
    names: dict[str, Form] = {}
    for asset, position in positions.items():
        if names.setdefault(str(asset).strip(), {position: 1.0}) != {position: 1.0}:
            raise ValueError(
                "Constraints refer to assets by name, but two assets have the name "
                f"{str(asset).strip()!r}. Rename one."
            )
    if groups is None or isinstance(groups, Mapping):
        forms = {
            group: _exposures(listed, positions, f"groups[{group!r}]")
            for group, listed in (groups or {}).items()
        }
    else:
        forms = _sectors(labelled(groups), assets)
    for group, form in forms.items():
        if str(group).strip() in names:
            raise ValueError(
                f"groups has {group!r}, which is also the name of an asset or of another group. "
                "Rename the group."
            )
        names[str(group).strip()] = form
    return names


def _exposures(listed: Any, positions: dict[Any, int], name: str) -> Form:
    """A group's coefficients: 1 for each of a list of assets, or the numbers given by asset."""
    mapped = isinstance(listed, Mapping)
    # The keys of `dict.fromkeys` are a list.
    if not (mapped and all(value is None for value in listed.values())):
        listed = labelled(listed)
    if (
        isinstance(listed, str)
        or not isinstance(listed, Iterable)
        or getattr(listed, "ndim", 1) > 1
    ):
        raise TypeError(
            f"{name} must be a list of assets, or a dict or Series of their exposures, got "
            f"{short(listed)}."
        )
    labels = axis_labels(listed)
    if labels is None or (not mapped and _lists_assets(listed, positions)):
        members, numbers = list(listed), None
    else:
        members, numbers = labels.tolist(), finite(listed, name, 1).tolist()
    if not members:
        raise ValueError(f"{name} is empty. Give it at least one asset.")
    if unknown := [member for member in members if member not in positions]:
        # A Series of text that is labelled by asset most likely gives each asset's sector.
        are_sectors = numbers is None and labels is not None and labels[0] in positions
        advice = HOW_TO_COMBINE_SECTORS if are_sectors else "Use the model's names for them."
        raise ValueError(f"{name} has unknown assets {listing(unknown)}. {advice}")
    if len(set(members)) < len(members):
        twice = {member for member in members if members.count(member) > 1}
        raise ValueError(f"{name} has duplicate assets {listing(twice)}.")
    places = [positions[member] for member in members]
    return dict(zip(places, numbers or [1.0] * len(places), strict=True))


def _lists_assets(series: Any, positions: dict[Any, int]) -> bool:
    """Whether a Series holds names of assets, as a column of tickers does, and not numbers."""
    if series.dtype.kind in "iu":
        # Assets may be named by integers.
        keyed = all(label in positions for label in series.index)
        return not keyed and all(value in positions for value in series)
    return series.dtype.kind not in "fb" and not any(isinstance(v, Number) for v in series)


def _sectors(sectors: Any, assets: Any) -> dict[Any, Form]:
    """A group for each value of a Series that gives each asset's sector."""
    if axis_labels(sectors) is None or sectors.ndim != 1 or sectors.dtype.kind in "fb":
        raise TypeError(
            "groups must map names to lists of assets, as in {'Energy': ['Oil']}, or be a Series "
            "that gives each asset's sector. For exposures, write {'beta': series}."
        )
    # The list may be that of a whole market. A sector that has none of the assets is still a name.
    sectors = sectors.astype("category")[among(sectors.index, assets)]
    order = match(sectors.index, assets, "groups", SECTORS)
    own = (sectors if order is None else sectors.iloc[order]).array
    if (lacking := own.codes < 0).any():
        raise ValueError(f"groups has no sector for {listing(assets[lacking])}. {SECTORS.lacking}")
    return {
        name: dict.fromkeys(np.flatnonzero(own.codes == code).tolist(), 1.0)
        for code, name in enumerate(own.categories)
    }


def factor_forms(cov: FactorCovariance | None, texts: list[Any]) -> dict[str, Form]:
    """The loadings of each factor that has a name in words, and that `texts` may mention."""
    if cov is None or cov.factors is None:
        return {}
    names, mentioned = [str(factor).strip() for factor in cov.factors], " ".join(map(str, texts))
    forms: dict[str, Form] = {}
    for name, loadings in zip(names, cov.loadings.T, strict=True):
        # A name such as 1 would clash with the number, and one that is used twice is ambiguous.
        if re.search(r"[^\W\d]", name) and names.count(name) == 1:
            forms[name] = dict(enumerate(loadings.tolist())) if name in mentioned else {}
    return forms
