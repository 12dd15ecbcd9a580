"""Kriging as a scikit-learn regressor."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted

from edaopt._networks._binning import learn_column
from edaopt._networks._column_states import Bins, Column, Levels, restore_column
from edaopt._tables._cells import Cells
from edaopt._tables._kinds import (
    CODES,
    ReadColumn,
    infer_kind,
    read_column,
    read_numbers,
    warn_if_unread,
)
from edaopt._tables._labels import MAX_CODES
from edaopt._tables._reading import Reading, read_again
from edaopt._tables._table import absent_cells, forecast_columns
from edaopt._tables._training_table import find_column, read_kept_rows, read_new_rows
from edaopt._validation import check_choice, warn
from edaopt.estimators._base import StoredEstimator
from edaopt.estimators._gaussian import _NotANumberError
from edaopt.models.discrete._network import GAP
from edaopt.models.kriging._regression import KrigingFit
from edaopt.space._space import Array

_TRENDS = ("ordinary", "blind")
_REMEDY = "list it in categorical_features"


class KrigingRegressor(RegressorMixin, StoredEstimator):
    """Gaussian-process regression that needs no kernel, scaling or encoding from you.

    The correlation is Matern 5/2 with a fitted length for each feature, and the noise is fitted
    too. It takes up to 5,000 rows; beyond 400, the lengths are fitted on a subset. A table is
    read as the classifiers read it: amounts and dates may be text, spellings of a label are
    merged, and a row of totals or units is left out.

    Parameters
    ----------
    trend : {"ordinary", "blind"}, default "ordinary"
        "ordinary" has a constant trend. "blind" selects linear, square and product terms for it,
        which suits a response that is roughly quadratic.
    categorical_features : sequence of int, str or bool, optional
        Positions, names or a mask of the columns that hold labels. By default these are the
        columns of words and the pandas categoricals. A label not seen in `fit` is unlike all
        others, and a blank is a label of its own.

    Attributes
    ----------
    cv_score_ : float
        The cross-validated R²: 1 if each run is predicted perfectly from the others, and 0 or
        less if no better than by their mean. Replicates are left out together.
    length_scales_ : ndarray of shape (n_features,)
        In each feature's own units, or seconds for dates; a long length means a weak effect.
    noise_ : float
        The standard deviation of the noise in the target.
    trend_terms_ : list of tuple of int
        For each selected term, the positions of the one or two features in it.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only after fitting on a table with named columns.

    Examples
    --------
    >>> import numpy as np
    >>> from edaopt.estimators import KrigingRegressor
    >>> X = np.linspace(0, 6, 15)[:, None]
    >>> model = KrigingRegressor().fit(X, np.sin(X[:, 0]))
    >>> mean, std = model.predict([[1.5]], return_std=True)
    >>> mean.round(2), std.round(1)
    (array([1.]), array([0.]))
    """

    _rebuilt = ("_columns", "_gap_codes", "_fit")
    _target_name = "the response"

    def __init__(self, *, trend: str = "ordinary", categorical_features: Any = None) -> None:
        self.trend = trend
        self.categorical_features = categorical_features

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit")

    def fit(self, X: Any, y: Any) -> KrigingRegressor:
        """Fit to rows ``X`` of shape (n_samples, n_features) and targets ``y``."""
        blind = check_choice("trend", self.trend, _TRENDS) == "blind"
        for name in ("_fit", "cv_score_", "_target_name"):
            self.__dict__.pop(name, None)
        cells, _, targets, _ = read_kept_rows(self, X, None, y, supervised=True)
        values, names = _read_targets(targets), [column.name for column in cells]
        self._columns = _learn_columns(cells, self._label_choices(names))
        self._gap_codes = [len(column.states) for column in self._columns]
        fit = KrigingFit(self._encode(cells), values, self._categorical, blind=blind)

        kernel = fit.model.kernel
        self.length_scales_ = fit.lengths
        self.length_scales_[[column.kind == "ignored" for column in self._columns]] = np.inf
        self.noise_ = fit.noise_spread
        owners = kernel.frame.owners
        self.trend_terms_ = [tuple(int(owners[i]) for i in term if i >= 0) for term in kernel.terms]
        if isinstance(target := getattr(y, "name", None), str) and target:
            self._target_name = target
        self._fit = fit
        return self

    def predict(self, X: Any, return_std: bool = False) -> Array | tuple[Array, Array]:
        """The mean and, if asked, its standard deviation, which leaves out ``noise_``."""
        check_is_fitted(self)
        mean, spread = self._fit.predict(self._encode(self._read(X)))
        return (mean, spread) if return_std else mean

    @cached_property
    def cv_score_(self) -> float:
        check_is_fitted(self)
        return self._fit.held_out().score

    @property
    def _categorical(self) -> Array:
        return np.array([isinstance(column, Levels) for column in self._columns])

    def _read(self, X: Any) -> list[Cells]:
        return read_new_rows(self, X, [column.name for column in self._columns])

    def _features(self, X: Any) -> tuple[list[Column], list[Cells]]:
        """Each column's levels, and its cells in the rows of ``X`` that are runs."""
        check_is_fitted(self)
        rows = read_kept_rows(clone(self), X, None).rows
        cells = [column.take(rows) for column in self._read(X)]
        return [_with_ranges(*pair) for pair in zip(self._columns, cells, strict=True)], cells

    def _to_plain(self) -> dict[str, Any]:
        if not self.__sklearn_is_fitted__():
            return {}
        columns = [column.dump() for column in self._columns]
        return {"columns": columns, "gap_codes": self._gap_codes, "fit": self._fit.dump()}

    def _from_plain(self, plain: dict[str, Any]) -> None:
        super()._from_plain(plain)
        if "fit" in plain:
            self._columns = [restore_column(item) for item in plain["columns"]]
            self._gap_codes = plain["gap_codes"]
            self._fit = KrigingFit.restore(plain["fit"], np.flatnonzero(self._categorical).tolist())

    def _label_choices(self, names: list[Hashable]) -> list[bool | None]:
        """For each column, whether the user says that it holds labels."""
        if (chosen := self.categorical_features) is None:
            return [None] * len(names)
        chosen = [chosen] if np.ndim(chosen) == 0 else list(chosen)
        if len(chosen) == len(names) and np.asarray(chosen).dtype == bool:
            return [bool(flag) for flag in chosen]
        positions = [find_column(names, item, "categorical_features") for item in chosen]
        return [j in positions for j in range(len(names))]

    def _encode(self, cells: list[Cells]) -> Array:
        parts = zip(self._columns, self._gap_codes, cells, strict=True)
        return np.column_stack([_encode(*part) for part in parts]).astype(float)


