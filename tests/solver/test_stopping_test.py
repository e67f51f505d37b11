"""Both forms of the stopping test, against the formulas of docs/algorithm.md in dense NumPy."""

from typing import NamedTuple

import numpy as np
import pytest
import scipy.sparse as sp

from cvxdrport.presolve.original import OriginalKkt
from cvxdrport.presolve.program import Program
from cvxdrport.presolve.reduced import presolve
from cvxdrport.solver import engine
from cvxdrport.solver.engine_problem import Point
from cvxdrport.solver.progress import Budget
from cvxdrport.solver.settings import Settings
from cvxdrport.solver.termination.residuals import ReducedKkt

DELTA, ROUNDING = 1e-3, 2e-15


class Dense(NamedTuple):
    """`constants` has each row's largest constant, and `b` the one that counts at the point."""

    M: np.ndarray
    P: np.ndarray
    abs_P: np.ndarray
    q: np.ndarray
    u: np.ndarray
    constants: np.ndarray
    b: np.ndarray
    offset: np.ndarray


def explained(form, x):
    M, constants = abs(form.M), form.constants * (form.constants > 1e-14)
    terms, found = M @ abs(x), np.zeros(x.size)
    for _ in range(2):
        known = constants + M @ found
        rows = (known > 0) & (known >= DELTA * terms) & (known <= terms / DELTA)
        found = abs(x) * ((M * abs(x))[rows].T @ (1 / terms[rows]) >= DELTA**2)
    return found


def plus(a, b):
    return b + np.where(b > 0, np.minimum(a, b / DELTA + DELTA * a), a)


def lessened(errors, terms):
    return np.maximum(abs(errors) - ROUNDING * terms, DELTA * abs(errors))


def documented(form, x, y, violations, slacks):
    M, P, abs_P, q, u, constants, b, offset = form
    A = abs(M)
    real = constants > 1e-14
    S = np.maximum(1, u * (constants / (A @ u))[real].min())
    t = np.minimum(abs(x), 100 * S + 1e-5 * explained(form, x))
    factor = max(np.sqrt(np.mean((x / u) ** 2)), DELTA**0.5 * (abs(y) @ b) / (abs(y) @ A @ u))
    s = np.minimum(factor * u, S / DELTA)

    def terms_at(v):
        return np.concatenate([abs(q) * v, P.diagonal() * v**2])

    c = A.T @ abs(y) + DELTA * abs_P @ t
    c = np.minimum(c, np.maximum(1, terms_at(s).sum() / s) / DELTA)
    W = in_E = abs(q @ x) + abs(x @ P @ x) + DELTA * abs(q) @ t + DELTA**2 * t @ abs_P @ t
    if (t < abs(x)).any():
        W = min(W, abs(q @ x + x @ P @ x / 2) + terms_at(t).sum())
        in_E = min(W, terms_at(s).sum())
    E = max(in_E / x.size, terms_at(s)[terms_at(s) > 0].min())
    d = P @ x + q + M.T @ y
    primal = abs(violations) / (plus(A @ t, b) + DELTA * A @ s)
    dual = abs(d) / (plus(c, abs(q) + abs(P @ x)) + DELTA * (P.diagonal() * s + E / s))
    gap = abs(y) @ lessened(slacks, 2 * A @ t + offset) + abs(x) @ lessened(d, c)
    return primal.max(), dual.max(), gap / (W + DELTA * E)


def program(account, quadratic):
    """Four weights, two cash accounts, and one variable of 1e9 times the account: b − Ax ≥ 0."""
    rng, P = np.random.default_rng(0), np.zeros((7, 7))
    root, q = rng.normal(0, 0.1, (6, 4)), -np.append(rng.normal(0.01, 0.01, 4), [0.002, 0.002, 0])
    P[:4, :4] = quadratic * root.T @ root / account**2
    budget, mixed = [1, 1, 1, 1, 1, 1, 0], rng.normal(size=(2, 5))[:, [0, 1, 2, 3, 4, 4]]
    huge = [[1, 1, 0, 0, 0, 0, -1], [0, 1, 1, 0, 0, 0, 1]]
    A = np.vstack([budget, -np.eye(4, 7), np.eye(4, 7), np.pad(mixed, [(0, 0), (0, 1)]), huge])
    b = account * np.array([1, *[0.2] * 4, *[0.6] * 4, 0.3, 0.3, -1e9, 2e9])
    conic = sp.csc_array(P) if quadratic else None, q / account, sp.csc_array(A), b
    return Program.from_conic(*conic, 1, b.size - 1, [], []), P, -A


