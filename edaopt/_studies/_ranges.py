"""The range to model for a parameter whose range differs between trials.

Either the range depends on other parameters, and all of its forms stay in use, or the user has
changed it, and only the latest does. The trials show which.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Collection
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution

from edaopt._studies._grid import Grid
from edaopt._studies._range_rules import (
    BranchRule,
    Example,
    Numbers,
    RangeRule,
    find_rule,
    foresees,
)

TRIALS_TO_SETTLE = 3
_REMEMBERED = 200
# A rule that is never exact is sought again only when a tenth of its examples are new.
_NEW_SHARE = 0.1
# Each widening makes the model relearn the study, so a range that keeps creeping gets some room.
_EXACT_WIDENINGS, _SPARE_ROOM = 5, 0.05


class ParameterRange:
    """Widens at once, and narrows when a narrower range has lasted and no rule explains it.

    Attributes
    ----------
    modelled : BaseDistribution
        Holds every value that the objective may now ask for.
    varies : bool
        Whether it may ask for less than that.
    rule : RangeRule or None
        What it asks for, if that is known.
    pinned : float or None
        The only value of a range that has shrunk to one.
    """

    def __init__(self, name: str, distribution: BaseDistribution) -> None:
        self._name = name
        self.modelled = self._latest = distribution
        self.varies = False
        self.rule: RangeRule | None = None
        self.pinned: float | None = None
        self._seen: deque[tuple[Numbers, BaseDistribution]] = deque(maxlen=_REMEMBERED)
        self._streak = self._misses = self._widenings = 0
        self._seek_at_once = True
        self._patience = TRIALS_TO_SETTLE

    def observe(
        self, distribution: BaseDistribution, numbers: Numbers, categorical: Collection[str]
    ) -> bool:
        """Take in one trial's range and values; say whether the model must be built anew."""
        self._seen.append((numbers, distribution))
        same = distribution == self._latest
        if same and not self.varies:
            self._streak += 1
            return False
        before = self._layout()
        if not same:
            # A range that comes and goes probably depends on something, so it must last longer.
            self._patience += TRIALS_TO_SETTLE * (self._streak < TRIALS_TO_SETTLE)
            self._latest, self._streak, self.pinned = distribution, 0, None
        self._streak += 1
        if _same_kind(self.modelled, distribution):
            self.varies = True
            self._widen(distribution)
            self._update_rule(categorical)
            if self.rule is None and self._streak >= self._patience and self._was_edited():
                self._settle()
        else:
            self.modelled = distribution
            self._settle()
        return self._layout() != before

    def _layout(self) -> tuple[Any, ...]:
        branches = self.rule if isinstance(self.rule, BranchRule) else None
        return self.modelled, self.varies, self.pinned, branches

    def _widen(self, distribution: BaseDistribution) -> None:
        wider = _covering(self.modelled, distribution)
        if wider != self.modelled:
            self._widenings += 1
            if self._widenings > _EXACT_WIDENINGS:
                wider = _with_room(self.modelled, wider)
            self.modelled = wider

    def _example(self, numbers: Numbers, distribution: BaseDistribution) -> Example:
        earlier = itertools.takewhile(lambda item: item[0] != self._name, numbers.items())
        return Example(dict(earlier), distribution, Grid.of(distribution))

    def _update_rule(self, categorical: Collection[str]) -> None:
        if self.rule is not None and foresees(self.rule, self._example(*self._seen[-1])):
            self._seek_at_once = True
            return
        self._misses += 1
        urgent = (
            self._seek_at_once
            or self._streak == self._patience
            or isinstance(self.rule, BranchRule)
        )
        if urgent or self._misses >= _NEW_SHARE * len(self._seen):
            self.rule = find_rule([self._example(*seen) for seen in self._seen], categorical)
            self._seek_at_once, self._misses = False, 0

    def _was_edited(self) -> bool:
        """Whether a trial had another range, yet shared all that the latest ones have in common."""
        seen = list(self._seen)
        latest = [self._example(*one).earlier.items() for one in seen[-self._streak :]]
        common = set(latest[0]).intersection(*latest)
        return self._streak >= len(seen) or any(
            common <= numbers.items() for numbers, other in seen if other != self._latest
        )

    def _settle(self) -> None:
        if self._latest.single() and not self.modelled.single():
            self.pinned = Grid.of(self._latest).low
        else:
            self.modelled = self._latest
        self.varies, self.rule, self._widenings, self._seek_at_once = False, None, 0, True
        self._patience += TRIALS_TO_SETTLE
        while len(self._seen) > self._streak:
            self._seen.popleft()


def _same_kind(old: Any, new: Any) -> bool:
    numeric = not isinstance(new, CategoricalDistribution)
    return numeric and type(old) is type(new) and old.log == new.log


def _covering(old: Any, new: Any) -> BaseDistribution:
    """A distribution that holds every value of both."""
    low, high = min(old.low, new.low), max(old.high, new.high)
    steps = {distribution.step for distribution in (old, new) if not distribution.single()}
    if isinstance(new, IntDistribution):
        step = math.gcd(*steps, new.low - old.low)
        return IntDistribution(low, high, new.log, 1 if new.log else step or 1)
    step = steps.pop() if len(steps) == 1 else None
    if step is not None and None in map(Grid(low, high, step).key, (old.low, new.low)):
        step = None
    return type(new)(low, high, log=new.log, step=step)


def _with_room(old: Any, new: Any) -> BaseDistribution:
    """A continuous range with a margin on each side where it has grown."""
    if new.step is not None:
        return new
    below, above = _SPARE_ROOM * (new.low < old.low), _SPARE_ROOM * (new.high > old.high)
    if new.log:
        ratio = new.high / new.low
        return type(new)(new.low / ratio**below, new.high * ratio**above, log=True)
    width = new.high - new.low
    return type(new)(new.low - below * width, new.high + above * width)
