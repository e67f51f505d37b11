"""From a seed to a problem, and to a judged answer."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from benchmarks.stress import base, conic, libraries, mandates, outliers
from benchmarks.stress.portfolios import ROUTES, Portfolio
from benchmarks.stress.referee import Case, Verdict, judge

# The share of mandates. Then come the shares, each of what is left, of other libraries' models, of
# general conic problems, and of portfolios with noise in holdings and bounds.
MANDATES, LIBRARIES, GENERAL, NOISY = 0.1, 0.1, 0.15, 0.3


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
