"""Why a model has no solution, in the user's terms."""

import numpy as np

from cvxdrport._checks import Floats, Mask
from cvxdrport._labels import listing
from cvxdrport.model import direct
from cvxdrport.model.crowding import crowded
from cvxdrport.model.draft import Draft, Rows
from cvxdrport.model.errors import InfeasibleError, UnboundedError
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.terms.bounds import bound_name
from cvxdrport.model.terms.names import Names

# Each suspect costs a solve to clear, so a conflict with more than this is reported unpruned.
MOST_SUSPECTS = 40


def infeasible(inputs: Inputs) -> InfeasibleError:
    """An error that names a small set of constraints in conflict."""
    draft, names = inputs.draft(), inputs.limit_names
    # A suspect is a named limit or, in the last two places, all lower or all upper bounds.
    kept = np.ones(len(names) + 2, dtype=bool)
    proof = _proof(draft, inputs, kept)
    if proof is None and (limit := inputs.term(Names)) is not None:
        return crowded(limit, "the other constraints can hold, but not together with")
    if proof is None:
        return InfeasibleError("The solver reports that no portfolio meets all the constraints.")
    kept[:-2] = proof[0] != 0
    suspects = [place for place in np.argsort(np.abs(proof[0]) * _lengths(draft)) if kept[place]]
    if len(suspects) <= MOST_SUSPECTS:
        for suspect in [*suspects, -2, -1]:
            trial = kept.copy()
            trial[suspect] = False
            if (smaller := _proof(draft, inputs, trial)) is not None:
                kept, proof = trial, smaller

    descriptions = [line for limit in inputs.limits for line in limit.descriptions(inputs)]
    places = np.flatnonzero(kept[:-2])
    conflict, lines = [names[i] for i in places], [descriptions[i] for i in places]
    of_bounds = proof[1] / (np.abs(proof[1]).max() or 1.0)
    for side, used, levels in (
        ("lower", of_bounds < -1e-6, draft.lower),
        ("upper", of_bounds > 1e-6, draft.upper),
    ):
        if used.any():
            assets = inputs.names(np.flatnonzero(used))
            conflict += [bound_name(side, asset) for asset in assets]
            total = (
                f", which sum to {levels[used].sum():g}"
                if len(assets) > 1
                else f", {levels[used][0]:g}"
            )
            lines.append(f"the {side} bound{'s' * (len(assets) > 1)} on {listing(assets)}{total}")
    return InfeasibleError(
        "The model is infeasible. These constraints cannot all hold; relax one of them:\n"
        + "\n".join(f"  - {line}" for line in lines),
        conflict,
    )


def _lengths(draft: Draft) -> Floats:
    """The norm of each linear limit's row. Other limits get 0, and so are the first to be tried."""
    squares = [
        (limit.matrix**2).sum(axis=1) if isinstance(limit, Rows) else [0.0]
        for limit in draft.limits
    ]
    return np.sqrt(np.concatenate([[], *squares]))


def _proof(draft: Draft, inputs: Inputs, kept: Mask) -> tuple[Floats, Floats] | None:
    """The multipliers of the named limits and of the bounds, if the suspects `kept` conflict."""
    relaxed = Draft(
        np.where(kept[-2], draft.lower, -np.inf), np.where(kept[-1], draft.upper, np.inf)
    )
    first = 0
    for limit in draft.limits:
        if isinstance(limit, Rows):
            rows = np.flatnonzero(kept[first : (first := first + limit.lower.size)])
            relaxed.limits.append(Rows(*(part[rows] for part in limit)))
        else:
            relaxed.limits += [limit] if kept[first] else []
            first += 1
    if (found := direct.conflict(relaxed, inputs)) is None:
        return None
    multipliers = np.zeros(first)
    multipliers[kept[:-2]] = found[0]
    return multipliers, found[1]


def unbounded(inputs: Inputs, ray: Floats | None) -> UnboundedError:
    """An error that describes a trade which can be scaled up for ever."""
    if ray is None:
        answer = direct.solve(inputs, {})
        ray = answer.ray if answer.status == "unbounded" else None
    advice = "Add bounds (lower, upper), max_leverage or a radius, or raise cost"
    if ray is None:
        return UnboundedError(f"The solver reports that the model is unbounded. {advice}.")
    ray = ray / np.abs(ray).sum()
    order = np.argsort(-np.abs(ray))
    legs = [
        f"{side} {listing(inputs.names(chosen), 3)}"
        for side, sign in (("long", 1), ("short", -1))
        if (chosen := order[sign * ray[order] > 1e-6]).size
    ]
    gain, risk = float(inputs.mean @ ray), inputs.root.std(ray)
    riskless = len(inputs.root.dense) < ray.size and inputs.root.diagonal is None
    slopes = inputs.utility.slopes
    if riskless and slopes.min() < slopes.max():
        why = (
            f"cov is singular (rank at most {len(inputs.root.dense)} for {ray.size} assets: too "
            "few observations, or duplicate or riskless assets), so some trades seem free of risk"
        )
        advice += ", or use a shrunk covariance such as covariance='ledoit_wolf'"
    else:
        why = "the utility is not averse enough to the risk of this trade to limit its size"
    return UnboundedError(
        f"The model is unbounded: {why}. Going {' and '.join(legs)} has a mean of {gain:.3g} and a "
        f"standard deviation of {risk:.3g} per unit traded, and more of it is always better. "
        f"{advice}."
    )
