"""Orders need the prices at which shares trade today."""

import warnings

import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr
from cvxdrport.cli import main

DATES = pd.bdate_range("2024-01-01", periods=60, name="Date")
MOVES = np.random.default_rng(0).normal(0, 0.01, (60, 3))
CLOSES = pd.DataFrame(100 * np.exp(MOVES.cumsum(axis=0)), DATES, ["FIR", "OAK", "ELM"]).round(2)
# The dividends of FIR are adjusted forwards, and those of OAK backwards.
FACTORS = {"FIR": np.repeat([1, 1.05], 30), "OAK": np.repeat([0.97, 1], 30), "ELM": 1}
ADJUSTED = (CLOSES * pd.DataFrame(FACTORS, DATES)).round(4)
FIELDS = pd.concat({"Close": CLOSES, "Adj Close": ADJUSTED}, axis=1)


def write(folder, layout):
    if layout == "folder":
        (path := folder / "prices").mkdir()
        for name in CLOSES:
            FIELDS.xs(name, axis=1, level=1)[::-1].to_csv(path / f"{name}.csv")
    elif layout == "wide":
        FIELDS.to_csv(path := folder / "prices.csv")
    else:
        long = FIELDS.stack(future_stack=True).rename_axis(["Date", "Ticker"])
        long.to_csv(path := folder / "prices.csv")
    return path


@pytest.mark.parametrize("layout", ["folder", "wide", "long"])
def test_an_adjusted_close_that_is_not_the_last_price(tmp_path, layout):
    path = write(tmp_path, layout)
    with pytest.warns(dr.DataWarning, match="last adjusted close of 'FIR' differs"):
        prices = dr.read_prices(path)
    assert prices["FIR"].iloc[-1] == ADJUSTED["FIR"].iloc[-1]
    assert prices.attrs["closes"] == {"FIR": CLOSES["FIR"].iloc[-1]}

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert dr.read_prices(path, columns="Close").iloc[-1].to_dict() == CLOSES.iloc[-1].to_dict()
        assert dr.read_prices(path, columns=["OAK", "ELM"]).attrs["closes"] == {}
        dr.read_returns(path)


def test_the_command_trades_at_the_close_and_sells_what_is_excluded(tmp_path):
    (account := tmp_path / "account.csv").write_text("name,shares\nFIR,50\nCash,100\n")
    path, out = write(tmp_path, "folder"), tmp_path / "orders.csv"
    options = f"--lower 0 --exclude FIR --account {account} --orders {out}"
    assert main(["solve", str(path), *options.split()]) == 0
    orders = pd.read_csv(out, index_col=0)
    assert orders["shares"]["FIR"] == -50
    assert orders["price"].to_dict() == CLOSES.iloc[-1].to_dict()
    assert -100 < orders["shares"] @ CLOSES.iloc[-1][orders.index] <= 100


@pytest.mark.parametrize("price", [200.0, 80_000.0])
def test_a_price_that_contradicts_the_statement(tmp_path, price):
    text = "Symbol,Quantity,Market Value\nBRK/B,10,8000\nBRK/B,20,16000\nOAK,-5,-500\nCash,,900\n"
    (path := tmp_path / "account.csv").write_text(text)
    account = dr.read_account(path, assets=["BRK-B", "OAK"]).deposit(100)
    assert account.shares.attrs["prices"] == {"BRK-B": 800, "OAK": 100}
    assert "Added up the rows of each asset." in account.shares.attrs["notes"]
    with pytest.warns(dr.DataWarning, match="prices of 'BRK-B' do not match.* a share at 800"):
        account.weights({"BRK-B": price, "OAK": 100})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        account.weights({"BRK-B": 900, "OAK": 85})


def test_a_table_of_prices_is_refused():
    result = dr.RobustPortfolio.from_returns(CLOSES.pct_change()[1:]).solve()
    with pytest.raises(ValueError, match=r"last row, as prices.iloc\[-1\]"):
        result.orders(CLOSES, 10_000)
