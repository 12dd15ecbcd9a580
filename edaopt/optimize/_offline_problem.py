"""Past evaluations as a problem that can be searched over any ranges."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from edaopt._tables._named_columns import is_number
from edaopt._tables._past_data import MAX_LEVELS, Column, PastData
from edaopt._threads import one_blas_thread
from edaopt.algorithms._ranking import rank_order, total_violation
from edaopt.algorithms.offline._landscape import Landscape, OfflineOptions
from edaopt.algorithms.offline._search import search
from edaopt.models._branches import Branches
from edaopt.space._space import Array, Space
from edaopt.space._variables import Categorical, Integer, Ordinal, Variable, level_key

Setting = dict[Hashable, Any]


class Found(NamedTuple):
    """``absent`` names the variables of a conditional space that play no part in the setting."""

    setting: Setting
    absent: set[Hashable]
    value: float
    spread: float
    remoteness: float
    n_generations: int
    kriging: str
    skill: float

    def doubt(self) -> str | None:
        """Why the point should not be relied on, if there is a reason."""
        if self.skill <= 0:
            return (
                "The model predicts held-out records no better than their average does, so its "
                "optimum means little. More records may help."
            )
        if self.remoteness > 1.1:
            return "The point is far from every record, so its predicted value may be far off."
        return None


class _Axis:
    """One variable as the model sees it, in a form that does not depend on the variable's range.

    Attributes
    ----------
    recorded : array (n,)
        The records as the model's inputs.
    numbers : array (n,)
        The records as the variable's numbers; NaN where it has no such level.
    """

    def __init__(self, name: Hashable, column: Column, variable: Variable) -> None:
        self.variable, self.log = variable, getattr(variable, "log", False)
        self.kind = (isinstance(variable, Categorical), self.log)
        self._codes: Array | None = None
        if isinstance(variable, (Ordinal, Categorical)):
            self._read_levels(name, column.labelled(), variable)
            return
        self.numbers = column.numbers
        if column.labels is not None:
            for label in column.labels:
                if not is_number(label):
                    raise ValueError(
                        f"Column {name!r} holds {label!r}, so it must be categorical, not a range."
                    )
            self.numbers = _look_up(column.labels, column.numbers)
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


def _positions(wanted: Sequence[Any], levels: Sequence[Any], missing: float) -> Array:
    index = {level_key(level): k for k, level in enumerate(levels)}
    return np.array([index.get(level_key(level), missing) for level in wanted], dtype=float)


def _look_up(table: Any, indices: Array) -> Array:
    """``table[indices]``, with NaN kept."""
    return np.append(table, np.nan)[np.nan_to_num(indices, nan=-1).astype(int)]


class _View:
    """The ranges being searched, and the map from their unit cube to the model's inputs."""

    def __init__(self, axes: list[_Axis], rows: Array) -> None:
        self._axes, self.space = axes, Space([axis.variable for axis in axes])
        space, numbers = self.space, np.column_stack([axis.numbers[rows] for axis in axes])
        self._records = space.snap(space.to_unit(numbers))
        # Which variables exist is learned from the records whose levels are still allowed.
        absent = np.isnan([axis.recorded[rows] for axis in axes]).T
        allowed = absent | ~space.discrete | ((space.low <= numbers) & (numbers <= space.high))
        examples = self._records[allowed.all(axis=1)]
        self._branches = Branches(space, examples)
        self._never = np.isnan(examples).all(axis=0) & (len(examples) > 0)

    def filled_records(self, rng: np.random.Generator) -> Array:
        draws = self.space.sample(len(self._records), rng)
        return np.where(np.isnan(self._records), draws, self._records)

    def inputs(self, points: Array) -> Array:
        numbers = self.space.to_numbers(self._branches.blank_absent(points))
        numbers[:, self._never] = np.nan
        return np.array([axis.inputs(x) for axis, x in zip(self._axes, numbers.T, strict=True)]).T


class OfflineProblem:
    """Fits the model once for each way of reading the columns, and searches it on demand.

    ``sign`` is -1 to maximize.
    """

    def __init__(self, data: PastData, options: OfflineOptions, sign: int) -> None:
        self.data, self._options, self._sign = data, options, sign
        self._order = rank_order(sign * data.values, total_violation(data.constraints))
        self._landscapes: dict[Any, Landscape] = {}

    def best_record(self) -> tuple[Setting, float]:
        row, setting = self._order[0], {}
        for name, column in self.data.columns.items():
            if not math.isnan(number := float(column.numbers[row])):
                value = number if column.labels is None else column.labels[int(number)]
                setting[name] = _in_kind(self.data.variables[name], value)
        return setting, float(self.data.values[row])

    def solve(
        self,
        variables: Mapping[Hashable, Variable],
        rng: np.random.Generator,
        taken: Sequence[Mapping[Any, Any]] = (),
    ) -> Found:
        """The best setting within ``variables`` that is not close to one already ``taken``."""
        axes = {name: _Axis(name, c, variables[name]) for name, c in self.data.columns.items()}
        with one_blas_thread():
            landscape = self._landscape(list(axes.values()))
            view, avoided = _View(list(axes.values()), landscape.rows), _taken_inputs(axes, taken)
            point, n_generations = search(
                view.space,
                lambda points: landscape.score(view.inputs(points), avoided),
                view.filled_records(rng),
                rng,
                polish=self._options.guard,
            )
            inputs, surrogate = view.inputs(point[None]), landscape.surrogate
            (value,), (spread,) = surrogate.predict(inputs, doubting=self._options.guard)
        numbers = zip(axes.items(), view.space.to_numbers(point), strict=True)
        return Found(
            setting={name: axis.value(number) for (name, axis), number in numbers},
            absent={name for name, x in zip(axes, inputs[0], strict=True) if math.isnan(x)},
            value=self._sign * float(value),
            spread=float(spread),
            remoteness=float(landscape.remoteness(inputs)[0]),
            n_generations=n_generations,
            kriging=surrogate.name,
            skill=surrogate.skill,
        )

    def _landscape(self, axes: list[_Axis]) -> Landscape:
        kinds = tuple(a.variable if isinstance(a.variable, Ordinal) else a.kind for a in axes)
        if kinds not in self._landscapes:
            self._landscapes[kinds] = Landscape(
                np.column_stack([axis.recorded for axis in axes]),
                self._sign * self.data.values,
                self.data.constraints,
                np.array([isinstance(axis.variable, Categorical) for axis in axes]),
                self._options,
            )
        return self._landscapes[kinds]


def _taken_inputs(axes: Mapping[Hashable, _Axis], taken: Sequence[Mapping[Any, Any]]) -> Array:
    """Settings as the model's inputs, with NaN for what a setting lacks."""
    inputs = np.full((len(taken), len(axes)), np.nan)
    for j, (name, axis) in enumerate(axes.items()):
        rows = [i for i, setting in enumerate(taken) if name in setting]
        inputs[rows, j] = axis.inputs_of_values([taken[i][name] for i in rows])
    return inputs


def _in_kind(variable: Variable, value: Any) -> Any:
    """A recorded value with the type that the variable gives it, such as 3 for 3.0."""
    if isinstance(variable, (Ordinal, Categorical)):
        return {level_key(level): level for level in variable.values}.get(level_key(value), value)
    return int(value) if isinstance(variable, Integer) and value == int(value) else value
