"""Dates written as text, in the usual local forms.

pandas guesses a format from a column's first cell, reads English months only and has a fixed
century for short years. Here all the cells decide together, and the decision can be stored.
"""

from __future__ import annotations

import calendar
import datetime
import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from edaopt._tables._labels import visible

# In English, German, French, Spanish, Italian, Portuguese, Dutch and Scandinavian, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|er|of|the|at|de|del|um|uhr"
    r"|(mon|diens|donners|frei|sams|sonn)tag|mittwoch|(lun|mar|mercre|jeu|vendre|same)di|dimanche"
    r"|[年月日년월일]"
)
_TIME = re.compile(
    r"(?:(?<=\d)t|\b)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\b\.?)? ?"
    r"(?:z\b|utc|gmt|[a-z]{1,3}[sde]t\b)? ?(?:([-+])(\d\d):?(\d\d)?\b)?"
)
_TOKEN = re.compile(r"\d+|[^\W\d_]+|[^\s.,/'-]")
_NUMERIC_DATE = re.compile(
    r"\d+([./-]) ?\d+\1 ?\d+\.?,?( at| um)?( uhr)?|\d\d \d\d \d{4}"
    r"|\d{4}[/-]\d\d?|\d\d?[/-]\d{4}|\d{4}\D?[年년].*"
)
_QUARTER = re.compile(r"q([1-4])[ /-]?(\d{4})|(\d{4})[ /-]?q([1-4])")
_WEEK = re.compile(r"(\d{4})-?w(\d\d)")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_YEARS = range(1600, 2400), range(9999, 10000)
# The latest year that a column of two-digit years is taken to reach.
_LATEST_SHORT_YEAR = 2049
_LONGEST = 60


class DateForm(NamedTuple):
    """How a column writes its dates. A field is None while no cell has shown it.

    Two-digit years fall in the hundred years that start with ``first_year``.
    """

    order: str | None = None
    first_year: int | None = None


class DateText(NamedTuple):
    """Seconds since 1970 for each cell, or NaN; and a sentence on each guess that was made."""

    values: np.ndarray
    form: DateForm
    doubts: list[str]


class _Date(NamedTuple):
    """The (year, month, day) that each possible order gives, and the time of day."""

    by_order: dict[str, tuple[int, int, int]]
    seconds: float


def read_date_text(cells: Sequence[Any], known: DateForm | None = None) -> DateText:
    """Read the distinct cells of a column together. ``known`` is the form that it had before."""
    known = known or DateForm()
    dates = {i: date for i, cell in enumerate(cells) if (date := _parse(cell))}
    order, doubtful = _choose_order(cells, dates, known.order)
    days = {
        i: date.by_order.get(order or "") or next(iter(date.by_order.values()))
        for i, date in dates.items()
    }
    first_year = known.first_year or _first_year({year for year, *_ in days.values() if year < 100})
    values = np.full(len(cells), np.nan)
    for i, (year, month, day) in days.items():
        if first_year and year < 100:
            year = first_year + (year - first_year) % 100
        values[i] = calendar.timegm((year, month, day, 0, 0, 0)) + dates[i].seconds
    doubts = [
        f"{cell!r} can be read in two ways, and is read {_ORDERS[order or '']}" for cell in doubtful
    ]
    return DateText(values, DateForm(order, first_year), doubts)


def looks_like_date(cell: Any) -> bool:
    return _parse(cell) is not None


def _parse(cell: Any) -> _Date | None:
    if not isinstance(cell, str) or len(cell) > _LONGEST:
        return None
    text, seconds = visible(cell).lower(), 0.0
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
        text = unicodedata.normalize("NFC", text).replace("\u2013", "-")
    if ":" in text and (time := _TIME.search(text)):
        text, seconds = text[: time.start()].rstrip(":") + text[time.end() :], _seconds(time)
    by_order = _read_day(" ".join(text.split()))
    return _Date(by_order, seconds) if by_order and not math.isnan(seconds) else None


def _seconds(time: re.Match[str]) -> float:
    hour, minute, second, half, sign, zone_hour, zone_minute = time.groups("")
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    if hours > 24 or int(minute) > 59:
        return math.nan
    offset = int(f"{sign}1") * (int(zone_hour or 0) * 60 + int(zone_minute or 0))
    return (hours * 60 + int(minute) - offset) * 60 + float(second.replace(",", ".") or 0)


