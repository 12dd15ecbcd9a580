"""The map between variables and the unit cube, where every algorithm works.

A point has three spellings:

- *unit*: a row in [0, 1]^d. A discrete variable owns one cell of the interval per level, and a
  snapped point sits at its level's place in that cell. NaN means "absent".
- *numbers*: a float row in the user's units, with a listed variable as its level's index.
- *values*: what the user's function sees, with listed variables as their own objects.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from edaopt._validation import is_number
from edaopt.space._variables import Categorical, Integer, Ordinal, Real, Variable, level_key

Array: TypeAlias = NDArray[Any]


def _grid(variable: Variable) -> tuple[float, float, float, float]:
    """First number, last number, step (0 if continuous) and count of levels (0 if continuous)."""
    if isinstance(variable, (Ordinal, Categorical)):
        return 0, len(variable.values) - 1, 1, len(variable.values)
    low, high, step = variable.low, variable.high, variable.step
    if low == high:
        return low, high, 1, 1
    if step is None:
        return low, high, 0, 0
    # In decimal, so that 0.3 is on the grid that starts at 0 with step 0.1.
    first, last, spacing = (Decimal(str(number)) for number in (low, high, step))
    steps = math.floor((last - first) / spacing + Decimal("1e-9"))
    return low, min(float(first + steps * spacing), high), step, steps + 1


def in_cube(unit: Array) -> Array:
    """Which points lie within every variable's range."""
    return np.array(((unit >= 0) & (unit <= 1)).all(axis=1))


