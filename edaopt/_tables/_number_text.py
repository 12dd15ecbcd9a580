"""Amounts, percentages and quantities written as text, in the usual local forms."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from edaopt._tables._labels import as_number, visible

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

_PLAIN_MARKS = str.maketrans("\u2212\u2013\u2014\u2019\u066b\u066c\u066a", "---'.,%")
_AMOUNT = re.compile(
    r"(?P<sign>[-+]?) ?"
    r"(?P<prefix>(?:[A-Z]{1,3} (?=\W))?[^\d\s.,+-]{1,4}\.?)?? ?(?P<late_sign>[-+]?)"
    r"(?P<digits>\d+(?:[.,' ]\d+)*|[.,]\d+)"
    r"(?:[.,]-+|\.(?! ?[^\W\d]))?(?P<exponent>[eE][-+]?\d{1,3})?"
    r" ?(?P<suffix>[^\d\s.,:+/_-]+(?:\.? [^\d\s-]+){0,2}(?:-[123]|[23])?"
    r"|\S*/ ?\d*[^\d\s]+[23]?|[^\W\d_]+\.)?"
    r"\.?(?P<last_sign>-?)"
)
_QUOTED = re.compile(r'^=?"(.*)"$')
_BRACKETED = re.compile(r"([^\d()]*)\(([^()]*\d[^()]*)\)([^\d()]*)")
_CLOCK = re.compile(r"(\d+):([0-5]\d(?:\.\d+)?)(?::([0-5]\d(?:\.\d+)?))? ?(?:([ap])\.?m\.?)?", re.I)
_DAYS_AND_CLOCK = re.compile(r"(-?\d+) days?,? \+?(.+)")
_PART = re.compile(r"(\d+) ?([a-zA-Z]+|['\"]) ?")
_SEVERAL_PARTS = re.compile(f"(?:{_PART.pattern}){{2,4}}")
_MULTIPLE = re.compile(rf"({'|'.join(sorted(MULTIPLES, key=len, reverse=True))})\.? ?(.*)", re.I)
_WRITTEN_WITH = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(?:\1\d{{3}})*"
        rf"|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}})(?:{mark}\d+)?"
    )
    for mark, other in ((r"\.", ","), (",", r"\."))
}
_LONGEST = 60
# Among this many numbers with up to three decimals, some would have fewer.
_ENOUGH_TO_TELL = 20
_LARGE_PRICE = 10


class NumberForm(NamedTuple):
    """How a column writes its numbers. ``decimal`` is None while no cell has shown it."""

    decimal: str | None = None
    unit: str = ""
    multiples: bool = False


class NumberText(NamedTuple):
    """A value for each cell, NaN if it has none; and a sentence on each guess that was made."""

    values: np.ndarray
    form: NumberForm
    doubts: list[str]
    units: set[str]


class _Amount(NamedTuple):
    """A cell's value by each decimal mark, NaN where that mark cannot be meant."""

    by_point: float
    by_comma: float
    money: str = ""
    suffix: str = ""


def read_number_text(cells: Sequence[Any], known: NumberForm | None = None) -> NumberText:
    """Read the distinct cells of a column together. ``known`` is the form that it had before."""
    amounts = {i: amount for i, cell in enumerate(cells) if (amount := _parse(cell))}
    decimal, doubts = _decimal_mark(cells, amounts, known.decimal if known else None)
    multiples = bool(known and known.multiples) or _has_multiples(amounts, known)
    values, units = np.full(len(cells), np.nan), {}
    for i, amount in amounts.items():
        first, second = amount[1::-1] if decimal == "," else amount[:2]
        factor, units[i] = _unit_of(amount, multiples)
        values[i] = _times(second if math.isnan(first) else first, factor)
    counts = Counter(units.values())
    unit = known.unit if known and known.unit else _main_unit(counts)
    for i, own in units.items():
        if own and own != unit:
            values[i] = _times(values[i], conversion(own, unit) or math.nan)
    used = {own for own in counts if own and conversion(own, unit)}
    bare = [i for i, own in units.items() if not own and values[i]]
    if bare and used and _needs_unit(values[bare], unit, counts, len(used) > 1):
        doubts.append(f"{cells[bare[0]]!r} has no unit, and is taken to be in {unit!r}")
    return NumberText(values, NumberForm(decimal, unit, multiples), doubts, used)