@lru_cache(maxsize=16_384)
def _read_day(text: str) -> dict[str, tuple[int, int, int]]:
    """The day by each order that fits. The key is empty where the text itself shows the order."""
    if quarter := _QUARTER.fullmatch(text):
        month = str(3 * int(quarter[1] or quarter[4]) - 2)
        return _valid({"": (quarter[2] or quarter[3], month, "1")})
    if week := _WEEK.fullmatch(text):
        with suppress(ValueError):
            monday = datetime.date.fromisocalendar(int(week[1]), int(week[2]), 1)
            return _valid({"": tuple(monday.isoformat().split("-"))})
    tokens = _TOKEN.findall(text)
    fields = [token for token in tokens if token.isdecimal()]
    words = [t for t in tokens if not t.isdecimal() and not _FILLER.fullmatch(t)]
    if len(fields) not in (1, 2, 3) or len(words) > 1:
        return {}
    if words:
        return _read_named_month(text, _month(words[0]), fields) if _month(words[0]) else {}
    if not _NUMERIC_DATE.fullmatch(re.sub(r"^[a-z]+\.?,? ", "", text)):
        return {}
    if len(fields) < 3:
        return _valid({"": (*sorted(fields, key=len, reverse=True), "1", "1")[:3]})
    a, b, c = fields
    if len(a) == 4:
        return _valid({"": (a, b, c)})
    if "." in text:  # No country puts the month first between dots.
        return _valid({"": (c, b, a)}) or _valid({"mdy": (c, a, b)})
    return _valid({"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)})


def _read_named_month(text: str, month: str, fields: list[str]) -> dict[str, tuple[int, int, int]]:
    if len(fields) == 1:
        # A spreadsheet's Mar-21 is a month of 2021, but "March 21" is a day of no year.
        is_year = len(fields[0]) == 4 or re.fullmatch(r"[a-z]+\.? ?[-']\d\d", text)
        return _valid({"": (fields[0], month, "1")}) if is_year else {}
    if len(fields) > 2:
        return {}
    day, year = fields[::-1] if len(fields[0]) == 4 else fields
    return _valid({"": (year, month, day)})


@lru_cache(maxsize=256)
def _month(word: str) -> str:
    """The number of the one month whose name starts so, or empty text."""
    found = [i for i, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return str(found[0]) if len(found) == 1 and len(word) >= 3 else ""


def _valid(readings: dict[str, tuple[str, ...]]) -> dict[str, tuple[int, int, int]]:
    days = {}
    for order, (year, month, day) in readings.items():
        if len(day) <= 2 and (len(year) == 2 or any(int(year) in years for years in _YEARS)):
            try:
                datetime.date(int(year) or 2000, int(month), int(day))
            except (ValueError, OverflowError):
                continue
            days[order] = int(year), int(month), int(day)
    return days


def _choose_order(
    cells: Sequence[Any], dates: dict[int, _Date], known: str | None
) -> tuple[str | None, list[str]]:
    """The order of day, month and year; and if it is a guess, a cell that it affects."""
    dates = {i: date for i, date in dates.items() if "" not in date.by_order}
    if not dates:
        return known, []
    days = {o: [d.by_order[o] for d in dates.values() if o in d.by_order] for o in _ORDERS}
    fitting = [order for order in _ORDERS if len(days[order]) == len(dates)]
    if known in fitting:
        return known, []

    def n_values(order: str, field: int) -> int:
        return len({day[field] for day in days[order]})

    # Year first is rare with two digits, and counts only if it would give fewer years.
    if len(fitting) > 1 and "ymd" in fitting and n_values("ymd", 0) >= n_values(fitting[0], 0):
        fitting.remove("ymd")
    # Failing all else, monthly records keep their day, and slashes are American.
    order = min(
        fitting or _ORDERS,
        key=lambda o: (-len(days[o]), n_values(o, 0), n_values(o, 2) > 1, o != "mdy"),
    )
    if len(fitting) == 1 and known is None:
        return order, []
    rivals = {*(fitting or _ORDERS), known}
    affected = [
        cells[i]
        for i, date in dates.items()
        if len({day for rival, day in date.by_order.items() if rival in rivals}) > 1
    ]
    return (order, [min(affected)]) if affected else (known, [])


def _first_year(short_years: set[int]) -> int | None:
    """Where the century of two-digit years starts: halfway through the longest run without any."""
    if not short_years:
        return None
    years = sorted(short_years)
    run, latest = max(
        ((following - year) % 100 or 100, year)
        for year, following in zip(years, [*years[1:], years[0]], strict=True)
    )
    latest = _LATEST_SHORT_YEAR - (_LATEST_SHORT_YEAR - latest) % 100
    return latest + (run + 1) // 2 - 100