def _learn_columns(table: list[Cells], are_labels: list[bool | None]) -> list[Column]:
    """How to read each column. ``are_labels`` is the user's word, or None to ask the cells."""
    own = [name for pair in forecast_columns([c.name for c in table]).values() for name in pair]
    if own:
        warn(
            f"Ignored {', '.join(map(repr, own))}, which look like suggest's predictions. To use "
            "them, rename them."
        )
    absent = absent_cells(cells for cells in table if cells.name not in own)
    columns: list[Column] = []
    for cells, is_label in zip(table, are_labels, strict=True):
        kind = "ignored" if cells.name in own else _kind(cells, is_label)
        read = read_column(cells, kind, "To keep them apart, rename one.")
        if kind in ("categorical", "ignored"):
            used = [read.levels[i] for i in np.unique(read.values[read.values >= 0])]
            columns.append(Levels(cells.name, used, [], reading=read.reading))
        else:
            may_be_blank = bool(cells.blank.any() and absent[cells.name][cells.blank].all())
            bins = Bins(cells.name, kind, np.zeros(1), np.zeros(1), 0, reading=read.reading)
            columns.append(replace(bins, gap_state=may_be_blank))
    return columns


def _kind(cells: Cells, is_label: bool | None) -> str:
    if is_label:
        return "categorical"
    kind = "numeric" if cells.source.dtype.kind == "b" else infer_kind(cells)
    if is_label is False and kind != "datetime":
        return "numeric"
    if kind == "ignored":
        warn(f"Column {cells.name!r} differs in nearly every row, and is ignored; or {_REMEDY}.")
    if kind != CODES:
        return kind if kind == "ignored" else warn_if_unread(cells, kind, _REMEDY)
    # A factor's few settings are quantities, though a network would take them for codes.
    if np.isnan(cells.amounts.values).any():
        return "categorical"
    warn(f"Column {cells.name!r} is read as numbers. If they are labels, {_REMEDY}.")
    return "numeric"


def _encode(column: Column, gap_code: int, cells: Cells) -> Array:
    """A blank label takes ``gap_code``, and an unseen one a code that no training row has."""
    if isinstance(column, Levels):
        return np.where(cells.blank & bool(column.levels), gap_code, column.encode(cells, False))
    numbers, unread = read_again(cells, column.kind == "datetime", column.reading)
    if unread and column.kind == "numeric":
        raise _NotANumberError(
            f"Column {column.name!r} holds {unread[0]!r}, but each cell of the argument must be a "
            f"string of digits or a real number. Correct it, or {_REMEDY}."
        )
    if np.isnan(numbers).any() and not column.gap_state:
        raise ValueError(
            f"Column {column.name!r} holds NaN or another gap at position "
            f"{np.isnan(numbers).argmax()}. Fill its gaps, or {_REMEDY}."
        )
    return numbers


def _with_ranges(column: Column, cells: Cells) -> Column:
    """A numeric column with a bin for each of a few settings, or else bins of equal size."""
    if isinstance(column, Levels):
        return column
    numbers = _encode(column, GAP, cells)
    read = ReadColumn(cells, column.kind, column.reading or Reading(), numbers, [])
    return learn_column(read, np.ones(len(cells)), MAX_CODES, MAX_CODES)


def _read_targets(cells: Array) -> Array:
    if cells.dtype.kind == "c":
        raise ValueError("Complex data not supported: y is complex.")
    values = read_numbers(Cells.of("y", cells))
    if np.isinf(values).any():
        raise ValueError("Input y contains infinity or a value too large for a float.")
    if gaps := np.count_nonzero(np.isnan(values)):
        raise ValueError(
            f"Input y contains NaN or other gaps in {gaps:,} rows; drop the runs without a result."
        )
    return values
