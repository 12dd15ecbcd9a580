"""The four kinds of variable: plain, validated, immutable descriptions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from edaopt._stored._state import Stored
from edaopt._validation import check_flag, check_integer, check_number, is_number


def _check_range(low: float, high: float, log: bool) -> None:
    if low > high:
        raise ValueError(f"low ({low}) is above high ({high}); swap them.")
    if math.isinf(high - low):
        raise ValueError(f"The range from {low} to {high} overflows a float; narrow it.")
    if log and low <= 0:
        raise ValueError(f"log=True needs low > 0, got low={low}; raise low or drop log.")


@dataclass(frozen=True)
class Real(Stored):
    """A real number in a closed range.

    Parameters
    ----------
    low, high : float
        Finite bounds, both included.
    log : bool, default False
        Search on a logarithmic scale. Needs ``low > 0``.
    step : float, optional
        Allow only ``low + k * step``.

    Examples
    --------
    >>> from edaopt import Real
    >>> Real(1e-4, 1, log=True)
    Real(low=0.0001, high=1.0, log=True, step=None)
    """

    low: float
    high: float
    log: bool = False
    step: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", check_number("low", self.low))
        object.__setattr__(self, "high", check_number("high", self.high))
        _check_range(self.low, self.high, check_flag("log", self.log))
        if self.step is not None:
            object.__setattr__(self, "step", check_number("step", self.step, 0, strict=True))


@dataclass(frozen=True)
class Integer(Stored):
    """A whole number in a closed range.

    Parameters
    ----------
    low, high : int
        Bounds, both included.
    step : int, default 1
        Allow only ``low + k * step``.
    log : bool, default False
        Search on a logarithmic scale. Needs ``low > 0``.

    Examples
    --------
    >>> from edaopt import Integer
    >>> Integer(20, 1000, step=20)
    Integer(low=20, high=1000, step=20, log=False)
    """

    low: int
    high: int
    step: int = 1
    log: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", check_integer("low", self.low))
        object.__setattr__(self, "high", check_integer("high", self.high))
        object.__setattr__(self, "step", check_integer("step", self.step, 1))
        _check_range(self.low, self.high, check_flag("log", self.log))


@dataclass(frozen=True, init=False)
class _Listed(Stored):
    values: tuple[Any, ...]

    def __init__(self, values: Iterable[Any]) -> None:
        # A set's order, and with it every seeded result, would change between processes.
        if isinstance(values, (str, bytes, Set, Mapping)) or not isinstance(values, Iterable):
            raise TypeError(f"values must be a list, tuple or array of levels, got {values!r}.")
        levels = tuple(values.tolist() if isinstance(values, np.ndarray) else values)
        if not levels:
            raise ValueError("values is empty; give at least one level.")
        seen = set()
        for level in levels:
            key = level_key(level)
            if key in seen:
                raise ValueError(f"values lists {level!r} more than once; remove the repeat.")
            seen.add(key)
        object.__setattr__(self, "values", levels)


class Ordinal(_Listed):
    """One of several values whose order matters, such as standard pipe sizes.

    Parameters
    ----------
    values : sequence
        Distinct levels of any type, in order.

    Examples
    --------
    >>> from edaopt import Ordinal
    >>> Ordinal([0.5, 0.75, 1.5])
    Ordinal(values=(0.5, 0.75, 1.5))
    """


class Categorical(_Listed):
    """One of several values that have no order.

    Parameters
    ----------
    values : sequence
        Distinct levels of any type.

    Examples
    --------
    >>> from edaopt import Categorical
    >>> Categorical(["steel", "brass", None])
    Categorical(values=('steel', 'brass', None))
    """


Variable: TypeAlias = Real | Integer | Ordinal | Categorical


def level_key(level: Any) -> Any:
    """A hashable identity for a level: NaN equals NaN, and True differs from 1."""
    if isinstance(level, (bool, np.bool_)):
        return ("bool", bool(level))
    if isinstance(level, (float, np.floating)) and math.isnan(level):
        return ("nan",)
    try:
        hash(level)
    except TypeError:
        return ("object", repr(level))
    return ("value", level)


def amounts_of(variable: Variable) -> tuple[float, ...]:
    """The ends of a range, or the levels of an Ordinal of numbers. Labels have no amounts."""
    if isinstance(variable, (Real, Integer)):
        return variable.low, variable.high
    is_numeric = isinstance(variable, Ordinal) and all(map(is_number, variable.values))
    return variable.values if is_numeric else ()
