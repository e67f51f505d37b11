import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr
from tests.helpers import ALPHA, BETA, UTILITY, assert_stationary, market, referee, sdp, solve

MEAN, COV = market(5)
OTHER = market(5, seed=1)
WEIGHTS = np.array([0.5, -0.1, 0.2, 0.3, 0.1])
ATOMS = [dr.worst_case_utility, dr.worst_case_oce_risk]


def by_atoms(y, mean=MEAN, cov=COV):
    return *(atom(y, mean, cov, UTILITY) for atom in ATOMS), []


def by_sdp(y, mean=MEAN, cov=COV):
    v = cp.Variable()
    plain, shifted = sdp(mean, cov, y), sdp(mean, cov, y, beta=BETA - ALPHA * v)
    return plain.value, -v - shifted.value, plain.blocks + shifted.blocks


MODELS = {
    "utility": lambda y, gain, risk, other: (gain, []),
    "risk": lambda y, gain, risk, other: (-risk - cp.norm1(y), []),
    "both": lambda y, gain, risk, other: (gain - 3 * risk, [y >= 0.18]),
    "two markets": lambda y, gain, risk, other: (gain + other, []),
    "floor": lambda y, gain, risk, other: (MEAN @ y, [gain >= -40]),
    "cap": lambda y, gain, risk, other: (MEAN @ y, [risk <= 13]),
    "objective and floor": lambda y, gain, risk, other: (gain + 99 * y[0], [gain >= -35]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_atoms_equal_the_sdp_under_every_solver(name):
    def build(terms):
        y = cp.Variable(5)
        (gain, risk, first), (other, _, second) = terms(y), terms(y, *OTHER)
        objective, limits = MODELS[name](y, gain, risk, other)
        return cp.Problem(cp.Maximize(objective), [*first, *second, *limits, cp.sum(y) == 1])

    expected, problem = referee(build(by_sdp)), build(by_atoms)
    assert problem.is_dcp()
    for solver in ("SCS", "CLARABEL"):
        assert referee(problem, solver) == pytest.approx(expected, rel=2e-6)
    assert not problem.get_problem_data("SCS")[0]["dims"].psd
    assert solve(problem) == pytest.approx(expected, rel=2e-6)
    assert_stationary(problem)
    assert solve(problem, "conic", method="conic") == pytest.approx(expected, rel=2e-6)


def test_value_with_numbers():
    gain, risk, blocks = by_sdp(cp.Constant(WEIGHTS))
    ours = by_atoms(WEIGHTS)
    assert ours[0].value == pytest.approx(
        referee(cp.Problem(cp.Maximize(gain), blocks[:5])), rel=1e-6
    )
    assert ours[1].value == pytest.approx(
        referee(cp.Problem(cp.Minimize(risk), blocks[5:])), rel=1e-6
    )


@pytest.mark.parametrize("atom", ATOMS)
def test_gradient(atom):
    y = cp.Variable(5)
    expression = atom(2 * y, MEAN, COV, UTILITY)
    assert expression.value is None
    y.value = WEIGHTS
    differences = [
        atom(2 * (WEIGHTS + step), MEAN, COV, UTILITY).value
        - atom(2 * (WEIGHTS - step), MEAN, COV, UTILITY).value
        for step in 1e-6 * np.eye(5)
    ]
    np.testing.assert_allclose(
        expression.grad[y].toarray().ravel(), np.divide(differences, 2e-6), rtol=1e-6
    )


def test_curvature():
    y = cp.Variable(5)
    gain, risk, _ = by_atoms(y)
    assert (gain.curvature, risk.curvature) == ("CONCAVE", "CONVEX")
    assert not by_atoms(cp.abs(y))[0].is_dcp()
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Maximize(gain)).solve(solver="OSQP")


def test_atoms_that_differ_only_in_utility_stay_apart():
    y, utilities = cp.Variable(5), [UTILITY, dr.Utility.cvar(0.9)]
    total = sum(dr.worst_case_utility(y, MEAN, COV, utility) for utility in utilities)
    problem = cp.Problem(cp.Maximize(total), [cp.sum(y) == 1])
    assert solve(problem) == pytest.approx(problem.solution.opt_val)


@pytest.mark.parametrize("atom", ATOMS)
@pytest.mark.parametrize("slopes", [[1.0, 1.0], [1.0, 3.0], [0.0, 1.0], [20.0, 0.0]])
def test_edge_utilities_match_their_closed_form(atom, slopes):
    y = cp.Variable(5)
    term = atom(y, MEAN, COV, dr.Utility(slopes, [0.3, -0.2]))
    problem = cp.Problem(cp.Minimize(term if term.is_convex() else -term), [cp.sum(y) == 1, y >= 0])
    expected = referee(problem)
    assert problem.solve(solver="DRADMM") == pytest.approx(expected, rel=1e-7)
    assert problem.solution.opt_val == pytest.approx(expected, rel=1e-7)


def test_the_mean_as_a_parameter():
    y, mean = cp.Variable(5), cp.Parameter(5)
    problem = cp.Problem(
        cp.Maximize(dr.worst_case_utility(y, mean, COV, UTILITY)), [cp.sum(y) == 1]
    )
    assert problem.is_dpp()
    for mean.value in (MEAN, OTHER[0]):
        model = dr.RobustPortfolio(mean.value, COV, utility=UTILITY)
        assert solve(problem) == pytest.approx(referee(model.to_cvxpy()), rel=1e-6)


def test_labels_and_factors():
    names, loadings = list("abcde"), np.linalg.cholesky(COV - np.eye(5))
    cov = dr.FactorCovariance(pd.DataFrame(loadings, names)[::-1], 1.0)
    atom = dr.worst_case_utility(
        pd.Series(WEIGHTS, names).sort_values(), pd.Series(MEAN, names), cov, UTILITY
    )
    assert atom.value == pytest.approx(by_atoms(WEIGHTS)[0].value)


def test_bad_arguments():
    with pytest.raises(ValueError, match=r"y has shape \(4,\)"):
        by_atoms(cp.Variable(4))
    with pytest.raises(TypeError, match="not a CVXPY expression"):
        by_atoms(cp.Variable(5), MEAN, cp.Parameter((5, 5)))
    with pytest.raises(ValueError, match="both sides of 1"):
        dr.worst_case_oce_risk(WEIGHTS, MEAN, COV, dr.Utility([2, 3], [0, 0]))
    with pytest.warns(UserWarning, match="seem to be in percent"):
        dr.worst_case_utility(WEIGHTS, MEAN, COV)
