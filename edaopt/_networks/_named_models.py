"""A network or a scorecard together with its columns: reading rows, export and the saved form."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edaopt._networks._column_states import Bins, Column, Levels, restore_column
from edaopt._networks._json import read_array, read_parents
from edaopt._tables._cells import Cells
from edaopt.models.discrete._inference import posterior
from edaopt.models.discrete._network import GAP, DiscreteNetwork
from edaopt.models.scorecard._card import Curve, Question, Rows, Scorecard, Table, Trees


def state_index(column: Column) -> pd.Index:
    return pd.Index(column.states, name=column.name, tupleize_cols=False)


@dataclass(frozen=True, eq=False)
class NamedNetwork:
    columns: Sequence[Column]
    network: DiscreteNetwork

    @property
    def names(self) -> list[Hashable]:
        return [column.name for column in self.columns]

    def encode(self, values: Sequence[Cells], strict: bool) -> np.ndarray:
        """State codes by column and row. A class, which is the last column, is passed over."""
        pairs = zip(self.columns, values, strict=False)
        return np.array([column.encode(cells, strict) for column, cells in pairs])

    def evidence(self, values: Mapping[int, Any]) -> dict[int, int]:
        """The states of given values. A gap says nothing, and an unknown value is an error."""
        codes = {
            node: int(self.columns[node].encode(Cells.of(self.names[node], [value]), True)[0])
            for node, value in values.items()
        }
        return {node: code for node, code in codes.items() if code != GAP}

    def query(self, asked: list[int], values: Mapping[int, Any]) -> pd.Series:
        table = posterior(self.network, asked, self.evidence(values))[0]
        indexes = [state_index(self.columns[node]) for node in asked]
        index = indexes[0] if len(asked) == 1 else pd.MultiIndex.from_product(indexes)
        return pd.Series(table.ravel(), index=index, name="probability")

    def to_pgmpy(self, plain_names: bool) -> Any:
        from pgmpy.factors.discrete import TabularCPD
        from pgmpy.models import DiscreteBayesianNetwork

        spell = _plain_names if plain_names else list
        names, states = spell(self.names), [spell(column.states) for column in self.columns]
        model = DiscreteBayesianNetwork()
        model.add_nodes_from(names)
        for node, table in enumerate(self.network.tables):
            given = [names[parent] for parent in self.network.parents[node]]
            model.add_edges_from([(parent, names[node]) for parent in given])
            values = table.reshape(-1, table.shape[-1]).T.copy()
            labels = {names[member]: states[member] for member in self.network.family(node)}
            sizes = list(table.shape[:-1])
            model.add_cpds(TabularCPD(names[node], len(values), values, given, sizes, labels))
        return model

    def dump(self) -> dict[str, Any]:
        return {
            "columns": [column.dump() for column in self.columns],
            "parents": self.network.parents,
            "tables": [table.ravel().tolist() for table in self.network.tables],
        }

    @classmethod
    def restore(cls, content: dict[str, Any], n_nodes: int) -> NamedNetwork:
        columns = [restore_column(item) for item in content["columns"]]
        if len(columns) != n_nodes:
            raise ValueError(f"it describes {len(columns)} columns where {n_nodes} are expected")
        parents, tables = read_parents(content["parents"], n_nodes), []
        for column, family, entries in zip(columns, parents, content["tables"], strict=True):
            shape = (*(len(columns[parent].states) for parent in family), len(column.states))
            tables.append(read_array(entries, shape, "probabilities"))
            if tables[-1].min() <= 0 or not np.allclose(tables[-1].sum(axis=-1), 1.0):
                raise ValueError(f"the table of {column.name!r} does not hold probabilities")
        return cls(columns, DiscreteNetwork(parents, tables))


def _plain_names(labels: Iterable[Any]) -> list[Any]:
    """Distinct words of ASCII letters, digits and underscores, which every file format takes."""
    names: dict[str, None] = {}
    for label in labels:
        text = unicodedata.normalize("NFKD", str(label)).encode("ascii", "ignore").decode()
        text = re.sub(r"(?<![\w)])-(?=\d)", "minus_", text)
        name = stem = re.sub(r"\W+", "_", text).strip("_") or "unnamed"
        suffix = 1
        while name in names:
            suffix += 1
            name = f"{stem}_{suffix}"
        names[name] = None
    return list(names)


def curve_numbers(column: Any, numbers: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The numbers that a curve reads: a special value is no point on it."""
    return np.where(codes < len(column.lows), numbers, np.nan)


@dataclass(frozen=True, eq=False)
class NamedScorecard:
    columns: Sequence[Column]
    card: Scorecard

    def read(self, values: Sequence[Cells], strict: bool, shown: Sequence[Any]) -> Rows:
        """``shown`` holds the columns whose states the user sees, and may pass back by name."""
        rows = Rows([], {})
        for j, (column, cells) in enumerate(zip(self.columns, values, strict=True)):
            if isinstance(column, Bins):
                numbers = shown[j].numbers(cells, strict)
                rows.codes.append(column.states_of(numbers))
                rows.numbers[j] = curve_numbers(column, numbers, rows.codes[j])
            else:
                rows.codes.append(column.encode(_without_groups(column, shown[j], cells), strict))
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


def _without_groups(fine: Levels, shown: Levels, cells: Cells) -> Cells:
    """The name of a group, as `discretize` writes it, stands for a level of middling response."""
    middle_of = {
        name: sorted(levels, key=fine.codes.__getitem__)[len(levels) // 2]
        for name, levels in zip(shown.states, shown.members, strict=False)
        if fine.groups and name not in fine.codes and name in cells.labels
    }
    if not middle_of:
        return cells
    labels = np.fromiter((middle_of.get(label, label) for label in cells.labels), object)
    return Cells(cells.name, cells.by_row(labels, None))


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
