"""Vendors' tables of prices and returns, read by their structure."""

import io
import struct
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cvxdrport.data import DataError, DataWarning, read_returns
from cvxdrport.data.tables import body


def walks(names=("Fir", "Oak"), rows=48, freq="MS", start=50.0, step=0.03, seed=0):
    moves = np.random.default_rng(seed).normal(0, step, (rows, len(names)))
    dates = pd.date_range("2016-01-01", periods=rows, freq=freq, name="date")
    return pd.DataFrame(start * np.exp(moves.cumsum(axis=0)), dates, list(names)).round(4)


def changes(prices):
    return prices.pct_change().iloc[1:]


PRICES = walks()
RETURNS = changes(PRICES)
ROWS = PRICES.to_csv(header=False)


@pytest.mark.parametrize("freq", ["B", "MS"])
@pytest.mark.parametrize(("unit", "level"), [(100, 1.13), (100, 9), (1, 0.65)])
@pytest.mark.parametrize("rows", [9, 60])
def test_a_price_among_returns_is_refused(save, freq, unit, level, rows):
    returns = unit * changes(walks(rows=rows, freq=freq))
    rate = walks(["Exchange rate"], rows, freq, level, 0.01, seed=1).iloc[1:]
    path = save(returns.join(rate).to_csv())
    with pytest.raises(DataError, match=r"'Exchange rate' look like prices.*--columns"):
        read_returns(path)
    assert_allclose(read_returns(path, columns=["Fir", "Oak"]), returns / unit)


def test_one_negative_value_does_not_turn_prices_into_returns(save):
    prices = walks(["Crude"], start=15)
    prices.iloc[20] = -3
    with pytest.raises(DataError, match="'Crude' look like prices"):
        read_returns(save(prices.to_csv()))


def test_many_short_series_of_returns_are_not_levels(save):
    returns = changes(walks([f"a{k}" for k in range(2000)], rows=13, step=0.1))
    assert_allclose(read_returns(save(returns.to_csv())), returns)


@pytest.mark.parametrize("name", ["Fir Dividend Yield", "Yield"])
def test_a_yield_among_prices_is_refused(save, name):
    path = save(PRICES.assign(**{name: (150 / PRICES["Fir"]).round(2)}).to_csv())
    with pytest.raises(DataError, match=f"'{name}' look like yields.*--columns"):
        read_returns(path)
    assert_allclose(read_returns(path, columns=["Fir", "Oak"]), RETURNS)


def test_a_yield_of_an_unknown_name_warns(save):
    with pytest.warns(DataWarning, match="'Osinko' as prices, but they may be yields"):
        read_returns(save(PRICES.assign(Osinko=(150 / PRICES["Fir"]).round(2)).to_csv()))


def test_a_level_that_may_be_a_riskless_return_warns(save):
    table = (100 * RETURNS).join(walks(["Aussie"], start=0.65, step=0.01, seed=1))
    with pytest.warns(DataWarning, match="'Aussie' look like prices"):
        read_returns(save(table.to_csv()))
    assert read_returns(save(table.rename(columns={"Aussie": "RF"}).to_csv())).shape[1] == 3


def test_a_yield_of_nothing_in_the_table_warns(save):
    with pytest.warns(DataWarning, match="'10Y Yield' as prices"):
        read_returns(save(walks(["Fir", "Oak", "10Y Yield"]).to_csv()))


def test_high_yield_and_inverse_funds_are_assets(save):
    prices = walks(["Wood Long", "Wood High Yield"], rows=250, freq="B", step=0.01)
    prices["Wood Short"] = (15 * (1 - prices["Wood Long"].pct_change().fillna(0)).cumprod()).round(
        4
    )
    assert_allclose(read_returns(save(prices.to_csv())), changes(prices))


