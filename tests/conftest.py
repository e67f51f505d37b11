import os
from pathlib import Path

import pytest
from hypothesis import settings

import cvxdrport as dr

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def ff48_path():
    path = os.environ.get("CVXDRPORT_FF48")
    if not path:
        pytest.skip("set CVXDRPORT_FF48 to the path of French's 48_Industry_Portfolios.CSV")
    return Path(path)


@pytest.fixture(scope="session")
def industries(ff48_path):
    """The 48 industries' value-weighted monthly returns from 1990 to 2009, in decimals."""
    with pytest.warns(dr.DataWarning, match="missing"):
        return dr.read_returns(ff48_path).loc["1990":"2009"]
