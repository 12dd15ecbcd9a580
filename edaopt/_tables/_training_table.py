"""A table, its target and its weights, as an estimator is given them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from edaopt._tables._cells import Cells
from edaopt._tables._kinds import (
    CODES,
    EXACT,
    KINDS,
    ReadColumn,
    infer_kind,
    kind_in_network,
    read_column,
)
from edaopt._tables._labels import merge_class_spellings, warn_of_false_classes
from edaopt._tables._reading import infinity_error, report_unread
from edaopt._tables._table import Table, column_names, read_table, records_of
from edaopt._validation import check_choice, check_dict, check_names, warn
from edaopt.models.scorecard._training import could_be_counts

# From this mean on, taking relative weights for repeats makes a model plainly overconfident.
_LARGE_MEAN_WEIGHT = 3


class KeptRows(NamedTuple):
    """The rows that are records and have weight. ``rows`` are their positions in X."""

    columns: list[Cells]
    weights: np.ndarray
    target: np.ndarray
    rows: np.ndarray


class TrainingTable(NamedTuple):
    """The rows that count, with each column read as its kind. Only a classifier has labels."""

    columns: list[ReadColumn]
    weights: np.ndarray
    labels: np.ndarray
    target_name: str
    rows: np.ndarray
    directions: dict[int, int]


def _read_features(estimator: Any, X: Any, reset: bool) -> Table:
    """Records or checks the names and the number of the columns."""
    if issparse(X):
        raise TypeError("Sparse input is not supported; pass X.toarray().")
    table = read_table("X", X)
    shape = len(table.rows), len(table.columns)
    for size, what in zip(shape, ("sample", "feature"), strict=True):
        if size == 0:
            raise ValueError(
                f"Found X with 0 {what}(s) (shape={shape}) while a minimum of 1 is required."
            )
    is_named = column_names(X) is not None and all(type(name) is str for name in table.columns)
    header = pd.DataFrame(np.empty((0, shape[1])), columns=[*table.columns] if is_named else None)
    validate_data(estimator, header, reset=reset, skip_check_array=True)
    for name, cells in table.columns.items():
        if cells.source.dtype.kind == "c":
            raise ValueError(f"Complex data not supported: column {name!r} is complex.")
    return table


def read_new_rows(estimator: Any, X: Any, names: list[Hashable]) -> list[Cells]:
    """The columns of ``X`` in the order of ``names``, which fit saw. scikit-learn checks text."""
    columns = _read_features(estimator, X, reset=False).columns
    positions = list(range(len(names)))
    was_named = names != [f"x{j}" for j in positions] and not hasattr(
        estimator, "feature_names_in_"
    )
    if set(columns) == set(names):
        columns = {name: columns[name] for name in names}
    elif was_named and names != positions and column_names(X) not in (None, positions):
        check_names("X", columns, names, "a column that fit saw")
    return list(columns.values())


def read_training_table(
    estimator: Any, X: Any, sample_weight: Any, y: Any = None, *, supervised: bool = False
) -> TrainingTable:
    columns, weights, cells, rows = read_kept_rows(estimator, X, sample_weight, y, supervised)
    names = [column.name for column in columns]
    target = _target_name(y, names)
    chosen = _chosen_kinds(estimator.column_kinds, names, target if supervised else None)
    labels = _read_labels(cells, target, chosen.get(-1) == EXACT) if supervised else cells
    directions = _read_directions(getattr(estimator, "monotonic_cst", None), names)
    for j in (j for j in directions if j not in chosen):  # To have a direction is to have an order.
        kind = infer_kind(columns[j], weights)
        chosen[j] = "numeric" if kind == CODES else kind
    read = [
        _read_feature(column, chosen.get(j) or kind_in_network(column, weights), weights)
        for j, column in enumerate(columns)
    ]
    return TrainingTable(read, weights, labels, target, rows, directions)


def _read_directions(constraints: Any, names: list[Hashable]) -> dict[int, int]:
    """``monotonic_cst`` as 1 or -1 by position."""
    if constraints is not None and not isinstance(constraints, Mapping):
        if np.shape(constraints) != (len(names),):
            raise ValueError(
                f"monotonic_cst must be a dict such as {{{names[0]!r}: 1}}, or hold a number for "
                f"each of the {len(names)} columns; got {constraints!r}."
            )
        constraints = dict(zip(names, constraints, strict=True))
    found = {}
    for name, direction in (constraints or {}).items():
        if direction not in (-1, 0, 1):
            raise ValueError(f"monotonic_cst[{name!r}] must be 1, -1 or 0, got {direction!r}.")
        found[find_column(names, name, "monotonic_cst")] = int(direction)
    return {position: direction for position, direction in found.items() if direction}


def read_groups(groups: Any, n_rows: int, rows: np.ndarray) -> np.ndarray | None:
    """A number for the group of each of these rows. A blank is a group of its own."""
    if groups is None:
        return None
    if np.shape(groups) != (n_rows,):
        raise ValueError(
            f"groups has shape {np.shape(groups)}; give one label for each of the {n_rows:,} rows."
        )
    numbers = pd.factorize(pd.Series(groups).iloc[rows], sort=True)[0]
    return np.where(numbers < 0, numbers.max() + np.cumsum(numbers < 0), numbers)


def _read_feature(cells: Cells, kind: str, weights: np.ndarray) -> ReadColumn:
    column = read_column(cells, kind, _keep_apart(cells.name), weights)
    if np.isinf(column.values).any():
        raise infinity_error(cells.name)
    gaps = np.isnan(column.values)
    if gaps.any() and (unread := cells.take(np.flatnonzero(gaps)).sample):
        if gaps.all():
            raise ValueError(
                f"Column {cells.name!r} cannot be {kind}: it holds values such as {unread[0]!r}. "
                "Convert it first, or give it another kind in column_kinds."
            )
        report_unread(cells.name, kind, unread[0])
    return column


def _keep_apart(name: Hashable) -> str:
    return f"To keep them apart, pass column_kinds={{{name!r}: {EXACT!r}}}."


def read_kept_rows(
    estimator: Any, X: Any, sample_weight: Any, y: Any = None, supervised: bool = False
) -> KeptRows:
    table = _read_features(estimator, X, reset=True)
    names, n_rows, target = list(table.columns), len(table.rows), np.empty(0)
    kept = np.ones(n_rows, bool)
    if supervised:
        target = _target_cells(estimator, y, n_rows)
        table = table.with_column(classes := Cells.of(_target_name(y, names), target))
        # A row with no class and nothing else is a spacer. Other gaps in y are refused later.
        if not (kept := ~classes.blank).all():
            kept |= np.any([_is_filled(table.columns[name]) for name in names], axis=0)
    table = records_of("X", table)
    kept &= np.isin(np.arange(n_rows), table.rows)
    if not kept.any():
        raise ValueError("X and y hold nothing but gaps.")
    weights = read_weights(sample_weight, n_rows, kept)
    if not (counted := weights[table.rows] > 0).all():
        table = table.take(np.flatnonzero(counted))
    columns, rows = [table.columns[name] for name in names], table.rows
    if not supervised:  # A classifier tells from the classes whether repeats are customers.
        _warn_if_survey_weights(columns, weights[rows])
    return KeptRows(columns, weights[rows], target[rows] if supervised else target, rows)


def _target_name(y: Any, taken: list[Hashable]) -> str:
    name = getattr(y, "name", None)
    name = name if isinstance(name, str) and name else "target"
    while name in taken:
        name += "_"
    return name


def _is_filled(cells: Cells) -> np.ndarray:
    if cells.has_numbers:
        return ~cells.blank
    return cells.by_row(~cells.gap_words, False)


def _chosen_kinds(chosen: Any, names: list[Hashable], target: str | None) -> dict[int, str]:
    """The kinds that the user set, by position. The target's is at -1."""
    if isinstance(chosen, str):
        kind = check_choice("column_kinds", chosen, (*KINDS, EXACT))
        return dict.fromkeys(range(-1, len(names)), kind)
    kinds = {}
    for name, kind in check_dict("column_kinds", chosen, "kinds by column name").items():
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
    if gaps := np.count_nonzero(Cells.of(name, cells).blank):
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
        cells = merge_class_spellings(cells, "y", _keep_apart(name))
        warn_of_false_classes("y", cells)
    return cells


