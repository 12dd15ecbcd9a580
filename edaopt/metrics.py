"""Decile analysis of response models."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from edaopt._tables._labels import merge_class_spellings, positive_label
from edaopt._validation import check_integer, check_number

__all__ = ["gains_table", "lift_score", "uplift_table"]

# A group that ends exactly at a row must not reach the next one by a rounding error.
_ROUNDING = 1e-12


def gains_table(
    y_true: Any,
    y_score: Any,
    *,
    n_groups: int = 10,
    pos_label: Any = None,
    sample_weight: Any = None,
    value: Any = None,
) -> pd.DataFrame:
    """Response rate and lift in equal groups of a list ranked by score, best first.

    Rows with the same score share their responders evenly, so the table does not depend on the
    order of the rows, and counts may be fractions.

    Parameters
    ----------
    y_true : array of shape (n_samples,)
    y_score : array of shape (n_samples,) or (n_samples, n_classes)
        Higher for likelier responders; the whole output of ``predict_proba`` will do.
    n_groups : int, default=10
    pos_label : label, optional
        The label of a responder. By default the greater of the two, with a warning unless it
        plainly means yes.
    sample_weight : array of shape (n_samples,), optional
    value : float or array of shape (n_samples,), optional
        What each responder brings in; the other rows' amounts are ignored. It adds the columns
        ``value``, the group's total, and ``cumulative_value``.

    Returns
    -------
    DataFrame
        A row for each group, numbered from 1, with the columns ``depth`` (the share of the list
        down to here), ``rows``, ``responders``, ``response_rate``, ``mean_score``, ``lift`` (the
        rate over the whole list's), ``cumulative_lift``, ``cumulative_gain`` (the share of all
        responders down to here) and ``cutoff``, the group's lowest score. The rows that score at
        least the cutoff are those down to here, and any that tie with the last of them.

    Examples
    --------
    >>> from edaopt.metrics import gains_table
    >>> table = gains_table([1, 1, 0, 1, 0, 0, 0, 1], [8, 7, 6, 5, 4, 3, 2, 1], n_groups=2)
    >>> table[["response_rate", "lift", "cumulative_lift", "cutoff"]]
           response_rate  lift  cumulative_lift  cutoff
    group
    1               0.75   1.5              1.5     5.0
    2               0.25   0.5              1.0     1.0
    """
    n_groups = check_integer("n_groups", n_groups, 1)
    scores, *totals = rank_list(y_true, y_score, pos_label, sample_weight, value)
    so_far = _at_group_ends(totals, n_groups)
    _, responders, score_sums, amounts = np.diff(so_far, prepend=0)
    size = totals[0][-1] / n_groups
    depth, gain = so_far[:2] / so_far[:2, -1:]
    columns = {
        "rows": size,
        "responders": responders,
        "response_rate": responders / size,
        "mean_score": score_sums / size,
        "lift": responders / responders.mean(),
        "cumulative_lift": gain / depth,
        "cumulative_gain": gain,
        "cutoff": scores[np.searchsorted(totals[0][1:], so_far[0] * (1 - _ROUNDING))],
    }
    if value is not None:
        columns |= {"value": amounts, "cumulative_value": so_far[-1]}
    return _by_group(columns, n_groups)


def _at_group_ends(totals: Any, n_groups: int) -> np.ndarray:
    """The running totals, of which the first counts rows, down to the end of each equal group."""
    ends = np.linspace(0, totals[0][-1], n_groups + 1)[1:]
    return np.array([ends, *(np.interp(ends, totals[0], total) for total in totals[1:])])


def _by_group(columns: dict[str, Any], n_groups: int) -> pd.DataFrame:
    index = pd.RangeIndex(1, n_groups + 1, name="decile" if n_groups == 10 else "group")
    return pd.DataFrame({"depth": index / n_groups} | columns, index)


def uplift_table(
    y: Any, uplift: Any, treated: Any, *, n_groups: int = 10, pos_label: Any = None
) -> pd.DataFrame:
    """What a campaign changed, in equal groups of a list ranked by predicted uplift, best first.

    Use rows that the models were not fitted on, from a campaign with a random control group.

    Parameters
    ----------
    y : array of shape (n_samples,)
    uplift : array of shape (n_samples,)
        Higher for those whom the campaign is expected to change more.
    treated : array of shape (n_samples,)
        True or 1 for the rows that got the campaign, and False or 0 for the control group.
    n_groups, pos_label
        As in `gains_table`.

    Returns
    -------
    DataFrame
        A row for each group, with the columns ``depth``, ``treated`` and ``control`` (their rows),
        ``treated_rate``, ``control_rate``, ``uplift`` (their difference), ``uplift_std``,
        ``predicted_uplift``, ``cumulative_uplift`` (of the whole list down to here), ``qini`` (the
        further responders, had every row down to here been treated) and ``qini_std``.

    Examples
    --------
    >>> from edaopt.metrics import uplift_table
    >>> y, treated = [1, 0, 1, 0, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 1, 0]
    >>> uplift_table(y, [8, 7, 6, 5, 4, 3, 2, 1], treated, n_groups=2)[["uplift", "qini"]]
           uplift  qini
    group
    1         1.0   4.0
    2         0.0   4.0
    """
    n_groups, arms = check_integer("n_groups", n_groups, 1), np.asarray(treated)
    if arms.shape != np.shape(uplift)[:1] or set(pd.unique(arms.ravel()).tolist()) != {0, 1}:
        raise ValueError(
            "treated must be True for some rows and False for the others, one for each row of "
            "uplift. For named groups, pass a comparison such as segment != 'control'."
        )
    responded, scores = _read_outcomes(y, uplift, pos_label)
    arms = np.array([arms == 1, arms == 0])
    totals = _running_totals(scores, [np.ones(len(scores)), scores, *arms, *(arms & responded)])[1]
    so_far = _at_group_ends(totals, n_groups)
    rows, score_sums, *counts = np.diff(so_far, prepend=0)
    rates, uplifts, spread = _rates(np.array(counts))
    _, cumulative, doubt = _rates(so_far[2:])
    columns = {
        "treated": counts[0],
        "control": counts[1],
        "treated_rate": rates[0],
        "control_rate": rates[1],
        "uplift": uplifts,
        "uplift_std": spread,
        "predicted_uplift": score_sums / rows,
        "cumulative_uplift": cumulative,
        "qini": cumulative * so_far[0],
        "qini_std": doubt * so_far[0],
    }
    return _by_group(columns, n_groups)


def _rates(counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """From two arms' rows and then their responders: the rates, their difference, and its error."""
    rows = np.where(counts[:2] > 0, counts[:2], np.nan)
    smoothed = (counts[2:] + 1) / (rows + 2)  # Agresti and Caffo's, which is never 0.
    rates = counts[2:] / rows
    return rates, rates[0] - rates[1], np.sqrt((smoothed * (1 - smoothed) / (rows + 2)).sum(axis=0))


