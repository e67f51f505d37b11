"""The commands' arguments and help."""

import argparse
import math
import re
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from cvxdrport._version import __version__
from cvxdrport.model.arguments.keywords import LIMITS, Shape
from cvxdrport.solver.kernel import KERNEL

EXIT_CODES = """exit codes:
  0 done, 2 bad input, 3 infeasible, 4 unbounded, 5 not solved, 130 interrupted"""
EXAMPLES = {
    "": """  cvxdrport demo
  cvxdrport solve returns.csv --radius auto --window 60 --cost 10bp
  cvxdrport backtest prices.xlsx --radius auto --cost 0.001 0.01 --out results""",
    "solve": """  cvxdrport solve returns.csv --radius auto --risk-aversion 5 --window 60
  cvxdrport solve returns.csv --radius auto --lower 0 --upper 10%
  cvxdrport solve prices.csv --previous held.csv --cost 10bp --impact 0.01 --out new.csv
  cvxdrport solve prices/ --common-dates --previous broker.csv --radius auto --lower 0
  cvxdrport solve prices.csv --lower 0 --account holdings.csv --deposit 5000 --orders orders.csv
  cvxdrport solve returns.csv --benchmark index.csv --max-tracking-error 1% --lower 0
  cvxdrport solve returns.csv --group Energy=Oil,Coal --constraint "Energy <= 0.2" --json""",
    "backtest": """  cvxdrport backtest returns.csv --radius auto --out results
  cvxdrport backtest returns.csv --cost 0.001 0.01 cv --positions 10 --periods Y
  cvxdrport backtest prices.csv --benchmark index.csv --relative --mean alphas.csv --lower 0""",
    "rebalance": """  cvxdrport rebalance prices.csv --accounts book.csv --lower 0 --radius auto
  cvxdrport rebalance prices/ --accounts book.csv --lower 0 --commission 4.95 --min-order 250
  cvxdrport rebalance prices.csv --accounts book.csv --lower 0 --ban A17=Oil,Coal""",
    "reproduce": """  cvxdrport reproduce
  cvxdrport reproduce 48_Industry_Portfolios.CSV --out paper""",
    "demo": "  cvxdrport demo",
}


