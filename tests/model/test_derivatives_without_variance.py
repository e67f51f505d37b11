"""Derivatives where the best portfolio has no variance, against central differences."""

import numpy as np
import pytest

import cvxdrport as dr

pytestmark = pytest.mark.filterwarnings("ignore:The radius outweighs", "ignore:.*singular")

UTILITIES = {
    "default": {},
    "cvar": {"utility": dr.Utility.cvar(0.9), "objective": "oce_risk"},
}
RISKLESS = {"mean": np.array([0.002, 0.003, -0.01]), "cov": np.diag([0, 0, 0.002]), "lower": 0}


def solved(arguments):
    return dr.RobustPortfolio(**arguments).solve(eps=1e-11)


def rate(arguments, direction, changed, step=1e-5):
    below, above = (direction @ solved(arguments | changed(h)).weights for h in (-step, step))
    return (above - below) / (2 * step)


def few_periods(seed, name, factors=False):
    """Six assets with two sources of risk, which short sales can hedge away."""
    rng = np.random.default_rng(seed)
    root = rng.normal(0, 0.2, (2, 6))
    arguments = {
        "mean": rng.normal(0.003, 0.002, 6),
        "cov": dr.FactorCovariance(root.T, 0.0) if factors else root.T @ root,
        "radius": rng.uniform(0.01, 0.02, 6),
        "cost": np.full(6, 1e-4),
        "previous_weights": rng.dirichlet(np.ones(6)),
    }
    result = solved(arguments := arguments | UTILITIES[name])
    assert np.abs(root @ result.weights).max() < 1e-9
    return arguments, result, root, rng


def test_a_radius_with_two_riskless_assets():
    arguments = RISKLESS | {"radius": 0.005}
    table = solved(arguments).sensitivity()
    assert table[0, 0] == pytest.approx(14.9756, rel=1e-4)
    for weight, mean in np.ndindex(3, 3):
        found = rate(
            arguments,
            np.eye(3)[weight],
            lambda h, k=mean: {"mean": RISKLESS["mean"] + h * np.eye(3)[k]},
            1e-7,
        )
        assert table[weight, mean] == pytest.approx(found, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("variance", [1e-36, 1e-20, 1e-16])
@pytest.mark.parametrize("matrix", [False, True])
def test_a_variance_that_is_only_rounding_counts_as_none(variance, matrix):
    """All is in cash and stays there, whatever small change the means get."""
    cov = np.diag([variance, 0.002, 0.003])
    cov[1, 2] = cov[2, 1] = 0.001 * matrix
    result = solved({"mean": [0.002, -0.01, -0.02], "cov": cov, "lower": 0})
    assert result.weights == pytest.approx([1, 0, 0])
    assert np.abs(result.sensitivity()).max() < 1e-3


@pytest.mark.parametrize("name", UTILITIES)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("field", ["mean", "radius", "cost", "previous_weights"])
def test_fewer_periods_than_assets(field, seed, name):
    arguments, result, _, rng = few_periods(seed, name)
    direction, line = rng.normal(size=6), arguments[field] * rng.normal(size=6)
    found = rate(arguments, direction, lambda h: {field: arguments[field] + h * line})
    expected = getattr(result.gradient(direction), field) @ line
    assert expected == pytest.approx(found, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("name", UTILITIES)
@pytest.mark.parametrize("seed", range(3))
def test_the_covariance_has_a_gradient_only_while_its_rank_is_kept(seed, name):
    arguments, result, root, rng = few_periods(seed, name, factors=True)
    direction, line = rng.normal(size=6), rng.normal(0, 0.05, root.shape)
    found = rate(
        arguments, direction, lambda h: {"cov": dr.FactorCovariance((root + h * line).T, 0.0)}
    )
    matrix = few_periods(seed, name)[1]
    with pytest.warns(UserWarning, match="keep the covariance's rank"):
        parts, whole = result.gradient(direction).cov, matrix.gradient(direction).cov
    assert np.sum(parts.loadings * line.T) == pytest.approx(found, rel=1e-4)
    assert np.sum(whole * (root.T @ line + line.T @ root)) == pytest.approx(found, rel=1e-4)
    assert np.isnan(parts.specific_variance).all()


def test_a_return_on_a_kink_of_the_utility_has_no_derivative():
    arguments = {"mean": np.array([0.0, 0.002]), "cov": np.diag([0, 0.004]), "lower": 0}
    arguments |= {"utility": dr.Utility([3.0, 0.5], [0.0, 0.0])}
    result = solved(arguments)
    assert result.weights == pytest.approx([1, 0], abs=1e-9)
    # With a higher return on cash, the weights move at once. With a lower one they do not, or do
    # so at another rate.
    up, down = (
        solved(arguments | {"mean": np.array([h, 0.002])}).weights[1] for h in (1e-6, -1e-6)
    )
    assert max(up, down) > 1e-9
    assert up != pytest.approx(-down, rel=0.1)
    with pytest.warns(UserWarning, match="kink of the utility"):
        assert np.isnan(result.sensitivity()[1, 0])
    with pytest.warns(UserWarning, match="kink of the utility"):
        assert np.isnan(result.gradient([0, 1]).mean[0])


def test_a_portfolio_of_assets_without_a_radius_says_so():
    result = solved(RISKLESS | {"radius": np.array([0.01, 0.0, 0.01])})
    assert result.weights == pytest.approx([0, 1, 0], abs=1e-9)
    gradient = result.gradient([1, 0, 0])
    with pytest.warns(UserWarning, match="all have a radius of 0"):
        assert not gradient.radius.any()
