"""From the options that `solve` and `backtest` share to returns and a model's arguments."""

import csv
import re
import warnings
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from cvxdrport._inputs.labels import listing
from cvxdrport.cli.console import note
from cvxdrport.cli.parser import flag, number
from cvxdrport.data import (
    Account,
    DataError,
    DataWarning,
    read_constraints,
    read_returns,
    read_weights,
)
from cvxdrport.data.panels import read_by_date, read_sectors
from cvxdrport.model.arguments.keywords import KEYWORDS, LIMITS, Shape
from cvxdrport.model.terms.costs import Costs
from cvxdrport.utility.utility import Utility

MOST_NOTES = 3
READER_OPTIONS = ("table", "sheet", "dayfirst", "decimal", "encoding")
SOLVER_OPTIONS = ("method", "eps", "max_iters", "max_nodes", "time_limit")
WEIGHT_OPTIONS = [name for name, keyword in LIMITS.items() if keyword.shape is Shape.WEIGHTS]
MODEL_OPTIONS = (
    *(name for name, keyword in LIMITS.items() if keyword.summary),
    *("radius", "objective", "covariance", "halflife", "factors"),
)


def read(reader: Callable[..., Any], path: Path | list[Path], verbose: bool, **options: Any) -> Any:
    """Read a file, and print the reader's notes. Of too many, the units and warnings come first."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        found = reader(path, **options)
    if found is None:
        return None
    # Each account of a book has the notes on the whole file.
    first = next(iter(found.values())) if isinstance(found, dict) else found
    table = first.shares if isinstance(first, Account) else first
    lines = list((table[0] if isinstance(table, tuple) else table).attrs.get("notes", ()))
    if len(lines) > MOST_NOTES and not verbose:
        warned = " ".join(str(each.message) for each in caught)
        lines.sort(key=lambda line: "--common-dates" not in line)
        lines.sort(key=lambda line: (not line.startswith("Read the numbers"), line not in warned))
        lines[MOST_NOTES - 1 :] = [f"--verbose shows {len(lines) - MOST_NOTES + 1} more notes."]
    name = f"{len(path)} files" if isinstance(path, list) else path.name
    for line in lines:
        note(f"{name}: {line}")
    return found


def risk_free(options: Namespace) -> float | pd.Series:
    if not isinstance(path := options.risk_free, Path):
        return path
    return series(options, path, "--risk-free", units="decimal")


def series(options: Namespace, path: Path, option: str, units: str | None = None) -> pd.Series:
    """The returns in a file with dates and one column."""
    given = {"dayfirst": options.dayfirst, **spelling(options)}
    table = read(read_returns, path, options.verbose, units=units, **given)
    if table.shape[1] != 1:
        raise DataError(f"{option} needs dates and one column, but {path} has {listing(table)}.")
    return table.iloc[:, 0]


def protect(outputs: list[Path], *sources: Path | str | None, option: str = "--out") -> None:
    """Refuse to write over a file that is read."""
    for source in (Path(source) for source in sources if source is not None):
        if source.exists() and any(out.exists() and out.samefile(source) for out in outputs):
            raise ValueError(f"{option} would overwrite the input {source}. Choose another name.")


def model_files(options: Namespace) -> list[Path | str | None]:
    """The files that are read, but for the previous weights."""
    weights = (getattr(options, name) for name in WEIGHT_OPTIONS)
    inside = (file for folder in options.files if folder.is_dir() for file in folder.iterdir())
    return [
        *options.files,
        *inside,
        options.constraint_table,
        options.mean,
        options.sectors,
        *weights,
    ]


def price_source(options: Namespace) -> tuple[Any, dict[str, Any]]:
    """The files of returns or prices, and the reader's arguments that say how they are laid out."""
    files = options.files if len(options.files) > 1 else options.files[0]
    columns = None if options.columns is None else names_in(options.columns)
    return files, {key: getattr(options, key) for key in READER_OPTIONS} | {"columns": columns}


def returns(options: Namespace) -> pd.DataFrame:
    """The file's returns, for the chosen dates and assets."""
    files, given = price_source(options)
    given |= {"common_dates": options.common_dates, "units": options.units}
    table = read(read_returns, files, options.verbose, **given)
    if options.assets is not None:
        table = table[_assets_among(table, "--assets", options.assets)]
    if options.exclude is not None:
        table = table.drop(columns=_assets_among(table, "--exclude", options.exclude))
    for option, date, side in (("--start", options.start, 1), ("--end", options.end, -1)):
        if date is None:
            continue
        if not isinstance(table.index, pd.DatetimeIndex):
            raise DataError(f"{option} needs dates, and {files} has none.")
        period = _period(option, date)
        chosen = table.index >= period.start_time if side > 0 else table.index <= period.end_time
        if not chosen.any():
            first, last = table.index[0], table.index[-1]
            raise DataError(
                f"{option} {date} leaves nothing of {first:%Y-%m-%d} to {last:%Y-%m-%d}."
            )
        table = table[chosen]
    return table