def _needs_unit(bare: np.ndarray, unit: str, counts: Counter[str], mixed: bool) -> bool:
    """Whether numbers without a unit may be in another one than those that state theirs."""
    if unit == "%":
        return bool(np.abs(bare).max() <= 1)
    return mixed or (len(bare) > counts[unit] and not currency(unit))


def looks_like_number(cell: Any) -> bool:
    """Whether this is a number, with or without something that could be a unit."""
    return _parse(cell) is not None


def looks_like_quantity(cell: Any) -> bool:
    """Whether this is a number, alone or with a currency or a unit that is in common use."""
    amount = _parse(cell)
    if amount is None:
        return False
    return (
        bool(amount.money) or amount.suffix[:1] in ("", "°") or is_known(unit_name(amount.suffix))
    )


def _times(value: float, factor: float) -> float:
    """The product without the rounding noise that would make 1.1k differ from 1100."""
    return value if factor == 1 else float(f"{value * factor:.15g}")


def _parse(cell: Any) -> _Amount | None:
    if isinstance(cell, datetime.time):
        return _clock(cell.isoformat())
    number = as_number(cell)
    if not isinstance(cell, str) or not (math.isnan(number) or "." in cell):
        return None if math.isnan(number) else _Amount(number, number)
    if not math.isnan(number) and cell[-1].isdigit() and cell[-4:-3] != ".":
        return _Amount(number, math.nan)  # The usual case, without the cost of the patterns.
    if len(text := visible(cell)) > _LONGEST:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace("º", "°")).translate(_PLAIN_MARKS)
    # Spreadsheets mark a number as text with a leading apostrophe, or as ="12".
    text = " ".join(_QUOTED.sub(r"\1", text).removeprefix("'").split())
    if text.count("(") == 1 and (bracketed := _BRACKETED.fullmatch(text)):
        text = "-" + "".join(bracketed.groups())
    match = _AMOUNT.fullmatch(text)
    return (match and _amount(match)) or _clock(text) or _sum_of_parts(text)


def _amount(match: re.Match[str]) -> _Amount | None:
    digits, prefix, suffix = match["digits"], match["prefix"] or "", match["suffix"] or ""
    signs = match["sign"] + match["late_sign"] + match["last_sign"]
    money = currency(prefix.replace(" ", "")) or ""
    if prefix == "%" and not suffix:
        suffix = prefix
    elif prefix and not money:
        # Any word before an amount with cents is a currency; before other digits, it makes a code.
        if not (prefix.isalpha() and re.search(r" -?[\d.,' ]+[.,]\d\d$", match.string)):
            return None
        money = prefix.lower()
    multiple = _MULTIPLE.fullmatch(suffix)  # Such as "Mio. EUR".
    if multiple and (later := currency(multiple[2])):
        money, suffix = later, multiple[1]
    elif later := currency(suffix):
        money, suffix = later, ""
    values = []
    for mark, written in zip(".,", _WRITTEN_WITH.values(), strict=True):
        plain = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + (match["exponent"] or "")
        values.append(float(signs[:1] + plain) if written.fullmatch(digits) else math.nan)
    if len(signs) > 1 or all(map(math.isnan, values)):
        return None
    return _Amount(values[0], values[1], money, suffix)


def _clock(text: str) -> _Amount | None:
    """1:30 is 1.5, which is right whether it counts hours or minutes."""
    if (days := _DAYS_AND_CLOCK.fullmatch(text)) and (hours := _clock(days[2])):
        value = int(days[1]) + hours.by_point / 24
        return _Amount(value, value, "", "d")
    if not (match := _CLOCK.fullmatch(text)):
        return None
    whole = int(match[1]) % 12 + 12 * (match[4] in "pP") if match[4] else int(match[1])
    value = whole + float(match[2]) / 60 + float(match[3] or 0) / 3600
    return _Amount(value, value, "", ":")


