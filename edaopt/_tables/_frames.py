"""Reading users' tables, targets and weights."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.utils.validation import check_array, validate_data

from edaopt._tables._cell_values import distinct_labels, has_date_dtype, has_number_dtype
from edaopt._tables._stray_rows import Cells, find_stray_rows, names_a_summary
from edaopt._validation import did_you_mean, warn

MAX_COLUMNS = 2_000


def read_columns(estimator: Any, X: Any, *, reset: bool) -> list[pd.Series]:
    """The columns of ``X`` as named series; records or checks their names and number."""
    if issparse(X):
        raise TypeError("Sparse input is not supported; pass X.toarray().")
    if hasattr(X, "collect_schema") and hasattr(X, "collect"):
        raise TypeError("X is a lazy frame; pass X.collect().")
    if hasattr(X, "get_columns"):
        X = pd.DataFrame({column.name: _from_polars(column) for column in X.get_columns()})
    elif hasattr(X, "column_names") and hasattr(X, "to_pandas"):
        X = X.to_pandas()
    elif isinstance(X, dict) or (isinstance(X, list) and X and isinstance(X[0], dict)):
        X = pd.DataFrame(X)

    if isinstance(X, pd.DataFrame):
        repeated = [name for name, count in Counter(X.columns).items() if count > 1]
        if repeated:
            raise ValueError(f"X has several columns named {repeated[0]!r}; rename or drop them.")
        columns = [
            column.rename(name) if isinstance(column.name, np.number) else column
            for name, (_, column) in zip(X.columns.tolist(), X.items(), strict=True)
        ]
    else:
        X = _as_array(X)
        columns = [pd.Series(X[:, j], name=f"x{j}", dtype=X.dtype) for j in range(X.shape[1])]
    for size, what in zip(X.shape, ("sample", "feature"), strict=True):
        if size == 0:
            raise ValueError(
                f"Found X with 0 {what}(s) (shape={X.shape}) while a minimum of 1 is required."
            )
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    for column in columns:
        if column.dtype.kind == "c":
            raise ValueError(f"Complex data not supported: column {column.name!r} is complex.")
    if not reset:
        _warn_of_totals(columns)
    return columns


def _warn_of_totals(columns: list[pd.Series]) -> None:
    """Each row to be scored gets its answer, but a row of totals would head the ranking."""
    if len(columns[0]) == 1:
        return
    # Text is slow to search, so it counts only when the last row gives cause.
    with_text = any(names_a_summary(column.iloc[-1]) for column in columns)
    table = {c.name: cells_of(c) for c in columns if with_text or c.dtype.kind in "iuf"}
    for row in np.flatnonzero(find_stray_rows(table)[1]) if table else ():
        warn(f"The row of X at position {row} holds totals or averages; drop its result.")


def cells_of(column: pd.Series) -> Cells:
    if has_date_dtype(column) or column.dtype.kind == "m":
        return np.where(column.isna(), -1, 0), [pd.Timestamp(0)]  # Any date serves.
    if has_number_dtype(column) and isinstance(column.dtype, np.dtype):
        return column.to_numpy()  # No copy, since the whole table is held at once.
    if has_number_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    return distinct_labels(column)


def check_width(columns: Sequence[pd.Series]) -> None:
    if len(columns) > MAX_COLUMNS:
        raise ValueError(
            f"X has {len(columns):,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Select the useful ones first."
        )


def _as_array(X: Any) -> np.ndarray:
    # Without dtype=object, a list that mixes numbers and text would become all text.
    array = np.array(X, dtype=object) if isinstance(X, (list, tuple)) else np.asanyarray(X)
    if np.ma.is_masked(array):
        array = np.where(np.ma.getmaskarray(array), np.array(None), array)
    if array.ndim != 2:
        raise ValueError(
            f"Expected a 2D table with rows of equal length, got a {array.ndim}D array. Reshape "
            "your data with X.reshape(-1, 1) for one column or X.reshape(1, -1) for one row."
        )
    if array.dtype == np.float16:
        return np.asarray(array, dtype=float)
    if array.dtype.kind in "Mm":
        return pd.DataFrame(array).to_numpy()
    return np.asarray(array, dtype=object if array.dtype.kind in "UST" else None)


def _from_polars(column: Any) -> pd.Series:
    """Convert without pyarrow, which polars' own conversion needs."""
    kind = type(column.dtype).__name__
    if kind == "Enum":
        codes = column.to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, column.dtype.categories.to_list()))
    if kind in ("List", "Array", "Struct") or (column.dtype.is_integer() and column.has_nulls()):
        return pd.Series(column.to_list(), dtype=object if kind[0] in "LAS" else "Int64")
    values = column.to_numpy()
    series = pd.Series(values, dtype=object if values.dtype == object else None)
    zone = getattr(column.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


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
    if name in names:
        return names.index(name)
    if isinstance(name, (int, np.integer)) and 0 <= name < len(names):
        return int(name)
    raise ValueError(
        f"{argument} names {name!r}, which is not a column.{did_you_mean(name, names)}"
    )