@pytest.mark.parametrize(
    "header",
    [
        "Name,Fir,Oak\nCode,X1(RI),X2(RI)\nCURRENCY,U$,U$\n",
        "Start,2016-01-01,\nName,Fir,Oak\nQuoted in,EUR,EUR\n",
        ",Fir,Oak\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n",
        ",Fir,Oak\n,Total Return Index,Total Return Index\nDates,TOT_RETURN,TOT_RETURN\n",
        "Ticker,Fir,Oak\nCurrency,USD,USD\nDate,Close,Close\n",
        "Ticker,Fir,Oak\nField,Close,Close\nCurrency,USD,USD\n",
    ],
)
def test_the_row_that_identifies_the_assets_names_them(save, header):
    frame = read_returns(save(header + ROWS))
    assert list(frame) == ["Fir", "Oak"]
    assert_allclose(frame, RETURNS)


def test_prices_in_several_currencies_warn(save):
    path = save("Name,Fir,Oak\nCurrency,SK,E\n" + ROWS)
    with pytest.warns(DataWarning, match="several currencies: 'SK', 'E'"):
        assert list(read_returns(path)) == ["Fir", "Oak"]
    assert list(read_returns(path, columns="Oak")) == ["Oak"]


@pytest.mark.parametrize("header", [",Europe,Asia\n,EUR,JPY\n", "Currency,EUR,JPY\n"])
def test_currencies_can_be_the_assets(save, header):
    assert list(read_returns(save(header + ROWS))) == ["EUR", "JPY"]


@pytest.mark.parametrize(
    ("above", "name"),
    [("FIR LN Equity,", "FIR LN Equity"), ("Security,Fir", "Fir"), ("Monthly prices,", "PX_LAST")],
)
def test_a_ticker_above_one_column_names_it(save, above, name):
    text = f"{above}\nDate,PX_LAST\n" + PRICES["Fir"].to_csv(header=False)
    assert list(read_returns(save(text))) == [name]


def test_a_charts_axis_is_not_an_asset(save):
    frame = read_returns(save("Date,(L1) Close,Open (R1)\n" + ROWS, "FIR.csv"))
    assert list(frame) == ["FIR"]
    assert_allclose(frame["FIR"], RETURNS["Fir"])


def quotes(factor):
    """An asset's open, high, low and close, and the close times `factor`."""
    path = walks(["x"], 60 * 20, "h", step=0.003).to_numpy().reshape(60, 20)
    bars = np.column_stack([path[:, 0], path.max(axis=1), path.min(axis=1), path[:, -1]])
    table = pd.DataFrame(bars, pd.bdate_range("2021-01-04", periods=60, name="date"))
    table = table.div(np.where(factor < 0.6, factor, 1), axis=0)
    return table.assign(adjusted=table[3] * factor).round(2)


@pytest.mark.parametrize("names", ["Open High Low Close Oikaistu", "avaus ylin alin loppu oik"])
@pytest.mark.parametrize("factors", [(0.98, 0.99, 1), (0.5, 1, 1), (1, 1.01, 1.02)])
@pytest.mark.parametrize("order", [1, -1])
def test_an_adjusted_close_is_known_by_its_factor(save, names, factors, order):
    table = quotes(np.repeat(factors, 20))
    frame = read_returns(save(table.set_axis(names.split(), axis=1)[::order].to_csv()))
    assert_allclose(frame["data"], changes(table["adjusted"]))


def test_a_raw_close_beside_adjusted_quotes_is_not_read(save):
    table = quotes(np.repeat([2, 1, 1], 20))
    path = save(table.set_axis(["Open", "High", "Low", "Close", "Raw"], axis=1).to_csv())
    assert_allclose(read_returns(path)["data"], changes(table[3]))


def test_a_factor_that_is_never_one_only_warns(save):
    table = quotes(np.repeat([30, 30.5, 31], 20))
    path = save(table.set_axis(["Open", "High", "Low", "Close", "Other"], axis=1).to_csv())
    with pytest.warns(DataWarning, match="--columns Other"):
        assert_allclose(read_returns(path)["data"], changes(table[3]))


