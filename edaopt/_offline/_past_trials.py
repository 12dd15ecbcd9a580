"""A study's complete trials as past data. Optuna is loaded only once a study is given."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from edaopt._sheets._bounds import is_range, read_named_bound
from edaopt._sheets._past_data import (
    MIN_ROWS,
    Column,
    PastData,
    read_named_bounds,
    read_table,
    whole,
)
from edaopt._tables._named_columns import check_enough_rows, warn
from edaopt.space._variables import Categorical, Integer, Real, Variable, level_key


def is_study(data: Any) -> bool:
    return hasattr(data, "get_trials") and hasattr(data, "directions")


def read_past(X: Any, y: Any, bounds: Any) -> PastData:
    if not is_study(X):
        return read_table(X, y, bounds)
    if y is not None:
        raise TypeError("A study holds its own values; leave y out, and pass bounds by keyword.")
    return _read_study(X, bounds)


def direction_of(study: Any) -> int:
    """1 for a study that minimizes, and -1 for one that maximizes."""
    if len(study.directions) > 1:
        raise ValueError(
            "Offline optimization does not support a multi-objective study; this one has "
            f"{len(study.directions)} objectives. Combine them into one."
        )
    return -1 if study.directions[0].name == "MAXIMIZE" else 1


def _read_study(study: Any, bounds: Any) -> PastData:
    from edaopt._studies._history import read_study

    direction, finished = direction_of(study), read_study(study)
    complete = np.array([trial.state.name == "COMPLETE" for trial in finished.trials], dtype=bool)
    rows = np.flatnonzero(complete & np.isfinite(finished.values))
    if count := complete.sum() - len(rows):
        warn(f"Left out {count} of the {complete.sum()} complete trials, whose value is infinite.")
    check_enough_rows("the study", len(rows), MIN_ROWS, "complete trials")
    trials = [finished.trials[row] for row in rows]
    names = dict.fromkeys(name for trial in trials for name in trial.params)
    variables: dict[Hashable, Variable] = {
        name: _variable(name, finished.distributions[name]) for name in names
    }
    columns = {name: _column(name, variable, trials) for name, variable in variables.items()}
    for name, bound in read_named_bounds(bounds, list(variables)).items():
        argument = f"bounds[{name!r}]"
        variables[name] = _with_bound(argument, variables[name], bound, columns[name])
    values = direction * finished.values[rows]
    return PastData(
        columns,
        variables,
        values,
        finished.constraints[rows],
        direction,
        row_names=tuple(t.number for t in trials),
    )


def _variable(name: str, distribution: Any) -> Variable:
    from edaopt._studies._parameters import to_variable

    variable = to_variable(name, distribution)
    if isinstance(variable, Categorical):
        return Categorical(list({level_key(c): c for c in variable.values}.values()))
    return variable


def _column(name: Any, variable: Variable, trials: list[Any]) -> Column:
    cells = [trial.params.get(name, math.nan) for trial in trials]
    if isinstance(variable, Categorical):
        return Column.from_labels(cells, [name in trial.params for trial in trials])
    return Column(np.array(cells, dtype=float))


def _with_bound(argument: str, variable: Variable, bound: Any, column: Column) -> Variable:
    """A pair changes a parameter's range, but not its type or scale."""
    given = read_named_bound(argument, bound, column.numbers if column.labels is None else None)
    if not is_range(bound) or not isinstance(given, (Real, Integer)):
        return given
    real = Real(given.low, given.high, log=getattr(variable, "log", False) and given.low > 0)
    return whole(real) if isinstance(variable, Integer) else real
