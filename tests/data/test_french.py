import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cvxdrport.data import DataError, DataWarning, read_returns

# French's layout with made-up numbers.
LIBRARY = """\
This file was created by A_PROGRAM using the 202001 CRSP database.
Missing data are indicated by -99.99 or -999.

  Average Value Weighted Returns -- Monthly
,Wheat,Tin\x20
199501,   1.00,  -2.00
199502,  -3.00,   4.00

  Average Equal Weighted Returns -- Monthly
,Wheat,Tin\x20
199501,   5.00,  -6.00
199502,  -7.00,   8.00

  Average Equal Weighted Returns -- Annual
,Wheat,Tin\x20
  1995,  11.00, -12.00
  1996, -13.00,  14.00

  Number of Firms in Portfolios
,Wheat,Tin\x20
199501,     30,     40
199502,     31,     41

Copyright 2020 Somebody
"""


@pytest.mark.parametrize("text", [LIBRARY, LIBRARY.replace(",", " ")], ids=["csv", "txt"])
@pytest.mark.parametrize(
    ("table", "first"), [(None, 0.01), ("equal monthly", 0.05), ("Annual", 0.11), ("2", 0.05)]
)
def test_tables(save, text, table, first):
    frame = read_returns(save(text), table=table)
    assert list(frame) == ["Wheat", "Tin"]
    assert_allclose(frame["Wheat"], [first, -first - 0.02])


@pytest.mark.parametrize(
    ("table", "message"),
    [("equal", "more than one"), ("daily", "none.*1. 'Average"), ("firms", "not hold returns")],
)
def test_wrong_tables(save, table, message):
    with pytest.raises(DataError, match=message):
        read_returns(save(LIBRARY), table=table)


def test_tables_with_numbers_for_names_stay_apart(save):
    frame = read_returns(save(LIBRARY.replace(",Wheat,Tin ", ",1,2")), table="equal monthly")
    assert_allclose(frame["2"], [-0.06, 0.08])


@pytest.mark.parametrize("form", ["published", "zipped", "one cell short", "date column"])
def test_the_48_industries(ff48_path, save, tmp_path, form):
    raw = pd.read_csv(ff48_path, skiprows=11, nrows=1105, index_col=0)
    cut_out = "\n".join(ff48_path.read_text().splitlines()[11:1117])
    path = ff48_path
    if form == "zipped":
        path = tmp_path / "48.zip"
        with zipfile.ZipFile(path, "w") as archive:
            archive.write(ff48_path, ff48_path.name)
    elif form != "published":
        path = save("date" + cut_out if form == "date column" else cut_out[1:])
    with pytest.warns(DataWarning, match="missing values: 'Soda'"):
        frame = read_returns(path)
    assert list(frame) == list(raw.columns.str.strip())
    assert list(frame.index[:1105].strftime("%Y%m").astype(int)) == list(raw.index)
    assert_allclose(frame[:1105], raw.replace(-99.99, np.nan) / 100)