class Space:
    """An ordered set of named variables.

    Attributes
    ----------
    n_levels : float array (d,)
        Levels of each variable, 0 for a continuous one. A variable with one value has 1.
    discrete, categorical, log : bool array (d,)
        Every categorical variable is also discrete.
    low, high : float array (d,)
        The range of each variable's *numbers*.
    size : float
        Count of distinct points; infinite with any continuous variable.
    """

    def __init__(self, variables: Sequence[Variable], names: Sequence[str] | None = None) -> None:
        self.variables = tuple(variables)
        self.dim = len(self.variables)
        self.names = tuple(names) if names is not None else tuple(f"x{i}" for i in range(self.dim))
        grids = np.array([_grid(v) for v in self.variables], dtype=float).reshape(self.dim, 4)
        self.low, self.high, step, self.n_levels = grids.T.copy()
        self.discrete = self.n_levels > 0
        self.categorical = np.array([isinstance(v, Categorical) for v in self.variables], bool)
        self.log = np.array([getattr(v, "log", False) for v in self.variables], bool)
        self.size = math.prod(self.n_levels.tolist()) if self.discrete.all() else math.inf

        self._listed = {
            j: v.values for j, v in enumerate(self.variables) if not isinstance(v, (Real, Integer))
        }
        self._numeric = all(is_number(x) for levels in self._listed.values() for x in levels)
        self._log = np.flatnonzero(self.log)
        self._any_discrete = bool(self.discrete.any())
        self._step = np.where(self.discrete, step, 1.0)
        # Half a step on each side gives the end levels cells as wide as the others.
        margin = np.where(self.n_levels > 1, step / 2, 0.0)
        self._lowest = self.low - margin
        self._lowest[self._log] = np.maximum(self._lowest, self.low / 2)[self._log]
        self._origin = self._warp(self._lowest)
        width = self._warp(self.high + margin) - self._origin
        self._width = np.where(width > 0, width, 1.0)
        self._origin = np.where(width > 0, self._origin, self._origin - 0.5)

    def _warp(self, numbers: Array) -> Array:
        if self._log.size:
            numbers = numbers.copy()
            numbers[..., self._log] = np.log(numbers[..., self._log])
        return numbers

    def to_unrounded_numbers(self, unit: Array) -> Array:
        """Numbers inside the bounds, but not yet moved onto the grids."""
        numbers = self._origin + unit * self._width
        if self._log.size:
            numbers[..., self._log] = np.exp(numbers[..., self._log])
        return np.minimum(np.maximum(numbers, self.low), self.high)

    def to_unit(self, numbers: Array) -> Array:
        """Unit coordinates of numbers, outside [0, 1] where the numbers are out of range."""
        return (self._warp(np.asarray(numbers, dtype=float)) - self._origin) / self._width

    def to_numbers(self, unit: Array) -> Array:
        """The nearest valid numbers: inside the bounds and on every grid."""
        numbers = self.to_unrounded_numbers(unit)
        if not self._any_discrete:
            return numbers
        on_grid = self.low + np.rint((numbers - self.low) / self._step) * self._step
        return np.where(self.discrete, np.minimum(on_grid, self.high), numbers)

    def snap(self, unit: Array) -> Array:
        """Clip to the cube and move each discrete coordinate to its level's place."""
        unit = np.minimum(np.maximum(unit, 0.0), 1.0)
        if not self._any_discrete:
            return unit
        return np.where(self.discrete, self.to_unit(self.to_numbers(unit)), unit)

    def to_levels(self, unit: Array) -> Array:
        """Level indices, as floats, in the discrete columns; the others keep unit coordinates."""
        levels = np.rint((self.to_unrounded_numbers(unit) - self.low) / self._step)
        return np.where(self.discrete, levels, unit)

    def from_levels(self, levels: Array) -> Array:
        """The inverse of `to_levels`. An index out of range goes to the nearest end."""
        numbers = np.minimum(np.maximum(self.low + levels * self._step, self.low), self.high)
        return np.where(self.discrete, self.to_unit(numbers), levels)

    def from_grid_indices(self, indices: Array) -> Array:
        """The points with these places, from 0 to ``size - 1``, in a wholly discrete space."""
        counts = self.n_levels.astype(np.int64)
        return self.from_levels(indices[:, None] // np.cumprod([1, *counts[:-1]]) % counts)

    def cell_widths(self, unit: Array) -> Array:
        """Unit width of the level that holds each coordinate; 0 in continuous columns."""
        numbers, half = self.to_numbers(unit), np.where(self.n_levels > 1, self._step / 2, 0.0)
        widths = self.to_unit(numbers + half) - self.to_unit(
            np.maximum(numbers - half, self._lowest)
        )
        return np.where(self.n_levels == 1, 1.0, widths)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Independent uniform points, snapped."""
        return self.snap(rng.random((n, self.dim)))

    def to_values(self, unit: Array) -> Array:
        """User-facing values: a float array, or an object array if any level is not a number."""
        numbers = self.to_numbers(unit)
        values = numbers if self._numeric else numbers.astype(object)
        for j, levels in self._listed.items():
            table = np.fromiter(levels, dtype=values.dtype, count=len(levels))
            values[..., j : j + 1] = table[numbers[..., j : j + 1].astype(int)]
        return values

    def from_values(self, rows: Sequence[Sequence[Any]] | Array, argument: str) -> Array:
        """Unit coordinates of rows of values. ``argument`` names the rows in errors."""
        numbers = np.empty((len(rows), self.dim))
        for j in range(self.dim):
            numbers[:, j] = self._column_numbers(j, [row[j] for row in rows], argument)
        return self.snap(self.to_unit(numbers))

    def _column_numbers(self, j: int, column: list[Any], argument: str) -> list[float]:
        if j in self._listed:
            index = {level_key(level): k for k, level in enumerate(self._listed[j])}
            numbers: list[Any] = [index.get(level_key(value)) for value in column]
            expected = f"one of {list(self._listed[j])}"
        else:
            low, high = self.variables[j].low, self.variables[j].high  # type: ignore[union-attr]
            numbers = [v if is_number(v) and low <= v <= high else None for v in column]
            expected = f"a number from {low} to {high}"
        if None in numbers:
            value = column[numbers.index(None)]
            raise ValueError(
                f"{argument} holds {value!r} for {self.names[j]}, which must be {expected}."
            )
        return numbers
