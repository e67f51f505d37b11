"""From a seed to a problem, and to a judged answer."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from problems.stress import base, compositions, conic, libraries, mandates, outliers
from problems.stress.portfolios import ROUTES, Portfolio
from problems.stress.referee import Case, Verdict, judge
from problems.stress.writer import Answer

# The shares of the families. All but the first are in `compositions`.
FAMILIES = {"standard": 0.76, "flat": 0.08, "huge": 0.08, "atoms": 0.08}
# The verdicts, from the best to the worst.
VERDICTS = ("right", "unchecked", "unsolved", "wrong")
# The share of mandates in the standard family. Then come the shares, each of what is left, of other
# libraries' models, of general conic problems, and of portfolios with noise in holdings and bounds.
MANDATES, LIBRARIES, GENERAL, NOISY = 0.1, 0.1, 0.15, 0.3


class Outcome(NamedTuple):
    """`verdict` is one of `VERDICTS`. Of a problem's re-solves, the worst counts."""

    seed: int
    family: str
    contents: str
    status: str
    verdict: str
    reason: str

    def __str__(self) -> str:
        reason = f": {self.reason}" if self.reason else ""
        return f"seed {self.seed}: {self.verdict} ({self.status}{reason}) [{self.contents}]"


def family_of(seed: int) -> str:
    return str(np.random.default_rng([seed, 4]).choice(list(FAMILIES), p=list(FAMILIES.values())))


def draw(seed: int, plain: bool = False, family: str | None = None) -> Case:
    """The problem with this seed, or with `plain` its base model alone.

    Unless a `family` is given, the seed chooses that too.
    """
    if not plain and (family := family or family_of(seed)) != "standard":
        return compositions.draw(np.random.default_rng([seed, 5]), family)
    model, route = base.draw(seed), ROUTES[seed % len(ROUTES)]
    if plain:
        return Portfolio.plain(model, route)
    # Streams of their own, so that a change in what is added leaves the base models as they are.
    rng, other = np.random.default_rng([seed, 1]), np.random.default_rng([seed, 2])
    if (third := np.random.default_rng([seed, 3])).random() < MANDATES:
        return mandates.draw(third)
    if other.random() < LIBRARIES:
        return libraries.draw(other)
    if rng.random() < GENERAL:
        return conic.draw(rng)
    if other.random() < NOISY:
        model = outliers.with_noisy_zeros(other, model)
    return Portfolio.plain(model, route).varied(rng)


def run(seed: int, plain: bool = False, family: str | None = None, **options: Any) -> Outcome:
    """Draw a problem, solve it with these options of DRADMM, and judge each answer."""
    family = "standard" if plain else family or family_of(seed)
    case = draw(seed, plain, family)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            answers = list(_answers(case, options))
        except Exception as error:
            if options.get("verbose"):
                raise
            judged = [("exception", Verdict("wrong", f"{error!r:.200}"))]
        else:
            judged = [(answer.status, judge(each, answer)) for each, answer in answers]
    status, verdict = max(judged, key=lambda pair: VERDICTS.index(pair[1].kind))
    return Outcome(seed, family, str(case), status, *verdict)


def _answers(case: Case, options: dict[str, Any]) -> Iterator[tuple[Case, Answer]]:
    if isinstance(case, compositions.Composition):
        yield from case.answers(**options)
    else:
        yield case, case.solve(**options)
