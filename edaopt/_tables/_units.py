"""The currencies, multiples and units that stand beside a number in text."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

_SAME_CURRENCY = {"usd": "$", "us$": "$", "eur": "€", "euro": "€", "gbp": "£", "jpy": "¥"}
_SAME_CURRENCY |= {"inr": "₹", "rs": "₹", "brl": "r$", "fr": "chf", "sfr": "chf", "pln": "zł"}
_CURRENCY_WORD = re.compile(
    "aed|ars|aud|bgn|cad|chf|clp|cny|cop|czk|dkk|egp|hkd|huf|idr|ils|kes|krw|mxn|myr|ngn|nok|nzd|"
    "php|pkr|rmb|ron|rub|sar|sek|sgd|thb|try|twd|uah|vnd|zar|kr|kč|zł|lei|rp|tl|\u0440\u0443\u0431|円|元|원"
)

MULTIPLES = {"k": 1e3, "thousand": 1e3, "tsd": 1e3, "m": 1e6, "mn": 1e6, "mio": 1e6}
MULTIPLES |= {"million": 1e6, "b": 1e9, "bn": 1e9, "mrd": 1e9, "billion": 1e9}

_DAY = 86_400
_YEAR = 365.25 * _DAY
# For each thing measured, the size of each unit. Spellings of one unit are joined by a bar.
_MEASURES: dict[str, dict[str, float]] = {
    "mass": {"μg|ug": 1e-6, "mg": 1e-3, "g|gram": 1, "kg|kilo": 1e3, "t|tonne": 1e6}
    | {"oz": 28.349523125, "lb": 453.59237},
    "length": {"nm": 1e-9, "μm|um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m|metre|meter": 1, "km": 1e3}
    | {'in|inch|inche|"': 0.0254, "ft|feet|'": 0.3048, "mi|mile": 1609.344},
    "volume": {"μl|ul": 1e-6, "ml": 1e-3, "cl": 1e-2, "dl": 0.1, "l|litre|liter": 1},
    "time": {"ms": 1e-3, "s|sec|second": 1, "min|minute": 60, "h|hr|hour": 3600, "d|day": _DAY}
    | {"wk|week": 7 * _DAY, "mo|month": _YEAR / 12, "y|yr|year": _YEAR},
    "share": {"%|pct|percent": 1e4, "‰": 1e3, "ppm": 1},
    "power": {"w": 1, "kw": 1e3},
    "pressure": {"pa": 1, "hpa|mbar": 100, "kpa": 1e3, "bar": 1e5},
    "data": {"kb": 1, "mb": 1e3, "gb": 1e6, "tb": 1e9},
}
_UNITS = {
    name: (names.split("|")[0], measure, size)
    for measure, units in _MEASURES.items()
    for names, size in units.items()
    for name in names.split("|")
}


@lru_cache(maxsize=256)
def currency(text: str) -> str | None:
    """One name for each spelling of a currency, or None if the text is not one."""
    word = text.lower().rstrip(".")
    word = _SAME_CURRENCY.get(word, word)
    has_symbol = 0 < len(word) <= 4 and unicodedata.category(word[-1]) == "Sc"
    return word if has_symbol or _CURRENCY_WORD.fullmatch(word) else None


@lru_cache(maxsize=256)
def unit_name(text: str) -> str:
    """One name for each spelling of a unit, in the singular or the plural."""
    word = "".join(text.split()).rstrip(".")
    for name in (word.lower(), word.lower().removesuffix("s")):
        if name in _UNITS:
            return _UNITS[name][0]
    if re.fullmatch("[mM][A-Z][a-z]?", word):  # Milli and mega differ only in case.
        return word
    return word.lower().removesuffix("s") if len(word) > 3 else word.lower()


def is_known(unit: str) -> bool:
    return unit in _UNITS or currency(unit) is not None


def conversion(unit: str, wanted: str) -> float | None:
    """How many of the wanted unit make one of this, or None if they measure different things."""
    if unit == wanted:
        return 1.0
    if unit in _UNITS and wanted in _UNITS and _UNITS[unit][1] == _UNITS[wanted][1]:
        return _UNITS[unit][2] / _UNITS[wanted][2]
    return None
