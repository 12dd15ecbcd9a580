"""The columns and ranges that `minimize_offline` searches, given `design`'s arguments."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from edaopt._offline._past_trials import is_study
from edaopt._sheets._bounds import is_range
from edaopt._sheets._factors import pick_columns
from edaopt._sheets._past_data import PastData
from edaopt._tables._named_columns import (
    is_named,
    named_columns,
    read_labels,
    read_numbers,
)
from edaopt._validation import check_names
from edaopt.space._variables import Categorical, Integer, Real, Variable, level_key


def factor_columns(
    X: Any, y: Any, bounds: Any, *, constraint: Any, mixture: Any, candidates: Any
) -> tuple[Any, list[Hashable]]:
    """The table without the columns that are no factors, and the names of those.

    A dict of bounds may name only some of the variables, and a dict of factors names them all. It
    is the latter if it holds, or comes with, something that only `design` takes.
    """
    if is_study(X) or not is_named(X):
        return X, []
    columns = named_columns("X", X)
    if isinstance(bounds, Mapping) and bounds:
        plain = all(b is None or is_range(b) or isinstance(b, Variable) for b in bounds.values())
        if plain and constraint is None and mixture is None and candidates is None:
            return X, []
        check_names("bounds", bounds, columns, "a variable of X")
        wanted = [*bounds, *(mixture if isinstance(mixture, Iterable) else ())]
    elif bounds is None and candidates is not None:
        wanted = list(named_columns("candidates", candidates))
    else:
        return X, []
    ignored = [k for k in columns if k not in wanted and not (isinstance(y, str) and k == y)]
    if hasattr(X, "iloc"):  # Its index names the rows in warnings.
        return X.drop(columns=ignored), ignored
    return {name: column for name, column in columns.items() if name not in ignored}, ignored


def spanning(data: PastData, candidates: Any) -> dict[Hashable, Variable]:
    """The variables, with those that were inferred from the records widened to the candidates."""
    variables = dict(data.variables)
    if candidates is None:
        return variables
    for name, column in pick_columns("candidates", candidates, list(data.inferred)).items():
        variable = variables[name]
        if isinstance(variable, Categorical):
            listed = [x for x in read_labels(name, column, variable.values) if x is not None]
            labels = {level_key(label): label for label in (*listed, *variable.values)}
            variables[name] = Categorical(list(labels.values()))
        elif isinstance(variable, (Real, Integer)):
            numbers = np.append(read_numbers(name, column), [variable.low, variable.high])
            numbers = numbers[np.isfinite(numbers)]
            kind = Real if (numbers % 1).any() else type(variable)
            variables[name] = kind(numbers.min(), numbers.max())
    return variables
