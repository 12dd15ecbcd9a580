"""The form of a fitted response model: a sum of look-ups, straight lines and products.

There is one score for two classes, the log-odds of the second, and otherwise one for each class,
whose softmax gives the probabilities. A part adds nothing where a feature that it needs is a gap,
so a row of gaps gets the baseline.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edaopt._jit import kernel
from edaopt.models.discrete._network import GAP, chunks

_ROWS_PER_BLOCK = 256
# About how many working numbers a scorecard needs for each row and score.
_CELLS_PER_SCORE = 64


class Rows(NamedTuple):
    """By feature: the state codes, and the numbers that curves read, NaN where none applies."""

    codes: list[np.ndarray]
    numbers: dict[int, np.ndarray]

    def take(self, rows: np.ndarray | slice) -> Rows:
        numbers = {feature: values[rows] for feature, values in self.numbers.items()}
        return Rows([codes[rows] for codes in self.codes], numbers)


@dataclass(frozen=True, eq=False)
class Table:
    """Scores by the states of some features.

    ``slots[i][state]`` is the place along axis ``i`` of a state of ``features[i]``. The last axis
    of ``values`` is the score's.
    """

    features: tuple[int, ...]
    slots: tuple[np.ndarray, ...]
    values: np.ndarray

    def at(self, rows: Rows) -> np.ndarray:
        cells = np.zeros(len(rows.codes[0]), dtype=np.intp)
        known = np.ones(len(cells), dtype=bool)
        for feature, slots, size in zip(self.features, self.slots, self.values.shape, strict=False):
            cells = cells * size + slots.take(rows.codes[feature])
            known = known & (rows.codes[feature] != GAP)
        return self.values.reshape(-1, self.values.shape[-1]).take(cells, axis=0) * known[:, None]


@dataclass(frozen=True, eq=False)
class Curve:
    """Straight lines through ``values``, by knot and score, and level beyond the end knots."""

    feature: int
    knots: np.ndarray
    values: np.ndarray

    @property
    def features(self) -> tuple[int, ...]:
        return (self.feature,)

    def at(self, rows: Rows) -> np.ndarray:
        numbers = rows.numbers[self.feature]
        heights = np.array([np.interp(numbers, self.knots, column) for column in self.values.T])
        heights[:, np.isnan(numbers)] = 0.0
        return heights.T


class Question(NamedTuple):
    """A yes-or-no question about a feature, which the ``share`` of training rows answer with yes.

    Its value is 1 - share for yes, -share for no, and 0 at a gap, which so takes both branches.
    """

    feature: int
    answers: np.ndarray
    share: float


@dataclass(frozen=True, eq=False)
class Trees:
    """Trees that put the same few questions to every row, each written as a polynomial.

    Tree ``t`` adds to the score ``scores[t]``, for each ``m``, ``values[t, m]`` times the values of
    those ``questions[asked[t, d]]`` for which bit ``d`` of ``m`` is set. ``values[t, 0]`` is 0.
    """

    questions: Sequence[Question]
    asked: np.ndarray
    values: np.ndarray
    scores: np.ndarray

    @cached_property
    def _features(self) -> np.ndarray:
        """By tree and level."""
        return np.array([question.feature for question in self.questions])[self.asked]

    def involving(self, feature: int) -> Trees | None:
        kept = (self._features == feature).any(axis=1)
        if not kept.any():
            return None
        used, asked = np.unique(self.asked[kept], return_inverse=True)
        questions = [self.questions[i] for i in used]
        return Trees(questions, asked, self.values[kept], self.scores[kept])

    def add_scores(self, rows: Rows, totals: np.ndarray) -> None:
        """Add to ``totals``, which is by score and row."""
        _add_trees(self._answers(rows), self.asked, self.values, self.scores, totals)

    def add_contributions(self, rows: Rows, totals: np.ndarray) -> None:
        """Share each product evenly among its factors; ``totals`` is by score, feature and row."""
        answers, depth = self._answers(rows), self.asked.shape[1]
        bits = np.arange(2**depth)[:, None] >> np.arange(depth) & 1
        shares = bits / bits.sum(axis=1, keepdims=True).clip(1)
        for level in range(depth):
            places = self.scores * totals.shape[1] + self._features[:, level]
            flat = totals.reshape(-1, totals.shape[2])
            _add_trees(answers, self.asked, self.values * shares[:, level], places, flat)

    def _answers(self, rows: Rows) -> np.ndarray:
        answers = np.empty((len(self.questions), len(rows.codes[0])))
        for row, question in zip(answers, self.questions, strict=True):
            _answer(question.answers, question.share, rows.codes[question.feature], row)
        return answers


@kernel
def _answer(answers: np.ndarray, share: float, codes: np.ndarray, values: np.ndarray) -> None:
    by_state = np.append(answers - share, 0.0)  # A gap's code is -1.
    for i in range(len(codes)):
        values[i] = by_state[codes[i]]


@kernel
def _add_trees(
    answers: np.ndarray,
    asked: np.ndarray,
    values: np.ndarray,
    places: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Horner's rule, on blocks of rows that stay in the processor's cache."""
    work = np.empty((values.shape[1] // 2, _ROWS_PER_BLOCK))
    for start in range(0, answers.shape[1], _ROWS_PER_BLOCK):
        n = min(_ROWS_PER_BLOCK, answers.shape[1] - start)
        for tree in range(len(asked)):
            half, last = len(work), asked.shape[1] - 1
            answer = answers[asked[tree, last], start:]
            for m in range(half):
                without, slope = values[tree, m], values[tree, m + half]
                for i in range(n):
                    work[m, i] = without + slope * answer[i]
            for level in range(last - 1, -1, -1):
                half //= 2
                answer = answers[asked[tree, level], start:]
                for m in range(half):
                    low, high = work[m], work[m + half]
                    for i in range(n):
                        low[i] += high[i] * answer[i]
            total = totals[places[tree], start:]
            for i in range(n):
                total[i] += work[0, i]


@dataclass(frozen=True, eq=False)
class Scorecard:
    baseline: np.ndarray
    tables: Sequence[Table] = ()
    curves: Sequence[Curve] = ()
    trees: Trees | None = None

    @property
    def parts(self) -> list[Table | Curve]:
        """All but the trees."""
        return [*self.tables, *self.curves]

    def scores(self, rows: Rows) -> np.ndarray:
        """By score and row."""
        slices = chunks(len(rows.codes[0]), len(self.baseline) * _CELLS_PER_SCORE)
        return np.hstack([self._scores(rows.take(chunk)) for chunk in slices])

    def _scores(self, rows: Rows) -> np.ndarray:
        totals = np.repeat(self.baseline[:, None], len(rows.codes[0]), axis=1)
        for part in self.parts:
            totals += part.at(rows).T
        if self.trees:
            self.trees.add_scores(rows, totals)
        return totals

    def contributions(self, rows: Rows) -> np.ndarray:
        """By score, feature and row, with the baseline last. A part's features share it evenly."""
        totals = np.zeros((len(self.baseline), len(rows.codes) + 1, len(rows.codes[0])))
        totals[:, -1] = self.baseline[:, None]
        for part in self.parts:
            totals[:, list(part.features)] += part.at(rows).T[:, None] / len(part.features)
        if self.trees:
            self.trees.add_contributions(rows, totals)
        return totals

    def involving(self, feature: int) -> Scorecard:
        """The parts that depend on a feature."""
        return Scorecard(
            self.baseline,
            [table for table in self.tables if feature in table.features],
            [curve for curve in self.curves if curve.feature == feature],
            self.trees and self.trees.involving(feature),
        )

    def weighted(self, of_parts: float, of_trees: float) -> Scorecard:
        """With the tables and curves scaled by one weight, and the trees by another."""
        trees = self.trees if of_trees else None
        return Scorecard(
            self.baseline,
            [replace(table, values=of_parts * table.values) for table in self.tables if of_parts],
            [replace(curve, values=of_parts * curve.values) for curve in self.curves if of_parts],
            trees and replace(trees, values=of_trees * trees.values),
        )


def by_class(scores: np.ndarray) -> np.ndarray:
    """Two classes have one score, that of the second against a 0 for the first."""
    return np.concatenate([np.zeros_like(scores), scores]) if len(scores) == 1 else scores


def merge_tables(tables: Sequence[Table]) -> list[Table]:
    """The same sum in fewer tables: one for each lone feature, and one for each set of axes."""
    merged: dict[tuple, Table] = {}
    for table in tables:
        order = np.argsort(table.features).tolist()
        features, slots = (tuple(axes[i] for i in order) for axes in (table.features, table.slots))
        values = table.values.transpose(*order, len(order))
        if len(features) == 1:
            values, slots = values[slots[0]], (np.arange(len(slots[0])),)
        key = (features, *(axis.tobytes() for axis in slots))
        before = merged[key].values if key in merged else 0.0
        merged[key] = Table(features, slots, np.ascontiguousarray(before + values))
    return [table for table in merged.values() if table.values.any()]
