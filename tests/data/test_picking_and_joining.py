import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cvxdrport.data import DataError, DataWarning, read_prices, read_returns

DAYS = pd.bdate_range("2022-05-02", periods=6, name="Date", unit="us")
PRICES = pd.DataFrame(
    {"Fir": [20, 21, 20.5, 22, 21.5, 23.0], "Oak": [80, 79, 81, 82.5, 80, 84.0]}, DAYS
)
RETURNS = PRICES.pct_change().iloc[1:]
MESSY = PRICES.assign(Remark=["1.5 up", "", "x", "3", "", ""], Yew=PRICES["Fir"] * 2).to_csv()


@pytest.mark.parametrize("columns", [["Oak", "Fir"], [3, 2], ["3", "fir"], ["Date", "Oak", 2]])
def test_columns_are_picked_in_order_by_name_or_number(save, columns):
    frame = read_returns(save(MESSY), columns=columns)
    assert list(frame) == ["Oak", "Fir"]
    assert_allclose(frame, RETURNS[["Oak", "Fir"]])


def test_a_name_that_is_a_number_comes_before_the_position(save):
    path = save(PRICES.set_axis(["3", "2"], axis=1).to_csv())
    assert_allclose(read_returns(path, columns="2")["2"], RETURNS["Oak"])
    assert_allclose(read_returns(path, columns=2)["3"], RETURNS["Fir"])


def test_assets_of_a_long_file_and_of_parquet_are_picked(save, tmp_path):
    long = save(PRICES.melt(ignore_index=False, var_name="ticker", value_name="close").to_csv())
    PRICES.assign(note="x").to_parquet(wide := tmp_path / "wide.parquet")
    for path in (long, wide):
        assert_allclose(read_returns(path, columns="Oak"), RETURNS[["Oak"]])


@pytest.mark.parametrize(
    ("columns", "message"),
    [(["Elm"], "'Elm', but there are.*'Fir'"), ([9], "'9'"), ([], "empty"), ("Remark", "line 2")],
)
def test_bad_picks(save, columns, message):
    with pytest.raises(DataError, match=message):
        read_returns(save(MESSY), columns=columns)


@pytest.fixture
def folder(save, tmp_path):
    def bars(close):
        return pd.DataFrame({"Open": close - 0.5, "Close": close, "Volume": 1000})

    save(bars(PRICES["Fir"]).iloc[::-1].to_csv(date_format="%d %b %Y"), "Fir.csv")
    save(gzip.compress(bars(PRICES["Oak"]).to_csv(sep=";", decimal=",").encode()), "Oak.csv.gz")
    save("not data", ".DS_Store")
    return tmp_path


def test_a_folder_or_a_list_gives_one_asset_for_each_file(folder):
    frame = read_returns(folder)
    assert list(frame) == ["Fir", "Oak"]
    assert_allclose(frame, RETURNS)
    assert list(read_returns([folder / "Oak.csv.gz", str(folder / "Fir.csv")])) == ["Oak", "Fir"]
    assert list(read_returns(folder, columns="Oak")) == ["Oak"]
    opens = (PRICES - 0.5).pct_change().iloc[1:]
    assert_allclose(read_returns(folder, columns="Open"), opens)


def test_the_prices_themselves(folder, save):
    pd.testing.assert_frame_equal(read_prices(folder), PRICES.rename_axis("date"), check_freq=False)
    assert_allclose(read_prices(folder, columns="Open"), PRICES - 0.5)
    with pytest.raises(DataError, match="prices must be positive"):
        read_prices(save(RETURNS.to_csv()))


def test_holidays_are_reported_and_prices_are_aligned_first(folder, save):
    save(PRICES["Oak"].drop(DAYS[2]).rename("Close").to_csv(), "Yew.csv")
    with pytest.warns(DataWarning) as caught:
        frame = read_returns(folder)
    assert "'Yew' lacks 1 date, first 2022-05-04" in str(caught[0].message)
    across = PRICES["Oak"].drop(DAYS[2]).pct_change().reindex(frame.index)
    assert_allclose(frame["Yew"], across)
    common = read_returns(folder, common_dates=True)
    assert_allclose(common[["Fir", "Yew"]], PRICES.drop(DAYS[2]).pct_change().iloc[1:])


def test_an_error_names_the_file_in_the_folder(folder, save):
    save("Date,Close\n2022-05-02,3\n2022-05-03,oops\n2022-05-04,4\n", "Yew.csv")
    with pytest.raises(DataError, match=r"Yew\.csv: line 3"):
        read_returns(folder)


