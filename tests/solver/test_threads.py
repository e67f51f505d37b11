"""Threads that solve at once. On a free-threaded Python, run this with PYTHON_GIL=0."""

import sysconfig
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import cvxdrport as dr
from cvxdrport.solver.kernel import KERNEL, vectors


@pytest.mark.skipif(KERNEL != "compiled", reason="needs the compiled kernel")
def test_vectors_are_pooled_only_where_there_is_a_gil():
    outlives_its_user = weakref.ref(vectors.copied(np.ones(5)))() is not None
    assert outlives_its_user != bool(sysconfig.get_config_var("Py_GIL_DISABLED"))


def test_threads_that_need_vectors_of_one_length_get_their_own_answers():
    rng = np.random.default_rng(0)
    samples = rng.normal(0.01, 0.04, (8, 60, 10))
    models = [dr.RobustPortfolio.from_returns(each, lower=0, cost=0.001) for each in samples]
    alone = [model.solve().weights for model in models]

    def agrees(index):
        return all(np.array_equal(models[index].solve().weights, alone[index]) for _ in range(100))

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(agrees, [*range(len(models))] * 2))
