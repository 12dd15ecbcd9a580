"""Decile analysis of response models."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from edaopt._tables._ranked_list import rank_list
from edaopt._validation import check_integer, check_number

__all__ = ["gains_table", "lift_score"]

# A group that ends exactly at a row must not reach the next one by a rounding error.
_ROUNDING = 1e-12


def gains_table(
    y_true: Any,
    y_score: Any,
    *,
    n_groups: int = 10,
    pos_label: Any = None,
    sample_weight: Any = None,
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
    scores, rows, responders, score_sums = rank_list(y_true, y_score, pos_label, sample_weight)
    depth, size = np.linspace(0, 1, n_groups + 1), rows[-1] / n_groups
    reached = np.interp(depth * rows[-1], rows, responders)
    last = np.searchsorted(rows[1:], depth[1:] * rows[-1] * (1 - _ROUNDING))
    columns = {
        "depth": depth[1:],
        "rows": size,
        "responders": np.diff(reached),
        "response_rate": np.diff(reached) / size,
        "mean_score": np.diff(np.interp(depth * rows[-1], rows, score_sums)) / size,
        "lift": np.diff(reached) / responders[-1] * n_groups,
        "cumulative_lift": reached[1:] / responders[-1] / depth[1:],
        "cumulative_gain": reached[1:] / responders[-1],
        "cutoff": scores[last],
    }
    name = "decile" if n_groups == 10 else "group"
    return pd.DataFrame(columns, index=pd.RangeIndex(1, n_groups + 1, name=name))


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
    _, rows, responders, _ = rank_list(y_true, y_score, pos_label, sample_weight)
    return float(np.interp(depth * rows[-1], rows, responders) / responders[-1] / depth)
