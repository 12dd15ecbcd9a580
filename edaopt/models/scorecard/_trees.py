"""Interactions: small trees, boosted on what the additive model leaves.

Every node of a level asks the same question, as in Prokhorenkova and others, "CatBoost: Unbiased
Boosting with Categorical Features". A sequence of trees is grown without each fold, all stop when
the folds left out gain no more, and the sequences are averaged.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import logit

from edaopt._jit import kernel
from edaopt.models.discrete._network import GAP
from edaopt.models.scorecard._card import Question, Scorecard, Trees
from edaopt.models.scorecard._training import TrainingSet

_DEPTH = 5
# More rows bear longer steps, and need them to finish within the limit on trees.
_RATE_AT_1000_ROWS, _RATE_POWER, _RATES = 0.12, 0.25, (0.1, 0.4)
_LEAF_PENALTY = 2.5
_MOST_TREES, _TREES_PER_ROUND, _PATIENCE = 200, 10, 20
# An average of sequences overfits later than each of them does.
_OVERRUN = 1.2
# Each level chooses among half of the features, or this many.
_MOST_CANDIDATES = 32
_MOST_ROWS = 200_000
# Pseudo-rows at the base rate, for putting unordered levels in order of response.
_LEVEL_SMOOTHING = 20.0
_POOLING_SWEEPS = 10


def fit_trees(
    data: TrainingSet, features: Sequence[int], start: np.ndarray, rng: np.random.Generator
) -> tuple[Trees | None, np.ndarray]:
    """The trees, and each row's scores from those that did not see it, by score and row.

    ``start`` holds the scores to improve on, by fold, score and row, without an intercept.
    """
    outcomes, held_out = data.outcomes, np.zeros(start.shape[1:])
    features = [j for j in features if np.count_nonzero(data.counts(j).sum(axis=1)) > 1]
    rows, weights = outcomes.sample(_MOST_ROWS)
    folds = np.unique(outcomes.folds[rows])
    if not features or len(folds) < 2:
        return None, held_out
    questions, pieces = _Questions(data), []
    for score, label in enumerate(outcomes.scored_classes):
        sequences = [
            _Sequence(data, features, rows, weights, label, fold, start[fold, score], rng)
            for fold in folds
        ]
        n_trees = _grow_together(sequences)
        for fold, sequence in zip(folds, sequences, strict=True) if n_trees else ():
            asked, values = sequence.polynomials(n_trees, questions)
            pieces.append((asked, values / len(folds), np.full(n_trees, score)))
            own = np.flatnonzero(outcomes.folds == fold)
            trees = Trees(questions.found, asked, values, np.zeros(n_trees, dtype=int))
            held_out[score, own] = Scorecard(np.zeros(1), trees=trees).scores(data.rows.take(own))
    if not pieces:
        return None, held_out
    return Trees(questions.found, *map(np.concatenate, zip(*pieces, strict=True))), held_out


def _grow_together(sequences: Sequence[_Sequence]) -> int:
    """How many trees of each sequence to keep."""
    for grown in range(_TREES_PER_ROUND, _MOST_TREES + 1, _TREES_PER_ROUND):
        losses = np.sum([sequence.grow(_TREES_PER_ROUND) for sequence in sequences], axis=0)
        best = int(losses.argmin())
        if grown - best >= _PATIENCE:
            break
    return min(round(_OVERRUN * best), grown)


class _Questions:
    """The distinct questions that the trees ask."""

    def __init__(self, data: TrainingSet) -> None:
        self.found: list[Question] = []
        self._numbers: dict[tuple[int, bytes], int] = {}
        self._masses = [data.counts(feature).sum(axis=1) for feature in range(len(data.scales))]

    def number(self, feature: int, answers: np.ndarray) -> int:
        number = self._numbers.setdefault((feature, answers.tobytes()), len(self.found))
        if number == len(self.found):
            masses = self._masses[feature]
            self.found.append(Question(feature, answers, float(masses @ answers / masses.sum())))
        return number


class _Sequence:
    """The trees for one class that are grown without one fold."""

    def __init__(
        self,
        data: TrainingSet,
        features: Sequence[int],
        rows: np.ndarray,
        weights: np.ndarray,
        label: int,
        fold: int,
        start: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        left_out = data.outcomes.folds[rows] == fold
        order, n_seen = np.argsort(left_out, kind="stable"), np.count_nonzero(~left_out)
        rows, weights = rows[order], weights[order]
        y = (data.outcomes.labels[rows] == label).astype(float)
        share = (weights @ y + 0.5) / (weights.sum() + 1)
        self._features, self._rng, self._ranks = features, rng, []
        codes = np.empty((len(features), len(rows)), dtype=np.uint16)
        for ranked, feature in zip(codes, features, strict=True):
            n_states, _, ranks = data.scales[feature]
            states = _fill_gaps(data.rows.codes[feature][rows], rng)
            if not len(ranks):
                seen, masses = states[:n_seen], weights[:n_seen]
                excess = np.bincount(seen, masses * (y[:n_seen] - share), n_states)
                rates = excess / (np.bincount(seen, masses, n_states) + _LEVEL_SMOOTHING)
                ranks = rates.argsort(kind="stable").argsort()
            ranked[:] = ranks[states]
            self._ranks.append(ranks)
        # A bin is never singled out, but a level, a special value or a gap's state may be.
        first_single = [len(data.scales[j].values) * (j in data.rows.numbers) for j in features]
        directions = np.array([data.directions.get(j, 0) for j in features])
        sizes = np.array([len(ranks) for ranks in self._ranks])
        scores = start[rows] + logit(share)
        singles = np.where(directions, sizes, first_single)
        self._table = codes, sizes, singles, directions, y, weights, n_seen, scores
        self._rate = np.clip(_RATE_AT_1000_ROWS * (weights.sum() / 1000) ** _RATE_POWER, *_RATES)
        self._splits = np.zeros((_MOST_TREES, _DEPTH, 3), dtype=np.int64)
        self._leaves = np.zeros((_MOST_TREES, 2**_DEPTH))
        self._losses, self._n_trees = np.zeros(_MOST_TREES + 1), 0
        margins = (scores * (1 - 2 * y))[n_seen:]
        self._losses[0] = weights[n_seen:] @ np.logaddexp(0, margins)

    def grow(self, n_trees: int) -> np.ndarray:
        """Add trees, and return the loss on the fold left out after 0, 1, ... trees."""
        n, new = len(self._features), slice(self._n_trees, self._n_trees + n_trees)
        n_candidates = min(max((n + 1) // 2, 2), _MOST_CANDIDATES)
        shuffled = self._rng.random((n_trees, _DEPTH, n)).argsort(axis=2)
        candidates = np.ascontiguousarray(shuffled[:, :, :n_candidates])
        found = (self._splits[new], self._leaves[new], self._losses[1:][new])
        arguments: tuple[Any, ...] = (*self._table, candidates, self._rate, *found)
        _grow(*arguments)
        self._n_trees += n_trees
        return self._losses[: self._n_trees + 1]

    def polynomials(self, n_trees: int, questions: _Questions) -> tuple[np.ndarray, np.ndarray]:
        """The first trees' questions and coefficients, as `Trees` holds them."""
        numbers = []
        for column, rank, single in self._splits[:n_trees].reshape(n_trees * _DEPTH, -1).tolist():
            answers = self._ranks[column] == rank if single else self._ranks[column] > rank
            numbers.append(questions.number(self._features[column], answers))
        asked = np.reshape(numbers, (n_trees, _DEPTH))
        shares = np.array([question.share for question in questions.found])[asked]
        values = self._leaves[:n_trees].copy()
        for level in range(_DEPTH):
            no, yes = np.moveaxis(values.reshape(n_trees, -1, 2, 2**level), 2, 0)
            yes -= no
            no += shares[:, level, None, None] * yes
        values[:, 0] = 0.0
        return asked, values


