"""Attribution, against a ledger in money, and tables of weights as strategies."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cvxdrport as dr
from cvxdrport.reports import write_backtest

pytestmark = pytest.mark.filterwarnings("ignore::cvxdrport.DataWarning")

SECTORS = pd.Series(
    ["Energy", "Energy", "Finance", "Goods", "Goods", "Metals", "Ships"],
    ["Oil", "Coal", "Banks", "Food", "Toys", "Gold", "Not in the returns"],
)
COSTS, RATE, LOSS = dr.Costs(0.002, 0.003, impact=0.01, borrow=0.001), 0.002, -0.3
FURTHER = ["cash", "spread", "impact", "borrow", "fixed"]


def levered(past):
    return (past.mean().rank() - past.shape[1] / 2.5) / 3


def run(returns, strategy=levered, **options):
    given = {"trading_cost": COSTS, "risk_free": RATE, "missing_return": LOSS}
    return dr.backtest(returns, {"s": strategy}, 6, 2, **given | options)


def loadings(assets, seed=0):
    values = np.random.default_rng(seed).normal(size=(len(assets), 2))
    return pd.DataFrame(np.add(values, [1, 0]), assets, ["market", "size"])


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_the_parts_match_a_ledger_in_money(ragged, delay):
    result = run(ragged, delay=delay)
    earned = ragged.fillna(LOSS * (ragged.isna() & ragged.shift().notna()))
    wealth, money, rows = 1.0, pd.Series(0.0, ragged.columns), []
    for date, weights in result.weights["s"].iterrows():
        trades = weights - money / wealth
        spread = (0.002 * trades.clip(lower=0) - 0.003 * trades.clip(upper=0)).sum() * wealth
        impact = 0.01 * (trades.abs() ** 1.5).sum() * wealth
        # First the gains as if trading were free, and then what the money spent would have become.
        gains, interest = weights * wealth * earned.loc[date], (1 - weights.sum()) * wealth * RATE
        fee = -0.001 * weights.clip(upper=0).sum() * wealth
        growth = 1 + (gains.sum() + interest - fee) / wealth
        rows.append([*gains, interest, -spread * growth, -impact * growth, -fee, 0.0])
        left = wealth - spread - impact
        money, wealth = weights * left * (1 + earned.loc[date]), left * growth
    rows, opening = np.array(rows), result.wealth["s"].shift(fill_value=1.0).to_numpy()
    table = result.attribution()
    assert list(table) == [*ragged, *FURTHER] and result.leverage["s"].max() > 2
    assert "missing while held" in set(result.events["event"])
    assert_allclose(table, rows / opening[:, None], atol=1e-12)
    assert_allclose(result.attribution(periods="all").loc["all"], rows.sum(axis=0), atol=1e-12)
    assert rows.sum() == pytest.approx(wealth - 1)


@pytest.mark.parametrize("drift", [True, False])
@pytest.mark.parametrize("by", [None, SECTORS, SECTORS.to_dict(), loadings(SECTORS.index)])
def test_the_parts_sum_to_the_net_return(ragged, by, drift):
    result = run(ragged, delay=1, drift=drift)
    assert_allclose(result.attribution(by).sum(axis=1), result.returns["s"], atol=1e-15)
    years = result.attribution(by, periods="Y").sum(axis=1)
    assert_allclose(years, result.metrics("Y")["total_return"], atol=1e-14)


@pytest.mark.filterwarnings("ignore:.*lost all its wealth")
@pytest.mark.parametrize("cost", [0.001, 0.9])
def test_ruin(returns, cost):
    result = run(returns, lambda past: {"Gold": 60.0}, trading_cost=cost)
    table = result.attribution(SECTORS)
    assert_allclose(table.sum(axis=1, min_count=1), result.returns["s"])
    assert table.iloc[-1].isna().all()


def test_sectors_may_change(returns):
    result, moved = run(returns), SECTORS.replace("Metals", "Energy")
    by_asset = result.attribution()
    table = result.attribution(pd.DataFrame([SECTORS, moved], returns.index[[0, 20]]))
    assert_allclose(table["Metals"], by_asset["Gold"] * (table.index <= returns.index[20]))
    assert_allclose(
        table[["Energy", "Metals"]].sum(axis=1), by_asset[["Oil", "Coal", "Gold"]].sum(axis=1)
    )


def test_factor_returns_come_from_the_loadings_known_before_each_period(ragged):
    dated = {date: loadings(ragged.columns, seed) for seed, date in enumerate(ragged.index[::5])}
    result = run(ragged)
    table = result.attribution(dated)
    for date, weights in result.weights["s"].iterrows():
        own, listed = dated[max(key for key in dated if key < date)], ragged.loc[date].notna()
        factors = np.linalg.solve(
            own[listed].T @ own[listed], own[listed].T @ ragged.loc[date][listed]
        )
        assert_allclose(table.loc[date, ["market", "size"]], weights @ own * factors, atol=1e-13)
    models = {date: dr.FactorCovariance(own, 0.001) for date, own in dated.items()}
    for other in (models, pd.concat(dated)):
        assert_frame_equal(result.attribution(other), table)


def test_returns_that_the_factors_make_leave_nothing_specific(returns):
    own = loadings(returns.columns)
    table = run(
        returns.iloc[:, :2] @ own.T.to_numpy() @ pd.DataFrame(np.eye(6), columns=own.index)
    ).attribution(own)
    assert table["specific"].abs().max() < 1e-15 < table["size"].abs().max()


@pytest.mark.parametrize("form", ["table", "fixed", "function"])
def test_the_active_return(returns, form):
    index = (1 + returns).cumprod()
    index = 0.98 * index.div(index.sum(axis=1), axis=0)
    given = {"table": index, "fixed": index.iloc[0], "function": lambda past: index.iloc[0]}[form]
    weights = index.shift() if form == "table" else index * 0 + index.iloc[0]
    reference = ((weights * returns).sum(axis=1) + 0.02 * RATE).iloc[7:]
    fund = dr.Robust(benchmark=given, lower=0, max_active=0.1)
    result = run(returns, fund, delay=1, benchmark=reference)
    table = result.attribution(active=True)
    assert_allclose(table.sum(axis=1), result.returns["s"] - reference, atol=1e-15)
    assert_allclose(table["Oil"], ((result.weights["s"] - weights) * returns)["Oil"].dropna())
    total = result.attribution(SECTORS, active=True, periods="all").sum(axis=1)["all"]
    assert total == pytest.approx(result.wealth["s"].iloc[-1] - (1 + reference).prod())
    beta, alpha = np.polyfit(reference - RATE, result.returns["s"] - RATE, 1)
    assert_allclose(result.metrics().loc["s", ["beta", "alpha"]].astype(float), [beta, 12 * alpha])


def test_an_asset_may_be_named_as_a_further_column(returns):
    table = run(returns.rename(columns={"Gold": "cash"})).attribution()
    assert table.columns.is_unique and "cash (asset)" in table


def test_what_cannot_be_attributed(returns):
    result, own = run(returns), loadings(returns.columns)
    for by, error, message in [
        (SECTORS.drop("Oil"), ValueError, "no sector for 'Oil', first needed at 2010-07-01"),
        (own.drop("Gold"), ValueError, "no loadings for 'Gold'"),
        ({returns.index[9]: own}, ValueError, "no row dated 2010-06-01 or earlier"),
        (own["size"], TypeError, "to_frame"),
        (own.T, TypeError, "a row for each asset"),
        ("s", TypeError, "by must be"),
    ]:
        with pytest.raises(error, match=message):
            result.attribution(by)
    with pytest.raises(ValueError, match="needs a benchmark's weights"):
        result.attribution(active=True)
    with pytest.warns(UserWarning, match="split among them is arbitrary"):
        result.attribution(own.assign(twice=2 * own["size"]))


def test_a_result_from_an_earlier_release_says_what_it_lacks(returns, tmp_path):
    old = pickle.loads(pickle.dumps(run(returns)))
    assert_frame_equal(old.attribution(), run(returns).attribution())
    for name in ("_asset_returns", "_charges", "_benchmark_weights", "_sectors"):
        del vars(old)[name]
    old._recipes = {"s": "the function levered"}
    with pytest.raises(ValueError, match=r"earlier release.*Run the backtest again"):
        old.attribution()
    page = old.to_html()
    assert "Where the return came from" not in page and "the function levered" in page
    written = {path.name for path in write_backtest(old, tmp_path)}
    assert {"report.html", "weights.csv"} <= written and "attribution.csv" not in written


def test_a_table_of_weights_follows_the_rule_for_dated_inputs(ragged):
    values = np.random.default_rng(0).dirichlet([1] * 3, 16)
    table = pd.DataFrame(values, ragged.index[::3], ["Oil", "Food", "Banks"])
    # A gap elsewhere in the window does not keep it from an asset.
    table.loc["2011-07":, "Toys"] = 0.1
    table = table.fillna(0.0)
    result = dr.backtest(ragged, table[::-1], window=12, hold=table.index, drift=False)
    expected = table.reindex(ragged.index).ffill().shift().reindex(columns=ragged.columns)
    assert result.failures.empty
    assert_allclose(result.weights["weights"], expected.fillna(0.0).loc[result.returns.index])


def test_faults_in_a_table_of_weights(ragged):
    table = pd.DataFrame(0.5, ragged.index, ["Oil", "Coal"])
    for wrong, message in [
        (table.rename(columns={"Oil": "Oli"}), "unknown labels 'Oli'"),
        (100 * table, "divide them by 100"),
        (table[20:], "no value dated 2010-06-01 or earlier"),
        (table.mask(table.index.to_series() > "2011", np.nan, axis=0), "no value for 'Oil'"),
    ]:
        with pytest.raises(ValueError, match=message):
            run(ragged, wrong)
    with pytest.warns(UserWarning, match="holds 'Coal', which cannot be bought"):
        run(ragged, table)


def test_sectors_may_list_more_tickers_than_the_model_has(returns):
    texts = ["Energy <= 0.1", "Ships <= 0.1"]
    dated = pd.DataFrame([SECTORS], returns.index[:1])
    for groups in (SECTORS, dated, lambda past: SECTORS):
        strategy = dr.Robust(lower=0, groups=groups, constraints=texts)
        weights = run(returns, strategy, on_failure="raise").weights["s"]
        assert weights[["Oil", "Coal"]].sum(axis=1)[::2].max() == pytest.approx(0.1)


def test_a_benchmark_holds_only_the_assets_that_exist(returns):
    late, gone, halted = returns.columns[:3]
    returns = returns.copy()
    returns.loc[returns.index[:12], late] = returns.loc[returns.index[20:], gone] = np.nan
    returns.loc[returns.index[15:17], halted] = np.nan
    index = pd.Series(1 / returns.shape[1], returns.columns)
    result = run(returns, dr.Robust(benchmark=index, lower=0))
    earned = returns.copy()
    earned.loc[returns.index[20], gone] = LOSS
    earned.loc[returns.index[15:17], halted] = [LOSS, 0.0]
    active = result.attribution(active=True).sum(axis=1)
    assert_allclose(active, result.returns["s"] - earned.mean(axis=1)[6:], atol=1e-14)
