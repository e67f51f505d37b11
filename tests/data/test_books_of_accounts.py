"""Many accounts from one custodian's file."""

import random

import pytest

from cvxdrport.data import DataError, DataWarning, read_account, read_accounts

PLAIN = "Account,Symbol,Quantity\n"
FULL = "Account,Symbol,Description,Quantity,Market Value\n"
BOOK = [
    ("007", {"FIR": 1200, "OAK": 30.5}, 250.75),
    ("7", {"FIR": 5}, 0),
    ("1E5", {}, 90),
]


def contents(accounts):
    return [(name, each.shares.to_dict(), each.cash) for name, each in accounts.items()]


LAYOUTS = {
    "any order": PLAIN + "007,FIR,1200\n7,FIR,5\n1E5,Cash,90\n007,Cash,250.75\n007,OAK,30.5\n",
    "one decimal mark": "Depot;Ticker;Stück\n007;FIR;1.200\n007;OAK;30,5\n007;EUR;250,75\n"
    "7;FIR;5,000\n1E5;EUR;90\n",
    "titles, lots and totals": "Positions on 2 May\n\n" + FULL + "007,Total,,1230.5,13470.75\n"
    "007,FIR,Fir Inc,1000,10000\n007,OAK,Oak plc,30.5,1220\n007,FIR,Fir Inc,200,2000\n"
    "007,,Cash,,250.75\n\n7,FIR,Fir Inc,5,50\n7 Total,,,5,50\n\n"
    "1E5,MMFXX,Money Market Fund,90,90\n1E5,Account Total,,,90\nGrand Total,,,,13610.75\n",
    "blocks": PLAIN
    + "007,FIR,1200\n,OAK,30.5\n,Cash,250.75\n7,FIR,5\n1E5,Cash,90\n,Total,1576.25\n",
    "headings": PLAIN + "007,,\n,FIR,1200\n,OAK,30.5\n,Cash,250.75\n7,,\n,FIR,5\n1E5,,\n,Cash,90\n",
    "cash on every row": "Account,Symbol,Quantity,Cash Balance\n007,FIR,1200,250.75\n"
    "007,OAK,30.5,250.75\n7,FIR,5,\n1E5,,,90\n",
    "two columns that agree": "Account No,Account Name,Security,Qty\n007,Cash Reserve,FIR,1200\n"
    "007,Cash Reserve,OAK,30.5\n007,Cash Reserve,USD,250.75\n7,Bob,FIR,5\n1E5,Max,USD,90\n",
    "totals among the tickers": "Account,Class,ISIN,Qty\n007,Equity,FIR,1200\n007,Equity,OAK,30.5\n"
    "007,,Cash,250.75\n7,Equity,FIR,5\n7,,Total for 7,5\n1E5,,Cash,90\n",
    "kinds of account": "Account,Type,Symbol,Quantity,Value\n007,Cash,FIR,1200,1200\n"
    "007,Cash,OAK,30.5,61\n007,Cash,Cash,,250.75\n7,Margin,FIR,5,5\n1E5,Cash,,,90\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(save, layout):
    assert contents(read_accounts(save(LAYOUTS[layout]))) == BOOK


def test_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [
        ["Positions"],
        ["Account", "Symbol", "Shares"],
        ["007", "FIR", 2.5],
        [7, "Cash", 9],
    ]:
        book.active.append(row)
    book.save(path := tmp_path / "book.xlsx")
    assert contents(read_accounts(path)) == [("007", {"FIR": 2.5}, 0), ("7", {}, 9)]


def test_names_that_sound_like_something_else(save):
    names = ["NA", "USD", "Total Return", "Cash", "Max"]
    lines = "".join(f"{name},MAX,,4,8\n{name},SUM,,4,8\n{name},,Cash,,3\n" for name in names)
    expected = [(name, {"MAX": 4, "SUM": 4}, 3) for name in names]
    assert contents(read_accounts(save(FULL + lines))) == expected


def test_columns_settle_which_is_the_account(save):
    path = save("Client,Account,Code,Held\nAnn,1,FIR,3\nAnn,2,OAK,4\n")
    with pytest.raises(DataError, match="each of 'Client', 'Account' could be the account"):
        read_accounts(path)
    assert list(read_accounts(path, {"account": "Account"})) == ["1", "2"]
    merged = read_accounts(path, columns={"account": "Client", "asset": "Code", "shares": "Held"})
    assert contents(merged) == [("Ann", {"FIR": 3, "OAK": 4}, 0)]


def test_tickers_are_spelled_alike_in_every_account(save):
    path = save(FULL + "A,BRK/B,,1,9\nB,BRK-B,,2,18\nC,BRK.B,,3,27\nC,TOTAL,,7,70\nC,YEW,,1,5\n")
    accounts = read_accounts(path, assets=["BRK-B", "TOTAL"])
    assert [each.shares["BRK-B"] for each in accounts.values()] == [1, 2, 3]
    assert accounts["C"].shares.attrs["prices"] == {"BRK-B": 9, "TOTAL": 10, "YEW": 5}
    assert "Read 3 accounts." in accounts["A"].shares.attrs["notes"]


def test_round_lots_are_not_taken_for_the_codes_of_accounts(save):
    lines = "A,FIR,100\nA,FIR,200\nA,OAK,100\nA,YEW,200\n"
    assert read_accounts(save(PLAIN + lines))["A"].shares["FIR"] == 300


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FULL + "".join(f"{k},FIR,,1,9\n{k},,Future,2,7\n" for k in "ABC"), "lines 3, 5, 7 out"),
        ("Account,Symbol,Qty,Saldo\nA,FIR,1,50\nA,OAK,2,50\nB,FIR,3,9\n", "it is in 'Saldo'"),
        (PLAIN + "A,FIR,1\nB,,\nC,,\nD,FIR,2\n", "Skipped 'B', 'C'"),
    ],
)
def test_a_warning_is_given_once(save, text, message):
    with pytest.warns(DataWarning, match=message) as caught:
        read_accounts(save(text))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Symbol,Quantity\nFIR,1\n", "no columns of accounts"),
        ("Account,FIR,OAK,Cash\nA,1,2,30\nB,4,5,60\n", "unpivot a wide table"),
        ("Symbol,A,B\nFIR,1,2\nCash,30,60\n", "unpivot a wide table"),
        (PLAIN + "A,FIR,1\n" + PLAIN + "B,FIR,2\n", "with one header"),
        (PLAIN + "A,FIR,1\nB,OAK,x\nB,FIR,2\n", "account 'B': line 3, 'OAK'"),
        (PLAIN + "A,FIR,1\nA,OAK,2\n,Cash,5\n", "line 4 has no account"),
        (PLAIN + ",FIR,1\nA,OAK,2\n", "line 2 has no account"),
        (PLAIN + "A,FIR,1\nB,FIR,2\nTotal,FIR,3\n", "line 4: 'Total' may be a sum"),
        (PLAIN + "A,FIR,1\nA,Total,7\n", "account 'A': line 3 is named as a total"),
        (PLAIN + "A,Cash,7\nA,Total Cash,7\n", "account 'A': line 3 may be the sum"),
        (PLAIN + "A,USD,1\nB,USD,2\nB,EUR,3\n", "'B': the cash on lines 3, 4 is in several"),
        ("Account,Symbol,Qty,Value\nA,FIR,1,9\n\nB,Cash,,5\n", "line 4 seems to hold cash"),
        ("Cash,500\n" + PLAIN + "A,FIR,1\nB,FIR,2\n", "line 1 seems to hold cash"),
        ("Account,Symbol,Qty,Cash\nA,FIR,1,9\nA,OAK,1,8\n", "'A': line 3 has a second amount"),
        ("Account,Symbol,Qty,Cash\nA,FIR,1,9\nA,USD,4,9\n", "4.00 in rows of cash, but 9.00"),
        ("Account,Symbol,Qty,Cash\nA,FIR,1,\nA Total,,1,9\n", "filled only in totals"),
        (FULL + "A,FIR,,1,9\nA Total,,Cash,,5\n", "line 3: 'A Total' may be a sum"),
        ("Account,Symbol,Qty,Settled cash\nA,FIR,1,9\n", "cash is in 'Settled cash'"),
        ("Account,Name,Code,Qty\nA,Ann,FIR,1\nA,Ann,OAK,2\n", "which column names the assets"),
        (
            "Date,Account,Symbol,Qty\n2024-01-31,A,FIR,1\n2024-02-29,A,FIR,2\n",
            "account 'A': line 3 has 'FIR' for a second date",
        ),
    ],
)
def test_what_is_ambiguous_is_refused(save, text, message):
    with pytest.raises(DataError, match=message):
        read_accounts(save(text))


