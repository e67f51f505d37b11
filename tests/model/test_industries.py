"""French's 48 industries."""

import numpy as np
import pytest

import cvxdrport as dr
from tests.helpers import TIGHT

EQUAL = np.full(48, 1 / 48)
LIMITS = {"lower": 0, "upper": 0.1, "D": [np.arange(48) < 10], "d": 0.3}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("months", "rho", "previous", "limits", "objective", "held", "traded"),
    [
        (60, 0, EQUAL, {}, -3.228098, 48, 48),
        (60, 1, EQUAL, {}, -8.945140, 48, 37),
        (60, 1, 0 * EQUAL, {}, -9.059206, 39, 39),
        (60, 0.1, EQUAL, LIMITS, -23.328224, 13, 48),
        (60, 1000, EQUAL, {}, -55.648259, 48, 0),
        (24, 1, EQUAL, {}, -1.474323, 48, None),
    ],
)
def test_reference_values(industries, months, rho, previous, limits, objective, held, traded):
    window, found = industries.loc[:"2006"].tail(months).to_numpy(), []
    for units, scale in (("percent", 100), ("decimal", 1)):
        model = dr.RobustPortfolio(
            scale * window.mean(axis=0),
            scale**2 * np.cov(window.T),
            utility=dr.Utility.paper(units),
            cost=rho * scale / 100,
            previous_weights=previous,
            **limits,
        )
        problem, result = model.to_cvxpy("sdp"), model.solve()
        problem.solve(solver="DRADMM")
        assert problem.status == result.status == "optimal"
        assert [problem.value, result.objective] == pytest.approx(
            [objective * scale / 100] * 2, rel=1e-6
        )
        found += [problem.var_dict["weights"].value, result.weights]
    for weights in found:
        np.testing.assert_allclose(weights, found[0], atol=1e-7)
        assert np.count_nonzero(weights) == held
        assert traded in (None, np.count_nonzero(weights - previous))


def test_two_years_without_costs_are_unbounded(industries):
    with pytest.raises(dr.UnboundedError, match="cov is singular"):
        dr.RobustPortfolio.from_returns(industries.loc["2005":"2006"]).solve()


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{}, LIMITS])
@pytest.mark.parametrize("rho", [0, 0.1, 1, 10])
def test_every_quarter(industries, rho, limits):
    for end in range(60, 240, 3):
        model = dr.RobustPortfolio.from_returns(
            100 * industries.to_numpy()[end - 60 : end],
            utility=dr.Utility.paper("percent"),
            cost=rho,
            previous_weights=EQUAL,
            **limits,
        )
        problem = model.to_cvxpy("sdp")
        problem.solve(solver="DRADMM")
        assert problem.status == "optimal"
        assert problem.solver_stats.extra_stats["method"] == "reduced"
        assert problem.solver_stats.extra_stats["kkt_residual"] < 1e-8
        assert max(np.max(constraint.violation()) for constraint in problem.constraints) < 1e-9
        theirs = model.solve("CLARABEL", **TIGHT["CLARABEL"]).objective
        assert problem.value >= theirs - 1e-7 * abs(theirs)


@pytest.mark.slow
def test_the_plain_algorithm_1_converges(industries):
    model = dr.RobustPortfolio.from_returns(
        100 * industries.loc["2002":"2006"],
        utility=dr.Utility.paper("percent"),
        cost=1,
        previous_weights=EQUAL,
    )
    for adaptive in (False, True):
        result = model.solve(method="paper", adaptive=adaptive)
        assert result.objective == pytest.approx(-8.945140, rel=1e-5)
