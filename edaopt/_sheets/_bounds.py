"""Bounds, in SciPy's forms or as a dict of factors, read into a Space."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from edaopt._sheets._factors import Factors, errors_about, read_factor
from edaopt._validation import is_number, warn
from edaopt.space._space import Array, Space
from edaopt.space._variables import Integer, Ordinal, Real, Variable, amounts_of

_FORMS = "a (low, high) pair, or a Real, Integer, Ordinal or Categorical"


def read_variable(name: str, item: Any) -> Variable:
    """A variable from one item of bounds; errors start with ``name``."""
    if isinstance(item, Variable):
        return item
    try:
        low, high = item
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be {_FORMS}; got {item!r}.") from None
    if low is None or high is None:
        raise ValueError(f"{name} is {item!r}, but the search needs finite bounds on both sides.")
    with errors_about(name):
        return Real(low, high)


def is_range(item: Any) -> bool:
    """Whether an item of bounds is two numbers, of which either may be left open as None."""
    is_sequence = isinstance(item, (tuple, list)) or getattr(item, "shape", None) == (2,)
    return is_sequence and len(item) == 2 and all(end is None or is_number(end) for end in item)


def stated_amounts(name: Any, item: Any) -> list[float]:
    """The finite numbers that an item of bounds names."""
    ends = item if is_range(item) else amounts_of(read_factor(f"bounds[{name!r}]", item))
    return [end for end in ends if end is not None and math.isfinite(end)]


def read_named_bound(name: str, item: Any, recorded: Array | None = None) -> Variable:
    """A variable from a dict of bounds for records, which may be `design`'s dict of factors.

    The two differ on a list of two numbers: in bounds it is a range, and to `design` two levels.
    It is read as levels only if the ``recorded`` numbers take those two values and no other.
    """
    if not is_range(item):
        return read_factor(name, item)
    if isinstance(item, tuple) or recorded is None or set(recorded[~np.isnan(recorded)]) != {*item}:
        return read_variable(name, item)
    low, high = sorted(item)
    if low == high:
        return Real(low, high)
    warn(
        f"{name} is read as two levels, because the records hold no other value. To say which "
        f"you mean, write Ordinal([{low}, {high}]), or ({low}, {high}) for the range."
    )
    return Ordinal([low, high])


def whole_numbers(real: Any) -> Variable:
    """The whole numbers in a range, or the range itself if it holds none."""
    low, high = math.ceil(real.low), math.floor(real.high)
    return Integer(low, high, log=real.log) if low <= high else real


def _as_integer(name: str, variable: Variable) -> Variable:
    if isinstance(variable, Integer):
        return variable
    if not isinstance(variable, Real) or variable.step is not None:
        raise ValueError(f"integrality marks {name}, which has levels of its own; unmark it.")
    if not isinstance(whole := whole_numbers(variable), Integer):
        raise ValueError(
            f"integrality marks {name}, but no integer lies between {variable.low} and "
            f"{variable.high}; widen the bounds."
        )
    return whole


def read_bounds(bounds: Any, integrality: Any = None) -> Space:
    """From a list of items, a `Bounds`, or a dict of factors, whose order is kept."""
    if isinstance(bounds, Bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).tolist()
    if isinstance(bounds, str) or not isinstance(bounds, Iterable):
        raise TypeError(
            f"bounds must be a list in which each item is {_FORMS}, or a dict of factors; got "
            f"{bounds!r}."
        )
    if isinstance(bounds, Mapping):
        space = Factors(bounds, bounded=True).space
        for name, item in bounds.items():
            if isinstance(item, list) and is_range(item) and {*item} != {0, 1}:
                warn(
                    f"bounds[{name!r}] is a list, and so gives two levels. To say which you mean, "
                    f"write Ordinal({item}), or {tuple(item)} for the range."
                )
    else:
        space = Space([read_variable(f"bounds[{j}]", item) for j, item in enumerate(bounds)])
    variables = list(space.variables)
    if not variables:
        raise ValueError("bounds is empty; give a range for at least one variable.")
    if integrality is not None:
        try:
            marks = np.broadcast_to(np.asarray(integrality, dtype=bool), len(variables))
        except ValueError:
            raise ValueError(
                f"integrality has shape {np.shape(integrality)}; give one flag for each of the "
                f"{len(variables)} variables."
            ) from None
        for j in np.flatnonzero(marks):
            key = space.names[j] if isinstance(bounds, Mapping) else j
            variables[j] = _as_integer(f"bounds[{key}]", variables[j])
    return Space(variables, space.names)


def read_starts(x0: Any, space: Space) -> Array:
    """Unit points from one starting point or several."""
    if x0 is None:
        return np.empty((0, space.dim))
    rows = np.atleast_2d(np.array(x0, dtype=object))
    if rows.ndim != 2 or rows.shape[1] != space.dim:
        raise ValueError(
            f"x0 has shape {np.array(x0, dtype=object).shape}; give one point of {space.dim} "
            "values, or a row for each of several."
        )
    return space.from_values(rows, "x0")
