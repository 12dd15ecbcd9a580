"""Past evaluations in the plain form that is stored, and each variable as the model sees it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from edaopt._sheets._factors import between_levels
from edaopt._validation import is_number
from edaopt.space._space import Array
from edaopt.space._variables import (
    Categorical,
    Integer,
    Ordinal,
    Real,
    Variable,
    amounts_of,
    level_key,
)

MIN_ROWS = 5
MAX_VARIABLES = 200
MAX_LEVELS = 200

# A column with no more different numbers than this is taken to have had no others to choose from.
_FEW_LEVELS = 8


@dataclass(frozen=True)
class Column:
    """A variable's recorded values: numbers, or indices into ``labels``. NaN means absent."""

    numbers: Array
    labels: tuple[Any, ...] | None = None

    @classmethod
    def from_labels(cls, cells: Any, present: Any) -> Column:
        labels = distinct_levels(compress(cells, present))
        return cls(np.where(present, _positions(cells, labels, math.nan), np.nan), labels)

    def take(self, rows: Array) -> Column:
        """Some rows, and only the labels that they use."""
        numbers = self.numbers[rows]
        if self.labels is None:
            return Column(numbers)
        cells = [self.labels[int(index)] for index in np.nan_to_num(numbers)]
        return Column.from_labels(cells, ~np.isnan(numbers))

    def labelled(self) -> Column:
        if self.labels is not None:
            return self
        return Column.from_labels(self.numbers.tolist(), ~np.isnan(self.numbers))


@dataclass(frozen=True)
class PastData:
    """Complete records, and the range to search in each variable.

    ``direction`` is 1 or -1 for a study that minimized or maximized, and None for a table.
    ``inferred`` names the variables whose range or labels are simply those of the records.
    ``row_names`` and ``target`` are what the user calls the rows and the values.
    """

    columns: dict[Hashable, Column]
    variables: dict[Hashable, Variable]
    values: Array
    constraints: Array
    direction: int | None = None
    inferred: tuple[Hashable, ...] = ()
    row_names: tuple[Any, ...] = ()
    target: Hashable = "value"

    def __post_init__(self) -> None:
        if not 0 < len(self.columns) <= MAX_VARIABLES:
            raise ValueError(
                f"X has {len(self.columns)} variables; offline optimization takes 1 to "
                f"{MAX_VARIABLES}."
            )

    def take(self, rows: Array) -> PastData:
        """Some of the records, with the inferred ranges narrowed to them."""
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        variables = dict(self.variables)
        for name in self.inferred:
            if isinstance(variable := variables[name], (Real, Integer)):
                numbers = columns[name].numbers
                variables[name] = replace(variable, low=np.nanmin(numbers), high=np.nanmax(numbers))
        return replace(
            self,
            columns=columns,
            variables=variables,
            values=self.values[rows],
            constraints=self.constraints[rows],
            row_names=tuple(self.row_names[row] for row in rows),
        )


