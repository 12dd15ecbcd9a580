"""Learning the states of a column: bins for numbers and dates, and groups of levels.

A classifier's states are chosen with an eye on the class. Each feature gets a fine column for the
scorecard, and the network's column merges those states, so a table is read only once.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from edaopt._networks._column_states import Bins, Column, Levels, grid_step
from edaopt._networks._distrust import warn_of_repeated_customers
from edaopt._networks._named_models import curve_numbers
from edaopt._tables._kinds import ReadColumn
from edaopt._tables._labels import MAX_CODES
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


def learn_column(read: ReadColumn, weights: np.ndarray, n_bins: int, max_categories: int) -> Column:
    """The states of a column. One with no values is ignored."""
    name, kind, reading = read.cells.name, read.kind, read.reading
    if kind in ("numeric", "datetime") and not np.isnan(read.values).all():
        positions, values = pd.factorize(read.values, sort=True)
        ends = _bin_edges(values, _bin_ends(np.bincount(positions + 1, weights)[1:], n_bins))
        zone = _time_zone(read.cells.source.dtype)
        return Bins(name, kind, *ends, grid_step(values, kind), zone, reading=reading)
    levels, kept = read.levels, np.ones(len(read.levels), bool)
    if len(levels) > max_categories:
        masses = np.bincount(read.values + 1, weights, len(levels) + 1)[1:]
        kept[np.argsort(-masses, kind="stable")[max_categories - 1 :]] = False
    return Levels(name, [*compress(levels, kept)], [*compress(levels, ~kept)], reading=reading)


def training_codes(column: Column, read: ReadColumn) -> np.ndarray:
    """The state of each row that the column was learned from."""
    if isinstance(column, Bins):
        return column.states_of(read.values)
    if not column.levels:
        return np.zeros(len(read.values), np.int16)
    return np.array([*map(column.codes.get, read.levels), GAP], np.int16)[read.values]


def _bin_ends(weights: np.ndarray, n_bins: int) -> np.ndarray:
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


def _bin_edges(values: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest of the sorted values in bins that end at these positions."""
    return values[np.append(0, last[:-1] + 1)], values[last]


def _time_zone(dtype: Any) -> str | None:
    zone = getattr(dtype, "tz", None)
    return None if zone is None else getattr(zone, "key", None) or getattr(zone, "zone", "UTC")


class _Feature(NamedTuple):
    """A fine column, the training rows in it, and the network's coarse column with its slots."""

    column: Column
    codes: np.ndarray
    scale: Scale
    coarse: Column
    slots: np.ndarray


class BinnedTable(NamedTuple):
    """The fine columns with their rows, and then the network's, whose codes end with the class.

    ``slots`` gives, by feature, the coarse state of each fine one.
    """

    columns: Sequence[Column]
    data: TrainingSet
    coarse_columns: Sequence[Column]
    coarse_codes: np.ndarray
    slots: Sequence[np.ndarray]


def bin_by_response(
    table: TrainingTable,
    labels: np.ndarray,
    sizes: tuple[int, int],
    max_categories: int,
    equal: bool,
    groups: np.ndarray | None,
) -> BinnedTable:
    """The ``sizes`` are the coarse and the fine number of bins. If ``equal``, y has no say."""
    most_levels, directions = max_categories if equal else _MOST_LEVELS, table.directions
    plain = [learn_column(read, table.weights, 1, most_levels) for read in table.columns]
    cells = [
        read.values if isinstance(column, Bins) else training_codes(column, read)
        for column, read in zip(plain, table.columns, strict=True)
    ]
    ranks = [pd.factorize(values, sort=True)[0].astype(np.int32) for values in cells]
    rows, outcomes = split_into_folds(ranks, labels, table.weights, groups)
    if groups is None:
        distinct = np.unique(rows)
        names = [column.name for column in plain]
        warn_of_repeated_customers(names, [r[distinct] for r in ranks], labels[distinct])
    del ranks

    features, numbers = [], {}
    for j, (column, read) in enumerate(zip(plain, table.columns, strict=True)):
        gaps = np.isnan(cells[j]) if isinstance(column, Bins) else cells[j] == GAP
        # Rows to score come without weights, and may resemble the table with them or without.
        share = max(gaps.mean(), np.average(gaps, weights=table.weights))
        reading = replace(read.reading, gap_share=round(float(share), 9))
        telling = not equal and gaps_are_telling(gaps[rows], outcomes)
        column = replace(column, gap_state=telling, reading=reading)
        values, cells[j], directed = cells[j][rows], _UNORDERED, j in directions
        if isinstance(column, Bins):
            feature = _bin_numbers(column, values, outcomes, sizes, equal, directed)
            numbers[j] = curve_numbers(feature.column, values, feature.codes)
        else:
            if is_long := len(column.members) > max_categories:
                feature = _group(column, values, outcomes, sizes[0], max_categories)
            else:
                feature = _keep_levels(column, values, read, directed)
            if directed and len(column.levels) > 1 and (is_long or not len(feature.scale.values)):
                raise ValueError(
                    f"monotonic_cst names {column.name!r}, whose labels have no order. Give it as "
                    "numbers, or as an ordered pandas Categorical."
                )
        features.append(feature)
    columns, codes, scales, coarse, slots = zip(*features, strict=True)
    data = TrainingSet(Rows(list(codes), numbers), scales, outcomes, directions)
    merged = [np.append(f.slots, GAP).astype(np.int16)[f.codes] for f in features]
    return BinnedTable(columns, data, coarse, np.array([*merged, outcomes.labels]), slots)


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
                "fill them in, or fit again without the column. edaopt.inspection.stability shows "
                "what else has changed."
            )