@pytest.mark.parametrize("header", ["Account", "Client"])
def test_read_account_points_to_read_accounts(save, header):
    with pytest.raises(DataError, match=r"several accounts.*read_accounts"):
        read_account(save(f"{header},Symbol,Quantity\nAnn,FIR,10\nBob,FIR,5\n"))


def test_a_large_shuffled_book_keeps_its_names_as_text(save):
    # Over a megabyte, a plain file with dates would otherwise be read as numbers.
    book = {f"{k:05}": {f"T{j}": k + j + 1 for j in range(100)} for k in range(450)}
    lines = [f"2024-01-31,{k},{name},{n}\n" for k in book for name, n in book[k].items()]
    random.Random(0).shuffle(lines)
    accounts = read_accounts(save("date,account,symbol,shares\n" + "".join(lines)))
    assert {name: each.shares.to_dict() for name, each in accounts.items()} == book


def test_a_name_that_only_mentions_cash_gets_one_warning(save):
    text = PLAIN + "A,Cash Converters,4\nB,Cash Converters,5\nB,Cash,9\n"
    with pytest.warns(DataWarning, match="'Cash Converters' as a holding") as caught:
        found = contents(read_accounts(save(text)))
    assert found == [("A", {"Cash Converters": 4}, 0), ("B", {"Cash Converters": 5}, 9)]
    assert len(caught) == 1
