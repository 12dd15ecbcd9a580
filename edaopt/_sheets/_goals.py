"""What an experimenter wants of the responses, and the conditions that are given today."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from edaopt._sheets._factors import Factors
from edaopt._validation import check_distinct, check_number, is_number


class Goals(NamedTuple):
    """By response: the sign that makes it something to minimize, its limits, or its target."""

    signs: dict[Hashable, int]
    limits: dict[Hashable, tuple[float, float]]
    targets: dict[Hashable, float]

    @property
    def responses(self) -> list[Hashable]:
        return list({**self.signs, **self.limits, **self.targets})


def read_goals(factors: Factors, maximize: Any, minimize: Any, limits: Any, targets: Any) -> Goals:
    signed = [(name, -1) for name in _names("maximize", maximize)]
    signed += [(name, 1) for name in _names("minimize", minimize)]
    aims = _by_name("targets", targets, "{'ph': 7.2}")
    named = [*(name for name, _ in signed), *aims]
    check_distinct("maximize, minimize or targets", named, "name it once")
    ends = _by_name("limits", limits, "{'purity': (95, None)}")
    goals = Goals(
        dict(signed),
        {name: _read_limit(f"limits[{name!r}]", pair) for name, pair in ends.items()},
        {name: check_number(f"targets[{name!r}]", value) for name, value in aims.items()},
    )
    for name in (name for name in goals.responses if name in factors.names):
        raise ValueError(
            f"{name!r} is both a factor and a response. To limit a factor, narrow its range; to "
            "maximize or minimize it, copy its column under another name."
        )
    return goals


def _names(argument: str, names: Any) -> list[Hashable]:
    if isinstance(names, Mapping):
        raise TypeError(
            f"{argument} takes the names of responses, such as {list(names)}; got {names!r}. Give "
            "bounds as limits={'purity': (95, None)}, and values to reach as targets={'ph': 7.2}."
        )
    is_one = isinstance(names, str) or not isinstance(names, Iterable)
    return [] if names is None else [names] if is_one else list(names)


def _by_name(argument: str, value: Any, example: str) -> Mapping[Hashable, Any]:
    if not isinstance(value, Mapping) and value is not None:
        raise TypeError(f"{argument} must be a dict such as {example}; got {value!r}.")
    return value or {}


def _read_limit(argument: str, pair: Any) -> tuple[float, float]:
    is_pair = isinstance(pair, (tuple, list, np.ndarray)) and len(pair) == 2
    if not is_pair or not all(end is None or is_number(end) for end in pair):
        raise TypeError(
            f"{argument} must be (low, high), with None for an open end, such as (95, None); "
            f"got {pair!r}."
        )
    low, high = -math.inf if pair[0] is None else pair[0], math.inf if pair[1] is None else pair[1]
    if not low < high or (low, high) == (-math.inf, math.inf):
        raise ValueError(
            f"{argument} is {pair!r}; it needs at least one end, and low below high. For a single "
            "value, use targets."
        )
    return float(low), float(high)


def read_given(given: Any, taken: list[Hashable]) -> Mapping[Hashable, Any]:
    """Today's value of each given column: a finite number, or a label."""
    given = _by_name("given", given, "{'humidity': 55}")
    check_distinct("given, with the factors and responses,", [*taken, *given], "name it once")
    for name, today in given.items():
        if is_number(today):
            check_number(f"given[{name!r}]", today)
        elif today is None or np.ndim(today):
            raise TypeError(f"given[{name!r}] must be today's number or label; got {today!r}.")
    return given
