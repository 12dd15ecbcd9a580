"""Optuna's distributions as variables and grids, and parameter values as numbers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from edaopt.space._space import Array, Space
from edaopt.space._variables import Categorical, Integer, Real, Variable

# A number that misses a range by less than this share of its width goes to the nearest end, so
# that an optimum there is hit exactly. Others are mirrored inside, or half of all would be ends.
_CLIPPED_SHARE = 0.15
_ROUNDING = 1e-6


class _Choices(Categorical):
    """Optuna's choices, which unlike a user's Categorical may repeat."""

    def __init__(self, values: Any) -> None:
        object.__setattr__(self, "values", tuple(values))


def to_variable(name: str, distribution: BaseDistribution) -> Variable:
    try:
        if isinstance(distribution, CategoricalDistribution):
            return _Choices(distribution.choices)
        if isinstance(distribution, IntDistribution):
            return Integer(distribution.low, distribution.high, distribution.step, distribution.log)
        if isinstance(distribution, FloatDistribution):
            return Real(
                distribution.low, distribution.high, distribution.log, step=distribution.step
            )
    except ValueError as error:
        raise ValueError(f"Parameter {name!r}: {error}") from None
    raise TypeError(
        f"Parameter {name!r} has the unsupported distribution {distribution!r}; use a float, "
        "integer or categorical one."
    )


def to_number(distribution: BaseDistribution, value: Any) -> float:
    """The number that stands for a value; infinite for a choice or sign that is not allowed."""
    try:
        return float(distribution.to_internal_repr(value))
    except ValueError:
        # A choice that is no plain value comes back from a storage or a pickle as a mere likeness.
        likenesses = [_likeness(choice) for choice in getattr(distribution, "choices", ())]
        return likenesses.index(key) if (key := _likeness(value)) in likenesses else math.inf


def _likeness(value: Any) -> Any:
    return list(map(_likeness, value)) if isinstance(value, (tuple, list)) else repr(value)


def is_plain(distribution: BaseDistribution) -> bool:
    """Whether a distribution comes back from any storage as it went in."""
    choices = getattr(distribution, "choices", ())
    return all(choice is None or isinstance(choice, (int, float, str)) for choice in choices)


def to_param(distribution: Any, number: float) -> Any:
    """The plain Python value that a number stands for."""
    # By attributes, since `isinstance` is slow on Optuna's abstract classes.
    if hasattr(distribution, "choices"):
        return distribution.choices[int(number)]
    low, step = distribution.low, distribution.step
    if isinstance(low, int):
        # In whole steps, since a float cannot hold every large integer.
        last = (distribution.high - low) // step
        return low + min(max(round((number - low) / step), 0), last) * step
    return number


def are_equal(a: BaseDistribution, b: BaseDistribution) -> bool:
    """``a == b``, but quick when they are."""
    return (type(a) is type(b) and vars(a) == vars(b)) or a == b


def _step_to_round_to(distribution: Any) -> float:
    step = getattr(distribution, "step", None) or 0
    return 0 if isinstance(distribution, IntDistribution) and step == 1 else step


class ParameterSpace:
    """The map between named parameter values and unit points."""

    def __init__(self, distributions: Mapping[str, BaseDistribution]) -> None:
        self.distributions = dict(distributions)
        variables = [to_variable(*item) for item in self.distributions.items()]
        self.space = Space(variables, list(self.distributions))
        space = self.space
        margin = np.where(space.discrete, 1e-9 * (space.high - space.low), 0)
        self._lowest, self._highest = space.low - margin, space.high + margin
        # Optuna records whole numbers and choices exactly, so only other steps need rounding.
        steps = np.array([_step_to_round_to(d) for d in self.distributions.values()], dtype=float)
        self._stepped = np.flatnonzero(steps)
        self._steps = steps[self._stepped]

    def encode(self, rows: Sequence[Mapping[str, Any]]) -> tuple[Array, Array]:
        """Unit points, NaN where a parameter is absent, and which rows lie inside the space."""
        space, items = self.space, self.distributions.items()
        cells = [to_number(d, row[n]) if n in row else math.nan for row in rows for n, d in items]
        numbers = np.array(cells, dtype=float).reshape(len(rows), space.dim)
        outside = (numbers < self._lowest) | (numbers > self._highest)
        numbers = np.minimum(np.maximum(numbers, space.low), space.high)
        if self._stepped.size:
            low, step = space.low[self._stepped], self._steps
            on_grid = low + np.rint((numbers[:, self._stepped] - low) / step) * step
            numbers[:, self._stepped] = np.minimum(on_grid, space.high[self._stepped])
        return space.to_unit(numbers), ~outside.any(axis=1)

    def first_outside(self, row: Mapping[str, Any]) -> str:
        """The parameter that puts a row outside the space."""
        return next(name for name in row if not self.encode([{name: row[name]}])[1][0])

    def numbers_by_name(self, point: Array) -> dict[str, float]:
        return dict(zip(self.distributions, self.space.to_numbers(point).tolist(), strict=True))

    def decode(self, point: Array) -> dict[str, Any]:
        numbers = self.numbers_by_name(point).items()
        return {name: to_param(self.distributions[name], number) for name, number in numbers}


class Grid(NamedTuple):
    """A range, whose ``step`` is 0 if it is continuous.

    Optuna stores equal choices, such as 1 and True, as the first of them. Where there are any,
    ``stored_as`` gives the stored index of each choice.
    """

    low: float
    high: float
    step: float
    log: bool = False
    stored_as: tuple[int, ...] = ()

    @classmethod
    def of(cls, distribution: Any) -> Grid:
        if not isinstance(distribution, CategoricalDistribution):
            step = distribution.step or 0
            return cls(distribution.low, distribution.high, step, distribution.log)
        stored = tuple(int(distribution.to_internal_repr(c)) for c in distribution.choices)
        return cls(0, len(stored) - 1, 1, False, stored if len(set(stored)) < len(stored) else ())

    @property
    def size(self) -> float:
        if self.stored_as:
            return len(set(self.stored_as))
        if self.step:
            return round((self.high - self.low) / self.step) + 1
        return 1 if self.low == self.high else math.inf

    def key(self, number: float) -> float | None:
        """An identity for an allowed number that survives rounding errors; None for any other."""
        if not self.step or not math.isfinite(number):
            return number if self.low <= number <= self.high else None
        steps = (number - self.low) / self.step
        level = round(steps)
        inside = 0 <= level < (self.high - self.low) / self.step + 0.5
        return level if inside and abs(steps - level) < _ROUNDING else None

    def fit(self, number: float) -> float:
        """The allowed number that a proposed one turns into."""
        low, high, step = self.low, self.high, self.step
        if low == high:
            return low
        if not low <= number <= high:
            if self.log and number > 0:
                number = math.exp(_fold(math.log(number), math.log(low), math.log(high)))
            else:
                number = _fold(number, low - step / 2, high + step / 2)
            number = min(max(number, low), high)
        if not step:
            return number
        level = round((number - low) / step)
        return self.stored_as[level] if self.stored_as else min(low + level * step, high)

    def outwards_from(self, number: float) -> Iterator[float]:
        """Every number of a finite grid, beginning with the nearest."""
        start = self.fit(number)
        if not self.step:
            yield start
            return
        centre = round((start - self.low) / self.step)
        last = round((self.high - self.low) / self.step)
        sides = itertools.zip_longest(range(centre, last + 1), range(centre - 1, -1, -1))
        for level in itertools.chain.from_iterable(sides):
            if level is not None and (not self.stored_as or self.stored_as[level] == level):
                yield min(self.low + level * self.step, self.high)

    def draws_after(self, number: float, seed: list[int]) -> Iterator[float]:
        """In a continuous range, what a number turns into, and then random ones without end."""
        yield self.fit(number)
        rng = np.random.default_rng(seed)
        while True:
            yield rng.uniform(self.low, self.high)


def _fold(number: float, low: float, high: float) -> float:
    margin = _CLIPPED_SHARE * (high - low)
    width = high - low + 2 * margin
    if not width:
        return low
    return high + margin - abs((number - low + margin) % (2 * width) - width)
