import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cvxdrport.data import DataError, DataWarning, read_returns
from cvxdrport.data.files import long_csv, opening, sheet
from cvxdrport.data.tables import body

HEADER = "date,Nestlé,Oil\n"
BODY = "2020-01-31,0.012,-0.02\n2020-02-29,0.013,0.025\n2020-03-31,-0.05,0.021\n"
CLEAN = HEADER + BODY
ROWS = BODY.splitlines(keepends=True)
EXPECTED = pd.DataFrame(
    {"Nestlé": [0.012, 0.013, -0.05], "Oil": [-0.02, 0.025, 0.021]},
    index=pd.to_datetime(["2020-01-31", "2020-02-29", "2020-03-31"]).as_unit("us").rename("date"),
)
LONG = EXPECTED.melt(ignore_index=False, var_name="asset", value_name="value")
PRICES = "2020-01-02,100,50\n2020-01-03,101,49\n2020-01-06,99.99,53.9\n"
PRICE_RETURNS = [[0.01, -0.02], [-0.01, 0.1]]

SAME = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "padding": CLEAN.replace(",", " , "),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "quoted dates": HEADER + "".join(f'"{row[:10]}"{row[10:]}' for row in ROWS),
    "wrapped name": 'date,"Nestlé\n",Oil\n' + BODY,
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,,\n",
    "trailing separators in rows": HEADER + BODY.replace("\n", ",\n"),
    "title": "Returns, net of fees\n\n" + CLEAN,
    "metadata": "Exported,2024-05-01,\n2024-05-01,,\nRows,3,\n" + CLEAN,
    "groups": ",Food,Energy\n" + CLEAN,
    "units row": HEADER + "currency,CHF,USD\n" + BODY,
    "footer": CLEAN + "Total,-0.025,0.026\n\nSource: a vendor, 2020\n",
    "blank rows": HEADER + "\n  \n,,\n".join(ROWS),
    "repeated header": HEADER + ROWS[0] + HEADER + ROWS[1] + ROWS[2],
    "comment": HEADER + ROWS[0] + "# revised, see below\n" + ROWS[1] + ROWS[2],
    "header one cell short": "Nestlé,Oil\n" + BODY,
    "nameless dates": ",Nestlé,Oil\n" + BODY,
    "row numbers": EXPECTED.reset_index().to_csv(),
    "dates last": EXPECTED.reset_index()[["Nestlé", "Oil", "date"]].to_csv(index=False),
    "dates across": EXPECTED.T.to_csv(),
    "newest first": HEADER + "".join(reversed(ROWS)),
    "brackets": CLEAN.replace("-0.02", "(0.02)").replace("-0.05", "(0.05)"),
    "minus signs": CLEAN.replace("-0.02", "−0.02").replace("-0.05", "0.05-"),
    "percent": (EXPECTED * 100).to_csv(),
    "percent signs": (EXPECTED * 100).to_csv(float_format="%.1f%%"),
    "one percent sign": CLEAN.replace("0.012", "1.2%"),
    "long": LONG.to_csv(),
    "long by date": LONG.sort_index(kind="stable").to_csv(),
    "long with other names": LONG.set_axis(["firm", "r"], axis=1).to_csv(),
    "long with more fields": LONG.rename(columns={"value": "ret"}).assign(volume=5).to_csv(),
}


def assert_expected(frame):
    pd.testing.assert_frame_equal(frame, EXPECTED, rtol=1e-12, atol=0)


@pytest.mark.parametrize("name", SAME)
def test_ordinary_files_read_like_the_clean_one(save, name):
    assert_expected(read_returns(save(SAME[name])))


@pytest.mark.parametrize("name", ["clean", "percent signs", "one percent sign", "brackets"])
def test_pieces_of_a_large_file_join_up(save, monkeypatch, name):
    monkeypatch.setattr(body, "_CELLS_PER_PIECE", 1)
    assert_expected(read_returns(save(SAME[name])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode(save, encoding):
    assert_expected(read_returns(save(CLEAN, encoding=encoding)))


def test_code_pages(save):
    with pytest.warns(DataWarning, match="cp1252"):
        assert_expected(read_returns(save(CLEAN, encoding="cp1252")))
    path = save(CLEAN.replace("Nestlé", "Газпром"), encoding="cp1251")
    with pytest.raises(DataError, match=r"line 1 .*--encoding"):
        read_returns(path)
    assert list(read_returns(path, encoding="cp1251")) == ["Газпром", "Oil"]
    with pytest.raises(DataError, match="unknown encoding"):
        read_returns(path, encoding="russian")


def test_archives(save, tmp_path):
    assert_expected(read_returns(save(gzip.compress(CLEAN.encode()))))
    path = tmp_path / "data.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", CLEAN)
        archive.writestr("__MACOSX/._a.csv", "")
    assert_expected(read_returns(path))
    with pytest.raises(DataError, match="cannot unpack"):
        read_returns(save(path.read_bytes()[:60]))


def test_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    path = tmp_path / "data.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Net"]}).to_excel(book, sheet_name="Notes", index=False)
        EXPECTED.to_excel(book, sheet_name="Returns", startrow=2, startcol=1)
    assert_expected(read_returns(path))
    with pd.ExcelWriter(path, mode="a") as book:
        (2 * EXPECTED).to_excel(book, sheet_name="Levered")
    with pytest.raises(DataError, match=r"'Returns', 'Levered'.*--sheet"):
        read_returns(path)
    assert_expected(read_returns(path, sheet="returns"))
    assert_expected(read_returns(path, sheet="2", decimal=","))


