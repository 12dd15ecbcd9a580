"""Past evaluations as a problem that can be searched over any ranges."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from edaopt._offline._confinement import Confinement
from edaopt._offline._past_data import Axis, PastData, axes_of
from edaopt._threads import one_blas_thread
from edaopt.algorithms._ranking import rank_order, total_violation
from edaopt.algorithms.offline._hull import Hull
from edaopt.algorithms.offline._search import best_listed, search
from edaopt.algorithms.offline._surrogate import OfflineOptions, OfflineScore
from edaopt.algorithms.screened._kernels import Score
from edaopt.models._branches import Branches
from edaopt.space._region import Region
from edaopt.space._space import Array, Space
from edaopt.space._variables import Categorical, Integer, Ordinal, Variable, level_key

Setting = dict[Hashable, Any]

_MAX_RULES = 6
# The guard's wall is steep but not vertical, so a point may rest a little beyond it.
_TOO_REMOTE = 1.1


class Found(NamedTuple):
    """A unit ``point`` and its ``setting``.

    ``absent`` names the variables of a conditional space that play no part in it. ``held`` names
    those that a rule of the records kept back, and ``outside`` those that break such a rule.
    ``uncovered`` names those in which it lies beyond the records, whether or not a rule shows.
    """

    point: Array
    setting: Setting
    absent: set[Hashable]
    value: float
    spread: float
    remoteness: float
    held: list[Hashable]
    outside: list[Hashable]
    uncovered: list[Hashable]
    n_generations: int
    kriging: str
    cv_score: float
    beats_luck: bool

    def doubt(self) -> str | None:
        """Why the point should not be relied on, if there is a reason."""
        if not self.beats_luck:
            return (
                "The model predicts held-out records no better than their average does, luck "
                "aside, so its optimum means little. More records may help."
            )
        if self.remoteness > _TOO_REMOTE:
            return "The point is far from every record, so its predicted value may be far off."
        if self.outside:
            return (
                "The point lies outside the region that every record keeps to in "
                f"{', '.join(map(repr, self.outside))}. It may break a rule of the process, and "
                "its predicted value may be far off."
            )
        return None


class _View:
    """The ranges being searched, and the map from their unit cube to the model's inputs."""

    def __init__(self, axes: list[Axis], rows: Array) -> None:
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
        self._landscapes: dict[Any, OfflineScore] = {}

    def best_record(
        self, variables: Mapping[Hashable, Variable], region: Region
    ) -> tuple[Setting, float]:
        """The best record; under a constraint, the best that is known to obey it, if any is."""
        rows, setting = self._order, {}
        if region.feasible is not None:
            numbers = [axis.numbers[rows] for axis in axes_of(self.data, variables).values()]
            points = region.space.to_unit(np.column_stack(numbers))
            snapped = region.space.snap(points)
            obeys = np.asarray(np.isclose(points, snapped).all(axis=1))
            obeys[obeys] = region.feasible(snapped[obeys])
            rows = rows[obeys] if obeys.any() else rows
        row = rows[0]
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
        region: Region | None = None,
        unbounded: Sequence[Hashable] = (),
    ) -> Found:
        """The best setting within ``variables`` and ``region``, away from those ``taken``.

        The ``unbounded`` variables are those for which the user has not said what is allowed.
        """
        axes, guard = axes_of(self.data, variables), self._options.guard
        with one_blas_thread():
            landscape = self._landscape(list(axes.values()))
            view, avoided = _View(list(axes.values()), landscape.rows), _taken_inputs(axes, taken)
            region = region or Region(view.space)
            flags = np.array([name in unbounded for name in axes])
            limits = Confinement(list(axes.values()), landscape.distinct_rows, region, flags, rng)
            point, n_generations, broken = self._search(
                view, lambda points: landscape.score(view.inputs(points), avoided), limits, rng
            )
            inputs, surrogate = view.inputs(point[None]), landscape.surrogate
            (value,), (spread,) = surrogate.predict(inputs, doubting=guard)
        names, numbers = list(axes), zip(axes.items(), view.space.to_numbers(point), strict=True)
        return Found(
            point=point,
            setting={name: axis.value(number) for (name, axis), number in numbers},
            absent={name for name, x in zip(axes, inputs[0], strict=True) if math.isnan(x)},
            value=self._sign * float(value),
            spread=float(spread) * surrogate.held_out.doubt,
            remoteness=float(landscape.remoteness(inputs)[0]),
            held=[names[j] for j in limits.positions(limits.hulls)],
            outside=[names[j] for j in limits.positions(broken)],
            uncovered=[names[j] for j in limits.positions(limits.uncovered(point))],
            n_generations=n_generations,
            kriging=surrogate.name,
            cv_score=surrogate.held_out.score,
            beats_luck=surrogate.beats_luck,
        )

    def _search(
        self, view: _View, score: Score, limits: Confinement, rng: np.random.Generator
    ) -> tuple[Array, int, list[Hull]]:
        """The best point, the count of generations, and the records' rules that it still breaks.

        Each time that the answer breaks a rule, the search is repeated within that rule.
        """
        guard, records = self._options.guard, view.filled_records(rng)

        def best() -> tuple[Array, int] | None:
            if limits.is_listed:
                return best_listed(score, limits.allowed, limits.within)
            starts = records, limits.allowed
            return search(view.space, score, starts, limits.repair, rng, guard=guard)

        point, n_generations = cast(tuple[Array, int], best())
        broken = limits.broken_by(point)
        for _ in range(_MAX_RULES if guard else 0):
            if not broken:
                break
            limits.hold_to(broken)
            if (found := best()) is None:  # The bounds leave no room within the rule.
                break
            point, n_generations = found[0], n_generations + found[1]
            broken = limits.broken_by(point) if limits.within(point[None])[0] else limits.hulls
        return point, n_generations, broken

    def _landscape(self, axes: list[Axis]) -> OfflineScore:
        kinds = tuple(a.variable if isinstance(a.variable, Ordinal) else a.kind for a in axes)
        if kinds not in self._landscapes:
            self._landscapes[kinds] = OfflineScore(
                np.column_stack([axis.recorded for axis in axes]),
                self._sign * self.data.values,
                self.data.constraints,
                np.array([isinstance(axis.variable, Categorical) for axis in axes]),
                self._options,
            )
        return self._landscapes[kinds]


def _taken_inputs(axes: Mapping[Hashable, Axis], taken: Sequence[Mapping[Any, Any]]) -> Array:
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