def window(returns: pd.DataFrame, periods: int | None) -> pd.DataFrame:
    """The last returns, for a command that solves on one date."""
    if periods is not None and periods > len(returns):
        raise DataError(f"--window is {periods}, but there are only {len(returns)} returns.")
    returns = returns.tail(periods or len(returns))
    dated = isinstance(returns.index, pd.DatetimeIndex)
    span = f", {returns.index[0]:%Y-%m-%d} to {returns.index[-1]:%Y-%m-%d}" if dated else ""
    note(f"Using {len(returns)} returns of {returns.shape[1]} assets{span}.")
    if returns.isna().any(axis=None):
        note(
            "To avoid missing returns, use --window, --start, --end or --common-dates, or leave "
            "assets out with --exclude. With --account, a holding that is left out is sold."
        )
    return returns


def solver(options: Namespace) -> dict[str, Any]:
    """The arguments of `RobustPortfolio.solve`."""
    given = {key: value for key in SOLVER_OPTIONS if (value := getattr(options, key)) is not None}
    if options.solver != "DRADMM":
        import cvxpy as cp

        if given:
            raise ValueError(f"{flag(next(iter(given)))} is for --solver DRADMM only.")
        if options.solver not in cp.installed_solvers():
            installed = ", ".join(cp.installed_solvers())
            raise ValueError(f"--solver {options.solver} is not installed. These are: {installed}.")
    return given | {"solver": options.solver, "verbose": options.verbose}


def _assets_among(table: pd.DataFrame, option: str, text: str) -> list[str]:
    names = names_in(text)
    if unknown := [name for name in names if name not in table]:
        raise DataError(f"{option} has {listing(unknown)}, but the file has {listing(table)}.")
    return names


def _period(option: str, date: str) -> pd.Period:
    """Only year-first dates, so that day and month cannot be swapped."""
    try:
        if parts := re.fullmatch(r"(\d{4})(?:-?(\d\d)(?:-?(\d\d))?)?", date):
            return pd.Period("-".join(filter(None, parts.groups())))
    except ValueError:
        pass
    raise DataError(f"{option} {date} is not a date such as 2002, 2002-01 or 2002-01-31.")


