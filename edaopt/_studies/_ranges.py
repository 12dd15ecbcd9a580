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

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from edaopt._studies._grid import Grid
from edaopt._studies._parameters import are_equal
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
# A continuous bound that keeps moving may move further. The model must reach beyond it, or the
# search would have no reason to go there. So when less than the least room is left, it gets more.
_MOVES_FOR_ROOM, _LEAST_ROOM, _NEW_ROOM = 3, 0.05, 0.2


class ParameterRange:
    """Widens at once, and narrows when a narrower range has lasted and no rule explains it.

    Attributes
    ----------
    cover : BaseDistribution
        Holds every range that is still in use.
    modelled : BaseDistribution
        The same, with room for ranges that are yet to come.
    varies : bool
        Whether it may ask for less than that.
    rule : RangeRule or None
        What it asks for, if that is known.
    pinned : float or None
        The only value of a range that has shrunk to one.
    """

    def __init__(self, name: str, distribution: BaseDistribution) -> None:
        self._name = name
        self.cover = self.modelled = self._latest = distribution
        self.varies = False
        self.rule: RangeRule | None = None
        self.pinned: float | None = None
        self._seen: deque[tuple[Numbers, BaseDistribution]] = deque(maxlen=_REMEMBERED)
        self._streak = self._misses = self._n_low_moves = self._n_high_moves = 0
        self._seek_at_once = True
        self._patience = TRIALS_TO_SETTLE

    def observe(
        self, distribution: BaseDistribution, numbers: Numbers, categorical: Collection[str]
    ) -> bool:
        """Take in one trial's range and values; say whether the model must be built anew."""
        self._seen.append((numbers, distribution))
        same = are_equal(distribution, self._latest)
        if same and not self.varies:
            self._streak += 1
            return False
        before = self._layout()
        if not same:
            # A range that comes and goes probably depends on something, so it must last longer.
            self._patience += TRIALS_TO_SETTLE * (self._streak < TRIALS_TO_SETTLE)
            self._count_moves(self._latest, distribution)
            self._latest, self._streak, self.pinned = distribution, 0, None
        self._streak += 1
        if _same_kind(self.modelled, distribution):
            self.varies = True
            self._update_rule(categorical)
            self._widen(distribution)
            if self.rule is None and self._streak >= self._patience and self._was_edited():
                self._settle()
        else:
            self.cover = distribution
            self._settle()
        return self._layout() != before

    def _layout(self) -> tuple[Any, ...]:
        branches = self.rule if isinstance(self.rule, BranchRule) else None
        return self.modelled, self.varies, self.pinned, branches

    def _count_moves(self, old: Any, new: Any) -> None:
        if _same_kind(old, new):
            self._n_low_moves += old.low != new.low
            self._n_high_moves += old.high != new.high

    def _widen(self, distribution: BaseDistribution) -> None:
        self.cover = cover = _covering(self.cover, distribution)
        if cover.step is not None or isinstance(self.rule, BranchRule):
            self.modelled = cover
            return
        sides = self._n_low_moves >= _MOVES_FOR_ROOM, self._n_high_moves >= _MOVES_FOR_ROOM
        if _covering(self.modelled, _with_room(cover, _LEAST_ROOM, *sides)) != self.modelled:
            self.modelled = _with_room(cover, _NEW_ROOM, *sides)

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
        if self._latest.single() and not self.cover.single():
            self.pinned = Grid.of(self._latest).low
        else:
            self.cover = self._latest
        self.modelled, self._n_low_moves, self._n_high_moves = self.cover, 0, 0
        self.varies, self.rule, self._seek_at_once = False, None, True
        self._patience += TRIALS_TO_SETTLE
        while len(self._seen) > self._streak:
            self._seen.popleft()


def _same_kind(old: Any, new: Any) -> bool:
    numeric = not isinstance(new, CategoricalDistribution)
    return numeric and type(old) is type(new) and old.log == new.log


def _covering(old: Any, new: Any) -> Any:
    """A distribution that holds every value of both."""
    low, high = min(old.low, new.low), max(old.high, new.high)
    steps = {distribution.step for distribution in (old, new) if not distribution.single()}
    if isinstance(new, IntDistribution):
        stride = math.gcd(*steps, new.low - old.low)
        return IntDistribution(low, high, new.log, 1 if new.log else stride or 1)
    step = steps.pop() if len(steps) == 1 else None
    if step is not None and None in map(Grid(low, high, step).key, (old.low, new.low)):
        step = None
    return FloatDistribution(low, high, log=new.log, step=step)


def _with_room(cover: Any, share: float, below: bool, above: bool) -> BaseDistribution:
    """A continuous range with a share of its width added on the chosen sides."""
    if cover.log:
        factor = (cover.high / cover.low) ** share
        return FloatDistribution(cover.low / factor**below, cover.high * factor**above, log=True)
    margin = share * (cover.high - cover.low)
    return FloatDistribution(cover.low - below * margin, cover.high + above * margin)
