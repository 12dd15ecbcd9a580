"""A table, its target and its weights, read for an estimator's fit."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from edaopt._tables._cell_rules import is_gap_word
from edaopt._tables._cell_values import distinct_labels
from edaopt._tables._class_labels import merge_class_spellings, warn_of_false_classes
from edaopt._tables._column_kinds import EXACT, KINDS, read_training_column
from edaopt._tables._frames import cells_of, check_width, find_column, read_columns, read_weights
from edaopt._tables._house_style import HouseStyle, read_house_style, warn_of_misread_file
from edaopt._tables._reading import Reading
from edaopt._tables._stray_rows import Cells, leave_out_stray_rows
from edaopt._validation import check_choice, warn

# From this mean on, taking relative weights for repeats makes a model plainly overconfident.
_LARGE_MEAN_WEIGHT = 3
# A table of counts lists a good part of all the combinations of its values.
_COMBINATIONS_PER_ROW = 20


class KeptRows(NamedTuple):
    """The rows that are records and have weight, as they were typed."""

    columns: list[pd.Series]
    weights: np.ndarray
    target: np.ndarray
    style: HouseStyle


@dataclass(frozen=True)
class TrainingTable:
    """The rows that count, with each column read as its kind. Only a classifier has labels."""

    values: list[pd.Series]
    kinds: list[str]
    readings: list[Reading]
    weights: np.ndarray
    labels: np.ndarray
    target_name: str


def read_training_table(
    estimator: Any, X: Any, sample_weight: Any, y: Any = None, *, supervised: bool = False
) -> TrainingTable:
    columns, weights, cells, style = read_kept_rows(estimator, X, sample_weight, y, supervised)
    names = [column.name for column in columns]
    target = _target_name(y, names)
    chosen = _chosen_kinds(estimator.column_kinds, names, target if supervised else None)
    labels = _read_labels(cells, target, chosen.get(-1) == EXACT) if supervised else cells
    read = [read_training_column(c, weights, chosen.get(j), style) for j, c in enumerate(columns)]
    values, kinds, readings = (list(part) for part in zip(*read, strict=True))
    return TrainingTable(values, kinds, readings, weights, labels, target)


def read_kept_rows(
    estimator: Any, X: Any, sample_weight: Any, y: Any = None, supervised: bool = False
) -> KeptRows:
    columns = read_columns(estimator, X, reset=True)
    check_width(columns)
    n_rows = len(columns[0])
    table = {column.name: cells_of(column) for column in columns}
    style = read_house_style(table)
    warn_of_misread_file(table, style)
    cells, kept = np.empty(0), np.ones(n_rows, bool)
    if supervised:
        cells = _target_cells(estimator, y, n_rows)
        target = _as_series(cells)
        # A row with no class and nothing else is a spacer. Other gaps in y are refused later.
        kept = distinct_labels(target)[0] >= 0
        if not kept.all():
            kept |= np.any([_is_filled(column) for column in table.values()], axis=0)
        table[_target_name(y, list(table))] = cells_of(target)
    kept &= leave_out_stray_rows("X", table)
    if not kept.any():
        raise ValueError("X and y hold nothing but gaps.")
    weights = read_weights(sample_weight, n_rows, kept)
    if not (kept := weights > 0).all():
        columns, weights = [column[kept] for column in columns], weights[kept]
        cells = cells[kept] if supervised else cells
    _warn_if_survey_weights(columns, weights)
    return KeptRows(columns, weights, cells, style)


def _target_name(y: Any, taken: list[Hashable]) -> str:
    name = getattr(y, "name", None)
    name = name if isinstance(name, str) and name else "target"
    while name in taken:
        name += "_"
    return name


def _as_series(cells: np.ndarray) -> pd.Series:
    return pd.Series(cells, dtype=object if cells.dtype.kind in "OUS" else None)


def _is_filled(cells: Cells) -> np.ndarray:
    if not isinstance(cells, tuple):
        return ~np.isnan(cells)
    return np.array([*(not is_gap_word(label) for label in cells[1]), False])[cells[0]]


def _chosen_kinds(chosen: Any, names: list[Hashable], target: str | None) -> dict[int, str]:
    """The kinds that the user set, by position. The target's is at -1."""
    if isinstance(chosen, str):
        kind = check_choice("column_kinds", chosen, (*KINDS, EXACT))
        return dict.fromkeys(range(-1, len(names)), kind)
    if chosen is not None and not isinstance(chosen, Mapping):
        raise TypeError(f"column_kinds must map column names to kinds, got {chosen!r}.")
    kinds = {}
    for name, kind in (chosen or {}).items():
        is_target = target is not None and name == target and kind == EXACT
        position = -1 if is_target else find_column(names, name, "column_kinds")
        kinds[position] = check_choice(f"column_kinds[{name!r}]", kind, (*KINDS, EXACT))
    return kinds


def _target_cells(estimator: Any, y: Any, n_rows: int) -> np.ndarray:
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    cells = np.array(y, dtype=object) if isinstance(y, (list, tuple)) else np.asarray(y)
    if cells.ndim != 1:
        cells = column_or_1d(cells, warn=True)
    if len(cells) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_rows:,} and {len(cells):,}."
        )
    # A list of text gives the classes a text dtype, as it does in scikit-learn.
    as_text = isinstance(y, (list, tuple)) and pd.api.types.infer_dtype(cells, False) == "string"
    return cells.astype(str) if as_text else cells


def _read_labels(cells: np.ndarray, name: str, exact: bool) -> np.ndarray:
    if gaps := np.count_nonzero(distinct_labels(_as_series(cells))[0] < 0):
        raise ValueError(f"Input y contains NaN or other gaps in {gaps:,} rows; drop those rows.")
    if cells.dtype == object:
        kind = pd.api.types.infer_dtype(cells)
        if kind in ("mixed", "mixed-integer"):
            raise ValueError("Unknown label type: y mixes types of label; convert them to one.")
        if kind != "string":
            cells = np.array(cells.tolist())
    if cells.dtype.kind == "f" and np.isinf(cells).any():
        raise ValueError("Input y contains infinity; it must hold class labels.")
    check_classification_targets(cells)
    if not exact:
        remedy = f"To keep them apart, pass column_kinds={{{name!r}: {EXACT!r}}}."
        cells = merge_class_spellings(cells, "y", remedy)
        warn_of_false_classes("y", cells)
    return cells


def _warn_if_survey_weights(columns: list[pd.Series], weights: np.ndarray) -> None:
    if weights.mean() < _LARGE_MEAN_WEIGHT or (weights % 1).any():
        return
    n_rows, sizes = len(weights), [len(distinct_labels(column)[1]) or 1 for column in columns]
    # Each combination may stand once for each class, and a column of measurements rules counts out.
    if 2 * max(sizes) <= n_rows <= 2 * math.prod(sizes) <= 2 * _COMBINATIONS_PER_ROW * n_rows:
        return
    warn(
        f"sample_weight holds whole numbers, which count as repeats: the {n_rows:,} rows are "
        f"taken for {weights.sum():,.0f}. If these are survey or revenue weights and not counts of "
        "identical rows, the model will overfit; pass sample_weight / sample_weight.mean()."
    )
