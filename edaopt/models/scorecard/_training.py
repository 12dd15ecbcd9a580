"""The rows that a scorecard is fitted to: their folds, their samples and their class counts."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2_contingency

from edaopt.models.discrete._network import distinct_rows
from edaopt.models.scorecard._card import Rows

N_FOLDS = 5
# A table of counts lists a good part of all the combinations of its values, and holds no long
# column of measurements.
_COMBINATIONS_PER_ROW, _FEW_VALUES = 20, 20
# Equal rows are copies if they differ in class less than this share as often as customers would.
_COPIES_DIFFER = 0.5
# A row with over this many times the usual weight of its class stands for several customers.
_HEAVIEST = 10


@dataclass(frozen=True)
class Outcomes:
    """Each row's class, fold and weight, and the part of that weight which is one customer's.

    These weights measure evidence. Times the ``class_factors`` they are the user's, which say only
    how common each row is. If rows are ``grouped``, a customer's rows share a fold.
    """

    labels: np.ndarray
    folds: np.ndarray
    weights: np.ndarray
    own_weights: np.ndarray
    n_classes: int
    class_factors: np.ndarray
    grouped: bool = False

    @cached_property
    def stated_weights(self) -> np.ndarray:
        return self.weights * self.class_factors[self.labels]

    def leaving_out(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Places among the rows, weights to count, and by row what to take off those counts."""
        if not self.grouped:
            yield np.arange(len(rows)), self.weights, self.own_weights
        for fold in range(N_FOLDS * self.grouped):
            others = self.weights * (self.folds != fold)
            yield np.flatnonzero(self.folds[rows] == fold), others, np.zeros(len(others))

    @cached_property
    def log_prior(self) -> np.ndarray:
        counts = np.bincount(self.labels, self.weights) + 0.5
        return np.log(counts / counts.sum())

    @cached_property
    def balanced_weights(self) -> np.ndarray:
        """Halfway between the weights and those under which the classes weigh the same."""
        shares = np.bincount(self.labels, self.weights) / self.weights.sum()
        return self.weights * (1 + 1 / (self.n_classes * shares))[self.labels] / 2

    @property
    def scored_classes(self) -> range:
        return range(1 if self.n_classes == 2 else 0, self.n_classes)

    def as_scores(self, by_class: np.ndarray) -> np.ndarray:
        """A scorecard's scores from log probabilities, whose last axis is the class."""
        return (by_class - by_class[..., :1])[..., self.scored_classes.start :]

    def counts(self, codes: np.ndarray, n_states: int) -> np.ndarray:
        """The weight by state and class, with the gaps in a last row."""
        cells = codes.astype(np.intp) % (n_states + 1) * self.n_classes + self.labels
        counts = np.bincount(cells, self.weights, (n_states + 1) * self.n_classes)
        return counts.reshape(-1, self.n_classes)

    def sample(self, limit: int) -> tuple[np.ndarray, np.ndarray]:
        """At most about ``limit`` rows with weights that stand for all; rare classes stay whole."""
        masses, sizes = self.weights.copy(), np.bincount(self.labels)
        for done, label in enumerate(np.argsort(sizes, kind="stable")):
            quota = max(limit // (len(sizes) - done), 2)
            if sizes[label] > quota:
                members = np.flatnonzero(self.labels == label)
                step = self.weights[members].sum() / quota
                marks = np.rint(self.weights[members].cumsum() / step)
                masses[members] = np.diff(marks, prepend=0) * step
            limit -= min(quota, sizes[label])
        return np.flatnonzero(masses), masses[masses > 0]


def split_into_folds(
    codes: Sequence[np.ndarray],
    labels: np.ndarray,
    weights: np.ndarray,
    groups: np.ndarray | None = None,
) -> tuple[np.ndarray, Outcomes]:
    """The positions of rows that stand for the table, and their outcomes.

    Equal rows are pooled, sorted and then dealt to the folds at random, so the result is the same
    for any order of rows, and for whole weights as for repeats.
    """
    cases, sizes = distinct_rows(codes)[1], [max(int(c.max()) + 1, 1) for c in codes]
    first, inverse = distinct_rows([cases, labels] if groups is None else [cases, labels, groups])
    totals, labels, rng = np.bincount(inverse, weights), labels[first], np.random.default_rng(0)
    repeats = np.bincount(inverse) if (weights % 1).any() else totals.clip(0, 2**62).astype(int)
    if groups is not None:
        folds = rng.permutation(groups.max() + 1)[groups[first]] % N_FOLDS
        dealt, repeats = np.eye(N_FOLDS)[folds], np.ones(len(first))
    else:
        if _are_copies(cases[first], labels, repeats, sizes):
            usual = np.array([np.median(repeats[labels == c]) for c in range(labels.max() + 1)])
            repeats = np.ceil(repeats / usual[labels] / _HEAVIEST).astype(int)
        dealt = rng.multinomial(repeats, np.full(N_FOLDS, 1 / N_FOLDS))
    # Each class then weighs as much as its effective number of customers (Kish).
    own = totals / repeats
    factors = np.bincount(labels, totals * own) / np.bincount(labels, totals)
    if groups is not None:
        factors *= max(design_effect(groups[first], labels, totals / factors[labels]), 1.0)
    rows, folds = np.nonzero(dealt)
    own = (own / factors[labels])[rows]
    weighed = own * dealt[rows, folds], own, len(factors), factors, groups is not None
    return first[rows], Outcomes(labels[rows], folds, *weighed)


def could_be_counts(n_rows: int, sizes: Sequence[int]) -> bool:
    """Whether distinct rows, with so many values in each column, may be a table of counts."""
    is_dense = math.prod(sizes) <= _COMBINATIONS_PER_ROW * n_rows
    return is_dense and max(sizes) <= max(n_rows / 2, _FEW_VALUES)


def _are_copies(
    cases: np.ndarray, labels: np.ndarray, counts: np.ndarray, sizes: list[int]
) -> bool:
    """Whether repeats of a row are one customer. Several would often differ in class."""
    n = len(cases)
    if could_be_counts(n, sizes):
        return False
    shares, repeated = np.bincount(labels) / n, np.bincount(cases, counts)
    expected = np.sum(1 - (shares[:, None] ** repeated[repeated > 1]).sum(axis=0))
    return bool(np.count_nonzero(np.bincount(cases) > 1) < _COPIES_DIFFER * expected)


def design_effect(groups: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> float:
    """How many rows are worth one, since the rows of a group tend to share their class."""
    between = within = 0.0
    for label, mass in enumerate(np.bincount(labels, weights)):
        residuals = weights * ((labels == label) - mass / weights.sum())
        between += np.sum(np.bincount(groups, residuals) ** 2)
        within += residuals @ residuals
    return between / within


class Scale(NamedTuple):
    """How a feature's states are ordered.

    ``values`` holds those of the leading states, the bins or the ordered levels. ``ranks`` puts
    all the states in a row. Both are empty for levels without an order.
    """

    n_states: int
    values: np.ndarray
    ranks: np.ndarray


@dataclass(frozen=True)
class TrainingSet:
    rows: Rows
    scales: Sequence[Scale]
    outcomes: Outcomes
    # By monotonic feature: 1 if the score must never fall as it rises, and -1 for the reverse.
    directions: Mapping[int, int] = field(default_factory=dict)

    def counts(self, feature: int) -> np.ndarray:
        """The weight by state and class, without the gaps."""
        return self.outcomes.counts(self.rows.codes[feature], self.scales[feature].n_states)[:-1]


def independence_p_value(counts: np.ndarray) -> float:
    """Of the likelihood-ratio test on a two-way table of counts."""
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    if min(counts.shape) < 2:
        return 1.0
    return float(chi2_contingency(counts, correction=False, lambda_="log-likelihood").pvalue)
