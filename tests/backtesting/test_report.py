"""The printout and the HTML report of a backtest."""

import re
import shutil
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr
from cvxdrport.backtesting.report import page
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
    assert not reader.sources and "url(" not in reader.text
    shown = ["<script>alert(1)</script>", "<b>wild</b>", "ValueError: <i>no</i>", "Least weight"]
    for text in [*shown, "missing while held", "RUINED", "Largest drawdown", "Short", "Turnover"]:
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
    monkeypatch.setattr(page, "MOST_DETAILED", 1)
    strategies = {"one": lambda past: [1, 0], "other": lambda past: [0, 1]}
    result = dr.backtest(noise(pd.bdate_range("2000", periods=9), 2, seed=3), strategies, 2)
    assert "the first 1 of 2 strategies" in result.to_html()


def fund(strategies):
    """An index fund with sectors, limits that give way and long names, beside other strategies."""
    returns = noise(pd.bdate_range("2019", periods=800), 24, seed=1)
    returns.columns = [f"Consolidated Amalgamated Holdings {i} plc" for i in range(24)]
    sectors = pd.Series([f"Consumer Discretionary {i % 9}" for i in range(24)], returns.columns)
    index = (1 + returns).cumprod()
    limits = {
        "max_active": 0.005,
        "max_turnover": 0.005,
        "benchmark": index.div(index.sum(axis=1), axis=0),
    }
    found = {
        "enhanced index fund with a long name": dr.Robust(lower=0, groups=sectors, **limits),
        "robust": dr.Robust(radius="auto", lower=0),
        "long_short_without_any_space_in_its_name": dr.Robust(
            utility=dr.Utility.paper(risk_aversion=30)
        ),
        "equal": dr.EqualWeight(),
        "least variance": dr.MinimumVariance(),
        "勢い": lambda past: (past.sum().rank() > 20) / 4,
    }
    chosen, costs = (
        dict(list(found.items())[:strategies]),
        dr.Costs(0.001, impact=0.01, borrow=1e-5),
    )
    return dr.backtest(returns, chosen, 100, "M", trading_cost=costs, initial_weights="equal")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_sections_that_apply_come_in_order(returns):
    def headings(result):
        return re.findall("<h2>(.*?)</h2>", result.to_html())

    common = [
        "Key figures",
        "Wealth and drawdown",
        "Returns by year and month",
        "Exposures over time",
    ]
    last = ["Where the return came from", "Costs"]
    assert headings(result := fund(1)) == [
        *common, "Largest active weights", *last, "Limits that were exceeded", "Settings",
    ]  # fmt: skip
    assert "Consumer Discretionary 0" in result.to_html()
    undated = dr.backtest(returns.to_numpy(), dr.EqualWeight(), 12)
    assert headings(undated) == [*common[:2], common[3], "Largest holdings", *last, "Settings"]


# Each text that leaves the page or its cell, and each pair of texts that overlap.
FAULTS = """() => {
    const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
    const boxes = [], faults = [];
    while (walker.nextNode()) {
        const range = document.createRange(), node = walker.currentNode;
        range.selectNodeContents(node);
        const cell = node.parentElement.closest("td, th, .panel, body").getBoundingClientRect();
        for (const box of node.data.trim() ? range.getClientRects() : []) {
            const right = Math.min(cell.right, document.documentElement.clientWidth);
            if (box.left < cell.left - 1 || box.right > right + 1) faults.push(node.data);
            boxes.push([box, node]);
        }
    }
    boxes.forEach(([a, one], i) => boxes.slice(i + 1, i + 200).forEach(([b, other]) => {
        const across = Math.min(a.right, b.right) - Math.max(a.left, b.left);
        const down = Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
        if (one !== other && across > 1 && down > 2) faults.push(one.data + " / " + other.data);
    }));
    return faults;
}"""


@pytest.fixture(scope="module")
def browser():
    path = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if path is None:
        pytest.skip("no Chromium is installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("strategies", [1, 6])
def test_nothing_is_cut_off_or_overlaps_in_a_browser(browser, strategies):
    tab, requests = browser.new_page(), []
    tab.on("request", lambda request: requests.append(request.url))
    tab.set_content(fund(strategies).to_html())
    # A4 leaves 680 pixels between its margins.
    for media, width in [
        ("screen", 390),
        ("screen", 768),
        ("screen", 1200),
        ("screen", 1600),
        ("print", 680),
    ]:
        tab.emulate_media(media=media)
        tab.set_viewport_size({"width": width, "height": 900})
        assert tab.evaluate(FAULTS) == [], (media, width)
    assert not requests
    tab.add_style_tag(content="table { min-width: 900px }")
    assert tab.evaluate(FAULTS)


def test_a_sector_has_one_colour_in_all_charts():
    returns = noise(pd.bdate_range("2000", periods=20), 3, seed=3)
    strategies = {"up": lambda past: [0.1, 0.3, 0.6], "down": lambda past: [0.6, 0.3, 0.1]}
    sectors = pd.Series(["Oil", "Gas", "Coal"], returns.columns)
    text = dr.backtest(returns, strategies, 2).to_html(by=sectors)
    legends = re.findall(r'H20" stroke="(#\w+)"[^>]*></svg>(Oil|Gas|Coal)<', text)
    assert len(legends) == 6 and len(set(legends)) == len(dict(legends)) == 3


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_cautions_and_failures_are_in_the_readers_words():
    returns = noise(pd.bdate_range("2000", periods=60), 5, seed=3)
    returns.iloc[::8, 1] = returns.iloc[30:, 2] = np.nan
    returns.iloc[:, 3] = 1e-4
    caps = pd.Series([0.4, 0.1], returns.index[[0, 40]])
    result = dr.backtest(returns, dr.Robust(lower=0, upper=caps), 10, 5, missing_return=-0.3)
    text = re.sub("<[^>]*>", " ", result.to_html().partition("<body>")[2])
    for words in ["earns −30.0%", "are constant", "never had a whole", "cannot all hold"]:
        assert words in text
    assert not re.findall(r"\w+_\w+|NaN|Error|relax|--\w+", text)
