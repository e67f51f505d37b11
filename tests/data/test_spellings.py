import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cvxdrport.data import DataError, read_returns
from cvxdrport.data.cells.numbers import parse_number

DAYS = pd.to_datetime(["2019-11-30", "2019-12-31", "2020-01-31"])


def dated(dates):
    return "date;A\n" + "".join(
        f"{d};{r}\n" for d, r in zip(dates, [0.01, -0.02, 0.03], strict=True)
    )


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y%m%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%y", "%d%b%Y"),
        *("%B %d, %Y", "%a, %d %b %Y", "%Y-%m-%d 00:00:00-05:00", "%m/%d/%Y 12:00:00 AM"),
    ],
)
def test_days(save, spelling):
    assert list(read_returns(save(dated(DAYS.strftime(spelling)))).index) == list(DAYS)


@pytest.mark.parametrize("spelling", ["%Y%m", "%Y-%m", "%m/%Y", "%b-%y", "%B %Y", "%YM%m"])
def test_months_start_on_the_first(save, spelling):
    index = read_returns(save(dated(DAYS.strftime(spelling)))).index
    assert list(index) == [day.replace(day=1) for day in DAYS]


@pytest.mark.parametrize(
    ("dates", "last"),
    [
        ([43799, 43830, 43861], "2020-01-31"),
        ([2018, 2019, 2020], "2020-01-01"),
        (["2019Q4", "2020Q1", "2020Q2"], "2020-04-01"),
        (["Nov-63", "Dec-63", "Jan-64"], "1964-01-01"),
    ],
)
def test_other_dates(save, dates, last):
    assert read_returns(save(dated(dates))).index[-1] == pd.Timestamp(last)


def test_day_and_month_are_never_guessed(save):
    path = save(dated(["01/02/2020", "01/03/2020", "01/04/2020"]))
    with pytest.raises(DataError, match=r"line 2: '01/02/2020'.*--dayfirst"):
        read_returns(path)
    assert read_returns(path, dayfirst=True).index[0] == pd.Timestamp("2020-02-01")
    assert read_returns(path, dayfirst=False).index[0] == pd.Timestamp("2020-01-02")
    with pytest.raises(DataError, match="one order"):
        read_returns(save(dated(["13/01/2020", "01/14/2020", "15/01/2020"])))
    with pytest.raises(DataError, match="not a valid date with the month first"):
        read_returns(save(dated(DAYS.strftime("%d/%m/%Y"))), dayfirst=False)
    with pytest.raises(DataError, match="four digits"):
        read_returns(save(dated(["20-01-13", "20-01-14", "20-01-15"])))


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("1,234.50", ".", (1234.5, False)),
        ("1.234,50 €", ",", (1234.5, False)),
        ("1\u202f234,5", ",", (1234.5, False)),
        ("1’234.5", ".", (1234.5, False)),
        ("1,23,456.5", ".", (123456.5, False)),
        ("($1,200)", ".", (-1200, False)),
        ("(1.5%)", ".", (-1.5, True)),
        ("+1,5 %", ",", (1.5, True)),
        ("０.５", ".", (0.5, False)),
        ("1,5E-2", ",", (0.015, False)),
        *((text, ".", None) for text in ("1,5", "0,123", "1.2.3", "(1", "-1-", "1.5k", "1_0")),
        ("1.5²", ".", None),
        ("0.123", ",", None),
    ],
)
def test_numbers(text, decimal, expected):
    assert parse_number(text, decimal) == expected


def test_thousands_are_never_guessed(save):
    path = save("date;A\n202001;990\n202002;1.089\n202003;980\n")
    with pytest.raises(DataError, match=r"'1\.089'.*--decimal"):
        read_returns(path)
    assert_allclose(read_returns(path, decimal=",")["A"], [0.1, 980 / 1089 - 1])
