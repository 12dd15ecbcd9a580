"""Kriging as a scikit-learn regressor."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted

from edaopt._networks._column_states import Column, Levels, restore_column
from edaopt._tables._frames import read_columns
from edaopt._tables._named_columns import read_numbers
from edaopt._tables._training_table import read_kept_rows
from edaopt._validation import check_choice, did_you_mean
from edaopt.estimators._base import StoredEstimator
from edaopt.estimators._kriging_columns import encode_factor, learn_factor, with_ranges
from edaopt.models.kriging._regression import KrigingFit, held_out_r2
from edaopt.space._space import Array

_TRENDS = ("ordinary", "blind")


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
        The leave-one-out R²: 1 if each run is predicted perfectly from the others, and 0 or less
        if no better than by their mean. Replicates are left out together. It is computed when
        first read, by fitting up to 30 more models.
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
        cells, _, targets, style = read_kept_rows(self, X, None, y, supervised=True)
        values = _read_targets(targets)
        choices = self._label_choices([column.name for column in cells])
        self._columns = [learn_factor(*pair, style) for pair in zip(cells, choices, strict=True)]
        self._gap_codes = [len(column.states) for column in self._columns]
        fit = KrigingFit(self._encode(cells), values, self._categorical, blind=blind)

        kernel = fit.model.kernel
        self.length_scales_ = kernel.lengths.copy()
        self.length_scales_[kernel.frame.ordered] *= kernel.frame.spans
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
        mean, spread = self._fit.predict(self._encode(read_columns(self, X, reset=False)))
        return (mean, spread) if return_std else mean

    @cached_property
    def cv_score_(self) -> float:
        check_is_fitted(self)
        return held_out_r2(self._fit, self._categorical, self.trend == "blind")

    @property
    def _categorical(self) -> Array:
        return np.array([isinstance(column, Levels) for column in self._columns])

    def _features(self, X: Any) -> tuple[list[Column], list[pd.Series]]:
        """Each column's levels, and its cells in the rows of ``X`` that are runs."""
        check_is_fitted(self)
        read_columns(self, X, reset=False)
        cells = read_kept_rows(clone(self), X, None).columns
        return [with_ranges(*pair) for pair in zip(self._columns, cells, strict=True)], cells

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
        chosen, mask = self.categorical_features, np.zeros(len(names), dtype=bool)
        if chosen is None:
            return [None] * len(names)
        chosen = [chosen] if np.ndim(chosen) == 0 else list(chosen)
        if len(chosen) == len(mask) and np.asarray(chosen).dtype == bool:
            return [bool(flag) for flag in chosen]
        for item in chosen:
            if isinstance(item, str) and item in names:
                mask[names.index(item)] = True
            elif np.asarray(item).dtype.kind in "iu" and 0 <= item < len(mask):
                mask[item] = True
            else:
                raise ValueError(
                    f"categorical_features holds {item!r}, which is neither the name nor the "
                    f"position of one of the {len(mask)} columns.{did_you_mean(item, names)}"
                )
        return mask.tolist()

    def _encode(self, cells: list[pd.Series]) -> Array:
        parts = zip(self._columns, self._gap_codes, cells, strict=True)
        return np.column_stack([encode_factor(*part) for part in parts]).astype(float)


def _read_targets(cells: Array) -> Array:
    if cells.dtype.kind == "c":
        raise ValueError("Complex data not supported: y is complex.")
    values = cells.astype(float) if cells.dtype.kind in "biuf" else read_numbers("y", cells)
    if np.isinf(values).any():
        raise ValueError("Input y contains infinity or a value too large for a float.")
    if gaps := np.count_nonzero(np.isnan(values)):
        raise ValueError(
            f"Input y contains NaN or other gaps in {gaps:,} rows; drop the runs without a result."
        )
    return values
