"""Each compiled primitive against its NumPy twin, and the twins against plain algebra."""

import _thread
import importlib
import importlib.util
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import cvxdrport as dr
from cvxdrport.solver import kernel
from cvxdrport.solver.linalg.rows import DenseRows, DiagonalRows, SparseRows
from tests.helpers import UTILITY, market

compiled = pytest.mark.skipif(kernel.KERNEL != "compiled", reason="there is no compiled kernel")


def twins(name):
    path = Path(kernel.__file__).with_name(f"{name}.py")
    spec = importlib.util.spec_from_file_location(name, path)
    plain = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(plain)
    return plain, importlib.import_module(f"{kernel.__name__}.{name}")


def assert_same(one, other, tolerance=1e-11):
    if isinstance(one, tuple):
        for pair in zip(one, other, strict=True):
            assert_same(*pair, tolerance)
    else:
        np.testing.assert_allclose(one, other, rtol=tolerance, atol=tolerance)


def assert_twins_agree(pair, name, arguments):
    """In what they return, and in what they change in place."""
    copies = [[a.copy() if isinstance(a, np.ndarray) else a for a in arguments] for _ in pair]
    found = [getattr(twin, name)(*own) for twin, own in zip(pair, copies, strict=True)]
    if found[0] is not None:
        assert_same(*found)
    for one, other in zip(*copies, strict=True):
        if isinstance(one, np.ndarray):
            assert_same(one, other)


def assert_all_agree(pair, calls):
    assert set(calls) == {name for name in vars(pair[1]) if not name.startswith("_")}
    for name, arguments in calls.items():
        assert_twins_agree(pair, name, arguments)


@compiled
@pytest.mark.parametrize("size", [6, 5000])
def test_vectors(size):
    rng, pair = np.random.default_rng(size), twins("vectors")
    a, c, rho = rng.normal(size=size), rng.normal(size=size), rng.uniform(0.5, 2, size)
    strided, table = rng.normal(size=2 * size)[::2], rng.normal(size=(4, size - 2))
    calls = {
        "interruptible": (),
        "zeros": (size,),
        "filled": (size, 2.5),
        "joined": ([a, strided, a[:0]],),
        "entry": (strided, -2),
        "taken": (a, np.array([4, 0, 4])),
        "put": (a, 1, c[:3], -2.0),
        "boost": (a, 1.0 * (c > 0), 5, 3.0),
        "head": (a, size - 1),
        "part": (a, slice(1, size - 1)),
        **dict.fromkeys(["largest", "absolute", "count", "copied"], (a * (c > 0),)),
        "roots": (rho,),
        **dict.fromkeys(["dot", "abs_dot", "times", "maximum"], (a, strided)),
        **dict.fromkeys(["norm", "dual_norm", "worst_ratio", "ratio"], (a, rho)),
        **dict.fromkeys(["scaled", "reciprocal"], (a * (c > 0), -2.0)),
        "distance": (a, c, rho),
        "along": (a, 0.3, c),
        "clipped": (a[:4], -rho / 4, rho / 4),
        "are_near": (rho * 1.001, rho, 0.01),
        "across": (table, a, 1),
        "add_rows": (a, 1, table, 1.0, 2.0, 3.0, 4.0),
    }
    assert_all_agree(pair, calls)
    for twin in pair:
        assert np.isnan(twin.largest(np.array([1.0, np.nan, 2.0])))
        assert np.isnan(twin.worst_ratio(np.array([1.0, np.nan, 2.0]), np.ones(3)))
        with_nan = np.array([np.nan, 1.0])
        for pair_of_vectors in ((with_nan, np.zeros(2)), (np.zeros(2), with_nan)):
            assert np.isnan(twin.maximum(*pair_of_vectors)).tolist() == [True, False]
        assert np.isnan(twin.clipped(with_nan, np.zeros(2), np.ones(2))).tolist() == [True, False]
    for name, arguments in (
        ("dot", (a, a[:-1])),
        ("entry", (a, size)),
        ("taken", (a, np.array([size]))),
        ("put", (a, 1, c, 1.0)),
        ("add_rows", (a, 3, table, 1.0, 1.0, 1.0, 1.0)),
    ):
        with pytest.raises(IndexError):
            getattr(pair[1], name)(*arguments)


