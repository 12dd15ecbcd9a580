"""Labels that differ only in case or spacing."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from edaopt._tables._cell_rules import spelling, visible
from edaopt._validation import warn
from edaopt.space._variables import level_key

_MOST_SHOWN = 5


def label_key(label: Any) -> Any:
    """What two labels share if they are one. The number 7 and the text "7" are."""
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    return spelling(str(label)) if isinstance(label, (str, int, float)) else level_key(label)


def find_merges(labels: Sequence[Any], counts: Iterable[float]) -> dict[Any, Any]:
    """For each label that respells a commoner one, that one. Tidy spacing comes before counts."""
    groups = defaultdict(list)
    for label, count in zip(labels, counts, strict=True):
        untidy = isinstance(label, str) and label != " ".join(visible(label).split())
        groups[label_key(label)].append(((untidy, -count, repr(label)), label))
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
        shown = [f"{old!r} as {new!r}" for old, new in list(merged.items())[:_MOST_SHOWN]]
        more = f" and {len(merged) - len(shown):,} more" * (len(merged) > len(shown))
        warn(
            f"{subject} has spellings that differ only in case or spacing, which were merged: "
            f"{', '.join(shown)}{more}. {remedy}"
        )
