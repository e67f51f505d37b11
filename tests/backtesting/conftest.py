import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def returns():
    """Four years of made-up monthly returns."""
    rng = np.random.default_rng(7)
    values = 0.008 + 0.03 * rng.normal(size=(48, 1)) + rng.normal(size=(48, 6)) * 0.025
    dates = pd.date_range("2010-01-01", periods=48, freq="MS", name="date")
    return pd.DataFrame(values, dates, ["Oil", "Coal", "Banks", "Food", "Toys", "Gold"])


@pytest.fixture
def ragged(returns):
    """Gold lists late, Toys has a gap and Coal delists."""
    frame = returns.copy()
    frame.loc[:"2010-08", "Gold"] = np.nan
    frame.loc["2011-05", "Toys"] = np.nan
    frame.loc["2012-08":, "Coal"] = np.nan
    return frame