@compiled
@pytest.mark.parametrize("size", [6, 5000])
def test_fused(size):
    rng = np.random.default_rng(size)
    a, c, rho = rng.normal(size=size), rng.normal(size=size), rng.uniform(0.5, 2, size)
    stiff, other = np.where(rng.random((2, size)) < 0.4, np.inf, rho * (a > 0))
    calls = {
        **dict.fromkeys(["shifted", "weighted_difference", "reflected"], (a, c, rho)),
        "relaxed": (a, 1.6, c, rho),
        "norms": (a, 1, 4),
        "block_scaled": (a, 0, 4, 1.0, 2.0, 3.0, 4.0),
        "block_scaled_rows": (a, 1, 4, [(1.0, 2.0, 3.0, 4.0), (5.0, 6.0, 7.0, 8.0)]),
        "block_filled": (size, 1, 4, 1.0, 2.0, 3.0),
        "active_counts": (stiff, other, 4),
        "absorb_residual": (a, c[:4], stiff),
        "newton_weights": (
            stiff,
            rho,
            (2, 4),
            (0.0, 0.2),
            (3.0, 5.0),
            1.0 * (np.arange(size) >= 2),
        ),
        "move_to_border": (rho, np.arange(1, 6), stiff, rho, 4, 0.1),
        "excess": (a, rho, 0.5, 0.1),
        "capped_sums": (30 * rho, np.abs(a) * (c > 0), 0.5, 0.1),
        "clear_small": (a, 1.0 * (c[:-1] > -1), 2, rho, 0.9),
    }
    assert_all_agree(twins("fused"), calls)


@compiled
@pytest.mark.parametrize("power", [None, 1.5, 2.0, 1.2, 3.5])
@pytest.mark.parametrize(("functions", "layers"), [(1, 0), (1, 1), (1, 3), (3, 2), (1, 20)])
def test_pieces(functions, layers, power):
    rng, n = np.random.default_rng(layers), 40
    lower = np.where(rng.random(n) < 0.5, -np.inf, rng.uniform(-2, 0, n))
    upper = np.where(rng.random(n) < 0.5, np.inf, rng.uniform(0, 2, n))

    def rates():
        return rng.random((2, functions, n)) * (rng.random((2, functions, n)) < 0.6)

    kinks = [(knot, *rates()) for knot in np.sort(rng.normal(size=(layers, n)), axis=0)]
    curve = power and (rng.normal(size=n), np.full(n, power), *rates())
    pair = [twin.Pieces(lower, upper, functions, kinks, curve) for twin in twins("pieces")]
    for name in ("slopes", "steepest", "plain", "fixed", "smooth", "has_cost", "centre"):
        assert_same(*(getattr(each, name) for each in pair))
    (v, y), rho, mix = rng.normal(size=(2, n)), rng.uniform(1, 9, n), [1.0, 0.4, 0.0][:functions]
    z = pair[0].prox(v, y, rho, mix, (lower, upper))
    slope, hessian = pair[0].subgradient(z, v, y, rho, mix)
    # z is the prox if and only if this is a subgradient, which then needs no clipping.
    assert_same(slope, y + rho * (v - z), 1e-7)
    calls = {
        "values": (z,),
        "prox": (v, y, rho, mix, (lower, upper)),
        "subgradient": (z, v, y, rho, mix),
        "bound_multipliers": (z, slope, mix),
        "on_bounds": (z[:30],),
        "absorbable": (z[:30], y[:30], 0.3, 2.0),
        "around": (z, hessian, rho / 30, 0.4),
        "with_slack_rows_exact": (z, y * (y > 0), v),
        "gradients": (z, hessian),
        "responses": (z, rho),
        "snap": (z[:30], np.full(30, 0.1)),
    }
    spoilt = np.where(np.arange(n) % 3, v, np.nan)
    assert_twins_agree(pair, "prox", (spoilt, y, rho, mix, (lower, upper)))
    if functions > 1:
        calls["sensitivities"] = z, rho, mix
    for name, arguments in calls.items():
        assert_twins_agree(pair, name, arguments)


@compiled
@pytest.mark.parametrize("count", [0, 1, 50])
def test_sparse(count):
    rng, pair = np.random.default_rng(count), twins("sparse")
    entries = rng.integers(4, size=count), rng.integers(7, size=count), rng.normal(size=count)
    calls = [("chosen", (*entries, entries[2] > 0)), ("sums", (entries[0], None, 9))]
    calls += [("sums", (entries[1], entries[2], 2)), ("sums", (entries[1], entries[2] > 0, 7))]
    calls += [(name, (*entries, rng.normal(size=7), 4)) for name in ("product", "abs_product")]
    calls += [("among", (*entries, entries[1], np.arange(7) % 3 > 0)), ("extent", (entries[1],))]
    calls += [("marks", (entries[1] - 1, 8)), ("some", (entries[2] > 1,)), ("runs", entries[:2])]
    assert {name for name, _ in calls} == {name for name in vars(pair[1]) if name[0] != "_"}
    for name, arguments in calls:
        assert_twins_agree(pair, name, arguments)
    for twin in pair:
        with pytest.raises(IndexError):
            twin.product(np.array([0]), np.array([3]), np.ones(1), np.ones(3), 1)


