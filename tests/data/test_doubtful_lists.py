"""Lists that could be misread are refused, and `columns` reads them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxdrport as dr
from cvxdrport.data import DataError, DataWarning, read_constraints

FUND = "No.,Issuer,Local code,Part. (%),Worth,Weight\n1,Elm,EL,70,1400,0\n2,Ash,AS,30,600,0\n"
HELD = "Code,Kind,Stock,Worth\nEL,Share,12,240\nAS,Share,5,100\nCash,Money,,55\n"


def test_columns_name_the_assets_and_their_weights_or_values(save):
    path, asset = save(FUND), {"asset": "Local code"}
    weights = dr.read_weights(path, columns=asset | {"weight": "Part. (%)"})
    assert weights.to_dict() == pytest.approx({"EL": 0.7, "AS": 0.3})
    with pytest.warns(DataWarning, match="share of the total 'Worth'"):
        assert_allclose(dr.read_weights(path, columns=asset | {"value": "Worth"}), weights)


def test_columns_name_the_shares_and_the_amount_of_cash(save):
    path = save("Holdings at noon\n" + HELD)
    with pytest.raises(DataError, match=r"'Code', 'Kind', 'Stock', 'Worth'.*'shares': \.\.\."):
        dr.read_account(path)
    account = dr.read_account(path, columns={"asset": "Code", "shares": "Stock", "value": "Worth"})
    assert (account.shares.to_dict(), account.cash) == ({"EL": 12, "AS": 5}, 55)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"weight": "Part"}, r"'Part' must name one column.*'Part. \(%\)'"),
        ({"asset": "Issuer", "weight": "Issuer"}, "must name one column, once"),
        ({"shares": "Worth"}, "keys among 'asset', 'weight', 'value'"),
        (["Issuer", "Worth"], "must be a dict"),
    ],
)
def test_wrong_columns(save, columns, message):
    with pytest.raises(DataError, match=message):
        dr.read_weights(save(FUND), columns=columns)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FUND, "row numbers or dates.*columns="),
        (FUND.replace("Local code", "Ticker"), "'Weight' is 0 in every row.*columns="),
        ("Day,Code,Weight\n2024-05-02,EL,0.6\n2024-05-02,AS,0.4\n", "row numbers or dates"),
        ("Day,Weight\n2024-05-02,0.6\n2024-05-03,0.4\n", "row numbers or dates"),
        ("Code,Issuer,Part\nEL,Elm,0.6\nAS,Ash,0.4\n", "'Code', 'Issuer', 'Part'.*columns="),
    ],
)
def test_lists_without_names_or_weights_are_refused(save, text, message):
    with pytest.raises(DataError, match=message):
        dr.read_weights(save(text))


def test_numbers_and_zeros_that_are_meant_are_read(save):
    assert dr.read_weights(save("Code,Weight\n7203,0.5\n202401,0.5\n")).index[0] == "7203"
    assert dr.read_weights(save("asset,weight,trade\n1,0,-0.5\n2,0,-0.5\n")).tolist() == [0, 0]


@pytest.mark.parametrize(
    "owners", [("K7", "K9"), ("K1", "K10"), ("Ann", "Bob"), ("40017", "40023")]
)
@pytest.mark.parametrize("header", ["Client", "Depot", "Account type", "Mandate", "Portfolio type"])
@pytest.mark.parametrize("first", [True, False])
def test_rows_of_several_owners_are_not_added_up(save, header, owners, first):
    table = pd.DataFrame({"Symbol": ["EL", "AS", "AS", "EL"], "Quantity": [7, 2, 31, 4]})
    table.insert(0 if first else 2, header, np.repeat(owners, 2))
    with pytest.raises(DataError, match=r"'EL' is on lines 2, 5.*several accounts"):
        dr.read_account(save(table.to_csv(index=False)))
    with pytest.raises(DataError, match=r"'EL' is on lines 2, 5.*several accounts"):
        dr.read_weights(save(table.to_csv(index=False).replace("Quantity", "Market Value")))


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Type,Quantity\nEL,Position,9\nEL,Lot,4\nEL,Lot,5\nAS,Position,3\n",
        "Symbol,Date,Quantity\nEL,,9\nEL,2020-01-06,9\nAS,,3\nAS,2021-03-01,3\n",
        "Symbol,Quantity,Price\nEL,4,20\nEL,5,20\nEL,9,20\n",
    ],
)
def test_a_position_is_not_added_to_its_lots(save, text):
    with pytest.raises(DataError, match=r"'EL' is on lines 2, 3.*position and its lots"):
        dr.read_account(save(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Kunde,Symbol,Quantity\n1,AS,9\n1,EL,5\n2,EL,30\n", "3, 4.*several accounts"),
        ("Holder,Symbol,Quantity\nAnn,AS,9\n,EL,5\nBob,OA,2\n,EL,30\n", "3, 5.*several accounts"),
        ("Symbol,Type,Quantity\nEL,Position,15\nEL,Lot,9\nEL,Lot,3\n", "2, 3, 4.*its lots"),
        ("Symbol,Quantity,Price\nEL,9,20\nAS,4,50\nEL,9,20\nAS,4,50\n", "2, 4.*its lots"),
        ("Symbol,Side,Quantity\nEL,Buy,15\nEL,Sell,4\nAS,Buy,2\n", "2, 3.*trades"),
        (
            "Date,Symbol,Quantity\n2024-01-31,EL,9\n2024-01-31,AS,4\n"
            "2024-02-29,EL,10\n2024-02-29,AS,3\n",
            "2, 4.*several dates",
        ),
    ],
)
def test_rows_that_may_be_anything_but_lots_are_refused(save, text, message):
    with pytest.raises(DataError, match=f"'EL' is on lines {message}"):
        dr.read_account(save(text))


def test_lots_may_share_a_date_a_size_and_a_price_with_another_asset(save):
    text = (
        "Symbol,Date,Quantity,Price,Value\nEL,2020-01-06,10,20,200\nAS,2020-01-06,10,20,200\n"
        "EL,2021-03-01,4,25,100\n"
    )
    assert dr.read_account(save(text)).shares.to_dict() == {"EL": 14, "AS": 10}


@pytest.mark.parametrize("numbers", ["1. 2. 3.", "01 02 03", "11 12 13", "3 2 1", "1 3 4"])
def test_row_numbers_are_refused_in_any_spelling(save, numbers):
    text = "No,Issuer,Weight\n{},Elm,50\n{},Ash,30\n{},Oak,20\n"
    with pytest.raises(DataError, match="row numbers or dates"):
        dr.read_weights(save(text.format(*numbers.split())))
    for codes in (["7201", "7202", "7203"], ["0001", "0002", "0003"], ["5", "700", "941"]):
        assert dr.read_weights(save(text.format(*codes))).index.tolist() == codes


def test_naming_the_assets_does_not_excuse_weights_of_0(save):
    with pytest.raises(DataError, match="'Weight' is 0 in every row"):
        dr.read_weights(save(FUND), columns={"asset": "Local code"})


def test_sections_under_titles_are_refused_as_such(save):
    text = "Positions\nSymbol,Quantity,Price\nEL,12,3\nAS,5,4\n\nTrades\nSymbol,Qty,Fee\nEL,3,1\n"
    with pytest.raises(DataError, match=r"several sections.*such as 2 to 6"):
        dr.read_account(save(text))


def test_two_spellings_of_a_ticker_get_a_warning(save):
    with pytest.warns(DataWarning, match=r"Kept 'el\.' apart"):
        dr.read_account(save("Symbol,Quantity,Price\nEL,4,20\nel.,6,20\nAS,9,10\n"))


def test_plain_lots_are_added_up(save):
    text = (
        "Symbol,Acquired,Term,Order,Quantity\nEL,2020-01-06,Long,X11,5\nEL,2024-02-01,Short,X12,5\n"
        "AS,2020-01-06,Long,X13,3\nAS,2021-03-01,Long,X14,4\n"
    )
    assert dr.read_account(save(text)).shares.to_dict() == {"EL": 10, "AS": 7}


@pytest.mark.parametrize("other", ["Cash", "Margin"])
def test_a_holding_that_is_priced_near_1_is_not_cash(save, other):
    text = (
        "Symbol,Description,Quantity,Current Value,Type\nMM**,MONEY MARKET,,$80.00,Cash\n"
        f"EL,ELM,12,$240.00,{other}\n912AB,BILL,500,$498.50,Cash\nAS,ASH,300,$300.90,Cash\n"
        "Pending Activity,,,$20.00,\n"
    )
    account = dr.read_account(save(text))
    assert (account.shares.to_dict(), account.cash) == ({"EL": 12, "912AB": 500, "AS": 300}, 100)


def test_a_total_in_the_first_column_is_skipped(save):
    text = "Slice,Name,Value,Owned quantity\nEL,Elm Inc,240,12\nAS,Ash Inc,100,5\nTotal,All,340,-\n"
    assert dr.read_account(save(text)).shares.to_dict() == {"EL": 12, "AS": 5}


def test_a_row_without_weight_or_value_is_skipped_with_a_warning(save):
    text = "Ticker,Weight (%),Market Value\nEL,70,1400\nFUT Z4,,\nAS,30,600\n"
    with pytest.warns(DataWarning, match="FUT Z4"):
        assert dr.read_weights(save(text)).to_dict() == pytest.approx({"EL": 0.7, "AS": 0.3})
    with pytest.raises(DataError, match="the value is missing"):
        dr.read_weights(save(text.replace("Z4,,", "Z4,,50")))


def test_a_statement_in_sections_is_refused_as_such(save):
    text = (
        "Positions,Header,Symbol,Quantity\nPositions,Data,EL,12\n"
        "Fees,Header,Reason,Amount\nFees,Data,Custody,3\n"
    )
    with pytest.raises(DataError, match=r"several sections.*such as 1 to 2"):
        dr.read_account(save(text))


def test_other_columns_show_the_decimal_mark(save):
    rows = [f'"0{day}.04.2024","31.{day}50","0,{day}5%"' for day in range(1, 5)]
    prices = dr.read_prices(save("\n".join(['"Date","Close","Change %"', *rows])), dayfirst=True)
    assert prices.iloc[:, 0].tolist() == [31150, 31250, 31350, 31450]


def test_lines_of_a_failed_request_are_named(save):
    text = "Name,2020,2021,2022\n,not found,,\nEL,10.5,11.5,12.25\nAS,20.5,19.5,21.25\n"
    with pytest.raises(DataError, match="no name: 2"):
        dr.read_returns(save(text))


@pytest.mark.parametrize(
    ("name", "level", "noise"),
    [("X", 0.04, 0.6), ("T-bill", 4.0, 0.02), ("TB3MS", 4.0, 0.02), ("Yield", 4.0, 0.02)],
)
def test_a_lone_rate_in_percent_needs_its_units(save, name, level, noise):
    rates = level * (1 + noise * np.random.default_rng(0).normal(size=36))
    dates = pd.date_range("2015-01-01", periods=36, freq="MS", name="Date")
    with pytest.raises(DataError, match=r"rate of interest in percent.*units='percent'"):
        dr.read_returns(save(pd.Series(rates.round(2), dates, name=name).to_csv()))


def test_a_total_among_constraints_is_skipped_only_if_it_is_their_sum(save):
    text = "name,EL,AS,d\nlow,1,0,0.1\nhigh,0,-1,-0.7\nTotal,1,-1,{}\n"
    D, d = read_constraints(save(text.format(-0.6)))
    assert d.index.tolist() == ["low", "high"]
    assert "Skipped the row 'Total'" in D.attrs["notes"][-1]
    assert len(read_constraints(save(text.format(0.2)))[1]) == 3
    assert len(read_constraints(save(text.format(-0.6).replace("Total", "Total:")))[1]) == 2
