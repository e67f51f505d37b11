"""Each reduction by itself, on small problems whose solutions are often degenerate.

The data are round numbers, so that solutions fall on kinks, bounds and centres together.
"""

import cvxpy as cp
import numpy as np
import pytest

import cvxdrport as dr

N = 3


def epigraph(atom, x, rng):
    """The atom's value, bounded by a variable of the user's own."""
    value = atom(x, rng)
    top = cp.Variable(value.shape, nonneg=bool(rng.integers(2)))
    return cp.sum(top), [value <= top]


def grid(rng, size=N):
    return rng.choice([-0.5, 0.0, 0.0, 0.5, 1.0], size)


def split(x, rng):
    buy, sell = cp.Variable(N, nonneg=True), cp.Variable(N, nonneg=True)
    curved = cp.sum_squares(buy) if rng.random() < 0.5 else cp.sum(cp.power(buy + sell, 1.5))
    return cp.sum(buy + 2 * sell) + rng.integers(2) * curved, [x == grid(rng) + buy - sell]


def copy(x, rng):
    z = cp.Variable(N)
    return cp.norm1(z) + cp.sum_squares(z - grid(rng)), [z == -2 * x + grid(rng), z <= 1]


def difference(x, rng):
    later, trade = cp.Variable(N), cp.Variable(N)
    limits = [later == x + trade + grid(rng), cp.sum(trade) == 0, trade[0] + 2 * trade[1] <= 0.5]
    return cp.norm2(later - 1) + cp.norm1(trade) / 4, limits


def slack(x, rng):
    s = cp.Variable(nonneg=True)
    return rng.integers(3) * s, [np.arange(1, N + 1) @ x + s == rng.integers(3)]


def squared_bound(x, rng):
    t = cp.Variable(nonneg=bool(rng.integers(2)))
    cone = cp.SOC(2 * t, (np.eye(N) + 0.5) @ (x - grid(rng)))
    return cp.square(t) + rng.choice([0, 0, 1, -1]) * t, [cone]


def utility(x, rng):
    kind = dr.Utility.cvar(0.8) if rng.random() < 0.5 else dr.Utility([2, 1, 0.5], [0, 0, 0.5])
    cov, radius = np.diag(rng.integers(2, size=N) + np.eye(N)[0]), rng.choice([0, 0.5])
    return -dr.worst_case_utility(x, grid(rng) / 4, cov, kind, radius=radius), []


ATOMS = {
    "abs": lambda x, rng: cp.abs(x - grid(rng)),
    "pos": lambda x, rng: cp.pos(x - grid(rng)),
    "maximum": lambda x, rng: cp.maximum(grid(rng) - x, x - 1, 2 * x - 2),
    "nested kinks": lambda x, rng: cp.pos(cp.abs(x) - np.abs(grid(rng))),
    "kinks of rows": lambda x, rng: cp.abs((np.eye(N) + 1) @ (x - grid(rng))),
    "sum_largest": lambda x, rng: cp.sum_largest(cp.abs(x), 2),
    "square": lambda x, rng: cp.square(x - grid(rng)),
    "square of pos": lambda x, rng: cp.square(cp.pos(x - grid(rng))),
    "square of a sum": lambda x, rng: cp.square(cp.abs(x - grid(rng)) @ np.arange(1, N + 1)),
    "power": lambda x, rng: cp.abs(x - grid(rng)) ** rng.choice([1.25, 1.5, 3]),
    "one-sided power": lambda x, rng: cp.power(x + 1, 1.5),
    "huber": lambda x, rng: cp.huber(x - grid(rng), 0.5),
    "norm": lambda x, rng: cp.norm2(x - grid(rng)),
    "sum_squares": lambda x, rng: cp.sum_squares((np.eye(N) + 0.5) @ (x - grid(rng))),
}
PARTS = {
    **{name: lambda x, rng, f=f: (cp.sum(f(x, rng)), []) for name, f in ATOMS.items()},
    **{f"bound on {name}": lambda x, rng, f=f: epigraph(f, x, rng) for name, f in ATOMS.items()},
    **{
        f"cap on {name}": lambda x, rng, f=f: (0, [cp.sum(f(x, rng)) <= 2.3])
        for name, f in ATOMS.items()
    },
    **{make.__name__: make for make in (split, copy, difference, slack, squared_bound, utility)},
}


