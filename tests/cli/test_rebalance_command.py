import json

import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr
from cvxdrport.cli import main

BOOK = """Account,Symbol,Quantity,Market Value
007,ELM,300,
007,Cash,,2500
=1+1,FIR,800,
=1+1,OAK,20,
"""
TERMS = ["prices.csv", "--lower", "0", "--commission", "4.95", "--min-order", "250"]


@pytest.fixture
def prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    moves = np.random.default_rng(0).normal(4e-4, 0.01, (300, 3))
    days = pd.bdate_range("2021-01-01", periods=300, name="Date")
    table = pd.DataFrame(50 * np.exp(moves.cumsum(axis=0)), days, ["ELM", "FIR", "OAK"]).round(2)
    table.to_csv("prices.csv")
    (tmp_path / "book.csv").write_text(BOOK)
    return table


def written(name):
    return pd.read_csv(f"orders/{name}.csv", dtype={"account": str})


def test_the_orders_are_those_of_the_library_and_names_stay_text(prices):
    assert main(["rebalance", *TERMS, "--accounts", "book.csv", "--ban", "007=OAK"]) == 0
    model = dr.RobustPortfolio.from_returns(prices.pct_change().dropna(), lower=0)
    changes = {"007": {"upper": {"OAK": 0}}}
    run = dr.rebalance(
        model, dr.read_accounts("book.csv"), prices.iloc[-1], 1, 4.95, 250, None, changes
    )
    orders = written("orders")
    assert written("summary")["account"].tolist() == ["007", "'=1+1"]
    assert orders[["asset", "shares"]].equals(run.orders[["asset", "shares"]])
    assert orders.loc[orders["account"] == "007", "asset"].tolist() == ["ELM", "FIR"]


def test_the_exit_code_shows_a_failed_account(prices, tmp_path, capsys):
    (tmp_path / "book.csv").write_text(BOOK + "C3,YEW,5,\n")
    assert main(["rebalance", *TERMS, "--accounts", "book.csv", "--freeze", "007=ELM"]) == 5
    assert "Account C3 failed: prices lacks 'YEW'" in capsys.readouterr().out
    orders = written("orders")
    assert set(orders["account"]) == {"007", "'=1+1"}
    assert "ELM" not in orders.loc[orders["account"] == "007", "asset"].tolist()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--ban", "OAK"], "needs an account and assets"),
        (["--ban", "7=OAK"], "'7', which accounts does not have"),
        (["--out", ".", "--accounts", "orders.csv"], "would overwrite"),
    ],
)
def test_bad_options_write_nothing(prices, tmp_path, capsys, more, message):
    (tmp_path / "orders.csv").write_text(BOOK)
    assert main(["rebalance", *TERMS, "--accounts", "book.csv", *more]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.rglob("summary.csv"))


def test_solve_charges_the_commission_of_one_account(prices, tmp_path, capsys):
    (tmp_path / "one.csv").write_text("Symbol,Quantity\nELM,300\nCash,2500\n")
    assert main(["solve", *TERMS, "--account", "one.csv", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    spent = pd.Series(found["orders"]) @ prices.iloc[-1]
    assert found["cash"] == pytest.approx(2500 - spent - 3 * 4.95)
    assert found["cost"] == pytest.approx(3 * 4.95 / (300 * prices["ELM"].iloc[-1] + 2500))
