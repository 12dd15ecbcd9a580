"""The records that guide a `GBNSampler`, matched to a study's parameters by name."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from edaopt._sheets._records import (
    RecordTable,
    check_reachable,
    read_decisions,
    read_environment,
    read_records,
)
from edaopt._tables._table import read_table
from edaopt._validation import check_names, check_number
from edaopt.algorithms.papers._gbn import GBNOptions
from edaopt.algorithms.recommend._evolution import GuidedGBN, Rules
from edaopt.algorithms.recommend._likelihood import LikelihoodModel
from edaopt.algorithms.recommend._settings import ValidSettings
from edaopt.space._space import Space
from edaopt.space._variables import Categorical, Real, Variable

# A study has tens of generations at most, so the similar records give way sooner.
_FADE = 0.6
_SELECTION_SHARE = 0.5


class Guide:
    """A copy of the records, with a likelihood model for each set of decisions asked about."""

    def __init__(
        self, records: Any, environment: Any, alpha: float, decisions: Any, total: float | None
    ) -> None:
        table = read_table("records", records, named=True)
        self._columns = {name: np.array(cells.source) for name, cells in table.columns.items()}
        self.environment = read_environment(environment)
        self._alpha = check_number("alpha", alpha, 0, 1)
        self.total = None if total is None else check_number("total", total, 0, strict=True)
        if decisions is None and total is not None:
            raise TypeError("total needs decisions: list the parameters that sum to it.")
        self.decisions = [] if decisions is None else read_decisions(decisions)
        self._fitted: dict[tuple[Hashable, ...], tuple[RecordTable, LikelihoodModel]] = {}
        self._whole = None
        if self.decisions or self.environment:
            self._whole = read_records(self._columns, self.decisions, self.environment, self.total)

    def arguments(self) -> dict[str, Any]:
        """The sampler's arguments that give this guide."""
        return {
            "records": self._columns,
            "environment": self.environment,
            "alpha": self._alpha,
            "decisions": self.decisions or None,
            "total": self.total,
        }

    def algorithm(self, space: Space, options: GBNOptions, seed: int) -> GuidedGBN:
        table, patterns = self._fit(space.names, space.variables)
        size = options.population_size or max(12, 2 * space.dim + 4)
        rules = Rules(
            alpha=self._alpha,
            n_selected=max(round((options.selection_share or _SELECTION_SHARE) * size), 2),
            fade=_FADE,
            arcs=options.arc_rules([*space.names, *table.environment_names, "cost"]),
        )
        total = self.total if space.dim == len(self.decisions) else None
        check_reachable(table, space, total)
        return GuidedGBN(patterns, ValidSettings(patterns, space, total), rules, size, seed=seed)

    def draw_one(
        self, name: str, variable: Variable, decided: Mapping[str, Any], rng: np.random.Generator
    ) -> float:
        """A typical value, given those already chosen, for a parameter that is not modelled yet."""
        known = self.decisions or self._columns
        decided = {k: v for k, v in decided.items() if k in known and k != name}
        names = sorted({name, *decided, *self.decisions}, key=str)
        table, patterns = self._fit(names, [variable if k == name else None for k in names])
        j, given = names.index(name), [names.index(k) for k in decided]
        variables: list[Variable] = [Real(x.min(), x.max()) for x in table.decisions.T]
        variables[j] = variable
        check_reachable(table, Space(variables), None)
        for k, value in zip(given, decided.values(), strict=True):
            variables[k] = Real(value, value)
        space = Space(variables)
        model = patterns.model.condition(given, space.low[given])
        settings = ValidSettings(patterns, space, self.total).draw(model, 16, rng)
        # Earlier choices may have put the total out of reach; the sampler then warns.
        settings = settings if len(settings) else np.clip(model.mean, space.low, space.high)[None]
        return float(space.to_numbers(space.to_unit(settings[0]))[j])

    def _fit(
        self, names: Sequence[Hashable], variables: Sequence[Variable | None]
    ) -> tuple[RecordTable, LikelihoodModel]:
        what = "one of the decisions" if self.decisions else "a column of records"
        check_names("The objective", names, self.decisions or self._columns, what)
        for name, variable in zip(names, variables, strict=True):
            if isinstance(variable, Categorical):
                raise ValueError(
                    f"Parameter {name!r} is categorical, but with records every parameter must be "
                    "numeric. Fix its label in environment, and run a study for each."
                )
        if (key := tuple(names)) not in self._fitted:
            table = self._table(list(names))
            self._fitted[key] = (
                table,
                LikelihoodModel(table.decisions, table.environment, table.today),
            )
        return self._fitted[key]

    def _table(self, names: list[Hashable]) -> RecordTable:
        if self._whole is None or not self.decisions:
            return read_records(self._columns, names, self.environment)
        columns = [self.decisions.index(name) for name in names]
        return self._whole._replace(
            decision_names=names, decisions=self._whole.decisions[:, columns]
        )