def problem_with(names, rng):
    """Variables may be fixed, by an equality or by two bounds, and bounds may cross."""
    x, lower = cp.Variable(N), rng.choice([-1.0, -0.5, 0.0, 0.0], N)
    upper = lower + rng.choice([0.0, 0.5, 1.0, 2.0, -0.5], N, p=[0.2, 0.2, 0.3, 0.28, 0.02])
    loss, constraints = rng.integers(-3, 4, N) * rng.integers(2) @ x, [x >= lower, x <= upper]
    constraints += [[], [], [cp.sum(x) == 0], [x[0] == lower[0]], [x == upper]][rng.integers(5)]
    for name in names:
        cost, more = PARTS[name](x, rng)
        loss, constraints = loss + cost, constraints + more
    return cp.Problem(cp.Minimize(loss), constraints)


def distance_to_cones(v, dims, dual):
    ends = np.cumsum([dims.zero, dims.nonneg, *dims.soc])
    zero, nonneg, *cones = np.split(v, ends[:-1])
    outside = [0.0, *-nonneg, *(np.linalg.norm(cone[1:]) - cone[0] for cone in cones)]
    return max(outside if dual else [*outside, *np.abs(zero)])


def assert_proven(problem):
    """The answer meets the KKT conditions, or is a certificate, on the data that CVXPY made."""
    data = problem.get_problem_data("DRADMM")[0]
    report = dr.DRADMM().solve_via_data(data, False, False, {})
    A, b, dims, x, y = data["A"], data["b"], data["dims"], report.x, report.y
    assert report.status in ("optimal", "infeasible")
    tolerance = 1e-6 * (1 + np.abs(y).max())
    assert distance_to_cones(y, dims, dual=True) <= tolerance
    if report.status == "infeasible":
        assert np.abs(A.T @ y).max() <= 1e-6 * -b.dot(y)
        return
    slope = data["c"] + (data["P"] @ x if "P" in data else 0)
    assert distance_to_cones(b - A @ x, dims, dual=False) <= 1e-6
    assert np.abs(slope + A.T @ y).max() <= tolerance
    assert abs(y @ (b - A @ x)) <= tolerance


@pytest.mark.slow
@pytest.mark.parametrize("name", PARTS)
def test_one_reduction(name):
    for seed in range(12):
        assert_proven(problem_with([name], np.random.default_rng(seed)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100))
def test_three_reductions(seed):
    rng = np.random.default_rng(seed)
    assert_proven(problem_with(rng.choice(list(PARTS), 3), rng))


def test_squares_at_their_centres():
    x, top = cp.Variable(4), cp.Variable(4)
    limits = [cp.square(x) <= top, x >= 0, cp.sum(x) == 1]
    problem = cp.Problem(cp.Minimize(cp.sum(top) + np.array([2, 4, -3, 1]) @ x), limits)
    assert_proven(problem)
    assert problem.solve(solver="DRADMM") == pytest.approx(-2)


def test_a_fixed_variable_under_kinks_and_squares():
    x = cp.Variable(2)
    loss = cp.sum(cp.huber(x - 1, 1) + cp.square(cp.pos(x)) + cp.maximum(0.5 - x, x - 2))
    problem = cp.Problem(cp.Minimize(loss), [x == 0])
    assert_proven(problem)
    assert problem.solve(solver="DRADMM") == pytest.approx(3)


def test_crossed_bounds_on_a_variable_that_has_a_copy():
    x, moved = cp.Variable(3), cp.Variable(3)
    limits = [x <= 0.3, x >= np.array([0, 0.45, 0]), moved == x + np.array([-1, 2, 3])]
    problem = cp.Problem(cp.Minimize(cp.norm2(moved)), limits)
    assert_proven(problem)
    assert problem.solve(solver="DRADMM") == np.inf