def test_files_of_another_frequency_or_kind_are_refused(folder, save):
    months = pd.date_range("2022-01-01", periods=6, freq="MS")
    save(PRICES["Fir"].set_axis(months).rename("Yew").to_csv(), "Yew.csv")
    with pytest.raises(DataError, match="one frequency"):
        read_returns(folder)
    save(RETURNS["Fir"].rename("Yew").to_csv(), "Yew.csv")
    with pytest.raises(DataError, match="look like prices"):
        read_returns(folder)


def test_returns_are_never_dropped_for_common_dates(save):
    with pytest.raises(DataError, match="common_dates is for prices"):
        read_returns(save((RETURNS / 2).to_csv()), common_dates=True)


@pytest.mark.parametrize("top", ["Date,Fir,Date,Oak\n", "Fir,,Oak,\nDate,PX_LAST,Date,PX_LAST\n"])
def test_each_asset_keeps_its_own_column_of_dates(save, top):
    own = [PRICES["Fir"].reset_index(), PRICES["Oak"].drop(DAYS[1]).reset_index()]
    path = save(top + pd.concat(own, axis=1).to_csv(header=False, index=False))
    frame = read_returns(path, common_dates=True)
    assert list(frame) == ["Fir", "Oak"]
    assert_allclose(frame, PRICES.drop(DAYS[1]).pct_change().iloc[1:])


@pytest.mark.parametrize("scale", [1, 1000])
def test_unix_time(save, scale):
    stamps = pd.Index((DAYS.as_unit("s").asi8 * scale), name="time")
    assert list(read_returns(save(PRICES.set_axis(stamps).to_csv())).index) == list(DAYS[1:])


def test_a_file_without_dates_or_a_header(save):
    with pytest.warns(DataWarning, match="no dates"):
        frame = read_returns(save(RETURNS.to_csv(index=False)))
    assert list(frame) == ["Fir", "Oak"]
    assert_allclose(frame, RETURNS)
    with pytest.warns(DataWarning, match="no header"):
        frame = read_returns(save(PRICES["Fir"].to_csv(header=False), "Fir.csv"))
    pd.testing.assert_frame_equal(frame, RETURNS[["Fir"]], check_names=False, check_freq=False)


def test_crsp_codes_are_missing(save):
    cells = ["C", "0.011", "-66", "-0.02", "B", "0.03", "-99.0", "0.01"]
    rows = [f"{7 + k % 2},2020-0{1 + k // 2}-28,-12.5,{cell}\n" for k, cell in enumerate(cells)]
    with pytest.warns(DataWarning, match="4 missing values"):
        frame = read_returns(save("PERMNO,date,PRC,RET\n" + "".join(rows)))
    assert frame["7"].isna().all()
    assert_allclose(frame["8"], [0.011, -0.02, 0.03, 0.01])


@pytest.mark.parametrize("months", ["apr maj jun", "avr. mai juin", "abr may jun", "apr mag giu"])
def test_western_month_names(save, months):
    rows = [f"28 {month} 2021,{50 + k}\n" for k, month in enumerate(months.split())]
    assert list(read_returns(save("date,Fir\n" + "".join(rows))).index.month) == [5, 6]


def test_other_month_names_are_named_as_the_cause(save):
    with pytest.raises(DataError, match="month names are known in Western European"):
        read_returns(save("date,Fir\n28 kwi 2021,50\n28 cze 2021,51\n28 lip 2021,52\n"))


def test_a_holiday_at_the_end_is_dropped_and_a_delisting_is_kept(save):
    days = pd.bdate_range("2022-05-02", periods=30)
    prices = pd.DataFrame(50 + np.random.default_rng(0).random((30, 3)), days, list("ABC"))
    prices.iloc[[0, -1], 1] = prices.iloc[15:, 2] = np.nan
    with pytest.warns(DataWarning, match="14 missing values: 'C'"):
        frame = read_returns(save(prices.to_csv()), common_dates=True)
    assert_allclose(frame[["A", "B"]], prices.iloc[1:-1, :2].pct_change().iloc[1:])


def test_a_column_picked_from_files_without_headers_is_named_after_each(save):
    paths = [save(PRICES.to_csv(header=False), f"{name}.csv") for name in ("Elm", "Yew")]
    with pytest.warns(DataWarning, match="no header"):
        assert list(read_returns(paths, columns=3)) == ["Elm", "Yew"]


def test_a_split_is_noticed(save):
    prices = pd.Series([80, 80.4, 80.1, 40.2, 40.3, 40.1], DAYS, name="Fir")
    with pytest.warns(DataWarning, match="2022-05-05.*Check for splits"):
        read_returns(save(prices.to_csv()))
