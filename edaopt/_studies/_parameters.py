"""Optuna's distributions as variables, and parameter values as numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from edaopt.space._space import Array, Space
from edaopt.space._variables import Categorical, Integer, Real, Variable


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
        return math.inf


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
