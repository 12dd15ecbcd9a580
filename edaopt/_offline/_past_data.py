"""Past evaluations in the plain form that offline optimization works on, and stores."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from edaopt.space._space import Array
from edaopt.space._variables import Integer, Real, Variable, level_key

MIN_ROWS = 5
MAX_VARIABLES = 200
MAX_LEVELS = 200


@dataclass(frozen=True)
class Column:
    """A variable's recorded values: numbers, or indices into ``labels``. NaN means absent."""

    numbers: Array
    labels: tuple[Any, ...] | None = None

    @classmethod
    def from_labels(cls, cells: Any, present: Any) -> Column:
        keys = [
            level_key(cell) if there else None for cell, there in zip(cells, present, strict=True)
        ]
        labels = {key: cell for key, cell in zip(keys, cells, strict=True) if key is not None}
        codes: dict[Any, int] = {key: code for code, key in enumerate(labels)}
        return cls(
            np.array([codes.get(key, np.nan) for key in keys], float), tuple(labels.values())
        )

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
