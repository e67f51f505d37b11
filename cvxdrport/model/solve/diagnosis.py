"""Why a model has no solution, in the user's terms."""

import numpy as np

from cvxdrport._inputs.checks import Floats, Mask
from cvxdrport._inputs.labels import listing
from cvxdrport.model.errors import ADVICE, InfeasibleError, UnboundedError
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.solve import direct, position_conflicts
from cvxdrport.model.terms.bounds import bound_name
from cvxdrport.model.terms.draft import Distance, Draft, Rows
from cvxdrport.model.terms.market import NEGLIGIBLE

# Each suspect costs a solve to clear, so a conflict with more than this is reported unpruned.
MOST_SUSPECTS = 40
# In a proof, a bound whose multiplier is below this share of the largest takes no part.
NEGLIGIBLE_MULTIPLIER = 1e-6


def require_room(draft: Draft, inputs: Inputs) -> None:
    """Raise if the limits on single assets leave some asset no weight."""
    lower, upper = draft.bounds()
    if (crossed := lower > upper).any():
        raise _error(inputs, *_bounds_in_conflict(draft, inputs, crossed, crossed))


def is_plainly_infeasible(inputs: Inputs) -> bool:
    """Whether the bounds cross, or the nearest weights within them are beyond a limit on a sum.

    That is the usual conflict after drift or an index change, and the solver takes far longer to
    prove it.
    """
    draft = inputs.draft()
    lower, upper = draft.bounds()
    if (lower > upper).any():
        return True
    for limit in draft.limits:
        if isinstance(limit, Distance):
            centre = np.zeros(lower.size) if limit.centre is None else limit.centre
            nearest = np.minimum(np.maximum(centre, lower), upper)
            least = (limit.rates * np.abs(nearest - centre)).sum()
            if inputs.budget is not None:
                least += np.min(limit.rates) * abs(inputs.budget - nearest.sum())
            if least > limit.level + NEGLIGIBLE * inputs.wealth:
                return True
    return False


def infeasible(inputs: Inputs, hard: Mask | None = None) -> InfeasibleError:
    """An error that names a small set of constraints in conflict, among any that are `hard`.

    A plan can always keep its first portfolio, so only the first period can be at fault.
    """
    draft, names = inputs.draft(), inputs.limit_names
    # A suspect is a named limit, or after those all lower bounds, all upper bounds or a box.
    kept = np.ones(len(names) + 2 + len(draft.boxes), dtype=bool) if hard is None else hard.copy()
    proof = _proof(draft, inputs, kept)
    if proof is None and (draft.positions is not None or draft.least_trades is not None):
        return position_conflicts.with_other_constraints(inputs, names)
    if proof is None:
        return InfeasibleError("The solver reports that no portfolio meets all the constraints.")
    kept[: len(names)] = proof[0] != 0
    suspects = [place for place in np.argsort(np.abs(proof[0]) * _lengths(draft)) if kept[place]]
    if len(suspects) <= MOST_SUSPECTS:
        for suspect in [*suspects, *range(len(names), kept.size)]:
            trial = kept.copy()
            trial[suspect] = False
            if (smaller := _proof(draft, inputs, trial)) is not None:
                kept, proof = trial, smaller

    descriptions = [line for limit in inputs.limits for line in limit.descriptions(inputs)]
    places, of_bounds = np.flatnonzero(kept[: len(names)]), proof[1]
    least = NEGLIGIBLE_MULTIPLIER * np.abs(of_bounds).max()
    conflict, lines = _bounds_in_conflict(
        draft.only(kept), inputs, of_bounds < -least, of_bounds > least
    )
    return _error(
        inputs, [names[i] for i in places] + conflict, [descriptions[i] for i in places] + lines
    )