def _fill_gaps(codes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give each gap a random row's state, as at prediction it takes both branches."""
    gaps = codes == GAP
    if gaps.any():
        codes[gaps] = 0 if gaps.all() else rng.choice(codes[~gaps], np.count_nonzero(gaps))
    return codes


@kernel
def _grow(
    codes: np.ndarray,
    sizes: np.ndarray,
    first_single: np.ndarray,
    directions: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    n_seen: int,
    scores: np.ndarray,
    candidates: np.ndarray,
    rate: float,
    splits: np.ndarray,
    leaves: np.ndarray,
    losses: np.ndarray,
) -> None:
    """Newton boosting on the first ``n_seen`` rows.

    A split is a column, a rank, and whether it asks for that single rank or for any above it.
    """
    errors, curvatures = np.zeros(n_seen), np.zeros(n_seen)
    for tree in range(len(candidates)):
        for i in range(n_seen):
            p = 1 / (1 + np.exp(-scores[i]))
            errors[i], curvatures[i] = weights[i] * (y[i] - p), weights[i] * p * (1 - p)
        leaf = np.zeros(len(y), np.uint32)
        for level in range(candidates.shape[1]):
            best, split = -1.0, splits[tree, level]
            for k in range(candidates.shape[2]):
                column = candidates[tree, level, k]
                sums = _sums(codes[column], sizes[column], leaf, 1 << level, errors, curvatures)
                gain, rank, single = _best_split(sums, sizes[column], first_single[column])
                if gain > best:
                    best, split[0], split[1], split[2] = gain, column, rank, single
            ranks, low, bit = codes[split[0]], split[1] + 1 - split[2], np.uint32(1 << level)
            high = split[1] if split[2] else sizes[split[0]]
            for i in range(len(y)):
                leaf[i] += bit * np.uint32((low <= ranks[i]) & (ranks[i] <= high))
        sums = _sums(np.zeros(n_seen, np.uint16), 1, leaf, leaves.shape[1], errors, curvatures)
        for k in range(leaves.shape[1]):
            leaves[tree, k] = rate * sums[2 * k] / (sums[2 * k + 1] + _LEAF_PENALTY)
        _make_monotonic(leaves[tree], sums[1::2], directions[splits[tree, :, 0]])
        for i in range(len(y)):
            scores[i] += leaves[tree, leaf[i]]
        for i in range(n_seen, len(y)):
            losses[tree] += weights[i] * np.logaddexp(0.0, scores[i] * (1 - 2 * y[i]))


@kernel
def _make_monotonic(leaves: np.ndarray, masses: np.ndarray, directions: np.ndarray) -> None:
    """Pool the leaves that a level's direction finds out of order, and raise what still is."""
    for sweep in range(_POOLING_SWEEPS + 1):
        for level in range(len(directions)):
            for no in range(len(leaves)):
                yes = no | 1 << level
                if directions[level] * (leaves[yes] - leaves[no]) < 0:
                    share = (masses[yes] + 1e-9) / (masses[yes] + masses[no] + 2e-9)
                    pooled = leaves[no] + share * (leaves[yes] - leaves[no])
                    # A maximum keeps the order along the other levels, so one pass is exact.
                    highest = max(leaves[no], leaves[yes])
                    leaves[no] = leaves[yes] = pooled if sweep < _POOLING_SWEEPS else highest


@kernel
def _sums(
    ranks: np.ndarray,
    size: int,
    leaf: np.ndarray,
    n_leaves: int,
    errors: np.ndarray,
    curvatures: np.ndarray,
) -> np.ndarray:
    """Errors and curvatures in turn, by leaf and rank."""
    # Unsigned indices spare numba's test for negative ones.
    sums, stride, one = np.zeros(2 * n_leaves * size), np.uint32(size), np.uint32(1)
    for i in range(len(errors)):
        at = (leaf[i] * stride + ranks[i]) << one
        sums[at] += errors[i]
        sums[at + one] += curvatures[i]
    return sums


@kernel
def _best_split(sums: np.ndarray, size: int, first_single: int) -> tuple[float, int, int]:
    gains = np.zeros(2 * size)
    for start in range(0, len(sums), 2 * size):
        total, mass, below, mass_below = 0.0, 0.0, 0.0, 0.0
        for rank in range(size):
            total += sums[start + 2 * rank]
            mass += sums[start + 2 * rank + 1]
        for rank in range(size):
            error, curvature = sums[start + 2 * rank], sums[start + 2 * rank + 1]
            below += error
            mass_below += curvature
            gains[rank] += _gain(below, mass_below, total, mass)
            if rank >= first_single:
                gains[size + rank] += _gain(error, curvature, total, mass)
    best = int(gains.argmax())
    return gains[best], best % size, best // size


@kernel(inline="always")
def _gain(error: float, curvature: float, total: float, mass: float) -> float:
    rest = total - error
    return error**2 / (curvature + _LEAF_PENALTY) + rest**2 / (mass - curvature + _LEAF_PENALTY)
