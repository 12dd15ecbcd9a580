"""Unit prices or a user's function, as a function of arrays."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from edaopt._validation import check_names, check_number
from edaopt.space._space import Array


def is_price_list(cost: Any) -> bool:
    if not callable(cost) and not hasattr(cost, "items"):
        raise TypeError(
            f"cost must be a dict of unit prices by decision, or a function; got {cost!r}."
        )
    return not callable(cost)


def read_cost(cost: Any, decisions: list[Hashable], vectorized: bool) -> Callable[[Array], Array]:
    if not is_price_list(cost):
        return lambda rows: _call(cost, decisions, rows, vectorized)
    given = dict(cost.items())
    check_names("cost", given, decisions, "a decision")
    for name in decisions:
        if name not in given:
            raise ValueError(f"cost has no price for the decision {name!r}; give 0 if it is free.")
    prices = np.array([check_number(f"cost[{name!r}]", given[name]) for name in decisions])
    return lambda rows: rows @ prices


def _call(cost: Any, decisions: list[Hashable], rows: Array, vectorized: bool) -> Array:
    import pandas as pd

    index, rows = pd.Index(decisions), rows.copy()
    if vectorized:
        returned = cost(pd.DataFrame(rows, columns=index))
    else:
        returned = [cost(pd.Series(row, index, copy=False)) for row in rows]
    try:
        costs = np.asarray(returned)
    except ValueError:  # of unequal lengths
        costs = np.empty(0)
    if costs.dtype.kind not in "iuf" or costs.size != len(rows):
        raise TypeError(
            "cost must return one number for each setting, or NaN for an invalid one; for "
            f"{len(rows)} settings it gave {str(returned)[:60]}."
        )
    return costs.astype(float).ravel()
