"""Dates in their usual spellings, with the order of day and month settled for a whole column."""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from cvxdrport.data.messages import DataError, Notes, quote, row_label

# In English, and abbreviated as in the other Germanic and Romance languages.
_MONTHS = (
    *("jan(?:uary?|v)?|ene|gen", "feb(?:ruary?|r)?|f[eé]vr?", "mar(?:ch|s)?|märz?|mr[zt]"),
    *("apr(?:il)?|a[bv]r", "ma[yijg]|mei", "jun[ei]?|juin|giu", "jul[yi]?|juil|lug"),
    *("aug(?:ust)?|ago|août", "sep(?:t|tember)?|set", "o[ck]t(?:ober)?|o[tu]t"),
    *("nov(?:ember)?", "de[cz](?:ember)?|déc|dic|des"),
)
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})\.?"
DATE_ADVICE = "Write it like 2024-01-31: month names are known in Western European languages only."
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_YEAR = r"(?P<year>(?:1[789]|2[01])\d\d)"
_ANY_YEAR = r"(?P<year>\d{4}|\d\d)"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
# The zone is matched and dropped: a close belongs to the exchange's calendar day.
_TIME = (
    r"(?:(?:t|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
)
_SPELLINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_TIME}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)?(?:\.0)?",
        rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<middle>\d\d?)(?P=mark){_ANY_YEAR}{_TIME}",
        rf"{_YEAR}[-/m:](?P<month>\d\d?)",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_ANY_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_NAME}[-/ ]{_DAY},?[-/ ]{_ANY_YEAR}{_TIME}",
        rf"{_NAME}[-/ ]?{_ANY_YEAR}",
        rf"{_YEAR}[-/ ]{_NAME}(?:[-/ ]{_DAY})?",
        rf"{_YEAR}年(?P<month>\d\d?)月(?:{_DAY}日)?",
        rf"{_YEAR}[- ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[- ]{_YEAR}",
        _YEAR,
        r"(?P<serial>[1-6]\d{4})(?:\.0+)?",
        # Seconds since 1970, and any digits of their fraction.
        r"(?P<unix>1\d{9}|[3-9]\d{8})(?:\d{3}){0,3}(?:\.\d+)?",
    )
]
_DATE_NAME = re.compile(
    r"(?:.*[\W_])?(?:dates?|datum|datetime|timestamp)(?:[\W_].*)?|time|day|week|month|quarter|year"
    r"|period|index|unix|yyyymm(?:dd)?|caldt|datadate|fecha|data|monat|mois|as ?of|日期|日付",
    re.IGNORECASE,
)
_Parts = dict[str, str]


def is_date_name(name: object) -> bool:
    return _DATE_NAME.fullmatch(str(name).strip()) is not None


# The files of a folder share their dates.
@lru_cache(maxsize=1 << 14)
def date_parts(text: str) -> _Parts | None:
    """The named pieces of something shaped like a date, valid or not."""
    text = unicodedata.normalize("NFKC", text).strip().removeprefix("'")
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            return {key: value for key, value in match.groupdict().items() if value}
    return None


def parse_dates(
    texts: Sequence[str], place: Callable[[int], str], dayfirst: bool | None, notes: Notes
) -> pd.DatetimeIndex:
    """Parse a column of dates. `place` says where the text at a position was found."""
    # Long files repeat each date once per asset.
    codes, spelled = pd.factorize(np.asarray(texts, dtype=object))

    def cite(unique: int) -> str:
        return f"{place(int(np.argmax(codes == unique)))}: {quote(spelled[unique])}"

    parts = [date_parts(text) or {} for text in spelled]
    _require_one_frequency(parts, spelled, cite)
    order = _settle_order(parts, cite, notes) if dayfirst is None else dayfirst
    dates = []
    for i, part in enumerate(parts):
        try:
            dates.append(_build(part, order))
        except ValueError:
            how = f" with the {'day' if order else 'month'} first" if "first" in part else ""
            raise DataError(f"{cite(i)} is not a valid date{how}. Correct it.") from None
    index = pd.DatetimeIndex(dates, dtype="datetime64[us]", name="date")
    if any(len(part.get("year", "")) == 2 for part in parts):
        if not (index.is_monotonic_increasing or index.is_monotonic_decreasing) or (
            dayfirst is None and _fits_year_first(parts, index)
        ):
            raise DataError(
                f"{cite(0)} has a two-digit year, and the dates do not settle which year is "
                "meant. Write years with four digits."
            )
        notes.add(f"Read two-digit years as {index.min().year} to {index.max().year}.")
    for key, kind in (("serial", "spreadsheet day numbers"), ("unix", "Unix time, in UTC,")):
        if any(key in part for part in parts):
            notes.add(f"Read {kind} as dates: {spelled[0]} is {row_label(index[0])}.")
    return index[codes]


