"""The error for a keyword argument that the model does not have."""

import difflib
from collections.abc import Collection, Iterable

# Arguments that other libraries have, or that belong elsewhere, and what to write in their place.
INSTEAD = {
    "risk_aversion": "utility=Utility.paper(risk_aversion=...)",
    "long_only": "lower=0",
    "impact": "cost=Costs(impact=...)",
    "borrow": "cost=Costs(borrow=...)",
}


def require_known(owner: str, given: Iterable[str], known: Collection[str]) -> None:
    """Raise for the first of the keywords `given` that `owner` does not take."""
    for name in given:
        if name in known:
            continue
        if name in INSTEAD:
            advice = f"Write {INSTEAD[name]}."
        elif close := difflib.get_close_matches(name, known, n=1):
            advice = f"Did you mean {close[0]!r}?"
        else:
            advice = f"It takes {', '.join(sorted(known))}."
        raise TypeError(f"{owner} has no argument {name!r}. {advice}")
