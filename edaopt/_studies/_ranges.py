"""The range to model for a parameter whose range differs between trials.

Either the range follows from parameters that are suggested before it, and all of its forms stay in
use, or the user has changed it, and only the latest does. The trials show which.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from edaopt._studies._parameters import Grid, are_equal
from edaopt.space._space import Array

Numbers: TypeAlias = Mapping[str, float]

# An exact linear fit means something only with this many more distinct trials than unknowns.
_SPARE_EQUATIONS = 2
_MAX_PAIRED_CHOICES = 8
_DIGITS = 9

TRIALS_TO_SETTLE = 3
_REMEMBERED = 200
# A rule that is never exact is sought again only when a tenth of its examples are new.
_NEW_SHARE = 0.1
# A continuous bound that keeps moving may move further. The model must reach beyond it, or the
# search would have no reason to go there. So when less than the least room is left, it gets more.
_MOVES_FOR_ROOM, _LEAST_ROOM, _NEW_ROOM = 3, 0.05, 0.2


class Example(NamedTuple):
    """The range that one trial asked for, and the parameters that it had by then."""

    earlier: Numbers
    distribution: BaseDistribution
    grid: Grid


@dataclass(frozen=True)
class BranchRule:
    """A range for each value of one or two categorical parameters; None is an absent one."""

    parents: tuple[str, ...]
    distributions: dict[tuple[float | None, ...], BaseDistribution]

    def branch(self, numbers: Numbers) -> tuple[float | None, ...]:
        return tuple(map(numbers.get, self.parents))


@dataclass(frozen=True, eq=False)
class LinearRule:
    """Bounds and step that are linear in numeric parameters, as in ``1 - x - y``.

    ``weights`` has a row for the constant and one for each parent.
    """

    parents: tuple[str, ...]
    weights: Array

    def ranges(self, values: Array) -> Array:
        """A row of low, high and step for each row of the parents' values."""
        ranges = self.weights[0] + values @ self.weights[1:]
        return np.where(ranges[:, 2:] > 0, ranges.round(_DIGITS), ranges)


RangeRule: TypeAlias = BranchRule | LinearRule


def foresees(rule: RangeRule, example: Example) -> bool:
    if isinstance(rule, BranchRule):
        return rule.distributions.get(rule.branch(example.earlier)) == example.distribution
    values = np.array([[example.earlier.get(name, math.nan) for name in rule.parents]])
    slack = 10**-_DIGITS * max(abs(example.grid.low), abs(example.grid.high))
    return bool((np.abs(rule.ranges(values) - example.grid[:3]) <= slack).all())


def find_rule(examples: Sequence[Example], categorical: Collection[str]) -> RangeRule | None:
    """The simplest rule that explains the examples, which are in order of time."""
    names = dict.fromkeys(name for example in examples for name in example.earlier)
    varied = [name for name in names if len({e.earlier.get(name) for e in examples}) > 1]
    choices = [name for name in varied if name in categorical]
    numeric = [
        name
        for name in varied
        if name not in categorical and all(name in e.earlier for e in examples)
    ]
    return (
        _branch_rule(examples, choices, 1)
        or _linear_rule(examples, numeric)
        or _branch_rule(examples, choices[-_MAX_PAIRED_CHOICES:], 2)
    )


def _branch_rule(examples: Sequence[Example], names: list[str], count: int) -> BranchRule | None:
    for parents in itertools.combinations(names, count):
        rule = BranchRule(parents, {})
        if all(
            rule.distributions.setdefault(rule.branch(e.earlier), e.distribution) == e.distribution
            for e in examples
        ):
            return rule
    return None


def _linear_rule(examples: Sequence[Example], names: list[str]) -> LinearRule | None:
    ranges = np.array([example.grid[:3] for example in examples], dtype=float)
    inputs = np.array([[1.0, *(e.earlier[name] for name in names)] for e in examples])
    if not names or len(np.unique(inputs, axis=0)) < inputs.shape[1] + _SPARE_EQUATIONS:
        return None
    scales, slack = np.abs(inputs).max(axis=0), 10**-_DIGITS * np.abs(ranges).max()
    weights = np.linalg.lstsq(inputs / scales, ranges, rcond=None)[0]
    if np.abs(inputs / scales @ weights - ranges).max() > slack:
        return None
    weights[np.abs(weights) <= slack] = 0
    used = np.flatnonzero(weights[1:].any(axis=1))
    return LinearRule(tuple(names[j] for j in used), (weights / scales[:, None])[[0, *(used + 1)]])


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