def test_changes_beside_their_price_are_not_assets(save):
    price = PRICES["Fir"]
    table = pd.DataFrame({"a": price, "b": price.diff(), "c": 100 * price.pct_change()}).round(4)
    with pytest.warns(DataWarning, match="fields of one asset. Read 'a'"):
        assert_allclose(read_returns(save(table.to_csv()))["data"], RETURNS["Fir"])
    named = table.set_axis(["PX_LAST", "Change", "% Change"], axis=1)
    assert_allclose(read_returns(save(named.to_csv()))["data"], RETURNS["Fir"])


def test_an_error_with_a_reason_is_missing(save):
    table = RETURNS.astype(object)
    table.iloc[3, 0] = "#N/A Field Not Applicable"
    with pytest.warns(DataWarning, match="1 missing value"):
        assert np.isnan(read_returns(save(table.to_csv())).iloc[3, 0])


@pytest.mark.parametrize(("key", "field", "unit"), [("tic", "trt1m", 100), ("koodi", "ret", 1)])
def test_a_long_table_with_several_columns_of_text(save, key, field, unit):
    long = (unit * RETURNS).melt(ignore_index=False, var_name=key, value_name=field)
    long.insert(0, "firm", long[key] + " Timber Inc")
    frame = read_returns(save(long.assign(land="FI", shares=7).to_csv()))
    assert list(frame) == ["Fir", "Oak"]
    assert_allclose(frame, RETURNS)


@pytest.mark.parametrize(
    ("freq", "parts"),
    [
        ("MS", {"Year": "%Y", "Month": "%m"}),
        ("MS", {"Month": "%b", "Year": "%Y"}),
        ("B", {"Jahr": "%Y", "Monat": "%m", "Tag": "%d"}),
    ],
)
def test_dates_in_several_columns(save, freq, parts):
    returns = changes(walks(freq=freq))
    dates = pd.DataFrame({k: returns.index.strftime(v) for k, v in parts.items()}, returns.index)
    frame = read_returns(save(dates.join(returns).to_csv(index=False)))
    assert list(frame.index) == list(returns.index)
    assert_allclose(frame, returns)


def test_labels_that_count_the_periods(save):
    table = RETURNS.set_axis([f"Week {k + 1}" for k in range(len(RETURNS))])
    with pytest.warns(DataWarning, match="no dates"):
        assert_allclose(read_returns(save(table.to_csv())), RETURNS)
    with pytest.raises(DataError, match="no column of dates"):
        read_returns(save(table[::-1].to_csv()))


@pytest.mark.parametrize(("freq", "spelling"), [("MS", "%b %Y"), ("YS", "%Y")])
def test_dates_across(save, freq, spelling):
    prices = walks(rows=14, freq=freq)
    table = prices.set_axis(prices.index.strftime(spelling)).T
    table.insert(0, "Sector", "Wood")
    frame = read_returns(save("Prices\n\n" + table.to_csv() + "\nSource: made up\n"))
    assert list(frame) == ["Fir", "Oak"]
    assert list(frame.index) == list(prices.index[1:])
    assert_allclose(frame, changes(prices))