def _error(inputs: Inputs, conflict: list[str], lines: list[str]) -> InfeasibleError:
    return InfeasibleError(
        "The model is infeasible. These constraints cannot all hold; relax one of them:\n"
        + "\n".join(f"  - {line}" for line in lines)
        + f"\n{ADVICE}" * (inputs.relax is None),
        conflict,
    )


def _bounds_in_conflict(
    draft: Draft, inputs: Inputs, from_below: Mask, from_above: Mask
) -> tuple[list[str], list[str]]:
    """The names and descriptions of the tightest limits on the marked assets, on each side."""
    conflict, lines = [], []
    sides = zip(("lower", "upper"), (from_below, from_above), draft.bounds(), strict=True)
    for index, (side, marked, levels) in enumerate(sides):
        sources = {side: (draft.lower, draft.upper)[index]}
        sources |= {box.keyword: box.ends()[index] for box in draft.boxes}
        for keyword, own in sources.items():
            if not (used := marked & (own == levels)).any():
                continue
            marked, assets = marked & ~used, inputs.names(np.flatnonzero(used))
            conflict += [bound_name(keyword, asset) for asset in assets]
            many, origin = len(assets) > 1, f" from {keyword}" * (keyword != side)
            total = f"{'which sum to ' * many}{levels[used].sum():g}"
            lines.append(f"the {side} bound{'s' * many}{origin} on {listing(assets)}, {total}")
    return list(dict.fromkeys(conflict)), lines


def _lengths(draft: Draft) -> Floats:
    """The norm of each linear limit's row. Other limits get 0, and so are the first to be tried."""
    squares = [
        (limit.matrix**2).sum(axis=1) if isinstance(limit, Rows) else [0.0]
        for limit in draft.limits
    ]
    return np.sqrt(np.concatenate([[], *squares]))


def _proof(draft: Draft, inputs: Inputs, kept: Mask) -> tuple[Floats, Floats] | None:
    """The multipliers of the named limits and of the bounds, if the suspects `kept` conflict."""
    relaxed = draft.only(kept)
    if (found := direct.conflict(relaxed, inputs)) is None:
        return None
    multipliers = np.zeros(len(inputs.limit_names))
    multipliers[kept[: multipliers.size]] = found[0]
    return multipliers, found[1]


def unbounded(inputs: Inputs, ray: Floats | None) -> UnboundedError:
    """An error that describes a trade which can be scaled up for ever."""
    if ray is None:
        answer = direct.solve(inputs)
        ray = answer.ray if answer.status == "unbounded" else None
    advice = "Add bounds (lower, upper), max_leverage or a radius, or raise cost"
    if ray is None:
        return UnboundedError(f"The solver reports that the model is unbounded. {advice}.")
    period = int(np.abs(ray).sum(axis=1).argmax())
    ray, mean = ray[period] / np.abs(ray[period]).sum(), (inputs.mean, *inputs.ahead)[period]
    order = np.argsort(-np.abs(ray))
    legs = [
        f"{side} {listing(inputs.names(chosen), 3)}"
        for side, sign in (("long", 1), ("short", -1))
        if (chosen := order[sign * ray[order] > 1e-6]).size
    ]
    gain, risk = float(mean @ ray), inputs.root.std(ray)
    riskless = len(inputs.root.dense) < ray.size and inputs.root.diagonal is None
    slopes = inputs.utility.slopes
    if riskless and slopes.min() < slopes.max():
        why = (
            "cov is singular, so some trades seem free of risk. Its rank is at most "
            f"{len(inputs.root.dense)} for {ray.size} assets, which comes from too few "
            "observations, or from duplicate or riskless assets"
        )
        advice += ", or use a shrunk covariance such as covariance='ledoit_wolf'"
    else:
        why = "the utility is not averse enough to the risk of this trade to limit its size"
    return UnboundedError(
        f"The model is unbounded: {why}. Going {' and '.join(legs)} has a mean of {gain:.3g} and a "
        f"standard deviation of {risk:.3g} per unit traded, and more of it is always better. "
        f"{advice}."
    )
