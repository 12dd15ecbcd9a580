"""A scorecard together with its columns: reading rows for it, and its saved form."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edaopt._networks._column_states import Bins, Column, Levels, restore_column
from edaopt._networks._json import read_array
from edaopt._tables._cell_values import has_date_dtype, has_number_dtype
from edaopt.models.scorecard._card import Curve, Question, Rows, Scorecard, Table, Trees


def curve_numbers(column: Any, numbers: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The numbers that a curve reads: a special value is no point on it."""
    return np.where(codes < len(column.lows), numbers, np.nan)


@dataclass(frozen=True, eq=False)
class NamedScorecard:
    columns: Sequence[Column]
    card: Scorecard

    def read(self, values: Sequence[pd.Series], strict: bool, shown: Sequence[Any]) -> Rows:
        """``shown`` holds the columns whose states the user sees, and may pass back by name."""
        rows = Rows([], {})
        for j, (column, series) in enumerate(zip(self.columns, values, strict=True)):
            if isinstance(column, Bins):
                numbers = _read_numbers(shown[j], series, strict)
                rows.codes.append(column.states_of(numbers))
                rows.numbers[j] = curve_numbers(column, numbers, rows.codes[j])
            else:
                rows.codes.append(column.encode(_without_groups(column, shown[j], series), strict))
        return rows

    def dump(self) -> dict[str, Any]:
        card = self.card
        return {
            "columns": [column.dump() for column in self.columns],
            "baseline": card.baseline.tolist(),
            "tables": [
                {
                    "features": list(table.features),
                    "slots": [slots.tolist() for slots in table.slots],
                    "values": table.values.ravel().tolist(),
                }
                for table in card.tables
            ],
            "curves": [
                {"feature": c.feature, "knots": c.knots.tolist(), "values": c.values.tolist()}
                for c in card.curves
            ],
            "trees": card.trees and _dump_trees(card.trees),
        }

    @classmethod
    def restore(
        cls, content: dict[str, Any], names: Sequence[Hashable], n_classes: int
    ) -> NamedScorecard:
        columns = [restore_column(item) for item in content["columns"]]
        if [column.name for column in columns] != list(names):
            raise ValueError("its scorecard and its network have different columns")
        sizes, n_scores = [len(c.states) for c in columns], 1 if n_classes == 2 else n_classes
        card = Scorecard(
            read_array(content["baseline"], (n_scores,), "the baseline"),
            [_restore_table(item, sizes, n_scores) for item in content["tables"]],
            [_restore_curve(item, columns, n_scores) for item in content["curves"]],
            _restore_trees(content["trees"], sizes, n_scores) if content["trees"] else None,
        )
        return cls(columns, card)


def _read_numbers(shown: Bins, series: pd.Series, strict: bool) -> np.ndarray:
    """The name of a bin, as `discretize` writes it, stands for the bin's middle."""
    numbers = shown.numbers(series, strict)
    if has_number_dtype(series) or has_date_dtype(series) or not np.isnan(numbers).any():
        return numbers
    middles = [*(shown.lows / 2 + shown.highs / 2), *shown.specials]
    middle_of = dict(zip(shown.states, middles, strict=False))
    numbers, unread = numbers.copy(), np.flatnonzero(np.isnan(numbers))
    numbers[unread] = [
        middle_of.get(cell, np.nan) if isinstance(cell, str) else np.nan
        for cell in series.iloc[unread]
    ]
    return numbers


def _without_groups(fine: Levels, shown: Levels, series: pd.Series) -> pd.Series:
    """The name of a group, as `discretize` writes it, stands for a level of middling response."""
    groups = zip(shown.states, shown.members, strict=False) if fine.groups else ()
    named = {name: levels for name, levels in groups if name not in fine.codes}
    if not named or not series.isin(list(named)).any():
        return series
    middle_of = {
        name: sorted(levels, key=fine.codes.__getitem__)[len(levels) // 2]
        for name, levels in named.items()
    }
    return series.astype(object).replace(middle_of)


def _dump_trees(trees: Trees) -> dict[str, Any]:
    return {
        "questions": [
            {"feature": q.feature, "yes": np.flatnonzero(q.answers).tolist(), "share": q.share}
            for q in trees.questions
        ],
        "asked": trees.asked.tolist(),
        "values": trees.values.tolist(),
        "scores": trees.scores.tolist(),
    }


def _read_indices(data: Any, shape: tuple[int, ...], limit: int, what: str) -> np.ndarray:
    array = read_array(data, shape, what)
    if (array % 1).any() or (array < 0).any() or (array >= limit).any():
        raise ValueError(f"{what} must be whole numbers from 0 to {limit - 1}")
    return array.astype(int)


def _read_feature(data: Any, n_features: int) -> int:
    return int(_read_indices(data, (), n_features, "features"))


def _restore_table(item: dict[str, Any], sizes: list[int], n_scores: int) -> Table:
    features = tuple(_read_feature(feature, len(sizes)) for feature in item["features"])
    slots = tuple(
        _read_indices(data, (sizes[feature],), sizes[feature], "slots")
        for feature, data in zip(features, item["slots"], strict=True)
    )
    shape = (*(axis.max() + 1 for axis in slots), n_scores)
    return Table(features, slots, read_array(item["values"], shape, "a table's values"))


def _restore_curve(item: dict[str, Any], columns: Sequence[Column], n_scores: int) -> Curve:
    feature = _read_feature(item["feature"], len(columns))
    knots = read_array(item["knots"], (-1,), "knots")
    if not isinstance(columns[feature], Bins) or len(knots) < 2 or (np.diff(knots) <= 0).any():
        raise ValueError(f"the curve of {columns[feature].name!r} needs rising numbers")
    return Curve(feature, knots, read_array(item["values"], (len(knots), n_scores), "heights"))


def _restore_trees(item: dict[str, Any], sizes: list[int], n_scores: int) -> Trees:
    questions = []
    for question in item["questions"]:
        feature = _read_feature(question["feature"], len(sizes))
        yes = _read_indices(question["yes"], (-1,), sizes[feature], "answers")
        share = float(read_array(question["share"], (), "shares"))
        questions.append(Question(feature, np.isin(np.arange(sizes[feature]), yes), share))
    scores = _read_indices(item["scores"], (-1,), n_scores, "the trees' scores")
    asked = _read_indices(item["asked"], (len(scores), -1), len(questions), "questions")
    if not asked.size:
        raise ValueError("its trees ask no questions")
    values = read_array(item["values"], (len(scores), 2 ** asked.shape[1]), "the trees' values")
    return Trees(questions, asked, values, scores)
