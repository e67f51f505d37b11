"""The paper's experiments, against its tables and against figures computed with Clarabel."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr
from cvxdrport.reports import experiments, printed, reproduce

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def run(ff48_path, tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    return reproduce(ff48_path, folder), folder


def read(run, name):
    return pd.read_csv(run[1] / f"{name}.csv", index_col=[0, 1])


def test_the_printed_rows_obey_the_papers_own_formula_but_for_one():
    rows = np.concatenate([*printed.TABLE_2.values(), *printed.TABLE_3.values()])
    mean, std, risk = rows.T
    misfits = rows[np.abs(-mean - 0.8695 + 4.9868 * std - risk) > 1e-3]
    assert misfits.tolist() == [[1.5711, 1.27, 3.9155]]


def test_table_1_differs_in_one_entry():
    table = experiments.table_1()
    assert_allclose(table["slope"], table["slope_printed"], atol=5e-5)
    differences = table["intercept_printed"] - table["intercept"]
    assert_allclose(differences, [0.0009, 0, 0, 0, 0], atol=5e-5)


def test_table_2(run):
    table = read(run, "table2")
    first = table.loc["1995-1997", ["mean", "std"]]
    assert_allclose(first.loc[48], [0.39, 2.41], atol=0.005)
    # An interval of costs gives each number of positions, and searches end at different points.
    assert_allclose(first.loc[[35, 24, 11]], [[1.32, 1.42], [1.35, 1.29], [1.62, 1.08]], atol=0.03)
    assert_allclose(table["oce_risk"], -table["mean"] - 0.8695 + 4.9868 * table["std"])
    reached = table["reached"].groupby("positions").sum()
    assert reached[[48, 35, 24]].tolist() == [60, 60, 60]
    assert 39 <= reached[11] < 60


def test_table_3(run):
    table = read(run, "table3")
    gaps = pd.DataFrame({c: (table[c] - table[f"{c}_printed"]).abs() for c in ("mean", "std")})
    gaps = gaps.round(2).swaplevel().sort_index()
    assert gaps.loc["equal weight"].max(axis=None) <= 0.11
    assert gaps.loc["robust", "std"].max() <= 0.22
    assert gaps.loc["robust", "mean"].drop("2007Q4").max() <= 0.37
    assert table["mean"]["2007Q4", "robust"] == pytest.approx(-5.0, abs=0.05)


def test_files_and_text(run):
    text, folder = run
    names = ["figure1.png", "figure2.png", "table1.csv", "table2.csv", "table3.csv"]
    assert sorted(path.name for path in folder.iterdir()) == names
    assert all(word in text for word in [*names, "284.7210", "22.7089", "85.3062"])
    assert max(map(len, text.splitlines()[:-1])) <= 100


@pytest.mark.parametrize(
    ("months", "assets", "gap", "fault"),
    [(240, 5, False, "5 columns"), (200, 48, False, "200 rows"), (240, 48, True, "are missing")],
)
def test_another_file_is_refused(tmp_path, months, assets, gap, fault):
    dates = pd.date_range("1990-01", periods=months, freq="MS", name="date")
    values = np.random.default_rng(0).normal(0.01, 0.05, (months, assets))
    values[100, 0] = np.nan if gap else 0.0
    pd.DataFrame(values, dates).add_prefix("A").to_csv(tmp_path / "other.csv")
    with pytest.raises(dr.DataError, match=fault):
        reproduce(tmp_path / "other.csv", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_offline_it_says_where_to_get_the_file(tmp_path, monkeypatch):
    def offline(*args, **kwargs):
        raise OSError("no network")

    monkeypatch.setattr("urllib.request.urlopen", offline)
    monkeypatch.setenv("CVXDRPORT_CACHE", str(tmp_path))
    with pytest.raises(dr.DataError, match="48_Industry_Portfolios_CSV"):
        reproduce(None, tmp_path / "out")
