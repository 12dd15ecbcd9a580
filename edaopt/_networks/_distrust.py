"""Warnings about a training table on which a classifier will look better than it is."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
from scipy.stats import rankdata

from edaopt._networks._column_states import Column
from edaopt._validation import few_of, warn
from edaopt.models.scorecard._training import TrainingSet, design_effect

# One column that ranks this well is a leak, if each class has enough rows to rule out luck.
_LEAK_AUC, _LEAST_ROWS = 0.99, 25
# One wide bin may hold the very value at which the classes part.
_WORTH_FINER_BINS, _FINE_BINS = 0.9, 100
# A column marks customers if it has many values, each in a few rows, whose classes agree by this
# much more than those of neighbouring values do, and if it nearly fixes another long column.
_LEAST_CUSTOMERS, _LEAST_VALUES, _NEIGHBOURS = 30, 10, 4
_EXCESS_AGREEMENT, _NEARLY_FIXED = 0.2, 1.3
_MOST_KEYS = 5


def warn_of_leaks(columns: Sequence[Column], data: TrainingSet, target: Hashable) -> None:
    if np.bincount(data.outcomes.labels, data.outcomes.weights).min() < _LEAST_ROWS:
        return
    if leaks := [repr(c.name) for j, c in enumerate(columns) if _auc_alone(data, j) > _LEAK_AUC]:
        warn(
            f"{'Each of ' * (len(leaks) > 1)}{few_of(leaks)} alone all but gives {target!r} away. "
            "If that is known only after the outcome, drop it, or the model will look far better "
            "than it is."
        )


def _auc_alone(data: TrainingSet, feature: int) -> float:
    count = data.outcomes.counts
    auc = _least_auc(count(data.rows.codes[feature], data.scales[feature].n_states))
    if feature not in data.rows.numbers or auc < _WORTH_FINER_BINS:
        return auc
    ranks = rankdata(np.nan_to_num(data.rows.numbers[feature], nan=-np.inf), "min") - 1
    n_bins = min(len(ranks) // _LEAST_VALUES, _FINE_BINS)
    return max(auc, _least_auc(count(ranks * n_bins // len(ranks), n_bins)))


def _least_auc(counts: np.ndarray) -> float:
    """Of each class against the rest, with the states ranked by its rate in them."""
    aucs, sizes = [], counts.sum(axis=1)
    for own in counts.T:
        order = np.argsort(own / (sizes + 1))
        hits, misses = own[order], (sizes - own)[order]
        aucs.append(hits @ (misses.cumsum() - misses / 2) / (hits.sum() * misses.sum()))
    return min(aucs)


def warn_of_repeated_customers(
    names: Sequence[Hashable], codes: Sequence[np.ndarray], labels: np.ndarray
) -> None:
    """``codes`` has the rank of each column's value in the table's distinct rows."""
    sizes = np.array([column.max() + 1 for column in codes])
    long = [j for j in np.argsort(-sizes) if _LEAST_VALUES <= sizes[j] <= len(labels) / 2]
    for key in (j for j in long[:_MOST_KEYS] if sizes[j] >= _LEAST_CUSTOMERS):
        known = codes[key] >= 0
        values, classes = codes[key][known].astype(np.int64), labels[known]
        excess = _agreement(values, classes) - _agreement(values // _NEIGHBOURS, classes)
        if excess < _EXCESS_AGREEMENT:
            continue
        for other in (j for j in long if j != key):
            pairs = np.unique(values * (sizes[other] + 1) + codes[other][known] + 1)
            if len(pairs) <= _NEARLY_FIXED * sizes[key]:
                warn(
                    f"The rows seem to repeat customers: those with the same {names[key]!r} also "
                    f"share {names[other]!r} and their class. The model would learn them by heart; "
                    "pass groups= to fit, with each row's customer."
                )
                return


def _agreement(groups: np.ndarray, labels: np.ndarray) -> float:
    """The correlation between the classes of two rows of one group."""
    counts = np.bincount(groups)
    if not np.ptp(labels) or counts.max() < 2:
        return 0.0
    usual_size = counts @ counts / len(groups)
    return (design_effect(groups, labels, np.ones(len(labels))) - 1) / (usual_size - 1)
