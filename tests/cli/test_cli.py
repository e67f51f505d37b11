import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr
from cvxdrport.cli import main
from tests.helpers import TIGHT

NAMES = ["Oil", "Coal", "=SUM(A1)", "Real Estate"]
RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0.01, 0.04, (84, 4)).round(5),
    pd.date_range("2010-01-01", periods=84, freq="MS", name="date"),
    NAMES,
)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    RETURNS.to_csv("r.csv")

    def run(line, *more):
        try:
            code = main([*line.split(), *more])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


def test_json_holds_the_models_answer(run):
    Path("held.csv").write_text("asset,weight\nReal Estate,40%\nOil,10%\nCoal,20%\n=SUM(A1),30%\n")
    Path("D.csv").write_text("name,Coal,Oil,Real Estate,=SUM(A1),d\nproperty,,,1,,0.35\n")
    code, out, err = run(
        "solve r.csv --json --verbose --end 2015 --window 48 --cost 20bp --previous held.csv "
        "--lower -5% --group Energy=Oil,Coal --constraint-table D.csv --covariance ewm "
        "--utility cvar:0.9 --constraint",
        "Energy <= 0.25",
    )
    expected = dr.RobustPortfolio.from_returns(
        RETURNS.loc["2012":"2015"],
        "ewm",
        cost=0.002,
        previous_weights=[0.1, 0.2, 0.3, 0.4],
        lower=-0.05,
        D=[[-1, -1, 0, 0], [0, 0, 0, 1]],
        d=[-0.25, 0.35],
        utility=dr.Utility.cvar(0.9),
    ).solve("CLARABEL", **TIGHT["CLARABEL"])
    answer = json.loads(out)
    assert (code, answer["version"], answer["status"]) == (0, 1, "optimal")
    assert answer["objective"] == pytest.approx(expected.objective, rel=1e-7)
    assert answer["weights"] == pytest.approx(expected.weights.to_dict(), abs=1e-5)
    assert "2012-01-01 to 2015-12-01" in err
    assert "pri res" in err


def test_a_constraint_table_may_spell_the_assets_in_other_capitals(run):
    Path("D.csv").write_text("name,COAL,oil,REAL ESTATE,=SUM(A1),d\nproperty,,,1,,0.9\n")
    code, out, _ = run("solve r.csv --json --constraint-table D.csv")
    assert code == 0
    assert json.loads(out)["weights"]["Real Estate"] >= 0.9 - 1e-5


def test_the_csv_stays_text_and_reads_back(run):
    code, out, _ = run("solve r.csv --out w.csv")
    assert code == 0
    assert all(name in out for name in NAMES)
    assert "\n'=SUM(A1)," in Path("w.csv").read_text(encoding="utf-8-sig")
    _, out, _ = run("solve r.csv --previous w.csv --cost 0.01 --json")
    assert set(json.loads(out)["trades"].values()) == {0}


def test_a_folder_of_prices_and_a_brokers_list(run):
    Path("prices").mkdir()
    prices = 100 * (1 + RETURNS[["Oil", "Coal", "Real Estate"]]).cumprod()
    for name, close in prices.items():
        pd.DataFrame({"Close": close, "Volume": 500}).to_csv(f"prices/{name}.csv")
    Path("held.csv").write_text("Name,Ticker,Weight\nOil Inc,Oil,70\nCoal plc,Coal,30\n")
    model = dr.RobustPortfolio.from_returns(
        RETURNS[list(prices)][1:], cost=0.002, previous_weights=[0.7, 0.3, 0]
    )
    for files in (["prices"], [f"prices/{name}.csv" for name in prices]):
        code, out, _ = run("solve --previous held.csv --cost 20bp --json", *files)
        assert code == 0
        assert json.loads(out)["weights"] == pytest.approx(model.solve().weights.to_dict())
    _, out, _ = run("solve r.csv --columns Coal,2 --json")
    assert list(json.loads(out)["weights"]) == ["Coal", "Oil"]
    code, _, err = run("solve prices --out prices/Oil.csv")
    assert (code, "would overwrite" in err) == (2, True)