def names_in(text: str) -> list[str]:
    """Names between commas. One that holds a comma goes in double quotes."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def _require_assets(
    labels: pd.Index, assets: pd.Index, path: Path, filler: str, advice: str = ""
) -> None:
    if len(unknown := labels.difference(assets, sort=False)):
        message = f"{path} has {listing(unknown)}, which the returns do not have. {advice}"
        raise DataError(message.strip())
    if len(missing := assets.difference(labels, sort=False)):
        raise DataError(f"{path} lacks {listing(missing)}. Add {filler}, or narrow --assets.")


def previous_weights(options: Namespace, assets: pd.Index) -> pd.Series | None:
    for name in ("previous", "benchmark"):
        if getattr(options, f"{name}_columns") and getattr(options, name) in (None, "equal"):
            raise ValueError(f"--{name}-columns needs a file of weights as --{name}.")
    if options.previous is None:
        return None
    try:
        given = {"units": options.previous_units, "columns": options.previous_columns}
        advice = KEYWORDS["previous_weights"].advice[1]
        return _weights(options.previous, options, assets, advice, **given)
    except DataError as error:
        raise DataError(str(error).replace("--units", "--previous-units")) from None


def _weights(
    source: str, options: Namespace, assets: pd.Index, advice: str = "", **given: Any
) -> pd.Series:
    if source == "equal":
        return pd.Series(1 / len(assets), assets)
    given |= {"assets": assets, **spelling(options)}
    weights = read(read_weights, Path(source), options.verbose, **given)
    _require_assets(weights.index, assets, Path(source), "a weight of 0 for each", advice)
    return weights


def costs(options: Namespace, weight: float | str | None) -> dict[str, Any]:
    """The arguments `cost` and `sell_cost`, for one value of --cost, or None for --positions."""
    names = ("impact", "power", "borrow", "fixed")
    given = {name: value for name in names if (value := getattr(options, name)) is not None}
    if not given:
        return {"cost": weight, "sell_cost": options.sell_cost}
    if "power" in given and "impact" not in given:
        raise ValueError("--power applies only with --impact.")
    if not isinstance(weight, float):
        raise ValueError(
            f"{flag(next(iter(given)))} cannot be combined with --cost cv or --positions."
        )
    return {"cost": Costs(weight, options.sell_cost, **given)}


def spelling(options: Namespace) -> dict[str, Any]:
    return {"decimal": options.decimal, "encoding": options.encoding}


def sectors(options: Namespace, assets: pd.Index) -> pd.Series | None:
    if options.sectors is None:
        return None
    return read(read_sectors, options.sectors, options.verbose, assets=assets, **spelling(options))


def model(options: Namespace, assets: pd.Index, by: pd.Series | None) -> dict[str, Any]:
    """The arguments of `RobustPortfolio.from_returns`, but for the costs and previous weights.

    `by` has the sectors.
    """
    arguments = {
        key: value for key in MODEL_OPTIONS if (value := getattr(options, key)) is not None
    }
    arguments |= {"utility": _utility(options), "constraints": options.constraint}
    arguments |= {"relative": True} if options.relative else {}
    if options.relax:
        arguments["relax"] = [[_limit(name) for name in rank.split(";")] for rank in options.relax]
    for name in arguments.keys() & WEIGHT_OPTIONS:
        arguments[name] = _benchmark(arguments[name], name, options, assets)
    if (path := options.mean) is not None:
        arguments["mean"] = _forecasts(path, options, assets)
    if by is not None:
        # Beside other groups, each sector is a list of its assets.
        arguments["groups"] = dict(assets.groupby(by[assets].to_numpy())) if options.group else by
    for text in options.group or ():
        name, equals, members = text.partition("=")
        if not equals or name.strip() in arguments.setdefault("groups", {}):
            raise ValueError(
                f"--group {text!r} needs a new name and assets, as in Energy=Oil,Coal."
            )
        arguments["groups"][name.strip()] = names_in(members)
    if (path := options.constraint_table) is not None:
        arguments["D"], arguments["d"] = read(
            read_constraints, path, options.verbose, assets=assets, **spelling(options)
        )
        _require_assets(arguments["D"].columns, assets, path, "an empty column for each")
    return arguments


def _by_date(path: Path, options: Namespace, assets: pd.Index, **given: Any) -> pd.DataFrame | None:
    """For a backtest, the file's table by date, if it has one."""
    if options.command != "backtest":
        return None
    given |= {"assets": assets, "dayfirst": options.dayfirst, **spelling(options)}
    return read(read_by_date, path, options.verbose, **given)


def _benchmark(source: str, name: str, options: Namespace, assets: pd.Index) -> Any:
    columns, path = getattr(options, f"{name}_columns", None), Path(source)
    own = {"are_weights": True, "columns": columns}
    if source != "equal" and (table := _by_date(path, options, assets, **own)) is not None:
        held = table.columns[table.any()].union(assets, sort=False)
        _require_assets(held, assets, path, "", "The tracking error needs their returns.")
        return table.reindex(columns=assets, fill_value=0.0)
    try:
        return _weights(source, options, assets, columns=columns)
    except DataError as error:
        # No option sets the units of this file.
        message = re.sub(r"Pass units=.*?, or write", "Write", str(error))
        raise DataError(message.replace("--previous-", f"{flag(name)}-")) from None


def _forecasts(path: Path, options: Namespace, assets: pd.Index) -> Any:
    if (table := _by_date(path, options, assets, are_weights=False)) is not None:
        _require_assets(table.columns.intersection(assets), assets, path, "a forecast for each")
        return table[assets]
    forecasts = read_weights(path, units="decimal", **spelling(options))
    _require_assets(forecasts.index, assets, path, "a forecast for each")
    return forecasts


def _limit(name: str) -> str:
    """A limit's keyword, which may be spelt as its option is, or else a constraint's text."""
    keyword = name.strip().lstrip("-").replace("-", "_")
    return {"constraint": "constraints", "constraint_table": "D"}.get(
        keyword, keyword if keyword in LIMITS else name.strip()
    )


def _utility(options: Namespace) -> Utility:
    text = options.utility
    if options.risk_aversion is not None:
        if text != "paper":
            raise ValueError(
                f"--risk-aversion is for the paper's utility. Remove --utility {text}."
            )
        return Utility.paper(risk_aversion=options.risk_aversion)
    name, _, rest = text.partition(":")
    makers: dict[tuple[str, int], Callable[..., Utility]] = {
        ("paper", 0): Utility.paper,
        ("cvar", 1): Utility.cvar,
        ("exponential", 4): Utility.exponential,
    }
    try:
        numbers = [number(part) for part in rest.split(",")] if rest else []
        return makers[name, len(numbers)](*numbers)
    except (ArgumentTypeError, KeyError):
        raise ValueError(
            f"--utility {text!r} must be like paper, cvar:0.95 or exponential:100,-0.05,0.01,5."
        ) from None