def random_blocks(rng, n, sparse):
    A = rng.normal(size=(5, n)) * (rng.random((5, n)) < 0.5)
    root = np.triu(rng.normal(size=(n - 2, n - 2)))
    return [
        SparseRows(sp.csr_array(A)) if sparse else DenseRows(A),
        DenseRows(root if sparse else np.asfortranarray(root), 1, root.T @ root, upper=True),
        DenseRows(np.asfortranarray(rng.normal(size=(3, n - 4))), 4),
        DiagonalRows(rng.normal(size=n - 3), 2),
    ]


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(("n", "free"), [(8, 5), (8, 0), (200, 110), (200, 9)])
def test_a_newton_step_solves_its_equations(n, free, sparse):
    rng = np.random.default_rng(n)
    blocks = random_blocks(rng, n, sparse)
    M = np.vstack([np.eye(n), *(np.zeros((b.height, n)) for b in blocks)])
    first = n
    for block in blocks:
        M[first : (first := first + block.height), block.reach] = block.dense()
    (x, gradient), (y, error) = rng.normal(size=(2, n)), rng.normal(size=(2, len(M)))
    columns, border_rows = np.sort(rng.choice(n, free, replace=False)), np.array([n + 1, n + 3])
    weights, vectors = rng.uniform(0.5, 2, len(M)), rng.normal(size=(2, n + 1))
    weights[n + 5 : 2 * n + 3], weights[border_rows] = 0.7, 0.0
    rank_ones = [(n + 5, vectors, [0.5, 2.0])]
    H, padded = np.diag(weights), np.pad(vectors, ((0, 0), (n + 5, len(M) - 2 * n - 6)))
    S = (M.T @ H @ M)[np.ix_(columns, columns)]
    H[border_rows, border_rows] = 1 / np.array([0.1, 0.3])
    H += padded.T / [0.5, 2.0] @ padded

    for twin in twins("stack"):
        stack = twin.Stack(blocks, n)
        assert_same(stack.apply(x, y), M @ x + y)
        assert_same(stack.adjoint(y, x), y @ M + x)
        for power, A in enumerate((M[n : n + 5], np.abs(M[n : n + 5]), M[n : n + 5] ** 2)):
            assert_same(stack.linear(x, power), A @ x)
            assert_same(stack.linear_adjoint(y[:5], power), y[:5] @ A)
        assert_same(stack.squares([2, 3, 2, 3], slice(0, n)).sum(axis=0), (M[n:] ** 2).sum(axis=0))
        border = stack.border(border_rows, rank_ones, y + weights * error, gradient, columns)
        solved = np.linalg.solve(S, border.T).T
        if free:
            factor = stack.dense_factor(weights, np.zeros(free), None, columns)
            assert_same(factor.solve(border.T).T, solved, 1e-9)
        apart = border_rows, np.array([0.1, 0.3])
        dz, dy = stack.solve_newton(
            border, 3 * solved, 3, columns, error, weights, apart, rank_ones
        )
        dx = dz[:n] - error[:n]
        assert_same(np.delete(dx, columns), 0.0)
        assert_same(dz, M @ dx + error, 1e-9)
        assert_same(dy, H @ dz, 1e-8)
        assert_same(((y + dy) @ M + gradient)[columns], 0.0, 1e-7)


@compiled
def test_a_vector_serves_again_only_when_nothing_refers_to_it():
    vectors = twins("vectors")[1]
    held, view = vectors.filled(7, 1.0), vectors.filled(7, 2.0)[1:]
    vectors.filled(7, 3.0).flags.writeable = False
    for value in range(40):
        vectors.put(vectors.filled(7, 4.0), 0, np.full(7, value), 1.0)
    assert (held == 1).all() and (view == 2).all()


def test_the_stats_name_the_kernel():
    stats = dr.RobustPortfolio(*market(4), utility=UTILITY).solve().stats
    is_source = twins("stack")[1].__file__.endswith(".py")
    assert stats["kernel"] == ("numpy" if is_source else "compiled")


@pytest.mark.filterwarnings("ignore")
def test_a_real_interrupt_ends_a_solve_that_would_never_end(request):
    # A process that was started in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    model = dr.RobustPortfolio(*market(30), utility=UTILITY, cost=1)
    timer = threading.Timer(0.2, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        model.solve(eps=1e-300, polish=False, max_iters=10**9, time_limit=60)
    timer.join()
