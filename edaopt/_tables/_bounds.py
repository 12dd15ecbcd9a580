"""SciPy's ways to state bounds, read into a Space."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from edaopt.space._space import Array, Space
from edaopt.space._variables import Integer, Real, Variable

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
    try:
        return Real(low, high)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name}: {error}") from None


def _as_integer(name: str, variable: Variable) -> Variable:
    if isinstance(variable, Integer):
        return variable
    if not isinstance(variable, Real) or variable.step is not None:
        raise ValueError(f"integrality marks {name}, which has levels of its own; unmark it.")
    low, high = math.ceil(variable.low), math.floor(variable.high)
    if low > high:
        raise ValueError(
            f"integrality marks {name}, but no integer lies between {variable.low} and "
            f"{variable.high}; widen the bounds."
        )
    return Integer(low, high, log=variable.log)


def read_bounds(bounds: Any, integrality: Any = None) -> Space:
    if isinstance(bounds, Bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).tolist()
    if isinstance(bounds, (str, Mapping)) or not isinstance(bounds, Iterable):
        raise TypeError(f"bounds must be a list in which each item is {_FORMS}; got {bounds!r}.")
    variables = [read_variable(f"bounds[{j}]", item) for j, item in enumerate(bounds)]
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
            variables[j] = _as_integer(f"bounds[{j}]", variables[j])
    return Space(variables)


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
