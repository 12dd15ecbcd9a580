"""How a column was read at fit, and reading later rows in the same way."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edaopt._tables._cells import Cells, as_seconds, read_dates
from edaopt._tables._date_text import DateForm
from edaopt._tables._labels import as_number
from edaopt._tables._number_text import NumberForm, currency, read_number_text
from edaopt._validation import check_choice, check_flag, check_integer, check_number, warn


@dataclass(frozen=True)
class Reading:
    """Plain data only, since it is saved with the model."""

    number_form: NumberForm = field(default_factory=NumberForm)
    date_form: DateForm = field(default_factory=DateForm)
    # Whether the numbers or dates were text in some other form than Python's own.
    from_text: bool = False
    # Whether all the numbers lay within -1 to 1, which tells fractions from percentages.
    fractions: bool = False
    # Whether the levels are counts, so that a new one can take the nearest.
    counts: bool = False
    # Whether the user asked that levels match only as they are spelt.
    exact: bool = False
    # The level into which each other spelling was merged.
    merged: dict[Any, Any] = field(default_factory=dict)
    # The share of rows whose level was seen once, which is about the share of new ones to expect.
    novelty: float = 0.0
    # The share of gaps that a classifier was fitted on. 1 if unknown, since no table has more.
    gap_share: float = 1.0

    def dump(self) -> dict[str, Any]:
        """Everything but ``merged``, whose labels need the file's own way to keep their types."""
        own = {name: getattr(self, name) for name in (*_FLAGS, "novelty", "gap_share")}
        return self.number_form._asdict() | self.date_form._asdict() | own

    @classmethod
    def restore(cls, item: dict[str, Any], merged: dict[Any, Any]) -> Reading:
        decimal = check_choice("decimal", item["decimal"], (".", ",", None))
        order = check_choice("order", item["order"], ("dmy", "mdy", "ymd", None))
        year = item["first_year"] and check_integer("first_year", item["first_year"], 100)
        return cls(
            NumberForm(decimal, str(item["unit"]), check_flag("multiples", item["multiples"])),
            DateForm(order, year),
            merged=merged,
            novelty=check_number("novelty", item["novelty"], 0, 1),
            gap_share=check_number("gap_share", item.get("gap_share", cls.gap_share), 0, 1),
            **{name: check_flag(name, item[name]) for name in _FLAGS},
        )


_FLAGS = ("from_text", "fractions", "counts", "exact")


def are_fractions(numbers: np.ndarray) -> bool:
    return not (np.abs(numbers) > 1).any()


def read_again(cells: Cells, dates: bool, reading: Reading | None) -> tuple[np.ndarray, list[Any]]:
    """A number or a date's seconds for each row, NaN at gaps; and the labels that have none.

    Without a ``reading``, as in a model of format 1, text counts only in Python's own forms.
    """
    if cells.has_dates if dates else cells.has_numbers:
        numbers, unread = cells.numbers, []
        cells.warn_of(_doubt_of_bare_numbers(numbers, reading) if reading else [])
    else:
        values = _read_dates(cells, reading) if dates else _read_amounts(cells, reading)
        numbers, unread = cells.by_row(values, np.nan), cells.words(values)
    if np.isinf(numbers).any():
        raise infinity_error(cells.name)
    return numbers, unread


def _read_dates(cells: Cells, reading: Reading | None) -> np.ndarray:
    if reading is None:
        return as_seconds(cells.labels)
    seconds, _, doubts = read_dates(cells.labels, reading.date_form)
    cells.warn_of(doubts, "to_datetime")
    return seconds


def _read_amounts(cells: Cells, reading: Reading | None) -> np.ndarray:
    if reading is None:
        return np.array([as_number(label) for label in cells.labels])
    numbers, form, doubts, units = read_number_text(cells.labels, reading.number_form)
    if not units:
        doubts += _doubt_of_bare_numbers(numbers, reading)
    elif not reading.number_form.unit:
        if form.unit == "%" and reading.fractions:
            numbers = np.where(["%" in str(v) for v in cells.labels], numbers / 100, numbers)
            doubts.append("fit saw no number above 1, so 12% is taken for 0.12")
        elif form.unit != "%" and not currency(form.unit):
            doubts.append(
                f"the numbers that fit saw had no unit, and are taken to be in {form.unit!r}"
            )
    cells.warn_of(doubts)
    return numbers


def _doubt_of_bare_numbers(numbers: np.ndarray, reading: Reading) -> list[str]:
    had_percentages = reading.number_form.unit == "%" and not reading.fractions
    if had_percentages and are_fractions(numbers) and (np.abs(numbers) > 0).any():
        return ["fit saw percentages, so 0.12 is taken for 0.12% and not for 12%"]
    return []


def report_unread(name: Hashable, kind: str, example: Any, strict: bool = False) -> None:
    problem = f"Column {name!r} is {kind}, but holds {example!r}"
    if strict:
        raise ValueError(f"{problem}. Correct the value, or leave the cell empty.")
    warn(f"{problem}; such values count as gaps.")


def infinity_error(name: Hashable) -> ValueError:
    return ValueError(
        f"Column {name!r} contains infinity. Replace it with a finite number, or with NaN to "
        "treat it as a gap."
    )
