"""The labels of a target: their spellings, and which of two is the response."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from edaopt._tables._labels import (
    as_number,
    find_merges,
    is_gap_word,
    label_key,
    match_labels,
    warn_of_merges,
)
from edaopt._validation import warn

_YES = {"1", "1.0", "true", "t", "yes", "y", "ja", "oui", "si", "sí", "sì", "sim", "wahr", "vrai"}
_YES |= {"pos", "positive", "是"}
_NO = {"0", "0.0", "false", "f", "no", "n", "nein", "non", "não", "nee", "falsch", "faux"}
_NO |= {"neg", "negative", "否"}
_MANY_ROWS, _FEW_ROWS, _MANY_CLASSES = 50, 10, 10
_NEGATION = re.compile(r"(not|non|no|un|didnot)[-_]?")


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


def positive_label(
    classes: Sequence[Any], pos_label: Any = None, remedy: str = "Pass pos_label to choose."
) -> Any:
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
        warn(f"The label {greater!r} is taken for the response, and not {other!r}. {remedy}")
    return greater