def test_prices_and_another_solver(run):
    (100 * (1 + RETURNS).cumprod()).to_csv("p.csv")
    _, from_prices, err = run("solve p.csv --window 60 --json --solver clarabel")
    _, from_returns, _ = run("solve r.csv --window 60 --json")
    assert "prices" in err
    assert json.loads(from_prices)["weights"] == pytest.approx(
        json.loads(from_returns)["weights"], abs=1e-4
    )


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("solve none.csv", 2, "cannot read the file"),
        ("solve r.csv --cost much", 2, "not a number"),
        ("solve r.csv --cost -1", 2, "cost must not be negative"),
        ("solve r.csv --window 999", 2, "only 84 returns"),
        ("solve r.csv --start 01/02/2012", 2, "not a date such as"),
        ("solve r.csv --start 2030", 2, "leaves nothing"),
        ("solve r.csv --assets Oil,Gas", 2, "'Gas'"),
        ("solve r.csv --exclude Gas", 2, "--exclude has 'Gas'"),
        ("solve r.csv --constraint Gas<=1", 2, "neither an asset nor a group"),
        ("solve r.csv --group Energy", 2, "needs a new name and assets"),
        ("solve r.csv --utility log", 2, "must be like"),
        ("solve r.csv --radius big", 2, "neither auto nor a number"),
        ("solve r.csv --radius -1", 2, "radius must not be negative"),
        ("solve r.csv --power 2", 2, "only with --impact"),
        ("solve r.csv --max-tracking-error 1%", 2, "--benchmark"),
        ("solve r.csv --risk-aversion 5 --utility cvar:0.9", 2, "Remove --utility"),
        ("solve r.csv --max-volatility 1bp", 3, "max_volatility = 0.0001"),
        ("backtest r.csv --cost cv --impact 0.01", 2, "cannot be combined with --cost cv"),
        ("solve r.csv --solver none", 2, "not installed"),
        ("solve r.csv --solver scs --eps 1", 2, "for --solver DRADMM only"),
        ("solve r.csv --lower 0.3", 3, "lower bounds on 'Oil'"),
        ("solve r.csv --window 2", 4, "singular"),
        ("solve r.csv --lower 0.24 --max-iters 1", 5, "was not written"),
        ("solve r.csv --solver osqp", 5, "OSQP"),
        ("backtest r.csv --window 999", 2, "history is too short"),
        ("backtest r.csv --lower 0.3", 3, "No robust strategy solved"),
        ("backtest r.csv --lower 0.3 --upper 0.2", 3, "lower exceeds upper"),
    ],
)
def test_failures_leave_earlier_output_whole(run, line, code, message):
    kept = Path("old", "metrics.csv")
    kept.parent.mkdir()
    kept.write_text("earlier")
    found, out, err = run(line, "--out", str(kept if line.startswith("solve") else kept.parent))
    assert found == code
    assert message in err
    assert code == 5 or not out
    assert kept.read_text() == "earlier"


def test_an_infeasible_model_in_json(run):
    code, out, _ = run("solve r.csv --lower 0.3 --json")
    assert code == 3
    assert (
        json.loads(out).items()
        >= {"status": "infeasible", "weights": None, "objective": None}.items()
    )


@pytest.mark.parametrize(
    "line", ["solve returns.csv --out returns.csv", "backtest returns.csv --out ."]
)
def test_the_input_is_never_overwritten(run, line):
    Path("r.csv").rename("returns.csv")
    code, _, err = run(line)
    assert (code, "would overwrite" in err) == (2, True)