def _bin_numbers(
    plain: Bins,
    numbers: np.ndarray,
    outcomes: Outcomes,
    sizes: tuple[int, int],
    equal: bool,
    monotonic: bool,
) -> _Feature:
    positions, values = pd.factorize(numbers, sort=True)
    weights = outcomes.stated_weights if equal else outcomes.balanced_weights
    masses = np.bincount(positions + 1, weights)[1:]
    if not equal:
        special = special_values(values, outcomes.counts(positions, len(values))[:-1])
        special &= not monotonic  # A special code has a score of its own.
        plain = replace(plain, specials=values[special].tolist())
        values, masses = values[~special], masses[~special]

    def ending_at(last: np.ndarray) -> Bins:
        lows, highs = _bin_edges(values, last)
        return replace(plain, lows=lows, highs=highs)

    ends = [_bin_ends(masses, size) for size in sizes]
    coarse, fine = ending_at(ends[0]), ending_at(np.union1d(*ends))
    examples = np.r_[fine.lows, fine.specials, [np.nan] * fine.gap_state]
    ranks = np.nan_to_num(examples, nan=-np.inf).argsort().argsort()
    scale = Scale(len(ranks), fine.lows, ranks)
    return _Feature(fine, fine.states_of(numbers), scale, coarse, coarse.states_of(examples))


def _keep_levels(column: Levels, codes: np.ndarray, read: ReadColumn, directed: bool) -> _Feature:
    n_states, values = len(column.states), _UNORDERED
    # Two levels need an order only to follow a direction.
    if len(column.levels) > (1 if directed else 2) and not column.rare:
        values = _values_in_order(read)
    codes = np.where(codes == GAP, column.gap_code, codes).astype(np.int16)
    scale = Scale(n_states, values, np.arange(n_states if len(values) else 0))
    return _Feature(column, codes, scale, column, np.arange(n_states))


def _values_in_order(read: ReadColumn) -> np.ndarray:
    """Of levels that are declared to have one, or are a few rising numbers, such as grades."""
    if read.cells.is_ordered or read.levels == [False, True]:
        return np.arange(len(read.levels), dtype=float)
    if len(read.levels) > MAX_CODES:
        return _UNORDERED
    values = read_number_text(read.levels, read.reading.number_form).values
    return values if (values[1:] > values[:-1]).all() else _UNORDERED


def _group(
    plain: Levels,
    levels: np.ndarray,
    outcomes: Outcomes,
    n_bins: int,
    max_categories: int,
) -> _Feature:
    n_levels, n_others = len(plain.levels), bool(plain.rare) + plain.gap_state
    listed = np.where(levels < n_levels, levels, GAP)
    groups, codes = group_levels(listed, n_levels, outcomes, min(max_categories, _MOST_GROUPS))
    n_groups = int(groups.max()) + 1

    def merged(slots: np.ndarray) -> tuple[Column, np.ndarray]:
        column = replace(plain, groups=slots[groups].tolist())
        return column, np.append(slots, slots[-1] + 1 + np.arange(n_others))

    fine, states = merged(np.arange(n_groups))
    codes[levels == n_levels], codes[levels == GAP] = n_groups, fine.gap_code
    # With several classes, the groups differ in more than one direction.
    coarse = merged(
        np.arange(n_groups) * min(n_bins * (outcomes.n_classes - 1), n_groups) // n_groups
    )
    order = (np.arange(float(n_groups)), states) if outcomes.n_classes == 2 else (_UNORDERED,) * 2
    return _Feature(fine, codes, Scale(len(states), *order), *coarse)
