"""An index fund from files alone: sectors, and forecasts and index weights by date."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr
from cvxdrport.cli import main
from cvxdrport.data.panels import read_by_date, read_sectors

RNG, ASSETS = np.random.default_rng(0), pd.Index(["NA", "OIL", "GAS", "BNK"])
DATES = pd.date_range("2019-01-31", periods=30, freq="ME", name="Date")
RETURNS = pd.DataFrame(RNG.normal(0.005, 0.04, (30, 4)), DATES, ASSETS)
FORECASTS = pd.DataFrame(RNG.normal(0, 0.002, (30, 4)), DATES, ASSETS).round(6)
INDEX = pd.DataFrame(RNG.dirichlet([5] * 4, 30), DATES, ASSETS).round(6)
INDEX.iloc[:15] = [0.25, 0.5, 0.25, 0]
SECTORS = """Ticker,Name,GICS Sector
NA,National,Banks
OIL,Oil,Energy
XX,Other,Ships
GAS,Gas,Energy
BNK,Bank,Banks
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def long(table, header):
    rows = table.rename_axis(columns="Ticker").stack().rename(header).reset_index()
    return rows[rows[header] != 0].assign(Country="UK")


def read(text, **options):
    Path("file.csv").write_text(text)
    return read_by_date("file.csv", assets=ASSETS, **options)


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["--group", "Pair=NA,OIL"]])
def test_an_index_fund_needs_no_python(more):
    RETURNS.to_csv("r.csv")
    FORECASTS.assign(XX=0.1).to_csv("alphas.csv")
    long(100 * INDEX, "Weight (%)").to_csv("index.csv", index=False)
    Path("sectors.csv").write_text(SECTORS)
    line = (
        "backtest r.csv --window 12 --hold 1 --mean alphas.csv --benchmark index.csv --relative "
        "--sectors sectors.csv --lower 0 --risk-aversion 20 --constraint active(Energy)<=1%"
    )
    assert main([*line.split(), *more]) == 0
    fund = dr.Robust(
        mean=FORECASTS,
        benchmark=INDEX,
        relative=True,
        lower=0,
        utility=dr.Utility.paper(risk_aversion=20),
        constraints=["active(OIL + GAS) <= 1%"],
    )
    expected = dr.backtest(RETURNS, fund, 12, 1, benchmark=(INDEX.shift() * RETURNS).sum(axis=1))
    figures = pd.read_csv("backtest/metrics.csv", index_col=0).iloc[0]
    names = ["total_return", "tracking_error", "beta"]
    assert_allclose(figures[names].astype(float), expected.metrics()[names].iloc[0].astype(float))
    assert list(pd.read_csv("backtest/attribution.csv"))[2:4] == ["Banks", "Energy"]
    assert "active weights by sector" in Path("backtest/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "text",
    [
        INDEX.to_csv(),
        (100 * INDEX)[::-1].to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
        INDEX.map("{:.4%}".format).replace("0.0000%", "").rename_axis(None).to_csv(),
        "Index history\n\n" + long(INDEX, "Weight").iloc[:, ::-1].to_csv(index=False),
    ],
)
def test_spellings_of_an_index(text):
    table = read(text, are_weights=True)
    assert table.index.equals(DATES)
    assert_allclose(table[ASSETS], INDEX, atol=1e-12)


def test_forecasts_are_decimals_unless_they_say_otherwise():
    for text in (
        long(FORECASTS, "alpha").to_csv(index=False),
        long(100 * FORECASTS, "Forecast (%)").to_csv(index=False),
        FORECASTS.map("{:.4%}".format).to_csv(),
    ):
        assert_allclose(read(text, are_weights=False)[ASSETS], FORECASTS, atol=1e-12)


def test_a_month_is_known_only_at_its_end():
    table = read(FORECASTS.to_csv(date_format="%Y-%m"), are_weights=False)
    assert table.index.equals(DATES.to_period("M"))


@pytest.mark.parametrize(
    "text",
    [
        "asset,weight\nOIL,0.5\nGAS,0.3\nNA,0.2\n",
        "Date,Ticker,Weight\n2020-01-31,OIL,0.5\n2020-01-31,GAS,0.3\n2020-01-31,NA,0.2\n",
        "Ticker,Date acquired,Weight\nOIL,2020-01-02,0.5\nOIL,2020-03-02,0.3\nNA,2020-04-01,0.2\n",
        "OIL,GAS\n0.5,0.5\n",
    ],
)
def test_a_list_for_one_date_is_no_history(text):
    assert read(text, are_weights=True) is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (INDEX.drop(columns="OIL").to_csv(), "the weights of 2019-01-31.* sum to 0.5"),
        (pd.concat([INDEX, INDEX[:1]]).to_csv(), "two values for 2019-01-31"),
        (INDEX.to_csv().replace("0.5,", "half,", 1), "line 2.*half"),
        (long(INDEX, "Part").assign(Price=3).to_csv(index=False), "not clear which"),
        (INDEX.to_csv().replace("2019-03-31", "Total"), "'Total' is not a date"),
    ],
)
def test_doubtful_histories_are_refused(text, message):
    with pytest.raises(dr.DataError, match=message):
        read(text, are_weights=True)


def test_files_of_sectors():
    def sectors(text):
        Path("s.csv").write_text(text)
        return read_sectors("s.csv", assets=ASSETS)[ASSETS].tolist()

    plain = "Banks;NA\nEnergy;OIL\nEnergy;GAS\nBanks;BNK\n"
    assert sectors(SECTORS) == sectors(plain) == ["Banks", "Energy", "Energy", "Banks"]
    for text, message in [
        (SECTORS.replace("Name", "Industry"), "not clear which"),
        (SECTORS + "OIL,Oil,Ships\n", "'OIL' is in more than one sector"),
        (SECTORS.replace("Gas,Energy", "Gas,"), "no sector for 'GAS'"),
        (SECTORS.lower(), "no column has the assets"),
    ]:
        with pytest.raises(dr.DataError, match=message):
            sectors(text)
