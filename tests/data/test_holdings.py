"""Lists of holdings in the shapes that funds and brokers publish."""

import pytest

from cvxdrport.data import DataError, DataWarning, read_weights

WANTED = pytest.approx({"FIR": 0.55, "OAK": 0.45})
SMALL_PRINT = '"' + "Holdings may change, and are no advice.\n" * 15 + '"\n'


@pytest.mark.parametrize(
    "text",
    [
        'Wood Fund\nAs of,"May 2, 2022"\nShares,"1,000"\n \nTicker,Name,Market Value,Weight (%)\n'
        '"FIR","FIR INC","5,500.00","55.00"\n"OAK","OAK PLC","4,500.00","45.00"\n' + SMALL_PRINT,
        "Fund Ticker,Holding Ticker,Shares,Weight\nWOOD,FIR ,10,55\nWOOD,OAK ,30,45\n",
        "Holding,Symbol,% of Net Assets\nFir Inc,FIR,55.0%\nOak plc,OAK,45.0%\nTotal,,100.0%\n",
        "Emittententicker;Name;Gewichtung (%)\nFIR;Fir AG;55,00\nOAK;Oak AG;45,00\n",
    ],
)
def test_lists_give_weights_by_ticker(save, text):
    assert read_weights(save(text)).to_dict() == WANTED


def test_the_key_is_the_column_that_matches_the_assets(save):
    path = save("Name,ISIN,Ticker,Weight\nFir Inc,XX01,FIR,55\nOak plc,XX02,OAK,45\n")
    assert list(read_weights(path).index) == ["FIR", "OAK"]
    assert list(read_weights(path, assets=["Oak plc", "Fir Inc"]).index) == ["Fir Inc", "Oak plc"]
    assert list(read_weights(path, assets=["XX02", "XX01"]).index) == ["XX01", "XX02"]
    weights = read_weights(path, assets=["OAK", "YEW", "FIR"])
    assert weights.to_dict() == pytest.approx({"FIR": 0.55, "OAK": 0.45, "YEW": 0})


def test_a_row_without_a_ticker_is_skipped_with_its_weight(save):
    path = save("company,ticker,weight (%)\nFir,FIR,55%\nDeposit,,2%\nOak,OAK,43%\n")
    with pytest.warns(DataWarning, match="Skipped 2.00%.*Deposit"):
        assert read_weights(path).to_dict() == pytest.approx({"FIR": 0.55, "OAK": 0.43})


def test_market_values_become_shares_of_the_whole_account(save):
    path = save(
        'Symbol,Description,Quantity,Market Value\nFIR,Fir Inc,10,"$5,000.00"\n'
        'OAK,Oak plc,30,"$4,000.00"\nCash & Cash Investments,--,--,"$1,000.00"\n'
        'Account Total,--,--,"$10,000.00"\n'
    )
    with pytest.warns(DataWarning) as caught:
        weights = read_weights(path, assets=["FIR", "OAK"])
    assert weights.to_dict() == pytest.approx({"FIR": 0.5, "OAK": 0.4})
    assert "Skipped 10.00% in rows that are cash" in str(caught[-1].message)


def test_a_holding_outside_the_assets_is_kept_and_a_bad_weight_is_refused(save):
    text = "Ticker,Name,Weight (%)\nFIR,Fir,55\nOAK,Oak,45\n"
    assert read_weights(save(text), assets=["FIR"]).to_dict() == WANTED
    with pytest.raises(DataError, match="line 3, 'OAK'"):
        read_weights(save(text.replace("45", "")))


