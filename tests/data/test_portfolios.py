from contextlib import nullcontext

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cvxdrport.data import DataError, DataWarning, read_constraints, read_weights, write_csv

BODY = "Oil,0.7\nNA,-0.1\n007,0.4\n"


@pytest.mark.parametrize(
    "text",
    [
        BODY,
        "asset,weight\n" + BODY,
        ",0\n" + BODY,
        "firm,holding\n" + BODY,
        "My portfolio\n\nAs of,2024-01-31\nTicker,Weight\n" + BODY + "Total,1\n\nSource: me\n",
        "asset,weight\n,-\n" + BODY,
        "weight,asset\n0.7,Oil\n-0.1,NA\n0.4,007\n",
        "Oil;70 %\nNA;(10%)\n007;40,0%\n",
        "Oil\t70\nNA\t-10\n007\t40\n",
        "asset,previous,weight\nOil,0,0.7\nNA,0,-0.1\n007,1,0.4\n",
        "Oil,NA,007\n0.7,-0.1,0.4\n",
        "date,Oil,NA,007\n2024-01-31,0.7,-0.1,0.4\n",
        ",Oil,NA,007\nweight,0.7,-0.1,0.4\n",
    ],
)
def test_weights(save, text):
    weights = read_weights(save(text, encoding="utf-16"))
    assert weights.to_dict() == pytest.approx({"Oil": 0.7, "NA": -0.1, "007": 0.4})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A,0.4\nB,0.6\n", {"A": 0.4, "B": 0.6}),
        ("A,B\n0.4,0.6\n", {"A": 0.4, "B": 0.6}),
        ("7203,1\n6758,0\n", {"7203": 1, "6758": 0}),
        ("7203,0.4\n6758,0.6\n", {"7203": 0.4, "6758": 0.6}),
        ("7203,6758\n0.4,0.6\n", {"7203": 0.4, "6758": 0.6}),
        ("A,1\n", {"A": 1}),
        ("Shell,0.5\nTotal,0.5\n", {"Shell": 0.5, "Total": 0.5}),
        ("asset,weight (%)\nA,0.5\nB,0.25\n", {"A": 0.005, "B": 0.0025}),
    ],
)
def test_small_tables(save, text, expected):
    assert read_weights(save(text)).to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BODY + "Oil,0\n", "duplicate asset names: 'Oil'"),
        ("Tin,\n" + BODY, "line 1, 'Tin': the value is missing"),
        (BODY + "Tin,\n", "line 4, 'Tin': the value is missing"),
        (BODY + "Tin Ore,\n", "line 4, 'Tin Ore': the value is missing"),
        ("Tin,O.1\n" + BODY, "line 1, 'Tin': 'O.1' is not a number"),
        ("firm,holding\nTin,some\n" + BODY, "'some' is not a number"),
        ("asset,weight\nA,0,5\nB,0,5\n", "line 2 has 3 cells"),
        ("asset,weight,\nA,0,5\nB,0,5\n", "line 2 has 3 cells"),
        ("A,B\n0.5,x\n", "'x' is not a number"),
        ("asset,weight\n", "no weights"),
        ("A,5000\nB,2500\n", "sum to 7500.*--units"),
        ("A,50\nB,-50\n", "--units"),
        ("date,A,B\n202401,0.5,0.5\n202402,0.4,0.6\n", "found no weights"),
    ],
)
def test_bad_weights(save, text, message):
    with pytest.raises(DataError, match=message):
        read_weights(save(text))


def test_stated_units(save):
    assert list(read_weights(save("A,50\nB,-50\n"), units="percent")) == [0.5, -0.5]


def test_written_weights_read_back(tmp_path):
    names = ["=1+1", "-X", "@Y", "'=Z", "'t Hooft", 'a,"b"', "a;b", "NA", "007", "Nestlé", "# 1"]
    weights = pd.Series([1 / 11] * 11, index=names, name="weight")
    for data in (weights, weights.rename(None), weights.to_frame().assign(trade=-0.5)):
        write_csv(data, tmp_path / "out.csv")
        assert read_weights(tmp_path / "out.csv").to_dict() == weights.to_dict()


@pytest.mark.parametrize(
    ("text", "index"),
    [
        ("Oil,D,d\n-1,0,-0.2\n1,1.5,0.1\n", [0, 1]),
        ("d,Oil,D\n-0.2,-1,0\n0.1,1,1.5\n", [0, 1]),
        (",Oil,D,d\ncap,-1,,-20%\nfloor,1,1.5,10%\n", ["cap", "floor"]),
        ("Limits\n\nrule;Oil;D;d\ncap;-1;0;-0,2\nfloor;1;1,5;0,1\n\nDraft\n", ["cap", "floor"]),
    ],
)
def test_constraints(save, text, index):
    matrix, bounds = read_constraints(save(text))
    assert list(matrix) == ["Oil", "D"]
    assert list(matrix.index) == list(bounds.index) == index
    assert_allclose(matrix, [[-1, 0], [1, 1.5]])
    assert_allclose(bounds, [-0.2, 0.1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Oil,D\n1,0.2\n", "no column is named 'd'"),
        ("Oil,d\n", "no constraints"),
        ("Oil,Tin,d\n1,1,\n", "line 2, 'd': the value is missing"),
        ("Oil,Tin,d\n1,x,0\n", "line 2, 'Tin': 'x' is not a number"),
        ("Oil,Oil,d\n1,1,0\n", "duplicate column names"),
        ("Oil,sense,d\n1,<=,0.2\n", "negate"),
        ("Oil,Tin,d\n1,0.2\n", "line 2 has 2 cells"),
    ],
)
def test_bad_constraints(save, text, message):
    with pytest.raises(DataError, match=message):
        read_constraints(save(text))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("d,Oil,Tin,name\n-0.2,-1,0,cap\n0.1,1,2,floor\n", None),
        ("name,Oil,Tin,d,Notes\ncap,-1,0,-0.2,\nfloor,1,2,0.1,see rule 4\n", None),
        ("name,Oil,Tin,d,Owner\ncap,-1,0,-0.2,Ann\nfloor,1,2,0.1,Bob\n", "'Owner'"),
        ("NAME,OIL,TIN,D\ncap,-1,0,-0.2\nfloor,1,2,0.1\n", "'D' was read as the right-hand side"),
    ],
)
def test_constraints_in_other_layouts(save, text, warning):
    with pytest.warns(DataWarning, match=warning) if warning else nullcontext():
        matrix, bounds = read_constraints(save(text), assets=["Tin", "Oil"])
    assert matrix.to_dict("index") == {"cap": {"Oil": -1, "Tin": 0}, "floor": {"Oil": 1, "Tin": 2}}
    assert list(bounds) == [-0.2, 0.1]


@pytest.mark.parametrize("word", ["max", "at most", "LE"])
def test_a_direction_in_words_is_not_a_remark(save, word):
    with pytest.raises(DataError, match="negate each row"):
        read_constraints(save(f"name,Oil,kind,d\ncap,1,{word},0.2\n"))