def disturbed(values, rng, noise):
    return values * (1 + noise * rng.normal(size=values.size))


def cases(test):
    for names, values in {
        "account": [1.0, 1e6],
        "quadratic": [0, 1],
        "noise": [1e-3, 1e-7],
        ("drift", "growth"): [(0.0, 1.0), (1e5, 1.0), (0.0, 1e9)],
    }.items():
        test = pytest.mark.parametrize(names, values)(test)
    return test


def solved(posed):
    reduced, settings = presolve(posed, False, keep=np.array([6])), Settings()
    outcome = engine.solve(reduced.problem, settings, Budget(settings))
    assert outcome.status == "optimal"
    return reduced, outcome.point


@cases
def test_the_original_form(account, quadratic, noise, drift, growth):
    (posed, P, G), rng = program(account, quadratic), np.random.default_rng(1)
    reduced, point = solved(posed)
    x, y = (disturbed(each, rng, noise) for each in reduced.postsolve(point))
    x[4:6] += drift * account * np.array([1, -1])
    kkt, b = OriginalKkt(posed, []), abs(posed.b)
    slacks = G @ x + posed.b
    violations = np.where(np.arange(b.size) < posed.zero, slacks, np.minimum(slacks, 0))
    form = Dense(-G, P, abs(P), posed.q, kkt.scales(), b, b, b)
    expected = documented(form, x, growth * y, violations, slacks)
    assert kkt.residuals(x, growth * y, 0.0) == pytest.approx(expected, rel=1e-3)


@cases
def test_the_reduced_form(account, quadratic, noise, drift, growth):
    rng = np.random.default_rng(1)
    reduced, point = solved(program(account, quadratic)[0])
    problem, n = reduced.problem, reduced.problem.n
    assert n == 7
    z, y = (disturbed(each, rng, noise) for each in point)
    z[4:6] += drift * account * np.array([1, -1])
    M, P = (
        np.array(list(map(each, np.eye(n)))).T for each in (problem.rows.apply, problem.times_P)
    )
    ends = np.array([problem.separable.lower, problem.separable.upper]) - problem.offset
    constants, offset = np.where(np.isfinite(ends), abs(ends), 0).max(axis=0), abs(problem.offset)
    kkt, roots = ReducedKkt(problem), np.sqrt(P.diagonal())
    abs_P = np.outer(roots, roots)
    form = Dense(M, P, abs_P, problem.q, kkt.scales(), constants, offset + abs(z), offset)
    r = M @ z[:n] + problem.offset - z
    expected = documented(form, z[:n], growth * y, r, r)
    assert kkt.residuals(Point(z, growth * y), 0.0) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("drift", [1e3, 1e6, 1e9, 1e12, 1e15])
def test_no_drift_lets_a_wrong_point_pass(drift):
    posed = program(1.0, 1)[0]
    reduced, point = solved(posed)
    x, y = reduced.postsolve(point)
    kkt, flat = OriginalKkt(posed, []), np.eye(7)[4] - np.eye(7)[5]
    assert kkt.residuals(x, y, 1e-8).worst <= 1e-8
    assert kkt.residuals(x + drift * flat + 0.5 * np.eye(7)[4], y, 1e-8).primal > 1e-3
    # The two bounds of one weight have multipliers that cancel.
    both = np.isin(np.arange(y.size), [1, 5])
    assert kkt.residuals(x, y + drift * both + 0.5 * np.eye(y.size)[1], 1e-8).dual > 1e-5
