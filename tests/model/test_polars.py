"""Polars and Arrow tables give what the same pandas tables give, in any order of the assets."""

import numpy as np
import pandas as pd
import pytest

import cvxdrport as dr
from tests.specimens import returns

pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
RETURNS = returns().rename_axis("date")
MEAN, COV, BACKWARDS = RETURNS.mean(), RETURNS.cov(), RETURNS.columns[::-1]
REVERSED = COV.loc[BACKWARDS, BACKWARDS]


def named(table):
    return pl.from_pandas(table.rename_axis("asset").reset_index())


def same(model, expected):
    pd.testing.assert_series_equal(
        model.solve().weights,
        expected.solve().weights,
        atol=1e-7,
        check_index_type=False,
        check_names=False,
    )


@pytest.mark.parametrize(
    "cov", [pl.from_pandas(REVERSED), named(REVERSED), named(COV[BACKWARDS]).to_arrow()]
)
def test_a_reordered_covariance(cov):
    expected = dr.RobustPortfolio(MEAN, COV, lower=0)
    same(dr.RobustPortfolio(MEAN, cov, lower=0), expected)
    same(dr.RobustPortfolio.from_returns(RETURNS, lambda past: cov, lower=0), expected)


@pytest.mark.parametrize("spell", [named, lambda s: pl.from_pandas(s.to_frame().T)])
def test_vectors(spell):
    upper = pd.Series([0.1, 0.2, 0.3, 0.4, 0.5], RETURNS.columns)
    model = dr.RobustPortfolio(spell(MEAN), COV, upper=spell(upper[BACKWARDS]))
    same(model, dr.RobustPortfolio(MEAN, COV, upper=upper))


def test_linear_constraints_and_loadings():
    D = pd.DataFrame([[1.0, 1, 0, 0, 0]], columns=RETURNS.columns)
    model = dr.RobustPortfolio(MEAN, COV, D=pl.from_pandas(D[BACKWARDS]), d=0.7)
    same(model, dr.RobustPortfolio(MEAN, COV, D=D, d=0.7))
    loadings = pd.DataFrame({"market": np.linspace(0.01, 0.05, 5)}, RETURNS.columns)
    model = dr.RobustPortfolio(MEAN, dr.FactorCovariance(named(loadings[::-1]), 1e-3))
    same(model, dr.RobustPortfolio(MEAN, dr.FactorCovariance(loadings, 1e-3)))


@pytest.mark.parametrize("spell", [lambda t: t, pl.DataFrame.lazy, pl.DataFrame.to_arrow])
def test_returns_and_forecasts_with_a_date_column(spell):
    def convert(table):
        return spell(pl.from_pandas(table.reset_index()).with_columns(pl.col("date").cast(pl.Date)))

    forecasts = RETURNS.expanding().mean()[BACKWARDS]
    same(
        dr.RobustPortfolio.from_returns(convert(RETURNS)), dr.RobustPortfolio.from_returns(RETURNS)
    )
    found = dr.backtest(convert(RETURNS), dr.Robust(mean=convert(forecasts)), window=24)
    expected = dr.backtest(RETURNS, dr.Robust(mean=forecasts), window=24)
    assert found.periods_per_year == 12
    assert np.allclose(found.weights, expected.weights, atol=1e-7)


def test_an_unknown_label_is_an_error():
    with pytest.raises(ValueError, match="'B4'"):
        dr.RobustPortfolio(MEAN, pl.from_pandas(COV).rename({"A4": "B4"}))
