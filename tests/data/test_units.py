import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cvxdrport.data import DataError, DataWarning, read_returns


def simulate(freq="MS", volatility=0.05, rows=60):
    values = np.random.default_rng(1).normal(0.001, volatility, (rows, 3))
    index = pd.date_range("2000-01-01", periods=rows, freq=freq)
    return pd.DataFrame(values, index=index, columns=["A", "B", "C"])


@pytest.mark.parametrize(
    ("freq", "volatility"), [("B", 0.003), ("D", 0.04), ("W", 0.03), ("MS", 0.012), ("YS", 0.2)]
)
def test_units_are_told_apart(save, freq, volatility):
    returns = simulate(freq, volatility)
    files = {"decimal": returns, "percent": 100 * returns, "prices": 30 * (1 + returns).cumprod()}
    for units, content in files.items():
        frame = read_returns(save(content.to_csv()))
        assert frame.attrs["units"] == units
        assert any(units in note for note in frame.attrs["notes"])
        assert_allclose(frame, returns[1:] if units == "prices" else returns, atol=1e-12)


def test_wealth_that_starts_at_one_is_prices(save):
    returns = simulate("B", 0.01)
    assert_allclose(read_returns(save((1 + returns).cumprod().to_csv())), returns[1:], atol=1e-12)


def test_a_riskless_rate_is_not_a_price(save):
    returns = simulate().assign(RF=np.linspace(0.008, 0.012, 60))
    assert_allclose(read_returns(save((100 * returns).to_csv())), returns)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (1 + simulate(), "gross returns"),
        (simulate(volatility=0.4).clip(-0.9), "more than one unit"),
        (100 * simulate(rows=3).abs(), "No number is negative"),
        (simulate() * [1, 1, 100], "'C' look like percent"),
        (simulate().assign(P=np.linspace(90, 110, 60)), "'P' look like prices"),
        (simulate().assign(C=[-5.0, *simulate()["C"][1:]]), "'C' at 2000-01-01 is -5"),
    ],
)
def test_unclear_units_are_asked_for(save, content, message):
    with pytest.raises(DataError, match=f"{message}.*--units"):
        read_returns(save(content.to_csv()))


def test_stated_units_are_obeyed_but_doubted(save):
    returns = simulate()
    with pytest.warns(DataWarning, match="look like percent"):
        assert_allclose(
            read_returns(save((100 * returns).to_csv()), units="decimal"), 100 * returns
        )
    with pytest.warns(DataWarning, match="may be decimals"):
        assert_allclose(read_returns(save(returns.to_csv()), units="percent"), returns / 100)
    with pytest.raises(DataError, match="prices must be positive"):
        read_returns(save(returns.to_csv()), units="prices")


def test_a_label_settles_small_percentages(save):
    text = "date,A\n,%\n202001,0.02\n202002,0.03\n202003,0.01\n"
    assert_allclose(read_returns(save(text))["A"], [0.0002, 0.0003, 0.0001])


def test_the_return_after_a_missing_price_carries_the_whole_move(save):
    text = "date,A\n202001,100\n202002,\n202003,110\n202004,121\n202005,127.05\n"
    with pytest.warns(DataWarning, match="1 missing value"):
        assert_allclose(read_returns(save(text))["A"], [np.nan, 0.1, 0.1, 0.05])


def test_a_price_jump_warns(save):
    with pytest.warns(DataWarning, match="'A' at 2020-04-01 is -0.9.*splits"):
        read_returns(save("date,A\n202001,98\n202002,99\n202003,100\n202004,10\n"))


def test_markers_divided_by_100_are_missing(save):
    returns = simulate()
    returns.iloc[:2, 0] = -99.99 / 100
    with pytest.warns(DataWarning, match="2 missing values: 'A'"):
        assert_allclose(read_returns(save(returns.to_csv())), returns.mask(returns < -0.9))
