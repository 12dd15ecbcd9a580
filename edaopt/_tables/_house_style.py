"""What one column's way of writing numbers and dates says about the table's other columns."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from edaopt._tables._date_text import DateForm, read_date_text
from edaopt._tables._number_text import NumberForm, NumberText, read_number_text
from edaopt._tables._stray_rows import Cells
from edaopt._tables._text_columns import is_readable, sample_of
from edaopt._validation import warn


class HouseStyle(NamedTuple):
    """The decimal mark and the order of dates, where all the columns that show them agree."""

    numbers: NumberForm
    dates: DateForm

    def settle(self, labels: list[Any], text: NumberText) -> NumberText:
        """The numbers by this style, if they were in doubt and it leaves none."""
        settled = read_number_text(labels, self.numbers) if text.doubts else text
        return text if settled.doubts else settled


def read_house_style(table: Mapping[Hashable, Cells]) -> HouseStyle:
    marks, orders = set(), set()
    for cells in table.values():
        if isinstance(cells, tuple):
            texts = [label for label in sample_of(cells[1]) if isinstance(label, str)]
            numbers, dates = read_number_text(texts), read_date_text(texts)
            # A decimal point alone shows nothing, since any program may have written it.
            has_comma = any("," in text for text in texts)
            if has_comma and not numbers.doubts and _mostly_read(texts, numbers.values):
                marks.add(numbers.form.decimal)
            if not dates.doubts and _mostly_read(texts, dates.values):
                orders.add(dates.form.order)
    mark, order = (_only(shown - {None}) for shown in (marks, orders))
    return HouseStyle(NumberForm(mark), DateForm(order))


def _mostly_read(texts: list[str], values: np.ndarray) -> bool:
    return is_readable(texts, np.ones(len(texts)), values)


def _only(shown: set[str | None]) -> str | None:
    return shown.pop() if len(shown) == 1 else None


def warn_of_misread_file(table: Mapping[Hashable, Cells], style: HouseStyle) -> None:
    """Point out the marks of a file that was loaded with the wrong options."""
    for name, cells in table.items():
        if len(table) == 1 and any(mark in str(name) for mark in ";\t"):
            warn(f"The table's only column is {name!r}. Load the file with the right separator.")
        if style.numbers.decimal == "," and not isinstance(cells, tuple):
            broken = np.abs(cells[np.isfinite(cells)])
            broken = broken[broken % 1 > 0]
            could_be_thousands = (broken > 1) & (broken < 1000) & (broken.round(3) == broken)
            if could_be_thousands.all() and (broken.round(2) != broken).any():
                warn(
                    f"Column {name!r} holds {broken[0]:g}, though other columns have decimal "
                    "commas. If its points marked thousands, load the file again with "
                    "decimal=',' and thousands='.'."
                )
