"""Telling by their names which columns are an asset's open, close, volume and so on."""

import re
import unicodedata
from collections import defaultdict

from cvxdrport.data.messages import DataError, Notes, choose, option, quote, quoted


def key(name: object) -> str:
    """A name without case, accents, punctuation, a leading number, a currency or a chart's axis."""
    text = re.sub(r"^\d[a-z]?\. |\(([A-Z]{3}|[LR]\d)\)", "", str(name))
    text = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text.casefold()))
    return re.sub(r"(?<=[a-z]{3})price$", "", text)


def _keys(words: str) -> list[str]:
    return [key(word) for word in words.split()]


# In order of preference. Adjusted prices include dividends.
RETURNS = _keys("return returns ret totalreturn dlyret mthret trt1m")
ADJUSTED = _keys("adjclose adjustedclose adjusted")
PRICES = ADJUSTED + _keys(
    "close closelast pxlast last price prices closing prc nav "
    "zamknięcie schluss schlusskurs zuletzt kurs clôture dernier cierre último fechamento chiusura "
    "slotkoers laatste stängning kapanış şimdi цена закрытие 收盘 收盘价 收盤價 終値 종가"
)
_RANGE = _keys("open high low otwarcie eröffnung hoch tief ouverture apertura abertura 开盘 始値")
_VOLUMES = _keys(
    "volume vol totalvolume pxvolume marketcap sharesoutstanding wolumen volumen umsatz hacim "
    "объём 成交量 出来高 거래량"
)
_OTHERS = _keys("dividends stocksplits capitalgains change netchange pctchange")
_ALL = {*RETURNS, *PRICES, *_RANGE, *_VOLUMES, *_OTHERS}
_JOINT = re.compile(r"[\s._:/|,'-]+|(?<=[A-Z])(?=[A-Z][a-z])")

# For each column that has a known field: its asset, and that field.
Labels = dict[int, tuple[str, str]]


def is_field(name: object) -> bool:
    return key(name) in _ALL


def is_percent(field: str) -> bool:
    """Whether a field is in percent, as Compustat's total return is."""
    return "%" in field or key(field) == "trt1m"


def by_names(names: dict[int, str], stem: str) -> Labels:
    """The labels, if the columns are the fields of the asset `stem`, or have tickers joined on."""
    keys = set(map(key, names.values()))
    # OPEN, HIGH and LOW are also tickers, so it takes a price or a return among few columns.
    ranges, priced = len(keys.intersection(_RANGE)), not keys.isdisjoint(PRICES)
    telling = ranges > 2 or (priced and (ranges > 1 or not keys.isdisjoint(_VOLUMES)))
    if 1 < len(keys) < 20 and (priced or keys & {*RETURNS}) and (telling or keys <= _ALL):
        return {j: (stem, name) for j, name in names.items()}
    groups: dict[str, Labels] = defaultdict(dict)
    for j, name in names.items():
        if label := _split(name):
            groups[label[0]][j] = label
    fields = {asset: {key(own) for _, own in group.values()} for asset, group in groups.items()}
    assets = [asset for asset, own in fields.items() if len(own) > 1 and own & {*RETURNS, *PRICES}]
    return dict(sorted(item for asset in assets for item in groups[asset].items()))


def _split(name: str) -> tuple[str, str] | None:
    """The ticker and the longest field at either end, as in ALD.Adj Close or Close_ALD."""
    if is_field(name):
        return None
    name = name.strip("()'")
    cuts = [(name[: joint.start()], name[joint.end() :]) for joint in _JOINT.finditer(name)]
    cuts += [(right, left) for left, right in reversed(cuts)]
    found = ((_balanced(asset), field) for asset, field in cuts if asset and is_field(field))
    return None if is_field(name) else next(found, None)


def _balanced(name: str) -> str:
    return name if name.count("(") == name.count(")") else re.sub(r"[()]", "", name)


def unadjusted(labels: Labels, kept: list[int]) -> list[int]:
    """If the columns `kept` are adjusted closes, the columns of the closes as they were quoted."""
    if not all(j in labels and key(labels[j][1]) in ADJUSTED for j in kept):
        return []
    keys = {j: key(field) for j, (_, field) in labels.items()}
    close = next((word for word in PRICES if word not in ADJUSTED and word in keys.values()), None)
    return [j for j, own in keys.items() if own == close]


def choose_field(fields: list[str], table: str | None, notes: Notes) -> str:
    fields = list(dict.fromkeys(fields))
    keys = [key(field) for field in fields]
    known = [keys.index(each) for each in RETURNS + PRICES if each in keys]
    if table is None and not known and len(fields) > 1:
        raise DataError(
            f"each asset has several fields: {quoted(fields, 20)}. "
            f"Choose one, as in {option('columns', fields[0])}."
        )
    chosen = fields[[*known, 0][0] if table is None else choose(table, fields, "table")]
    if len(fields) > 1:
        notes.add(
            f"Read the field {quote(chosen)} of {quoted(fields, 10)}. "
            "Choose another with columns= (--columns)."
        )
    return chosen