def period_of(part: _Parts) -> str:
    if part.keys() & {"day", "first", "serial", "unix"}:
        return "day"
    if part.keys() & {"month", "name"}:
        return "month"
    return "quarter" if "quarter" in part else "year"


def _settle_order(parts: list[_Parts], cite: Callable[[int], str], notes: Notes) -> bool:
    pairs = {i: (int(p["first"]), int(p["middle"])) for i, p in enumerate(parts) if "first" in p}
    day_first = [i for i, (first, _) in pairs.items() if first > 12]
    month_first = [i for i, (_, middle) in pairs.items() if middle > 12]
    if day_first and month_first and day_first[0] != month_first[0]:
        raise DataError(
            f"{cite(day_first[0])} has the day first, but {cite(month_first[0])} has the month "
            "first. Write all dates in one order."
        )
    if day_first or month_first:
        order = "day" if day_first else "month"
        notes.add(f"Read dates with the {order} first ({cite((day_first or month_first)[0])}).")
    elif unclear := [i for i, (first, middle) in pairs.items() if first != middle]:
        raise DataError(
            f"{cite(unclear[0])} may have the day or the month first, and no other date settles "
            "it. Read it with dayfirst=True (--dayfirst) or dayfirst=False (--no-dayfirst)."
        )
    return bool(day_first)


def _fits_year_first(parts: list[_Parts], index: pd.DatetimeIndex) -> bool:
    """Whether dates such as 24-01-31 lie closer together when read as year, month, day."""
    try:
        dates = [dt.date(2000 + int(p["first"]), int(p["middle"]), int(p["year"])) for p in parts]
    except (KeyError, ValueError):
        return False
    return max(dates) - min(dates) < index.max() - index.min()


def _build(part: _Parts, dayfirst: bool) -> dt.datetime:
    if "serial" in part:
        return dt.datetime(1899, 12, 30) + dt.timedelta(days=int(part["serial"]))
    if "unix" in part:
        return dt.datetime(1970, 1, 1) + dt.timedelta(seconds=int(part["unix"]))
    year = int(part["year"])
    if len(part["year"]) == 2:
        year += 2000 if 2000 + year <= dt.date.today().year + 1 else 1900
    elif not 1700 <= year < 2200:
        raise ValueError(year)
    month, day = int(part.get("month", 1)), int(part.get("day", 1))
    if "first" in part:
        first, middle = int(part["first"]), int(part["middle"])
        day, month = (first, middle) if dayfirst else (middle, first)
    elif "name" in part:
        month = next(k for k, own in enumerate(_MONTHS, 1) if re.fullmatch(own, part["name"], re.I))
    elif "quarter" in part:
        month = 3 * int(part["quarter"]) - 2
    hour = int(part.get("hour", 0))
    if "half" in part:
        hour = hour % 12 + (12 if part["half"].lower() == "pm" else 0)
    minute, second = int(part.get("minute", 0)), int(part.get("second", 0))
    return dt.datetime(year, month, day, hour, minute, second)


def _require_one_frequency(parts: list, spelled: np.ndarray, cite: Callable[[int], str]) -> None:
    for i, part in enumerate(parts):
        if not part:
            raise DataError(f"{cite(i)} is not a date. {DATE_ADVICE}")
        if part.keys() != parts[0].keys() and period_of(part) != period_of(parts[0]):
            raise DataError(
                f"{cite(i)} is a {period_of(part)}, but {quote(spelled[0])} is a "
                f"{period_of(parts[0])}. Keep rows of one frequency."
            )