def _sum_of_parts(text: str) -> _Amount | None:
    """A quantity such as 2 h 30 min, in its first unit."""
    text = re.sub(r"(' ?\d+)('')?$", r'\1"', text)  # Inches often go without their mark.
    if not _SEVERAL_PARTS.fullmatch(text):
        return None
    parts = [(int(count), unit_name(unit)) for count, unit in _PART.findall(text)]
    units = [unit for _, unit in parts]
    if "h" in units or "s" in units:
        parts = [(count, "min" if unit == "m" else unit) for count, unit in parts]
    first = parts[0][1]
    value = sum(count * (conversion(unit, first) or math.nan) for count, unit in parts)
    return (
        None
        if math.isnan(value) or len(set(units)) < len(units)
        else _Amount(value, value, "", first)
    )


def _decimal_mark(
    cells: Sequence[Any], amounts: dict[int, _Amount], known: str | None
) -> tuple[str | None, list[str]]:
    """The mark by which to read cells such as 1,234, which fit both."""
    votes = Counter(
        "," if math.isnan(a.by_point) else "."
        for a in amounts.values()
        if math.isnan(a.by_point) or math.isnan(a.by_comma)
    )
    open_cells = [i for i, a in amounts.items() if abs(a.by_point - a.by_comma) > 0]
    shown = [mark for mark in ".," if votes[mark] or mark == known]
    mark = max(shown, key=lambda mark: (votes[mark], mark == known)) if shown else None
    if not open_cells or len(shown) == 1:
        return mark, []
    example = min(open_cells, key=lambda i: cells[i])
    if mark is None:
        mark, sure = _guess_mark([amounts[i] for i in open_cells], list(amounts.values()))
        if sure:
            return mark, []
    value = amounts[example].by_comma if mark == "," else amounts[example].by_point
    return mark, [f"{cells[example]!r} can be read in two ways, and is taken for {value:g}"]


def _guess_mark(open_cells: list[_Amount], amounts: list[_Amount]) -> tuple[str, bool]:
    """The likelier mark when every separator has three digits after it, and whether it is sure."""
    has_comma = {abs(a.by_point) > abs(a.by_comma) for a in open_cells}
    if len(has_comma) > 1:
        return ".", False
    comma, first = has_comma.pop(), open_cells[0]
    if first.suffix == "%":
        return "," if comma else ".", True
    whole_cells = any(a.by_point == a.by_comma != 0 for a in amounts)
    if whole_cells and len(open_cells) >= _ENOUGH_TO_TELL:
        return "." if comma else ",", True
    # Only a small price, such as that of fuel, has three decimals.
    is_large = max(min(abs(a.by_point), abs(a.by_comma)) for a in open_cells) >= _LARGE_PRICE
    if comma:
        return ".", first.money in ("$", "£", "¥", "₹") or bool(first.money and is_large)
    return (",", is_large) if first.money not in ("", "$", "£") else (".", False)


def _has_multiples(amounts: dict[int, _Amount], known: NumberForm | None) -> bool:
    """Whether K, M and B are multiples here. Alone they may be kelvins, metres or a seat."""
    suffixes = {amount.suffix for amount in amounts.values()}
    letters = {suffix.lower() for suffix in suffixes}
    if known and known.unit and not currency(known.unit):
        return False
    if known is None and not letters <= {"", *MULTIPLES}:
        return False
    return "k" in suffixes or ("k" in letters and bool(letters & {"", "m"}))


def _unit_of(amount: _Amount, multiples: bool) -> tuple[float, str]:
    """The factor that a cell's suffix stands for, and its unit."""
    word = amount.suffix.lower().rstrip(".")
    if word in MULTIPLES and (multiples or amount.money or len(word) > 1):
        return MULTIPLES[word], amount.money
    return 1.0, amount.money + unit_name(amount.suffix)


def _main_unit(counts: Counter[str]) -> str:
    """The commonest unit. An unknown one that most cells lack, as in 12B, is not a unit."""
    units = sorted(
        unit for unit in counts if unit and (is_known(unit) or counts[unit] > counts[""])
    )
    return max(units, key=counts.__getitem__, default="")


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
