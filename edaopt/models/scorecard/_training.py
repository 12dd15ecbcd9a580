"""The rows that a scorecard is fitted to: their folds, their samples and their class counts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from edaopt.models.discrete._network import distinct_rows
from edaopt.models.scorecard._card import Rows

N_FOLDS = 5


@dataclass(frozen=True)
class Outcomes:
    """Each row's class, fold and weight, and the part of that weight which is one customer's."""

    labels: np.ndarray
    folds: np.ndarray
    weights: np.ndarray
    own_weights: np.ndarray
    n_classes: int

    @cached_property
    def shares(self) -> np.ndarray:
        return np.bincount(self.labels, self.weights) / self.weights.sum()

    @cached_property
    def log_prior(self) -> np.ndarray:
        counts = np.bincount(self.labels, self.weights) + 0.5
        return np.log(counts / counts.sum())

    @cached_property
    def balanced_weights(self) -> np.ndarray:
        """Halfway between the weights and those under which the classes weigh the same."""
        return self.weights * (1 + 1 / (self.n_classes * self.shares))[self.labels] / 2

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
    codes: Iterable[np.ndarray], labels: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, Outcomes]:
    """The positions of rows that stand for the table, and their outcomes.

    Equal rows are pooled, sorted and then dealt to the folds at random, so the result is the same
    for any order of rows, and for whole weights as for repeats.
    """
    first, inverse = distinct_rows([*codes, labels])
    totals = np.bincount(inverse, weights)
    repeats = np.bincount(inverse) if (weights % 1).any() else totals.clip(0, 2**62).astype(int)
    dealt = np.random.default_rng(0).multinomial(repeats, np.full(N_FOLDS, 1 / N_FOLDS))
    rows, folds = np.nonzero(dealt)
    own = (totals / repeats)[rows]
    n_classes = int(labels.max()) + 1
    return first[rows], Outcomes(
        labels[first[rows]], folds, own * dealt[rows, folds], own, n_classes
    )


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

    def counts(self, feature: int) -> np.ndarray:
        """The weight by state and class, without the gaps."""
        return self.outcomes.counts(self.rows.codes[feature], self.scales[feature].n_states)[:-1]


def independence_p_value(counts: np.ndarray) -> float:
    """Of the likelihood-ratio test on a two-way table of counts."""
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    if min(counts.shape) < 2:
        return 1.0
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0) / counts.sum())
    freedom = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    return float(chdtrc(freedom, max(2 * xlogy(counts, counts / expected).sum(), 0.0)))
