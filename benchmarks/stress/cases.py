"""From a seed to a problem, and to a judged answer."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from benchmarks.stress import base, conic
from benchmarks.stress.portfolios import ROUTES, Portfolio
from benchmarks.stress.referee import Case, Verdict, judge

GENERAL = 0.15


class Outcome(NamedTuple):
    """`verdict` is "right", "wrong", "unsolved" or "unchecked"."""

    seed: int
    contents: str
    status: str
    verdict: str
    reason: str

    def __str__(self) -> str:
        reason = f": {self.reason}" if self.reason else ""
        return f"seed {self.seed}: {self.verdict} ({self.status}{reason}) [{self.contents}]"


def draw(seed: int, plain: bool = False) -> Case:
    """The problem with this seed, or with `plain` its base model alone."""
    case = Portfolio.plain(base.draw(seed), ROUTES[seed % len(ROUTES)])
    if plain:
        return case
    # A stream of its own, so that a change in what is added leaves the base models as they are.
    rng = np.random.default_rng([seed, 1])
    return conic.draw(rng) if rng.random() < GENERAL else case.varied(rng)


def run(seed: int, plain: bool = False, **options: Any) -> Outcome:
    """Draw a problem, solve it with these options of DRADMM, and judge the answer."""
    case = draw(seed, plain)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            answer = case.solve(**options)
        except Exception as error:
            if options.get("verbose"):
                raise
            status, verdict = "exception", Verdict("wrong", f"{error!r:.200}")
        else:
            status, verdict = answer.status, judge(case, answer)
    return Outcome(seed, str(case), status, *verdict)
