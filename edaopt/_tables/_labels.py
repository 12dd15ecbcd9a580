"""What a cell means: a gap, a number, or a label in any spelling; and which class responds."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections import Counter, defaultdict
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

_YES = {"1", "1.0", "true", "t", "yes", "y", "ja", "oui", "si", "sí", "sì", "sim", "wahr", "vrai"}
_YES |= {"pos", "positive", "是"}
_NO = {"0", "0.0", "false", "f", "no", "n", "nein", "non", "não", "nee", "falsch", "faux"}
_NO |= {"neg", "negative", "否"}
_MANY_ROWS, _FEW_ROWS, _MANY_CLASSES = 50, 10, 10
_NEGATION = re.compile(r"(not|non|no|un|didnot)[-_]?")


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
    """For each label that is not known but respells exactly one that is, that one.

    A file forgets types, so "7" is the level 7. But "1.10" is not the level "1.1".
    """
    alike, matched = defaultdict(list), {}
    for level in known:
        alike[_written(level)].append(level)
    for label in labels:
        matches = [level for level in alike[_written(label)] if not _differ_as_text(label, level)]
        if len(matches) == 1 and level_key(label) != level_key(matches[0]):
            matched[label] = matches[0]
    return matched


def _differ_as_text(a: Any, b: Any) -> bool:
    return isinstance(a, str) and isinstance(b, str) and spelling(a) != spelling(b)


def _written(label: Any) -> Any:
    """What is left of a label after a trip through a file, which forgets its type."""
    text = spelling(str(label))
    number = as_number({"true": "1", "false": "0"}.get(text, text))
    return text if math.isnan(number) else number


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


def merge_class_spellings(
    labels: Any, argument: str, remedy: str = "To keep them apart, give them other names."
) -> np.ndarray:
    """The labels, with those that differ only in case or spacing spelt alike."""
    labels = np.asarray(labels)
    if labels.dtype.kind not in "OUT":
        return labels
    counts = Counter(label for label in labels.ravel().tolist() if isinstance(label, str))
    merged = find_merges(list(counts), counts.values())
    warn_of_merges(argument, merged, remedy)
    return _respell(labels, merged)


def respell_as_classes(labels: Any, classes: Sequence[Any] | np.ndarray) -> Any:
    """The labels as a fitted classifier spells them, so that they can be compared."""
    cells = np.asarray(labels)
    if cells.dtype.kind not in "OUT" or not isinstance(classes[0], str):
        return labels
    texts = {label for label in cells.ravel().tolist() if isinstance(label, str)}
    return _respell(cells, match_labels(texts, classes))


def _respell(labels: np.ndarray, merged: dict[Any, Any]) -> np.ndarray:
    if not merged:
        return labels
    cells = [merged.get(label, label) for label in labels.ravel().tolist()]
    return np.array(cells, dtype=object if labels.dtype == object else None).reshape(labels.shape)


def warn_of_false_classes(argument: str, labels: np.ndarray) -> None:
    """Say so when a target of two classes has gained a third through the way it was typed."""
    counts = Counter(labels.tolist())
    if len(classes := sorted(counts)) <= 2:
        return
    are_few = sum(count < _FEW_ROWS for count in counts.values()) > len(classes) / 3
    if labels.dtype.kind in "iuf" and len(classes) > _MANY_CLASSES and are_few:
        warn(
            f"{argument} holds {len(classes):,} different numbers, so it looks like an amount, and "
            f"each counts as a class. To model who responds, pass {argument} > 0."
        )
    rarest, n_rows = counts.most_common()[-1]
    if len(classes) == 3 and n_rows == 1 and len(labels) >= _MANY_ROWS:
        warn(
            f"In {argument}, {rarest!r} stands in one row only, and counts as a third class. If it "
            "is a slip or a total, correct or drop that row."
        )
    for words in (_YES, _NO):
        alike = [label for label in classes if label_key(label) in words]
        if len(alike) > 1 and all(label_key(c) in _YES | _NO or is_gap_word(c) for c in classes):
            warn(
                f"{argument} has both {alike[0]!r} and {alike[1]!r}, which count as different "
                "classes. If they are one, spell them alike."
            )
    for label in classes:
        if is_gap_word(label) and label_key(label) != "none":
            warn(f"In {argument}, {label!r} counts as a class. If it marks a gap, drop those rows.")


def positive_label(classes: Sequence[Any], pos_label: Any = None) -> Any:
    """Which of the sorted classes is the response: ``pos_label``, or else the greater of two.

    A ``pos_label`` that is not among them comes back as it is, for the caller to refuse.
    """
    classes = np.asarray(classes, dtype=object).tolist()
    if pos_label is not None:
        return match_labels([pos_label], classes).get(pos_label, pos_label)
    other, greater = classes[0], classes[-1]
    yes, no = label_key(greater), label_key(other)
    are_numbers = as_number(other) <= 0 < as_number(greater)
    negated = isinstance(no, str) and (no in _NO or _NEGATION.fullmatch(no.removesuffix(str(yes))))
    if other != greater and not (are_numbers or yes in _YES or negated):
        warn(
            f"The label {greater!r} is taken for the response, and not {other!r}. "
            "Pass pos_label to choose."
        )
    return greater