def test_a_cash_account_does_not_make_its_stocks_cash(save):
    path = save(
        "Symbol,Description,Percent Of Account,Type\nMMF**,HELD IN MONEY MARKET,10%,Cash\n"
        "FIR,Fir Inc,50%,Cash\nOAK,Oak plc,40%,Cash\nAccount Total,--,--,--\n"
    )
    for assets in (["FIR"], ["FIR", "OAK"]):
        with pytest.warns(DataWarning, match="Skipped 10.00% in rows that are cash"):
            assert read_weights(path, assets=assets).to_dict() == {"FIR": 0.5, "OAK": 0.4}


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Market Value\nFIR,5500\nOAK,4500\n",
        "Symbol,Lot,Market Value\nFIR,a,5000\nOAK,b,4500\nFIR,c,500\n",
        "Symbol,Currency,Value in EUR\nFIR,USD,5500\nOAK,GBP,4500\n",
        "Symbol,Shares,Total Value\nFIR,1,5500\nOAK,1,4500\n\nDay,Symbol,Paid,Kind\nx,FIR,9,Buy\n",
    ],
)
def test_amounts_of_money(save, text):
    with pytest.warns(DataWarning, match="no weights, so each was|another table"):
        assert read_weights(save(text)).to_dict() == WANTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Symbol,Currency,Market Value\nFIR,USD,55\nOAK,JPY,6000\n", "several currencies"),
        ("Symbol,Name,Market Value\nFIR,Fir,$55\nOAK,Oak,¥6000\n", "several currencies"),
        ("Number,Symbol,% of Account\nA1,FIR,100%\nB2,OAK,100%\n", "200%.*one account"),
        ("Symbol,Quantity\nFIR,55\nOAK,45\n", "counts shares"),
        ("Symbol,Market Value\nFIR,55\nOAK,-55\n", "sums to 0"),
    ],
)
def test_numbers_that_are_not_shares_of_one_whole(save, text, message):
    with pytest.raises(DataError, match=message):
        read_weights(save(text))


def test_tickers_in_other_spellings(save):
    path = save("Symbol,Name,Weight\nFIR/B,Fir,55\nOAK,Oak,45\n")
    assert read_weights(path, assets=["OAK", "FIR-B"]).to_dict() == {"FIR-B": 0.55, "OAK": 0.45}
    with pytest.warns(DataWarning, match="'OAK' is 'OAK.L'"):
        assert read_weights(path, assets=["OAK.L", "FIR/B"])["OAK"] == 0.45


def test_an_asset_may_be_named_like_a_column_of_money(save):
    weights = read_weights(save("Growth,Total Value,Blend\n0.3,0.3,0.4\n"))
    assert weights.to_dict() == {"Growth": 0.3, "Total Value": 0.3, "Blend": 0.4}


@pytest.mark.parametrize(
    "text",
    [
        "Nimi;Määrä;Kurssi;Arvo\nFIR;100;55,00;5500,00\nOAK;30;150,00;4500,00\nYhteensä;;;10000\n",
        "Nimi,Kpl,Osto,Kurssi,Hinta,Arvo,Tuotto\nFIR,100,50,55,5000,5500,500\n"
        "OAK,30,160,150,4800,4500,-300\n",
        "Stock,Qty,Avg cost,LTP,Invested,Now\nFIR,100,50,55,5000,5500\nOAK,30,160,150,4800,4500\n",
        "Slice,Invested value,Value,Owned quantity\nFIR,5000,5500,100\nOAK,4800,4500,30\n",
        "Product,Aantal,Koers,Lokaal,,Waarde in EUR\nFIR,100,60,USD,6000,5500\n"
        "OAK,30,150,EUR,4500,4500\n",
    ],
)
def test_the_value_is_quantity_times_price_in_any_language(save, text):
    with pytest.warns(DataWarning, match="no weights, so each was"):
        assert read_weights(save(text)).to_dict() == WANTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("N,Kpl,a,b,c,e\nFIR,100,50,55,5000,5500\nOAK,30,160,150,4800,4500\n", "'c', 'e' could be"),
        ("N,Kpl,a,b,c\nFIR,100,55,5500,USD\nOAK,30,150,4500,JPY\n", "several currencies"),
        ("N,Qty,Avg cost,Paid\nFIR,100,50,5000\nOAK,30,160,4800\n", "found no weights"),
        ("One\nSymbol,Qty,Weight\nFIR,1,1\n\nTwo\nSymbol,Qty,Weight\nOAK,1,1\n", "line 6. To pick"),
    ],
)
def test_values_that_are_in_doubt_are_refused(save, text, message):
    with pytest.raises(DataError, match=message):
        read_weights(save(text))


