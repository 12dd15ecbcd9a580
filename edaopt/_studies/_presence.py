"""Whether a parameter that some trials lack is conditional, or was removed or added by the user."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection
from itertools import takewhile

from edaopt._studies._ranges import TRIALS_TO_SETTLE, Numbers

# Trials in a row that must have had a parameter before its absence, or its arrival, is news.
_ESTABLISHED = 8
# After this many comebacks, a parameter depends on something that a `_Condition` cannot describe.
_MAX_COMEBACKS = 2
# A number that has taken more values than this is known by their span alone.
_MAX_LISTED = 10
# Values that have each led to a parameter, but never together, make a miss count for this much.
_DOUBTFUL_MISS = 0.25
_REMEMBERED = 200


class _Condition:
    """The values of the earlier parameters under which a parameter has been suggested."""

    def __init__(self, name: str, categorical: Collection[str]) -> None:
        self._name, self._categorical = name, categorical
        self._seen: dict[str, set[float]] | None = None
        self._spanned: set[str] = set()
        # Most parameters are never absent, so their trials are put by until one is.
        self.unread: list[Numbers] = []
        self._latest: deque[Numbers] = deque(maxlen=_REMEMBERED)

    def holds(self, numbers: Numbers, ignored: Collection[str] = (), gaps: bool = False) -> bool:
        """With ``gaps``, any number between those seen counts as seen."""
        for name, seen in self._catch_up().items():
            number = numbers.get(name, math.nan)
            spans = name in self._spanned or (gaps and name not in self._categorical)
            inside = min(seen) <= number <= max(seen) if spans else number in seen
            if not inside and name not in ignored:
                return False
        return True

    def holds_together(self, numbers: Numbers, ignored: Collection[str]) -> bool:
        """Whether one trial had the same earlier values, but for those that are spanned."""
        self._catch_up()
        # A parameter that only sometimes comes first may be the very cause, so it must agree too.
        earlier = {name for row in self._latest for name in takewhile(self._name.__ne__, row)}
        names = earlier.difference(self._spanned, ignored)
        return any(all(row.get(n) == numbers.get(n) for n in names) for row in self._latest)

    def _catch_up(self) -> dict[str, set[float]]:
        if self._seen is None:
            names = list(self.unread[0])
            self._seen = {name: set() for name in names[: names.index(self._name)]}
        for numbers in self.unread:
            for name, seen in list(self._seen.items()):
                if name not in numbers:
                    del self._seen[name]
                    continue
                seen.add(numbers[name])
                if len(seen) > _MAX_LISTED and name not in self._categorical:
                    self._spanned.add(name)
                if name in self._spanned:
                    self._seen[name] = {min(seen), max(seen)}
        self._latest.extend(self.unread)
        self.unread.clear()
        return self._seen


class _Appearances:
    def __init__(self, condition: _Condition, first: int) -> None:
        self.condition, self.first = condition, first
        self.n_present = self.n_comebacks = 0
        self.n_missed = 0.0

    @property
    def removed(self) -> bool:
        return (
            self.n_missed >= TRIALS_TO_SETTLE
            and self.n_present >= _ESTABLISHED
            and self.n_comebacks < _MAX_COMEBACKS
        )


class Presence:
    """A parameter is missed when a trial lacks it under values that have led to it before.

    Attributes
    ----------
    removed : set of str
        The parameters that used to be suggested and are now missed every time.
    last_addition : int
        The place, among the finished trials, of the first one with the latest added parameter.
    """

    def __init__(self, categorical: Collection[str]) -> None:
        self._categorical = categorical
        self._appearances: dict[str, _Appearances] = {}
        self._whole: list[tuple[int, Numbers]] = []
        self.removed: set[str] = set()
        self.last_addition = 0

    def observe(self, place: int, numbers: Numbers, *, whole: bool) -> bool:
        """Take in a trial, ``whole`` if it ran to its end; say whether an attribute changed."""
        before = self.removed, self.last_addition
        missed: set[str] = set()
        for name in numbers:
            if name not in self._appearances:
                self._appearances[name] = _Appearances(_Condition(name, self._categorical), place)
        for name, one in self._appearances.items():
            if name in numbers:
                if one.n_missed:
                    one.n_present, one.n_missed, one.n_comebacks = 0, 0, one.n_comebacks + 1
                one.n_present += 1
                one.condition.unread.append(numbers)
                if one.n_present == _ESTABLISHED and not one.n_comebacks and self._was_added(one):
                    self.last_addition = max(self.last_addition, one.first)
            elif (
                whole and one.n_comebacks < _MAX_COMEBACKS and one.condition.holds(numbers, missed)
            ):
                one.n_missed += (
                    1 if one.condition.holds_together(numbers, missed) else _DOUBTFUL_MISS
                )
                missed.add(name)
        if whole:
            self._whole.append((place, numbers))
        if missed or self.removed:
            self.removed = {name for name, one in self._appearances.items() if one.removed}
        return (self.removed, self.last_addition) != before

    def _was_added(self, one: _Appearances) -> bool:
        """Whether it was missed before it first came, and every trial has had it since."""
        earlier = [row for place, row in self._whole if place < one.first]
        if len(earlier) < _ESTABLISHED or len(self._whole) - len(earlier) >= _ESTABLISHED:
            return False
        return any(one.condition.holds(row, gaps=True) for row in earlier)