def number(text: str) -> float:
    """A decimal, or one written in percent or basis points."""
    digits, shift = text.strip().lower(), 0
    for suffix, places in (("%", 2), ("bp", 4), ("bps", 4)):
        if digits.endswith(suffix):
            digits, shift = digits.removesuffix(suffix), places
    try:
        value = float(Decimal(digits).scaleb(-shift))
    except (InvalidOperation, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.001, 0.1% or 10bp")
    return value


def _whole(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def _columns(text: str) -> dict[str, str]:
    """Pairs such as asset=Code, in which a header may hold commas."""
    pairs = [part.partition("=") for part in re.split(r",\s*(?=\w+=)", text)]
    if not all(header.strip() for *_, header in pairs):
        raise argparse.ArgumentTypeError(f"{text!r} must be pairs, such as asset=Code,weight=Share")
    return {role.strip(): header.strip() for role, _, header in pairs}


def _amount(text: str) -> float:
    """A plain number. A percentage would leave open what it is a percentage of."""
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text.strip()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a plain number such as 5000 or 0.5")
    return number(text)


def _hold(text: str) -> int | str:
    return text.upper() if text.upper() in ("W", "M", "Q", "Y") else _whole(text)


def _rate(text: str) -> float | Path:
    return Path(text) if Path(text).is_file() else number(text)


def _cost_weight(text: str) -> float | str:
    return text if text == "cv" else number(text)


def _radius(text: str) -> float | str:
    try:
        return text if text == "auto" else number(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither auto nor a number") from None


def flag(keyword: str) -> str:
    """The option for an argument of the library."""
    return f"--{keyword.replace('_', '-')}"


class _ArgumentParser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **options)
        # So that -5% and -1e-3 are values, as -0.05 is.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> Any:
        self.exit(2, f"error: {message}\nSee `{self.prog} --help`.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _ArgumentParser(
        prog="cvxdrport",
        description="Distributionally robust portfolios with transaction costs.",
        epilog=f"examples:\n{EXAMPLES['']}\n\n{EXIT_CODES}",
    )
    version = f"cvxdrport {__version__} ({KERNEL} kernel)"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        epilog = f"examples:\n{EXAMPLES[name]}\n\n{EXIT_CODES}"
        return commands.add_parser(name, help=summary, description=summary, epilog=epilog)

    _solve(command("solve", "Find the best portfolio for files of returns or prices."))
    _backtest(command("backtest", "Compare robust strategies with equal weights, out of sample."))
    _rebalance(command("rebalance", "Work out the orders for each account in a custodian's file."))
    add = command("reproduce", "Write the paper's Tables 1-3 and Figures 1-2.").add_argument
    add(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="French's 48 industries (default: download)",
    )
    add(
        "--out",
        type=Path,
        default=Path("reproduction"),
        metavar="FOLDER",
        help="default: %(default)s",
    )
    command("demo", "Solve one SDP on real returns with DRADMM, SCS and Clarabel.")
    return parser


def _solve(parser: argparse.ArgumentParser) -> None:
    add = _one_date(parser)
    add("--json", action="store_true", help="print a JSON object in place of the table")
    add("--out", type=Path, metavar="CSV", help="also write the weights and trades")
    add = _orders(parser)
    add("--account", type=Path, metavar="FILE", help="the shares and cash held; prints the orders")
    add("--deposit", type=_amount, metavar="X", help="cash to add first; negative to withdraw")
    add("--orders", type=Path, metavar="CSV", help="also write the orders")
    _data(parser)
    _model(parser)
    _solver(parser)


def _rebalance(parser: argparse.ArgumentParser) -> None:
    add = _one_date(parser)
    add("--out", type=Path, default=Path("orders"), metavar="FOLDER", help="default: %(default)s")
    add("--jobs", type=_whole, metavar="N", help="workers (default: 1)")
    add = _orders(parser)
    add("--accounts", type=Path, required=True, metavar="FILE", help="each one's shares and cash")
    for name, summary in (("--ban", "must not hold"), ("--freeze", "must not trade")):
        add(
            name, action="append", metavar="ACCOUNT=A,B,...",
            help=f"assets that an account {summary}; repeatable",
        )  # fmt: skip
    _data(parser)
    _model(parser, previous=False)
    _solver(parser)


def _one_date(parser: argparse.ArgumentParser) -> Callable[..., Any]:
    add = parser.add_argument
    add("--window", type=_whole, metavar="N", help="use the last N periods (default: all)")
    add("--cost", type=number, default=0.0, help="per unit traded, as 0.001 or 10bp (default: 0)")
    return add


def _orders(parser: argparse.ArgumentParser) -> Callable[..., Any]:
    add = parser.add_argument_group("orders, at the last prices in FILE").add_argument
    add(
        "--account-columns", type=_columns, metavar="asset=A,shares=B",
        help="the headers in the file of holdings, if they are not found; also value and account",
    )  # fmt: skip
    add("--lot", type=_amount, metavar="N", help="shares in a lot, as 100 or 0.001 (default: 1)")
    add("--commission", type=_amount, metavar="X", help="what each order costs, in currency")
    add("--min-order", type=_amount, metavar="X", help="the least value of an order, in currency")
    add("--trading-cost", type=number, metavar="COST", help="what is paid (default: --cost)")
    return add


def _solver(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("solver").add_argument
    add("--solver", default="DRADMM", type=str.upper, help="any CVXPY solver (default: DRADMM)")
    add(
        "--method", choices=("auto", "reduced", "paper", "conic"), help="for DRADMM (default: auto)"
    )
    add("--eps", type=number, help="DRADMM's tolerance (default: 1e-8)")
    add("--max-iters", type=_whole, metavar="N", help="DRADMM's limit on iterations")
    add("--max-nodes", type=_whole, metavar="N", help="DRADMM's limit on a search")
    add("--time-limit", type=number, metavar="SECONDS", help="DRADMM's limit on time")
    add("--verbose", action="store_true", help="print the solver's log and every note to stderr")


def _backtest(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--window", type=_whole, default=60, metavar="N", help="periods of history (default: 60)")
    add(
        "--hold", type=_hold, default=3, metavar="N",
        help="periods between trades (default: 3), or W, M, Q or Y for each calendar period's end",
    )  # fmt: skip
    add("--expanding", action="store_true", help="use all the history, and at least the window")
    add(
        "--cost", type=_cost_weight, nargs="+", action="extend", metavar="WEIGHT",
        help="a strategy for each penalty on trading; cv cross-validates it (default: 0.001)",
    )  # fmt: skip
    add(
        "--positions", type=_whole, nargs="+", action="extend", metavar="N",
        help="a strategy for each number of positions",
    )  # fmt: skip
    add(
        "--trading-cost",
        type=number,
        default=0.001,
        metavar="COST",
        help="what is paid (default: 10bp)",
    )
    add(
        "--risk-free", type=_rate, default=0.0, metavar="R",
        help="what cash earns per period, or a file of that by date (default: 0)",
    )  # fmt: skip
    add(
        "--periods-per-year", type=_amount, metavar="N",
        help="for annual figures (default: told from the dates)",
    )  # fmt: skip
    add("--delay", type=int, default=0, metavar="N", help="periods from a decision to its trade")
    add(
        "--benchmark-returns", type=Path, metavar="FILE",
        help="an index by date, to compare with (default: the weights of --benchmark, if given)",
    )  # fmt: skip
    add(
        "--drift-benchmark", action=argparse.BooleanOptionalAction,
        help="whether a benchmark by date moves with prices between its dates, as an index does",
    )  # fmt: skip
    add("--no-drift", action="store_true", help="keep weights constant between trades")
    add(
        "--missing-return",
        type=number,
        default=0.0,
        metavar="R",
        help="earned on delisting (default: 0)",
    )
    add("--periods", choices=("Y", "Q", "M"), help="also print each year, quarter or month")
    add("--jobs", type=_whole, metavar="N", help="strategies to run at once (default: 1)")
    add("--out", type=Path, default=Path("backtest"), metavar="FOLDER", help="default: %(default)s")
    add("--verbose", action="store_true", help="print every note about the files")
    _data(parser)
    _model(parser)


def _data(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="FILE",
        help="CSV, a workbook, Parquet or zip; or several, or a folder, to align by date",
    )  # fmt: skip
    add = parser.add_argument_group("data").add_argument
    add("--start", metavar="DATE", help="the first date to use, as 2002, 2002-01 or 2002-01-31")
    add("--end", metavar="DATE", help="the last date to use")
    add("--assets", metavar="A,B,...", help="use only these of the assets that were read")
    add("--exclude", metavar="A,B,...", help="leave these assets out, such as new listings")
    add("--columns", metavar="A,B,...", help="read only these assets or fields, by name or number")
    add("--common-dates", action="store_true", help="drop dates on which an asset has no price")
    add("--units", choices=("decimal", "percent", "prices"), help="default: told from the numbers")
    add("--table", help="which of several tables or fields, by title or number")
    add("--sheet", help="which worksheet, by name or number")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is 1 February")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", help="a codec, such as cp1251")


def _model(parser: argparse.ArgumentParser, previous: bool = True) -> None:
    add = parser.add_argument_group("model").add_argument
    add(
        "--radius", type=_radius, metavar="X",
        help="how wrong the moments may be; auto is advised (default: 0)",
    )  # fmt: skip
    add(
        "--risk-aversion", type=number, metavar="X",
        help="such as 5 (default: the paper's utility, 100 or more)",
    )  # fmt: skip
    if previous:
        add("--previous", metavar="FILE", help="the weights held now, or 'equal' (default: none)")
        add("--previous-units", choices=("decimal", "percent"), help="the units of that file")
        add(
            "--previous-columns", type=_columns, metavar="asset=A,weight=B",
            help="the headers in that file, if they are not found; or value=B",
        )  # fmt: skip
    add(
        "--benchmark-columns", type=_columns, metavar="asset=A,weight=B",
        help="the headers in the file of --benchmark, if they are not found",
    )  # fmt: skip
    add("--sell-cost", type=number, metavar="COST", help="where selling costs other than buying")
    add("--impact", type=number, metavar="COST", help="market impact, times |trade| to the --power")
    add("--power", type=number, metavar="P", help="above 1 and at most 2 (default: 1.5)")
    add("--borrow", type=number, metavar="FEE", help="per unit held short, per period")
    add("--fixed", type=number, metavar="COST", help="per asset traded, as a share of wealth")
    for name, keyword in LIMITS.items():
        if keyword.summary:
            kind, metavar = (str, "FILE") if keyword.shape is Shape.WEIGHTS else (number, "X")
            add(flag(name), type=kind, metavar=metavar, help=keyword.summary)
    add("--relative", action="store_true", help="value return and risk relative to --benchmark")
    add(
        "--constraint",
        action="append",
        metavar="TEXT",
        help='such as "Oil + Coal <= 0.15"; repeatable',
    )
    add(
        "--group", action="append", metavar="NAME=A,B,...", help="a sum for constraints; repeatable"
    )
    add("--sectors", type=Path, metavar="FILE", help="each asset's sector, which makes groups")
    add(
        "--relax", action="append", metavar="A;B",
        help="limits of one rank that may give way; repeat, from the first to give way",
    )  # fmt: skip
    add("--constraint-table", type=Path, metavar="FILE", help="D y >= d: a column per asset, and d")
    add("--mean", type=Path, metavar="FILE", help="forecasts per period (default: the sample mean)")
    add(
        "--covariance",
        choices=("sample", "ledoit_wolf", "ewm", "pca"),
        default="sample",
        help="default: sample",
    )
    add("--halflife", type=number, metavar="N", help="for ewm (default: half the window)")
    add("--factors", type=_whole, metavar="N", help="for pca (default: 3)")
    add(
        "--utility", default="paper", metavar="NAME",
        help="paper (default), cvar:LEVEL or exponential:AVERSION,LOW,HIGH,PIECES",
    )  # fmt: skip
    add(
        "--objective", choices=("utility", "oce_risk"),
        help="oce_risk minimises the risk, which with --utility cvar:LEVEL is CVaR",
    )  # fmt: skip