class Axis:
    """One variable as the model sees it, in a form that does not depend on the variable's range.

    Attributes
    ----------
    recorded : array (n,)
        The records as the model's inputs.
    numbers : array (n,)
        The records as the variable's numbers; NaN where it has no such level.
    recorded_amounts : array (n,)
        The records as *amounts*, which can be added up: numbers, with a numeric level as itself.
    """

    numbers: Array

    def __init__(self, name: Hashable, column: Column, variable: Variable) -> None:
        self.variable, self.log = variable, getattr(variable, "log", False)
        self.kind = (isinstance(variable, Categorical), self.log)
        self._codes: Array | None = None
        self._levels: Array | None = None
        if isinstance(variable, Ordinal) and amounts_of(variable):
            self._levels = np.array(variable.values, dtype=float)
        elif isinstance(variable, (Ordinal, Categorical)):
            self._read_levels(name, column.labelled(), variable)
            self.recorded_amounts = self.numbers
            return
        self.recorded_amounts = column.numbers
        if column.labels is not None:
            for label in column.labels:
                if not is_number(label):
                    raise ValueError(
                        f"Column {name!r} holds {label!r}, so it must be categorical, not numeric."
                    )
            self.recorded_amounts = _look_up(column.labels, column.numbers)
        self.numbers = self.numbers_of(self.recorded_amounts)
        if self.log and np.nanmin(self.numbers) <= 0:
            raise ValueError(
                f"Column {name!r} holds {np.nanmin(self.numbers):g}, so it cannot have a "
                "logarithmic scale; drop log, or those rows."
            )
        self.recorded = self.inputs(self.numbers)

    def _read_levels(self, name: Hashable, column: Column, variable: Ordinal | Categorical) -> None:
        self._labels = labels = column.labels or ()
        if len(labels) > MAX_LEVELS and isinstance(variable, Categorical):
            raise ValueError(f"Column {name!r} has more than {MAX_LEVELS} labels; merge rare ones.")
        places = _positions(labels, variable.values, math.nan)
        self.recorded = self.numbers = _look_up(places, column.numbers)
        if isinstance(variable, Categorical):
            # Records of a level that is not allowed now still inform the other variables.
            self.recorded, self._codes = column.numbers, _positions(variable.values, labels, -1)
        elif np.isnan(places).any():
            raise ValueError(
                f"Column {name!r} holds {labels[np.isnan(places).argmax()]!r}, which its Ordinal "
                "lacks; add the level, or drop those rows."
            )

    @property
    def has_amounts(self) -> bool:
        ordered = not isinstance(self.variable, Categorical)
        return ordered and bool(np.isfinite(self.recorded_amounts).all())

    def amounts(self, numbers: Array) -> Array:
        return numbers if self._levels is None else _look_up(self._levels, numbers)

    def numbers_of(self, amounts: Array) -> Array:
        """An amount between two levels gets a place between theirs."""
        return amounts if self._levels is None else between_levels(amounts, self._levels)

    def spread_evenly(self, n: int, rng: np.random.Generator) -> Array:
        """Random amounts, uniform over the recorded range on the variable's scale."""
        seen = np.unique(self.recorded_amounts)
        if len(seen) <= _FEW_LEVELS or self._levels is not None:
            return rng.choice(seen, n)
        return rng.permutation((np.geomspace if self.log else np.linspace)(seen[0], seen[-1], n))

    def inputs(self, numbers: Array) -> Array:
        if self._codes is not None:
            return _look_up(self._codes, numbers)
        return np.log(numbers) if self.log else numbers

    def inputs_of_values(self, values: list[Any]) -> Array:
        if isinstance(self.variable, Categorical):
            return _positions(values, self._labels, -1)
        if isinstance(self.variable, Ordinal):
            return _positions(values, self.variable.values, math.nan)
        usable = [v if is_number(v) and (v > 0 or not self.log) else math.nan for v in values]
        return self.inputs(np.array(usable, dtype=float))

    def value(self, number: float) -> Any:
        if isinstance(self.variable, (Ordinal, Categorical)):
            return self.variable.values[int(number)]
        return round(number) if isinstance(self.variable, Integer) else float(number)


def distinct_levels(levels: Iterable[Any]) -> tuple[Any, ...]:
    return tuple({level_key(level): level for level in levels}.values())


def _positions(wanted: Sequence[Any], levels: Sequence[Any], missing: float) -> Array:
    index = {level_key(level): k for k, level in enumerate(levels)}
    return np.array([index.get(level_key(level), missing) for level in wanted], dtype=float)


def _look_up(table: Any, indices: Array) -> Array:
    """``table[indices]``, with NaN kept."""
    return np.append(table, np.nan)[np.nan_to_num(indices, nan=-1).astype(int)]


def axes_of(data: PastData, variables: Mapping[Hashable, Variable]) -> dict[Hashable, Axis]:
    return {name: Axis(name, column, variables[name]) for name, column in data.columns.items()}
