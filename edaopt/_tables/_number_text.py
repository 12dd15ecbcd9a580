"""Amounts, percentages and quantities written as text, in the usual local forms."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from edaopt._tables._labels import as_number, visible
from edaopt._tables._units import MULTIPLES, conversion, currency, is_known, unit_name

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
    if currency(suffix) and not _split_multiple(suffix)[1]:
        money, suffix = currency(suffix) or "", ""
    elif later := _split_multiple(suffix)[1]:
        money, suffix = later, _split_multiple(suffix)[0]
    values = []
    for mark, written in zip(".,", _WRITTEN_WITH.values(), strict=True):
        plain = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + (match["exponent"] or "")
        values.append(float(signs[:1] + plain) if written.fullmatch(digits) else math.nan)
    if len(signs) > 1 or all(map(math.isnan, values)):
        return None
    return _Amount(values[0], values[1], money, suffix)


def _split_multiple(suffix: str) -> tuple[str, str | None]:
    """The multiple and the currency in a suffix such as "Mio. EUR"."""
    match = _MULTIPLE.fullmatch(suffix)
    return (match[1], currency(match[2])) if match else ("", None)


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
