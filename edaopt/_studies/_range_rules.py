"""How a parameter's range follows from the parameters that are suggested before it."""

from __future__ import annotations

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


@dataclass(frozen=True, eq=False)
class CurveRule:
    """The ranges ``seen`` at the sorted ``places`` of one numeric parameter."""

    parents: tuple[str]
    places: Array
    seen: Array

    def ranges(self, values: Array) -> Array:
        """As `LinearRule.ranges`. Between places they are interpolated, and beyond them NaN."""
        place = values[:, 0]
        low, high, step = (np.interp(place, self.places, y, np.nan, np.nan) for y in self.seen.T)
        hit = self.places.take(self.places.searchsorted(place), mode="clip") == place
        return np.column_stack([low, high, step * hit])


RangeRule: TypeAlias = BranchRule | LinearRule | CurveRule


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
    return LinearRule(tuple(names[j] for j in used), (weights / scales[:, None])[[0, *(used + 1)]])


def _curve_rule(examples: Sequence[Example], names: list[str], ranges: Array) -> CurveRule | None:
    """Of the parameters, the one along which the ranges change least, if no more than in time."""
    best, least = None, _total_change(ranges)
    for name in names:
        grids: dict[float, Grid] = {}
        if all(grids.setdefault(e.earlier[name], e.grid) == e.grid for e in examples):
            places = sorted(grids)
            seen = np.array([grids[place][:3] for place in places], dtype=float)
            if (change := _total_change(seen)) <= least:
                best, least = CurveRule((name,), np.array(places), seen), change
    return best


def _total_change(ranges: Array) -> float:
    return float(np.abs(np.diff(ranges, axis=0)).sum())
