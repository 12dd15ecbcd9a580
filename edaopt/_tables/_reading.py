"""How a column was read at fit, kept so that later rows are read in the same way."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edaopt._tables._date_text import DateForm
from edaopt._tables._number_text import NumberForm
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
        flags = {name: getattr(self, name) for name in _FLAGS}
        return (
            self.number_form._asdict()
            | self.date_form._asdict()
            | flags
            | {"novelty": self.novelty, "gap_share": self.gap_share}
        )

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


def warn_of_doubts(name: Hashable, doubts: Sequence[str], dates: bool = False) -> None:
    converter = "pandas.to_datetime" if dates else "pandas.to_numeric"
    for doubt in doubts:
        warn(f"In column {name!r}, {doubt}. Convert the column, as with {converter}, to be sure.")
