import gzip
import io
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cvxdrport.data import DataError, DataWarning, read_returns
from cvxdrport.data.files import opening, workbooks

DAYS = pd.bdate_range("2022-05-02", periods=4, name="date", unit="us")
RETURNS = pd.DataFrame({"Fir": [0.012, -0.02, 0.0, 0.007], "Oak": [-0.01, 0.004, 0.02, 0.01]}, DAYS)


def workbook(frame, percent=()):
    book = openpyxl.Workbook()
    book.active.append([frame.index.name, *frame])
    for row in frame.itertuples():
        book.active.append(row)
    for column in percent:
        for cell in book.active[column][1:]:
            cell.number_format = "0.0%"
    book.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.fixture(params=["openpyxl", "calamine"])
def either_library(request, monkeypatch):
    monkeypatch.setattr(workbooks, "LARGE", 0 if request.param == "calamine" else 10**9)


def test_ods(tmp_path):
    RETURNS.to_excel(path := tmp_path / "returns.ods")
    pd.testing.assert_frame_equal(read_returns(path), RETURNS, check_freq=False)


def test_xls(tmp_path):
    import xlwt

    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    book.add_sheet("notes").write(0, 0, "Made up")
    page = book.add_sheet("data")
    for i, row in enumerate([["date", *RETURNS], *RETURNS.itertuples()]):
        for j, value in enumerate(row):
            page.write(i, j, value, *[style] * (j == 0))
    book.save(path := tmp_path / "returns.xls")
    pd.testing.assert_frame_equal(read_returns(path), RETURNS, check_freq=False)


def test_percent_formats_settle_the_unit(save, either_library):
    wild = 6 * RETURNS
    assert_allclose(read_returns(save(workbook(wild, "BC"))), wild)
    with pytest.raises(DataError, match="units are unclear"):
        read_returns(save(workbook(wild)))
    with pytest.warns(DataWarning, match="too large for returns"):
        assert_allclose(read_returns(save(workbook(100 * RETURNS, "BC"))), RETURNS)


def test_the_format_of_an_unread_column_does_not(save, either_library):
    prices = 50 * (1 + RETURNS["Fir"]).cumprod()
    table = pd.DataFrame({"Close": prices, "%Chg": RETURNS["Fir"], "Volume": 100})
    assert_allclose(read_returns(save(workbook(table, "C"))), RETURNS[["Fir"]][1:], atol=1e-12)


def zipped(content):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("inner", content)
    return stream.getvalue()


@pytest.mark.parametrize("pack", [bytes, zipped, gzip.compress, lambda x: zipped(gzip.compress(x))])
def test_the_limit_covers_what_a_packed_workbook_unpacks_to(save, monkeypatch, pack):
    content = workbook(RETURNS)
    assert_allclose(read_returns(path := save(pack(content))), RETURNS)
    # The workbook itself is within the limit, and its parts are not.
    monkeypatch.setattr(opening, "MAX_BYTES", len(content) + 1000)
    with pytest.raises(DataError, match="more than the limit"):
        read_returns(path)


CAPPED = """
import resource, sys
from cvxdrport.cli import main
from cvxdrport.data.files import opening
import cvxdrport.cli.solve
opening.MAX_BYTES = int(sys.argv[2])
with open("/proc/self/statm") as sizes:
    cap = int(sizes.read().split()[0]) * resource.getpagesize() + 100_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
sys.exit(main(["solve", sys.argv[1]]))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
@pytest.mark.parametrize(
    ("limit", "message"), [(200_000_000, "more than the limit"), (10**9, "ran out of memory")]
)
def test_a_file_that_unpacks_to_more_than_the_memory(save, limit, message):
    path = save(gzip.compress(b"2022-05-02,0.1\n" * 1_000_000) * 20, "large.csv.gz")
    command = [sys.executable, "-c", CAPPED, str(path), str(limit)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr.startswith(f"error: {path}: ")
    assert message in done.stderr