def test_cells_formatted_as_percent_hold_decimals(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [("date", "A"), (202001, 0.4), (202002, -0.3), (202003, 0.35)]:
        book.active.append(row)
    for cell in book.active["B"]:
        cell.number_format = "0.0%"
    book.save(tmp_path / "data.xlsx")
    assert_allclose(read_returns(tmp_path / "data.xlsx")["A"], [0.4, -0.3, 0.35])


@pytest.mark.parametrize(
    "frame",
    [
        EXPECTED,
        EXPECTED.reset_index(),
        EXPECTED.tz_localize("Asia/Tokyo"),
        EXPECTED.set_axis(EXPECTED.index.strftime("%Y%m%d").astype(int)).reset_index(),
        LONG.reset_index(),
        LONG.set_index("asset", append=True),
        pd.concat({"Return": EXPECTED, "Volume": EXPECTED * 0}, axis=1),
    ],
)
def test_parquet(tmp_path, frame):
    pytest.importorskip("pyarrow")
    frame.to_parquet(tmp_path / "data.parquet")
    assert_expected(read_returns(tmp_path / "data.parquet"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (HEADER + ROWS[0], "too short: 1 row"),
        (CLEAN + ROWS[1], "duplicate date 2020-02-29 on lines 3, 5"),
        ("date,Oil,Oil \n" + BODY, "Duplicate asset names: 'Oil'"),
        ("date,,Oil\n" + BODY, "column 2 has values but no name"),
        (CLEAN.replace("0.025", "halted"), "line 3, column 'Oil': 'halted' is not a number"),
        (CLEAN.replace("0.025", '"0,025"'), "line 3, column 'Oil'.*one decimal mark"),
        (CLEAN.replace("0.025", "0.0\x0025"), "NUL"),
        (CLEAN.replace("0.025", "inf"), "'Oil' at 2020-02-29 is inf"),
        (CLEAN.replace(",0.025", ""), "line 3 has 2 cells"),
        (CLEAN.replace("0.025", "0,025"), "line 3 has 4 cells"),
        (CLEAN.replace("0.025", '"0.025'), "line 3 opens a quotation mark"),
        (CLEAN.replace("2020-01-31", "2020-O1-31"), "line 2 is neither"),
        (CLEAN.replace("2020-02-29", "2020-O2-29"), "line 3: '2020-O2-29' is not a date"),
        (CLEAN.replace("2020-03-31", ""), "line 4: '' is not a date"),
        (CLEAN.replace("02-29", "02-30"), "line 3: '2020-02-30' is not a valid date"),
        (CLEAN + "2020-04-", "line 5"),
        ("Close,Close\nA,B\n" + PRICES, "line 1 is one cell short"),
        (",A,B\n" + PRICES.replace("2020-01-02", ""), "line 2 is neither"),
        (",A,B\n" + PRICES.replace("2020-01-02", "2020-O1-02"), "line 2 is neither"),
        ("date,time,A\n20200102,9:30,0.01\n20200102,9:31,-0.01\n", "duplicate date"),
        (CLEAN + "2020,0.1,0.2\n", "one frequency"),
        (CLEAN + "\nGross\n" + CLEAN, "2 tables.*--table"),
        ("when,Oil\nsoon,0.1\nlater,0.2\nnever,0.3\n", "no column of dates"),
        (pd.concat([EXPECTED.T] * 2).to_csv(), "dates run across line 1.*one row for each asset"),
        (EXPECTED.T.to_csv().replace("0.025", "halted"), "column 3, row 'Oil': 'halted'"),
        (LONG.to_csv() + "2020-01-31,Oil ,0.1\n", "'Oil' has more than one row at 2020-01-31"),
        (LONG.to_csv() + "2020-01-31,,0.1\n", "no asset name"),
        ("<!DOCTYPE html>\n<p>Not found", "not a table"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted Excel"),
    ],
)
def test_bad_files_are_refused_with_the_cause(save, content, message):
    with pytest.raises(DataError, match=r"data\.csv: .*" + message):
        read_returns(save(content))


def test_bad_paths_and_options(save, tmp_path):
    for path, message in [
        (tmp_path, "folder has no CSV"),
        (tmp_path / "x", "cannot read the file"),
    ]:
        with pytest.raises(DataError, match=message):
            read_returns(path)
    for options, message in [
        ({"units": "pct"}, "units must be one of"),
        ({"table": "equal"}, "only one table"),
        ({"sheet": "a"}, "no sheets"),
    ]:
        with pytest.raises(DataError, match=message):
            read_returns(save(CLEAN), **options)


@pytest.mark.parametrize(("module", "limit"), [(opening, "MAX_BYTES"), (sheet, "MAX_CELLS")])
def test_limits(save, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(DataError, match="limit of 5"):
        read_returns(save(CLEAN))


@pytest.mark.parametrize("marker", ["", "#N/A", " NaN ", "n/a", "-", "#DIV/0!", "-99.99", "-999"])
def test_missing_values_are_kept_and_reported(save, marker):
    with pytest.warns(DataWarning, match=r"1 missing value: 'Oil' \(2020-02-29\)") as caught:
        frame = read_returns(save(CLEAN.replace("0.025", marker)))
    assert_allclose(frame["Oil"], [-0.02, np.nan, 0.021])
    assert str(caught[0].message) in frame.attrs["notes"]
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + ROWS[1] + ROWS[0] + ROWS[2], "out of order"),
        (EXPECTED.assign(source="vendor 1").to_csv(), "text and no numbers: 'source'"),
        (CLEAN + "Sharpe,0.4,0.5\n", "line 5, which has numbers but no date"),
    ],
)
def test_doubtful_files_warn(save, content, message):
    with pytest.warns(DataWarning, match=message):
        assert_expected(read_returns(save(content)))


