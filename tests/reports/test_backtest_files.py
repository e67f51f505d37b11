import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr
from cvxdrport.reports import write_backtest

pytestmark = pytest.mark.slow


@pytest.fixture
def result():
    values = np.random.default_rng(1).normal(0.01, 0.04, (30, 3))
    dates = pd.date_range("2020-01", periods=30, freq="MS", name="date")
    returns = pd.DataFrame(values, dates, ["=A1", "B", "C"])
    return dr.backtest(returns, {"=r/x": dr.Robust(), "equal": dr.EqualWeight()}, 12)


def test_the_files_hold_the_result(result, tmp_path):
    paths = write_backtest(result, tmp_path / "new")
    assert sorted(paths) == sorted((tmp_path / "new").iterdir())
    assert sum(path.read_bytes().startswith(b"\x89PNG") for path in paths) == 5
    returns = pd.read_csv(tmp_path / "new/returns.csv", index_col=0)
    assert_allclose(returns, result.returns)
    weights = pd.read_csv(tmp_path / "new/weights.csv", index_col=[0, 1])
    assert_allclose(weights.loc["'=r/x"], result.weights["=r/x"])
    assert weights.columns[0] == "'=A1"


def test_a_failed_plot_leaves_earlier_files_alone(result, tmp_path, monkeypatch):
    (tmp_path / "metrics.csv").write_text("earlier")
    monkeypatch.setattr(result, "plot_wealth", lambda ax: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write_backtest(result, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_without_matplotlib_the_tables_are_still_written(result, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.warns(UserWarning, match=r"No plots were written.*cvxdrport\[plot\]"):
        paths = write_backtest(result, tmp_path)
    assert {path.suffix for path in paths} == {".csv", ".html"}
