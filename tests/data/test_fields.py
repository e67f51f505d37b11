"""One asset's fields are never taken for assets, and assets never for fields."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cvxdrport.data import DataError, DataWarning, read_returns


def quotes(rows=80, frequency="B", seed=0):
    """The open, high, low, close and volume of a random walk."""
    rng = np.random.default_rng(seed)
    step = {"B": 0.003, "MS": 0.012}[frequency]
    path = 40 * np.exp(rng.normal(0, step, rows * 25).cumsum()).reshape(rows, 25).round(6)
    volume = np.round(2e5 * np.exp(rng.normal(0, 0.4, rows)))
    columns = [path[:, 0], path.max(axis=1), path.min(axis=1), path[:, -1], volume]
    dates = pd.date_range("2015-01-01", periods=rows, freq=frequency, name="date")
    return pd.DataFrame(dict(zip("ohlcv", columns, strict=True)), dates)


def changes(prices):
    return prices.pct_change().iloc[1:]


def assert_close_alone(frame, name, bars):
    assert list(frame) == [name]
    assert_allclose(frame[name], changes(bars["c"]), atol=1e-12)


@pytest.mark.parametrize(
    "names",
    [
        "Open High Low Close Volume",
        "Otwarcie Najwyższy Najniższy Zamknięcie Wolumen",
        "Eröffnung Hoch Tief Schlusskurs Stücke",
        "始値 高値 安値 終値 出来高",
        "<OPEN> <HIGH> <LOW> <CLOSE> <VOL>",
        "PX_OPEN PX_HIGH PX_LOW PX_LAST PX_VOLUME",
    ],
)
def test_known_names_need_few_rows(save, names):
    bars = quotes(5)
    path = save(bars.set_axis(names.split(), axis=1).to_csv(), "FIR.csv")
    assert_close_alone(read_returns(path), "FIR", bars)


@pytest.mark.parametrize("frequency", ["B", "MS"])
@pytest.mark.parametrize("order", ["ohlcv", "chlov", "ochl", "vohlc", "hlcv", "chl"])
def test_numbers_tell_the_close_in_any_language(save, order, frequency):
    bars = quotes(frequency=frequency)
    named = bars[list(order)].set_axis([f"ველი {k}x" for k in range(len(order))], axis=1)
    assert_close_alone(read_returns(save(named.to_csv(), "FIR.csv")), "FIR", bars)


def test_a_close_that_cannot_be_told_is_refused_and_can_be_named(save):
    close = quotes()["c"]
    bars = pd.DataFrame({"p": close - 0.1, "q": close + 0.3, "r": close - 0.3, "c": close})
    path = save(bars.to_csv())
    with pytest.raises(DataError, match=r"which is the close.*--columns"):
        read_returns(path)
    assert_close_alone(read_returns(path, columns="c"), "c", bars)
    assert read_returns(path, columns=list(bars)).shape[1] == 4


def test_a_volume_and_a_capitalisation_are_not_assets(save):
    bars = quotes()
    table = pd.DataFrame({"hinta": bars["c"], "arvo": bars["c"] * 3e7, "vaihto": bars["v"]})
    with pytest.warns(DataWarning, match="look like the fields of one asset. Read 'hinta'"):
        assert_close_alone(read_returns(save(table.to_csv(), "FIR.csv")), "FIR", bars)


@pytest.mark.parametrize("pattern", ["{}.{}", "{} {}", "{1}_{0}", "('{1}', '{0}')"])
def test_tickers_joined_to_fields(save, pattern):
    fields, bars = (
        ["Open", "High", "Low", "Close", "Volume"],
        {"FIR": quotes(), "BRK.B": quotes(seed=1)},
    )
    parts = [
        each.set_axis([pattern.format(name, field) for field in fields], axis=1)
        for name, each in bars.items()
    ]
    path = save(pd.concat(parts, axis=1).to_csv())
    frame = read_returns(path)
    assert list(frame) == list(bars)
    assert_allclose(frame["BRK.B"], changes(bars["BRK.B"]["c"]), atol=1e-12)
    assert_close_alone(read_returns(path, columns=["FIR"]), "FIR", bars["FIR"])
    opens = read_returns(path, columns="Open")
    assert_allclose(opens["FIR"], changes(bars["FIR"]["o"]), atol=1e-12)


def test_text_in_a_field_that_is_not_read(save):
    bars = quotes(6)
    table = pd.DataFrame({"Último": bars["c"], "Abertura": bars["o"], "Vol.": "1.20M"})
    assert_close_alone(read_returns(save(table.to_csv(), "FIR.csv")), "FIR", bars)


@pytest.mark.parametrize("part", ["year", "month", "day_of_week", "quarter"])
def test_calendar_columns_are_skipped(save, part):
    prices = pd.DataFrame({"Fir": quotes()["c"], "Oak": quotes(seed=1)["c"]})
    frame = read_returns(save(prices.assign(k=getattr(prices.index, part)).to_csv()))
    assert_allclose(frame, changes(prices), atol=1e-12)
    assert "Skipped 'k', which only repeat parts of the date." in frame.attrs["notes"]


@pytest.mark.parametrize("correlation", [0.3, 0.95, 0.999])
@pytest.mark.parametrize("assets", [3, 5, 12])
def test_indices_that_start_together_stay_assets(save, assets, correlation):
    rng, dates = np.random.default_rng(assets), quotes(120).index
    common, own = rng.normal(size=(120, 1)), rng.normal(size=(120, assets))
    moves = 0.01 * (correlation**0.5 * common + (1 - correlation) ** 0.5 * own)
    prices = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), dates).add_prefix("fund ")
    assert_allclose(read_returns(save(prices.to_csv())), changes(prices), atol=1e-12)


def test_tickers_that_are_spelled_like_fields(save):
    names = ["OPEN", "LOW", "MSFT", "VOL"]
    prices = pd.DataFrame({name: (k + 1) * quotes(seed=k)["c"] for k, name in enumerate(names)})
    assert list(read_returns(save(prices.to_csv()))) == names


def test_prices_with_each_date_twice_are_refused(save):
    bars = quotes()
    with pytest.raises(DataError, match="duplicate date 2015-01-01 on lines 2, 82, 162"):
        read_returns(save(pd.concat([bars] * 3).to_csv()))


def test_dear_whole_prices_are_not_volumes(save):
    won = {name: (2000 * quotes(60, "MS", k)["c"]).round() for k, name in enumerate("AB")}
    assert list(read_returns(save(pd.DataFrame(won).to_csv()))) == ["A", "B"]
