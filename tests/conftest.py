import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def ff48_path():
    path = os.environ.get("CVXDRPORT_FF48")
    if not path:
        pytest.skip("set CVXDRPORT_FF48 to the path of French's 48_Industry_Portfolios.CSV")
    return Path(path)
