"""How a parameter's range follows from the parameters that are suggested before it."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from optuna.distributions import BaseDistribution

from edaopt._studies._grid import Grid
from edaopt.space._space import Array

Numbers: TypeAlias = Mapping[str, float]

# An exact linear fit means something only with this many more distinct trials than unknowns.
_SPARE_EQUATIONS = 2
_MAX_PAIRED_CHOICES = 8
_DIGITS = 9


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

    def grid(self, numbers: Numbers) -> Grid | None:
        distribution = self.distributions.get(self.branch(numbers))
        return None if distribution is None else Grid.of(distribution)


@dataclass(frozen=True)
class LinearRule:
    """Bounds and step that are linear in numeric parameters, as in ``1 - x - y``.

    ``terms`` has a row of weights for low, high and step, with the constant first.
    """

    parents: tuple[str, ...]
    terms: list[list[float]]
    log: bool

    def grid(self, numbers: Numbers) -> Grid | None:
        values = [1.0, *(numbers.get(name, math.nan) for name in self.parents)]
        low, high, step = (sum(map(float.__mul__, row, values)) for row in self.terms)
        if not low <= high + 10**-_DIGITS or (self.log and low <= 0):
            return None
        if (step := round(step, _DIGITS)) <= 0:
            return Grid(low, max(low, high), 0, self.log)
        return Grid(round(low, _DIGITS), round(high, _DIGITS), step, self.log)


@dataclass(frozen=True)
class CurveRule:
    """The ranges seen at the sorted values of one numeric parameter, interpolated between them."""

    parent: str
    places: list[float]
    grids: list[Grid]

    def grid(self, numbers: Numbers) -> Grid | None:
        place = numbers.get(self.parent, math.nan)
        if not self.places[0] <= place <= self.places[-1]:
            return None
        k = bisect.bisect_left(self.places, place)
        after, before = self.grids[k], self.grids[k - 1]
        if self.places[k] == place or before == after:
            return after
        share = (place - self.places[k - 1]) / (self.places[k] - self.places[k - 1])
        low = before.low + share * (after.low - before.low)
        return Grid(low, before.high + share * (after.high - before.high), 0, after.log)


RangeRule: TypeAlias = BranchRule | LinearRule | CurveRule


def foresees(rule: RangeRule, example: Example) -> bool:
    grid = rule.grid(example.earlier)
    if grid is None:
        return False
    slack = 10**-_DIGITS * max(abs(example.grid.low), abs(example.grid.high))
    return all(abs(a - b) <= slack for a, b in zip(grid[:3], example.grid[:3], strict=True))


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
    ranges = np.array([example.grid[:3] for example in examples], dtype=float)
    return (
        _branch_rule(examples, choices, 1)
        or _linear_rule(examples, numeric, ranges)
        or _curve_rule(examples, numeric, ranges)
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


def _linear_rule(examples: Sequence[Example], names: list[str], ranges: Array) -> LinearRule | None:
    inputs = np.array([[1.0, *(e.earlier[name] for name in names)] for e in examples])
    if not names or len(np.unique(inputs, axis=0)) < inputs.shape[1] + _SPARE_EQUATIONS:
        return None
    scales, slack = np.abs(inputs).max(axis=0), 10**-_DIGITS * np.abs(ranges).max()
    weights = np.linalg.lstsq(inputs / scales, ranges, rcond=None)[0]
    if np.abs(inputs / scales @ weights - ranges).max() > slack:
        return None
    weights[np.abs(weights) <= slack] = 0
    used = np.flatnonzero(weights[1:].any(axis=1))
    terms = (weights / scales[:, None])[[0, *(used + 1)]].T.tolist()
    return LinearRule(tuple(names[j] for j in used), terms, examples[-1].grid.log)


def _curve_rule(examples: Sequence[Example], names: list[str], ranges: Array) -> CurveRule | None:
    """Of the parameters, the one along which the ranges change least, if no more than in time."""
    best, least = None, _total_change(ranges)
    for name in names:
        grids: dict[float, Grid] = {}
        if all(grids.setdefault(e.earlier[name], e.grid) == e.grid for e in examples):
            places = sorted(grids)
            change = _total_change(np.array([grids[place][:3] for place in places], dtype=float))
            if change <= least:
                best, least = CurveRule(name, places, [grids[place] for place in places]), change
    return best


def _total_change(ranges: Array) -> float:
    return float(np.abs(np.diff(ranges, axis=0)).sum())
