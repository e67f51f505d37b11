"""Shares and cash, from plain lists and from brokers' statements."""

import pytest

from cvxdrport.data import DataError, DataWarning, read_account

HEADER = "Symbol,Description,Quantity,Price,Market Value\n"
HELD = "FIR,Fir Inc,1200,10.00,12000.00\nOAK,Oak plc,30.5,40.00,1220.00\n"


@pytest.mark.parametrize(
    "text",
    [
        "FIR,1200\nOAK,30.5\nCash,250.75\n",
        "name,shares\nUSD,250.75\nFIR,1200\nOAK,30.5\n",
        "Ticker;Stück\nFIR;1.200,00\nOAK;30,5\nCash;250,75\n",
        HEADER + HELD + "Cash & Cash Investments,--,--,--,$250.75\nAccount Total,,,,13470.75\n",
        HEADER + HELD + "MMFXX,Federal Money Market Fund,250.75,1.00,250.75\n",
        HEADER + HELD + "SWEEP**,Held in money market,,,300.75\nPending Activity,,,,-50.00\n",
        "Positions on 2 May\n\nAccount,Symbol,Qty,Current Value,% of account,Type\n"
        'X1,FIR,"1,000",$10000,74.2%,Cash\nX1,OAK,30.5,$1220,9.1%,Cash\n'
        "X1,FIR,200,$2000,14.8%,Margin\nX1,Cash,,$250.75,1.9%,Cash\n",
    ],
)
def test_shares_and_cash(save, text):
    account = read_account(save(text))
    assert (account.shares.to_dict(), account.cash) == ({"FIR": 1200, "OAK": 30.5}, 250.75)


def test_a_total_is_told_from_a_ticker_by_its_sum(save):
    total = read_account(save(f"{HEADER}{HELD}Total,,1230.5,50.00,13220.00\n"))
    assert total.shares.to_dict() == {"FIR": 1200, "OAK": 30.5}
    ticker = read_account(save(f"{HEADER}{HELD}TOTAL,Total SA,10,50.00,500.00\n"))
    assert ticker.shares.to_dict() == {"FIR": 1200, "OAK": 30.5, "TOTAL": 10}


def test_holdings_that_only_sound_like_cash(save):
    text = HEADER + "CASH,Pathway Bank,10,50,500\nCOWS,Cash Cows ETF,5,60,300\n,Cash,,,25\n"
    account = read_account(save(text))
    assert (account.shares.to_dict(), account.cash) == ({"CASH": 10, "COWS": 5}, 25)
    plain = read_account(save("name,shares\nCASH,10\nFIR,3\n"), assets=["CASH", "FIR"])
    assert (plain.shares["CASH"], plain.cash) == (10, 0)


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "FIR,Fir,-20,10,-200\nOAK,Oak,10,40,400\n",
        HEADER + "FIR,Fir,20,10,(200)\nOAK,Oak,10,40,400\n",
        "Symbol,Side,Quantity\nFIR,Short,20\nOAK,Long,10\n",
    ],
)
def test_short_positions(save, text):
    assert read_account(save(text)).shares.to_dict() == {"FIR": -20, "OAK": 10}


def test_tickers_are_spelled_as_the_assets_and_others_are_kept(save):
    account = read_account(save("name,shares\nBRK/B,3\nYEW,7\n"), assets=["BRK-B", "OAK"])
    assert account.shares.to_dict() == {"BRK-B": 3, "YEW": 7}


def test_a_line_without_a_ticker_is_left_out_with_a_warning(save):
    with pytest.warns(DataWarning, match="Left line 4 out of the account"):
        account = read_account(save(HEADER + HELD + ",Index future,2,100,200\n"))
    assert (len(account.shares), account.cash) == (2, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,weight\nFIR,0.6\nOAK,0.4\n", "no column of quantities"),
        ("FIR,0.6\nOAK,0.4\n", "as weights do"),
        ("FIR,60%\nOAK,30%\n", "is a percentage"),
        ("Symbol,Quantity,% of account\nFIR,10,90%\nCash,,10%\n", "does not give one amount"),
        ("Account,Symbol,Quantity\nX1,FIR,10\nX2,FIR,5\n", "several accounts"),
        ("Symbol,Shares,Quantity\nFIR,10,3\nOAK,5,2\n", "one column"),
        ("name,shares\nFIR,10\nUSD,100\nEUR,50\n", "several currencies"),
        ("name,shares\nFIR,10\nFIR,5\n", "FIR"),
        ("name,shares\nFIR,10\nOAK,\n", "line 3"),
        ("name;shares\nFIR;1,200\nOAK;5\n", "decimal"),
    ],
)
def test_what_is_not_an_account_is_refused(save, text, message):
    with pytest.raises(DataError, match=message):
        read_account(save(text))


def test_lots_are_added_up_but_firms_that_share_a_ticker_are_not(save):
    lots = read_account(save(HEADER + HELD + "FIR,FIR INC (margin),5,10,50\n"))
    assert lots.shares["FIR"] == 1205
    with pytest.raises(DataError, match="'Fir Inc' on line 2, 'First Rail' on line 4"):
        read_account(save(HEADER + HELD + "FIR,First Rail,5,10,50\n"), assets=["FIR"])


def test_the_cash_is_in_the_column_that_is_quantity_times_price(save):
    account = read_account(save("Product,Aantal,Koers,Totaal\nCash,,,25\nFIR,3,9,27\nOAK,2,4,8\n"))
    assert (account.shares.to_dict(), account.cash) == ({"FIR": 3, "OAK": 2}, 25)


@pytest.mark.parametrize("name", ["Cash Converters Intl", "Prime Money Market ETF"])
def test_a_name_that_only_mentions_cash_is_a_holding_without_a_value(save, name):
    with pytest.warns(DataWarning, match=f"Took '{name}' as a holding.*name it 'Cash'"):
        account = read_account(save(f"name,shares\n{name},400\nFIR,3\nCash,25\n"))
    assert (account.shares.to_dict(), account.cash) == ({name: 400, "FIR": 3}, 25)


@pytest.mark.parametrize(
    "name", ["Cash", "$CASH", "CASH_USD", "Cash (EUR)", "Cash balance", "Cash & Cash Equivalents"]
)
def test_a_name_that_says_only_cash_needs_no_value(save, name):
    account = read_account(save(f"name,shares\nFIR,3\n{name},25\n"))
    assert (account.shares.to_dict(), account.cash) == ({"FIR": 3}, 25)


@pytest.mark.parametrize("header", ["Client", "Owner", "Portfolio ID", "Holder"])
@pytest.mark.parametrize("names", ["Symbol", "Code"])
@pytest.mark.parametrize(("one", "other"), [("Ann", "Bob"), (1, 2)])
def test_owners_with_no_asset_in_common_are_not_merged(save, header, names, one, other):
    text = f"{names},{header},Quantity\nFIR,{one},3\nCash,{one},20\nOAK,{other},4\nCash,{other},5\n"
    with pytest.raises(DataError, match=f"several accounts, by '{header}'.*read_accounts"):
        read_account(save(text))
    assert read_account(save(text.replace(f",{other},", f",{one},"))).cash == 25


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Quantity,Portfolio %\nFIR,3,40\nOAK,4,60\n",
        "Symbol,Quantity,Portfolio\nFIR,3,40%\nOAK,4,60%\n",
        "Portfolio,Shares,Price\nFIR,3,10\nOAK,4,20\n",
    ],
)
def test_weights_and_tickers_are_not_owners(save, text):
    assert read_account(save(text)).shares.to_dict() == {"FIR": 3, "OAK": 4}
