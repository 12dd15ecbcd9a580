"""What one cell means: a gap, a number, or a label in any case and spacing."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from edaopt._validation import few_of, warn
from edaopt.space._variables import level_key

# Text that stands for a gap among numbers or dates. Among labels it is a label.
GAP_WORDS = frozenset(
    {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "(null)", "\\n", "none"}
    | {"missing", "(missing)", "unknown", "(blank)", "?", ".", "..", "-", "--", "\u2013", "\u2014"}
)
# A column with at most this many distinct values may be a set of codes or labels.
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


def label_key(label: Any) -> Any:
    """What two labels share if they are one. The number 7 and the text "7" are."""
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    return spelling(str(label)) if isinstance(label, (str, int, float)) else level_key(label)


def find_merges(
    labels: Sequence[Any], counts: Iterable[float], key: Callable[[Any], Any] = label_key
) -> dict[Any, Any]:
    """For each label that respells a commoner one, that one. Tidy spacing comes before counts."""
    groups = defaultdict(list)
    for label, count in zip(labels, counts, strict=True):
        untidy = isinstance(label, str) and label != " ".join(visible(label).split())
        groups[key(label)].append(((untidy, -count, repr(label)), label))
    merged = {}
    for group in groups.values():
        kept, *others = (label for _, label in sorted(group, key=lambda item: item[0]))
        merged.update(dict.fromkeys(others, kept))
    return dict(sorted(merged.items(), key=repr))


def match_labels(labels: Iterable[Any], known: Iterable[Any]) -> dict[Any, Any]:
    """For each label that is not known but respells exactly one that is, that one."""
    by_key = defaultdict(list)
    for label in known:
        by_key[label_key(label)].append(label)
    return {
        label: matches[0]
        for label in labels
        if len(matches := by_key.get(label_key(label), [])) == 1
        and isinstance(label, (str, int, float))
        and label != matches[0]
    }


def _composed(label: Any) -> str:
    return unicodedata.normalize("NFC", str(label))


def warn_of_merges(subject: str, merged: Mapping[Any, Any], remedy: str) -> None:
    # An accent that is stored as a character of its own is not even another spelling.
    merged = {old: new for old, new in merged.items() if _composed(old) != _composed(new)}
    if merged:
        shown = few_of(f"{old!r} as {new!r}" for old, new in merged.items())
        warn(
            f"{subject} has spellings that differ only in case or spacing, which were merged: "
            f"{shown}. {remedy}"
        )
