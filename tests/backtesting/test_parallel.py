import os

import pytest
from pandas.testing import assert_frame_equal

import cvxdrport as dr
from tests.helpers import dask_backend

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:Returns are missing", "ignore:.*failed in"),
]


@pytest.fixture
def grid():
    return {
        **{cost: dr.Robust(cost) for cost in (0.001, 0.01)},
        "validated": dr.Robust("cv", candidates=[0.001, 0.1], folds=2),
        "infeasible": dr.Robust(upper=0.1),
        "momentum": lambda past: {past.mean().idxmax(): 1.0},
        "process": lambda past: {"Oil": os.getpid() / 1e9},
    }


def assert_equals_serial(parallel, returns, grid):
    serial = dr.backtest(returns, grid, 18, 6)
    assert parallel.turnover["process"].iloc[0] != serial.turnover["process"].iloc[0]
    for name in map(str, list(grid)[:-1]):
        assert parallel.returns[name].equals(serial.returns[name])
        assert parallel.weights[name].equals(serial.weights[name])
    # The last strategy's weights are a process id, so its figures differ by design.
    assert_frame_equal(*(r.rebalances.query("strategy != 'process'") for r in (parallel, serial)))
    assert len(parallel.failures) == 5


def test_processes_equal_serial(ragged, grid):
    assert_equals_serial(dr.backtest(ragged, grid, 18, 6, n_jobs=2), ragged, grid)
    with pytest.raises(dr.InfeasibleError) as caught:
        dr.backtest(ragged, grid, 18, 6, n_jobs=2, on_failure="raise")
    assert "'infeasible'" in caught.value.__notes__[-1]


def test_a_dask_cluster_equals_serial(ragged, grid):
    with dask_backend():
        result = dr.backtest(ragged, grid, 18, 6)
    assert_equals_serial(result, ragged, grid)
