"""Learning the states of a column: bins for numbers and dates, and groups of levels.

A classifier's states are chosen with an eye on the class. Each feature gets a fine column for the
scorecard, and the network's column merges those states, so a table is read only once.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from edaopt._networks._column_states import Bins, Column, Levels, grid_step
from edaopt._networks._named_models import curve_numbers
from edaopt._tables._cell_values import as_number, distinct_labels, infinity_error, read_numbers
from edaopt._tables._column_kinds import MAX_CODES, tally
from edaopt._tables._number_text import read_number_text
from edaopt._tables._training_table import TrainingTable
from edaopt._validation import warn
from edaopt.models.discrete._network import GAP
from edaopt.models.scorecard._card import Rows
from edaopt.models.scorecard._states import gaps_are_telling, group_levels, special_values
from edaopt.models.scorecard._training import Outcomes, Scale, TrainingSet, split_into_folds

BINNINGS = ("response", "equal")
# State codes have 16 bits. Any further levels, the rarest, share a state.
_MOST_LEVELS = 32_000
_MOST_GROUPS = 30
_UNORDERED = np.empty(0)
# The odds of a gap may grow by this factor unremarked. Beyond it, chance must be ruled out too.
_GAP_ODDS_ALLOWED, _FALSE_ALARM = 2.0, 1e-3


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


class _Feature(NamedTuple):
    """A fine column, the training rows in it, and by resolution a coarse column and its slots."""

    column: Column
    codes: np.ndarray
    scale: Scale
    coarse: dict[int, tuple[Column, np.ndarray]]


@dataclass(frozen=True)
class BinnedTable:
    _features: list[_Feature]
    data: TrainingSet

    @property
    def columns(self) -> list[Column]:
        return [feature.column for feature in self._features]

    def at_resolution(self, n_bins: int) -> tuple[list[Column], list[np.ndarray], np.ndarray]:
        """The columns, their state for each fine one, and the rows' codes with the class last."""
        columns, slots = zip(*(feature.coarse[n_bins] for feature in self._features), strict=True)
        codes = np.empty((len(columns) + 1, len(self.data.outcomes.labels)), dtype=np.int16)
        for j, fine in enumerate(self.data.rows.codes):
            codes[j] = np.append(slots[j], GAP)[fine]
        codes[-1] = self.data.outcomes.labels
        return list(columns), list(slots), codes


def bin_by_response(
    table: TrainingTable,
    labels: np.ndarray,
    sizes: Collection[int],
    max_categories: int,
    equal: bool,
) -> BinnedTable:
    """States at each of the ``sizes``. If ``equal``, the class has no say in them."""
    most_levels = max_categories if equal else _MOST_LEVELS
    plain = [
        replace(learn_column(series, table.weights, kind, 1, most_levels), reading=reading)
        for series, kind, reading in zip(table.values, table.kinds, table.readings, strict=True)
    ]
    cells = [
        column.numbers(series, False) if isinstance(column, Bins) else column.encode(series, False)
        for column, series in zip(plain, table.values, strict=True)
    ]
    ranks = (pd.factorize(values, sort=True)[0] for values in cells)
    rows, outcomes = split_into_folds(ranks, labels, table.weights)

    features, numbers = [], {}
    for j, column in enumerate(plain):
        column = _with_gap_share(column, cells[j], table.weights)
        values, cells[j] = cells[j][rows], _UNORDERED
        if isinstance(column, Bins):
            features.append(feature := _bin_numbers(column, values, outcomes, sizes, equal))
            numbers[j] = curve_numbers(feature.column, values, feature.codes)
            continue
        telling = not equal and gaps_are_telling(values == GAP, outcomes)
        if len(column.states) > max_categories:
            features.append(_group(column, values, outcomes, sizes, max_categories, telling))
        else:
            ordered = bool(getattr(table.values[j].dtype, "ordered", False))
            features.append(_keep_levels(column, values, sizes, telling, ordered))
    codes, scales = [f.codes for f in features], [f.scale for f in features]
    return BinnedTable(features, TrainingSet(Rows(codes, numbers), scales, outcomes))


def warn_of_new_gaps(columns: Sequence[Column], codes: Iterable[np.ndarray]) -> None:
    """A gap with a state is scored as in training, which is wrong if it now has another cause."""
    for column, states in zip(columns, codes, strict=False):
        if column.gap_code == GAP or column.reading is None:
            continue
        usual, n_gaps = column.reading.gap_share, np.count_nonzero(states == column.gap_code)
        allowed = _GAP_ODDS_ALLOWED * usual / (_GAP_ODDS_ALLOWED * usual + (1 - usual))
        if n_gaps and bdtrc(n_gaps - 1, len(states), allowed) < _FALSE_ALARM:
            warn(
                f"Column {column.name!r} is blank in {n_gaps / len(states):.1%} of the rows, "
                f"against {usual:.1%} in fit, where a blank said something about the class. If "
                "these blanks have another cause, such as a failed export, their scores are wrong: "
                "fill them in, or fit again without the column."
            )


