"""A study's complete trials as past data. Only their public fields are read, without Optuna."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from edaopt._tables._bounds import read_variable
from edaopt._tables._named_columns import check_enough_rows, warn
from edaopt._tables._past_data import (
    MIN_ROWS,
    Column,
    PastData,
    read_named_bounds,
    read_table,
    whole,
)
from edaopt.space._space import Array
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
    direction = direction_of(study)
    complete = [t for t in study.get_trials(deepcopy=False) if t.state.name == "COMPLETE"]
    trials = [trial for trial in complete if math.isfinite(trial.value)]
    if count := len(complete) - len(trials):
        warn(f"Left out {count} of the {len(complete)} complete trials, whose value is infinite.")
    check_enough_rows("the study", len(trials), MIN_ROWS, "complete trials")
    names = dict.fromkeys(name for trial in trials for name in trial.params)
    variables: dict[Hashable, Variable] = {name: _widest(name, trials) for name in names}
    columns = {name: _column(name, variable, trials) for name, variable in variables.items()}
    for name, bound in read_named_bounds(bounds, list(variables)).items():
        variables[name] = _with_bound(f"bounds[{name!r}]", variables[name], bound)
    values = np.array([trial.value for trial in trials])
    return PastData(columns, variables, values, _constraints(trials), direction)


def _widest(name: str, trials: list[Any]) -> Variable:
    """The parameter's widest range in any trial."""
    shown = [trial.distributions[name] for trial in trials if name in trial.params]
    if hasattr(shown[-1], "choices"):
        return Categorical(list({level_key(c): c for c in shown[-1].choices}.values()))
    widest = max(shown, key=lambda distribution: distribution.high - distribution.low)
    kind = Integer if isinstance(widest.low, int) else Real
    return kind(widest.low, widest.high, log=widest.log, step=widest.step)


def _column(name: Any, variable: Variable, trials: list[Any]) -> Column:
    cells = [trial.params.get(name, math.nan) for trial in trials]
    if isinstance(variable, Categorical):
        return Column.from_labels(cells, [name in trial.params for trial in trials])
    return Column(np.array(cells, dtype=float))


def _constraints(trials: list[Any]) -> Array:
    """A column for each constraint. Like Optuna, take one that a trial left unset as met."""
    # Before Optuna 5 they are a list among the system attributes.
    rows = [
        trial.constraints
        if hasattr(trial, "constraints")
        else dict(enumerate(trial.system_attrs.get("constraints") or ()))
        for trial in trials
    ]
    names = dict.fromkeys(name for row in rows for name in row)
    return np.array([[row.get(name, -math.inf) for name in names] for row in rows], dtype=float)


def _with_bound(argument: str, variable: Variable, bound: Any) -> Variable:
    """A pair changes a parameter's range, but not its type or scale."""
    if isinstance(bound, Variable):
        return bound
    pair: Any = read_variable(argument, bound)
    real = Real(pair.low, pair.high, log=getattr(variable, "log", False) and pair.low > 0)
    return whole(real) if isinstance(variable, Integer) else real