def _warn_if_survey_weights(columns: list[Cells], weights: np.ndarray) -> None:
    if weights.mean() < _LARGE_MEAN_WEIGHT or (weights % 1).any():
        return
    n_rows, sizes = len(weights), [len(column.labels) or 1 for column in columns]
    # Counts list a combination once, or once for each of two classes.
    if n_rows <= 2 * math.prod(sizes) and could_be_counts(n_rows, sizes):
        return
    warn(
        f"sample_weight holds whole numbers, which count as repeats: the {n_rows:,} rows are "
        f"taken for {weights.sum():,.0f}. If these are survey or revenue weights and not counts of "
        "identical rows, the model will overfit; pass sample_weight / sample_weight.mean()."
    )


def read_weights(sample_weight: Any, n_rows: int, kept: np.ndarray | None = None) -> np.ndarray:
    """Whole numbers count rows. Other weights are relative, and are scaled to average 1.

    Rows that are not ``kept`` get weight 0, whatever they hold.
    """
    if sample_weight is None or np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, 1.0 if sample_weight is None else sample_weight)
    if kept is not None and not kept.all() and np.shape(sample_weight) == kept.shape:
        sample_weight = np.where(kept, np.asarray(sample_weight, dtype=object), 0)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weights.shape}, expected ({n_rows},).")
    if weights.min() < 0:
        raise ValueError(f"sample_weight must not be negative, got {weights.min():g}.")
    if not weights.any():
        raise ValueError("sample_weight must contain at least one non-zero weight.")
    return weights / weights[weights > 0].mean() if (weights % 1).any() else weights


def find_column(names: Sequence[Hashable], name: Any, argument: str) -> int:
    """The position of a column that is given by name, or by position."""
    if name not in names and isinstance(name, (int, np.integer)) and 0 <= name < len(names):
        return int(name)
    check_names(argument, [name], names, "a column")
    return names.index(name)
