"""The sharper bounds of a search, against the best of every choice of assets."""

import itertools

import numpy as np
import pytest

import cvxdrport as dr
from cvxdrport.solver.positions import perspective, tree
from cvxdrport.solver.positions.relaxations import HELD, IN, OUT

M, NAMES = 8, 3
TERMS = {
    "long only": {},
    "shorts": {"lower": -np.inf},
    "caps": {"upper": 0.36},
    "costs": {"cost": dr.Costs(0.02, impact=0.02), "previous_weights": np.arange(M) / 28},
    "turnover": {"max_turnover": 1.2, "previous_weights": np.arange(M) / 28},
    "radius": {"radius": np.linspace(0, 0.03, M)},
    "short book": {"budget": -1, "lower": -np.inf, "upper": 0},
    "risk": {"objective": "oce_risk", "D": [np.arange(M) - 4], "d": [0]},
}


@pytest.mark.slow
@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("terms", TERMS)
def test_no_portfolio_of_a_child_beats_its_bound(terms, dense, monkeypatch):
    rng = np.random.default_rng(len(terms))
    loadings, specific = rng.normal(0.02, 0.01, (M, 2)), rng.uniform(0.03, 0.06, M) ** 2
    cov = dr.FactorCovariance(loadings, specific)
    model = {"mean": rng.normal(0.01, 0.003, M), "lower": 0, "upper": np.inf, **TERMS[terms]}
    model["cov"] = loadings @ loadings.T + np.diag(specific) if dense else cov
    losses = {}
    for held in itertools.combinations(range(M), NAMES):
        chosen = np.isin(np.arange(M), held)
        bounds = {side: np.where(chosen, model[side], 0) for side in ("lower", "upper")}
        try:
            losses[held] = -dr.RobustPortfolio(**model | bounds).solve().objective
        except dr.InfeasibleError:
            losses[held] = np.inf

    claims, at = [], perspective.Perspective.at

    def recording(self, node):
        found = at(self, node)
        for choices in tree._by_position(relaxations[0], node):
            gain = sum(each.gain(choices[HELD], relaxations[0].places(choices)) for each in found)
            claims.append((choices[HELD], node.bound, gain))
        return found

    relaxations, first = [], tree._first_portfolio
    monkeypatch.setattr(perspective.Perspective, "at", recording)
    monkeypatch.setattr(tree, "_first_portfolio", lambda *a: (relaxations.append(a[0]), first(*a)))
    result = dr.RobustPortfolio(**model, max_positions=NAMES).solve()
    assert result.objective == pytest.approx(-min(losses.values()), rel=1e-7)
    assert max(gain for _, _, gain in claims) > 1e-3
    for choices, bound, gain in claims:
        within = [
            loss
            for held, loss in losses.items()
            if set((choices == IN).nonzero()[0]) <= set(held) and OUT not in choices[list(held)]
        ]
        assert bound + gain <= min(within, default=np.inf) + 1e-8
