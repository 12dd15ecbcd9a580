"""What one cell means, whichever call reads it. Samplers use this, so it needs no pandas."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

# Text that stands for a gap among numbers or dates. Among labels it is a label.
GAP_WORDS = frozenset(
    {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "(null)", "\\n", "none"}
    | {"missing", "(missing)", "unknown", "(blank)", "?", ".", "..", "-", "--", "\u2013", "\u2014"}
)
# Whole numbers with at most this many distinct values may be codes.
MAX_CODES = 12
# Marks without width, as in text that was copied from the web or padded by an export.
_INVISIBLE = re.compile("[\0\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_PADDED_CODE = re.compile(r"\s*0\d+\s*$")


def is_gap(cell: Any) -> bool:
    if isinstance(cell, str):
        return not visible(cell)
    if isinstance(cell, (float, np.floating, Decimal)):
        return math.isnan(cell)
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


def is_gap_word(cell: Any) -> bool:
    return isinstance(cell, str) and visible(cell).lower() in GAP_WORDS


def is_padded_code(cell: Any) -> bool:
    """Whether this is text such as 00501, whose zeros say that it is no quantity."""
    return isinstance(cell, str) and bool(_PADDED_CODE.match(cell))


def visible(text: str) -> str:
    return (text if text.isascii() and "\0" not in text else _INVISIBLE.sub("", text)).strip()


def spelling(text: str) -> str:
    """What is left of a text without its case and its spacing."""
    return "".join(unicodedata.normalize("NFC", visible(text)).casefold().split())


def as_number(cell: Any) -> float:
    """The number that a cell is, or spells as Python does; otherwise NaN."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if (isinstance(cell, str) and "_" not in cell) or isinstance(cell, (Real, Decimal)):
        try:
            return float(cell)
        except (ValueError, OverflowError):
            pass
    return math.nan
