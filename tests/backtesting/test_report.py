"""The printout and the HTML report of a backtest."""

import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr
from cvxdrport.backtesting.report import plots
from tests.helpers import noise


@pytest.fixture
def troubled(returns):
    def broken(past):
        raise ValueError("<i>no</i>")

    returns = returns.rename(columns={"Oil": "<script>alert(1)</script>", "Coal": "$x^$"})
    returns.iloc[20, 0] = np.nan
    strategies = {
        "<b>wild</b>": lambda past: {"Gold": 60.0},
        "broken": broken,
        "fine": dr.Robust(lower=0),
    }
    with pytest.warns(UserWarning):
        return dr.backtest(returns, strategies, 12, initial_weights="equal")


def test_ruin_and_failure_print_no_normal_row(troubled):
    wild, broken, fine = repr(troubled).splitlines()[3:6]
    assert re.search(r"RUINED 2011-\d\d-01 +-100.0% +- +- ", wild)
    assert re.fullmatch(r"broken +FAILED in every window( +-)+", broken)
    assert fine.split()[1] == "ok"
    figures = troubled.metrics()
    assert figures["ruined"].tolist() == [True, False, False]
    assert np.isnan(figures["sharpe"].iloc[0])
    with pytest.raises(ValueError, match="it lost all its wealth"):
        troubled.sharpe_difference("<b>wild</b>", "fine")


@pytest.mark.slow
def test_the_report_is_one_file_in_which_names_stay_text(troubled, tmp_path):
    class Reader(HTMLParser):
        tags, sources, text = set(), [], ""

        def handle_starttag(self, tag, attributes):
            self.tags.add(tag)
            self.sources += [value for name, value in attributes if name in ("src", "href")]

        def handle_data(self, data):
            self.text += data

    troubled.to_html(tmp_path / "report.html")
    (reader := Reader()).feed((tmp_path / "report.html").read_text("utf-8"))
    assert not reader.tags & {"script", "b", "i", "link"}
    assert len(reader.sources) == 7
    assert all(source.startswith("data:image/png;base64,") for source in reader.sources)
    shown = ["<script>alert(1)</script>", "<b>wild</b>", "ValueError: <i>no</i>", "Robust(lower=0)"]
    for text in [*shown, "missing while held", "RUINED", "Drawdown", "Leverage", "Turnover"]:
        assert text in reader.text


def test_assets_that_never_have_a_whole_window_are_named():
    frame = noise(pd.bdate_range("2000", periods=40), 3, seed=3)
    frame.iloc[::8, 1] = frame.iloc[2, 2] = np.nan
    with pytest.warns(UserWarning) as caught:
        dr.backtest(frame, dr.EqualWeight(), 10, 5)
    assert (
        f"1 of 3 assets never had a whole window, so no strategy saw them: {frame.columns[1]!r}"
        in str(caught[-1].message)
    )


def test_the_report_says_when_it_draws_only_some_weights(monkeypatch):
    monkeypatch.setattr(plots, "MOST_PANELS", 1)
    strategies = {"one": lambda past: [1, 0], "other": lambda past: [0, 1]}
    result = dr.backtest(noise(pd.bdate_range("2000", periods=9), 2, seed=3), strategies, 2)
    assert "the first 1 of 2 strategies" in result.to_html()
