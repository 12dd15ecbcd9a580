"""Learning the states of a column: bins for numbers and dates, and groups of levels."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from edaopt._networks._column_states import Bins, Column, Levels, grid_step
from edaopt._tables._cell_values import as_number, distinct_labels, infinity_error, read_numbers
from edaopt._tables._column_kinds import tally


def learn_column(
    column: pd.Series, weights: np.ndarray, kind: str, n_bins: int, max_categories: int
) -> Column:
    """The states of a column of the given kind. A column with no values is ignored."""
    if kind == "categorical":
        return _learn_levels(column, weights, max_categories)
    if kind != "ignored":
        numbers, unread = read_numbers(column, column.name, dates=kind == "datetime")
        values, masses = tally(numbers, weights)
        if len(values):
            ends = bin_edges(values, bin_ends(masses, n_bins))
            return Bins(column.name, kind, *ends, grid_step(values, kind), _time_zone(column))
        if unread:
            raise ValueError(
                f"Column {column.name!r} cannot be {kind}: it holds values such as {unread[0]!r}. "
                "Convert it first, or give it another kind in column_kinds."
            )
    return Levels(column.name, [], [])


def bin_ends(weights: np.ndarray, n_bins: int) -> np.ndarray:
    """The last position in each bin. A value that would fill a bin gets one to itself."""
    n = len(weights)
    if n <= n_bins:
        return np.arange(n)
    light, left = weights.copy(), n_bins
    ends = {n - 1}
    while left > 1 and light.max() * left >= light.sum():
        heavy = int(light.argmax())
        ends |= {max(heavy - 1, 0), heavy}
        light[heavy], left = 0.0, left - 1
    middles = light.cumsum() - light / 2
    quantiles = np.searchsorted(middles, light.sum() * np.arange(1, left) / left) - 1
    last = np.array(sorted(ends.union(quantiles.clip(0).tolist())))
    while len(last) > n_bins:
        masses = np.diff(weights.cumsum()[last], prepend=0.0)
        last = np.delete(last, (masses[:-1] + masses[1:]).argmin())
    return last


def bin_edges(values: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest of the sorted values in bins that end at these positions."""
    return values[np.append(0, last[:-1] + 1)], values[last]


def _time_zone(column: pd.Series) -> str | None:
    zone = getattr(column.dtype, "tz", None)
    return None if zone is None else getattr(zone, "key", None) or getattr(zone, "zone", "UTC")


def _learn_levels(column: pd.Series, weights: np.ndarray, max_categories: int) -> Levels:
    positions, labels = distinct_labels(column)
    masses = np.bincount(positions + 1, weights, len(labels) + 1)[1:]
    order = list(range(len(labels)))
    if not isinstance(column.dtype, pd.CategoricalDtype):
        order.sort(key=lambda i: _sort_key(labels[i]))
    if any(isinstance(label, float) and np.isinf(label) for label in labels):
        raise infinity_error(column.name)
    n_kept = len(order) if len(order) <= max_categories else max_categories - 1
    kept = set(sorted(order, key=lambda i: -masses[i])[:n_kept])
    return Levels(
        column.name,
        [labels[i] for i in order if i in kept],
        [labels[i] for i in order if i not in kept],
    )


def _sort_key(label: Any) -> tuple[float, str]:
    number = label.left if isinstance(label, pd.Interval) else label
    number = as_number(number)
    return np.inf if np.isnan(number) else number, str(label)
