"""Optuna's distributions as variables, and parameter values as numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping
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


def to_param(distribution: Any, number: float) -> Any:
    """The plain Python value that a number stands for."""
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[int(number)]
    if isinstance(distribution, IntDistribution):
        # In whole steps, since a float cannot hold every large integer.
        low, step = distribution.low, distribution.step
        return (
            low
            + min(max(round((number - low) / step), 0), (distribution.high - low) // step) * step
        )
    return number


class ParameterSpace:
    """The map between named parameter values and unit points."""

    def __init__(self, distributions: Mapping[str, BaseDistribution]) -> None:
        self.distributions = dict(distributions)
        variables = [to_variable(*item) for item in self.distributions.items()]
        self.space = Space(variables, list(self.distributions))
        self._margin = np.where(self.space.discrete, 1e-9 * (self.space.high - self.space.low), 0)

    def encode(self, rows: list[Mapping[str, Any]]) -> tuple[Array, Array]:
        """Unit points, NaN where a parameter is absent, and which rows lie inside the space."""
        space = self.space
        numbers = np.array(
            [[_number(d, row, name) for name, d in self.distributions.items()] for row in rows],
            dtype=float,
        ).reshape(len(rows), space.dim)
        outside = (numbers < space.low - self._margin) | (numbers > space.high + self._margin)
        numbers = np.minimum(np.maximum(numbers, space.low), space.high)
        return space.snap(space.to_unit(numbers)), ~outside.any(axis=1)

    def numbers_by_name(self, point: Array) -> dict[str, float]:
        return dict(zip(self.distributions, self.space.to_numbers(point).tolist(), strict=True))

    def decode(self, point: Array) -> dict[str, Any]:
        numbers = self.numbers_by_name(point).items()
        return {name: to_param(self.distributions[name], number) for name, number in numbers}


def _number(distribution: BaseDistribution, params: Mapping[str, Any], name: str) -> float:
    if name not in params:
        return math.nan
    try:
        return distribution.to_internal_repr(params[name])
    except ValueError:  # a choice, or a sign, that the distribution does not have
        return math.inf