def _with_gap_share(column: Column, cells: np.ndarray, weights: np.ndarray) -> Column:
    if column.reading is None:
        return column
    gaps = np.isnan(cells) if isinstance(column, Bins) else cells == GAP
    # Rows to score come without weights, and may resemble the table with them or without.
    share = max(gaps.mean(), np.average(gaps, weights=weights))
    return replace(column, reading=replace(column.reading, gap_share=round(float(share), 9)))


def _bin_numbers(
    plain: Bins, numbers: np.ndarray, outcomes: Outcomes, sizes: Collection[int], equal: bool
) -> _Feature:
    positions, values = pd.factorize(numbers, sort=True)
    weights = outcomes.weights if equal else outcomes.balanced_weights
    masses = np.bincount(positions + 1, weights)[1:]
    if not equal:
        special = special_values(values, outcomes.counts(positions, len(values))[:-1])
        telling = gaps_are_telling(positions == GAP, outcomes)
        plain = replace(plain, specials=values[special].tolist(), gap_state=telling)
        values, masses = values[~special], masses[~special]

    def ending_at(last: np.ndarray) -> Bins:
        lows, highs = bin_edges(values, last)
        return replace(plain, lows=lows, highs=highs)

    ends = {size: bin_ends(masses, size) for size in sizes}
    fine = ending_at(np.unique(np.concatenate(list(ends.values()))))
    examples = np.r_[fine.lows, fine.specials, [np.nan] * fine.gap_state]
    columns = {size: ending_at(last) for size, last in ends.items()}
    coarse = {size: (column, column.states_of(examples)) for size, column in columns.items()}
    ranks = np.nan_to_num(examples, nan=-np.inf).argsort().argsort()
    return _Feature(
        fine, fine.states_of(numbers), Scale(len(ranks), fine.lows, ranks), dict(coarse)
    )


def _keep_levels(
    plain: Levels, codes: np.ndarray, sizes: Collection[int], gap_state: bool, ordered: bool
) -> _Feature:
    column = replace(plain, gap_state=gap_state)
    n_states, values = len(column.states), _UNORDERED
    if len(column.levels) > 2 and not column.rare:
        values = np.arange(len(column.levels), dtype=float) if ordered else _as_numbers(column)
    codes = np.where(codes == GAP, column.gap_code, codes).astype(np.int16)
    scale = Scale(n_states, values, np.arange(n_states if len(values) else 0))
    return _Feature(column, codes, scale, dict.fromkeys(sizes, (column, np.arange(n_states))))


def _as_numbers(column: Levels) -> np.ndarray:
    """The values of a few levels that are rising numbers, such as counts or grades."""
    if column.reading is None or len(column.levels) > MAX_CODES:
        return _UNORDERED
    values = read_number_text(column.levels, column.reading.number_form).values
    return values if (values[1:] > values[:-1]).all() else _UNORDERED


def _group(
    plain: Levels,
    levels: np.ndarray,
    outcomes: Outcomes,
    sizes: Collection[int],
    max_categories: int,
    gap_state: bool,
) -> _Feature:
    n_levels, n_others = len(plain.levels), bool(plain.rare) + gap_state
    listed = np.where(levels < n_levels, levels, GAP)
    groups, codes = group_levels(listed, n_levels, outcomes, min(max_categories, _MOST_GROUPS))
    n_groups = int(groups.max()) + 1

    def merged(slots: np.ndarray) -> tuple[Column, np.ndarray]:
        column = replace(plain, groups=slots[groups].tolist(), gap_state=gap_state)
        return column, np.append(slots, slots[-1] + 1 + np.arange(n_others))

    fine, states = merged(np.arange(n_groups))
    codes[levels == n_levels], codes[levels == GAP] = n_groups, fine.gap_code
    # With several classes, the groups differ in more than one direction.
    fewest = {size: min(size * (outcomes.n_classes - 1), n_groups) for size in sizes}
    coarse = {size: merged(np.arange(n_groups) * n // n_groups) for size, n in fewest.items()}
    if outcomes.n_classes > 2:
        return _Feature(fine, codes, Scale(len(states), _UNORDERED, _UNORDERED), coarse)
    return _Feature(fine, codes, Scale(len(states), np.arange(float(n_groups)), states), coarse)