def test_an_interruption(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(dr.RobustPortfolio, "solve", interrupt)
    assert run("solve r.csv")[:2] == (130, "")


def test_a_missing_extra_names_the_command(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.covariance", None)
    code, _, err = run("solve r.csv --covariance ledoit_wolf")
    assert (code, 'pip install "cvxdrport[sklearn]"' in err) == (2, True)


@pytest.mark.slow
def test_backtest(run):
    code, out, _ = run(
        "backtest r.csv --window 48 --hold 6 --cost 0.01 cv --positions 4 --periods Y --out results"
    )
    assert code == 0
    assert all(
        name in out for name in ("cost 0.01", "cost cv", "4 positions", "equal weight", "2015")
    )
    written = pd.read_csv("results/returns.csv", index_col=0)
    expected = dr.backtest(RETURNS, dr.Robust(0.01), window=48, hold=6).returns
    np.testing.assert_allclose(written["robust, cost 0.01"], expected.iloc[:, 0])
    assert Path("results/wealth.png").stat().st_size > 1000


@pytest.mark.slow
def test_demo(run):
    code, out, _ = run("demo")
    rows = {line.split()[0]: line.split() for line in out.splitlines()[-3:]}
    assert (code, list(rows)) == (0, ["DRADMM", "SCS", "CLARABEL"])
    assert float(rows["DRADMM"][2]) == pytest.approx(float(rows["CLARABEL"][2]), rel=1e-5)
    returns = dr.example_returns().loc["2002":"2006"].iloc[:, :24]
    terms = {"lower": 0, "upper": 0.15, "D": [-1] * 12 + [0] * 12, "d": -0.6}
    model = dr.RobustPortfolio.from_returns(
        returns, cost=0.001, previous_weights=[1 / 24] * 24, **terms
    )
    assert float(rows["DRADMM"][2]) == pytest.approx(model.solve().objective, rel=1e-6)


@pytest.mark.slow
def test_reproduce(run, ff48_path):
    code, out, err = run("reproduce --out paper", str(ff48_path))
    assert "leverage" not in err
    assert (code, "Table 3" in out, Path("paper/figure2.png").exists()) == (0, True, True)


@pytest.mark.parametrize(
    ("flags", "text"),
    [("--help", "examples"), ("solve --help", "--json"), ("--version", dr.__version__)],
)
def test_help_imports_nothing_heavy(flags, text):
    command = [sys.executable, "-X", "importtime", "-m", "cvxdrport", *flags.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert text in done.stdout
    assert not any(name in done.stderr for name in ("cvxpy", "numpy", "pandas"))


@pytest.mark.parametrize(
    ("flags", "goal"),
    [
        ("--risk-aversion 5", {"utility": dr.Utility.paper(risk_aversion=5)}),
        (
            "--objective oce_risk --utility cvar:0.9",
            {"objective": "oce_risk", "utility": dr.Utility.cvar(0.9)},
        ),
    ],
)
def test_a_desks_terms(run, flags, goal):
    Path("index.csv").write_text("asset,weight\nReal Estate,70\nOil,10\nCoal,20\n=SUM(A1),0\n")
    Path("mu.csv").write_text("asset,mean\nCoal,2%\nOil,-1%\n=SUM(A1),0.5%\nReal Estate,0\n")
    _, out, _ = run(
        f"solve r.csv --json --radius auto {flags} --cost 10bp --sell-cost 20bp --impact 0.01 "
        "--power 2 --borrow 5bp --previous equal --benchmark index.csv --max-tracking-error 1% "
        "--max-volatility 3% --mean mu.csv --budget 0.9"
    )
    expected = dr.RobustPortfolio.from_returns(
        RETURNS,
        radius="auto",
        mean=[-0.01, 0.02, 0.005, 0],
        cost=dr.Costs(0.001, 0.002, 0.01, 2, 0.0005),
        previous_weights=[0.25] * 4,
        benchmark=[0.1, 0.2, 0, 0.7],
        max_tracking_error=0.01,
        max_volatility=0.03,
        budget=0.9,
        **goal,
    ).solve()
    answer = json.loads(out)
    for key in ("weights", "risk_contributions", "shadow_prices"):
        assert answer[key] == pytest.approx(getattr(expected, key).to_dict())
    for key in ("objective", "cost", "leverage", "risk_aversion", "tracking_error"):
        assert answer[key] == pytest.approx(getattr(expected, key))
    assert run("solve r.csv --benchmark index.csv --out index.csv")[0] == 2


@pytest.mark.slow
def test_a_backtest_with_a_radius_and_impact(run):
    assert run("backtest r.csv --radius 0.02 --impact 0.05 --hold 12 --out results")[0] == 0
    strategy = dr.Robust(dr.Costs(0.001, impact=0.05), radius=0.02)
    written = pd.read_csv("results/returns.csv", index_col=0)["robust, cost 0.001"]
    np.testing.assert_allclose(written, dr.backtest(RETURNS, strategy, hold=12).returns["Robust"])


def test_advice_about_files_of_weights(run):
    Path("w.csv").write_text("asset,weight\nReal Estate,0.5\nOil,0\nCoal,0\n=SUM(A1),0\nGone,0.5\n")
    assert "left the universe" in run("solve r.csv --previous w.csv")[2]
    Path("w.csv").write_text("asset,weight\nReal Estate,7\nOil,1\nCoal,2\n=SUM(A1),0\n")
    message = run("solve r.csv --benchmark w.csv")[2]
    assert "percent sign" in message and "--units" not in message


def test_limits_on_positions_and_their_gap(run):
    code, out, _ = run("solve r.csv --json --lower 0 --max-positions 2 --min-position 10%")
    answer = json.loads(out)
    assert (code, answer["gap"], np.count_nonzero(list(answer["weights"].values()))) == (0, 0, 2)
    code, out, err = run("solve r.csv --json --max-positions 2 --max-nodes 3 --out w.csv")
    early = json.loads(out)
    assert (code, early["status"]) == (5, "user_limit")
    assert early["objective"] <= answer["objective"] + 1e-9 <= early["bound"]
    assert "unproven" in err
    assert pd.read_csv("w.csv")["weight"].tolist() == pytest.approx(list(early["weights"].values()))


@pytest.mark.slow
def test_a_plain_backtest_also_shows_the_radius(run):
    rate = pd.Series(np.linspace(0, 0.003, 84), RETURNS.index, name="RF")
    rate.to_csv("rf.csv")
    code, out, _ = run("backtest r.csv --hold q --risk-free rf.csv")
    written = pd.read_csv("backtest/metrics.csv", index_col=0)
    assert code == 0
    assert list(written.index) == ["robust, cost 0.001", "equal weight", "robust, radius auto"]
    assert "allows for their errors" in out
    expected = dr.backtest(RETURNS, dr.Robust(radius="auto"), hold="Q", risk_free=rate).metrics()
    assert written["sharpe"].iloc[2] == pytest.approx(expected["sharpe"].iloc[0])
    assert "robust, radius auto" in Path("backtest/report.html").read_text("utf-8")


def test_notes_about_a_file_take_three_lines_unless_verbose(run, monkeypatch):
    def read(path, **options):
        warnings.warn("Note 4.", dr.DataWarning, stacklevel=1)
        table = RETURNS.copy()
        table.attrs["notes"] = [f"Note {k}." for k in range(6)]
        return table

    monkeypatch.setattr("cvxdrport.cli.inputs.read_returns", read)
    brief, full = (run(f"solve r.csv {flag}")[2] for flag in ("", "--verbose"))
    notes = [line for line in brief.splitlines() if line.startswith("r.csv")]
    assert notes == ["r.csv: Note 4.", "r.csv: Note 0.", "r.csv: --verbose shows 4 more notes."]
    assert full.count("r.csv: Note") == 6


@pytest.fixture
def prices(run):
    table = (50 * (1 + RETURNS[["Oil", "Coal", "Real Estate"]]).cumprod()).round(2)
    table.to_csv("p.csv")
    Path("held.csv").write_text("name,shares\nOil,300\nReal Estate,40.5\nCash,100\n")
    return table.iloc[-1]


def test_orders_from_an_account(run, prices):
    line = "solve p.csv --assets Oil,Coal --lower 0 --cost 10bp --account held.csv --deposit 5000"
    code, out, _ = run(f"{line} --orders orders.csv")
    table = pd.read_csv("orders.csv", index_col="asset")
    cash = 5100 - table["amount"].sum() - 0.001 * table["amount"].abs().sum()
    assert code == 0 and f"Cash after the orders and their costs: {cash:,.2f}" in out
    assert table["price"].to_dict() == prices.to_dict() and 0 <= cash < prices.max()
    assert table.loc["Real Estate", ["shares", "held_after"]].tolist() == [-40.5, 0]

    answer = json.loads(run(f"{line} --json")[1])
    assert (answer["orders"], answer["cash"]) == (table["shares"].to_dict(), pytest.approx(cash))
    value = 5100 + table["held"] @ prices
    reached = (table["held_after"] * prices / value)[:2].to_dict()
    assert reached == pytest.approx(answer["weights"], abs=2 * prices.max() / value)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("p.csv --deposit 5", "--deposit needs --account"),
        ("p.csv --account held.csv --previous held.csv", "Remove --previous"),
        ("r.csv --account held.csv", "needs prices"),
        ("p.csv --columns Oil,Coal --account held.csv", "holds 'Real Estate', but the files"),
        ("p.csv --account held.csv --orders held.csv", "--orders would overwrite"),
        ("p.csv --account held.csv --out a.csv --orders a.csv", "its own file"),
        ("p.csv --account held.csv --deposit -1000000", "Withdraw less"),
        ("p.csv --account held.csv --deposit 5%", "not a plain number"),
    ],
)
def test_bad_options_for_orders(run, prices, line, message):
    code, _, err = run(f"solve {line}")
    assert code == 2 and message in err


@pytest.mark.slow
def test_a_backtest_says_what_kind_of_benchmark_it_has(run):
    pd.read_csv("r.csv", index_col=0)[["Oil"]].to_csv("index.csv")
    code, _, err = run("backtest r.csv --benchmark index.csv --max-tracking-error 1% --out o")
    assert code == 2 and "holds an index's returns or levels" in err
    weights = pd.Series(0.25, pd.read_csv("r.csv", index_col=0).columns, name="weight")
    weights.rename_axis("asset").to_csv("w.csv")
    code, _, err = run("backtest r.csv --benchmark w.csv --lower 0 --out o")
    assert code == 0 and "The weights in w.csv apply on every date" in err


def test_the_columns_of_a_list_can_be_named(run):
    rows = [f"{k},{name},25,9" for k, name in enumerate(RETURNS.columns)]
    Path("list.csv").write_text("\n".join(['No,Code,"Part, in %",Lots', *rows]))
    for flag in ("--previous", "--benchmark"):
        code, _, err = run(f"solve r.csv {flag} list.csv")
        assert code != 0 and f"{flag}-columns" in err and "'Part, in %'" in err
        named = run(
            f"solve r.csv --json {flag} list.csv {flag}-columns", "weight=Part, in %,asset=Code"
        )
        equal = run(f"solve r.csv --json {flag} equal")
        assert json.loads(named[1])["trades"] == pytest.approx(json.loads(equal[1])["trades"])
        assert "needs a file" in run(f"solve r.csv {flag}-columns asset=Code")[2]
    (50 * (1 + RETURNS).cumprod()).to_csv("p.csv")
    assert "--account-columns" in run("solve p.csv --account list.csv")[2]
    code, out, _ = run("solve p.csv --json --account list.csv --account-columns shares=Lots")
    assert code == 0 and json.loads(out)["orders"]


@pytest.mark.slow
def test_limits_that_give_way(run):
    line = "solve r.csv --json --lower 0.3 --max-leverage 1"
    code, out, err = run(line, "--relax", "max-leverage;lower")
    answer = json.loads(out)
    assets = len(answer["weights"])
    assert code == 0 and answer["status"] == "optimal" and "gave way" in err
    assert sum(answer["violations"].values()) == pytest.approx(0.3 * assets - 1)
    code, _, err = run(f"{line} --relax upper")
    assert code == 2 and "valid entries" in err
    assert run("backtest r.csv --lower 0.3 --relax lower --out runs")[0] == 0
    assert pd.read_csv("runs/violations.csv")["limit"].str.startswith("lower[").all()
