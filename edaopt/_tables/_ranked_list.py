"""Outcomes and scores, read as a list that is ranked best first."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from edaopt._tables._class_labels import merge_class_spellings, positive_label


class RankedList(NamedTuple):
    """The distinct scores, falling, and running totals: from 0, then after each of those scores."""

    scores: np.ndarray
    rows: np.ndarray
    responders: np.ndarray
    score_sums: np.ndarray


def rank_list(y_true: Any, y_score: Any, pos_label: Any, sample_weight: Any) -> RankedList:
    responded, scores = _read_outcomes(y_true, y_score, pos_label)
    weights = (
        np.ones(len(scores)) if sample_weight is None else _numbers("sample_weight", sample_weight)
    )
    if weights.shape != scores.shape or weights.min() < 0:
        raise ValueError(f"sample_weight must hold {len(scores):,} numbers, none negative.")
    if not weights[responded].any():
        raise ValueError("y_true has no responders, so lift is not defined.")
    levels, ranks = np.unique(-scores[weights > 0], return_inverse=True)
    rows = np.bincount(ranks, weights[weights > 0])
    responders = np.bincount(ranks, (weights * responded)[weights > 0])
    totals = np.pad([rows, responders, -levels * rows], ((0, 0), (1, 0))).cumsum(axis=1)
    return RankedList(-levels, *totals)


def _read_outcomes(y_true: Any, y_score: Any, pos_label: Any) -> tuple[np.ndarray, np.ndarray]:
    labels, scores = np.asarray(y_true), _numbers("y_score", y_score)
    labels, scores = (a[:, 0] if a.shape[1:] == (1,) else a for a in (labels, scores))
    if labels.ndim != 1 or scores.ndim > 2 or scores.shape[:1] != labels.shape or not len(labels):
        raise ValueError(
            "y_true and y_score must have the same number of rows, and at least one; got shapes "
            f"{labels.shape} and {scores.shape}."
        )
    codes, distinct = pd.factorize(merge_class_spellings(labels, "y_true"), sort=True)
    if codes.min() < 0:
        raise ValueError("y_true has gaps; drop those rows.")
    classes = distinct.tolist()
    if pos_label is None and len(classes) != 2 and classes not in ([0], [1]):
        raise ValueError(
            f"y_true has the labels {classes[:10]}; pass pos_label to say which is a response."
        )
    positive = 1 if pos_label is None and len(classes) == 1 else positive_label(classes, pos_label)
    if positive not in classes:
        raise ValueError(f"y_true has no responders: {positive!r} is not among {classes[:10]}.")
    if scores.ndim == 2:
        if scores.shape[1] != len(classes):
            raise ValueError(
                f"y_score has {scores.shape[1]} columns for {len(classes)} labels; pass only the "
                "responders' column."
            )
        scores = scores[:, classes.index(positive)]
    return codes == classes.index(positive), scores


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}.") from error
    if not np.isfinite(numbers).all():
        raise ValueError(f"{name} contains NaN or infinity; drop those rows.")
    return numbers
