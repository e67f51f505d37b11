"""Each page's Python and console blocks run in order, and print what its output blocks show."""

import re
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr
from cvxdrport.cli import main

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(
        r"^```(python|console|output)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M
    )


@pytest.mark.filterwarnings("ignore::cvxdrport.DataWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_code_runs(page, tmp_path, monkeypatch, capsys):
    for library in re.findall(r"^(?:import|from) (torch|skfolio)", page.read_text("utf-8"), re.M):
        pytest.importorskip(library)
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    namespace, printed = {}, ""
    for kind, text in blocks(page):
        if kind == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif kind == "console":
            assert not any(main(shlex.split(line)[1:]) for line in text.splitlines())
        else:
            assert printed == text
        printed = capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::cvxdrport.DataWarning")
def test_the_readmes_way_from_files_to_orders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("prices").mkdir()
    moves = np.random.default_rng(0).normal(4e-4, 0.01, (620, 3))
    days = pd.bdate_range("2021-01-01", periods=620, name="Date")
    prices = pd.DataFrame(50 * np.exp(moves.cumsum(axis=0)), days, ["ELM", "FIR", "OAK"])
    for holiday, (name, close) in enumerate(prices.items(), 7):
        close.drop(days[holiday]).rename("Close").to_csv(f"prices/{name}.csv")
    Path("holdings.csv").write_text("Symbol,Quantity,Market Value\nFIR,4000,\nCash,,9000\n")
    namespace = {"dr": dr, "bold": dr.Utility.paper(risk_aversion=5)}
    exec(re.search(r"```py\n(.*?)```", PAGES[0].read_text("utf-8"), re.S)[1], namespace)
    money = namespace["shares"].add(pd.Series({"FIR": 4000}), fill_value=0) * prices.iloc[-1]
    after = money / (4000 * prices["FIR"].iloc[-1] + 9000 + 5000)
    assert after.to_dict() == pytest.approx(namespace["result"].weights.to_dict(), abs=2e-3)
    assert "Sharpe" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            # GitHub and MkDocs both drop a heading's punctuation.
            plain = [re.sub(r"[^\w -]", "", heading.lower()) for heading in headings]
            assert anchor in [heading.replace(" ", "-") for heading in plain]
