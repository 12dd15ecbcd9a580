"""One column of a user's table, from any container. Samplers load this, so pandas comes late."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from edaopt._tables._date_text import DateForm, DateText, looks_like_date, read_date_text
from edaopt._tables._labels import is_gap, is_gap_word
from edaopt._tables._number_text import NumberForm, NumberText, looks_like_number, read_number_text
from edaopt._validation import warn
from edaopt.space._space import Array

_ISO_DATE = re.compile(r"\s*\d{4}[-/]\d\d?[-/]\d\d?(\s*$|[T ])")
_SAMPLE_SIZE = 200


@dataclass(frozen=True, eq=False)
class Cells:
    """A named column, seen as numbers or as each row's position among the distinct labels.

    ``source`` is a pandas Series or a flat array. The two forms are those that the table's other
    columns show; they settle how to read text such as 1.234 or 01/02/2021.
    """

    name: Hashable
    source: Any
    number_form: NumberForm | None = None
    date_form: DateForm | None = None

    @classmethod
    def of(cls, name: Hashable, column: Any) -> Cells:
        if hasattr(column, "has_nulls"):
            return cls(name, _from_polars(column))
        if hasattr(column, "factorize"):
            return cls(name, column if hasattr(column, "iloc") else _series(column))
        if isinstance(column, (list, tuple)) and not {*map(type, column)} <= {int, float}:
            # As objects, so that numbers among words do not become text.
            return cls(name, np.fromiter(column, object, len(column)))
        array = np.asarray(column)
        if array.ndim != 1:
            raise ValueError(f"Column {name!r} has shape {array.shape}; give a value for each row.")
        if np.ma.is_masked(column):
            array = np.where(np.ma.getmaskarray(column), np.array(None), array)
        return cls(name, _series(array) if array.dtype.kind in "Mm" else array)

    def __len__(self) -> int:
        return len(self.source)

    def take(self, rows: Array) -> Cells:
        return replace(self, source=self.source.take(rows))

    @property
    def has_numbers(self) -> bool:
        """Whether the column's type is numeric. A duration counts, in seconds."""
        return self.source.dtype.kind in "iufm"

    @property
    def has_dates(self) -> bool:
        return self.source.dtype.kind == "M" or self.source.dtype.name.startswith("period")

    @property
    def is_declared(self) -> bool:
        """Whether this is a pandas categorical, which keeps its order and its unused labels."""
        return hasattr(self.source.dtype, "categories")

    @property
    def is_ordered(self) -> bool:
        return bool(getattr(self.source.dtype, "ordered", False))

    @property
    def numbers(self) -> Array:
        """Each row's float, or NaN. A column of dates gives seconds, and text what it spells."""
        if self.has_dates:
            return _seconds(self.source)
        if not self.has_numbers:
            return self.by_row(self.amounts.values, np.nan)
        source = self.source.dt.total_seconds() if self.source.dtype.kind == "m" else self.source
        if isinstance(source.dtype, np.dtype):
            return np.asarray(source, dtype=float)
        return source.to_numpy(dtype=float, na_value=np.nan)

    @cached_property
    def _distinct(self) -> tuple[Array, list[Any]]:
        if self.is_declared:
            codes, values = self.source.array.codes, self.source.dtype.categories.tolist()
        else:
            codes, values = _factorize(self.source)
        kept = np.array([not is_gap(value) for value in values], dtype=bool)
        labels = [_plain(value) for value in compress(values, kept)]
        return np.append(np.where(kept, kept.cumsum() - 1, -1), -1)[codes], labels

    @property
    def positions(self) -> Array:
        """Each row's place in `labels`, or -1 at a gap. Blank text is a gap."""
        return self._distinct[0]

    @property
    def labels(self) -> list[Any]:
        return self._distinct[1]

    @cached_property
    def gap_words(self) -> Array:
        """Which labels would stand for a gap among numbers or dates."""
        return np.array([is_gap_word(label) for label in self.labels], bool)

    def counts(self, weights: Array | None = None) -> Array:
        return np.bincount(self.positions + 1, weights, len(self.labels) + 1)[1:]

    def by_row(self, values: Any, at_gap: Any) -> Array:
        """From a value for each label, one for each row."""
        return np.append(values, at_gap)[self.positions]

    @property
    def blank(self) -> Array:
        return np.isnan(self.numbers) if self.has_numbers or self.has_dates else self.positions < 0

    @cached_property
    def sample(self) -> list[Any]:
        """Some of the labels, to spare a column of names a full parse."""
        some = self.labels[:: len(self.labels) // _SAMPLE_SIZE + 1]
        return [label for label in some if not is_gap_word(label)]

    def share(self, test: Callable[[Any], Any]) -> float:
        """About the share of the labels that pass."""
        return sum(bool(test(label)) for label in self.sample) / max(len(self.sample), 1)

    @cached_property
    def amounts(self) -> NumberText:
        """The number that each label spells, in any of the usual local forms."""
        if not any(map(looks_like_number, self.sample)):
            return read_number_text([])._replace(values=np.full(len(self.labels), np.nan))
        return self._settled(read_number_text, self.number_form)

    @cached_property
    def dates(self) -> DateText:
        """The date that each label is or spells."""
        if not any(looks_like_date(str(label)) for label in self.sample):
            return DateText(np.full(len(self.labels), np.nan), DateForm(), [])
        return self._settled(read_dates, self.date_form)

    def _settled(self, read: Callable[..., Any], form: Any) -> Any:
        """The labels by themselves, or by the table's form if only that leaves no doubt."""
        text = read(self.labels)
        settled = read(self.labels, form) if text.doubts and form else text
        return text if settled.doubts else settled

    def words(self, values: Array) -> list[Any]:
        """The labels in use that got none of the ``values``, and do not stand for a gap."""
        return list(compress(self.labels, np.isnan(values) & (self.counts() > 0) & ~self.gap_words))

    def warn_of(self, doubts: Iterable[str], converter: str = "to_numeric") -> None:
        for doubt in doubts:
            warn(
                f"In column {self.name!r}, {doubt}. Convert the column, as with "
                f"pandas.{converter}, to be sure."
            )


def _series(values: Any) -> Any:
    import pandas as pd

    return pd.Series(values)


def _factorize(source: Any) -> tuple[Array, list[Any]]:
    try:
        if hasattr(source, "factorize"):
            codes, values = source.factorize()
            return codes, values.tolist()
        cells = source.tolist()
        places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        return np.fromiter(map(places.get, cells), int, len(cells)), list(places)
    except (TypeError, NotImplementedError):  # Cells such as lists count by their text.
        cells = [cell if isinstance(cell, Hashable) else repr(cell) for cell in source.tolist()]
        return _factorize(np.fromiter(cells, object, len(cells)))


def _plain(value: Any) -> Any:
    if isinstance(value, (np.datetime64, np.timedelta64)):
        return _series([value])[0]
    return value.item() if isinstance(value, np.generic) else value


def _from_polars(column: Any) -> Any:
    """Convert without pyarrow, which polars' own conversion needs."""
    import pandas as pd

    kind = type(column.dtype).__name__
    if kind == "Enum":
        codes = column.to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, column.dtype.categories.to_list()))
    if kind in ("List", "Array", "Struct") or (column.dtype.is_integer() and column.has_nulls()):
        return pd.Series(column.to_list(), dtype=object if kind[0] in "LAS" else "Int64")
    values = column.to_numpy()
    series = pd.Series(values, dtype=object if values.dtype == object else None)
    zone = getattr(column.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def read_dates(labels: list[Any], known: DateForm | None = None) -> DateText:
    """Dates of any type, and text in any form."""
    seconds = as_seconds(labels)
    others = np.flatnonzero(np.isnan(seconds))
    text = read_date_text([labels[i] for i in others], known)
    seconds[others] = text.values
    return text._replace(values=seconds)


def as_seconds(labels: list[Any]) -> Array:
    """Seconds since 1970 for dates and for text that starts with the year; NaN for the rest."""
    import pandas as pd

    def text(label: Any) -> str | None:
        if isinstance(label, pd.Period):
            label = label.start_time
        if isinstance(label, datetime.date):
            return label.isoformat()
        return label.strip() if isinstance(label, str) and _ISO_DATE.match(label) else None

    texts = pd.Series([text(label) for label in labels], dtype=object)
    return _seconds(pd.to_datetime(texts, errors="coerce", format="ISO8601", utc=True))


def _seconds(dates: Any) -> Array:
    import pandas as pd

    stamps = pd.DatetimeIndex(dates if dates.dtype.kind == "M" else dates.dt.start_time)
    per_second = np.timedelta64(1, "s") // np.timedelta64(1, stamps.unit)
    whole, part = np.divmod(stamps.asi8, per_second)
    return np.where(stamps.isna(), np.nan, whole + part / per_second)


def as_dates(seconds: Array) -> Array:
    micros = np.rint(np.nan_to_num(seconds) * 1e6).astype(np.int64).view("datetime64[us]")
    return np.where(np.isnan(seconds), np.datetime64("NaT", "us"), micros)
