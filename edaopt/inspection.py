"""What a fitted model says about each of its features."""

from __future__ import annotations

import calendar
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats.contingency import crosstab
from sklearn.utils.validation import check_is_fitted

from edaopt._networks._column_states import Bins, Column
from edaopt._tables._cells import Cells, as_dates
from edaopt._tables._date_text import read_date_text
from edaopt._validation import check_integer
from edaopt.estimators._kriging import KrigingRegressor
from edaopt.estimators._response import NetworkClassifier
from edaopt.models.discrete._network import GAP

__all__ = ["effects", "reasons", "stability"]

# The cells predicted in all decide how many rows are averaged over, within these bounds.
_TOTAL_CELLS = 20_000_000
_LEAST_ROWS, _MOST_ROWS = 50, 2000
_CELLS_AT_ONCE = 2_000_000
# The customary limits of a stable index and of a moderate shift.
_SHIFTS = (0.1, 0.25)
# A label that is due fewer rows in the earlier period is often unseen there by chance.
_RARE_ROWS = 5


class _Level(NamedTuple):
    """Some rows of X that share a feature's state. The cell in row ``typical`` stands for them."""

    feature: int
    name: Any
    label: Any
    value: Any
    rows: np.ndarray
    typical: int


def effects(model: Any, X: Any, *, pos_label: Any = None) -> pd.DataFrame:
    """How the predicted response moves with each feature, the others being as they are in ``X``.

    Each level's response is the mean prediction had every row been at that level, which is also
    called partial dependence. It describes the model, and is no claim about cause.

    Parameters
    ----------
    model : fitted classifier of edaopt, or KrigingRegressor
        It may be the last step of a Pipeline, or the best model of a search.
    X : table of shape (n_samples, n_features)
        Rows like those the model is meant for, such as the training rows. The mean runs over
        at most 2,000 of them, fewer in a wide table, spread evenly over the predictions.
    pos_label : label, optional
        The class whose probability is the response. By default the greater of two, with a
        warning unless it plainly means yes, or each of three or more in turn.

    Returns
    -------
    DataFrame
        A row for each level that occurs in ``X``. The features of largest mean absolute effect
        come first, and ignored ones are left out.

        - ``feature``; ``level``: a label, a range, ``"(missing)"`` or ``"(unseen)"``.
        - ``value``: the median number or date of a range, at which the response is taken.
        - ``rows``: how many rows of ``X`` are at this level.
        - ``response``: the mean probability of the class, or the mean prediction.
        - ``effect``: the response less the mean prediction for ``X`` as it is.
        - ``mean_score``: the mean prediction for the rows that really are at this level. It differs
          from the response where the feature goes together with others.
        - ``outcome``: the class, or the name of the regressor's target.

        Its ``attrs`` hold the ``target``'s name, whether the response is a ``probability``, and
        a regressor's ``cv_score``.

    Examples
    --------
    >>> import pandas as pd
    >>> from edaopt.estimators import KrigingRegressor
    >>> from edaopt.inspection import effects
    >>> runs = pd.DataFrame({"heat": [150, 180, 210] * 2, "pan": ["tin"] * 3 + ["clay"] * 3})
    >>> model = KrigingRegressor().fit(runs, [10, 16, 13, 12, 18, 15])
    >>> effects(model, runs)[["feature", "level", "rows", "effect"]].round()
      feature level  rows  effect
    0    heat   150     2    -3.0
    1    heat   180     2     3.0
    2    heat   210     2     0.0
    3     pan  clay     3     1.0
    4     pan   tin     3    -1.0
    """
    model, X = unwrap(model, X)
    if isinstance(model, KrigingRegressor):
        if pos_label is not None:
            raise ValueError("pos_label names a class, and a regressor has none; leave it out.")
        columns, cells = model._features(X)
        notes = {"target": model._target_name, "probability": False, "cv_score": model.cv_score_}
        method: Callable[[Any], Any] = model.predict
        places, outcomes = [0], [model._target_name]
    elif isinstance(model, NetworkClassifier):
        cells, columns = model._read(X), _shown_columns(model)
        notes = {"target": model.nodes_[-1], "probability": True}
        method, places = model.predict_proba, [*range(len(model.classes_))]
        if pos_label is not None or len(places) == 2:
            places = [model._class_position(pos_label)]
        outcomes = model.classes_[places].tolist()
    else:
        raise TypeError(
            f"effects takes one of edaopt's classifiers or a KrigingRegressor, got a "
            f"{type(model).__name__}. For other models, see sklearn.inspection."
        )

    def predict(cells: list[Cells]) -> np.ndarray:
        """By row and outcome."""
        names = getattr(model, "feature_names_in_", range(len(cells)))
        series = [pd.Series(c.source, dtype=c.source.dtype).reset_index(drop=True) for c in cells]
        return np.c_[method(pd.concat(series, axis=1).set_axis(names, axis=1))][:, places]

    as_given = predict(cells)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Predicting X has just given them.
        levels = [
            level for j, column in enumerate(columns) for level in _levels(j, column, cells[j])
        ]
        if not levels:
            raise ValueError("The model ignores every column, so there are no effects to show.")
        n_rows = np.clip(_TOTAL_CELLS // (len(levels) * len(cells)), _LEAST_ROWS, _MOST_ROWS)
        rows = _spread_rows(as_given[:, -1], n_rows)
        responses = np.concatenate(list(_mean_predictions(predict, cells, rows, levels)))
    table = _tidy(levels, outcomes, responses, responses - as_given[rows].mean(axis=0), as_given)
    table.attrs = notes
    return table


def reasons(model: Any, X: Any, n: int = 3, *, pos_label: Any = None) -> pd.DataFrame:
    """The features that move each row's score most, with their values.

    Parameters
    ----------
    model : fitted classifier of edaopt
        It may be the last step of a Pipeline, or the best model of a search.
    X : table of shape (n_samples, n_features)
    n : int, default=3
        How many features to give for each row.
    pos_label : label, optional
        The class whose score is explained. By default the greater of two, or each row's likeliest
        of three or more.

    Returns
    -------
    DataFrame
        n lines for each row of ``X``, under that row's index: the ``rank`` from 1, the ``feature``,
        its ``value`` in ``X``, and its ``contribution`` to the log-odds, which is negative where it
        lowers the score. The last column names the ``outcome``.

    Examples
    --------
    >>> import pandas as pd
    >>> from edaopt.estimators import PolytreeClassifier
    >>> from edaopt.inspection import reasons
    >>> X = pd.DataFrame({"plan": ["basic", "gold"] * 15, "pet": ["cat"] * 14 + ["dog"] * 16})
    >>> model = PolytreeClassifier().fit(X, X["plan"] == "gold")
    >>> reasons(model, X[:2], n=1)[["feature", "value"]]
      feature  value
    0    plan  basic
    1    plan   gold
    """
    model, X = _classifier("reasons", model, X)
    parts, cells = model.predict_contributions(X), model._read(X)
    rows = np.arange(len(parts))
    if parts.ndim == 3 and pos_label is None:
        chosen = parts.sum(axis=2).argmax(axis=1)
    else:
        chosen = np.full(len(rows), model._class_position(pos_label))
    parts = (parts[rows, chosen] if parts.ndim == 3 else parts * (2 * chosen[:, None] - 1))[:, :-1]
    top = np.argsort(-np.abs(parts), axis=1, kind="stable")[:, : check_integer("n", n, 1)]
    rows, features = rows.repeat(top.shape[1]), top.ravel()
    values = np.empty(len(rows), dtype=object)
    for j in np.unique(features):
        values[features == j] = pd.Series(cells[j].source).iloc[rows[features == j]].astype(object)
    columns = {
        "rank": np.tile(np.arange(1, top.shape[1] + 1), len(top)),
        "feature": pd.Series(model.nodes_).to_numpy()[features],
        "value": values,
        "contribution": parts[rows, features],
        "outcome": model.classes_[chosen[rows]],
    }
    return pd.DataFrame(columns, index=X.index[rows] if hasattr(X, "iloc") else rows)


def stability(model: Any, X_then: Any, X_now: Any) -> pd.DataFrame:
    """How far the score and each feature have shifted between two periods.

    The measure is the population stability index, over the earlier period's deciles or over a
    feature's labels. By custom, below 0.1 is stable and above 0.25 a large shift.

    Parameters
    ----------
    model : fitted classifier of edaopt
        It may be the last step of a Pipeline, or the best model of a search.
    X_then, X_now : table of shape (n_samples, n_features)
        Such as the training rows and this month's. Each should have some hundreds of rows.

    Returns
    -------
    DataFrame
        A row for the score, named ``"(score)"``, and then one for each feature, the most shifted
        first. The columns are ``psi``, the ``shift`` in a word, and the feature's ``importance``.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from edaopt.estimators import PolytreeClassifier
    >>> from edaopt.inspection import stability
    >>> X, y = load_breast_cancer(return_X_y=True, as_frame=True)
    >>> now = X.assign(**{"mean area": 2 * X["mean area"]})
    >>> stability(PolytreeClassifier().fit(X, y), X, now)["shift"][:3].to_dict()
    {'(score)': 'stable', 'mean area': 'large', 'mean radius': 'stable'}
    """
    inner = _classifier("stability", model, None)[0]
    tables, columns = [unwrap(model, X)[1] for X in (X_then, X_now)], _shown_columns(inner)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # They point to this.
        scores = [inner.predict_proba(X).T[1 if len(inner.classes_) == 2 else 0 :] for X in tables]
        shifts: dict[Any, float] = {"(score)": max(map(_index_of_numbers, *scores))}
        for column, *pair in zip(columns, *map(inner._read, tables), strict=True):
            if isinstance(column, Bins):
                shifts[column.name] = _index_of_numbers(*(column.numbers(c, False) for c in pair))
            else:
                shifts[column.name] = _index_of_labels(column, *pair)
    psi = np.array([*shifts.values()])
    words = np.array(["stable", "moderate", "large"])[np.searchsorted(_SHIFTS, psi)]
    found = {"psi": psi, "shift": words, "importance": [np.nan, *inner.feature_importances_]}
    table = pd.DataFrame(found, pd.Index([*shifts], name="feature", tupleize_cols=False))
    return table.iloc[[0, *(1 + np.argsort(-psi[1:], kind="stable"))]]


def _index_of_numbers(then: np.ndarray, now: np.ndarray) -> float:
    known = then[~np.isnan(then)]
    cuts = np.quantile(known, np.arange(1, 10) / 10, method="lower") if len(known) else known
    # Counting from both sides gives a value that fills a decile a bin of its own.
    heavy, both = cuts[1:][np.diff(cuts) == 0], np.append(then, now)
    bins = np.searchsorted(cuts, both) + np.searchsorted(heavy, both, "right")
    return _index_of_bins(np.where(np.isnan(both), GAP, bins), len(then))


def _index_of_labels(column: Column, then: Cells, now: Cells) -> float:
    """Blanks, rare labels and unseen ones are each a bin, beside the model's states."""
    pooled: Counter[Any] = Counter()
    for cells in (then, now):
        pooled.update(dict(zip(cells.labels, cells.counts(), strict=True)))
    least, bins = _RARE_ROWS * (len(then) + len(now)) / len(then), []
    for cells in (then, now):
        rare = cells.by_row([pooled[label] < least for label in cells.labels], False)
        bins.append(np.select([cells.blank, rare], [0, 1], column.encode(cells, False) + 3))
    return _index_of_bins(np.concatenate(bins), len(then))


def _index_of_bins(bins: np.ndarray, n_then: int) -> float:
    """The population stability index, from each row's bin. The earlier period comes first."""
    # An empty bin would make the index infinite.
    counts = crosstab(np.arange(len(bins)) >= n_then, bins).count + 0.5
    before, after = counts / counts.sum(axis=1, keepdims=True)
    return float((after - before) @ np.log(after / before))


def _classifier(caller: str, model: Any, X: Any) -> tuple[NetworkClassifier, Any]:
    model, X = unwrap(model, X)
    if not isinstance(model, NetworkClassifier):
        raise TypeError(
            f"{caller} takes one of edaopt's classifiers, got a {type(model).__name__}."
        )
    check_is_fitted(model)
    return model, X


def _shown_columns(model: NetworkClassifier) -> list[Column]:
    """The network's bins, and the scorecard's levels, which the network may have grouped."""
    pairs = zip(model._model.columns[:-1], (model._scorecard or model._model).columns, strict=False)
    return [shown if isinstance(shown, Bins) else fine for shown, fine in pairs]


def unwrap(model: Any, X: Any = None) -> tuple[Any, Any]:
    """The estimator inside a search or a pipeline, and ``X`` as it reaches that estimator."""
    if hasattr(model, "best_estimator_"):
        return unwrap(model.best_estimator_, X)
    if not hasattr(model, "steps"):
        return model, X
    untouched = X is None or len(model.steps) == 1
    return unwrap(model.steps[-1][1], X if untouched else model[:-1].transform(X))


def _levels(feature: int, column: Column, cells: Cells) -> Iterator[_Level]:
    if column.kind == "ignored":
        return
    codes, distinct = column.encode(cells, False), cells.positions
    numbers = column.numbers(cells, False) if isinstance(column, Bins) else None
    stateless, blank = codes == GAP, (distinct < 0) | isinstance(column, Bins)
    groups = [(state, codes == code) for code, state in enumerate(column.states)]
    if numbers is None and not cells.is_ordered:
        ranks = _natural_ranks(column.states)
        groups.sort(
            key=lambda group: ((text := str(group[0]).lower()) not in ranks, ranks.get(text))
        )
    groups += [("(missing)", stateless & blank), ("(unseen)", stateless & ~blank)]
    for code, (label, members) in enumerate(groups):
        if not len(rows := np.flatnonzero(members)):
            continue
        if numbers is not None and code < len(column.lows):  # type: ignore[union-attr]
            typical = rows[np.argsort(numbers[rows])[len(rows) // 2]]
            value = numbers[typical]
            if column.kind == "datetime":
                value = pd.Timestamp(as_dates(np.array([value]))[0])
        else:
            commonest = np.bincount(distinct[rows] + 1).argmax() - 1
            typical, value = rows[distinct[rows] == commonest][0], np.nan
        yield _Level(feature, column.name, label, value, rows, typical)


def _natural_ranks(labels: list[Any]) -> dict[str, Any]:
    """By lower-case text: how people would sort months, weekdays, dates and texts with numbers."""
    texts = [str(label).lower() for label in labels if not str(label).startswith("(")]
    for names in (calendar.month_name[1:], calendar.day_name):
        places = {name.lower()[:n]: k for k, name in enumerate(names) for n in (3, 4, None)}
        if places.keys() >= {*texts}:
            return places
    dates = read_date_text(texts).values
    if np.isfinite(dates).all() and all(re.search(r"[a-z]{3}|\d{4}", text) for text in texts):
        return dict(zip(texts, dates, strict=True))
    numbers = {text: re.findall(r"\d+(?:\.\d+)?", text.replace(",", "")) for text in texts}
    if not all(isinstance(label, str) for label in labels) or not all(numbers.values()):
        return {}
    return {t: (re.split(r"[^a-z ]", t)[0], float(n[0]), t[0] != "<") for t, n in numbers.items()}


def _spread_rows(predictions: np.ndarray, n_rows: int) -> np.ndarray:
    """All rows, or the middle one of each of ``n_rows`` equal slices by prediction."""
    n_rows = min(n_rows, len(predictions))
    places = (np.arange(n_rows) + 0.5) * len(predictions) / n_rows
    return np.argsort(predictions, kind="stable")[places.astype(int)]


def _mean_predictions(
    predict: Callable[[Any], np.ndarray],
    cells: list[Cells],
    rows: np.ndarray,
    levels: list[_Level],
) -> Iterator[np.ndarray]:
    """By level and outcome, in batches. Cells are only moved, so they are read as they came."""
    size = max(_CELLS_AT_ONCE // (len(rows) * len(cells)), 1)
    for start in range(0, len(levels), size):
        batch = levels[start : start + size]
        sources = np.tile(rows, (len(cells), len(batch), 1))
        for i, level in enumerate(batch):
            sources[level.feature, i] = level.typical
        moved = [c.take(s.ravel()) for c, s in zip(cells, sources, strict=True)]
        yield predict(moved).reshape(len(batch), len(rows), -1).mean(axis=1)


def _tidy(
    levels: list[_Level],
    outcomes: list[Any],
    responses: np.ndarray,
    changes: np.ndarray,
    as_given: np.ndarray,
) -> pd.DataFrame:
    features, names, labels, values, members, _ = zip(*levels, strict=True)
    scores = np.array([as_given[rows].mean(axis=0) for rows in members])
    shared = pd.DataFrame(
        {
            "feature": pd.Series(names),
            "level": pd.Series(labels, dtype=object),
            "value": pd.Series(values),
            "rows": map(len, members),
        }
    )
    sizes = np.bincount(features, shared["rows"] * np.abs(changes).sum(axis=1))
    order = np.argsort(-sizes.take(features), kind="stable")
    parts = [
        shared.assign(
            response=responses[:, k], effect=changes[:, k], outcome=outcome, mean_score=scores[:, k]
        ).iloc[order]
        for k, outcome in enumerate(outcomes)
    ]
    return pd.concat(parts, ignore_index=True)