def test_constant_columns_and_gaps_warn(save):
    with pytest.warns(DataWarning, match="Constant returns in 'Cash'"):
        read_returns(save(EXPECTED.assign(Cash=0.001).to_csv()))
    with pytest.warns(DataWarning, match="from 2020-03-31 to 2020-05-31"):
        read_returns(save(CLEAN + "2020-05-31,0.01,0.02\n"))


@pytest.mark.parametrize(
    "names", [["7203", "0005"], ["NA", "null"], ["EUR", "USD"], ["LOW", "OPEN"]]
)
def test_names_stay_as_written(save, names):
    assert list(read_returns(save(",".join(["date", *names]) + "\n" + BODY))) == names


@pytest.mark.parametrize("min_bytes", [0, 10**6], ids=["by pandas", "line by line"])
def test_long_files(save, monkeypatch, min_bytes):
    monkeypatch.setattr(long_csv, "MIN_BYTES", min_bytes)
    text = "PERMNO,date,RET\n10001,20200131,0.01\n10001,20200228,-0.02\nNA,20200131,0.03\n"
    with pytest.warns(DataWarning, match=r"'NA' \(2020-02-28\)"):
        frame = read_returns(save(text))
    assert list(frame) == ["10001", "NA"]
    assert_allclose(frame, [[0.01, 0.03], [-0.02, np.nan]])
    for row, message in [("NA,20200228", "2 cells"), ("NA,20200228,X", "'X' is not a number")]:
        with pytest.raises(DataError, match=f"line 5.*{message}"):
            read_returns(save(text + row))


@pytest.mark.parametrize(
    "header",
    [
        "Price,Close,Close,Volume,Volume\nTicker,A,B,A,B\nDate,,,,\n",
        ",Adj Close,Adj Close,Close,Close\n,A,B,A,B\nDate,,,,\n",
        ",Close,,Volume,\nDate,A,B,A,B\n",
        "Ticker,A,B,A,B\nPrice,Close,Close,Volume,Volume\nDate,,,,\n",
    ],
)
def test_yfinance(save, header):
    frame = read_returns(save(header + PRICES.replace("\n", ",7,9\n")))
    assert list(frame) == ["A", "B"]
    assert_allclose(frame, PRICE_RETURNS)


def test_quotes_of_one_asset_are_not_several_assets(save):
    path = save("Date,Adj Close,Close,Open,High,Low\n" + PRICES.replace("\n", ",1,2,3\n"), "X.csv")
    assert_allclose(read_returns(path)["X"], [0.01, -0.01])
    assert_allclose(read_returns(path, table="close")["X"], [-0.02, 0.1])
