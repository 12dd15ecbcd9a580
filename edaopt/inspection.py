"""What a fitted model says about each of its features."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from edaopt._networks._column_states import Bins, Column
from edaopt._tables._cells import Cells, as_dates
from edaopt._tables._class_labels import positive_label
from edaopt._validation import check_names
from edaopt.estimators._kriging import KrigingRegressor
from edaopt.estimators._response import NetworkClassifier
from edaopt.models.discrete._network import GAP

__all__ = ["effects"]

# The cells predicted in all decide how many rows are averaged over, within these bounds.
_TOTAL_CELLS = 20_000_000
_LEAST_ROWS, _MOST_ROWS = 50, 2000
_CELLS_AT_ONCE = 2_000_000


class _Level(NamedTuple):
    """Some rows of X that share a feature's state. The cell in row ``typical`` stands for them."""

    feature: int
    label: Any
    value: Any
    rows: int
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
    if not isinstance(model, (NetworkClassifier, KrigingRegressor)):
        raise TypeError(
            f"effects takes one of edaopt's classifiers or a KrigingRegressor, got a "
            f"{type(model).__name__}. For other models, see sklearn.inspection."
        )
    if isinstance(model, KrigingRegressor):
        columns, cells = model._features(X)
        notes = {"target": model._target_name, "probability": False, "cv_score": model.cv_score_}
    else:
        cells = model._read(X)
        *columns, target = model._model.columns
        if model._scorecard is not None:  # It tells apart levels that the network groups.
            pairs = zip(columns, model._scorecard.columns, strict=True)
            columns = [shown if isinstance(shown, Bins) else fine for shown, fine in pairs]
        notes = {"target": target.name, "probability": True}
    outcomes, predict = _outcomes(model, pos_label)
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
    table = _tidy(columns, levels, outcomes, responses, responses - as_given[rows].mean(axis=0))
    table.attrs = notes
    return table


def unwrap(model: Any, X: Any = None) -> tuple[Any, Any]:
    """The estimator inside a search or a pipeline, and ``X`` as it reaches that estimator."""
    if hasattr(model, "best_estimator_"):
        return unwrap(model.best_estimator_, X)
    if not hasattr(model, "steps"):
        return model, X
    untouched = X is None or len(model.steps) == 1
    return unwrap(model.steps[-1][1], X if untouched else model[:-1].transform(X))


def _outcomes(model: Any, pos_label: Any) -> tuple[list[Any], Callable[[Any], np.ndarray]]:
    """What is predicted, and a function that gives a column for each."""

    def table(cells: list[Cells]) -> pd.DataFrame:
        names = getattr(model, "feature_names_in_", range(len(cells)))
        columns = [pd.Series(c.source, dtype=c.source.dtype).reset_index(drop=True) for c in cells]
        return pd.concat(columns, axis=1).set_axis(names, axis=1)

    if isinstance(model, KrigingRegressor):
        if pos_label is not None:
            raise ValueError("pos_label names a class, and a regressor has none; leave it out.")
        return [model._target_name], lambda cells: np.c_[model.predict(table(cells))]
    classes = chosen = model.classes_.tolist()
    if pos_label is not None or len(classes) == 2:
        chosen = [positive_label(classes, pos_label)]
    check_names("pos_label", chosen, classes, "a class")
    places = [classes.index(label) for label in chosen]
    return chosen, lambda cells: model.predict_proba(table(cells))[:, places]


def _levels(feature: int, column: Column, cells: Cells) -> Iterator[_Level]:
    if column.kind == "ignored":
        return
    codes, distinct = column.encode(cells, False), cells.positions
    numbers = column.numbers(cells, False) if isinstance(column, Bins) else None
    stateless, blank = codes == GAP, (distinct < 0) | isinstance(column, Bins)
    groups = [(state, codes == code) for code, state in enumerate(column.states)]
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
        yield _Level(feature, label, value, len(rows), typical)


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
    columns: list[Column],
    levels: list[_Level],
    outcomes: list[Any],
    responses: np.ndarray,
    changes: np.ndarray,
) -> pd.DataFrame:
    features, labels, values, rows, _ = zip(*levels, strict=True)
    fixed = {
        "feature": pd.Series([columns[j].name for j in features]),
        "level": pd.Series(labels, dtype=object),
        "value": pd.Series(values),
        "rows": rows,
    }
    sizes = np.bincount(features, np.array(rows) * np.abs(changes).sum(axis=1))
    order = np.argsort(-sizes[list(features)], kind="stable")
    parts = [
        pd.DataFrame(
            fixed | {"response": response, "effect": change, "outcome": [outcome] * len(levels)}
        ).iloc[order]
        for outcome, response, change in zip(outcomes, responses.T, changes.T, strict=True)
    ]
    return pd.concat(parts, ignore_index=True)
