import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from cvxdrport.data import DataError, DataWarning, check_returns

RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0.01, 0.05, (24, 3)),
    index=pd.date_range("2020-01-01", periods=24, freq="MS"),
    columns=["A", "B", "C"],
)


def with_cells(value, rows=1):
    frame = RETURNS.astype(float if isinstance(value, float) else object)
    frame.iloc[1 : 1 + rows, 1] = value
    return frame


@pytest.mark.parametrize(
    "frame",
    [
        RETURNS,
        RETURNS.astype(object),
        RETURNS.astype("Float64"),
        RETURNS.astype(str),
        RETURNS.to_period("M"),
        RETURNS.reset_index(),
        RETURNS.set_axis(RETURNS.index.date),
        RETURNS.set_axis(RETURNS.index.strftime("%Y-%m-%d")),
        RETURNS.set_axis(RETURNS.index.strftime("%Y%m").astype(int)),
    ],
)
def test_usual_frames_give_the_same_floats(frame):
    before = frame.copy()
    checked = check_returns(frame)
    assert (checked.dtypes == "float64").all()
    assert list(checked.index) == list(RETURNS.index)
    assert_array_equal(checked, RETURNS)
    pd.testing.assert_frame_equal(frame, before)


def test_arrays_keep_their_order():
    pd.testing.assert_frame_equal(
        check_returns(RETURNS.to_numpy()), pd.DataFrame(RETURNS.to_numpy())
    )


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (with_cells("halted"), "'B' at 2020-02-01: 'halted' is not a number"),
        (with_cells(True), "'True' is not a number"),
        (with_cells(np.inf), "'B' at 2020-02-01 is inf"),
        (with_cells(np.nan), r"1 missing value: 'B' \(2020-02-01\)"),
        (with_cells(-99.99), "'B' at 2020-02-01 is -99.99, French's marker"),
        (with_cells(-99.99).astype("float32"), "French's marker"),
        (with_cells(-0.9999, rows=2), "French's marker"),
        (100 * (1 + RETURNS).cumprod(), "look like prices"),
        (1 + RETURNS, "gross returns"),
        (RETURNS.assign(P=np.linspace(9, 11, 24)), "'P' look like prices"),
        (RETURNS.set_axis(["A", "B", "A"], axis=1), "Duplicate asset names: 'A'"),
        (RETURNS.iloc[[0, 1, 1]], "Duplicate dates: 2020-02-01"),
        (RETURNS.iloc[:1], "too short"),
        (RETURNS.iloc[:, :0], "no columns"),
        (pd.concat({"Close": RETURNS}, axis=1), "MultiIndex"),
        (np.zeros(5), "2-D"),
        ("returns.csv", "read_returns"),
    ],
)
def test_bad_frames(frame, message):
    with pytest.raises(DataError, match=message):
        check_returns(frame)


def test_options():
    assert check_returns(with_cells(None), allow_missing=True)["B"].isna().sum() == 1
    with pytest.raises(DataError, match="24 rows of returns, where at least 25"):
        check_returns(RETURNS, min_rows=25)
    assert_array_equal(check_returns(100 * RETURNS, percent=True), 100 * RETURNS)
    with pytest.warns(DataWarning, match="may be decimals"):
        assert_array_equal(check_returns(RETURNS, percent=True), RETURNS)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (RETURNS[::-1], "sorted by date"),
        (100 * RETURNS, "look like percent"),
        (RETURNS * [1, 100, 1], "'B' look like percent"),
        (with_cells(-1.5), "loss of over 100%"),
        (RETURNS.assign(Cash=0.002), "Constant returns in 'Cash'"),
    ],
)
def test_doubtful_frames_warn_and_keep_their_numbers(frame, message):
    with pytest.warns(DataWarning, match=message):
        assert_array_equal(check_returns(frame), frame.sort_index())
