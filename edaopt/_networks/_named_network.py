"""A discrete network together with its columns: queries, export and the saved form."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edaopt._networks._column_states import Column, restore_column
from edaopt._networks._json import read_array, read_parents
from edaopt.models.discrete._elimination import posterior
from edaopt.models.discrete._network import GAP, DiscreteNetwork


def encode(columns: Sequence[Column], values: Sequence[pd.Series], strict: bool) -> np.ndarray:
    """State codes by column and row. A class column at the end of ``columns`` is passed over."""
    codes = np.empty((len(values), len(values[0])), dtype=np.int16)
    for j, series in enumerate(values):
        codes[j] = columns[j].encode(series, strict)
    return codes


def state_index(column: Column) -> pd.Index:
    return pd.Index(column.states, name=column.name, tupleize_cols=False)


@dataclass(frozen=True, eq=False)
class NamedNetwork:
    columns: Sequence[Column]
    network: DiscreteNetwork

    @property
    def names(self) -> list[Hashable]:
        return [column.name for column in self.columns]

    def evidence(self, values: Mapping[int, Any]) -> dict[int, int]:
        """The states of given values. A gap says nothing, and an unknown value is an error."""
        codes = {
            node: int(self.columns[node].encode(pd.Series([value], dtype=object), True)[0])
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
