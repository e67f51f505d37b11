"""The codes and signs of currencies."""

import re

SIGNS = "$€£¥₹"
_CODES = "USD EUR GBP GBX GBp JPY CHF CAD AUD NZD SEK NOK DKK PLN HKD SGD CNY KRW INR BRL MXN"
CODES = frozenset(_CODES.split())
CURRENCIES = CODES | set(SIGNS)
CURRENCY_LABEL = re.compile(r"(?i)(\w+ )?(currency|curr|ccy|crncy|währung|devise|moneda|valuta)\W*")


def names_currency(header: str) -> bool:
    """Whether a header says which currency its column is in, as "Value (EUR)" does."""
    return not CURRENCIES.isdisjoint(re.split(r"[ ()]", header))
