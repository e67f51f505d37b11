import io
import urllib.error
import zipfile
from unittest import mock

import pytest

from cvxdrport.data import DataError, check_returns, example_returns, fetch_industries


@pytest.fixture
def urlopen(monkeypatch, tmp_path):
    monkeypatch.setenv("CVXDRPORT_CACHE", str(tmp_path))
    with mock.patch("urllib.request.urlopen") as urlopen:
        yield urlopen


def test_example_returns():
    pytest.importorskip("linearmodels")
    returns = check_returns(example_returns())
    assert returns.shape == (819, 30)
    assert returns.std().between(0.03, 0.1).all()


def test_the_download_is_cached(urlopen):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("48.csv", "")
    urlopen.return_value = io.BytesIO(content.getvalue())
    assert fetch_industries().read_bytes() == fetch_industries().read_bytes() == content.getvalue()
    assert urlopen.call_count == 1


@pytest.mark.parametrize("reply", [urllib.error.URLError("offline"), io.BytesIO(b"<html>Log in")])
def test_a_failed_download_says_where_to_get_the_file(urlopen, tmp_path, reply):
    urlopen.side_effect = [reply]
    with pytest.raises(DataError, match=r"Get https://.*CSV\.zip and pass its path"):
        fetch_industries()
    assert not list(tmp_path.iterdir())