@pytest.mark.parametrize("header", ["Ticker,Name,Weight (%)", "Ticker,Firma,Gewichtung (%)"])
def test_firms_that_share_a_ticker_are_kept_apart(save, header):
    path = save(f"{header}\nFIR,Fir Inc,30\nOAK,Oak plc,45\nFIR,First Rail SA,25\n")
    wanted = {"FIR (Fir Inc)": 0.3, "OAK": 0.45, "FIR (First Rail SA)": 0.25}
    with pytest.warns(DataWarning, match="'Fir Inc' on line 2, 'First Rail SA' on line 4"):
        assert read_weights(path).to_dict() == wanted
    assert read_weights(path, assets=["OAK"]).to_dict() == wanted
    with pytest.raises(DataError, match="'FIR' stands for different securities"):
        read_weights(path, assets=["FIR", "OAK"])


def test_pending_activity_needs_no_weight(save):
    path = save("Symbol,Value,% of account\nFIR,55,55%\nOAK,45,45%\nPending Activity,0.01,\n")
    with pytest.warns(DataWarning, match="Pending Activity"):
        assert read_weights(path).to_dict() == WANTED


def test_the_prices_show_which_mark_separates_thousands(save):
    path = save('Symbol,Price,Market Value\nFIR,5.5,"1,100"\nOAK,4.5,900\n')
    with pytest.warns(DataWarning, match="no weights"):
        assert read_weights(path).to_dict() == WANTED


def test_a_list_without_names_is_refused(save):
    with pytest.raises(DataError, match="no row has a name"):
        read_weights(save("Symbol,Sector,Weight\n,Wood,55\n,Wood,45\n"))


@pytest.mark.parametrize(
    "text",
    [
        "Item,Quantity,Unit price,Amount\nPaper,10,4.5,45\nToner,2,60,120\n",
        "Item,Qty,Unit,Price,Currency,Total\nPaper,10,PCS,4.5,EUR,45\nInk,2,PCS,60,EUR,120\n",
        "Employee,Hours,Rate,Pay\nAnn,40,20,800\nBob,35,22,770\n",
        "Test,Value,Units,Low\nNa,140,mmol,135\nK,4,mmol,3.5\n",
        "Symbol,Side,Quantity,Price,Amount\nFIR,Buy,10,50,500\nOAK,Sell,5,20,100\n",
        "Date,Symbol,Quantity,Price,Value\n2024-01-02,FIR,10,50,500\n2024-01-03,FIR,5,20,100\n",
        "Ticker,Price,Shares outstanding,Market cap\nFIR,10,500,5000\nOAK,20,300,6000\n",
        "Ticker,EPS,PE,Price\nFIR,2,15,30\nOAK,3,20,60\n",
    ],
)
def test_a_product_does_not_make_a_table_a_portfolio(save, text):
    with pytest.raises(DataError, match="found no weights"):
        read_weights(save(text))


def test_the_assets_show_that_plain_names_are_holdings(save):
    path = save("Nimi,Kpl,Kurssi,Arvo\nKuusi,100,55,5500\nTammi,30,150,4500\n")
    with pytest.warns(DataWarning, match="no weights, so each was"):
        assert list(read_weights(path, assets=["Kuusi", "Tammi"])) == [0.55, 0.45]


def test_a_history_is_not_taken_for_one_portfolio(tmp_path):
    rows = "2024-01-31,FIR,60\n2024-01-31,OAK,40\n2024-02-29,FIR,55\n2024-02-29,OAK,45\n"
    (path := tmp_path / "index.csv").write_text(f"Date,Ticker,Weight (%)\n{rows}")
    with pytest.raises(DataError, match="weights for several dates"):
        read_weights(path)
    path.write_text(f"Date,Ticker,Market Value\n{rows}")
    with pytest.warns(DataWarning) as caught:
        read_weights(path)
    assert any("rows of several dates" in str(each.message) for each in caught)