def lift_score(
    y_true: Any,
    y_score: Any,
    *,
    depth: float = 0.1,
    pos_label: Any = None,
    sample_weight: Any = None,
) -> float:
    """The response rate at the top of a ranked list, over the whole list's. Chance gives 1.

    As a scorer: ``make_scorer(lift_score, response_method="predict_proba")``.

    Parameters
    ----------
    y_true, y_score, pos_label, sample_weight
        As in `gains_table`.
    depth : float, default=0.1
        The share of the list that counts as its top.

    Returns
    -------
    float

    Examples
    --------
    >>> from edaopt.metrics import lift_score
    >>> lift_score(["yes", "no", "no", "no"], [0.9, 0.9, 0.2, 0.1], depth=0.25)
    2.0
    """
    depth = check_number("depth", depth, 0.0, 1.0, strict=True)
    _, rows, responders, *_ = rank_list(y_true, y_score, pos_label, sample_weight)
    return float(np.interp(depth * rows[-1], rows, responders) / responders[-1] / depth)


class RankedList(NamedTuple):
    """The distinct scores, falling, and running totals: from 0, then after each of those scores."""

    scores: np.ndarray
    rows: np.ndarray
    responders: np.ndarray
    score_sums: np.ndarray
    amounts: np.ndarray


def rank_list(
    y_true: Any, y_score: Any, pos_label: Any, sample_weight: Any, value: Any = None
) -> RankedList:
    responded, scores = _read_outcomes(y_true, y_score, pos_label)
    weights = (
        np.ones(len(scores)) if sample_weight is None else _numbers("sample_weight", sample_weight)
    )
    if weights.shape != scores.shape or weights.min() < 0:
        raise ValueError(f"sample_weight must hold {len(scores):,} numbers, none negative.")
    if not weights[responded].any():
        raise ValueError("y_true has no responders, so lift is not defined.")
    if np.ndim(value) and np.shape(value) != scores.shape:
        raise ValueError(f"value must be one number, or {len(scores):,} of them: one for each row.")
    amounts = _numbers("value", np.where(responded, 1 if value is None else value, 0))
    parts = (weights * [np.ones(len(scores)), responded, scores, amounts])[:, weights > 0]
    levels, totals = _running_totals(scores[weights > 0], parts)
    return RankedList(levels, *totals)


def _running_totals(scores: np.ndarray, parts: Any) -> tuple[np.ndarray, np.ndarray]:
    """The distinct scores, falling, and each part's total: 0, and then down to each of them."""
    levels, ranks = np.unique(-scores, return_inverse=True)
    sums = [np.bincount(ranks, part) for part in parts]
    return -levels, np.pad(sums, ((0, 0), (1, 0))).cumsum(axis=1)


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
