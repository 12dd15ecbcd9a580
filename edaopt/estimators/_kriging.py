"""Kriging as a scikit-learn regressor."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from edaopt._validation import check_choice, did_you_mean
from edaopt.estimators._base import StoredEstimator
from edaopt.models.kriging._blind import KrigingFit
from edaopt.space._space import Array
from edaopt.space._variables import level_key

_TRENDS = ("ordinary", "blind")


class KrigingRegressor(RegressorMixin, StoredEstimator):
    """Gaussian-process regression that needs no kernel, scaling or encoding from you.

    The correlation is Matern 5/2 with a fitted length for each feature, and the noise is fitted
    too. It takes up to 5,000 rows; beyond 400, the lengths are fitted on a subset.

    Parameters
    ----------
    trend : {"ordinary", "blind"}, default "ordinary"
        "ordinary" has a constant trend. "blind" selects linear, square and product terms for it,
        which suits a response that is roughly quadratic.
    categorical_features : sequence of int, str or bool, optional
        Positions, names or a mask of the columns that hold labels. By default these are a
        DataFrame's text and category columns. A label not seen in `fit` is unlike all others.

    Attributes
    ----------
    length_scales_ : ndarray of shape (n_features,)
        In each feature's own units; a long length means a weak effect.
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

    _rebuilt = ("_labels", "_fit")

    def __init__(self, *, trend: str = "ordinary", categorical_features: Any = None) -> None:
        self.trend = trend
        self.categorical_features = categorical_features

    def fit(self, X: Any, y: Any) -> KrigingRegressor:
        """Fit to rows ``X`` of shape (n_samples, n_features) and targets ``y``."""
        blind = check_choice("trend", self.trend, _TRENDS) == "blind"
        kinds = [str(kind).lower() for kind in getattr(X, "dtypes", ())]
        labelled = [kind.startswith(("object", "str", "categor", "enum")) for kind in kinds]
        has_labels = any(labelled) or self.categorical_features is not None
        X, y = validate_data(self, _cells(X, has_labels), y, y_numeric=True, **_checks(has_labels))
        categorical = self._categorical_mask(labelled)
        self._labels = {
            int(j): {key: k for k, key in enumerate(dict.fromkeys(map(level_key, X[:, j])))}
            for j in np.flatnonzero(categorical)
        }
        self._fit = KrigingFit(self._encode(X), y.astype(float), categorical, blind=blind)

        kernel = self._fit.model.kernel
        self.length_scales_ = kernel.lengths.copy()
        self.length_scales_[kernel.frame.ordered] *= kernel.frame.spans
        self.noise_ = self._fit.noise_spread
        owners = kernel.frame.owners
        self.trend_terms_ = [tuple(int(owners[i]) for i in term if i >= 0) for term in kernel.terms]
        return self

    def predict(self, X: Any, return_std: bool = False) -> Array | tuple[Array, Array]:
        """The mean and, if asked, its standard deviation, which leaves out ``noise_``."""
        check_is_fitted(self)
        has_labels = bool(self._labels)
        X = validate_data(self, _cells(X, has_labels), reset=False, **_checks(has_labels))
        mean, spread = self._fit.predict(self._encode(X))
        return (mean, spread) if return_std else mean

    def _to_plain(self) -> dict[str, Any]:
        if not hasattr(self, "_fit"):
            return {}
        labels = {column: list(codes) for column, codes in self._labels.items()}
        return {"labels": labels, "fit": self._fit.dump()}

    def _from_plain(self, plain: dict[str, Any]) -> None:
        super()._from_plain(plain)
        if "fit" in plain:
            labels = plain["labels"]
            self._labels = {j: {key: k for k, key in enumerate(labels[j])} for j in labels}
            self._fit = KrigingFit.restore(plain["fit"], list(labels))

    def _categorical_mask(self, labelled: list[bool]) -> Array:
        chosen, mask = self.categorical_features, np.zeros(self.n_features_in_, dtype=bool)
        if chosen is None:
            return np.array(labelled) if labelled else mask
        chosen = [chosen] if np.ndim(chosen) == 0 else list(chosen)
        if len(chosen) == len(mask) and np.asarray(chosen).dtype == bool:
            return np.array(chosen)
        names = list(getattr(self, "feature_names_in_", ()))
        for item in chosen:
            if item in names:
                mask[names.index(item)] = True
            elif np.asarray(item).dtype.kind in "iu" and 0 <= item < len(mask):
                mask[item] = True
            else:
                raise ValueError(
                    f"categorical_features holds {item!r}, which is neither the name nor the "
                    f"position of one of the {len(mask)} columns.{did_you_mean(item, names)}"
                )
        return mask

    def _encode(self, X: Array) -> Array:
        points = np.empty(X.shape)
        for j, column in enumerate(X.T):
            if j in self._labels:
                points[:, j] = [self._labels[j].get(level_key(label), -1) for label in column]
                continue
            try:
                points[:, j] = column
            except (TypeError, ValueError):
                points[:, j] = np.nan
            if not np.isfinite(points[:, j]).all():
                name = getattr(self, "feature_names_in_", range(X.shape[1]))[j]
                raise ValueError(
                    f"Column {name!r} holds NaN, infinity or text. Fill its gaps, or list it in "
                    "categorical_features."
                )
        return points


def _cells(X: Any, has_labels: bool) -> Any:
    """Rows given as lists keep their types, where NumPy would turn everything into text."""
    return np.array(X, dtype=object) if has_labels and isinstance(X, list) else X


def _checks(has_labels: bool) -> dict[str, Any]:
    return {"dtype": object, "ensure_all_finite": False} if has_labels else {"dtype": np.float64}