def workbook(*titles):
    """The sheet at each position has one asset, which is named after that position."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for position, title in enumerate(titles, 1):
        page = book.create_sheet(title)
        for row in [("date", f"p{position}"), *RETURNS["Fir"].items()] * (title != "Empty"):
            page.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def test_a_number_is_a_sheets_position(save):
    path = save(workbook("Main", "Empty", "Lag 1", "Year 2019", "Lag 9"))
    for sheet, name in [(1, "p1"), ("1", "p1"), (3, "p3"), ("2019", "p4"), ("lag 1", "p3")]:
        assert list(read_returns(path, sheet=sheet)) == [name]
    for sheet, message in [(2, "'Empty' is empty"), (9, "matches none")]:
        with pytest.raises(DataError, match=message):
            read_returns(path, sheet=sheet)


def test_strict_open_xml(save):
    source = zipfile.ZipFile(io.BytesIO(workbook("Main")))
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            text = source.read(name).decode()
            for part in ("spreadsheetml/{}main", "officeDocument/{}relationships"):
                usual = "schemas.openxmlformats.org/" + part.format("2006/")
                text = text.replace(usual, "purl.oclc.org/ooxml/" + part.format(""))
            archive.writestr(name, text)
    assert_allclose(read_returns(save(stream.getvalue()))["p1"], RETURNS["Fir"])


def test_an_xls_file_with_an_unsorted_directory(save):
    import xlwt

    book = xlwt.Workbook()
    page = book.add_sheet("data")
    for i, (date, value) in enumerate([("date", "Fir"), *RETURNS["Fir"].items()]):
        page.write(i, 0, str(date))
        page.write(i, 1, value)
    book.save(stream := io.BytesIO())
    data = bytearray(stream.getvalue())
    entry = data.index("Workbook".encode("utf-16-le"))
    # A longer name sorts later, so it is wrong as the left sibling.
    name = "A longer name\0".encode("utf-16-le")
    struct.pack_into("<64sHBB3i", data, entry + 128, name, len(name), 2, 1, -1, -1, -1)
    struct.pack_into("<i", data, entry + 68, 2)
    assert_allclose(read_returns(save(bytes(data)))["Fir"], RETURNS["Fir"])


@pytest.mark.parametrize("error", [MemoryError(), pd.errors.ParserError("C error: out of memory")])
def test_running_out_of_memory_names_the_file_and_the_way_out(save, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(body, "as_floats", fail)
    with pytest.raises(MemoryError, match=r"data\.csv: ran out of memory.*fewer dates"):
        read_returns(save(RETURNS.to_csv()))


def test_dates_across_beside_a_column_of_dates(save):
    table = PRICES.T
    table.insert(0, "Launched", ["2001-05-14", "2009-11-30"])
    assert_allclose(read_returns(save(table.to_csv())), RETURNS)


def test_months_written_as_floats(save):
    dates = pd.DataFrame({"Year": RETURNS.index.year, "Month": RETURNS.index.month}, RETURNS.index)
    frame = read_returns(save(dates.astype({"Month": float}).join(RETURNS).to_csv(index=False)))
    assert list(frame.index) == list(RETURNS.index)


def with_bills(freq, rows, rate, name="Three months"):
    returns = changes(walks(rows=rows + 1, freq=freq, step=0.06 if freq == "MS" else 0.12))
    return returns.assign(**{name: rate * (1 + 0.1 * np.sin(np.arange(rows) / 3))})


@pytest.mark.slow
@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("unit", [1, 100])
@pytest.mark.parametrize("rows", [9, 80])
@pytest.mark.parametrize(
    ("freq", "rate"),
    [("MS", 0.004), ("MS", 0.014), ("QS", 0.004), ("QS", 0.014), ("QS", 0.03), ("YS", 0.12)],
)
def test_a_bill_rate_of_any_name_is_a_return(save, freq, rate, rows, unit, dated):
    returns = with_bills(freq, rows, rate)
    path = save((unit * returns).to_csv(index=dated))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "There are no dates|.*what a riskless asset earns")
        assert_allclose(read_returns(path), returns)


@pytest.mark.parametrize("freq", ["MS", "QS", "YS"])
def test_a_level_of_the_size_of_a_bill_rate_is_never_read_in_silence(save, freq):
    with pytest.warns(DataWarning, match="'Loonie' look like prices.*riskless"):
        read_returns(save((100 * with_bills(freq, 40, 0.0075, "Loonie")).to_csv()))


@pytest.mark.parametrize("name", ["EURUSD", "gbp/usd", "Fund price"])
def test_a_name_tells_a_price_from_a_bill_rate(save, name):
    with pytest.raises(DataError, match=f"'{name}' look like prices"):
        read_returns(save((100 * with_bills("MS", 40, 0.012, name)).to_csv()))
