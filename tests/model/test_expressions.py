import math

import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr
from cvxdrport.model.arguments.expressions import parse
from cvxdrport.model.arguments.groups import vocabulary

ASSETS = pd.Index(["Oil", "Coal", "Oil Services", "BRK.B", "BRK-B", "3M", "S&P (500)", "7203"])
NAMES = vocabulary(ASSETS, {"Energy": ["Oil", "Coal"], "Fuel 2": ["Oil", "Oil Services"]})
INF = math.inf


@pytest.mark.parametrize(
    ("text", "coefficients", "lower", "upper"),
    [
        ("Oil + Coal <= 0.15", {0: 1, 1: 1}, -INF, 0.15),
        ("Oil >= 2 * Coal", {0: 1, 1: -2}, 0, INF),
        ("Oil>=Coal*2+1e-2", {0: 1, 1: -2}, 0.01, INF),
        ("Oil Services - Oil == -.1", {2: 1, 0: -1}, -0.1, -0.1),
        ("Energy + Fuel 2 ≤ 20%", {0: 2, 1: 1, 2: 1}, -INF, 0.2),
        ("BRK.B-BRK-B = 0", {3: 1, 4: -1}, 0, 0),
        ("3 * 3M >= (S&P (500) - Oil) / 2", {5: 3, 6: -0.5, 0: 0.5}, 0, INF),
        ("0.1 <= `7203`", {7: 1}, 0.1, INF),
        ("-(Energy - Coal) >= -1", {0: -1}, -1, INF),
    ],
)
def test_reading(text, coefficients, lower, upper):
    assert parse([text], NAMES) == [(text, coefficients, lower, upper, False)]


def test_a_chain_is_two_limits():
    assert parse(["0.1 <= Oil <= 0.2"], NAMES) == [
        ("0.1 <= Oil", {0: 1}, 0.1, INF, False),
        ("Oil <= 0.2", {0: 1}, -INF, 0.2, False),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Oill <= 1", "'Oill' is neither an asset nor a group; did you mean 'Oil'"),
        ("Oil Coal <= 1", "expected"),
        ("2 Oil <= 1", "expected"),
        ("Oil < 1", "write <= in place of <"),
        ("Oil + Coal", "needs <=, >= or =="),
        ("Oil <=", "missing"),
        ("Oil <= 0,2", "expected"),
        ("Oil * Coal <= 1", "not linear"),
        ("Oil / 0 <= 1", "divides by zero"),
        ("(Oil <= 1", "not closed"),
        ("1 <= 2", "numbers only"),
        ("7203 <= 1", "both a number and a name"),
        ("Oil <= 1e999", "overflow"),
        ("__import__('os').getcwd() <= 1", "neither an asset nor a group"),
        ("(" * 999, "nested too deeply"),
    ],
)
def test_errors(text, message):
    with pytest.raises(ValueError, match=message):
        parse([text], NAMES)


@pytest.mark.parametrize("text", ["Oil + " * 5000, "x" * 9000 + " <= 1", "Oil <= 1 " + "?" * 9000])
def test_a_long_constraint_is_quoted_in_short(text):
    with pytest.raises(ValueError, match="Cannot read the constraint") as caught:
        parse([text], NAMES)
    assert len(str(caught.value)) < 500


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"G": ["Gas"]}, "unknown assets 'Gas'"),
        ({"G": ["Oil", "Oil"]}, "duplicate assets 'Oil'"),
        ({"G": []}, "is empty"),
        ({"Oil": ["Coal"]}, "also the name of an asset"),
        ({"G": "Oil"}, "must be a list"),
    ],
)
def test_bad_groups(groups, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vocabulary(ASSETS, groups)


def test_text_needs_labels():
    with pytest.raises(ValueError, match="this model has no labels"):
        dr.RobustPortfolio([0.01], [[0.001]], constraints=["Oil <= 1"])


@pytest.mark.parametrize("spell", [dict, pd.Series])
def test_a_group_of_numbers_holds_exposures(spell):
    mean = pd.Series([0.01, 0.02, 0.005], ["Oil", "Coal", "Gold"])
    groups = {"beta": spell({"Coal": 2, "Oil": 0.5})}
    cov = pd.DataFrame([[4e-3, 0, 0], [0, 2e-3, 0], [0, 0, 3e-3]], mean.index, mean.index)
    y = dr.RobustPortfolio(mean, cov, groups=groups, constraints=["beta == 0.2"]).solve().weights
    assert 0.5 * y["Oil"] + 2 * y["Coal"] == pytest.approx(0.2)


@pytest.mark.parametrize("group", [pd.Series(["Oil", "Coal"]), dict.fromkeys(["Oil", "Coal"])])
def test_a_series_of_names_and_bare_keys_list_members(group):
    assert vocabulary(ASSETS, {"G": group})["G"] == {0: 1, 1: 1}


@pytest.mark.parametrize("group", [{"Oil": "Coal"}, {"Oil": math.nan}, {"Tin": 1.0}, {}])
def test_bad_exposures(group):
    with pytest.raises((TypeError, ValueError), match=r"groups\['G'\]"):
        vocabulary(ASSETS, {"G": group})


def test_the_advice_for_sectors_beside_exposures_works():
    sectors = pd.Series({"Oil": "Energy", "Coal": "Energy", "Gold": "Metal"})
    beta, mean = pd.Series([1.0, 2.0, 0.5], sectors.index), pd.Series(0.01, sectors.index)
    model = {"cov": 0.002 * np.eye(3), "constraints": ["Energy == 0.5", "beta == 1"]}
    with pytest.raises(ValueError, match=r"sectors.groupby\(sectors\).groups"):
        dr.RobustPortfolio(mean, groups={"sector": sectors, "beta": beta}, **model)
    groups = {**sectors.groupby(sectors).groups, "beta": beta}
    weights = dr.RobustPortfolio(mean, groups=groups, **model).solve().weights
    assert weights.tolist() == pytest.approx([0.25, 0.25, 0.5])
