"""The argument `relax`: which limits may give way, and in which order."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from cvxdrport._inputs.labels import listing
from cvxdrport.model.arguments.expressions import listed
from cvxdrport.model.arguments.given import Given
from cvxdrport.model.arguments.keywords import LIMITS

MAY_GIVE_WAY = [name for name, keyword in LIMITS.items() if keyword.may_give_way]


@dataclass(frozen=True)
class Ranks:
    """Each rank has keywords and names of limits. The first rank is the first to give way.

    If they are `for_trades`, they apply only where the limits on trades cause the conflict.
    """

    ranks: tuple[frozenset[str], ...]
    for_trades: bool = False


def plain(text: str) -> str:
    """A constraint's text without what may differ between two spellings of it."""
    return re.sub(r"\s", "", text).replace("≤", "<=").replace("≥", ">=")


def read_ranks(given: Given, names: Iterable[str]) -> Ranks | None:
    """Check `relax` against the other arguments, and the `names` of the limits that are known."""
    if (relax := given["relax"]) is None or isinstance(relax, Ranks):
        return relax
    # A function of the past returns may give other rows and texts in each window.
    open_ended = callable(given["constraints"]) or callable(given["D"])
    texts = [] if callable(given["constraints"]) else listed(given["constraints"])
    valid = [*(name for name in MAY_GIVE_WAY if given.has(name)), *texts, *names]
    known, ranks = {plain(name) for name in valid}, []
    for entry in _listed(relax):
        rank: set[str] = set()
        for name in _listed(entry):
            if not isinstance(name, str):
                raise TypeError(
                    f"relax must list names of limits, or lists of those, got {name!r}."
                )
            if plain(name) not in known and not (open_ended and name not in LIMITS):
                close = difflib.get_close_matches(name, valid, n=1)
                raise ValueError(
                    f"relax has {name!r}, which is not a limit of this model that can give way. "
                    f"{''.join(f'Did you mean {each!r}? ' for each in close)}The valid entries are "
                    f"{listing(dict.fromkeys(valid), 40)}."
                )
            rank |= {plain(name), *_links(plain(name))}
        ranks.append(frozenset(rank))
    _require_distinct(ranks)
    return Ranks(tuple(filter(None, ranks)))


def default_ranks(given: Given) -> Ranks | None:
    """For a strategy with limits on its trades, which win over the limits on its weights."""
    turnover, caps = given.has("max_turnover"), given.has("max_trade")
    if not (turnover or caps):
        return None
    first = [["min_return"], ["max_tracking_error", "max_volatility", "max_cvar"]]
    last = [["budget"], ["upper"], ["lower"]]
    placed = {"max_turnover", "max_trade", "max_positions"}.union(*first, *last)
    others = [name for name in MAY_GIVE_WAY if name not in placed]
    ranks = [*first, others] if turnover else [["max_active"]]
    ranks += last if caps else last[1:]
    return Ranks(tuple(map(frozenset, ranks)), for_trades=True)


def _listed(value: Any) -> list[Any]:
    if isinstance(value, set | frozenset | dict):
        raise TypeError("relax needs an order, so give it and its ranks as lists.")
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _links(text: str) -> list[str]:
    """The comparisons in a chain such as 0.1<=Oil<=0.2, each of which is a limit."""
    parts = re.split(r"(<=|>=|==?)", text)
    return ["".join(parts[start : start + 3]) for start in range(0, len(parts) - 2, 2)]


def _require_distinct(ranks: list[frozenset[str]]) -> None:
    for place, rank in enumerate(ranks):
        if twice := rank & frozenset().union(*ranks[:place]):
            raise ValueError(f"relax has {listing(sorted(twice))} in two ranks. Keep one.")
        if "max_positions" in rank and len(rank) > 1:
            raise ValueError(
                "max_positions counts assets, so its violation cannot be added to others. Give it "
                "a rank of its own in relax."
            )
