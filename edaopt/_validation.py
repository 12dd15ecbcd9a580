"""Argument checks and warnings shared by every layer. Each names the cause and the remedy."""

from __future__ import annotations

import difflib
import math
import reprlib
import sys
import warnings
from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
# Libraries that call us on the user's behalf, as a pipeline or a study does.
_INTERMEDIARIES = frozenset({"edaopt", "sklearn", "joblib", "optuna", "contextlib", "functools"})


def warn(message: str) -> None:
    """A UserWarning that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _INTERMEDIARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def is_number(value: Any) -> bool:
    """Whether this is a real number of any type. A bool is not, and neither is text."""
    return isinstance(value, Real) and not isinstance(value, (bool, np.timedelta64))


def check_integer(name: str, value: Any, minimum: int | None = None) -> int:
    """Return ``value`` as an int. A whole float such as ``1e4`` counts; a bool does not."""
    if not is_number(value):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if not isinstance(value, Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value!r}.")
    whole = int(value)
    if minimum is not None and whole < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value!r}.")
    return whole


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """Return ``value`` as a finite float in ``[low, high]``, or above ``low`` if ``strict``."""
    if not is_number(value):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be a finite number, got {value!r}.")
    if number < low or (strict and number == low):
        relation = "greater than" if strict else "at least"
        raise ValueError(f"{name} must be {relation} {low:g}, got {value!r}.")
    if number > high:
        raise ValueError(f"{name} must be at most {high:g}, got {value!r}.")
    return number


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_choice(name: str, value: T, choices: Collection[Any]) -> T:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(
            f"{name} must be one of {listed}; got {value!r}.{did_you_mean(value, choices)}"
        )
    return value


def check_dict(name: str, value: Any, content: str) -> dict[Any, Any]:
    """Return a mapping or a Series as a dict. None stands for an empty one."""
    if value is not None and (not hasattr(value, "items") or hasattr(value, "columns")):
        raise TypeError(f"{name} must be a dict of {content}; got {reprlib.repr(value)}.")
    return {} if value is None else dict(value.items())


def check_arcs(
    name: str, value: Any, error: type[Exception] = TypeError
) -> tuple[tuple[Any, Any], ...]:
    """Return ``value`` as (parent, child) pairs of names. None stands for no arcs."""
    arcs = list(value) if isinstance(value, Iterable) else [] if value is None else [value]
    if not all(isinstance(arc, (tuple, list, np.ndarray)) and len(arc) == 2 for arc in arcs):
        raise error(
            f"{name} must be a list of (parent, child) names, such as [('x0', 'x1')]; "
            f"got {value!r}."
        )
    return tuple((parent, child) for parent, child in arcs)


def check_names(argument: str, names: Iterable[Any], known: Iterable[Any], what: str) -> None:
    """Refuse the first name that is not ``what``, such as "a factor", and offer the right ones."""
    known = list(known)
    for name in names:
        if name not in known:
            advice = did_you_mean(name, known) or f" Choose from {few_of(map(repr, known), 12)}."
            raise ValueError(f"{argument} names {name!r}, which is not {what}.{advice}")


def check_distinct(argument: str, names: Iterable[Hashable], remedy: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{argument} has {name!r} more than once; {remedy}.")


def few_of(items: Iterable[Any], most: int = 5) -> str:
    """The first items as text, and how many more there are."""
    items = list(items)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def did_you_mean(value: Any, known: Iterable[Any]) -> str:
    """A sentence offering the nearest known name, with a leading space, or nothing."""
    close = difflib.get_close_matches(str(value), [str(item) for item in known], n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def check_rng_or_seed(rng: Any, seed: Any) -> np.random.Generator:
    """For the calls that also take ``seed``, SciPy's older name for ``rng``."""
    if rng is not None and seed is not None:
        raise TypeError("seed is the older name of rng; pass only rng.")
    return check_rng("rng", rng) if seed is None else check_rng("seed", seed)


def check_rng(name: str, value: Any) -> np.random.Generator:
    """A generator from any seed. None gives fresh entropy, not NumPy's global state."""
    if value is np.random or isinstance(value, np.random.RandomState):
        value = value.randint(2**31 - 1, size=4)  # SciPy cannot spawn from a legacy generator.
    elif is_number(value):
        value = check_integer(name, value, 0)
    try:
        return np.random.default_rng(value)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{name} must be None, a non-negative integer or a numpy.random.Generator; "
            f"got {value!r}."
        ) from None
