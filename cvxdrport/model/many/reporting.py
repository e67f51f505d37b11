"""What to say of many solves: the status of those that fail, and each caution once."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from cvxdrport._inputs.labels import listing
from cvxdrport.model.errors import InfeasibleError, UnboundedError
from cvxdrport.model.terms.market import Caution

STATUSES = {InfeasibleError: "infeasible", UnboundedError: "unbounded", RuntimeError: "user_limit"}


def status_of(outcome: Any, otherwise: str = "solver_error") -> str:
    """For an answer, a result or an error."""
    if isinstance(outcome, Exception):
        return STATUSES.get(type(outcome), otherwise)
    return str(outcome.status)


def require_working_solver(outcomes: Sequence[Any]) -> None:
    """If every solve ends in one and the same error, the options are at fault and not the cases."""
    errors = {str(each) if isinstance(each, Exception) else None for each in outcomes}
    if len(errors) == 1 and None not in errors and status_of(outcomes[0]) == "solver_error":
        raise outcomes[0]


def once_each(found: Iterable[tuple[int, Caution]], labels: Any, noun: str) -> Iterator[Caution]:
    """The first caution of each kind, with the labels at all the places that have one."""
    kinds: dict[str, tuple[str, dict[int, None]]] = {}
    for place, (kind, text) in found:
        kinds.setdefault(kind, (text, {}))[1][place] = None
    for kind, (text, places) in kinds.items():
        first, *others = labels[list(places)].tolist()
        more = f" A similar warning applies to {listing(others, 3)}." if others else ""
        yield Caution(kind, f"In {noun} {first!r}: {text}{more}")
