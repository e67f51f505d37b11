import warnings

import pytest

from cvxdrport.data import DataWarning


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    with warnings.catch_warnings():
        for category in (DataWarning, RuntimeWarning, FutureWarning):
            warnings.simplefilter("error", category)
        yield


@pytest.fixture
def save(tmp_path):
    def save(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save
