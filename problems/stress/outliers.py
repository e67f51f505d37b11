"""Numbers far from all the others, which should not change the answer.

They suit only confined models: in others, a limit of 1e30 would be what stops the weights.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from problems.stress.base import Model
from problems.stress.extensions import Draft
from problems.stress.terms import Term, rows

NOISE = 1e-19
# How far rescaling a weight, and back, may move it past a soft limit.
WEIGHT_ROUNDING = 1e-14
# The referee stays this far inside a soft limit, so that its own error is not penalised.
CLEARANCE = 1e-8


def slack_level(rng: np.random.Generator) -> float:
    return 10.0 ** rng.integers(6, 31)


def noise_level(rng: np.random.Generator) -> float:
    """The size of what a simulator or another solver leaves in place of 0."""
    return 10.0 ** rng.uniform(-19, -9)


def with_noisy_zeros(rng: np.random.Generator, model: Model) -> Model:
    """The model after some holdings were sold, with noise in its holdings and bounds of 0."""
    size = model.previous.size
    errors = noise_level(rng) * rng.normal(size=(2, size))
    kept = (model.previous != 0) & ((rng.random(size) < 0.6) | (model.turnover is not None))
    lower = np.where(model.lower == 0, errors[1] * (rng.random() < 0.6), model.lower)
    return replace(model, previous=np.where(kept, model.previous, errors[0]), lower=lower)


def with_noise(rng: np.random.Generator, matrix: np.ndarray) -> np.ndarray:
    """The matrix with rounding noise in half of its zeros."""
    return matrix + NOISE * rng.normal(size=matrix.shape) * (rng.random(matrix.shape) < 0.5)


def slack_rows(d: Draft) -> Term:
    level = slack_level(d.rng)
    name, matrix = d.pick({"bounds": np.eye(d.assets), "rows": d.rng.normal(size=(2, d.assets))})
    term = rows(f"slack {name} at {level:.0e}", matrix, np.full(len(matrix), level))
    return replace(term, stand_ins=())


def slack_norm(d: Draft) -> Term:
    level, order = slack_level(d.rng), int(d.rng.integers(1, 3))
    return Term(
        f"slack norm{order} at {level:.0e}",
        lambda p: np.linalg.norm(p.y, order),
        lambda p: cp.norm(p.y, order),
        level,
        stand_ins=(),
    )


def noisy_rows(d: Draft) -> Term:
    groups = (d.rng.random((3, d.assets)) < 0.3).astype(float)
    name, matrix = d.pick({"bounds": np.eye(d.assets), "groups": groups})
    level = matrix @ d.model.inside + d.rng.uniform(0.01, 0.2, len(matrix))
    term = rows(f"noise in {name}", with_noise(d.rng, matrix), level)
    return replace(term, stand_ins=(rows(name, matrix, level),))


def large_penalty(d: Draft) -> Term:
    """A soft limit. The anchor must be feasible: then the penalty is exact, and acts as a limit."""
    penalty = 10.0 ** d.rng.integers(5, 10)
    group = (d.rng.random((1, d.assets)) < 0.5).astype(float)
    name, matrix = d.pick({"bounds": np.eye(d.assets), "a group": group})
    level = matrix @ d.model.inside + d.rng.uniform(0.01, 0.2, len(matrix))
    term = Term(
        f"penalty of {penalty:.0e} on {name}",
        lambda p: np.maximum(matrix @ p.y - level, 0).sum(),
        lambda p: cp.sum(cp.pos(matrix @ p.y - level)),
        rounding=lambda p: WEIGHT_ROUNDING * np.abs(p.y).sum(),
        stand_ins=(rows(name, matrix, level - CLEARANCE),),
    )
    return term.times(penalty)


LINEAR_OUTLIERS = (slack_rows, noisy_rows)
OUTLIERS = (*LINEAR_OUTLIERS, slack_norm)
